//! Each kind of fault is put into a good plan, and the verifier must name it.

use super::*;
use tsngw_plan::network::{Check, Entry, Gates, Method, Plane, Queue, Schedule, plan, verify};

/// Two gateways that talk to a third on two planes, which a cable joins.
fn good() -> (Problem, Schedule) {
    let mut problem = ethernet("g1-s1 g2-s1 s1-s3 s3-g3  g1-s2 g2-s2 s2-s4 s4-g3  s2-s3");
    for ends in ["g1 g3", "g2 g3", "g1 g3"] {
        stream(&mut problem, ends, 101, us(5_000)).redundant = true;
    }
    video(&mut problem, 10);
    let schedule = plan(&problem, Method::Full).unwrap();
    (problem, schedule)
}

#[track_caller]
fn finds(check: Check, corrupt: impl FnOnce(&mut Problem, &mut Schedule)) {
    let (mut problem, mut schedule) = good();
    corrupt(&mut problem, &mut schedule);
    assert_eq!(verify(&problem, &schedule).map_err(|violation| violation.check), Err(check));
}

/// The open entry, the guard band and the window of the last port that all streams share.
fn last_port<'a>(problem: &Problem, schedule: &'a mut Schedule) -> &'a mut [Entry; 3] {
    (&mut schedule.ports[link(problem, "s3 -> g3").index()].entries[..]).try_into().unwrap()
}

/// Moves the boundary between two entries.
fn shift([before, after]: [&mut Entry; 2], by: Duration) {
    (before.len, after.start, after.len) = (before.len + by, after.start + by, after.len - by);
}

fn launch(schedule: &mut Schedule, stream: usize, at: Duration) {
    let by = at - schedule.streams[stream].slot().offset;
    schedule.streams[stream].hops.iter_mut().for_each(|hop| hop.start += by);
}

const TICK: Duration = Duration::from_nanos(1);

#[test]
fn broken_routes() {
    finds(Check::Route, |_, s| drop(s.streams.pop()));
    finds(Check::Route, |_, s| s.streams[0].hops.truncate(5));
    finds(Check::Route, |_, s| s.streams[0].hops[1].branch.link = LinkId(999));
    finds(Check::Route, |_, s| s.streams[0].hops[1].branch.parent = Some(2));
    finds(Check::Route, |_, s| s.flows[0].route.clear());
    finds(Check::Route, |p, _| p.network.links.iter_mut().for_each(|l| l.plane = Some(Plane::A)));
    finds(Check::Route, |p, _| p.streams[0].listeners = ["g2", "g3"].map(|n| node(p, n)).into());
}

#[test]
fn planes_that_meet() {
    finds(Check::Disjointness, |p, s| {
        let ways = [["g1 -> s1", "s1 -> s3", "s3 -> g3"], ["g1 -> s2", "s2 -> s3", "s3 -> g3"]];
        for (hop, name) in s.streams[0].hops.iter_mut().zip(ways.as_flattened()) {
            hop.branch.link = link(p, name);
        }
    });
}

#[test]
fn slots_that_do_not_serve_the_talker() {
    finds(Check::Slot, |p, _| p.streams[0].cycle = us(4_000));
    finds(Check::Slot, |_, s| s.streams[0].every = Duration::ZERO);
    finds(Check::Slot, |_, s| s.streams[0].hops[3].start += TICK);
}

#[test]
fn a_frame_that_leaves_before_it_arrives() {
    finds(Check::Causality, |_, s| s.streams[0].hops[1].start -= TICK);
    finds(Check::Causality, |p, _| p.network.links.iter_mut().for_each(|l| l.propagation += TICK));
}

#[test]
fn deadlines_and_promises_missed_by_a_nanosecond() {
    finds(Check::Deadline, |p, s| p.streams[0].deadline = s.streams[0].worst_latency - TICK);
    finds(Check::Deadline, |_, s| s.streams[0].worst_latency -= TICK);
    finds(Check::Deadline, |p, _| p.network.nodes[0].intake += TICK);
    finds(Check::Deadline, |_, s| s.streams[0].worst_transit -= TICK);
    finds(Check::Deadline, |p, _| p.flows[0].deadline = Some(us(1)));
}

#[test]
fn overlaps() {
    // Within one gateway's convoy, and with another gateway's frame that may be late.
    finds(Check::Overlap, |_, s| launch(s, 2, us(10) - TICK));
    finds(Check::Overlap, |p, s| {
        let own_port = s.streams[1].hops.iter().filter(|hop| hop.branch.parent.is_none());
        let own_ports: Vec<_> = own_port.map(|hop| hop.branch.link.index()).collect();
        let by = us(20) - s.streams[1].slot().offset;
        for port in own_ports {
            let entries = &mut s.ports[port].entries;
            entries.iter_mut().for_each(|entry| entry.start += by);
            assert_eq!(p.network.links[port].from, node(p, "g2"));
        }
        launch(s, 1, us(20));
    });
}

/// The later frame is sent early, to wait at the switch for the window that it had. Every frame
/// still has the wire to itself, but it would leave in the earlier one's slot if that is empty.
#[test]
fn a_frame_that_takes_an_empty_slot() {
    let mut problem = bare("a1-s1 a2-s1 s1-b");
    stream(&mut problem, "a1 b", 1_000, us(100));
    stream(&mut problem, "a2 b", 1_000, us(100));
    let mut schedule = plan(&problem, Method::Full).unwrap();
    let early = &mut schedule.streams[1];
    assert_eq!((early.hops[0].start, early.hops[1].start), (us(8), us(16)));
    (early.hops[0].start, early.hops[1].held) = (us(4), us(4));
    (early.worst_latency, early.worst_transit) = (us(20), us(20));
    let entries = &mut schedule.ports[early.hops[0].branch.link.index()].entries;
    entries.iter_mut().for_each(|entry| entry.start -= us(4));
    assert_eq!(verify(&problem, &schedule).unwrap_err().check, Check::QueueOrder);

    // With a queue of its own, the same instants are safe.
    let shared = link(&problem, "s1 -> b").index();
    problem.network.links[shared].queues = 2;
    schedule.streams[1].hops[1].queue = Queue(6);
    let window =
        |start, queue| Entry { start: us(start), len: us(8), gates: Gates::Window(Queue(queue)) };
    let rest = Entry { start: us(24), len: us(84), gates: Gates::Open };
    schedule.ports[shared].entries = vec![window(8, 7), window(16, 6), rest];
    assert_eq!(verify(&problem, &schedule), Ok(()));

    // Unless that queue's gate opens while the frame stands there.
    schedule.ports[shared].entries[0].gates = Gates::Window(Queue(6));
    problem.streams.remove(0);
    schedule.streams.remove(0);
    assert_eq!(verify(&problem, &schedule).unwrap_err().check, Check::QueueOrder);
}

/// A short frame gains on its plan at every switch, and could get ahead of another talker's.
#[test]
fn a_frame_that_is_shorter_than_planned() {
    finds(Check::Overlap, |p, _| p.streams[1].least_frame_len = 60);
    finds(Check::Window, |p, _| p.streams[0].least_frame_len = 100);
}

#[test]
fn a_queue_that_is_not_for_streams() {
    finds(Check::QueueOrder, |_, s| s.streams[0].hops[1].queue = Queue(6));
}

#[test]
fn windows_that_miss_their_frames() {
    finds(Check::Window, |_, s| s.streams[0].every = us(2_000));
    finds(Check::Window, |p, s| {
        let [_, guard, window] = last_port(p, s);
        shift([guard, window], TICK);
    });
    finds(Check::Window, |p, s| {
        let [open, _, window] = last_port(p, s);
        shift([window, open], -TICK);
    });
}

#[test]
fn guard_bands() {
    finds(Check::GuardBand, |p, s| {
        let [open, guard, _] = last_port(p, s);
        shift([open, guard], TICK);
    });
    finds(Check::GuardBand, |p, s| last_port(p, s)[0].gates = Gates::Guard);

    // What is enough with preemption is not enough without.
    let (mut problem, _) = good();
    for link in &mut problem.network.links {
        (link.preemption, link.guard_band) = (true, Duration::from_nanos(11_440));
    }
    let schedule = plan(&problem, Method::Full).unwrap();
    problem.network.links.iter_mut().for_each(|link| link.preemption = false);
    assert_eq!(verify(&problem, &schedule).unwrap_err().check, Check::GuardBand);
}

#[test]
fn gate_lists_that_a_device_cannot_run() {
    finds(Check::GateList, |p, _| p.network.nodes.iter_mut().for_each(|n| n.max_gate_entries = 2));
    finds(Check::GateList, |p, s| last_port(p, s)[2].len += TICK);
    finds(Check::GateList, |_, s| s.ports[0].entries.clear());
}

#[test]
fn idle_slopes_too_low_or_too_high() {
    for mbit in [9, 101] {
        finds(Check::Shaper, |_, s| {
            let shapers = s.ports.iter_mut().flat_map(|port| &mut port.shapers);
            shapers.for_each(|shaper| shaper.idle_slope = BitRate::from_mbit(mbit));
        });
    }
}

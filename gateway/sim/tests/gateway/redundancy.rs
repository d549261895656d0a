//! What replication and elimination get through, with the default settings.

use crate::bench::*;
use tsngw_plan::gateway::{GatewayPlan, Port};
use tsngw_protocols::device::Route;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::trdp::{ComId, MessageType};
use tsngw_sim::{LinkId, LinkState, Sender};

const PLANES: [LinkId; 2] = [LinkId(0), LinkId(1)];

fn streams() -> String {
    [stream(1001, "1ms", 64, ""), stream(1002, "20ms", 64, ""), stream(1003, "1s", 64, "")].concat()
}

/// Three streams from fast to slow, and traffic in the other classes.
fn busy_bench() -> Bench {
    let mut bench = Bench::new(&streams());
    for (id, stream) in (0..).zip(&plan(&streams()).spec().streams) {
        bench.add_sender(TALKER, Sender::talker(id, stream));
    }
    let trdp = |id, kind, com_id| Sender::telegrams(id, ROUTE, kind, ComId(com_id), 32);
    bench.add_sender(TALKER, trdp(3, MessageType::Push, 100).every(ms(10)));
    bench.add_sender(TALKER, trdp(4, MessageType::Push, 7).every(ms(5)));
    bench.add_sender(TALKER, trdp(5, MessageType::Notification, 7).every(ms(2)).in_bursts_of(20));
    bench.add_sender(TALKER, Sender::datagrams(6, ROUTE, 9, 18).loading(0.1, SPEED));
    bench
}

/// Ends a run, and checks that every frame that got onto a plane was delivered exactly once.
fn assert_nothing_else_lost(bench: &mut Bench, lost_on_both: &[u32]) {
    bench.settle();
    let expected: Vec<_> = lost_on_both.iter().map(|lost| (*lost, 0)).collect();
    assert_eq!(bench.lost_and_repeated(), expected);
}

/// How many frames each sender has put on plane A.
fn on_the_backbone(bench: &Bench) -> Vec<u32> {
    let mut counts = vec![0; bench.senders().count()];
    for sent in bench.sent(PLANE_A) {
        counts[usize::from(tsngw_sim::Mark::of(&sent.frame).unwrap().sender)] += 1;
    }
    counts
}

#[test]
fn cutting_either_plane_loses_nothing_with_or_without_skew() {
    for skew in [0, 50] {
        let mut bench = busy_bench();
        bench.set_delay(PLANES[1], ms(skew));
        for (plane, failure) in [
            (0, LinkState::Cut),
            (1, LinkState::Cut),
            (0, LinkState::Losing),
            (1, LinkState::Losing),
        ] {
            for state in [failure, LinkState::Up] {
                bench.set_link(PLANES[plane], state);
                bench.run(ms(600));
            }
        }
        assert_nothing_else_lost(&mut bench, &[0; 7]);
    }
}

#[test]
fn numbers_wrap_around_under_skew() {
    let tables = stream(1001, "1ms", 64, "");
    let mut bench = Bench::new(&tables);
    bench.add_sender(TALKER, Sender::talker(0, &plan(&tables).spec().streams[0]));
    bench.add_sender(TALKER, Sender::datagrams(1, ROUTE, 9, 18).every(ms(1)));
    bench.set_delay(PLANES[0], ms(50));
    bench.run(ms(66_000));
    assert_nothing_else_lost(&mut bench, &[0; 2]);
    let counted = bench.stream_stats(FAR, |s| {
        [&s.frer.passed, &s.frer.discarded, &s.frer.rogue, &s.frer.lost].map(|c| c.get())
    });
    assert_eq!(counted, [66_001, 66_001, 0, 0]);
}

#[test]
fn a_burst_lost_on_both_planes_costs_only_itself() {
    for (outage, skew) in
        [3, 60, 140, 160, 270, 280, 2_000].into_iter().flat_map(|n| [(n, 0), (n, 50)])
    {
        let mut bench = busy_bench();
        bench.set_delay(PLANES[1], ms(skew));
        bench.run(ms(300));
        let before = on_the_backbone(&bench);
        PLANES.iter().for_each(|plane| bench.set_link(*plane, LinkState::Losing));
        bench.run(ms(outage));
        let lost: Vec<_> =
            on_the_backbone(&bench).iter().zip(before).map(|(now, then)| now - then).collect();
        PLANES.iter().for_each(|plane| bench.set_link(*plane, LinkState::Up));
        bench.run(ms(500));
        assert_nothing_else_lost(&mut bench, &lost);
        if outage < 200 {
            assert_eq!(
                bench.stream_stats(FAR, |stream| stream.frer.lost.get()),
                u64::from(lost[0])
            );
        }
    }
}

#[test]
fn a_talker_back_after_half_a_second_is_heard_at_once() {
    // Soon after its start the new numbers fall within the old history, and later far from it.
    for (ran, skew) in [(1, 0), (30, 50), (700, 0), (3_700, 50)] {
        let mut bench = busy_bench();
        bench.set_delay(PLANES[0], ms(skew));
        bench.run(ms(ran));
        bench.power_off(NEAR);
        bench.run(ms(500));
        let sent = bench.senders().map(Sender::sent);
        let lost: Vec<_> =
            sent.zip(on_the_backbone(&bench)).map(|(sent, carried)| sent - carried).collect();
        bench.power_on(NEAR, plan(&streams()));
        bench.run(ms(1_500));
        assert_nothing_else_lost(&mut bench, &lost);
    }
}

#[test]
fn a_backlog_of_audio_crosses_once_beside_best_effort_and_on_planes_of_two_speeds() {
    let rule = "[[rule]]\nclass = 'audio'\ndestination_port = 5004";
    let spec = plan(rule).spec().clone();
    let speed = |port: &Port| if port.interface == "b" { SPEED } else { BitRate::GIGABIT };
    let mut bench = Bench::new(rule);
    bench.power_on(NEAR, GatewayPlan::new(spec, speed).unwrap());
    bench.add_sender(TALKER, Sender::datagrams(0, ROUTE, 5004, 1400).in_bursts_of(300));
    bench.add_sender(TALKER, Sender::datagrams(1, ROUTE, 9, 18).loading(0.5, SPEED));
    bench.run(ms(800));
    assert_nothing_else_lost(&mut bench, &[0; 2]);
}

#[test]
fn a_silent_plane_raises_a_latent_error_until_it_is_back() {
    let mut bench = busy_bench();
    let failing = [LinkState::Up, LinkState::Losing, LinkState::Up].map(|state| {
        bench.set_link(PLANES[1], state);
        bench.run_for(ms(9_000), |_| {});
        let now = bench.now();
        bench.stream_stats(FAR, |stream| {
            (stream.frer.has_latent_error(now), stream.frer.latent_errors.get())
        })
    });
    assert_eq!(failing, [(false, 0), (true, 1), (false, 1)]);
}

#[test]
fn a_stuck_transmitter_is_blocked_ahead_of_the_merge() {
    for (individual, delivered) in [(true, 1), (false, 4)] {
        let mut bench = Bench::new(&format!("[frer]\nindividual_recovery = {individual}"));
        let frame = push(7, 0);
        let stuck =
            [&frame[..12], &[0x81, 0, 0xC0, 10, 0xF1, 0xC1, 0, 0, 0, 5], &frame[12..]].concat();
        for _ in 0..100 {
            bench.inject(FAR_A, &stuck);
            bench.run(ms(10));
        }
        assert_eq!(bench.sent(LISTENER).count(), delivered);
    }
}

#[test]
fn match_recovery_serves_only_planes_that_keep_in_step() {
    for (skew, repeats) in [(0, false), (50, true)] {
        let mut bench = Bench::new("[frer]\nalgorithm = 'match'");
        bench.set_delay(PLANES[1], ms(skew));
        bench.add_sender(TALKER, Sender::datagrams(0, ROUTE, 9, 18).every(ms(20)));
        bench.run(ms(1_000));
        bench.settle();
        assert_eq!((bench.tally(0).delivered, bench.tally(0).duplicates > 0), (51, repeats));
    }
}

#[test]
fn more_flows_than_the_tables_hold_cross_once_and_cost_streams_nothing() {
    let mut bench = Bench::new(&streams());
    for n in 0..6_000u32 {
        bench.inject(TALKER, &Route { source: (0x0A10_0000 + n).into(), ..ROUTE }.udp(9, b""));
        bench.run(us(20));
    }
    bench.settle();
    assert_eq!(bench.sent(LISTENER).count(), 6_000);
    assert!(bench.control(NEAR).stats().other_frer.unprotected.get() > 0);
    bench.set_link(PLANES[0], LinkState::Losing);
    bench.inject(TALKER, &push(1002, 0));
    bench.settle();
    assert_eq!(bench.frames(LISTENER).last(), Some(&push(1002, 0)));
}

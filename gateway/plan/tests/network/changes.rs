//! Replanning, transitions and bypass, and that the verifier finds fault with bad ones.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tsngw_plan::gateway::Slot;
use tsngw_plan::network::{
    Check, Link, Network, Node, NodeKind, Outgoing, Outline, Problem, Schedule, Step, Stream,
    StreamId, Transition, fill_in, replan, transition, verify, verify_transition,
};
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{Duration, NetworkTime};

const AT: NetworkTime = NetworkTime::from_nanos(8_000_000_000);

fn us(n: i64) -> Duration {
    Duration::from_micros(n)
}

/// A line of cars, each with a switch and a gateway. Streams are a talker and its listeners, and
/// lose those that are not among the `cars`. Their slots come every 4 ms.
fn line(cars: &[usize], streams: &[(usize, &[usize])], deadline: Duration) -> Problem {
    let mut network = Network::default();
    let nodes = cars.iter().map(|car| {
        let gateway = Node { allowance: us(100), ..Node::new(format!("{car}"), NodeKind::Gateway) };
        (network.add(gateway), network.add(Node::new(format!("{car}/a"), NodeKind::Switch)))
    });
    let nodes: Vec<_> = nodes.collect();
    let along = nodes.windows(2).map(|pair| (pair[0].1, pair[1].1));
    for (a, b) in nodes.iter().copied().chain(along) {
        let link =
            |(from, to)| Link { processing: us(5), ..Link::new(from, to, BitRate::FAST_ETHERNET) };
        let guarded = |link| Link { guard_band: us(130), ..link };
        network.links.extend([(a, b), (b, a)].map(link).map(guarded));
    }
    let gateway = |car: &usize| Some(nodes[cars.iter().position(|own| own == car)?].0);
    let streams = streams.iter().enumerate().filter_map(|(n, (talker, listeners))| {
        let listeners: Vec<_> = listeners.iter().filter_map(gateway).collect();
        Some(Stream {
            name: format!("s{n}"),
            talker: gateway(talker).filter(|_| !listeners.is_empty())?,
            listeners,
            frame_len: 500,
            least_frame_len: 500,
            cycle: us(6_000),
            deadline,
            redundant: false,
        })
    });
    Problem { streams: streams.collect(), network, flows: Vec::new() }
}

/// The schedule with these offsets.
fn pinned(problem: &Problem, offsets: &[i64]) -> Schedule {
    let free = replan(problem, &Outgoing::default(), |_| None).unwrap().schedule;
    let outline = |(placed, offset): (_, &i64)| Outline {
        slot: Slot { every: us(4_000), offset: us(*offset) },
        ..Outline::of(placed)
    };
    fill_in(problem, &free.streams.iter().zip(offsets).map(outline).collect::<Vec<_>>()).unwrap()
}

/// Each stream's last old launch and first new one, in microseconds from the start.
fn instants(transition: &Transition) -> Vec<Option<(i64, i64)>> {
    let since = |instant| (instant - AT) / us(1);
    transition.streams.iter().map(|s| Some((since((*s)?.old?.1), since((*s)?.first)))).collect()
}

#[test]
fn a_coupling_moves_only_the_stream_that_runs_into_another() {
    let streams: [(usize, &[usize]); 4] = [(0, &[1, 3]), (1, &[0]), (2, &[3]), (3, &[0, 2])];
    let [front, rear, both] =
        [&[0, 1][..], &[2, 3], &[0, 1, 2, 3]].map(|cars| line(cars, &streams, us(10_000)));
    let running = [pinned(&front, &[1_000, 2_000]), pinned(&rear, &[1_100, 3_000])];
    let outgoing = Outgoing::new(&both, [&front, &rear].into_iter().zip(&running));
    let replanned = replan(&both, &outgoing, |_| None).unwrap();
    assert_eq!(replanned.step, Step::Fitted);
    assert_eq!(Vec::from_iter(outgoing.moved(&replanned.schedule)), [StreamId(0)]);
    let way = transition(&both, &outgoing, &replanned.schedule, AT).unwrap();
    assert_eq!((&way.streams[1..3], &way.deferred[..]), (&[None, None][..], &[][..]));

    // Splitting again moves nothing.
    let outgoing = Outgoing::new(&rear, [(&both, &replanned.schedule)]);
    assert_eq!(outgoing.moved(&replan(&rear, &outgoing, |_| None).unwrap().schedule).count(), 0);
}

#[test]
fn a_stream_that_is_not_running_takes_its_base_slot() {
    let (problem, base) =
        (line(&[0, 1], &[(0, &[1])], us(10_000)), Slot { every: us(2_000), offset: us(700) });
    let replanned = replan(&problem, &Outgoing::default(), |_| Some(base)).unwrap();
    assert_eq!(replanned.schedule.streams[0].slot(), base);
}

#[test]
fn a_stream_with_no_room_on_its_route_goes_round_the_ring_and_moves_no_other() {
    let mut network = Network::default();
    let switches = ["0", "1", "2"].map(|name| network.add(Node::new(name, NodeKind::Switch)));
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|n| network.add(Node::new(n, NodeKind::Station)));
    let [left, right, top] = switches;
    let cables =
        [(a, left), (b, left), (left, right), (left, top), (top, right), (right, c), (right, d)];
    network.links.extend(cables.map(|(from, to)| Link {
        guard_band: us(2),
        preemption: true,
        ..Link::new(from, to, BitRate::GIGABIT)
    }));
    // Each takes over half of a link.
    let stream = |(name, talker, listener): (&str, _, _)| Stream {
        name: name.into(),
        talker,
        listeners: vec![listener],
        frame_len: 1_500,
        least_frame_len: 1_500,
        cycle: us(20),
        deadline: us(100),
        redundant: false,
    };
    let streams = [("first", a, c), ("second", b, d)].map(stream);
    let both = Problem { network, streams: streams.into(), flows: Vec::new() };
    let one = Problem { streams: both.streams[..1].into(), ..both.clone() };
    let running = replan(&one, &Outgoing::default(), |_| None).unwrap().schedule;
    let replanned = replan(&both, &Outgoing::new(&both, [(&one, &running)]), |_| None).unwrap();
    assert_eq!(
        (replanned.step, &replanned.schedule.streams[0]),
        (Step::Fitted, &running.streams[0])
    );
    assert_eq!(replanned.schedule.streams[1].hops.len(), 4);
}

/// Two streams that share a link, and go from the first offsets to the second.
fn exchange(
    deadline: i64,
    from: [i64; 2],
    to: [i64; 2],
) -> (Problem, Outgoing, Schedule, Transition) {
    let problem = line(&[0, 1, 2], &[(0, &[2]), (1, &[2])], us(deadline));
    let (outgoing, new) =
        (Outgoing::new(&problem, [(&problem, &pinned(&problem, &from))]), pinned(&problem, &to));
    let way = transition(&problem, &outgoing, &new, AT).unwrap();
    (problem, outgoing, new, way)
}

#[test]
fn a_stream_waits_for_the_one_whose_slot_it_takes() {
    let (.., way) = exchange(10_000, [1_000, 3_500], [3_500, 100]);
    // The second cannot start within a guard band of the instant, so it keeps its slot once more.
    assert_eq!(instants(&way), [Some((5_000, 7_500)), Some((3_500, 4_100))]);
    assert_eq!(way.deferred, []);
}

#[test]
fn a_cycle_is_broken_by_deferring_one_stream_within_its_deadline() {
    let (.., way) = exchange(10_000, [1_000, 3_000], [3_000, 1_000]);
    let gaps: Vec<_> =
        instants(&way).into_iter().flatten().map(|(last, first)| first - last).collect();
    assert_eq!((gaps.iter().min(), gaps.iter().max()), (Some(&2_000), Some(&6_000)));
    assert_eq!((way.deferred.len(), way.late.len()), (1, 0));
}

#[test]
fn a_deferral_that_no_deadline_bears_is_owned_up_to() {
    let (problem, outgoing, new, mut way) = exchange(5_000, [1_000, 3_000], [3_000, 1_000]);
    assert_eq!(way.late.len(), 1);
    way.late.clear();
    assert_eq!(
        verify_transition(&problem, &outgoing, &new, &way).unwrap_err().check,
        Check::Deadline
    );
}

#[test]
fn the_verifier_finds_fault_with_a_spoilt_transition() {
    let (problem, outgoing, new, good) = exchange(10_000, [1_000, 3_500], [3_500, 100]);
    let fault = |spoil: &dyn Fn(&mut Transition)| {
        let mut way = good.clone();
        spoil(&mut way);
        verify_transition(&problem, &outgoing, &new, &way).unwrap_err().check
    };
    let too_soon = |way: &mut Transition| {
        let first = way.streams[0].as_mut().unwrap();
        first.first = AT + us(3_500);
        first.old.as_mut().unwrap().1 = AT + us(1_000);
    };
    assert_eq!(fault(&too_soon), Check::Overlap);
    assert_eq!(fault(&|way| way.bridging = new.ports.clone()), Check::Window);
    assert_eq!(fault(&|way| way.streams[1] = None), Check::Slot);
    assert_eq!(fault(&|way| way.settled = AT + us(4_200)), Check::Window);
}

#[test]
fn only_a_schedule_planned_for_bypass_survives_one() {
    let plain = line(&[0, 1, 2, 3, 4], &[(0, &[4]), (3, &[4])], us(10_000));
    let planned = |bypassed| {
        let problem =
            Problem { network: Network { bypassed, ..plain.network.clone() }, ..plain.clone() };
        (replan(&problem, &Outgoing::default(), |_| None).unwrap().schedule, problem)
    };
    let ((for_one, one), (for_two, two)) = (planned(1), planned(2));
    assert_eq!((verify(&one, &for_one), verify(&one, &for_two)), (Ok(()), Ok(())));
    assert!(verify(&one, &planned(0).0).is_err() && verify(&two, &for_one).is_err());
}

#[test]
fn an_outline_of_another_train_is_refused() {
    let problem = line(&[0, 1], &[(0, &[1])], us(10_000));
    let good = Outline::of(&pinned(&problem, &[0]).streams[0]);
    let never = Slot { every: us(0), offset: us(0) };
    let beyond = vec![(tsngw_plan::network::LinkId(99), good.links[0].1)];
    for links in [Vec::new(), beyond, good.links[1..].into()] {
        assert!(fill_in(&problem, &[Outline { links, ..good.clone() }]).is_err());
    }
    assert!(fill_in(&problem, &[Outline { slot: never, ..good }]).is_err());
    assert!(fill_in(&problem, &[]).is_err());
}

#[test]
fn any_reshuffle_of_slots_has_a_transition_that_the_verifier_passes() {
    let streams = [0, 1, 2, 3].map(|talker| (talker, &[4][..])).repeat(2);
    let (problem, mut deferred) = (line(&[0, 1, 2, 3, 4], &streams, us(10_000)), 0);
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut shuffled = || {
        let mut offsets: Vec<_> = (0..9).map(|place| place * 400).collect();
        offsets.shuffle(&mut random);
        pinned(&problem, &offsets)
    };
    for round in 0..200 {
        let outgoing = Outgoing::new(&problem, [(&problem, &shuffled())]);
        let way = transition(&problem, &outgoing, &shuffled(), AT + us(round * 37)).unwrap();
        assert_eq!(way.late, [], "round {round}");
        deferred += way.deferred.len();
    }
    assert!(deferred > 100, "only {deferred} cycles");
}

#[test]
fn crowded_couplings_are_planned_anew_and_still_have_a_transition() {
    let mut steps = std::collections::BTreeSet::new();
    for seed in 0..24 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let streams: Vec<_> =
            (0..16 + seed).map(|n| ([0, 1, 2][n as usize % 3], &[3, 5][..])).collect();
        let lens: Vec<_> = streams.iter().map(|_| random.random_range(100..1_000)).collect();
        let [front, both] = [&[0, 1, 2, 3][..], &[0, 1, 2, 3, 4, 5]].map(|cars| {
            let mut problem = line(cars, &streams, us(10_000));
            for (stream, len) in problem.streams.iter_mut().zip(&lens) {
                (stream.frame_len, stream.least_frame_len) = (*len, *len);
            }
            problem
        });
        let Ok(running) = replan(&front, &Outgoing::default(), |_| None) else { continue };
        let outgoing = Outgoing::new(&both, [(&front, &running.schedule)]);
        if let Ok(replanned) = replan(&both, &outgoing, |_| None) {
            transition(&both, &outgoing, &replanned.schedule, AT).unwrap();
            steps.insert(replanned.step);
        }
    }
    assert!([Step::Fitted, Step::Anew].iter().all(|step| steps.contains(step)), "{steps:?}");
}

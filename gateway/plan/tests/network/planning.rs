//! What plans come out.

use super::*;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tsngw_plan::network::{Cause, Gates, Method, Plane, Schedule, plan};

fn planned(problem: &Problem) -> Schedule {
    plan(problem, Method::Full).unwrap_or_else(|refusal| panic!("{}", refusal.reason(problem)))
}

#[test]
fn one_stream_to_the_nanosecond() {
    let mut problem = ethernet("g1-s1 s1-g2");
    let fast = link(&problem, "s1 -> g2").index();
    (problem.network.links[fast].speed, problem.network.links[fast].guard_band) =
        (BitRate::GIGABIT, us(13));
    stream(&mut problem, "g1 g2", 101, us(5_000));
    let schedule = planned(&problem);

    // 113 bytes with preamble and check sequence take 9.04 us, then 0.904 us. Each link adds
    // 0.1 us of cable and 5 us at its end. The launch may be 20 us late and 1 us off either way.
    let placement = &schedule.streams[0];
    assert_eq!(placement.every, us(4_000));
    assert_eq!(
        placement.hops.iter().map(|hop| hop.start.as_nanos()).collect::<Vec<_>>(),
        [0, 14_140]
    );
    assert_eq!(placement.worst_latency.as_nanos(), 4_000_000 + 14_140 + 6_004 + 22_000);
    let entries = schedule.ports[fast].entries.iter().map(|e| (e.gates.name(), e.len.as_nanos()));
    assert_eq!(
        entries.collect::<Vec<_>>(),
        [("open", 3_962_000), ("guard", 13_000), ("scheduled", 25_000)]
    );
}

#[test]
fn a_gateways_streams_share_one_allowance_and_guard_band() {
    let mut problem = ethernet("g1-s1 s1-g2");
    for _ in 0..10 {
        stream(&mut problem, "g1 g2", 101, us(5_000));
    }
    let port = &planned(&problem).ports[link(&problem, "s1 -> g2").index()];
    let windows = port.entries.iter().filter(|entry| matches!(entry.gates, Gates::Window(_)));
    assert_eq!(windows.map(|entry| entry.len).collect::<Vec<_>>(), [us(10 * 10 + 20 + 4)]);
}

#[test]
fn on_a_fast_link_slots_leave_software_time_to_launch() {
    let mut problem = ethernet("g1-g2");
    problem.network.links[0].speed = BitRate::GIGABIT;
    for _ in 0..2 {
        stream(&mut problem, "g1 g2", 101, us(5_000));
    }
    assert_eq!(planned(&problem).streams[1].slot().offset, us(2));
}

#[test]
fn a_multicast_frame_crosses_each_link_once() {
    let mut problem = ethernet("g1-s1 s1-s2 s2-g2 s2-g3 s2-g4");
    stream(&mut problem, "g1 g2 g3", 100, us(5_000));
    let hops = &planned(&problem).streams[0].hops;
    let links: Vec<_> = hops.iter().map(|hop| problem.network.link_name(hop.branch.link)).collect();
    assert_eq!(links, ["g1 -> s1", "s1 -> s2", "s2 -> g2", "s2 -> g3"]);
}

#[test]
fn copies_go_opposite_ways_round_a_ring() {
    let mut problem =
        ethernet("s1-s2 s2-s3 s3-s4 s4-s1 g1-s1 g1-s4 g2-s1 g2-s2 g3-s2 g3-s3 g4-s3 g4-s4");
    stream(&mut problem, "g1 g2 g3 g4", 100, us(5_000)).redundant = true;
    let hops = &planned(&problem).streams[0].hops;
    for plane in Plane::BOTH {
        let arrivals = hops.iter().filter(|hop| {
            let to = problem.network[hop.branch.link].to;
            hop.branch.plane == plane && problem.network[to].kind == NodeKind::Gateway
        });
        assert_eq!(arrivals.count(), 3);
    }
}

#[test]
fn the_quickest_path_gives_way_where_it_blocks_the_second() {
    let mut problem = ethernet("g1-s1 s1-s2 s2-g2  s1-s3 s3-s4 s4-g2  g1-s5 s5-s6 s6-s2");
    stream(&mut problem, "g1 g2", 100, us(5_000)).redundant = true;
    let short_cut = link(&problem, "s1 -> s2");
    assert!(planned(&problem).streams[0].hops.iter().all(|hop| hop.branch.link != short_cut));
}

#[test]
fn a_full_link_is_passed_by() {
    let mut problem = bare("a1-s1 a2-s1 s1-s2 s1-s3 s3-s2 s2-b1 s2-b2");
    for ends in ["a1 b1", "a2 b2"] {
        for _ in 0..12 {
            stream(&mut problem, ends, 625, us(100));
        }
    }
    assert!(plan(&problem, Method::Dags).is_err());
    assert!(planned(&problem).ports[link(&problem, "s1 -> s3").index()].used > Duration::ZERO);
}

/// The length of the list at `s1 -> g2` and the share that it reserves, without and with `limit`.
fn shortened(mut problem: Problem, limit: usize) -> [(usize, f64); 2] {
    let (port, switch) = (link(&problem, "s1 -> g2").index(), node(&problem, "s1").index());
    [usize::MAX, limit].map(|limit| {
        problem.network.nodes[switch].max_gate_entries = limit;
        let port = &planned(&problem).ports[port];
        (port.entries.len(), (port.reserved_share() * 1e4).round() / 1e4)
    })
}

#[test]
fn a_long_gate_list_is_folded_onto_a_shorter_cycle() {
    let mut problem = ethernet("g1-s1 s1-g2");
    stream(&mut problem, "g1 g2", 101, us(1_250));
    stream(&mut problem, "g1 g2", 101, us(10_000));
    // A guard band of 124.48 us and a window of 34 us each millisecond, and 10 us more in every
    // eighth of them, or in all.
    assert_eq!(shortened(problem, 12), [(24, 0.1597), (3, 0.1685)]);
}

#[test]
fn stations_keep_their_cycles_unless_the_common_multiple_is_huge() {
    let intervals = |cycles: &[i64]| {
        let mut problem = ethernet("t1-s1 s1-t2");
        for cycle in cycles {
            stream(&mut problem, "t1 t2", 100, us(cycle * 1_000));
        }
        let schedule = planned(&problem);
        schedule
            .streams
            .iter()
            .map(|placement| placement.every.as_nanos() / 1_000)
            .collect::<Vec<_>>()
    };
    assert_eq!(intervals(&[7, 11, 13]), [7_000, 11_000, 13_000]);
    let chain = intervals(&[7, 11, 13, 17, 19, 23, 29]);
    assert!(chain.windows(2).all(|pair| pair[1] % pair[0] == 0), "{chain:?}");
}

#[test]
fn a_shaped_class_gets_a_slope_and_a_bound() {
    let mut problem = ethernet("g1-g2");
    video(&mut problem, 10);
    let schedule = planned(&problem);
    assert_eq!(schedule.ports[0].shapers[0].idle_slope, BitRate::from_mbit(75));
    // Four frames of 10,000 bits and a credit range of 1.75 * 12,448 take 824 us at that slope.
    // The frame itself takes 100 us, the cable 0.1 us and the far end 5 us.
    let worst = schedule.flows[0].worst_latency.unwrap();
    assert_eq!(worst.round_down(Duration::from_nanos(10)).as_nanos(), 929_100);
}

proptest! {
    #![proptest_config(Config {
        cases: 150,
        rng_seed: RngSeed::Fixed(61375),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn the_verifier_never_rejects_the_solver_and_plans_repeat(
        streams in prop::collection::vec((0..5usize, 1..32u8, 60..700usize, 0..4usize, any::<bool>()), 1..14),
        gate_entries in 6..40usize,
        jitter in 0..2_000i64,
    ) {
        let mut problem = ethernet("s1-s2 s2-s3 s3-s4 s4-s1 g1-s1 g1-s2 g2-s2 g2-s3 g3-s3 g3-s4 t1-s4 t1-s1 t2-s1 t2-s3");
        problem.network.nodes.iter_mut().for_each(|node| node.max_gate_entries = gate_entries);
        problem.network.links.iter_mut().for_each(|link| link.jitter = Duration::from_nanos(jitter));
        let ends = ["g1", "g2", "g3", "t1", "t2"];
        for (talker, listeners, len, cycle, redundant) in streams {
            let hears = |at: &usize| *at != talker && (listeners >> at & 1 == 1 || *at == (talker + 1) % 5);
            let names: Vec<_> = [talker].into_iter().chain((0..5).filter(hears)).map(|at| ends[at]).collect();
            let added = stream(&mut problem, &names.join(" "), len, us([2_000, 3_000, 4_000, 8_000][cycle]));
            (added.redundant, added.least_frame_len) = (redundant, if len % 3 == 0 { 60 } else { len });
        }
        let outcome = plan(&problem, Method::Full);
        if let Err(refusal) = &outcome {
            prop_assert!(!matches!(refusal.cause, Cause::Rejected(_)), "{}", refusal.reason(&problem));
        }
        prop_assert_eq!(outcome, plan(&problem, Method::Full));
    }
}

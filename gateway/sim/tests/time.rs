//! gPTP on simulated crystals: locking, election, failover, holdover and faults.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::Range;
use tsngw_protocols::gptp::ClockState::{Acquiring, Holdover, Locked, Lost};
use tsngw_protocols::gptp::PortRole::{Disabled, Passive, Receiver, Transmitter};
use tsngw_protocols::gptp::message::{Body, Message};
use tsngw_protocols::gptp::servo::Model;
use tsngw_protocols::gptp::{ClockState, Incapable, LogInterval, PortRole, RolePolicy};
use tsngw_protocols::time::Duration;
use tsngw_sim::time::{Fate, Line, Network, Node, NodeSpec, Noise};

const CABLE: Duration = Duration::from_nanos(500);
const PROBE: Duration = Duration::from_millis(10);
/// The servo was tuned on seeds below 100.
const SEEDS: Range<u64> = 101..109;

const fn secs(n: i64) -> Duration {
    Duration::from_secs(n)
}

fn spec(priority1: u8, change: impl FnOnce(&mut NodeSpec)) -> NodeSpec {
    let mut spec = NodeSpec::with_priority(priority1);
    change(&mut spec);
    spec
}

fn plain(priority1: u8) -> NodeSpec {
    NodeSpec::with_priority(priority1)
}

/// Systems in a row, each one's port 1 joined to the next one's port 0.
fn row<const N: usize>(noise: Noise, seed: u64, specs: [NodeSpec; N]) -> (Network, [Node; N]) {
    let mut network = Network::new(noise, seed);
    let nodes = specs.map(|spec| network.add(&spec));
    nodes.windows(2).for_each(|pair| network.connect((pair[0], 1), (pair[1], 0), CABLE));
    (network, nodes)
}

/// A grandmaster and a gateway, after 20 s.
fn locked_pair(seed: u64, gateway: NodeSpec) -> (Network, [Node; 2]) {
    let (mut network, nodes) = row(Noise::HARDWARE, seed, [plain(100), gateway]);
    network.run_for(secs(20));
    assert_eq!(network.status(nodes[1]).clock.state, Locked);
    (network, nodes)
}

fn roles(network: &mut Network, node: Node) -> Vec<PortRole> {
    network.status(node).ports.iter().map(|port| port.role).collect()
}

/// The largest true offset of `node` from `reference` over `span`. Both must trust their time.
fn worst_offset(network: &mut Network, node: Node, reference: Node, span: Duration) -> f64 {
    (0..span / PROBE).fold(0.0, |worst, _| {
        network.run_for(PROBE);
        network.offset(node, reference).expect("the time is trusted").abs().max(worst)
    })
}

/// Each state that `node` enters over `span`, and when.
fn states(network: &mut Network, node: Node, span: Duration) -> Vec<(ClockState, Duration)> {
    let mut states = Vec::new();
    for probe in 0..span / PROBE {
        let state = network.status(node).clock.state;
        assert_eq!(network.time(node).is_some(), matches!(state, Locked | Holdover));
        states.push((state, PROBE * probe));
        network.run_for(PROBE);
    }
    states.dedup_by_key(|(state, _)| *state);
    states
}

fn names(states: &[(ClockState, Duration)]) -> Vec<ClockState> {
    states.iter().map(|(state, _)| *state).collect()
}

#[test]
fn the_default_servo_is_the_best_and_halves_the_baselines_offset() {
    let rms = |servo| {
        let line = Line { measured: secs(120), ..Line::new(Noise::HARDWARE, servo, 1) };
        line.run(SEEDS)[0].rms()
    };
    let default = rms(Model::default());
    assert!(default < 10.0 && default <= rms(Model::Plain) / 2.0, "{default} ns");
    assert!([Model::Constant, Model::DoubleLimit].into_iter().all(|other| default <= rms(other)));
}

#[test]
fn time_crosses_thirty_two_relays() {
    let line = Line::new(Noise::HARDWARE, Model::default(), 32);
    let hops = Line { warm_up: secs(50), measured: secs(30), ..line }.run([101]);
    let worst = [1, 7, 32].map(|hop| hops[hop - 1].worst());
    assert!(worst[0] < 10.0 && worst[1] < 100.0 && worst[2] < 1_000.0, "{worst:?} ns");
}

#[test]
fn every_servo_is_stable_at_every_sync_interval() {
    for (servo, log) in Model::ALL.into_iter().flat_map(|m| [-7, -3, 0, 3].map(|log| (m, log))) {
        let noise = Noise { outlier_share: 0.0, ..Noise::HARDWARE };
        let sync_interval = LogInterval(log);
        let (warm_up, measured) = (sync_interval.span() * 40 + secs(10), sync_interval.span() * 80);
        let line = Line { sync_interval, warm_up, measured, ..Line::new(noise, servo, 1) };
        let worst = line.run([101])[0].worst();
        assert!(worst < if log > 0 { 5_000.0 } else { 100.0 }, "{servo:?} at {log}: {worst} ns");
    }
}

#[test]
fn a_wrong_start_costs_one_step_and_nothing_else() {
    for (noise, limit) in [(Noise::HARDWARE, 15.0), (Noise::SOFTWARE, 5_000.0)] {
        for (seed, offset) in SEEDS.zip([1, -1, 86_400, -1_700_000_000].repeat(2)) {
            let long_link = |spec: &mut NodeSpec| spec.settings.max_link_delay = PROBE;
            let gateway = NodeSpec { offset: secs(offset), ..spec(248, long_link) };
            let (mut network, [leader, node]) = row(noise, seed, [spec(100, long_link), gateway]);
            let seen = states(&mut network, node, secs(20));
            assert_eq!(names(&seen), [Acquiring, Locked]);
            assert!(seen[1].1 < secs(4), "locked after {}", seen[1].1);
            assert_eq!(network.status(node).clock.steps, 1);
            let worst = worst_offset(&mut network, node, leader, secs(20));
            assert!(worst < limit, "{worst} ns with seed {seed}");
        }
    }
}

#[test]
fn a_gateway_alone_never_trusts_its_time() {
    let (mut network, [node]) = row(Noise::HARDWARE, 101, [plain(1)]);
    assert_eq!(names(&states(&mut network, node, secs(20))), [Acquiring]);
    assert_eq!(network.status(node).ports[0].incapable, Some(Incapable::LinkDown));
}

#[test]
fn a_ring_elects_one_grandmaster_and_breaks_in_one_place() {
    let (mut network, nodes) = row(Noise::HARDWARE, 101, [248, 248, 120, 255, 248].map(plain));
    network.connect((nodes[4], 1), (nodes[0], 0), CABLE);
    network.run_for(secs(10));
    let best = network.status(nodes[2]).identity;
    let statuses = nodes.map(|node| network.status(node));
    assert!(statuses.iter().all(|s| (s.clock.state, s.clock.grandmaster) == (Locked, best)));
    assert_eq!(statuses.map(|status| status.hops.unwrap()), [2, 1, 0, 1, 2]);
    let all = nodes.map(|node| roles(&mut network, node)).concat();
    assert_eq!(all.iter().filter(|role| **role == Passive).count(), 1);
}

#[test]
fn fixed_roles_need_no_election_and_no_announce() {
    let fixed = |priority1, role| spec(priority1, |spec| spec.roles = vec![role; 2]);
    let specs = [fixed(250, RolePolicy::Transmitter), fixed(1, RolePolicy::Receiver)];
    let (mut network, [leader, node]) = row(Noise::HARDWARE, 101, specs);
    network.set_faults(|_, message| match message.body {
        Body::Announce(_) => Fate::Lost,
        _ => Fate::Delivered,
    });
    network.run_for(secs(3));
    assert_eq!(network.status(node).clock.grandmaster, network.status(leader).identity);
    assert!(worst_offset(&mut network, node, leader, secs(5)) < 30.0);
}

#[test]
fn minor_versions_mix_and_domains_do_not() {
    locked_pair(101, spec(248, |spec| spec.settings.minor_version = 0));
    let specs = [plain(100), spec(248, |spec| spec.settings.domain = 1)];
    let (mut network, [_, node]) = row(Noise::HARDWARE, 101, specs);
    assert_eq!(names(&states(&mut network, node, secs(10))), [Acquiring]);
    let port = network.status(node).ports[0];
    assert_eq!((port.incapable, port.counters.ignored_frames), (Some(Incapable::NoAnswer), 10));
}

#[test]
fn a_link_that_is_too_long_or_looped_says_so() {
    let (mut network, [leader, node]) = locked_pair(101, plain(248));
    assert!((network.status(node).ports[0].link_delay.unwrap() - CABLE).abs().as_nanos() <= 3);
    network.disconnect((node, 0));
    network.connect((leader, 1), (node, 0), Duration::from_micros(2));
    network.run_for(secs(10));
    let port = network.status(node).ports[0];
    let (delay, limit) = (port.link_delay.unwrap(), Duration::from_nanos(800));
    assert!((delay.as_nanos() - 2_000).abs() <= 4, "{delay}");
    assert_eq!(port.incapable, Some(Incapable::DelayOverLimit { delay, limit }));
    assert_eq!(port.role, Disabled);

    network.disconnect((node, 0));
    network.connect((node, 1), (node, 0), CABLE);
    network.run_for(secs(3));
    assert_eq!(network.status(node).ports[0].incapable, Some(Incapable::Looped));
}

/// Plane A, plane B, and a gateway on each end of them. The first gateway is the grandmaster.
fn two_planes(seed: u64) -> (Network, [Node; 4]) {
    let narrow = spec(248, |spec| spec.clock.allowance = Duration::from_micros(2));
    let (mut network, nodes) =
        row(Noise::HARDWARE, seed, [plain(100), plain(246), narrow, plain(246)]);
    network.connect((nodes[3], 1), (nodes[0], 0), CABLE);
    network.run_for(secs(20));
    assert_eq!(roles(&mut network, nodes[2]), [Receiver, Passive]);
    (network, nodes)
}

#[test]
fn the_other_plane_takes_over_with_no_step_however_the_first_fails() {
    let failures: [fn(&mut Network, [Node; 4]); 4] = [
        |network, [_, _, gateway, _]| network.disconnect((gateway, 0)),
        |network, [_, switch, ..]| network.disconnect((switch, 0)),
        |network, [_, switch, ..]| network.kill(switch),
        // The switch goes on announcing a time that it no longer passes on.
        |network, [_, switch, ..]| {
            network.set_faults(move |node, message| match message.body {
                Body::Sync if node == switch => Fate::Lost,
                _ => Fate::Delivered,
            });
        },
    ];
    for (seed, fail) in SEEDS.flat_map(|seed| failures.map(|fail| (seed, fail))) {
        let (mut network, nodes @ [leader, _, gateway, _]) = two_planes(seed);
        let before = network.status(gateway).clock;
        fail(&mut network, nodes);
        let worst = worst_offset(&mut network, gateway, leader, secs(10));
        assert!(worst < 25.0, "{worst} ns with seed {seed}");
        let status = network.status(gateway);
        assert_eq!((status.clock.state, status.ports[1].role), (Locked, Receiver));
        assert_eq!(status.clock.steps, before.steps);
        assert_eq!(status.clock.grandmaster_changes, before.grandmaster_changes);
    }
}

#[test]
fn a_gateway_gives_the_better_planes_time_to_the_other_whose_grandmaster_then_carries_it_on() {
    for seed in SEEDS {
        let second = spec(110, |spec| spec.offset = secs(3));
        let (mut network, [first, gateway, second]) =
            row(Noise::HARDWARE, seed, [plain(100), plain(248), second]);
        network.run_for(secs(20));
        assert_eq!(roles(&mut network, gateway), [Receiver, Transmitter]);
        let before = network.status(gateway).clock;
        network.kill(first);
        assert!(worst_offset(&mut network, gateway, second, secs(10)) < 50.0);
        let after = network.status(gateway).clock;
        assert_eq!((after.state, after.grandmaster), (Locked, network.status(second).identity));
        assert_eq!(after.steps, before.steps);
        assert_eq!(after.grandmaster_changes, before.grandmaster_changes + 1);
    }
}

#[test]
fn holdover_keeps_within_a_growing_bound_until_it_is_lost_and_comes_back() {
    for seed in SEEDS {
        let narrow = spec(248, |spec| spec.clock.allowance = Duration::from_micros(20));
        let (mut network, [leader, node]) = locked_pair(seed, narrow);
        // The grandmaster keeps a neighbour, and so goes on trusting its own time.
        let other = network.add(&plain(248));
        network.connect((leader, 0), (other, 0), CABLE);
        network.run_for(secs(2));
        network.disconnect((node, 0));
        let mut bound = Duration::ZERO;
        for _ in 0..18 {
            network.run_for(secs(1));
            let clock = network.status(node).clock;
            assert!(clock.state == Holdover && clock.error_bound.unwrap() > bound);
            bound = clock.error_bound.unwrap();
            assert!(network.offset(node, leader).unwrap().abs() < bound.as_nanos() as f64);
        }
        // 20 us at 1 ppm, less the filter's own uncertainty.
        let seen = states(&mut network, node, secs(60));
        assert_eq!(names(&seen), [Holdover, Lost]);
        assert!((secs(1)..secs(2)).contains(&seen[1].1), "lost after 18 s and {}", seen[1].1);

        network.connect((leader, 1), (node, 0), CABLE);
        assert_eq!(names(&states(&mut network, node, secs(4))), [Lost, Locked]);
        assert!(worst_offset(&mut network, node, leader, secs(2)) < 30.0);
    }
}

#[test]
fn coupled_trains_merge_onto_the_better_grandmaster_whether_it_is_ahead_or_behind() {
    for (seed, micros) in SEEDS.zip([5_000_000, -5_000_000, 3_000, -3_000].repeat(2)) {
        let (mut network, [_, gateway]) = locked_pair(seed, plain(248));
        let better = network.add(&spec(50, |spec| spec.offset = Duration::from_micros(micros)));
        let its_gateway = network.add(&plain(248));
        network.connect((better, 1), (its_gateway, 0), CABLE);
        network.run_for(secs(10));
        let steps = network.status(gateway).clock.steps;

        network.connect((its_gateway, 1), (gateway, 1), CABLE);
        let seen = states(&mut network, gateway, secs(5));
        assert_eq!(names(&seen), [Locked, Acquiring, Locked]);
        // Eight samples, or sixteen if one of the first was an outlier.
        assert!(seen[2].1 - seen[1].1 <= Duration::from_millis(2_125), "{seen:?}");
        assert_eq!(network.status(gateway).clock.steps, steps + 1);
        assert!(worst_offset(&mut network, gateway, better, secs(5)) < 30.0);
    }
}

#[test]
fn a_fault_costs_one_sample_and_not_the_port() {
    let fates = [
        Fate::Lost,
        Fate::Duplicated,
        Fate::TimestampMissing,
        Fate::TimestampLate(Duration::from_millis(30)),
        Fate::TimestampLate(Duration::from_millis(1_500)),
    ];
    let kinds: [fn(&Body) -> bool; 5] = [
        |body| matches!(body, Body::Sync),
        |body| matches!(body, Body::FollowUp(_)),
        |body| matches!(body, Body::PdelayReq),
        |body| matches!(body, Body::PdelayResp(_)),
        |body| matches!(body, Body::PdelayRespFollowUp(_)),
    ];
    for (fate, (kind, is)) in fates.into_iter().flat_map(|f| (0..).zip(kinds).map(move |k| (f, k)))
    {
        let (mut network, [leader, node]) = locked_pair(101, plain(248));
        network.run_for(Duration::from_millis(1_500));
        let before = network.status(node);
        let struck = move |m: &Message| is(&m.body) && m.header.sequence.is_multiple_of(4);
        network.set_faults(move |_, message| if struck(message) { fate } else { Fate::Delivered });
        assert_eq!(names(&states(&mut network, node, secs(16))), [Locked], "{fate:?} {kind}");
        let after = network.status(node);
        let (samples, counters) =
            (after.clock.samples - before.clock.samples, after.ports[0].counters);
        assert!(samples >= if kind < 2 { 95 } else { 127 }, "{fate:?} {kind}: {samples}");
        let offset = network.offset(node, leader).unwrap();
        assert!(offset.abs() < 15.0, "{fate:?} {kind}: {offset} ns");
        match (fate, kind) {
            (Fate::Duplicated, 2 | 3) => assert_eq!(counters.duplicate_responses, 4),
            (Fate::Lost, 2..) => assert_eq!(counters.lost_responses, 4),
            (Fate::TimestampMissing, 2) => assert_eq!(counters.missing_timestamps, 4),
            _ => assert_eq!(counters.sync_timeouts, 0),
        }
    }
}

#[test]
fn after_a_minute_of_random_faults_everyone_locks_again() {
    for seed in SEEDS {
        let (mut network, nodes) = two_planes(seed);
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        network.set_faults(move |_, _| match rng.random_range(0..10) {
            0 => Fate::Lost,
            1 => Fate::Duplicated,
            2 => Fate::TimestampMissing,
            3 => Fate::TimestampLate(Duration::from_millis(rng.random_range(0..2_000))),
            _ => Fate::Delivered,
        });
        network.run_for(secs(60));
        network.set_faults(|_, _| Fate::Delivered);
        network.run_for(secs(20));
        for node in nodes {
            assert_eq!(network.status(node).clock.grandmaster, network.status(nodes[0]).identity);
            assert!(worst_offset(&mut network, node, nodes[0], secs(1)) < 30.0);
        }
    }
}

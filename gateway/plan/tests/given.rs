//! Slots within a gate list that was given, checked instant by instant.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::net::Ipv4Addr;
use tsngw_plan::gateway::*;
use tsngw_protocols::ethernet::VlanId;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{Duration, NetworkTime};
use tsngw_protocols::trdp::ComId;

/// Two windows in 2 ms, one of them across the end of the list.
const LIST: [(Gate, i64); 6] = [
    (Gate::Scheduled, 300),
    (Gate::Open, 500),
    (Gate::Guard, 10),
    (Gate::Scheduled, 490),
    (Gate::Open, 500),
    (Gate::Scheduled, 200),
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn slots_keep_to_the_windows_and_off_each_other(
        base in 0i64..5_000,
        streams in prop::collection::vec((prop::sample::select(vec![2, 5, 20]), 0u16..300), 1..8),
    ) {
        let us = Duration::from_micros;
        let port = |role| Port { interface: String::new(), role, speed: None };
        let mut spec = GatewaySpec::new(vec![port(Role::Legacy), port(Role::Backbone(VlanId::new(1).unwrap()))]);
        let entries = LIST.map(|(gate, len)| (gate, us(len))).into();
        spec.gates = Some(GivenGates { cycle: us(2_000), base: NetworkTime::EPOCH + us(base), entries });
        for (n, (ms, size)) in (0..).zip(streams) {
            let (source, destination) = (Ipv4Addr::LOCALHOST, Ipv4Addr::BROADCAST);
            let key = StreamKey { com_id: ComId(n), source, destination };
            spec.streams.push(Stream::new(n.to_string(), key, Duration::from_millis(ms), size));
        }
        let plan = GatewayPlan::new(spec, |_| BitRate::FAST_ETHERNET).unwrap();
        let gates: Vec<_> = LIST.iter().flat_map(|&(gate, len)| vec![gate; len as usize]).collect();
        let gate = |at: i64| gates[(at - base).rem_euclid(2_000) as usize];
        for at in 0..16_000 {
            let now = NetworkTime::EPOCH + us(at);
            let slots = plan.streams().filter_map(|(_, planned)| planned);
            let sending = slots.filter(|p| (now - p.slot.offset).phase(p.slot.every) < p.wire_time).count();
            prop_assert!(sending <= 1);
            if sending == 1 {
                prop_assert!(gate(at - 25) != Gate::Open);
                prop_assert_eq!([gate(at), gate(at + 100)], [Gate::Scheduled; 2]);
            }
            let is_open = matches!(plan.gates().state(now), GateState::Open { .. });
            prop_assert_eq!(is_open, gate(at) == Gate::Open);
        }
    }
}

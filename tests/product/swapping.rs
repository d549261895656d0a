//! `tsngw apply` on running gateways, and what a restart makes of it.

use crate::lab::{Gateway, Lab, Probe, stream, telegram};
use crate::tools::eventually;
use std::fs;
use tsngw_linux::clock;

pub fn pinned(every: &str) -> String {
    stream(&format!("slot = {{ every = '{every}', offset = '100us' }}"))
}

/// The generation in force, and the stream's interval in it, in microseconds.
pub fn running(gateway: &Gateway) -> (u64, u64) {
    eventually("the swap", || gateway.ask("status")["pending_generation"].is_null().then_some(()));
    let schedule = gateway.ask("schedule");
    (
        schedule["generation"].as_u64().unwrap(),
        schedule["streams"][0]["slot"]["every_ns"].as_u64().unwrap() / 1_000,
    )
}

#[test]
fn swaps_with_telegrams_queued_lose_repeat_and_reorder_nothing() {
    let lab = Lab::new();
    let editions = [pinned("10ms"), pinned("7ms"), stream("queue = 64"), String::new()];
    let gateways = lab.start_both(&editions[0]);
    let (mut talker, mut listener, mut plane) =
        (Probe::on("dev1"), Probe::on("dev2"), Probe::on("b2"));
    let mut sent = Vec::new();
    for round in 1..=24 {
        // More than can leave before the swap.
        for _ in 0..8 {
            sent.push(telegram(sent.len() as u32, 64));
            talker.send(sent.last().unwrap());
        }
        for (car, gateway) in (1..).zip(&gateways) {
            gateway
                .apply(&lab.config(car, &editions[round * usize::from(car) % editions.len()]))
                .ok();
        }
        listener.await_count(sent.len());
    }
    assert_eq!(listener.all(sent.len()), sent);
    let numbers =
        plane.all(sent.len()).iter().map(|frame| u16::from_be_bytes([frame[20], frame[21]]));
    assert!(numbers.eq(0..sent.len() as u16));
}

#[test]
fn a_swap_comes_at_a_stated_cycle_boundary() {
    let lab = Lab::new();
    let gateway = lab.start(1, &pinned("7ms"));
    let before = clock::system().to_network(clock::now());
    let applied = gateway.apply(&lab.config(1, &pinned("2ms"))).json();
    let instant = applied["activates_at_ns"].as_i64().unwrap();
    assert!(instant > before.as_nanos() && instant % 7_000_000 == 0, "{applied}");
    assert_eq!(running(&gateway), (2, 2_000));
    assert!(clock::system().to_network(clock::now()).as_nanos() >= instant);
}

#[test]
fn a_bad_file_is_refused_and_changes_nothing() {
    let lab = Lab::new();
    let gateway = lab.start(1, &pinned("4ms"));
    let good = lab.config(1, &pinned("2ms"));
    gateway.apply(&good.replace("cycle", "cycel")).refused(&["line 22", "did you mean `cycle`"]);
    gateway.apply(&lab.config(1, &pinned("30ms"))).refused(&["do not outpace"]);
    gateway.apply(&good.replace("vlan = 20", "vlan = 30")).refused(&["VLANs", "restart"]);
    gateway.apply(&lab.config(2, "")).refused(&["interfaces"]);
    gateway.apply("").refused(&["no legacy port"]);
    assert_eq!(running(&gateway), (1, 4_000));
    assert_eq!(fs::read_dir(lab.path("state/1")).unwrap().count(), 0);
}

#[test]
fn an_apply_outlasts_a_restart_until_the_file_is_edited() {
    let lab = Lab::new();
    let restart = |every| running(&lab.start(1, &pinned(every)));
    lab.start(1, &pinned("4ms")).apply(&lab.config(1, &pinned("2ms"))).ok();
    assert_eq!([restart("4ms"), restart("4ms")], [(2, 2_000); 2]);
    // An edit that does not even start costs nothing.
    let broken = lab.write("1.toml", &lab.config(1, "").replace("leg1", "lo"));
    crate::tools::tsngw(&[&"run", &"--config", &broken]).refused(&["not an Ethernet"]);
    assert_eq!(restart("4ms"), (2, 2_000));
    assert_eq!([restart("5ms"), restart("4ms")], [(1, 5_000), (1, 4_000)]);

    // The file is edited and applied, and then the edit is undone.
    let gateway = lab.start(1, &pinned("4ms"));
    let edited = lab.write("1.toml", &lab.config(1, &pinned("2ms")));
    gateway.command(&["apply", edited.to_str().unwrap()]).ok();
    drop(gateway);
    assert_eq!(restart("4ms"), (1, 4_000));
}

//! Interfaces that flap, vanish, appear late or negotiate another speed.

use crate::lab::{Gateway, Lab, Probe, cable, stream, telegram};
use crate::tools::{eventually, sh};
use std::process::Command;
use tsngw_linux::interface;
use tsngw_linux::sandbox::tie_to_this_thread;

fn await_links(gateway: &Gateway, expected: [bool; 3]) {
    eventually(&format!("links {expected:?}"), || {
        let status = gateway.ask("status");
        ([0, 1, 2].map(|port| status["ports"][port]["link_up"] == true) == expected).then_some(())
    });
}

/// Sends telegrams until one has crossed both planes and reached the listener.
fn await_crossing(sequence: &mut u32) {
    let mut talker = Probe::on("dev1");
    let mut far_ends = ["a2", "b2", "dev2"].map(Probe::on);
    eventually("a telegram on every cable", || {
        *sequence += 1;
        let frame = telegram(*sequence, 64);
        talker.send(&frame);
        std::thread::sleep(std::time::Duration::from_millis(20));
        let has_one = |probe: &mut Probe| {
            probe.count();
            probe.frames.iter().any(|seen| seen.len() >= frame.len())
        };
        far_ends.iter_mut().all(has_one).then_some(())
    });
}

#[test]
fn a_plane_that_vanishes_loses_nothing_and_is_picked_up_again() {
    for io in ["packet", "xdp"] {
        let lab = Lab::new();
        let tables = format!("[performance]\nio = '{io}'\n{}", stream("queue = 64"));
        let gateways = lab.start_both(&tables);
        let speed = gateways[0].ask("schedule")["speed_bps"].clone();
        let (mut talker, mut listener, mut sent) = (Probe::on("dev1"), Probe::on("dev2"), vec![]);
        // Each plane in turn is the only one, so each must have come back.
        for [one, other] in [["a1", "a2"], ["b1", "b2"], ["a1", "a2"]] {
            let mut exchange = || {
                for _ in 0..4 {
                    sent.push(telegram(sent.len() as u32, 64));
                    talker.send(sent.last().unwrap());
                }
                listener.await_count(sent.len());
            };
            sh(&format!("ip link delete {one}"));
            exchange();
            for gateway in &gateways {
                eventually("the alarm", || gateway.has_alarm("no_interface").then_some(()));
            }
            assert_eq!(gateways[0].ask("schedule")["speed_bps"], speed);
            cable(one, other, 1506);
            for gateway in &gateways {
                await_links(gateway, [true; 3]);
                eventually("no alarm", || (!gateway.has_alarm("no_interface")).then_some(()));
            }
            exchange();
        }
        assert_eq!(listener.all(sent.len()), sent);
    }
}

#[test]
fn an_interface_that_flaps_or_returns_under_its_old_index_forwards_again() {
    let lab = Lab::new();
    let (gateways, mut sequence) = (lab.start_both(&stream("")), 0);
    for _ in 0..5 {
        sh("ip link set leg1 down");
        sh("ip link set leg1 up");
    }
    await_crossing(&mut sequence);

    // The gateway is stopped meanwhile, so it never sees the name or the index missing.
    let index = interface::named("leg1").unwrap().index;
    gateways[0].signal("STOP");
    sh("ip link delete leg1");
    sh(&format!("ip link add leg1 index {index} up type veth peer name dev1"));
    sh("ip link set dev1 up");
    gateways[0].signal("CONT");
    await_crossing(&mut sequence);
}

#[test]
fn interfaces_that_come_late_get_traffic_time_and_neighbours() {
    let lab = Lab::new();
    sh("ip link delete a1");
    sh("ip link delete b1");
    sh("ip link set leg2 down");
    sh("ip link set leg2 name leg2x");
    sh("ip link add a2 mtu 1506 type veth peer name spare");
    let tables = format!(
        "[clock]\nsource = 'gptp'\nmax_link_delay = '10ms'\n[lldp]\nannounce = true\n{}",
        stream("")
    );
    let gateways = lab.start_both(&tables);
    await_links(&gateways[0], [true, false, false]);
    assert!(gateways[0].ask("status")["ports"][1]["io"].is_null());
    assert!(
        gateways[1].log().contains("no interface leg2; fix: plug it in, or did you mean `leg2x`")
    );

    sh("ip link delete a2");
    sh("ip link set leg2x name leg2 up");
    cable("a1", "a2", 1506);
    // This one cannot carry a full frame, which is worth an alarm and no more.
    cable("b1", "b2", 1500);
    await_crossing(&mut 0);
    eventually("the MTU's alarm", || gateways[0].has_alarm("mtu").then_some(()));
    eventually("one grandmaster", || {
        let [one, other] = gateways.each_ref().map(|gateway| gateway.ask("clock"));
        (!one["grandmaster"].is_null() && one["grandmaster"] == other["grandmaster"]).then_some(())
    });
    eventually("a neighbour", || {
        let heard = gateways[0].ask("neighbors");
        (heard["ports"][2]["neighbors"][0]["system_name"] == "car2").then_some(())
    });
}

#[test]
fn the_schedule_follows_the_negotiated_speed_and_half_duplex_raises_an_alarm() {
    // A tap device has whatever speed it is told, and a carrier while a program holds it.
    const HOLD_TAP: &str = "import fcntl, signal, struct
tap = open('/dev/net/tun', 'rb')
fcntl.ioctl(tap, 0x400454CA, struct.pack('16sH', b'a1', 0x1002))
signal.pause()";
    let lab = Lab::new();
    sh("ip link delete a1");
    let mut python = Command::new("python3");
    let mut holder = tie_to_this_thread(python.args(["-c", HOLD_TAP])).spawn().unwrap();
    eventually("the tap", || interface::exists("a1").then_some(()));
    sh("ip link set a1 mtu 1506 up");
    sh("ethtool -s a1 speed 1000 duplex full autoneg off");
    let gateway = lab.start(1, &stream("slot = { every = '1ms', offset = '0s' }"));
    let negotiate = |settings: &str| {
        let seen = gateway.log().matches("link down").count();
        sh("ip link set a1 down");
        eventually("no link", || (gateway.log().matches("link down").count() > seen).then_some(()));
        sh(&format!("ethtool -s a1 {settings}"));
        sh("ip link set a1 up");
    };
    let planned_for = |speed: u64| {
        eventually("the plan", || (gateway.ask("schedule")["speed_bps"] == speed).then_some(()));
    };
    planned_for(1_000_000_000);
    negotiate("speed 100 duplex half");
    planned_for(100_000_000);
    eventually("the alarm", || (gateway.alarms() == ["half_duplex"]).then_some(()));
    // The frame would take longer than its interval.
    negotiate("speed 10 duplex full");
    eventually("the refusal", || (gateway.alarms() == ["link_speed"]).then_some(()));
    planned_for(100_000_000);
    holder.kill().and_then(|()| holder.wait()).unwrap();
}

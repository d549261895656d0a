//! A gateway on veth, with devices that misbehave and hosts that speak IGMP.

use crate::hosts::Host;
use crate::lab::{Gateway, Lab, Probe, ROUTE, cable, stream, telegram};
use crate::tools::{eventually, sh};
use std::net::{Ipv4Addr, UdpSocket};
use tsngw_linux::interface;
use tsngw_linux::port::{Receiver, Share};
use tsngw_protocols::device::Route;
use tsngw_protocols::trdp::{ComId, Header, MessageType};
use tsngw_sim::{Flood, Mark, Sender};

const THIRD_PORT: &str = "[[port]]\ninterface = 'leg3'\nrole = 'legacy'\n";

fn events(gateway: &Gateway, port: usize, kind: &str) -> u64 {
    gateway.ask("status")["ports"][port]["security_events"][kind].as_u64().unwrap()
}

#[test]
fn the_kernels_filter_takes_every_kind_of_process_data_and_nothing_else() {
    let _lab = Lab::new();
    let mut ring =
        Receiver::open(interface::named("leg1").unwrap().index, Share::Telegrams).unwrap();
    let of = |message_type| {
        ROUTE.telegram(&Header { sequence: 0, message_type, com_id: ComId(1), dataset_len: 64 })
    };
    let with = |at: usize, byte: u8| {
        let mut frame = telegram(0, 64);
        frame[at] = byte;
        frame
    };
    // A message, TCP, a first and a later fragment, and an unknown version.
    let refused =
        [of(MessageType::Notification), with(23, 6), with(20, 0x20), with(21, 1), with(46, 3)];
    // The last two have "don't fragment" set, and another minor version.
    let taken = [of(MessageType::Push), of(MessageType::TsnShort), with(20, 0x40), with(47, 9)];
    let (mut device, mut seen) = (Probe::on("dev1"), Vec::new());
    refused.iter().chain(&taken).for_each(|frame| device.send(frame));
    eventually("the telegrams", || {
        ring.receive(|frame| seen.push(frame.to_vec())).unwrap();
        (seen.len() == taken.len()).then_some(())
    });
    assert_eq!(seen, taken);
}

#[test]
fn a_stalled_gateway_keeps_its_streams_whatever_else_fills_the_kernels_rings() {
    let lab = Lab::new();
    // Enough streams for the kernel's filter to take several jumps, and one that comes by a swap.
    let others = (1..100).map(|n| {
        stream("").replace("brake", &format!("s{n}")).replace("1001", &format!("{n}0000"))
    });
    let others: String = others.collect();
    let babbler = "[[stream]]\nname = 'rogue'\ncom_id = 3000\nsource = '10.0.9.9'\n\
                   destination = '239.255.9.9'\ncycle = '1s'\nsize = 64\n";
    let tables = stream("queue = 64") + &others + babbler;
    let gateways = [lab.start(1, &others), lab.start(2, &tables)];
    gateways[0].apply(&lab.config(1, &tables)).ok();
    let mut devices = Probe::on("dev1");
    eventually("the swap", || (gateways[0].ask("status")["generation"] == 2).then_some(()));
    let overruns = || gateways[0].ask("status")["ports"][0]["drops"]["overrun"].as_u64().unwrap();
    let mut stall = |telegrams: &[Vec<u8>]| {
        let before = overruns();
        gateways[0].signal("STOP");
        for n in 0..3_000 {
            for flood in [Flood::COM_IDS, Flood::STATIONS, Flood::STREAM_FLOWS] {
                devices.send(&(flood.frame)(n));
            }
        }
        telegrams.iter().for_each(|frame| devices.send(frame));
        gateways[0].signal("CONT");
        eventually("the overruns", || (overruns() > before).then_some(()));
    };
    stall(&[]);
    eventually("the babbler", || (events(&gateways[0], 0, "babbling") > 0).then_some(()));
    // The filter follows at the frame path's next upkeep, which also fetches the overruns.
    stall(&[]);
    let mut sent: Vec<_> = (0..20).map(|sequence| telegram(sequence, 64)).collect();
    sent[7].splice(12..12, [0x81, 0, 0, 5]);
    stall(&sent);
    let count =
        |car: usize, what| gateways[car].ask("streams")["streams"][0][what].as_u64().unwrap();
    eventually("the telegrams", || (count(1, "delivered") >= 20).then_some(()));
    assert_eq!([count(0, "received"), count(1, "delivered")], [20; 2]);
}

#[test]
fn a_loop_and_a_forger_are_stopped_counted_and_logged() {
    let lab = Lab::new();
    cable("dev3", "leg3", 1504);
    // A switch with the talker on it, and with cables to both of the gateway's legacy ports.
    cable("talker", "access", 1504);
    sh("ip link add switch up type bridge mcast_snooping 0");
    for port in ["access", "dev1", "dev3"] {
        sh(&format!("ip link set {port} master switch"));
    }
    let tables = stream("queue = 128");
    let near = lab.start(1, &format!("{THIRD_PORT}{tables}"));
    let far = lab.start(2, &stream("listen_only = true"));
    let (mut talker, mut listener) = (Probe::on("talker"), Probe::on("dev2"));

    listener.send(&telegram(999, 64));
    let sent: Vec<_> = (1..=50).map(|sequence| telegram(sequence, 64)).collect();
    for (frame, count) in sent.iter().zip(1..) {
        talker.send(frame);
        listener.await_count(count);
    }
    assert_eq!(listener.all(sent.len()), sent);
    assert!(events(&near, 0, "loop") + events(&near, 3, "loop") >= 50);
    assert_eq!(events(&far, 0, "wrong_port"), 1);
    assert!(far.command(&["status"]).ok().contains("security  leg2: 1 wrong_port"));
    let metrics = sh("curl -s 127.0.0.1:9462/metrics");
    assert!(metrics.lines().any(|line| {
        line.starts_with("tsngw_security_events_total{")
            && ["\"leg2\"", "\"wrong_port\"", "} 1"].iter().all(|part| line.contains(part))
    }));
    let line = eventually("the log", || {
        far.log().lines().find(|line| line.contains("security event")).map(String::from)
    });
    for part in ["wrong_port", "leg2", "02:00:0a:00:01:01", "1001"] {
        assert!(line.contains(part), "{line}");
    }
    assert!(near.log().matches("security event").count() <= 6, "{}", near.log());
}

#[test]
fn a_linux_host_gets_the_groups_that_it_joins_by_any_version_of_igmp() {
    let lab = Lab::new();
    let host = Host::new(2);
    let group = |version: u8| Ipv4Addr::new(239, 255, 7, version);
    let join = |version: u8| {
        host.run(move || {
            let path = "/proc/sys/net/ipv4/conf/dev2/force_igmp_version";
            std::fs::write(path, version.to_string()).unwrap();
            let socket = UdpSocket::bind((group(version), 9)).unwrap();
            socket.join_multicast_v4(&group(version), &[10, 0, 1, 2].into()).unwrap();
            socket
        })
    };
    // Joined long before the gateway starts, so that only its own query can find the group.
    host.run(|| {
        std::fs::write("/proc/sys/net/ipv4/igmp_qrv", "1").unwrap();
        let path = "/proc/sys/net/ipv4/conf/dev2/igmpv3_unsolicited_report_interval";
        std::fs::write(path, "1").unwrap();
    });
    let mut socket = Some(join(3));
    let _gateways =
        (lab.start(1, ""), lab.start(2, "[bridge]\nsnooping = ['leg2']\nquery_interval = '1s'"));
    let (mut devices, mut wire) = (Probe::on("dev1"), host.run(|| Probe::on("dev2")));

    // Which of the three groups come through. A broadcast behind them shows that the rest will not.
    let mut passing = || {
        let to = [group(1), group(2), group(3), Ipv4Addr::BROADCAST];
        wire.frames.clear();
        for (id, destination) in (1..).zip(to) {
            let mut sender = Sender::datagrams(id, Route { destination, ..ROUTE }, 9, 0);
            devices.send(sender.send(Default::default()));
        }
        eventually("the broadcast", || {
            wire.count();
            let marks = wire.frames.iter().filter_map(|frame| Mark::of(frame));
            let senders: Vec<_> = marks.map(|mark| mark.sender).collect();
            senders.strip_suffix(&[4]).map(<[u16]>::to_vec)
        })
    };
    for version in [3, 2, 1] {
        let _member = socket.take().unwrap_or_else(|| join(version));
        eventually("that group alone", || (passing() == [u16::from(version)]).then_some(()));
    }
}

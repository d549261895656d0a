//! What a legacy device cannot pretend to be.

use crate::bench::*;
use std::net::Ipv4Addr;
use tsngw_engine::stats::{Culprit, Threat};
use tsngw_plan::gateway::{AGREEMENT_GROUP, AGREEMENT_PORT, GatewayPlan};
use tsngw_protocols::device::{Route, mac_of};
use tsngw_protocols::trdp::{ComId, Header, MessageType};
use tsngw_protocols::ttdb::{GROUPS, Status};
use tsngw_sim::GatewayId;

fn with_tags(tags: &[u8], frame: &[u8]) -> Vec<u8> {
    [&frame[..12], tags, &frame[12..]].concat()
}

/// What a gateway's control plane has been given.
fn overheard(bench: &mut Bench, gateway: GatewayId) -> Vec<Vec<u8>> {
    let control = bench.control(gateway);
    std::iter::from_fn(|| Some(control.next_frame()?.bytes().to_vec())).collect()
}

#[test]
fn a_tag_above_a_frames_class_earns_nothing_and_is_reported() {
    let mut bench = Bench::new("");
    let tagged = |priority: u8, frame: Vec<u8>| with_tags(&[0x81, 0, priority << 5, 10], &frame);
    let frames = [tagged(5, push(7, 0)), tagged(7, push(7, 1)), tagged(7, ROUTE.udp(9, b""))];
    frames.iter().for_each(|frame| bench.inject(TALKER, frame));
    bench.settle();
    assert_eq!((bench.priorities(), bench.frames(LISTENER)), (vec![6, 6, 1], frames.to_vec()));
    assert_eq!(bench.events(TALKER, Threat::PriorityTag), 2);
}

#[test]
fn r_tags_time_and_agreement_from_a_device_go_nowhere() {
    let own = Ipv4Addr::new(10, 0, 0, 2);
    let mut spec = plan("").spec().clone();
    spec.host = Some(mac_of(own));
    let to = |destination| Route { destination, ..ROUTE };
    let supervisory =
        Header { sequence: 0, message_type: MessageType::Push, com_id: ComId(1), dataset_len: 0 };
    let plain = ROUTE.udp(9, &[0; 40]);
    let gptp = [&[1, 0x80, 0xC2, 0, 0, 0x0E], &plain[6..12], &[0x88, 0xF7], &[0x10; 46]].concat();
    let forgeries = [
        (Threat::ForgedTag, with_tags(&[0xF1, 0xC1, 0, 0, 0, 9], &plain)),
        (Threat::ForgedTag, with_tags(&[0x81, 0, 0xE0, 10, 0xF1, 0xC1, 0, 0, 0, 9], &plain)),
        (Threat::ForgedTime, gptp),
        (Threat::ForgedTime, with_tags(&[0x81, 0, 0, 0, 0x88, 0xF7], &plain)),
        (Threat::ForgedAgreement, to(AGREEMENT_GROUP).udp(AGREEMENT_PORT, &[0; 40])),
        (Threat::ForgedAgreement, to(AGREEMENT_GROUP).telegram(&supervisory)),
        (Threat::ForgedAgreement, to(own).udp(AGREEMENT_PORT, &[0; 40])),
    ];
    for (threat, frame) in forgeries {
        let mut bench = Bench::new("");
        bench.power_on(NEAR, GatewayPlan::new(spec.clone(), |_| SPEED).unwrap());
        bench.inject(TALKER, &frame);
        bench.settle();
        let found = (bench.log.len(), overheard(&mut bench, NEAR).len());
        assert_eq!((found, bench.events(TALKER, threat)), ((0, 0), 1), "{frame:x?}");
    }
}

#[test]
fn a_bound_stream_comes_from_its_port_alone() {
    let mut bench = Bench::new(&stream(1001, "20ms", 64, "port = 'devices'"));
    // Even while the talker is silent. Nor does another car that sends it lock the talker out.
    for (on, sequence) in [(NEIGHBOUR, 0), (LISTENER, 50), (TALKER, 2)] {
        bench.inject(on, &push(1001, sequence));
        bench.run(ms(20));
    }
    assert_eq!((bench.priorities(), bench.stream_stats(NEAR, |s| s.received.get())), (vec![7], 1));
    let named = bench.port_stats(NEIGHBOUR, |port| {
        port.security.with_culprits().filter(|(_, count, _)| *count > 0).collect::<Vec<_>>()
    });
    let culprit = Culprit { source: mac_of(ROUTE.source), com_id: Some(ComId(1001)) };
    assert_eq!(named, [("wrong_port", 1, culprit)]);
}

#[test]
fn a_device_cannot_speak_for_a_talker_in_another_car() {
    let listening = stream(1001, "20ms", 64, "listen_only = true");
    for tables in [&*listening, "[security]\nremote_talkers = ['10.0.1.1']"] {
        let mut bench = Bench::new(&stream(1001, "20ms", 64, ""));
        bench.power_on(FAR, plan(tables));
        for (on, sequence) in [(FAR_NEIGHBOUR, 7), (TALKER, 0)] {
            bench.inject(on, &push(1001, sequence));
            bench.run(ms(20));
        }
        assert_eq!(bench.frames(LISTENER), [push(1001, 0)]);
        assert_eq!(bench.sent(FAR_A).count(), 0);
        assert_eq!(bench.events(FAR_NEIGHBOUR, Threat::WrongPort), 1);
    }
}

#[test]
fn a_telegram_that_would_reach_the_switches_early_takes_no_slot() {
    let mut bench = Bench::new(&stream(1001, "20ms", 64, "min_size = 32"));
    let frames =
        [(0, 32), (1, 28), (2, 64)].map(|(n, len)| telegram(MessageType::Push, 1001, n, len));
    for frame in &frames {
        bench.inject(TALKER, frame);
        bench.run(ms(20));
    }
    assert_eq!((bench.priorities(), bench.frames(LISTENER)), (vec![7, 6, 7], frames.to_vec()));
    assert_eq!(bench.events(TALKER, Threat::WrongSize), 1);
}

#[test]
fn the_database_is_believed_only_from_its_sources_and_ports() {
    let status = |source: [u8; 4]| {
        Status { backbone: 0, valid: None, own: 1 }.frame(Route::between(source.into(), GROUPS[1]))
    };
    let mut bench =
        Bench::new("[security]\nttdb_sources = ['10.0.0.1']\nttdb_ports = ['devices', 'b']");
    let mut fragment = status([10, 0, 0, 9]);
    fragment[21] = 1;
    let sent = [
        (TALKER, status([10, 0, 0, 9])),
        (TALKER, fragment),
        (NEIGHBOUR, status([10, 0, 0, 1])),
        (TALKER, status([10, 0, 0, 1])),
    ];
    for (on, frame) in &sent {
        bench.inject(*on, frame);
        bench.run(ms(2_000));
    }
    assert_eq!(overheard(&mut bench, NEAR), [status([10, 0, 0, 1])]);
    assert_eq!([TALKER, NEIGHBOUR].map(|end| bench.events(end, Threat::ForeignTtdb)), [1, 1]);
    assert_eq!(overheard(&mut bench, FAR), [status([10, 0, 0, 1]), status([10, 0, 0, 1])]);
    assert_eq!(
        bench.frames(LISTENER),
        sent.map(|(_, frame)| frame),
        "devices judge for themselves"
    );
}

#[test]
fn without_a_port_no_sender_can_silence_another() {
    let mut bench = Bench::new(&stream(1001, "20ms", 64, ""));
    let mut sent = Vec::new();
    // One sends first, then both do, then the other alone: a forger, or a standby taking over.
    for count in 0..30 {
        for (on, first, cycles) in [(NEIGHBOUR, 0, 0..20), (TALKER, 7_000, 10..30)] {
            if cycles.contains(&count) {
                sent.push(push(1001, first + count));
                bench.inject(on, sent.last().unwrap());
            }
            bench.run(ms(10));
        }
    }
    assert_eq!(bench.frames(LISTENER), sent);
    let without_slot = bench.priorities().iter().filter(|priority| **priority == 6).count();
    assert_eq!((without_slot, bench.events(TALKER, Threat::WrongPort)), (14, 14));
}

#[test]
fn a_look_alike_from_another_port_does_not_replace_the_talkers_telegram() {
    let mut bench = Bench::new(&stream(1001, "20ms", 64, ""));
    for count in 0..30 {
        let mut forged = push(1001, count + 1);
        forged[100] ^= 1;
        for (on, frame) in [(TALKER, push(1001, count)), (NEIGHBOUR, forged)] {
            bench.inject(on, &frame);
            bench.run(ms(10));
        }
    }
    assert_eq!(bench.stream_stats(NEAR, |stream| stream.launched.get()), 30);
    let heard = bench.frames(LISTENER);
    assert!((0..30).all(|count| heard.contains(&push(1001, count))));
}

//! Which class a frame is in, and what each class gets of the wire.

use crate::bench::*;
use tsngw_engine::stats::EgressDrop;
use tsngw_plan::gateway::Class;
use tsngw_protocols::device::{Route, UDP_PAYLOAD_AT};
use tsngw_protocols::ethernet::wire_time;
use tsngw_protocols::trdp::{ComId, MessageType, MessageType::*};
use tsngw_sim::{Mark, Sender};

const RULES: &str = "
    [[rule]]\nclass = 'video'\nsource = '10.0.1.0/24'\nprotocol = 'udp'\ndestination_port = '5004-5005'
    [[rule]]\nclass = 'audio'\ndscp = 46
    [[rule]]\nclass = 'supervisory'\ndestination = '10.9.9.9'\nsource_port = 49152";

fn class_of(tables: &str, frame: &[u8]) -> Class {
    let mut bench = Bench::new(tables);
    bench.inject(TALKER, frame);
    bench.run(ms(30));
    assert_eq!(bench.frames(LISTENER), [frame]);
    let class = bench.port_stats(PLANE_A, |port| {
        port.classes.iter().find(|(_, stats)| stats.sent.frames.get() == 1).unwrap().0
    });
    assert_eq!(bench.priorities(), [class.priority().get()]);
    class
}

fn changed(mut frame: Vec<u8>, at: usize, bytes: &[u8]) -> Vec<u8> {
    frame[at..][..bytes.len()].copy_from_slice(bytes);
    frame
}

fn with_ports(frame: Vec<u8>, source: u16, destination: u16) -> Vec<u8> {
    changed(frame, 34, &[source.to_be_bytes(), destination.to_be_bytes()].concat())
}

#[test]
fn every_type_of_telegram_is_recognised() {
    let tables = stream(1001, "20ms", 64, "");
    let of = |kind: MessageType, com_id| class_of(&tables, &telegram(kind, com_id, 0, 8));
    for kind in [Push, PullRequest, PullReply, PdError, Tsn, TsnShort] {
        assert_eq!(
            [of(kind, 1001), of(kind, 1002), of(kind, 100)],
            [Class::Scheduled, Class::ProcessData, Class::Supervisory]
        );
    }
    for kind in [Notification, Request, Reply, ReplyQuery, Confirm, MdError] {
        assert_eq!([of(kind, 1001), of(kind, 101)], [Class::MessageData, Class::Supervisory]);
    }
    let other_source = changed(push(1001, 0), 29, &[2]);
    let other_destination = changed(push(1001, 0), 33, &[2]);
    assert_eq!(
        [other_source, other_destination].map(|f| class_of(&tables, &f)),
        [Class::ProcessData; 2]
    );
}

#[test]
fn trdp_is_recognised_on_the_configured_ports_only() {
    let moved = "[trdp]\npd_ports = [21548]\nmd_ports = [21550]";
    let tcp = changed(ROUTE.udp(17225, &[0; 30]), 23, &[6]);
    let reply = telegram(Reply, 4011, 0, 8);
    let cases = [
        ("", with_ports(reply.clone(), 17225, 50000), Class::MessageData),
        ("", with_ports(tcp.clone(), 17225, 50000), Class::MessageData),
        ("", tcp.clone(), Class::MessageData),
        (moved, tcp, Class::BestEffort),
        (moved, push(7, 0), Class::BestEffort),
        (moved, with_ports(push(7, 0), 1, 21548), Class::ProcessData),
        (moved, with_ports(reply, 21550, 1), Class::MessageData),
    ];
    for (tables, frame, class) in cases {
        assert_eq!(class_of(tables, &frame), class, "{frame:x?}");
    }
}

#[test]
fn rules_sort_the_rest() {
    let to_supervisor = Route { destination: [10, 9, 9, 9].into(), ..ROUTE };
    let from_elsewhere = Route { source: [10, 0, 7, 1].into(), ..ROUTE };
    let cases = [
        (ROUTE.udp(5005, b"picture"), Class::Video),
        (ROUTE.udp(5006, b"picture"), Class::BestEffort),
        (from_elsewhere.udp(5005, b"picture"), Class::BestEffort),
        (changed(ROUTE.udp(9, b"voice"), 15, &[46 << 2]), Class::Audio),
        (changed(ROUTE.udp(5004, b"the first rule wins"), 15, &[46 << 2]), Class::Video),
        (changed(push(7, 0), 15, &[46 << 2]), Class::ProcessData),
        (to_supervisor.udp(9, b""), Class::Supervisory),
        (changed(ROUTE.udp(9, b"topology"), 12, &[0x89, 0x4C]), Class::Supervisory),
    ];
    for (frame, class) in cases {
        assert_eq!(class_of(RULES, &frame), class, "{frame:x?}");
    }
}

#[test]
fn a_bad_checksum_passes_at_once_as_best_effort() {
    let mut bench =
        Bench::new(&stream(1001, "20ms", 64, "slot = { every = '4ms', offset = '2ms' }"));
    let damaged = changed(push(1001, 0), UDP_PAYLOAD_AT, &[0xFF]);
    bench.inject(TALKER, &damaged);
    bench.inject(TALKER, &ROUTE.udp(17224, b"not TRDP"));
    bench.run(ms(1));
    assert_eq!((bench.priorities(), &bench.frames(LISTENER)[0]), (vec![1, 1], &damaged));
    assert_eq!(
        bench.port_stats(TALKER, |port| (port.bad_checksum.get(), port.not_trdp.get())),
        (1, 1)
    );
    assert_eq!(bench.stream_stats(NEAR, |stream| stream.received.get()), 0);
}

/// The IP fragments of a message with 4,000 bytes of data.
fn fragments(id: u8) -> Vec<Vec<u8>> {
    let whole = telegram(Notification, 4040, 0, 4000);
    let (headers, datagram) = whole.split_at(34);
    let fragment = |(index, part): (usize, &[u8])| {
        let more = if part.len() == 1480 { 0x2000 } else { 0 };
        let fields = [20 + part.len() as u16, id.into(), more | (index as u16 * 185)];
        changed([headers, part].concat(), 16, fields.map(u16::to_be_bytes).as_flattened())
    };
    datagram.chunks(1480).enumerate().map(fragment).collect()
}

#[test]
fn every_fragment_gets_its_messages_priority_in_any_order() {
    for order in [[0, 1, 2], [2, 1, 0], [1, 0, 2]] {
        let mut bench = Bench::new("");
        let frames: Vec<_> =
            order.iter().flat_map(|&i| [1, 2].map(|id| fragments(id).remove(i))).collect();
        for frame in &frames {
            bench.inject(TALKER, frame);
            bench.run(us(500));
        }
        bench.run(ms(5));
        assert_eq!(bench.priorities(), [5; 6], "{order:?}");
        assert!(frames.iter().all(|frame| bench.frames(LISTENER).contains(frame)));
    }
}

#[test]
fn fragments_whose_first_never_comes_pass_as_best_effort() {
    let mut bench = Bench::new("");
    (0..100).for_each(|id| bench.inject(TALKER, &fragments(id)[1]));
    bench.run(ms(50));
    assert_eq!((bench.priorities(), bench.sent(LISTENER).count()), (vec![1; 100], 100));
}

#[test]
fn waiting_frames_leave_by_strict_priority_at_line_rate() {
    let mut bench = Bench::new(RULES);
    let audio = changed(ROUTE.udp(9, b"voice"), 15, &[46 << 2]);
    let frames = [
        ROUTE.udp(9, b""),
        ROUTE.udp(5004, b""),
        audio,
        telegram(Request, 7, 0, 0),
        push(7, 0),
        push(100, 0),
    ];
    frames.iter().for_each(|frame| bench.inject(TALKER, frame));
    bench.run(ms(1));
    let mut start = at(us(0));
    for (sent, frame) in bench.sent(PLANE_A).zip(frames.iter().rev()) {
        assert_eq!((sent.at, &sent.frame[22..]), (start, &frame[12..]));
        start += wire_time(sent.frame.len(), SPEED);
    }
    assert_eq!(bench.sent(PLANE_A).count(), 6);
}

#[test]
fn a_shaper_spaces_a_burst_at_its_idle_slope() {
    let mut bench = Bench::new("[class.message_data]\nbandwidth = '10Mbit'");
    bench.run(ms(100));
    // 1,250 bytes on the wire, with tags, preamble and gap: 1 ms at 10 Mbit/s.
    let frame = [telegram(Notification, 7, 0, 1056), vec![0; 2]].concat();
    (0..4).for_each(|_| bench.inject(TALKER, &frame));
    bench.run(ms(10));
    let starts: Vec<_> = bench.sent(PLANE_A).map(|sent| sent.at).collect();
    assert_eq!(starts, [100, 101, 102, 103].map(|n| at(ms(n))), "idling earns no credit");
}

#[test]
fn when_every_class_floods_each_gets_its_share() {
    let mut bench = Bench::new(&(stream(1001, "2ms", 64, "") + RULES));
    let floods = [
        Sender::telegrams(0, ROUTE, Notification, ComId(7), 1000),
        Sender::datagrams(1, ROUTE, 5004, 1400),
        Sender::datagrams(2, ROUTE, 9, 1400),
    ];
    floods.into_iter().for_each(|flood| bench.add_sender(TALKER, flood.loading(1.0, SPEED)));
    bench.add_sender(TALKER, Sender::telegrams(3, ROUTE, Push, ComId(100), 72).every(ms(10)));
    bench.run(ms(1_000));
    let percent = |sender| {
        let own =
            bench.sent(PLANE_A).filter(|sent| Mark::of(&sent.frame).unwrap().sender == sender);
        (own.map(|sent| wire_time(sent.frame.len(), SPEED).as_secs_f64()).sum::<f64>() * 100.0)
            .round()
    };
    assert_eq!([percent(0), percent(1)], [30.0, 40.0]);
    assert!(percent(2) >= 15.0, "best effort has what the slots and shapers leave");
    assert!(bench.tally(3).delivered >= 100 && bench.tally(3).latency.max() < Some(us(500)));
    assert!(
        bench.port_stats(PLANE_A, |port| port.classes[Class::BestEffort].drops
            [EgressDrop::QueueFull]
            .get())
            > 0
    );
}

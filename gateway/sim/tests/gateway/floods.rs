//! Storms, floods and babbling devices cost a stream no telegram.

use crate::bench::*;
use std::net::Ipv4Addr;
use tsngw_engine::HostFrame;
use tsngw_plan::gateway::{AGREEMENT_GROUP, Class};
use tsngw_protocols::device::Route;
use tsngw_protocols::ethernet::wire_time;
use tsngw_protocols::time::Duration;
use tsngw_sim::{End, Flood, LinkId, LinkState, Sender};

fn rogue_stream() -> String {
    along(Flood::ROGUE, stream(3000, "10ms", 64, ""))
}

/// Fills the gateways' tables, slowly enough for all of the flood to cross.
fn fill(bench: &mut Bench, kind: Flood, frames: u32) {
    for frame in (0..frames).map(kind.frame) {
        bench.inject(NEIGHBOUR, &frame);
        bench.run_for(us(20), |_| {});
    }
}

/// Sends a flood at twice the line rate.
fn flood(bench: &mut Bench, on: End, span: Duration, kind: Flood) {
    let end = bench.now() + span;
    for frame in (0..).map(kind.frame) {
        bench.inject(on, &frame);
        bench.run(wire_time(frame.len(), SPEED) / 2);
        if bench.now() >= end {
            break;
        }
    }
}

#[test]
fn no_flood_at_either_gateway_costs_a_stream_a_telegram() {
    let mut worst = [Duration::ZERO; 2];
    for kind @ Flood { name, threat, .. } in Flood::ALL {
        for (on, has_slots) in [(NEIGHBOUR, true), (FAR_NEIGHBOUR, true), (NEIGHBOUR, false)] {
            let mut bench = Bench::talking(&rogue_stream());
            let answers = Route::between(ROUTE.destination, ROUTE.source);
            bench.add_sender(LISTENER, Sender::datagrams(9, answers, 9, 0).every(ms(50)));
            if !has_slots {
                bench.engine(NEAR).set_clock(None, at(ms(0)));
            }
            bench.run(ms(20));
            flood(&mut bench, on, ms(200), kind);
            let latency = bench.assert_streams_whole(&format!("{name} on {on:?}"));
            assert!(bench.events(on, threat) > 0, "{name} on {on:?}");
            worst[usize::from(has_slots)] = worst[usize::from(has_slots)].max(latency);
        }
    }
    println!("the worst latency was {} in slots, and {} without", worst[1], worst[0]);
}

#[test]
fn a_stream_that_starts_when_the_tables_are_full_still_has_both_planes() {
    for kind in [Flood::STATIONS, Flood::COM_IDS, Flood::STREAM_FLOWS] {
        let mut bench = Bench::new(&(stream(1001, "1ms", 64, "") + &rogue_stream()));
        // More than the tables hold with their reserve.
        fill(&mut bench, kind, 21_000);
        bench.set_link(LinkId(0), LinkState::Losing);
        bench.inject(TALKER, &push(1001, 0));
        bench.settle();
        assert_eq!(bench.frames(LISTENER).last(), Some(&push(1001, 0)));
    }
}

#[test]
fn a_streams_reserve_in_the_tables_is_given_back() {
    let mut bench = Bench::new(&stream(1001, "1s", 64, ""));
    for station in 0..6u8 {
        fill(&mut bench, Flood::COM_IDS, 5_000);
        let mut telegram = push(1001, station.into());
        telegram[11] = station;
        bench.inject(TALKER, &telegram);
        bench.run(ms(20_000));
    }
    assert_eq!(bench.sent(PLANE_B).filter(|sent| sent.priority() == 7).count(), 6);
}

#[test]
fn a_listener_that_never_speaks_cannot_be_hidden_from_its_talker() {
    let mut bench = Bench::talking("");
    let in_its_name = Route::between(ROUTE.destination, Ipv4Addr::BROADCAST).udp(9, b"");
    bench.inject(TALKER, &in_its_name);
    bench.run(ms(100));
    bench.assert_streams_whole("a silent listener");
}

#[test]
fn a_device_that_babbles_another_stream_first_loses_it_to_the_talker() {
    let mut bench = Bench::new(&stream(1001, "1ms", 64, ""));
    flood(&mut bench, NEIGHBOUR, ms(30), Flood::IMPOSTOR);
    let talker = Sender::talker(0, &plan(&stream(1001, "1ms", 64, "")).spec().streams[0]);
    let now = bench.now();
    bench.add_sender(TALKER, talker.starting(now + ms(1)));
    flood(&mut bench, NEIGHBOUR, ms(200), Flood::IMPOSTOR);
    bench.settle();
    assert_eq!(bench.lost_and_repeated(), [(0, 0)]);
}

#[test]
fn agreement_is_not_held_up_by_a_flood_of_its_class() {
    let mut bench = Bench::new("");
    flood(&mut bench, TALKER, ms(200), Flood::SUPERVISORY);
    let beacon = Route::between(ROUTE.source, AGREEMENT_GROUP).udp(1, &[7; 1400]);
    bench.control(NEAR).send(HostFrame::new([&beacon, &[]], Class::Supervisory, true).unwrap());
    bench.engine(NEAR).look_for_plan();
    bench.run(us(200));
    let sent = bench.sent(PLANE_A).find(|sent| sent.frame.ends_with(&[7; 1400]));
    assert_eq!(sent.map(Sent::priority), Some(6));
}

#[test]
fn a_streams_telegrams_from_the_backbone_are_each_delivered_or_dropped() {
    let mut bench = Bench::new(&stream(1001, "1ms", 64, ""));
    for count in 0..20_000 {
        let frame = push(1001, count);
        bench.inject(FAR_A, &[&frame[..12], &[0x81, 0, 0xE0, 10], &frame[12..]].concat());
        bench.run(wire_time(frame.len(), SPEED) / 2);
    }
    bench.settle();
    let heard = bench.sent(LISTENER).count() as u64;
    let counted = bench.stream_stats(FAR, |stream| (stream.delivered.get(), stream.dropped()));
    assert!(heard < 20_000);
    assert_eq!(counted, (heard, 2 * (20_000 - heard)), "it is dropped at both legacy ports");
}

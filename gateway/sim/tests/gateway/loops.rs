//! Loops on the legacy side, and the devices that only look like one.

use crate::bench::*;
use std::net::Ipv4Addr;
use tsngw_engine::stats::Threat;
use tsngw_protocols::device::Route;
use tsngw_sim::{LinkState, Mark, Sender, Tally};

/// A broadcast every 10 ms, which a loop would make a storm of.
fn broadcaster(id: u16, source: Ipv4Addr) -> Sender {
    Sender::datagrams(id, Route::between(source, Ipv4Addr::BROADCAST), 9, 0).every(ms(10))
}

/// What the devices on the far gateway's two ports together got from one sender.
fn heard_on_either_port(bench: &Bench, sender: u16) -> Tally {
    let mut tally = Tally::default();
    for sent in bench.sent(LISTENER).chain(bench.sent(FAR_NEIGHBOUR)) {
        if let Some(mark) = Mark::of(&sent.frame).filter(|mark| mark.sender == sender) {
            tally.record(mark, sent.at);
        }
    }
    tally
}

#[test]
fn a_loop_at_either_gateway_costs_a_stream_nothing_and_makes_no_storm() {
    let loops = [
        [TALKER, TALKER],
        [NEIGHBOUR, NEIGHBOUR],
        [TALKER, NEIGHBOUR],
        [LISTENER, LISTENER],
        [FAR_NEIGHBOUR, FAR_NEIGHBOUR],
        [LISTENER, FAR_NEIGHBOUR],
    ];
    for ends in loops {
        for (from_the_start, delay) in [(true, us(5)), (false, us(5)), (false, us(400))] {
            let mut bench = Bench::talking("");
            bench.add_sender(TALKER, broadcaster(7, ROUTE.source));
            bench.add_sender(LISTENER, broadcaster(8, ROUTE.destination));
            if !from_the_start {
                bench.run(ms(25));
            }
            bench.connect(ends, delay);
            bench.run(ms(500));
            bench.assert_streams_whole(&format!("{ends:?} after {delay}"));
            let broadcasts = bench.tally(7);
            assert!(broadcasts.delivered > 50 && broadcasts.duplicates <= 2, "{broadcasts:?}");
            assert!(ends.iter().any(|end| bench.events(*end, Threat::Loop) > 0), "{ends:?}");
        }
    }
}

#[test]
fn a_gateway_that_does_not_know_a_stream_does_not_reflect_it_either() {
    let mut bench = Bench::talking("");
    bench.power_on(FAR, plan(""));
    bench.connect([LISTENER, LISTENER], us(5));
    bench.run(ms(200));
    bench.assert_streams_whole("an unknown stream");
    assert_eq!(bench.sent(FAR_A).count(), 0);
}

#[test]
fn a_talker_whose_switch_is_on_two_ports_is_heard_once() {
    for keys in ["", "port = 'devices'", "port = 'more'"] {
        for lag in [-30, 30] {
            let tables = stream(1001, "1ms", 64, keys);
            let mut bench = Bench::new(&tables);
            let talker = Sender::talker(0, &plan(&tables).spec().streams[0]);
            bench.add_sender(TALKER, talker.clone().starting(at(us(100))));
            bench.add_sender(NEIGHBOUR, talker.starting(at(us(100 + lag))));
            bench.connect([TALKER, NEIGHBOUR], us(5));
            bench.run(us(200_500));
            bench.settle();
            assert_eq!(bench.lost_and_repeated(), [(0, 0); 2], "{keys} {lag}");
        }
    }
}

#[test]
fn of_two_ports_on_one_switch_one_is_blocked_until_the_loop_is_gone() {
    let mut bench = Bench::talking("");
    let cable = bench.connect([LISTENER, FAR_NEIGHBOUR], us(5));
    bench.run(ms(300));
    // Nothing shows the loop before the first telegrams have gone out of both ports.
    let repeated = [0, 1].map(|sender| heard_on_either_port(&bench, sender).duplicates);
    assert_eq!(repeated, [1, 1]);

    bench.set_link(cable, LinkState::Losing);
    let removed = bench.now();
    bench.log.clear();
    bench.run(ms(300));
    let (probes, telegrams): (Vec<_>, Vec<_>) =
        bench.sent(FAR_NEIGHBOUR).partition(|sent| Mark::of(&sent.frame).is_none());
    assert!(telegrams[0].at - removed <= ms(41) && probes.len() <= 4, "{probes:?}");
}

#[test]
fn two_ports_that_each_reflect_are_not_taken_for_one_segment() {
    let mut bench = Bench::talking("");
    for end in [LISTENER, FAR_NEIGHBOUR] {
        bench.connect([end, end], us(5));
    }
    bench.run(ms(200));
    bench.assert_streams_whole("two mirrors");
    let marked = |end| bench.sent(end).filter(|sent| Mark::of(&sent.frame).is_some()).count();
    assert_eq!(marked(FAR_NEIGHBOUR), marked(LISTENER));
}

#[test]
fn a_talker_that_moves_to_another_port_loses_nothing() {
    // It carries on at once, or starts again after a while.
    for (pause, restarts) in [(0, false), (100, true)] {
        let mut bench = Bench::new(&stream(1001, "20ms", 64, ""));
        let mut sent = Vec::new();
        for port in [TALKER, NEIGHBOUR, TALKER] {
            for count in 0..20 {
                sent.push(push(1001, if restarts { count } else { sent.len() as u32 }));
                bench.inject(port, sent.last().unwrap());
                bench.run(ms(20));
            }
            bench.run(ms(pause));
        }
        assert_eq!(bench.frames(LISTENER), sent);
        assert_eq!([TALKER, NEIGHBOUR].map(|end| bench.events(end, Threat::Loop)), [0, 0]);
    }
}

#[test]
fn a_device_that_repeats_itself_is_no_loop() {
    for tables in ["", "[bridge]\nlearning = false"] {
        let mut bench = Bench::new(tables);
        let frames = vec![ROUTE.udp(9, b"again"); 100];
        for frame in &frames {
            bench.inject(TALKER, frame);
            bench.run(us(50));
        }
        bench.settle();
        assert!(bench.frames(LISTENER) == frames && bench.frames(NEIGHBOUR) == frames);
        assert_eq!(bench.sent(TALKER).count(), 0);
    }
}

//! gPTP frames to a time-aware system, and management answers to the monitor of a ptp4l.

use crate::frames::START;
use crate::script::{self, step, steps};
use crate::seeds;
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::gptp::message::{Message, TimeProperties};
use tsngw_protocols::gptp::nic::CrossTimestamp;
use tsngw_protocols::gptp::ptp4l::Monitor;
use tsngw_protocols::gptp::{ClockSettings, PortSettings, RolePolicy, Settings};
use tsngw_protocols::gptp::{System, Timestamping};
use tsngw_protocols::time::{ClockMap, LocalTime};

/// The bits of a step's `how`: which port it comes to, that it is ptp4l's, and that it has no
/// timestamp.
const PORT: u8 = 1;
const FROM_PTP4L: u8 = 2;
const UNSTAMPED: u8 = 4;
/// A little more than a sync interval, as a step's pause.
const ROUND: u8 = 51;

fn system(station: u8, priority1: u8) -> System {
    let (role, timestamping) = (RolePolicy::Elected, Timestamping::Software);
    let port = |n| PortSettings { address: MacAddr([2, 0, 0, 0, station, n]), role, timestamping };
    let settings = Settings { priority1, ..Settings::default() };
    let start = (ClockMap::IDENTITY, TimeProperties::ARBITRARY);
    System::new(settings, ClockSettings::default(), &[port(1), port(2)], start, START)
}

/// Does what is due, and gives the frames that go out, each with its port.
fn poll(system: &mut System, now: LocalTime) -> Vec<(usize, Vec<u8>)> {
    assert!(system.poll(now) > now, "the caller would spin");
    let mut sent = Vec::new();
    while let Some(transmit) = system.transmit() {
        assert!(Message::parse(&transmit.frame).is_ok(), "it sends what it could not read");
        system.transmitted(transmit.port, &transmit.frame, now);
        sent.push((transmit.port, transmit.frame));
    }
    sent
}

pub fn run(input: &[u8]) -> bool {
    let (mut system, mut now) = (system(2, 248), START);
    let mut monitor = Monitor::new(0, ClockSettings::default(), ClockMap::IDENTITY, now);
    for step in steps(input) {
        now += step.after;
        if step.how & FROM_PTP4L == 0 {
            let stamp = (step.how & UNSTAMPED == 0).then_some(now);
            system.receive((step.how & PORT).into(), step.bytes, stamp, now);
        } else {
            let both = CrossTimestamp { local: now, other: now.as_nanos() };
            monitor.receive(step.bytes, now, |_| Some(both));
            assert!(monitor.poll(now).1 > now, "the caller would spin");
        }
        poll(&mut system, now);
        for map in [system.time(), monitor.time()].into_iter().flatten() {
            map.to_local(map.to_network(now));
        }
    }
    system.status(now).clock.samples + monitor.status(now).clock.samples > 0
}

/// What a grandmaster says on both links to the system that [`run`] makes, until that is locked.
fn conversation() -> Vec<u8> {
    let (mut leader, mut follower) = (system(1, 100), system(2, 248));
    let (mut script, mut now) = (Vec::new(), START);
    for _ in 0..26 {
        now += script::after(ROUND);
        script.extend(step(0, ROUND, &[]));
        let mut answers = poll(&mut follower, now);
        loop {
            for (port, frame) in answers.drain(..) {
                leader.receive(port, &frame, Some(now), now);
            }
            let said = poll(&mut leader, now);
            if said.is_empty() {
                break;
            }
            for (port, frame) in said {
                script.extend(step(port as u8, 0, &frame));
                follower.receive(port, &frame, Some(now), now);
                answers.extend(poll(&mut follower, now));
            }
        }
    }
    script
}

/// What a ptp4l with one receiving port answers, round after round.
fn answers() -> Vec<u8> {
    let answer = |pause, id: u16, data: &[&[u8]]| {
        let tlv = [&id.to_be_bytes()[..], &data.concat()].concat();
        let mut message = vec![0; 52];
        message[..4].copy_from_slice(&[0x1D, 2, 0, 52 + tlv.len() as u8]);
        (message[29], message[46], message[49], message[51]) = (1, 2, 1, tlv.len() as u8);
        step(FROM_PTP4L, pause, &[message, tlv].concat())
    };
    let mut script = vec![
        answer(0, 0xC004, &[&[0; 10], b"\x09\0\x04eth1\0"]),
        answer(0, 0x2004, &[&[0; 10], &[9], &[0; 11], &[0xFD, 2, 0, 2]]),
        answer(0, 0xC002, &[&[0, 0, 3, 32, 0, 0, 0, 1]]),
        answer(0, 0x2001, &[&[0, 1], &[0; 16]]),
        answer(0, 0x2003, &[&[0, 37, 8, 0xA0]]),
    ];
    script.extend((1..20).map(|round| {
        let ingress = (START + script::after(ROUND) * round).as_nanos();
        answer(ROUND, 0xC000, &[&[0; 8], &ingress.to_be_bytes(), &[0; 26], &[7; 8]])
    }));
    script.concat()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let captured = seeds::captures("gptp", 40).into_iter();
    let captured = captured.map(|frames| frames.iter().flat_map(|f| step(0, 30, f)).collect());
    [conversation(), answers()].into_iter().chain(captured).collect()
}

//! Following the train topology database.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use smoltcp::wire::Ipv4Packet;
use std::net::Ipv4Addr;
use tsngw_protocols::device::{Route, UDP_PAYLOAD_AT};
use tsngw_protocols::time::{Duration, LocalTime};
use tsngw_protocols::trdp::{PD_HEADER_LEN, PD_PORT};
use tsngw_protocols::ttdb::{Consist, Directory, GROUPS, Listener, State, Status, TopoCount, Uuid};

const ECSP: Route = Route::between(Ipv4Addr::new(10, 0, 1, 10), GROUPS[0]);
const STANDBY: Route = Route::between(Ipv4Addr::new(10, 0, 1, 11), GROUPS[1]);

/// A train of consists 1 to `consists`, which is also its count.
fn train(consists: u8) -> Directory {
    let consist = |n| Consist { uuid: Uuid([n; 16]), inverse: n % 2 == 0 };
    let topo_count = TopoCount(consists.into());
    Directory { topo_count, consists: (1..=consists).map(consist).collect() }
}

fn status(count: u32) -> Status {
    Status { backbone: 0, valid: (count != 0).then_some(TopoCount(count)), own: 1 }
}

fn at(ms: i64) -> LocalTime {
    LocalTime::EPOCH + Duration::from_millis(ms)
}

/// What counts anew once these frames have come.
fn hear(listener: &mut Listener, ms: i64, frames: &[Vec<u8>]) -> Option<Directory> {
    frames.iter().for_each(|frame| listener.receive(frame, true, at(ms)));
    listener.poll(at(ms)).cloned()
}

fn both(consists: u8) -> [Vec<u8>; 2] {
    [train(consists).frame(ECSP), status(consists.into()).frame(ECSP)]
}

#[test]
fn either_order_either_group_and_either_sender() {
    let mut listener = Listener::new(None);
    assert_eq!(hear(&mut listener, 0, &[train(1).frame(ECSP)]), None);
    assert_eq!(hear(&mut listener, 1, &[status(1).frame(STANDBY)]), Some(train(1)));
    assert_eq!(hear(&mut listener, 2, &[status(2).frame(ECSP)]), None);
    assert_eq!(listener.state(at(2)), State::Incomplete);
    assert_eq!(hear(&mut listener, 3, &[train(2).frame(STANDBY)]), Some(train(2)));
    assert_eq!(hear(&mut listener, 4, &both(2)), None);
    assert_eq!((listener.state(at(4)), listener.state(at(5_004))), (State::Valid, State::Silent));
}

#[test]
fn an_inauguration_is_waited_out() {
    let mut listener = Listener::new(None);
    hear(&mut listener, 0, &both(1));
    assert_eq!(hear(&mut listener, 1, &[status(0).frame(ECSP), train(2).frame(ECSP)]), None);
    assert_eq!((listener.state(at(1)), listener.directory()), (State::Invalid, Some(&train(1))));
    assert_eq!(hear(&mut listener, 2, &[status(2).frame(ECSP)]), Some(train(2)));
}

#[test]
fn a_status_with_a_wrong_checksum_is_counted_and_not_believed() {
    let mut payload = status(1).frame(ECSP).split_off(UDP_PAYLOAD_AT);
    payload[PD_HEADER_LEN + 10] ^= 1;
    let mut listener = Listener::new(None);
    assert_eq!(hear(&mut listener, 0, &[train(1).frame(ECSP), ECSP.udp(PD_PORT, &payload)]), None);
    assert_eq!(listener.rejected(), 1);
}

#[test]
fn fragments_come_in_any_order() {
    let whole = train(63).frame(ECSP);
    let (headers, datagram) = whole.split_at(34);
    let fragment = |(index, piece): (usize, &[u8])| {
        let mut frame = [headers, piece].concat();
        let mut packet = Ipv4Packet::new_unchecked(&mut frame[14..]);
        packet.set_total_len(20 + piece.len() as u16);
        packet.set_frag_offset(index as u16 * 512);
        packet.set_more_frags(index < 2);
        packet.fill_checksum();
        frame
    };
    let fragments: Vec<_> = datagram.chunks(512).enumerate().map(fragment).collect();
    for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0]] {
        let mut listener = Listener::new(None);
        let [first, second, last] = order.map(|index| fragments[index].clone());
        assert_eq!(hear(&mut listener, 0, &[status(63).frame(ECSP), first, second]), None);
        assert_eq!(hear(&mut listener, 1, &[last]), Some(train(63)));
    }
}

#[test]
fn flapping_is_damped_and_the_last_word_counts() {
    let mut listener = Listener::new(None);
    let flap = |n: i64| hear(&mut listener, n * 500, &both(1 + n as u8 % 2));
    assert_eq!((0..20).filter_map(flap).count(), 3);
    assert_eq!(listener.state(at(9_500)), State::Damped);
    assert_eq!(hear(&mut listener, 17_499, &both(2)), None);
    assert_eq!(hear(&mut listener, 17_500, &[]), Some(train(2)));
}

#[test]
fn another_trains_directory_is_passed_over() {
    let mut listener = Listener::new(Some(Uuid([2; 16])));
    assert_eq!(hear(&mut listener, 0, &both(2)), Some(train(2)));
    assert_eq!(hear(&mut listener, 1, &both(1)), None);
    assert_eq!(listener.own(), Some(2));
}

#[test]
fn uuids_are_read_as_they_are_written() {
    let text = "c0c1c2c3-c4c5-c6c7-c8c9-cacbcccdce41";
    assert_eq!(text.parse::<Uuid>().unwrap().to_string(), text);
    assert!(text.replacen('c', "+", 1).parse::<Uuid>().is_err());
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(61375),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn a_damaged_directory_is_refused_or_within_its_bytes(at in 0..76_usize, byte: u8, len in 0..=76_usize) {
        let mut dataset = train(3).dataset();
        dataset[at] = byte;
        if let Ok(directory) = Directory::parse(&dataset[..len]) {
            prop_assert!(16 + 20 * directory.consists.len() <= len);
        }
        prop_assert!(Status::parse(&dataset[..len]).is_err());
    }
}

//! IGMP snooping: a port gets the groups that it asks for, and all while that is not known.

use crate::bench::*;
use std::net::Ipv4Addr;
use tsngw_engine::stats::Threat;
use tsngw_protocols::device::Route;
use tsngw_protocols::igmp::general_query;
use tsngw_protocols::time::Duration;
use tsngw_sim::End;

const SNOOPING: &str = "[bridge]\nsnooping = ['devices', 'more']\n";
const GROUP: Ipv4Addr = group(0);

const fn group(number: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0xEF01_0100 + number)
}

fn seconds(n: i64) -> Duration {
    Duration::from_secs(n)
}

/// A message of version 2.
fn igmp(kind: u8, group: Ipv4Addr) -> Vec<u8> {
    let mut frame = Route::between(ROUTE.destination, group).udp(0, b"");
    let sum = (u32::from(kind) << 8) + (group.to_bits() >> 16) + (group.to_bits() & 0xFFFF);
    let [high, low] = (!((sum % 0xFFFF) as u16)).to_be_bytes();
    frame[23] = 2;
    frame.splice(34.., [kind, 0, high, low].into_iter().chain(group.octets()));
    frame
}

pub fn join(number: u32) -> Vec<u8> {
    igmp(0x16, group(number))
}

/// A bench on which hosts have had their time to answer.
fn snooping(tables: &str) -> Bench {
    let mut bench = Bench::new(&format!("{SNOOPING}{tables}"));
    bench.run(seconds(30));
    bench
}

/// Whether a frame comes out of the far gateway's two legacy ports.
fn passes(bench: &mut Bench, on: End, frame: &[u8]) -> [bool; 2] {
    bench.log.clear();
    bench.inject(on, frame);
    bench.run(ms(20));
    [LISTENER, FAR_NEIGHBOUR].map(|end| bench.sent(end).any(|sent| sent.frame == frame))
}

fn reaches(bench: &mut Bench, group: Ipv4Addr) -> [bool; 2] {
    passes(bench, TALKER, &Route { destination: group, ..ROUTE }.udp(9, b""))
}

#[test]
fn by_default_every_port_gets_every_group_and_is_asked_nothing() {
    let mut bench = Bench::new("");
    assert_eq!(passes(&mut bench, LISTENER, &join(0)), [false, true]);
    bench.log.clear();
    bench.run(seconds(600));
    assert!(bench.log.is_empty());
    assert_eq!([GROUP, group(1)].map(|group| reaches(&mut bench, group)), [[true; 2]; 2]);
}

#[test]
fn a_port_gets_everything_until_it_has_had_time_to_answer() {
    let mut bench = Bench::new(SNOOPING);
    for _ in 0..2 {
        let start = bench.now();
        bench.log.clear();
        bench.run(seconds(29));
        let asked: Vec<_> = bench.sent(LISTENER).map(|sent| sent.at - start).collect();
        assert_eq!(asked, [0, 10].map(seconds));
        assert!(reaches(&mut bench, GROUP)[0]);
        bench.run(seconds(1));
        assert_eq!(reaches(&mut bench, GROUP), [false; 2]);
        [false, true].into_iter().for_each(|up| bench.engine(FAR).set_link(LISTENER.port, up));
    }
}

#[test]
fn a_group_is_joined_kept_left_and_aged() {
    let mut bench = snooping("");
    assert_eq!(passes(&mut bench, LISTENER, &join(0)), [false; 2], "it would silence others");
    assert_eq!(bench.sent(FAR_A).count(), 1, "the backbone's switches may snoop too");
    assert_eq!(
        [GROUP, group(1)].map(|group| reaches(&mut bench, group)),
        [[true, false], [false; 2]]
    );
    assert_eq!(reaches(&mut bench, Ipv4Addr::new(224, 0, 0, 251)), [true; 2]);
    assert_eq!(reaches(&mut bench, Ipv4Addr::BROADCAST), [true; 2]);

    // Another device on the port answers the query that a leave brings about.
    for is_wanted in [true, false] {
        passes(&mut bench, LISTENER, &igmp(0x17, GROUP));
        assert_eq!(bench.sent(LISTENER).count(), 1);
        bench.run(seconds(29));
        assert_eq!(reaches(&mut bench, GROUP), [true, false]);
        if is_wanted {
            bench.inject(LISTENER, &join(0));
        }
        bench.run(seconds(20));
        assert_eq!(reaches(&mut bench, GROUP), [is_wanted, false]);
    }

    bench.inject(FAR_NEIGHBOUR, &igmp(0x12, GROUP));
    bench.apply(FAR, plan(&(stream(1, "1s", 0, "") + SNOOPING)));
    bench.run(seconds(259));
    assert_eq!(reaches(&mut bench, GROUP), [false, true]);
    bench.run(seconds(1));
    assert_eq!(reaches(&mut bench, GROUP), [false; 2]);
}

#[test]
fn a_queriers_port_gets_every_group_and_every_report() {
    let mut bench = snooping("");
    let of_a_bridge = general_query("02:00:00:00:00:07".parse().unwrap(), seconds(10));
    assert_eq!(passes(&mut bench, FAR_NEIGHBOUR, &of_a_bridge), [true, false]);
    assert_eq!(reaches(&mut bench, GROUP), [false; 2]);
    assert_eq!(passes(&mut bench, FAR_NEIGHBOUR, &igmp(0x11, group(5))), [true, false]);
    assert_eq!(reaches(&mut bench, GROUP), [false, true]);
    assert_eq!(passes(&mut bench, TALKER, &join(1)), [false, true]);
    bench.run(seconds(255));
    assert_eq!(reaches(&mut bench, GROUP), [false; 2]);
}

#[test]
fn streams_and_static_groups_need_no_report() {
    let mut bench = Bench::talking(SNOOPING);
    bench.run(seconds(31));
    bench.assert_streams_whole("snooping");
    let mut bench = snooping("static = [{ mac = '01:00:5e:01:01:00', ports = ['a', 'more'] }]");
    bench.inject(LISTENER, &join(0));
    assert_eq!(reaches(&mut bench, GROUP), [false, true]);
}

#[test]
fn a_port_that_asks_for_too_many_groups_gets_all_and_costs_no_other_port() {
    let mut bench = snooping("");
    (0..1_100).for_each(|number| bench.inject(FAR_NEIGHBOUR, &join(number)));
    bench.run(seconds(2));
    bench.inject(LISTENER, &igmp(0x12, group(2_000)));
    assert_eq!(bench.events(FAR_NEIGHBOUR, Threat::GroupFlood), 76);
    assert_eq!([1_099, 2_000].map(|n| reaches(&mut bench, group(n))), [[false, true], [true; 2]]);
}

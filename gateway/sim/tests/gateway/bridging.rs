//! Which ports a frame comes out of, and that it comes out as it went in.

use crate::bench::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tsngw_engine::stats::IngressDrop;
use tsngw_protocols::trdp::MessageType;
use tsngw_sim::{End, LinkId, LinkState};

const ALL: [u8; 6] = [0xFF; 6];

fn station(n: u16) -> [u8; 6] {
    [2, 0, 0, 0, (n >> 8) as u8, n as u8]
}

fn frame(to: [u8; 6], from: [u8; 6]) -> Vec<u8> {
    [&to[..], &from, &[0x08, 0x06], &[0xAB; 28]].concat()
}

/// Whether a frame put in at `on` comes out at the talker's, neighbour's and listener's port.
fn reaches(bench: &mut Bench, on: End, frame: &[u8]) -> [bool; 3] {
    bench.log.clear();
    bench.inject(on, frame);
    bench.run(ms(1));
    [TALKER, NEIGHBOUR, LISTENER].map(|end| {
        let frames = bench.frames(end);
        assert!(frames.is_empty() || frames == [frame], "{frames:x?}");
        !frames.is_empty()
    })
}

#[test]
fn stations_are_learned_followed_and_forgotten() {
    let mut bench = Bench::new("[bridge]\nageing = '10s'");
    let (one, two) = (station(1), station(2));
    assert_eq!(reaches(&mut bench, TALKER, &frame(two, one)), [false, true, true], "unknown");
    assert_eq!(reaches(&mut bench, LISTENER, &frame(one, two)), [true, false, false]);
    assert_eq!(reaches(&mut bench, TALKER, &frame(two, one)), [false, false, true], "learned");
    assert_eq!(reaches(&mut bench, NEIGHBOUR, &frame(ALL, two)), [true, false, true]);
    assert_eq!(reaches(&mut bench, TALKER, &frame(two, one)), [false, true, false], "moved");
    assert_eq!(reaches(&mut bench, NEIGHBOUR, &frame(two, station(3))), [false; 3], "local");
    bench.run(ms(12_000));
    assert_eq!(bench.control(NEAR).stats().stations.get(), 0);
    assert_eq!(reaches(&mut bench, TALKER, &frame(two, one)), [false, true, true], "aged");
}

#[test]
fn static_entries_override_what_is_learned() {
    let mut bench = Bench::new(
        "[bridge]\nstatic = [{ mac = '02:00:00:00:00:02', ports = ['more'] },
                             { mac = '01:00:5e:7f:01:01', ports = ['b', 'devices'] }]",
    );
    reaches(&mut bench, LISTENER, &frame(ALL, station(2)));
    assert_eq!(reaches(&mut bench, TALKER, &frame(station(2), station(1))), [false, true, false]);
    let group = [1, 0, 0x5E, 0x7F, 1, 1];
    assert_eq!(reaches(&mut bench, TALKER, &frame(group, station(1))), [false, false, true]);
}

#[test]
fn a_full_table_keeps_the_stations_it_has() {
    let mut bench = Bench::new("[bridge]\nmax_entries = 8");
    reaches(&mut bench, NEIGHBOUR, &frame(ALL, station(0)));
    for n in 1..=100 {
        assert_eq!(
            reaches(&mut bench, TALKER, &frame(station(0), station(n))),
            [false, true, false]
        );
    }
    bench.run(ms(200));
    let control = bench.control(NEAR);
    assert_eq!((control.stats().stations.get(), control.stats().unlearned.get()), (8, 93));
}

#[test]
fn on_the_backbone_a_frame_has_its_planes_vlan_and_an_r_tag() {
    let mut bench = Bench::new("");
    let frame = frame(ALL, station(1));
    reaches(&mut bench, TALKER, &frame);
    reaches(&mut bench, TALKER, &frame);
    for (plane, vlan) in [(PLANE_A, 10), (PLANE_B, 20)] {
        let tags = [0x81, 0x00, 1 << 5, vlan, 0xF1, 0xC1, 0, 0, 0, 1];
        assert_eq!(bench.frames(plane), [[&frame[..12], &tags, &frame[12..]].concat()]);
    }
    assert_eq!(bench.sent(FAR_A).chain(bench.sent(FAR_B)).count(), 0, "planes never meet");
}

#[test]
fn a_devices_own_tag_is_carried_but_earns_no_priority() {
    let mut bench = Bench::new(&stream(1001, "1ms", 1432, ""));
    for mut frame in [frame(ALL, station(1)), telegram(MessageType::Push, 1001, 0, 1432)] {
        frame.splice(12..12, [0x81, 0x00, 0xE0, 10]);
        bench.inject(TALKER, &frame);
        bench.run(ms(2));
        assert_eq!(bench.frames(LISTENER).last(), Some(&frame));
    }
    assert_eq!(bench.priorities(), [1, 7]);
}

#[test]
fn what_must_not_be_bridged_is_counted_and_is_not() {
    let mut bench = Bench::new("");
    let good = frame(ALL, station(1));
    let with = |tags: &[u8]| [&good[..12], tags, &good[12..]].concat();
    let refused = [
        (TALKER, good[..13].to_vec(), IngressDrop::Malformed),
        (TALKER, frame(ALL, ALL), IngressDrop::Malformed),
        (TALKER, [good.clone(), vec![0; 1500]].concat(), IngressDrop::TooLong),
        (TALKER, with(&[0xF1, 0xC1, 0, 0, 0, 9]), IngressDrop::ForgedTag),
        (PLANE_A, good.clone(), IngressDrop::ForeignVlan),
        (PLANE_A, with(&[0x81, 0, 0, 20]), IngressDrop::ForeignVlan),
        (PLANE_A, with(&[0x81, 0, 0, 10, 0xF1, 0xC1])[..20].to_vec(), IngressDrop::Malformed),
    ];
    for (on, frame, reason) in refused {
        let before = bench.port_stats(on, |port| port.drops[reason].get());
        assert_eq!(reaches(&mut bench, on, &frame), [false; 3]);
        assert_eq!(bench.port_stats(on, |port| port.drops[reason].get()), before + 1, "{reason:?}");
    }
    assert_eq!(bench.port_stats(PLANE_A, |port| port.frer_errored.get()), 1);
    assert_eq!(
        reaches(&mut bench, TALKER, &frame([1, 0x80, 0xC2, 0, 0, 0x0E], station(1))),
        [false; 3]
    );
}

#[test]
fn a_class_that_opts_out_takes_the_first_plane_with_a_link() {
    let mut bench = Bench::new("[class.best_effort]\nredundant = false");
    for (state, plane, other) in
        [(LinkState::Up, PLANE_A, PLANE_B), (LinkState::Cut, PLANE_B, PLANE_A)]
    {
        bench.set_link(LinkId(0), state);
        assert_eq!(reaches(&mut bench, TALKER, &frame(ALL, station(1))), [false, true, true]);
        assert_eq!(bench.sent(plane).map(Sent::number).collect::<Vec<_>>(), [None]);
        assert_eq!(bench.sent(other).count(), 0);
    }
}

#[test]
fn damaged_frames_cross_unchanged_or_are_counted() {
    let mut random = ChaCha8Rng::seed_from_u64(61375);
    let mut bench = Bench::new(&(stream(1001, "1ms", 64, "") + "[bridge]\nlearning = false"));
    let mut sent = Vec::new();
    for sequence in 0..20_000 {
        let mut frame = push(1001, sequence);
        for _ in 0..random.random_range(0..4) {
            frame[random.random_range(0..90)] = random.random();
        }
        frame.truncate(random.random_range(0..400));
        bench.inject(TALKER, &frame);
        // The same damage again, as if it had happened on the backbone.
        if let Some((addresses, rest)) = frame.split_at_checked(12) {
            let tags = [0x81, 0, 0xE0, 10, 0xF1, 0xC1, 0, 0, random.random(), random.random()];
            bench
                .inject(PLANE_A, &[addresses, &tags[..random.random_range(0..=10)], rest].concat());
        }
        sent.push(frame);
        bench.run(ms(1));
    }
    bench.settle();
    let refused = bench.port_stats(TALKER, |port| port.drops.total() + port.filtered.get());
    let mut crossed = bench.frames(LISTENER);
    assert_eq!(crossed.len() as u64 + refused, 20_000);
    sent.sort();
    crossed.retain(|frame| sent.binary_search(frame).is_err());
    assert_eq!(crossed, Vec::<Vec<u8>>::new());
}

//! Network time on veth, against ptp4l. Both ends share the machine's clock, so a follower's
//! distance from that clock is its true error.

use crate::lab::{Gateway, Lab, Probe, cable, stream, telegram};
use crate::metrics::get;
use crate::ptp4l::{Ptp4l, QUICK};
use crate::tools::{eventually, sh, tshark, tsngw, write_frames};
use serde_json::Value;
use std::thread::sleep;
use std::time::{Duration, Instant};
use tsngw_linux::clock;

const SECOND: i64 = 1_000_000_000;
const TIME_TO_LOCK: Duration = Duration::from_secs(10);
const MEDIAN_OFFSET_NS: i64 = 5_000;
const QUICK_KEYS: &str = "announce_interval = '250ms'\npdelay_interval = '250ms'";

/// A `[clock]` table with these further keys, and a stream.
fn gptp(keys: &str) -> String {
    format!("[clock]\nsource = 'gptp'\nmax_link_delay = '1ms'\n{keys}\n{}", stream("queue = 1024"))
}

/// Waits until a gateway's clock is in `state`, keeping the time of `grandmaster`.
#[track_caller]
fn await_clock(gateway: &Gateway, state: &str, grandmaster: &str) -> Value {
    eventually(&format!("{state} on {grandmaster}"), || {
        sleep(Duration::from_millis(20));
        Some(gateway.ask("clock"))
            .filter(|c| c["state"] == state && c["grandmaster"] == grandmaster)
    })
}

fn identity(gateway: &Gateway) -> String {
    gateway.ask("clock")["identity"].as_str().unwrap().into()
}

/// How far a gateway's time is ahead of the clock that ptp4l keeps, which is UTC.
fn ahead_of_ptp4l(gateway: &Gateway) -> i64 {
    let ahead_of_tai = gateway.ask("clock")["system_offset_ns"].as_i64().unwrap();
    ahead_of_tai + i64::from(clock::utc_offset()) * SECOND
}

/// Reads an offset once for each of 15 Syncs, and checks the median of its size.
#[track_caller]
fn assert_close(what: &str, mut offset: impl FnMut() -> i64) {
    let mut sizes = [0; 15].map(|_| {
        let next = Instant::now() + Duration::from_millis(125);
        let size = offset().abs();
        sleep(next - Instant::now());
        size
    });
    sizes.sort_unstable();
    println!("{what}: median offset {} ns", sizes[7]);
    assert!(sizes[7] < MEDIAN_OFFSET_NS, "{what}: {sizes:?}");
}

#[track_caller]
fn assert_in_time(what: &str, started: Instant) {
    println!("{what}: locked after {:.1?}", started.elapsed());
    assert!(started.elapsed() < TIME_TO_LOCK, "{what}: {:?}", started.elapsed());
}

/// Follows a ptp4l that starts at the same time, all at the standard's intervals.
fn follow_ptp4l(what: &str, keys: &str) -> Value {
    let (lab, started) = (Lab::new(), Instant::now());
    let (ptp4l, gateway) = (Ptp4l::start(&lab, "a2", 100, ""), lab.start(1, &gptp(keys)));
    await_clock(&gateway, "locked", &ptp4l.identity());
    assert_in_time(what, started);
    assert_close(what, || ahead_of_ptp4l(&gateway));
    let clock = gateway.ask("status")["clock"].take();
    assert_eq!((&clock["locked"], &clock["timestamps"]), (&true.into(), &"software".into()));
    assert!(clock["offset_ns"].is_i64() && clock["ports"][0]["role"] == "receiver", "{clock}");
    clock
}

#[test]
fn we_follow_ptp4l() {
    follow_ptp4l("following ptp4l", "");
}

#[test]
fn we_follow_ptp4l_from_one_second_and_100_ppm_off() {
    let keys = "simulate = { offset = '1s', drift = '100ppm' }";
    let clock = follow_ptp4l("following ptp4l from 1 s and 100 ppm off", keys);
    let ppm = clock["rate_ppb"].as_f64().unwrap() / 1e3;
    assert!((-130.0..-70.0).contains(&ppm) && clock["steps"].as_u64() > Some(0), "{clock}");
}

#[test]
fn ptp4l_follows_us_and_tshark_reads_our_frames() {
    let (lab, started) = (Lab::new(), Instant::now());
    let mut wire = Probe::on("a2");
    let keys = "priority1 = 100\npriority2 = 7\nclass = 6\naccuracy = 0x21\ndomain = 3";
    let ptp4l = Ptp4l::start(&lab, "a2", 248, "--domainNumber 3");
    let gateway = lab.start(1, &gptp(keys));
    let ours = identity(&gateway);
    ptp4l.await_following(&ours);
    assert_in_time("ptp4l following", started);
    assert_close("ptp4l following", || ptp4l.offset());
    await_clock(&gateway, "locked", &ours);
    let claims = ["gm.ClockClass", "gm.ClockAccuracy", "grandmasterPriority2"];
    assert_eq!(claims.map(|field| ptp4l.get("PARENT_DATA_SET", field)), ["6", "0x21", "7"]);

    wire.count();
    write_frames(&lab.path("gptp.pcap"), &wire.frames);
    let fields = ["ptp.v2.messagetype", "eth.type", "ptp.v2.minorversionptp", "_ws.expert"];
    let mut kinds = tshark(&lab.path("gptp.pcap"), fields);
    kinds.sort();
    kinds.dedup();
    let types = ["0x00", "0x02", "0x03", "0x08", "0x0a", "0x0b"];
    assert_eq!(kinds, types.map(|kind| [kind, "0x88f7", "1", ""]));
}

#[test]
fn we_relay_between_two_ptp4l_and_fail_over_with_no_step() {
    let lab = Lab::new();
    let (first, second) =
        (Ptp4l::start(&lab, "a2", 100, QUICK), Ptp4l::start(&lab, "b2", 110, QUICK));
    let keys = format!("{QUICK_KEYS}\nminor_version = 0\nsimulate = {{ drift = '-100ppm' }}");
    let gateway = lab.start(1, &gptp(&keys));
    await_clock(&gateway, "locked", &first.identity());
    second.await_following(&first.identity());
    assert_close("ptp4l behind our relay", || second.offset());

    let before = await_clock(&gateway, "locked", &first.identity());
    drop(first);
    let after = await_clock(&gateway, "locked", &second.identity());
    assert_eq!(
        (&after["steps"], &after["ports"][1]["role"]),
        (&before["steps"], &"receiver".into())
    );
    assert!(after["grandmaster_changes"].as_u64() > before["grandmaster_changes"].as_u64());
    assert_close("after failing over", || ahead_of_ptp4l(&gateway));
}

#[test]
fn killing_the_grandmaster_under_traffic_loses_no_telegram() {
    let lab = Lab::new();
    // Car 1's plane A leads to the grandmaster alone. Car 2 has its time from car 1, on plane B.
    cable("up1", "gm", 1514);
    let grandmaster = Ptp4l::start(&lab, "gm", 100, QUICK);
    let config = lab.config(1, &gptp(&format!("{QUICK_KEYS}\nsimulate = {{ offset = '-1s' }}")));
    let near = lab.run(1, &config.replace("'a1'", "'up1'"));
    let far = lab.start(2, &gptp(&format!("{QUICK_KEYS}\npriority1 = 200")));
    let before =
        [&near, &far].map(|gateway| await_clock(gateway, "locked", &grandmaster.identity()));

    let (mut talker, mut listener, mut sent) = (Probe::on("dev1"), Probe::on("dev2"), Vec::new());
    let mut send_for_a_second = || {
        for _ in 0..50 {
            sent.push(telegram(sent.len() as u32, 64));
            talker.send(sent.last().unwrap());
            sleep(Duration::from_millis(20));
            listener.count();
        }
    };
    send_for_a_second();
    drop(grandmaster);
    let heir = identity(&far);
    for (gateway, before) in [&near, &far].into_iter().zip(before) {
        let after = eventually("the new grandmaster", || {
            send_for_a_second();
            Some(gateway.ask("clock")).filter(|c| c["locked"] == true && c["grandmaster"] == *heir)
        });
        assert_eq!(after["steps"], before["steps"]);
    }
    assert_eq!(listener.all(sent.len()), sent);
}

#[test]
fn lost_time_falls_back_to_priority_6_and_comes_back_by_itself() {
    let lab = Lab::new();
    let follower = lab.start(1, &gptp(&format!("{QUICK_KEYS}\nholdover_drift = '50ppm'")));
    let leader = lab.start(
        2,
        &gptp(&format!("{QUICK_KEYS}\npriority1 = 1\nsimulate = {{ offset = '-3600s' }}")),
    );
    let (grandmaster, mut talker) = (identity(&leader), Probe::on("dev1"));
    let await_priority = |talker: &mut Probe, priority: u8| {
        let mut plane = Probe::on("a2");
        eventually(&format!("priority {priority}"), || {
            talker.send(&telegram(0, 64));
            sleep(Duration::from_millis(20));
            plane.count();
            plane.frames.iter().any(|frame| frame[12..15] == [0x81, 0, priority << 5]).then_some(())
        });
    };
    await_clock(&follower, "locked", &grandmaster);
    await_priority(&mut talker, 7);

    // A swap is fixed in network time, which is an hour behind the machine's.
    let applied = follower.apply(&std::fs::read_to_string(lab.path("1.toml")).unwrap()).json();
    let behind = clock::system().to_network(clock::now()).as_nanos()
        - applied["activates_at_ns"].as_i64().unwrap();
    assert!((3_590 * SECOND..3_630 * SECOND).contains(&behind), "{applied}");

    sh(&format!("kill -STOP {}", leader.child.id()));
    eventually("the alarm", || follower.alarms().into_iter().find(|kind| kind == "no_time"));
    await_priority(&mut talker, 6);
    assert!(follower.log().contains("holdover") && follower.log().contains("lost"));
    sh(&format!("kill -CONT {}", leader.child.id()));
    await_clock(&follower, "locked", &grandmaster);
    await_priority(&mut talker, 7);
}

#[test]
fn time_can_come_from_a_ptp4l_on_the_same_machine() {
    let lab = Lab::new();
    let socket = lab.path("ptp4l-a1");
    let gateway = lab.start(1, &format!("[clock]\nsource = 'ptp4l'\nptp4l_socket = {socket:?}"));
    eventually("the alarm", || gateway.alarms().into_iter().find(|kind| kind == "time_source"));
    assert!(gateway.command(&["clock"]).ok().contains("set `ptp4l_socket`"));

    let keys = format!("{QUICK_KEYS}\npriority1 = 1\nsimulate = {{ offset = '1s' }}");
    let (leader, ptp4l) = (lab.start(2, &gptp(&keys)), Ptp4l::start(&lab, "a1", 255, QUICK));
    let clock = await_clock(&gateway, "locked", &identity(&leader));
    assert_eq!((&clock["identity"], &clock["hops"]), (&ptp4l.identity().into(), &1.into()));
    let port = &clock["ports"][0];
    assert!(port["interface"] == "a1" && port["role"] == "receiver" && port["as_capable"] == true);
    assert_close("through ptp4l", || {
        gateway.ask("clock")["system_offset_ns"].as_i64().unwrap() - SECOND
    });

    drop(ptp4l);
    await_clock(&gateway, "holdover", &identity(&leader));
    let _ptp4l = Ptp4l::start(&lab, "a1", 255, QUICK);
    await_clock(&gateway, "locked", &identity(&leader));
}

#[test]
fn a_port_that_is_not_as_capable_says_why_and_so_do_the_metrics() {
    let lab = Lab::new();
    let config = lab.config(1, &gptp("timestamps = 'hardware'"));
    tsngw(&[&"run", &"--config", &lab.write("bad.toml", &config)])
        .refused(&["a1 cannot take hardware timestamps", "fix: remove `timestamps`"]);

    let _ptp4l = Ptp4l::start(&lab, "a2", 100, QUICK);
    let gateway = lab.start(1, &gptp(QUICK_KEYS).replace("'1ms'", "'1ns'"));
    let reasons = [
        "is over the limit of 1ns; if the link is really that long",
        "raise `max_link_delay` under [clock]",
        "b1 is not asCapable: the neighbour does not answer",
        "gptp, acquiring",
    ];
    for command in ["clock", "status"] {
        let says_all = |said: &String| reasons.iter().all(|reason| said.contains(reason));
        eventually("the reasons", || Some(gateway.command(&[command]).ok()).filter(says_all));
    }
    let metrics = get(1, "/metrics");
    for sample in [
        r#"tsngw_clock_state{state="acquiring"} 1"#,
        r#"tsngw_clock_grandmaster_changes_total 0"#,
        r#"tsngw_gptp_as_capable{port="a1"} 0"#,
        r#"tsngw_gptp_link_delay_seconds{port="a1"} 0.00"#,
        r#"tsngw_alarms{kind="no_time"} 1"#,
    ] {
        assert!(metrics.contains(sample), "{sample} in {metrics}");
    }
}

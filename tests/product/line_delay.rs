//! Receive windows at the end of a line so long that only its measured delay lets frames pass.
//!
//! ```text
//! dev1 == leg1 [gateway 1] a1 == near [10 ms] far == a2 [gateway 2] leg2 == dev2
//! ```

use crate::lab::{Gateway, Lab, Probe, cable, isolate, stream, telegram};
use crate::tools::eventually;
use std::sync::Arc;
use std::thread::sleep;
use tsngw_linux::clock;
use tsngw_protocols::time::Duration;

const DELAY: Duration = Duration::from_millis(10);
/// How many telegrams in a row must fare alike.
const BATCH: u64 = 5;
const GPTP: &str = "source = 'gptp'\nmax_link_delay = '30ms'\nstep_threshold = '10ms'\n\
                    announce_interval = '250ms'\npdelay_interval = '125ms'\nsync_interval = '62.5ms'";

/// Carries frames both ways, each `DELAY` after it came, until what it gives is dropped.
fn long_line() -> Arc<()> {
    let (mut ends, alive) = (["near", "far"].map(Probe::on), Arc::new(()));
    let watched = Arc::downgrade(&alive);
    std::thread::spawn(move || {
        tsngw_linux::thread::favour_latency();
        let mut passed = [0, 0];
        while watched.strong_count() > 0 {
            let now = clock::system().to_network(clock::now());
            let mut wake = now + DELAY / 2;
            for (from, passed) in passed.iter_mut().enumerate() {
                while *passed < ends[from].count() && ends[from].times[*passed] + DELAY <= now {
                    let frame = std::mem::take(&mut ends[from].frames[*passed]);
                    ends[1 - from].send(&frame);
                    *passed += 1;
                }
                wake = ends[from].times.get(*passed).map_or(wake, |came| wake.min(*came + DELAY));
            }
            sleep((wake - now).to_std());
        }
    });
    alive
}

/// A talker and a listener with this `[clock]` table. The window closes 4 ms after the launch.
fn gateways(lab: &Lab, clock: &str) -> [Gateway; 2] {
    let roles = [
        (1, "slot = { every = '16ms', offset = '2ms' }"),
        (2, "listen_only = true\nwindows = [{ every = '16ms', open = '0ms', close = '6ms' }]"),
    ];
    roles.map(|(car, keys)| {
        let tables = format!("[clock]\n{clock}\n[schedule]\nallowance = '2ms'\n{}", stream(keys));
        let plane_b = format!("[[port]]\ninterface = 'b{car}'\nrole = 'backbone'\nvlan = 20\n");
        lab.run(car, &lab.config(car, &tables).replace(&plane_b, ""))
    })
}

/// Sends telegrams until all of a batch leave in slots, and `breaches` of them miss their window.
fn await_batch([talker, listener]: &[Gateway; 2], breaches: u64) {
    let (mut device, mut beyond, mut sent) = (Probe::on("dev1"), Probe::on("dev2"), 0);
    let counts = || {
        let [talker, listener] = [talker, listener].map(|g| g.ask("streams")["streams"][0].take());
        [&talker["launched"], &listener["breaches"]["window"]].map(|count| count.as_u64().unwrap())
    };
    let is_locked = || listener.ask("clock")["locked"] == true;
    eventually(&format!("a batch with {breaches} breaches"), || {
        let (was_locked, before) = (is_locked(), counts());
        for _ in 0..BATCH {
            device.send(&telegram(sent, 64));
            sent += 1;
            sleep(Duration::from_millis(20).to_std());
        }
        beyond.await_count(sent as usize);
        let expected = [before[0] + BATCH, before[1] + breaches];
        (was_locked && is_locked() && counts() == expected).then_some(())
    });
}

#[test]
fn the_line_delay_that_gptp_measures_is_taken_off_each_arrival() {
    isolate();
    let lab = Lab { dir: tempfile::tempdir().unwrap() };
    for (one, other) in [("dev1", "leg1"), ("a1", "near"), ("far", "a2"), ("leg2", "dev2")] {
        cable(one, other, 1514);
    }
    let _line = long_line();
    // Nothing measures the line, so every frame seems late.
    await_batch(&gateways(&lab, "source = 'system'"), BATCH);

    let measuring = gateways(&lab, GPTP);
    // The line is a thread, and gPTP starts its measurement afresh whenever that has stalled.
    eventually("the line's delay", || {
        let measured = measuring[1].ask("clock")["ports"][0]["link_delay_ns"].as_i64()?;
        (DELAY..DELAY * 2).contains(&Duration::from_nanos(measured)).then_some(())
    });
    await_batch(&measuring, 0);
}

//! `tsngw learn`.

use crate::lab::{Lab, Probe, ROUTE, stream};
use crate::tools::tsngw;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use tsngw_protocols::trdp::{ComId, Header, MessageType};

#[test]
fn learn_shows_where_traffic_and_configuration_disagree() {
    let lab = Lab::new();
    let small = stream("").replace("1432", "8").replace("20ms", "100ms");
    let tables = small + &stream("").replace("brake", "door").replace("1001", "1002");
    let gateways = lab.start_both(&tables);
    let (mut device, done) = (Probe::on("dev1"), AtomicBool::new(false));
    let learned = std::thread::scope(|scope| {
        scope.spawn(|| {
            let start = Instant::now();
            // The counter goes by the clock, so a stall here looks like loss.
            while !done.load(Ordering::Relaxed) && start.elapsed() < Duration::from_secs(60) {
                let sequence = (start.elapsed().as_millis() / 10) as u32;
                for com_id in [ComId(1001), ComId(3003)] {
                    let message_type = MessageType::Push;
                    let header = Header { sequence, message_type, com_id, dataset_len: 24 };
                    device.send(&ROUTE.telegram(&header));
                }
                let next = start + Duration::from_millis(10) * (sequence + 1);
                std::thread::sleep(next.saturating_duration_since(Instant::now()));
            }
        });
        let learn = |n: usize| gateways[n].command(&["learn", "--for", "1s", "--json"]);
        let listener = scope.spawn(move || learn(1));
        let learned = [learn(0), listener.join().unwrap()];
        done.store(true, Ordering::Relaxed);
        learned.map(|ran| ran.json())
    });
    for (learned, listens) in learned.iter().zip([false, true]) {
        let findings = learned["findings"].as_array().unwrap().iter();
        let found: Vec<_> =
            findings.map(|f| format!("{} {}", f["kind"].as_str().unwrap(), f["com_id"])).collect();
        assert_eq!(found, ["wrong_cycle 1001", "oversize 1001", "unknown 3003", "silent 1002"]);
        assert_eq!(learned["streams"][1]["size"], 24);

        let toml = learned["toml"].as_str().unwrap();
        assert_eq!(toml.contains("listen_only = true"), listens);
        let file = lab.write("learned.toml", &lab.config(1, &format!("{tables}{toml}")));
        assert_eq!(tsngw(&[&"check", &file, &"--json"]).json()["streams"][2]["com_id"], 3003);
    }
}

//! The commands of docs/guide.md, as they stand there.

use crate::lab::{Probe, cable, isolate, telegram};
use crate::neighbors::switch;
use crate::push::running;
use crate::ssh::{Switch, has_other_users, key};
use crate::tools::{Ran, TSNGW, sh, shared};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use tempfile::TempDir;

#[test]
fn the_guide_works_as_written() {
    let Some(yang) = shared("data/yang").filter(|_| has_other_users()) else { return };
    isolate();
    cable("eth0", "device", 1500);
    cable("eth1", "switch", 1500);
    let temporary = TempDir::new().unwrap();
    let dir = temporary.path();
    sh(&format!("cp -r {}/../../deploy/guide/. {}", env!("CARGO_MANIFEST_DIR"), dir.display()));
    let _switches = Switch::start(dir, &yang, &key(dir, "id", "ed25519"), &[830, 831]);
    let _lldpd = switch(dir, "switch", "unit1-cab-a");

    let blocks = include_str!("../../docs/guide.md").split("```sh\n").skip(1);
    let commands: String = blocks.filter_map(|block| block.split("```").next()).collect();
    // The gateway's socket and state are at their usual places, in mounts that only it sees.
    let script = format!(
        "set -e; PATH={}:$PATH; mount -t tmpfs none /run; mount -t tmpfs none /var/lib
         trap 'kill $(jobs -p)' EXIT\n{commands}",
        Path::new(TSNGW).parent().unwrap().display()
    );
    let (mut device, done) = (Probe::on("device"), AtomicBool::new(false));
    let ran = std::thread::scope(|scope| {
        scope.spawn(|| {
            for sequence in (0..10_000).take_while(|_| !done.load(Ordering::Relaxed)) {
                device.send(&telegram(sequence, 8));
                std::thread::sleep(Duration::from_millis(20));
            }
        });
        let words = ["180", "unshare", "--mount", "bash", "-c", &script];
        let ran = Ran::of(Command::new("timeout").args(words).current_dir(dir));
        done.store(true, Ordering::Relaxed);
        ran
    });
    assert!(ran.stderr.contains("brake.xml, line 8: `hmi.cab` is a host name"), "{}", ran.stderr);
    let said = ran.ok();
    for words in ["all 2 switches have it", "as planned", "Streams seen in 1s: 1"] {
        assert!(said.contains(words), "{words} in {said}");
    }
    assert_eq!(said.matches("# silent").count(), 3, "{said}");
    for xml in running(dir, &[830, 831]) {
        assert!(xml.contains("gate-control-entry") && xml.contains("<vids>10<"), "{xml}");
    }
}

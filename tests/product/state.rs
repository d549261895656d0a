//! The state directory through power cuts, corruption and disks that take nothing.

use crate::lab::{Gateway, Lab, Probe, telegram};
use crate::swapping::{pinned, running};
use crate::tools::{eventually, sh};
use std::fs;
use std::process::{Command, Stdio};
use tsngw_linux::sandbox::tie_to_this_thread;

const FILE: (u64, u64) = (1, 4_000);

#[test]
fn a_kill_at_each_step_of_an_apply_leaves_the_old_plan_or_the_new() {
    let lab = Lab::new();
    let (state, start) = (lab.path("state/1"), || lab.start(1, &pinned("4ms")));
    let (old, new) = ((2, 2_000), (3, 3_000));
    // strace kills the gateway as it enters that call on that file.
    for (call, file, expected) in [
        ("openat", "/applied.json.new", old),
        ("write", "/applied.json.new", old),
        ("fsync", "/applied.json.new", old),
        ("/^rename", "/applied.json.new", old),
        ("fsync", "", new),
    ] {
        let _ = fs::remove_file(state.join("applied.json"));
        let mut gateway = start();
        gateway.apply(&lab.config(1, &pinned("2ms"))).ok();
        let (inject, path) =
            (format!("inject={call}:signal=KILL"), format!("{}{file}", state.display()));
        let id = gateway.child.id();
        let mut tracer = trace(id, &["-f", "-e", &inject, "-P", &path]);
        gateway.apply(&lab.config(1, &pinned("3ms"))).refused(&[]);
        assert_eq!(gateway.child.wait().unwrap().code(), None, "killed at {call}");
        tracer.wait().unwrap();
        let gateway = start();
        assert_eq!((running(&gateway), gateway.alarms()), (expected, vec![]), "{call} {file}");
    }
}

/// Attaches strace to a thread, or with `-f` to all of its process.
pub fn trace(thread: u32, options: &[&str]) -> std::process::Child {
    let mut command = Command::new("strace");
    command.args(["-o", "/dev/null", "-p", &thread.to_string()]).args(options);
    let mut tracer = tie_to_this_thread(&mut command).stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    let said = tracer.stderr.as_mut().unwrap();
    std::io::BufRead::read_line(&mut std::io::BufReader::new(said), &mut line).unwrap();
    assert!(line.contains("attached"), "{line}");
    tracer
}

#[test]
fn corrupt_state_means_an_alarm_and_the_configuration_file() {
    let lab = Lab::new();
    lab.start(1, &pinned("4ms")).apply(&lab.config(1, &pinned("2ms"))).ok();
    let whole = fs::read_to_string(lab.path("state/1/applied.json")).unwrap();
    for (state, cause) in [
        (&whole[..whole.len() / 2], "EOF"),
        (&whole.replace("'2ms'", "'3ms'"), "checksum"),
        (&whole.replace("\"version\":1", "\"version\":99"), "version 99"),
        (&"\0".repeat(whole.len()), "expected value"),
    ] {
        lab.write("state/1/applied.json", state);
        let gateway = lab.start(1, &pinned("4ms"));
        assert_eq!((running(&gateway), gateway.alarms()), (FILE, vec!["state".into()]));
        assert!(gateway.log().contains(cause), "{cause}");
        assert_eq!(fs::read_to_string(lab.path("state/1/applied.json")).unwrap(), state);
    }
}

#[test]
fn an_apply_says_so_if_an_edited_file_will_run_after_a_restart() {
    let lab = Lab::new();
    let edited = lab.config(1, &pinned("4ms")).replace("vlan = 10", "vlan = 11");
    let gateway = lab.start(1, &pinned("4ms"));
    lab.write("1.toml", &edited);
    let warned = gateway.apply(&lab.config(1, &pinned("2ms"))).stderr;
    assert!(warned.contains("not outlast a restart") && warned.contains("VLANs"), "{warned}");
    drop(gateway);
    let gateway = lab.run(1, &edited);
    assert_eq!((running(&gateway), gateway.alarms()), (FILE, vec![]));
    assert!(lab.path("state/1/applied.json.old").exists());
}

#[test]
fn a_host_key_that_is_corrupt_costs_netconf_and_nothing_else() {
    let lab = Lab::new();
    fs::create_dir_all(lab.path("state/1")).unwrap();
    lab.write("state/1/netconf_host_key", "half a k");
    let keys = lab.write("authorized_keys", "");
    let gateway =
        lab.start(1, &format!("[netconf]\nlisten = '127.0.0.1:8830'\nauthorized_keys = {keys:?}"));
    eventually("the alarm", || (gateway.alarms() == ["netconf"]).then_some(()));
}

/// A gateway whose state directory is a small file system that only it can see.
fn start_on_a_disk(lab: &Lab, options: &str, fill: &str) -> Gateway {
    let state = lab.path("state/1");
    fs::create_dir_all(&state).unwrap();
    let script = format!(
        "mount -t tmpfs -o size=64k,{options} disk {state:?} && cd {state:?} || exit\n{fill}\nexec \"$@\""
    );
    let wrapper = format!("unshare --mount sh {}", lab.write("disk.sh", &script).display());
    lab.run_under(&wrapper, 1, &lab.config(1, &pinned("4ms")))
}

#[test]
fn a_full_or_read_only_disk_raises_an_alarm_and_stops_nothing() {
    let lab = Lab::new();
    let inside = |gateway: &Gateway, command: &str| {
        sh(&format!(
            "nsenter --mount -t {} {command} {}",
            gateway.child.id(),
            lab.path("state/1").display()
        ))
    };
    for (options, fill, cause, mend) in [
        ("ro", "", "Read-only", "mount -o remount,rw"),
        ("rw", "head -c 1M /dev/zero >filler", "No space", "mount -o remount,size=1M"),
    ] {
        let gateway = start_on_a_disk(&lab, options, fill);
        assert_eq!((running(&gateway), gateway.alarms()), (FILE, vec!["disk".into()]));
        let mut plane = Probe::on("a2");
        Probe::on("dev1").send(&telegram(0, 64));
        plane.await_count(1);

        let applied = gateway.apply(&lab.config(1, &pinned("2ms")));
        assert!(applied.stderr.contains("not outlast a restart") && applied.stderr.contains(cause));
        assert_eq!(running(&gateway), (2, 2_000));
        assert!(gateway.has_alarm("state") && !inside(&gateway, "ls").contains("applied"));

        inside(&gateway, mend);
        eventually("the disk", || (!gateway.has_alarm("disk")).then_some(()));
        assert_eq!(gateway.apply(&lab.config(1, &pinned("3ms"))).stderr, "");
        assert!(!gateway.has_alarm("state") && inside(&gateway, "ls").contains("applied.json"));
    }
}

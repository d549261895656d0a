//! Where the log goes, and how much of it.

use crate::http::request;
use crate::lab::{Lab, stream};
use crate::tools::{Background, Ran, TSNGW, eventually, sh, tsngw};
use crate::web::{OUTSIDE, guarded};
use serde_json::Value;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

/// A journald whose folders are the test's. By default it would open the kernel's log and set its
/// auditing, so it is told not to, and runs in a user namespace where it could not.
const JOURNALD: &str = "mkdir -p log run/systemd/journald@test.conf.d \
    && printf '[Journal]\\nAudit=\\nReadKMsg=no\\n' >run/systemd/journald@test.conf.d/test.conf \
    && mount --bind run /run && mount --bind log /var/log && mount --bind /dev/null /dev/kmsg \
    && echo 0123456789abcdef0123456789abcdef >id && mount --bind id /etc/machine-id \
    && exec /lib/systemd/systemd-journald test";

/// `tsngw run` for car 1, with standard error in a file.
fn gateway(lab: &Lab, config: &str, flags: &[&str]) -> Command {
    let mut command = Command::new(TSNGW);
    command.args(["run", "--config"]).arg(lab.write("1.toml", config)).args(flags);
    command.current_dir(&lab.dir).stderr(File::create(lab.path("stderr")).unwrap());
    command
}

/// The file that is standard error, as systemd would name its own stream.
fn stream_name(lab: &Lab, file: &str) -> String {
    let found = fs::metadata(lab.path(file)).unwrap();
    format!("{}:{}", found.dev(), found.ino())
}

fn standard_error(lab: &Lab) -> String {
    fs::read_to_string(lab.path("stderr")).unwrap()
}

#[test]
fn a_real_journald_understands_both_protocols() {
    let lab = Lab::new();
    let mut journald = Command::new("unshare");
    journald
        .args(["--map-root-user", "--mount", "sh", "-c", JOURNALD])
        .env("SYSTEMD_LOG_TARGET", "console");
    let _journald = Background::logging(journald.current_dir(&lab.dir), &lab.path("journald"));
    let [native, syslog] =
        ["socket", "dev-log"].map(|name| format!("run/systemd/journal.test/{name}"));
    eventually("journald", || {
        (lab.path(&native).exists() && lab.path(&syslog).exists()).then_some(())
    });
    let entry = |transport: &str, message: &str| {
        eventually(message, || {
            std::thread::sleep(std::time::Duration::from_millis(50));
            let mut journalctl = Command::new("journalctl");
            journalctl.args(["-o", "json", "-t", "tsngw", "--file", "*/*/*/system.journal"]);
            let entries = Ran::of(journalctl.current_dir(&lab.dir)).stdout;
            let mut entries = entries.lines().map(|line| line.parse::<Value>().unwrap());
            entries.find(|entry| entry["_TRANSPORT"] == transport && entry["MESSAGE"] == message)
        })
    };
    sh("ip link set b2 down");
    let (config, message) = (lab.config(1, ""), r#"link down port="b1""#);

    let mut command = gateway(&lab, &config, &["--log-socket", &native]);
    let running = Background::start(command.env("JOURNAL_STREAM", stream_name(&lab, "stderr")));
    let found = entry("journal", message);
    assert_eq!(["PRIORITY", "TSNGW_PORT"].map(|field| &found[field]), ["4", "b1"]);
    assert_eq!(standard_error(&lab), "");
    drop(running);

    let flags = ["--log", "syslog", "--log-socket", &syslog];
    let running = Background::start(&mut gateway(&lab, &config, &flags));
    let found = entry("syslog", message);
    assert_eq!(["PRIORITY", "SYSLOG_FACILITY"].map(|field| &found[field]), ["4", "3"]);
    assert_eq!(found["SYSLOG_PID"], running.0.id().to_string());
    sh(&format!("kill {}", running.0.id()));
    entry("syslog", "stopping");
}

#[test]
fn standard_error_gets_what_no_daemon_is_there_for() {
    let lab = Lab::new();
    let (config, daemon) = (lab.config(1, ""), UnixDatagram::bind(lab.path("other")).unwrap());
    let await_start = || {
        eventually("the log", || standard_error(&lab).contains(" INFO forwarding").then_some(()))
    };
    // The variable was inherited from a service, and names another stream.
    let mut command = gateway(&lab, &config, &["--log-socket", "other"]);
    let running = Background::start(command.env("JOURNAL_STREAM", stream_name(&lab, "1.toml")));
    await_start();
    drop((running, daemon));

    let flags = ["--log", "syslog", "--log-socket", "late"];
    let running = Background::start(&mut gateway(&lab, &config, &flags));
    await_start();
    let (daemon, mut line) = (UnixDatagram::bind(lab.path("late")).unwrap(), [0; 500]);
    daemon.set_nonblocking(true).unwrap();
    sh(&format!("kill {}", running.0.id()));
    let last = format!("<30>tsngw[{}]: stopping", running.0.id());
    eventually(&last, || {
        daemon.recv(&mut line).ok().filter(|len| line[..*len] == *last.as_bytes())
    });
}

#[test]
fn a_storm_is_counted_and_hides_no_change() {
    const STORM: usize = 200;
    const CHANGES: usize = 25;
    let lab = Lab::new();
    let config = guarded(&lab, &stream(""));
    let mut gateway = lab.run(1, &config);
    for _ in 0..STORM {
        request(OUTSIDE, "GET /", &["Authorization: Bearer wrong"]).unwrap();
    }
    (0..CHANGES).for_each(|_| gateway.apply("nonsense").refused(&[]));
    let password = format!("Authorization: Bearer {}", crate::web::PASSWORD);
    let metrics = request(OUTSIDE, "GET /metrics", &[&password]).unwrap().body;
    sh(&format!("kill {}", gateway.child.id()));
    gateway.child.wait().unwrap();

    let log = gateway.log();
    let storm = log.lines().filter(|line| line.contains("wrong password"));
    let (summaries, written): (Vec<_>, Vec<_>) =
        storm.partition(|line| line.contains("suppressed="));
    let count = |line: &str| line.rsplit_once('=').unwrap().1.parse::<usize>().unwrap();
    let suppressed: usize = summaries.into_iter().map(count).sum();
    assert!(suppressed > STORM / 2 && written.len() + suppressed == STORM, "{log}");
    assert!(metrics.contains(&format!("lines_total{{reason=\"rate_limit\"}} {suppressed}\n")));
    assert_eq!(log.matches("refused").count(), CHANGES, "{log}");
}

#[test]
fn a_quiet_log_still_says_who_changed_what() {
    let lab = Lab::new();
    let _running =
        Background::start(&mut gateway(&lab, &lab.config(1, ""), &["--log-level", "error"]));
    let apply = || tsngw(&[&"apply", &lab.path("1.toml"), &"--socket", &lab.path("1.sock")]);
    eventually("the gateway", || (apply().code == Some(0)).then_some(()));
    eventually("the record", || standard_error(&lab).contains("done: apply").then_some(()));
    assert_eq!(standard_error(&lab).lines().count(), 1);
}

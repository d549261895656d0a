//! The `[clock]` table.

use tsngw_config::gateway::{ClockSource, Config, Gptp, SimulatedError};
use tsngw_config::{Diagnostic, Source};
use tsngw_protocols::gptp::servo::Model;
use tsngw_protocols::gptp::{ClockQuality, ClockSettings, LogInterval, RolePolicy};
use tsngw_protocols::gptp::{Settings, Timestamping};
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;

const PORTS: &str = r#"port = [
    { interface = "a", role = "backbone", vlan = 10 },
    { interface = "devices", role = "legacy" },
    { interface = "b", role = "backbone", vlan = 20, clock_role = "transmitter" },
]
[clock]
"#;

fn parse(keys: &str) -> Result<Config, Diagnostic> {
    Config::parse(Source::new("car1.toml", format!("{PORTS}{keys}")))
}

fn warnings(keys: &str) -> Vec<(Option<usize>, String)> {
    let config = parse(keys).unwrap();
    let warnings = config.warnings(&config.plan(|_| BitRate::GIGABIT).unwrap());
    warnings.into_iter().map(|told| (told.line.map(|line| line.0), told.cause)).collect()
}

#[test]
fn every_key_takes_effect() {
    let keys = r#"source = "gptp"
        priority1 = 100
        priority2 = 7
        class = 6
        accuracy = 0x21
        domain = 3
        minor_version = 0
        sync_interval = "31.25ms"
        announce_interval = "2s"
        pdelay_interval = "250ms"
        max_link_delay = "1.5us"
        role = "receiver"
        timestamps = "hardware"
        steer_nic_clock = true
        servo = "dbllim"
        step_threshold = "1ms"
        holdover_drift = "250ppb"
        simulate = { offset = "-1s", drift = "-99.5ppm" }"#;
    let expected = Gptp {
        settings: Settings {
            priority1: 100,
            priority2: 7,
            quality: ClockQuality { class: 6, accuracy: 0x21, ..ClockQuality::default() },
            domain: 3,
            minor_version: 0,
            sync_interval: LogInterval(-5),
            announce_interval: LogInterval(1),
            pdelay_interval: LogInterval(-2),
            max_link_delay: Duration::from_nanos(1_500),
        },
        clock: ClockSettings {
            servo: Model::DoubleLimit,
            step_threshold: Duration::from_millis(1),
            holdover_drift: 250e-9,
            ..ClockSettings::default()
        },
        roles: vec![RolePolicy::Receiver, RolePolicy::Transmitter],
        timestamping: Some(Timestamping::Hardware),
        steer_nic_clock: true,
        simulate: SimulatedError { offset: Duration::from_secs(-1), drift: -99.5e-6 },
    };
    assert_eq!(parse(keys).unwrap().clock, ClockSource::Gptp(expected));
    assert_eq!(warnings(keys), []);
}

#[test]
fn a_refusal_names_the_line_the_cause_and_the_fix() {
    for (keys, cause, fix) in [
        ("priority1 = 256", "not in range", "0 to 255"),
        ("sync_interval = '100ms'", "not a gPTP interval", "125ms"),
        ("sync_interval = -3", "not a gPTP interval", "125ms"),
        ("max_link_delay = 800", "not a duration", "unit"),
        ("servo = 'pid'", "not a servo", "sgllim"),
        ("role = 'reciever'", "unknown value", "`receiver`"),
        ("step_threshold = '0s'", "too short", "1us"),
        ("holdover_drift = '-1ppm'", "above zero", "1ppb"),
        ("simulate = { drift = '1000ppm' }", "not a drift", "200 ppm"),
        ("priority1 = 255\nrole = 'transmitter'", "neither take time", "`priority1`"),
        ("steer_nic_clock = true\ntimestamps = 'software'", "no NIC's clock", "remove"),
    ] {
        let told = parse(&format!("source = 'gptp'\n{keys}")).unwrap_err();
        assert!(told.cause.contains(cause) && told.fix.contains(fix), "{told}");
        assert_eq!(told.line.unwrap().0, 8, "{keys}");
    }
    let on_legacy = PORTS.replace(r#""legacy""#, r#""legacy", clock_role = "elected""#);
    let told = Config::parse(Source::new("car1.toml", on_legacy)).unwrap_err();
    assert_eq!((told.line.unwrap().0, &*told.fix), (3, "remove `clock_role`"));
}

#[test]
fn keys_that_do_nothing_and_a_clock_that_cannot_lock_are_warned_of() {
    let unused = |line| (Some(line), r#"this key has no effect with source = "ptp4l""#.to_owned());
    assert_eq!(warnings("source = 'ptp4l'\npriority1 = 1\ndomain = 2"), [unused(8), unused(4)]);
    let narrow = warnings("source = 'gptp'\n[schedule]\nallowance = '150ns'");
    assert!(narrow[0].1.contains("never lock: its error bound grows by 125ns"), "{narrow:?}");
}

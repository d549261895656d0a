//! `tsngw push`, against netconfd.

use crate::lab::isolate;
use crate::ssh::{Switch, has_other_users, key, ncclient, public, yanglint};
use crate::tools::{shared, tsngw};
use std::fs;
use std::path::Path;
use tempfile::TempDir;
use tsngw_config::{Source, switches};
use tsngw_netconf::push::Push;
use tsngw_netconf::{Element, switch};

const TRAIN: &str = "
    backbone.topology = 'line'
    switch.preemption = true
    consist_type.unit.cars = ['a', 'b']
    consist = [{ name = 'u', type = 'unit' }]
    [[stream]]
    name = 's'\ncom_id = 1001\nfrom = 'u/a'\nto = ['u/b']\nsource = '10.0.1.1'
    destination = '10.0.2.1'\ncycle = '20ms'\nsize = 64
    [[flow]]
    name = 'f'\nclass = 'message_data'\nfrom = 'u/a'\nto = ['u/b']\nsource = '10.0.1.2'
    destination = '10.0.2.2'\nrate = '1Mbit'";

const SWITCHES: &str = "
    user = 'root'\nidentity = 'id'\nknown_hosts = 'known_hosts'
    [[switch]]
    name = 'u/a/a'\nhost = '127.0.0.1'\nports = { 'u/a' = 'swp1', 'u/b/a' = 'swp2' }
    [[switch]]
    name = 'u/b/a'\nhost = '127.0.0.1'\nport = 831\nports = { 'u/b' = 'swp1', '*' = 'swp2' }";

/// The running configuration of the switches on these ports.
pub fn running(dir: &Path, ports: &[u16]) -> Vec<String> {
    let script = format!(
        "for port in {ports:?}: print(connect(port).get_config('running').data_xml, end='|')"
    );
    ncclient(dir, &script).split_terminator('|').map(String::from).collect()
}

/// The text of each element of this name.
pub fn values<'a>(xml: &'a str, name: &str) -> Vec<&'a str> {
    let tags = xml.split('<').filter_map(|tag| tag.split_once('>'));
    tags.filter(|(tag, _)| tag.split(' ').next() == Some(name)).map(|(_, text)| text).collect()
}

#[test]
fn the_example_trains_give_valid_yang() {
    let Some(_) = shared("data/yang") else { return };
    for name in ["metro-ring", "metro-two-lines"] {
        let train = format!("{}/../../deploy/trains/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let out = TempDir::new().unwrap();
        tsngw(&[&"plan", &train, &"--out", &out.path()]).ok();
        for switch in ["front-cab-a", "rear-motor-b"] {
            yanglint("config", &out.path().join(format!("switches/{switch}.xml")));
        }
    }
}

#[test]
fn switches_take_a_plan_together_or_not_at_all() {
    let Some(yang) = shared("data/yang").filter(|_| has_other_users()) else { return };
    isolate();
    let temporary = TempDir::new().unwrap();
    let (dir, ports) = (temporary.path(), [830, 831]);
    let mut started = Switch::start(dir, &yang, &key(dir, "id", "ed25519"), &ports);
    let [train, out, listed] = ["train.toml", "plan", "switches.toml"].map(|name| dir.join(name));
    fs::write(&train, TRAIN).unwrap();
    fs::write(&listed, SWITCHES).unwrap();
    tsngw(&[&"plan", &train, &"--out", &out]).ok();
    let files = ["u-a-a", "u-b-a"].map(|name| out.join(format!("switches/{name}.xml")));
    files.iter().for_each(|file| yanglint("config", file));
    let push =
        |flag: &str| tsngw(&[&"push", &out, &"--switches", &listed, &"--after=1000s", &flag]);

    // One that refuses, one that is not who it should be, and a dry run all change nothing.
    let planned = fs::read_to_string(&files[1]).unwrap();
    fs::write(&files[1], planned.replace("<supported-list-max>256", "<supported-list-max>1"))
        .unwrap();
    push("--json").refused(&["no switch is changed", "u/b/a: it refuses <"]);
    fs::write(&files[1], &planned).unwrap();
    let known = fs::read_to_string(dir.join("known_hosts")).unwrap();
    fs::write(dir.join("known_hosts"), format!("[127.0.0.1]:830 {}", public(&dir.join("id"))))
        .unwrap();
    push("--json").refused(&["u/a/a: its host key SHA256:", "has no key for 127.0.0.1 port 831"]);
    fs::write(dir.join("known_hosts"), known).unwrap();
    assert!(push("--dry-run").ok().contains("none is changed"));
    assert!(running(dir, &ports).iter().all(|xml| !xml.contains("swp")));

    let base = push("--json").json()["base_time_ns"].as_i64().unwrap();
    let before = running(dir, &ports);
    for (xml, file) in before.iter().zip(&files) {
        let planned = fs::read_to_string(file).unwrap();
        for name in ["time-interval-value", "gate-states-value", "admin-idle-slope", "priority6"] {
            let [mut ours, mut theirs] = [&planned, xml].map(|xml| values(xml, name));
            (_, _) = (ours.sort(), theirs.sort());
            assert!(ours == theirs && !ours.is_empty(), "{name}: {ours:?} in {xml}");
        }
        assert_eq!(values(xml, "name"), ["swp1", "swp2"]);
        assert_eq!(values(xml, "seconds"), [(base / 1_000_000_000).to_string()]);
        assert_eq!(values(xml, "nanoseconds"), [(base % 1_000_000_000).to_string()]);
    }

    let saved = ncclient(dir, "print(connect(830).get_config('startup').data_xml)");
    assert_eq!(values(&saved, "seconds"), values(&before[0], "seconds"));

    // One fails after all have validated. The other has committed by then, and is put back.
    let planned = files.iter().map(|file| Element::parse(&Source::read(file).unwrap()).unwrap());
    let planned = ["u/a/a", "u/b/a"].map(String::from).into_iter().zip(planned);
    let changes = switch::addressed(planned, &switches::read(&listed).unwrap()).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let prepared = runtime.block_on(Push::prepare(changes, 0)).unwrap();
    started[1].netconfd.0.kill().unwrap();
    started[1].netconfd.0.wait().unwrap();
    let refusal = runtime.block_on(prepared.commit(false)).unwrap_err();
    for switches in [refusal.causes, refusal.not_restored] {
        assert_eq!(Vec::from_iter(switches.into_iter().map(|(name, _)| name)), ["u/b/a"]);
    }
    assert_eq!(running(dir, &[started[0].port]), before[..1]);
}

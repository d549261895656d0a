//! LLDP, against lldpd.

use crate::lab::Lab;
use crate::ssh::has_other_users;
use crate::tools::{Background, Ran, eventually, sh};
use serde_json::Value;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

const TRAIN: &str =
    "consist_type.unit.cars = ['cab', 'end']\nconsist = [{ name = 'u', type = 'unit' }]";

/// An lldpd on one interface of the test's network, as the switch `name`.
pub fn switch(dir: &Path, interface: &str, name: &str) -> Background {
    // lldpd drops its privileges before it reads its settings.
    fs::set_permissions(dir, fs::Permissions::from_mode(0o755)).unwrap();
    let socket = dir.join(interface);
    let settings = format!("configure system hostname {name}\nconfigure lldp tx-interval 1\n");
    fs::write(socket.with_extension("conf"), settings).unwrap();
    let mut lldpd = Command::new("lldpd");
    lldpd
        .args(["-d", "-I", interface, "-u"])
        .arg(&socket)
        .arg("-O")
        .arg(socket.with_extension("conf"));
    Background::logging(&mut lldpd, &socket.with_extension("log"))
}

#[test]
fn lldpd_and_the_gateway_see_each_other_and_swapped_planes_are_flagged() {
    if !has_other_users() {
        return;
    }
    let lab = Lab::new();
    let mut gateway = lab.run(1, &lab.config(1, "[lldp]").replace("'car1'", "'u/cab'"));
    let train = lab.write("train.toml", TRAIN);
    let compared = || {
        let ran = gateway.command(&["neighbors", "--json", "--train", train.to_str().unwrap()]);
        let found: Value = serde_json::from_str(&ran.stdout).unwrap();
        (
            ran.code.unwrap(),
            [1, 2].map(|port| found["ports"][port]["cabling"].as_str().unwrap().to_owned()),
        )
    };
    let becomes = |code, cabling: [&str; 2]| {
        eventually(cabling[0], || Some(compared()).filter(|now| now.0 == code && now.1 == cabling))
    };
    becomes(1, ["silent"; 2]);

    let _switches = [
        switch(lab.dir.path(), "a2", "u-cab-b"),
        switch(lab.dir.path(), "b2", "U-Cab-A.train.example"),
    ];
    becomes(1, ["swapped"; 2]);
    let lldpcli = |interface: &str, words: &str| {
        Ran::of(Command::new("lldpcli").arg("-u").arg(lab.path(interface)).args(words.split(' ')))
    };
    lldpcli("a2", "configure system hostname u-end-a").ok();
    lldpcli("b2", "configure system hostname u-cab-b").ok();
    becomes(1, ["wrong", "right"]);
    lldpcli("a2", "configure system hostname u-cab-a").ok();
    becomes(0, ["right"; 2]);
    assert!(gateway.command(&["neighbors"]).ok().contains("u-cab-a"));

    let heard = || lldpcli("b2", "-f keyvalue show neighbors").ok();
    let said = eventually("our announcement", || Some(heard()).filter(|said| !said.is_empty()));
    for line in ["chassis.name=u/cab", "port.ifname=b1", "port.descr=plane b, VLAN 20", "ttl=120"] {
        assert!(said.contains(line), "{line} in {said}");
    }
    sh(&format!("kill {}", gateway.child.id()));
    gateway.child.wait().unwrap();
    eventually("our farewell", || heard().trim().is_empty().then_some(()));
}

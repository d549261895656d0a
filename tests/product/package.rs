//! The Debian package, under a real systemd.

use crate::tools::{Ran, TSNGW, is_real_root, skipped, whole_machine};
use std::process::Command;

const PROJECT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

#[test]
fn the_package_is_installed_run_upgraded_and_removed() {
    if !is_real_root() {
        return skipped("a container with its own systemd takes root");
    }
    let _machine = whole_machine();
    let dir = tempfile::tempdir().unwrap();
    for revision in ["1", "2"] {
        let mut build = Command::new(format!("{PROJECT}/deploy/debian/build"));
        Ran::of(build.args(["--binary", TSNGW, "--revision", revision, "--out"]).arg(dir.path()))
            .ok();
    }
    let mut container = Command::new(format!("{PROJECT}/tests/container"));
    container.arg(format!("{PROJECT}/tests/product/package.sh")).arg(dir.path());
    assert!(Ran::of(&mut container).ok().contains("all steps passed"));
}

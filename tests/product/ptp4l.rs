//! linuxptp as a peer. It runs free and without `CAP_SYS_TIME`, so it cannot touch a clock.

use crate::lab::Lab;
use crate::tools::{Ran, eventually};
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command};
use tsngw_linux::sandbox::tie_to_this_thread;

/// The 802.1AS profile, with the margins that software timestamps on a busy machine need.
const PROFILE: &str = "--transportSpecific 1 --ptp_dst_mac 01:80:C2:00:00:0E -2 -P -S \
    --follow_up_info 1 --path_trace_enabled 1 --assume_two_step 1 --gmCapable 1 \
    --logSyncInterval -3 --syncReceiptTimeout 3 --logAnnounceInterval 0 \
    --neighborPropDelayThresh 1000000 --min_neighbor_prop_delay -1000000 \
    --tx_timestamp_timeout 1000 --free_running 1 --freq_est_interval 0";
/// For a quick start, where the time to lock is not what is tested.
pub const QUICK: &str = "--logAnnounceInterval -2 --logMinPdelayReqInterval -2";

/// A ptp4l, killed when this is dropped.
pub struct Ptp4l {
    child: Child,
    socket: PathBuf,
    domain: String,
}

impl Ptp4l {
    pub fn start(lab: &Lab, interface: &str, priority1: u8, options: &str) -> Self {
        let socket = lab.path(&format!("ptp4l-{interface}"));
        let mut command = Command::new("setpriv");
        let words = format!(
            "--bounding-set -sys_time --inh-caps -sys_time --pdeathsig keep \
             ptp4l -m -q -i {interface} {PROFILE} --priority1 {priority1} {options} --uds_address"
        );
        command.args(words.split_whitespace()).arg(&socket);
        let log = File::create(socket.with_extension("log")).unwrap();
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let child = tie_to_this_thread(&mut command).spawn().unwrap();
        eventually("ptp4l", || socket.exists().then_some(()));
        let domain = words.split_whitespace().skip_while(|word| *word != "--domainNumber").nth(1);
        Self { child, socket, domain: domain.unwrap_or("0").into() }
    }

    /// One field of a data set, as linuxptp's own `pmc` reads it.
    pub fn get(&self, data_set: &str, field: &str) -> String {
        let (theirs, ours) = (&self.socket, self.socket.with_extension("pmc"));
        eventually(field, || {
            let mut pmc = Command::new("pmc");
            pmc.args(["-u", "-b", "0", "-t", "1", "-d", &self.domain, "-s"])
                .arg(theirs)
                .arg("-i")
                .arg(&ours);
            let said = Ran::of(pmc.arg(format!("GET {data_set}"))).ok();
            said.split_whitespace().skip_while(|word| *word != field).nth(1).map(String::from)
        })
    }

    pub fn identity(&self) -> String {
        self.get("DEFAULT_DATA_SET", "clockIdentity")
    }

    /// Waits until it has measured its offset from `grandmaster`.
    pub fn await_following(&self, grandmaster: &str) {
        eventually("ptp4l to follow", || {
            let chosen = self.get("TIME_STATUS_NP", "gmIdentity") == grandmaster;
            (chosen && self.get("TIME_STATUS_NP", "ingress_time") != "0").then_some(())
        });
    }

    /// How many nanoseconds it finds the machine's clock ahead of its grandmaster.
    pub fn offset(&self) -> i64 {
        self.get("TIME_STATUS_NP", "master_offset").parse().unwrap()
    }
}

impl Drop for Ptp4l {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!(
                "{}",
                fs::read_to_string(self.socket.with_extension("log")).unwrap_or_default()
            );
        }
    }
}

//! The tables and keys of a gateway's file, each value checked by itself.

use crate::value::{Bounded, Name, Value, integer, parse};
use ipnet::IpNet;
use serde::Deserialize;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use toml::Spanned;
use tsngw_plan::gateway::Bandwidth;
use tsngw_protocols::ethernet::{MacAddr, Priority, VlanId};
use tsngw_protocols::packet::Protocol;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;
use tsngw_protocols::trdp::{ComId, MAX_PD_DATASET};

/// A value that a later check may have to point at.
pub(crate) type Located<T> = Spanned<Value<T>>;

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
pub(super) struct File {
    /// Checked before the rest is read.
    #[serde(rename = "version")]
    _version: Option<u32>,
    pub gateway: Gateway,
    pub clock: super::clock::Table,
    pub port: Vec<Spanned<Port>>,
    pub stream: Vec<Spanned<Stream>>,
    pub class: BTreeMap<Spanned<String>, Class>,
    pub gates: Option<super::gates::Table>,
    pub netconf: Option<super::management::NetconfTable>,
    pub lldp: Option<super::management::LldpTable>,
    pub rule: Vec<Spanned<Rule>>,
    pub trdp: Trdp,
    pub bridge: Bridge,
    pub frer: Frer,
    pub security: super::security::Table,
    pub schedule: Schedule,
    pub performance: super::host::PerformanceTable,
    pub offload: super::host::OffloadTable,
    pub policing: super::train::PolicingTable,
    pub train: Option<Spanned<super::train::Table>>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct Gateway {
    pub name: Option<Value<Name>>,
    pub socket: Option<Spanned<PathBuf>>,
    pub state_dir: Option<Spanned<PathBuf>>,
    pub metrics: Option<Located<super::management::Listen>>,
    pub password_file: Option<Spanned<PathBuf>>,
    pub address: Option<Value<super::train::Address>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Port {
    pub interface: Located<Interface>,
    pub role: Role,
    pub vlan: Option<Located<VlanId>>,
    pub speed: Option<Value<BitRate>>,
    pub clock_role: Option<Spanned<super::clock::Role>>,
}

pub(crate) struct Interface(pub String);

parse!(Interface, "an interface name", r#"one as `ip link` shows it, such as "eth0""#, |text| {
    let odd = |c: char| c.is_control() || c.is_whitespace() || c == '/' || c == ':';
    ((1..=15).contains(&text.len()) && !text.contains(odd)).then(|| Interface(text.into()))
});

#[derive(Deserialize, Clone, Copy)]
#[serde(rename_all = "snake_case")]
pub(super) enum Role {
    Legacy,
    Backbone,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Stream {
    pub name: Located<Name>,
    pub handle: Option<Located<Bounded<1, 9_999>>>,
    pub com_id: Located<ComId>,
    pub source: Located<Ipv4Addr>,
    pub destination: Value<Ipv4Addr>,
    pub cycle: Located<Duration>,
    pub size: Value<DatasetSize>,
    pub min_size: Option<Located<DatasetSize>>,
    pub priority: Option<Value<Priority>>,
    pub backbone_mac: Option<Located<MacAddr>>,
    pub destination_mac: Option<Located<MacAddr>>,
    pub redundant: Option<Spanned<bool>>,
    pub deadline: Option<Located<Duration>>,
    pub slot: Option<Spanned<Slot>>,
    pub queue: Option<Value<Bounded<4, 1024>>>,
    #[serde(default)]
    pub listen_only: bool,
    pub port: Option<Spanned<String>>,
    pub windows: Option<Spanned<Vec<Window>>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Window {
    pub every: Located<Duration>,
    pub open: Located<Duration>,
    pub close: Located<Duration>,
}

pub(crate) struct DatasetSize(pub u16);

parse!(
    DatasetSize,
    "the size of a process data dataset",
    format!("a number of bytes from 0 to {MAX_PD_DATASET}"),
    |text| integer(text).filter(|size| usize::from(*size) <= MAX_PD_DATASET).map(DatasetSize)
);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Slot {
    pub every: Located<Duration>,
    pub offset: Located<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Class {
    pub redundant: Option<bool>,
    pub bandwidth: Option<Located<Bandwidth>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rule {
    pub class: Spanned<String>,
    pub source: Option<Value<IpNet>>,
    pub destination: Option<Value<IpNet>>,
    pub protocol: Option<Value<Protocol>>,
    pub source_port: Option<Value<RangeInclusive<u16>>>,
    pub destination_port: Option<Value<RangeInclusive<u16>>>,
    pub dscp: Option<Value<Bounded<0, 63>>>,
}

pub(crate) type PortNumbers = Spanned<Vec<Value<Bounded<1, 65535>>>>;

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(crate) struct Trdp {
    pub pd_ports: Option<PortNumbers>,
    pub md_ports: Option<PortNumbers>,
    pub supervisory: Option<Vec<Value<RangeInclusive<ComId>>>>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct Bridge {
    pub learning: Option<bool>,
    pub ageing: Option<Located<Duration>>,
    pub max_entries: Option<Value<Bounded<1, 65536>>>,
    #[serde(default, rename = "static")]
    pub static_entries: Vec<StaticEntry>,
    #[serde(default)]
    pub snooping: Vec<Spanned<String>>,
    pub query_interval: Option<Located<Duration>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StaticEntry {
    pub mac: Located<MacAddr>,
    pub ports: Vec<Spanned<String>>,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct Frer {
    pub max_skew: Option<Located<Duration>>,
    pub restart_time: Option<Located<Duration>>,
    pub algorithm: Option<Algorithm>,
    pub individual_recovery: Option<bool>,
    pub latent_error_difference: Option<Value<Bounded<1, 1_000_000>>>,
}

#[derive(Deserialize, Clone, Copy)]
#[serde(rename_all = "snake_case")]
pub(super) enum Algorithm {
    Vector,
    Match,
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(super) struct Schedule {
    pub allowance: Option<Located<Duration>>,
    pub guard_band: Option<Value<Duration>>,
    pub path_delay: Option<Value<Duration>>,
}

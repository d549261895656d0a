//! The `[netconf]` and `[lldp]` tables.

use super::file::Located;
use super::{at_least, path};
use crate::value::Value;
use crate::{Diagnostic, Source};
use serde::Deserialize;
use std::net::SocketAddr;
use std::path::PathBuf;
use toml::Spanned;
use tsngw_protocols::time::Duration;

const DEFAULT_AUTHORIZED_KEYS: &str = "/etc/tsngw/authorized_keys";
/// What 802.1AB recommends.
const DEFAULT_LLDP_INTERVAL: Duration = Duration::from_secs(30);

/// The NETCONF server.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Netconf {
    /// Where it listens.
    pub listen: SocketAddr,
    /// The clients' public keys, in OpenSSH's format.
    pub authorized_keys: PathBuf,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct NetconfTable {
    listen: Value<SocketAddr>,
    authorized_keys: Option<Spanned<PathBuf>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct LldpTable {
    announce: Option<bool>,
    interval: Option<Located<Duration>>,
}

pub(super) fn netconf(source: &Source, table: &NetconfTable) -> Result<Netconf, Diagnostic> {
    let authorized_keys = path(source, &table.authorized_keys, DEFAULT_AUTHORIZED_KEYS, 4_000)?;
    Ok(Netconf { listen: table.listen.0, authorized_keys })
}

/// How often the gateway announces itself, if it does.
pub(super) fn lldp(source: &Source, table: &LldpTable) -> Result<Option<Duration>, Diagnostic> {
    let interval = |given| at_least(source, "interval", given, Duration::from_secs(1));
    let interval = table.interval.as_ref().map_or(Ok(DEFAULT_LLDP_INTERVAL), interval)?;
    Ok(table.announce.unwrap_or(true).then_some(interval))
}

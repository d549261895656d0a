//! A gateway's configuration as YANG data.
//!
//! Each module here has a `show`, which gives the data for what runs, and a `take`, which writes a
//! client's changes to that data into the gateway's file. The file stays the only stored form.

mod clock;
mod file;
mod filters;
mod frer;
mod ports;
mod streams;

pub(crate) use file::File;

use crate::element::{Element, node};
use crate::error::RpcError;
use std::sync::Arc;
use tsngw_config::Source;
use tsngw_config::gateway::Config;
use tsngw_plan::gateway::GatewayPlan;
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::time::NetworkTime;

/// A gateway at one instant.
pub struct Running {
    /// Its newest configuration.
    pub config: Arc<Config>,
    /// The plan of that.
    pub plan: GatewayPlan,
    /// Whether that plan has yet to take over.
    pub pending: bool,
    /// One for each port.
    pub ports: Vec<PortState>,
    /// The time.
    pub now: NetworkTime,
    /// When its counters were zero, in seconds of UTC since 1970.
    pub started: u64,
}

/// What a port's interface is and has done.
pub struct PortState {
    /// The interface's address.
    pub mac: MacAddr,
    /// Whether it has a link.
    pub up: bool,
    /// The bytes received, and sent.
    pub octets: [u64; 2],
}

/// A tree before and after a client's edits.
#[derive(Clone, Copy)]
struct Change<'a> {
    before: Option<&'a Element>,
    after: Option<&'a Element>,
}

impl<'a> Change<'a> {
    fn at(self, path: &str) -> Self {
        let find = |tree: Option<&'a Element>| tree?.find(path);
        Self { before: find(self.before), after: find(self.after) }
    }

    /// The change of each entry of a list that has one, by the value of its leaf `key`.
    fn entries<K: std::str::FromStr + Ord>(self, list: &str, key: &str) -> Vec<(K, Self)> {
        let mut entries = std::collections::BTreeMap::new();
        for (tree, is_after) in [(self.before, false), (self.after, true)] {
            for entry in tree.into_iter().flat_map(|tree| tree.all(list)) {
                let Some(key) = entry.value(key) else { continue };
                let change = entries.entry(key).or_insert(Self { before: None, after: None });
                *(if is_after { &mut change.after } else { &mut change.before }) = Some(entry);
            }
        }
        entries.into_iter().filter(|(_, change)| change.before != change.after).collect()
    }

    /// The value of the leaf at `path`, if it is new or another.
    fn new_value<T: std::str::FromStr>(self, path: &str) -> Option<T> {
        let Self { before, after } = self.at(path);
        after.filter(|_| before != after)?.text.parse().ok()
    }
}

/// What `get-config` gives.
pub(crate) fn configuration(running: &Running) -> Element {
    data(running, false)
}

/// What `get` gives.
pub(crate) fn with_state(running: &Running) -> Element {
    data(running, true)
}

fn data(running: &Running, with_state: bool) -> Element {
    let ports = ports::show(running, with_state);
    node("data", [ports, filters::show(running, with_state)])
        .and(streams::show(running))
        .and(frer::show(running))
        .and(clock::show(running))
}

/// Puts `data` into the form that we show, where that means the same.
pub(crate) fn normalise(data: &mut Element, running: &Element) -> Result<(), RpcError> {
    ports::normalise(data, running)?;
    streams::normalise(data);
    filters::normalise(data)
}

/// The running file, with those of the changes from `before` to `after` that it can hold.
pub(crate) fn file_for(
    running: &Running,
    before: &Element,
    after: &Element,
) -> Result<Source, RpcError> {
    let mut file = File::open(running.config.source())?;
    let change = Change { before: Some(before), after: Some(after) };
    ports::take(change, running, &mut file)?;
    let places = streams::take(change, running, &mut file)?;
    filters::take(change, &places, &mut file)?;
    frer::take(change, &places, &mut file);
    clock::take(change, running, &mut file);
    Ok(Source::new("the NETCONF candidate", file.to_string()))
}

//! Streams: their identities and FRER (802.1CB), and their filters (802.1Qci).
//!
//! A stream's handle is its place in the gateway's file, from 1. No published module has a place
//! for a ComId or a cycle, so streams themselves are neither made nor deleted here.

use super::{Change, File, Running};
use crate::element::{Element, identity, leaf, node};
use crate::modules::{BRIDGE, FRER, PSFP_BRIDGE, STREAM_ID};
use crate::sched;
use tsngw_plan::gateway::{Algorithm, GatewaySpec, Stream};
use tsngw_protocols::ethernet::HEADER_LEN;
use tsngw_protocols::time::Duration;

/// A stream's active identification has its handle plus this for an index.
const ACTIVE: usize = 10_000;
const COMPONENT: &str = "bridges/bridge/component";
const FILTERS: &str = "stream-filters/stream-filter-instance-table";
const ACTIVE_ID: &str = "dmac-vlan-stream-identification";

pub(super) fn show(running: &Running, with_state: bool) -> Vec<Element> {
    let spec = running.plan.spec();
    let streams = || (1..).zip(&spec.streams);
    let identities = streams().flat_map(|(handle, stream)| identities(handle, stream));
    let replicated = || streams().filter(|(_, s)| s.redundant && spec.planes().count() > 1);
    let generators = replicated().map(|(handle, _)| {
        node("sequence-generation", [leaf("index", handle), leaf("stream", handle)])
    });
    let frer = node("frer", generators).and(replicated().map(|(h, s)| recovery(spec, h, s)));
    let frer = Some(frer.of(FRER)).filter(|frer| !frer.children.is_empty());
    [bridges(running, with_state)].into_iter().chain(identities).chain(frer).collect()
}

fn identities(handle: usize, stream: &Stream) -> impl Iterator<Item = Element> {
    let entry = move |index, how| {
        node("stream-identity", [leaf("index", index), leaf("handle", handle), how]).of(STREAM_ID)
    };
    let by_address = [
        leaf("ip-source", stream.key.source),
        leaf("ip-destination", stream.key.destination),
        leaf("next-protocol", "udp"),
    ];
    let active = stream.alias.map(|alias| {
        let mac = |mac| leaf("destination-mac", sched::mac(mac));
        let down = [
            mac(alias.backbone),
            leaf("tagged", "tagged"),
            leaf("priority", stream.priority.get()),
        ];
        entry(
            ACTIVE + handle,
            node(ACTIVE_ID, [node("down", down), node("up", [mac(alias.device)])]),
        )
    });
    [entry(handle, node("ip-stream-identification", by_address))].into_iter().chain(active)
}

fn recovery(spec: &GatewaySpec, handle: usize, stream: &Stream) -> Element {
    let limits = tsngw_engine::recovery_limits(&spec.frer, Some(stream));
    let ports = spec.planes().map(|(port, _)| leaf("port", &spec.ports[port.index()].interface));
    let algorithm = match spec.frer.algorithm {
        Algorithm::Vector => "vector",
        Algorithm::Match => "match",
    };
    let latent = [leaf("difference", spec.frer.latent_error_difference), leaf("paths", 2)];
    node("sequence-recovery", [leaf("index", handle), leaf("stream", handle)]).and(ports).and([
        node("algorithm", [node(algorithm, [])]),
        leaf("history-length", limits.history_len),
        leaf("reset-timeout", limits.reset_timeout / Duration::from_millis(1)),
        leaf("take-no-sequence", true),
        leaf("latent-error-detection", true),
        node("latent-error-detection-parameters", latent),
    ])
}

/// The longest frame of a stream without its Ethernet header, as a filter counts it.
fn max_sdu(stream: &Stream) -> usize {
    stream.legacy_frame_len() - HEADER_LEN
}

fn bridges(running: &Running, with_state: bool) -> Element {
    let spec = running.plan.spec();
    let filter = |(handle, stream): (usize, &Stream)| {
        let leaves = [
            leaf("stream-filter-instance-id", handle),
            leaf("stream-handle", handle),
            leaf("priority-spec", "wildcard"),
            leaf("max-sdu-size", max_sdu(stream)),
            leaf("stream-gate-ref", 1),
        ];
        node("stream-filter-instance-table", leaves)
    };
    let second = |name| sched::fraction(name, Duration::from_secs(1));
    let gate = [
        leaf("stream-gate-instance-id", 1),
        leaf("admin-gate-states", "open"),
        second("admin-cycle-time"),
    ];
    let gates = [
        node("stream-gate-instance-table", gate).and(with_state.then(|| second("oper-cycle-time"))),
        leaf("supported-list-max", 0),
        second("supported-cycle-max"),
    ];
    let ageing = leaf("aging-time", (spec.bridge.ageing / Duration::from_secs(1)).max(10));
    let filters = node("stream-filters", (1..).zip(&spec.streams).map(filter));
    let filters = (!spec.streams.is_empty()).then_some([node("stream-gates", gates), filters]);
    let component = [
        leaf("name", "gateway"),
        identity("type", BRIDGE, "c-vlan-component"),
        node("filtering-database", [ageing]),
    ];
    let bridge = [
        leaf("name", "tsngw"),
        leaf("address", sched::mac(running.ports[0].mac)),
        identity("bridge-type", BRIDGE, "customer-vlan-bridge"),
        node("component", component).and(filters.into_iter().flatten().map(|t| t.of(PSFP_BRIDGE))),
    ];
    node("bridges", [node("bridge", bridge)]).of(BRIDGE)
}

pub(super) fn take(change: Change, running: &Running, file: &mut File) {
    let streams = &running.plan.spec().streams;
    let stream = |handle: usize| Some((handle.checked_sub(1)?, streams.get(handle - 1)?));

    for (index, entry) in change.entries::<usize>("stream-identity", "index") {
        let Some((at, _)) = index.checked_sub(ACTIVE).and_then(stream) else { continue };
        let active = entry.at(ACTIVE_ID);
        for (key, side) in [("backbone_mac", "down"), ("destination_mac", "up")] {
            let mac = active.at(side).at("destination-mac").after;
            let mac = mac.and_then(|mac| sched::read_mac(&mac.text));
            file.set_in("stream", at, key, mac.map(|mac| mac.to_string().into()));
        }
        if let Some(priority) = active.new_value::<i64>("down/priority") {
            file.set_in("stream", at, "priority", Some(priority.into()));
        }
    }
    for list in ["frer/sequence-generation", "frer/sequence-recovery"] {
        for (handle, entry) in change.entries(list, "index") {
            if let Some((at, _)) =
                stream(handle).filter(|_| entry.before.and(entry.after).is_none())
            {
                file.set_in("stream", at, "redundant", Some(entry.after.is_some().into()));
            }
            let algorithm = entry.at("algorithm");
            if let Some(case) = algorithm.after.filter(|_| algorithm.before != algorithm.after) {
                file.set("frer.algorithm", case.children.first().map(|case| (&case.name).into()));
            }
            if let Some(n) = entry.new_value::<i64>("latent-error-detection-parameters/difference")
            {
                file.set("frer.latent_error_difference", Some(n.into()));
            }
        }
    }
    let component = change.at(COMPONENT);
    for (handle, filter) in component.entries(FILTERS, "stream-filter-instance-id") {
        if let Some(((at, stream), sdu)) =
            stream(handle).zip(filter.new_value::<i64>("max-sdu-size"))
        {
            let headers = max_sdu(&Stream { size: 0, ..stream.clone() }) as i64;
            file.set_in("stream", at, "size", Some((sdu - headers).into()));
        }
    }
    if let Some(seconds) = component.new_value::<u32>("filtering-database/aging-time") {
        file.set("bridge.ageing", Some(format!("{seconds}s").into()));
    }
}

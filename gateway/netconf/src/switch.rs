//! A switch's share of a plan, as YANG data.

use crate::element::{Element, leaf, node};
use crate::modules::{BRIDGE, INTERFACES, SCHED_BRIDGE};
use crate::sched::{self, GATES};
use tsngw_config::switches::Switch;
use tsngw_plan::gateway::Class;
use tsngw_plan::network::{Link, Network, NodeId, PortPlan, Queue};
use tsngw_protocols::time::{Duration, NetworkTime};

/// What a port's description says ahead of the name of the node at the other end.
const TOWARDS: &str = "to ";
/// The port of a switch that is for whichever neighbour has none of its own: that at a coupler.
pub(crate) const ANY_NEIGHBOUR: &str = "*";

/// All that a plan has for one switch.
#[derive(Clone, Debug)]
pub struct Configuration {
    /// Its ports, as [`interfaces`] gives them.
    pub interfaces: Element,
    /// Its VLANs and groups, if the plan has [`Forwarding`](crate::forwarding::Forwarding).
    pub bridges: Option<Element>,
}

/// The gates, shapers, queues and preemption of each port of `switch`. `ports` has a plan for
/// each link. A port is named after its neighbour until it is [`addressed`].
pub fn interfaces(network: &Network, ports: &[PortPlan], switch: NodeId) -> Element {
    let own = network.links.iter().zip(ports).filter(|(link, _)| link.from == switch);
    let interface = |(link, port): (&Link, &PortPlan)| {
        let neighbour = &network[link.to].name;
        let slopes = port.shapers.iter().map(|s| (Queue::of(s.class).0, s.idle_slope));
        let tables = [queues(), gates(link, port, network[switch].max_gate_entries)];
        let bridge_port = node("bridge-port", tables)
            .and((!port.shapers.is_empty()).then(|| sched::shapers(slopes)))
            .and(link.preemption.then(|| sched::preemption(!(1 << Queue::SCHEDULED.0))));
        sched::interface(&format!("to-{neighbour}"), &format!("{TOWARDS}{neighbour}"))
            .and([bridge_port.of(BRIDGE)])
    };
    node("interfaces", own.map(interface)).of(INTERFACES)
}

/// The queue of each priority. Audio and best effort share a priority, and so best effort's queue.
fn queues() -> Element {
    let queue = |priority: u8| {
        let class = Class::ALL.into_iter().rfind(|class| class.priority().get() == priority);
        leaf(&format!("priority{priority}"), class.map_or(priority, |class| Queue::of(class).0))
    };
    let table = node("traffic-class-table", [leaf("number-of-traffic-classes", 8)]);
    node("traffic-class", [table.and((0..8).map(queue))])
}

fn gates(link: &Link, port: &PortPlan, max_entries: usize) -> Element {
    let mut entries: Vec<_> =
        port.entries.iter().map(|entry| (entry.gates.states(link.queues), entry.len)).collect();
    let list = port.entries.first().map(|first| {
        let mut base = first.start % port.cycle;
        // Where the switch has room, its list starts with the cycle, as all others' do.
        if entries.len() < max_entries {
            entries = rotated(&entries, port.cycle - std::mem::take(&mut base));
        }
        sched::gate_list("admin", entries, port.cycle, NetworkTime::EPOCH + base)
    });
    let settings = [leaf("gate-enabled", list.is_some()), leaf("admin-gate-states", u8::MAX)];
    let table = node("gate-parameter-table", settings)
        .and(list.unwrap_or_else(|| sched::no_gate_list("admin")));
    let limits =
        sched::limits(max_entries.min(u32::MAX as usize), port.cycle.max(Duration::from_secs(1)));
    table.and([leaf("config-change", true)]).and(limits).of(SCHED_BRIDGE)
}

/// The same cycle, begun `by` into it.
fn rotated(entries: &[(u8, Duration)], mut by: Duration) -> Vec<(u8, Duration)> {
    let (mut head, mut tail) = (Vec::new(), Vec::new());
    for &(states, len) in entries {
        let passed = len.min(by);
        by -= passed;
        tail.push((states, passed));
        head.push((states, len - passed));
    }
    head.into_iter().chain(tail).filter(|(_, len)| *len > Duration::ZERO).collect()
}

/// Each planned switch, with its configuration in its own ports' names.
pub fn addressed(
    planned: impl IntoIterator<Item = (String, Configuration)>,
    listed: &[Switch],
) -> Result<Vec<(Switch, Configuration)>, String> {
    let address = |(name, mut configuration): (String, Configuration)| {
        let found = listed.iter().find(|switch| switch.name == name);
        let found = found.ok_or_else(|| format!("switch {name:?} is not listed"))?;
        name_ports(&mut configuration.interfaces, found)
            .map_err(|why| format!("switch {name:?}: {why}"))?;
        Ok((found.clone(), configuration))
    };
    planned.into_iter().map(address).collect()
}

/// Gives the ports in [`interfaces`] the names that they have on `switch`.
fn name_ports(configuration: &mut Element, switch: &Switch) -> Result<(), String> {
    let mut taken = Vec::new();
    for interface in configuration.children.iter_mut().filter(|_| !switch.ports.is_empty()) {
        let description: String = interface.value("description").unwrap_or_default();
        let neighbour = description.strip_prefix(TOWARDS).unwrap_or(&description);
        let port = switch.ports.get(neighbour).or(switch.ports.get(ANY_NEIGHBOUR));
        let port = port.filter(|port| !taken.contains(port));
        let port = port.ok_or_else(|| format!("its `ports` name none for {neighbour:?}"))?;
        interface.find_mut("name").into_iter().for_each(|name| name.text.clone_from(port));
        taken.push(port);
    }
    Ok(())
}

/// The cycles of the gate lists in [`interfaces`].
pub fn cycles(configuration: &Element) -> impl Iterator<Item = Duration> {
    let cycles = configuration.all(&format!("interface/{GATES}/admin-cycle-time"));
    cycles.into_iter().filter_map(sched::read_fraction).filter(|cycle| *cycle > Duration::ZERO)
}

/// Moves each base time in [`interfaces`] by whole cycles, to the first from `earliest` on.
pub fn start_at(configuration: &mut Element, earliest: NetworkTime) {
    for table in configuration.children.iter_mut().filter_map(|port| port.find_mut(GATES)) {
        let cycle = table.find("admin-cycle-time").and_then(sched::read_fraction);
        let cycle = cycle.filter(|cycle| *cycle > Duration::ZERO);
        if let Some((cycle, base)) = cycle.zip(table.find_mut("admin-base-time")) {
            let phase = sched::read_instant(base).unwrap_or(NetworkTime::EPOCH).phase(cycle);
            *base = sched::instant(&base.name, earliest.next_at(cycle, phase)).of(SCHED_BRIDGE);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_is_cut_where_the_cycle_starts() {
        let us = |list: &[(u8, i64)]| {
            Vec::from_iter(list.iter().map(|e| (e.0, Duration::from_micros(e.1))))
        };
        let list = us(&[(0, 10), (128, 20), (127, 70)]);
        let by = |micros| rotated(&list, Duration::from_micros(micros));
        assert_eq!(by(15), us(&[(128, 15), (127, 70), (0, 10), (128, 5)]));
        assert_eq!(by(100), list);
    }
}

//! Fits a switch's planned VLANs and groups to the bridge that it has.

use crate::element::{Element, node};
use crate::forwarding::{self, DATABASE, GROUP_ENTRY, VLAN_ENTRY};
use crate::modules::BRIDGE;

/// How the addresses of IPv4 groups begin.
const IPV4_GROUP: &str = "01-00-5E";

/// A switch's own numbers for its ports.
pub struct Numbers {
    /// For each of the planned interfaces.
    pub planned: Vec<u16>,
    /// That at a coupler with nothing behind it. Gateways must meet through it when a consist comes.
    pub open_coupler: Option<u16>,
}

/// What tells an entry from the others. Switches number their databases as they like.
fn key(entry: &Element) -> (&str, Option<String>, Option<String>) {
    let address = entry.value::<String>("address").map(|address| address.to_uppercase());
    (&entry.name, entry.value("vids").or(entry.value("vid")), address)
}

fn removal(entry: &Element) -> Element {
    let keys =
        ["database-id", "vids", "address", "vid"].into_iter().flat_map(|key| entry.find(key));
    node(&entry.name, keys.cloned()).with_operation("remove")
}

fn replacement(entry: &Element) -> Element {
    Element { attributes: Vec::new(), ..entry.clone() }.with_operation("replace")
}

/// A planned entry in the switch's terms. Ports that the plan does not know stay as they are.
fn renumbered(planned: &Element, had: &[&Element], numbers: &Numbers) -> Element {
    let (mut entry, key) = (planned.clone(), key(planned));
    for port in entry.children.iter_mut().filter_map(|map| map.find_mut("port-ref")) {
        let place = port.text.parse::<usize>().ok().and_then(|number| number.checked_sub(1));
        port.text =
            place.and_then(|at| numbers.planned.get(at)).map_or(String::new(), u16::to_string);
    }
    let registration = had.iter().find(|old| self::key(old) == (VLAN_ENTRY, key.1.clone(), None));
    let database = registration.and_then(|old| old.find("database-id"));
    if let Some((ours, theirs)) = entry.find_mut("database-id").zip(database) {
        ours.text.clone_from(&theirs.text);
    }
    let member = forwarding::membership(true).of(BRIDGE);
    let has_members = planned.all("port-map").iter().any(|map| map.children.contains(&member));
    let coupler = numbers.open_coupler.filter(|_| has_members);
    let is_foreign = |map: &&Element| {
        let number = map.value("port-ref");
        number != numbers.open_coupler && number.is_some_and(|n| !numbers.planned.contains(&n))
    };
    let old = had.iter().filter(|old| self::key(old) == key).flat_map(|old| old.all("port-map"));
    entry
        .and(coupler.map(|n| forwarding::port(n, member).of(BRIDGE)))
        .and(old.filter(is_foreign).cloned())
}

/// The edit that gives the `planned` bridges' entries to the first component of the `running`
/// bridge, and the edit that undoes it.
pub fn edits(
    planned: &Element,
    running: Option<&Element>,
    numbers: &Numbers,
) -> Option<[Element; 2]> {
    fn entries(bridge: &Element) -> Vec<&Element> {
        let lists = [format!("{DATABASE}/{VLAN_ENTRY}"), format!("{DATABASE}/{GROUP_ENTRY}")];
        let paths = lists.iter().map(String::as_str).chain(["bridge-vlan/vlan"]);
        paths.flat_map(|path| bridge.find("component").map(|c| c.all(path))).flatten().collect()
    }
    let (planned, running) =
        (planned.find("bridge")?, running.filter(|b| b.find("component").is_some()));
    let had = running.map(entries).unwrap_or_default();
    let wanted = entries(planned).into_iter().map(|entry| renumbered(entry, &had, numbers));
    let wanted: Vec<_> = wanted.collect();

    let (mut edit, mut undo) = (Vec::new(), Vec::new());
    for entry in &wanted {
        let old = had.iter().find(|old| key(old) == key(entry));
        // A VLAN that is there keeps its name.
        if old.is_none() || entry.name != "vlan" {
            edit.push(replacement(entry));
            undo.push(old.map_or_else(|| removal(entry), |old| replacement(old)));
        }
    }
    // A group that has left the plan is flooded again.
    for old in &had {
        let (_, vlan, address) = key(old);
        let is_ours = address.is_some_and(|address| address.starts_with(IPV4_GROUP))
            && wanted.iter().any(|entry| key(entry).1 == vlan);
        if is_ours && wanted.iter().all(|entry| key(entry) != key(old)) {
            edit.push(removal(old));
            undo.push(replacement(old));
        }
    }

    // A bridge that is there is only named. One that is not needs all its leaves.
    let head = |from: &Element| {
        let is_said = |leaf: &&Element| leaf.children.is_empty() && !leaf.text.is_empty();
        let leaves = from.children.iter().filter(is_said);
        node(&from.name, leaves.filter(|leaf| running.is_none() || leaf.name == "name").cloned())
    };
    let bridge = running.unwrap_or(planned);
    let component = bridge.find("component")?;
    let within = |entries: Vec<Element>| {
        let (vlans, database): (Vec<_>, Vec<_>) =
            entries.into_iter().partition(|e| e.name == "vlan");
        let tables = [node(DATABASE, database), node("bridge-vlan", vlans)];
        head(bridge)
            .and([head(component).and(tables.into_iter().filter(|t| !t.children.is_empty()))])
    };
    let made = node("bridge", bridge.find("name").cloned()).with_operation("remove");
    let undo = if running.is_some() { within(undo) } else { made };
    Some([within(edit), undo].map(|bridge| node("bridges", [bridge]).of(BRIDGE)))
}

//! Routes are trees, and their planes are disjoint.

use super::{Check, Violation};
use crate::network::model::{Network, NodeId, NodeKind, Plane};
use crate::network::schedule::Branch;
use foldhash::{HashMap, HashMapExt, HashSet};

pub(super) fn check(
    network: &Network,
    name: &str,
    talker: NodeId,
    listeners: &[NodeId],
    planes: &[Plane],
    route: &[Branch],
) -> Result<(), Violation> {
    // For each plane and node, the branch that brings the frame there.
    let mut entering = HashMap::with_capacity(route.len());
    for (at, branch) in route.iter().enumerate() {
        let sound = network.links.get(branch.link.index()).is_some_and(|link| {
            let fed = match branch.parent {
                None => link.from == talker,
                Some(parent) => {
                    entering.get(&(branch.plane, link.from)) == Some(&parent)
                        && network[link.from].kind == NodeKind::Switch
                }
            };
            let wanted = network[link.to].kind == NodeKind::Switch || listeners.contains(&link.to);
            let on_plane = planes.contains(&branch.plane) && link.carries(branch.plane);
            fed && wanted && on_plane && entering.insert((branch.plane, link.to), at).is_none()
        });
        Check::Route
            .require(sound, || format!("hop {at} of {name:?} does not continue its tree"))?;
    }

    for &listener in listeners {
        let to = &network[listener].name;
        let (mut links, mut switches) = (HashSet::default(), HashSet::default());
        for &plane in planes {
            let mut next = entering.get(&(plane, listener)).copied();
            Check::Route.require(next.is_some(), || {
                format!("{name:?} does not reach {to} on plane {}", plane.name())
            })?;
            // One path through a tree cannot meet itself.
            next = next.filter(|_| planes.len() > 1);
            while let Some(Branch { link, parent, .. }) = next.map(|at| route[at]) {
                let new =
                    links.insert(link) && (parent.is_none() || switches.insert(network[link].from));
                Check::Disjointness.require(new, || {
                    format!("both copies of {name:?} to {to} depend on {}", network.link_name(link))
                })?;
                next = parent;
            }
        }
    }
    Ok(())
}

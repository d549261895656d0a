//! The cables that are there, and the frames that are on them.

use super::switches::{Gate, Order};
use std::collections::HashMap;
use tsngw_plan::network::{Link, Network, NodeId, NodeKind, Placement, Stream};
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};

/// A stream's route as its plan has it, without the plan's instants.
pub(super) struct Way {
    legs: Vec<Leg>,
    allowance: Duration,
}

struct Leg {
    cable: usize,
    parent: Option<usize>,
    /// The car whose switch sends into it.
    car: Option<usize>,
    busy: Duration,
    propagation: Duration,
    /// From its start until the far end has dealt with the frame.
    onward: Duration,
    /// How much longer the listener at its end may take, if it ends at one.
    delivery: Option<Duration>,
}

/// One direction of a cable.
#[derive(Default)]
struct Cable {
    is_there: bool,
    gate: Gate,
    /// From when until when a frame may be on it, and whose it is.
    taken: Vec<(LocalTime, LocalTime, usize)>,
}

/// All cables of all trains. Cars are numbered as the yard's are.
pub(super) struct Backbone {
    cars: Vec<String>,
    pub has_power: Vec<bool>,
    /// The time that each car's switches go by.
    pub clocks: Vec<ClockMap>,
    by_ends: HashMap<(String, String), usize>,
    cables: Vec<Cable>,
    starts: Vec<Option<LocalTime>>,
}

impl Backbone {
    pub fn new(cars: Vec<String>) -> Self {
        let (has_power, by_ends) = (vec![true; cars.len()], HashMap::new());
        let clocks = vec![ClockMap::with_offset(Duration::ZERO); cars.len()];
        Self { cars, has_power, clocks, by_ends, cables: Vec::new(), starts: Vec::new() }
    }

    fn cable(&mut self, network: &Network, link: &Link) -> usize {
        let ends = (network[link.from].name.clone(), network[link.to].name.clone());
        *self.by_ends.entry(ends).or_insert_with(|| {
            self.cables.push(Cable::default());
            self.cables.len() - 1
        })
    }

    /// Leaves the cables of these trains, and no others.
    pub fn lay<'a>(&mut self, trains: impl Iterator<Item = &'a Network>) {
        self.cables.iter_mut().for_each(|cable| cable.is_there = false);
        for network in trains {
            for link in &network.links {
                let cable = self.cable(network, link);
                self.cables[cable].is_there = true;
            }
        }
    }

    /// Gives the switches the gate lists of a coordinator that goes by `clock`.
    pub fn set_gates(&mut self, Order { network, lists }: Order, clock: ClockMap, now: LocalTime) {
        for (from, lists) in lists {
            for (link, list) in network.links.iter().zip(lists) {
                let cable = self.cable(&network, link);
                self.cables[cable].gate.set(clock.to_local(from).max(now), list, now);
            }
        }
    }

    fn car_of(&self, network: &Network, switch: NodeId) -> Option<usize> {
        let (car, _plane) = network[switch].name.rsplit_once('/')?;
        self.cars.iter().position(|name| name == car)
    }

    pub fn way(&mut self, network: &Network, stream: &Stream, placement: &Placement) -> Way {
        let leg = |branch: tsngw_plan::network::Branch| {
            let link = &network[branch.link];
            let sending = network.framing.transmission(stream.least_frame_len, link.speed);
            Leg {
                cable: self.cable(network, link),
                parent: branch.parent,
                car: self.car_of(network, link.from),
                busy: network.framing.busy(stream.least_frame_len, link.speed),
                propagation: link.propagation,
                onward: sending + link.propagation + link.processing,
                delivery: (network[link.to].kind != NodeKind::Switch).then_some(link.jitter),
            }
        };
        let legs = placement.hops.iter().map(|hop| hop.branch).map(leg).collect();
        Way { legs, allowance: network[stream.talker].allowance }
    }

    /// Carries a frame as far as cables and power allow. Gives the latest that its last listener
    /// has it, had the gateway launched it as late as it may, and whether it found a gate shut.
    pub fn carry(&mut self, talker: usize, way: &Way, launch: LocalTime) -> (LocalTime, bool) {
        let (mut delivered, mut gated) = (launch, false);
        self.starts.clear();
        for leg in &way.legs {
            let is_bypassed = leg.car.is_some_and(|car| !self.has_power[car]);
            let start = leg.parent.map_or(Some(launch), |parent| {
                let up = &way.legs[parent];
                Some(self.starts[parent]? + if is_bypassed { up.propagation } else { up.onward })
            });
            // Relays join the cables along the train, and leave out the car's own gateway.
            let leads_on =
                self.cables[leg.cable].is_there && !(is_bypassed && leg.delivery.is_some());
            let start = start.filter(|_| leads_on);
            self.starts.push(start);
            let Some(start) = start else { continue };
            self.cables[leg.cable].taken.push((start, start + way.allowance + leg.busy, talker));
            let reads = self.clocks[talker].to_network(start);
            let is_in_step = |car: usize| self.clocks[car].to_network(start) == reads;
            if !is_bypassed && leg.car.is_some_and(is_in_step) {
                gated |= !self.cables[leg.cable].gate.passes(start, reads, leg.busy);
            }
            if let Some(delivery) = leg.delivery {
                delivered = delivered.max(start + way.allowance + leg.onward + delivery);
            }
        }
        (delivered, gated)
    }

    /// Counts the conflicts among frames that began before `now`, by when all have been launched.
    pub fn conflicts(&mut self, now: LocalTime) -> u64 {
        let mut conflicts = 0;
        for Cable { taken, .. } in &mut self.cables {
            taken.sort_unstable();
            let over = taken.iter().take_while(|(_, end, _)| *end <= now).count();
            for (at, (_, end, talker)) in taken[..over].iter().enumerate() {
                let overlapping = taken[at + 1..].iter().take_while(|(start, ..)| start < end);
                conflicts += overlapping.filter(|(.., other)| other != talker).count() as u64;
            }
            taken.drain(..over);
        }
        conflicts
    }
}

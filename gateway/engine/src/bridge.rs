//! The MAC table: which ports a frame goes to.

use crate::bounded::BoundedMap;
use crate::compiled::CompiledPlan;
use tsngw_plan::gateway::{GatewaySpec, MAX_PORTS, PortId};
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::time::LocalTime;

/// A set of ports. To the bridge, both backbone ports are one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct PortSet(u32);

impl PortSet {
    const BACKBONE: u32 = 1 << MAX_PORTS;

    pub fn of(spec: &GatewaySpec, ports: impl IntoIterator<Item = PortId>) -> Self {
        let bit = |port: PortId| match spec.ports[port.index()].role.vlan() {
            Some(_) => Self::BACKBONE,
            None => 1 << port.0,
        };
        Self(ports.into_iter().map(bit).fold(0, |set, bit| set | bit))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn has_backbone(self) -> bool {
        self.0 & Self::BACKBONE != 0
    }

    pub fn legacy_ports(self) -> impl Iterator<Item = PortId> {
        let mut left = self.0 & !Self::BACKBONE;
        std::iter::from_fn(move || {
            let port = (left != 0).then(|| PortId(left.trailing_zeros() as u8));
            left &= left.wrapping_sub(1);
            port
        })
    }

    fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

#[derive(Clone, Copy)]
struct Station {
    behind: PortSet,
    heard: LocalTime,
}

/// The stations learned from traffic. A full table learns no more and floods instead, so made-up
/// addresses cannot push out the stations that are talking.
pub(crate) struct MacTable(BoundedMap<MacAddr, Station>);

impl MacTable {
    pub fn new(plan: &CompiledPlan) -> Self {
        Self(BoundedMap::new(plan.spec().bridge.max_entries))
    }

    /// Follows a new plan's settings.
    pub fn adopt(&mut self, plan: &CompiledPlan) {
        let settings = &plan.spec().bridge;
        self.0.make_room_for(settings.max_entries);
        let keep = if settings.learning { settings.max_entries } else { 0 };
        if self.0.len() > keep {
            let mut kept = 0..keep;
            self.0.retain(|_, _| kept.next().is_some());
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Notes that `source` is behind `port`, and tells whether there was room to.
    #[inline]
    pub fn learn(
        &mut self,
        plan: &CompiledPlan,
        source: MacAddr,
        port: PortId,
        now: LocalTime,
    ) -> bool {
        let settings = &plan.spec().bridge;
        if !settings.learning {
            return true;
        }
        let station = Station { behind: plan.port_set(port), heard: now };
        let entry = self.0.get_or_make(source, None, settings.max_entries, || station);
        entry.map(|entry| *entry = station).is_some()
    }

    /// Where a frame for `destination` that came in on `port` goes.
    #[inline]
    pub fn forward(
        &self,
        plan: &CompiledPlan,
        destination: MacAddr,
        port: PortId,
        now: LocalTime,
    ) -> PortSet {
        self.lookup(plan, destination, now).without(plan.port_set(port))
    }

    /// Where `destination` may be.
    #[inline]
    pub fn lookup(&self, plan: &CompiledPlan, destination: MacAddr, now: LocalTime) -> PortSet {
        let fresh = |station: &&Station| now - station.heard < plan.spec().bridge.ageing;
        let learned = || self.0.get(&destination).filter(fresh).map(|station| station.behind);
        plan.static_entry(destination).or_else(learned).unwrap_or(plan.all_ports())
    }

    /// Forgets the stations behind a legacy port whose link went down.
    pub fn forget(&mut self, port: PortSet) {
        self.0.retain(|_, station| station.behind != port);
    }

    /// Ages a part of the table.
    pub fn sweep(&mut self, plan: &CompiledPlan, now: LocalTime) {
        self.0.sweep(|_, station| now - station.heard < plan.spec().bridge.ageing);
    }
}

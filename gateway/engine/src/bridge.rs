//! The MAC table: which ports a frame goes to.

use crate::bounded::BoundedMap;
use crate::compiled::CompiledPlan;
use crate::ports::PortSet;
use tsngw_protocols::ethernet::MacAddr;
use tsngw_protocols::time::LocalTime;

#[derive(Clone, Copy)]
pub(crate) struct Station {
    behind: PortSet,
    /// Every port that it has been heard on.
    pub ever: PortSet,
    pub heard: LocalTime,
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

    /// Notes that `source` was heard `behind` a port, if it is known to be there.
    #[inline]
    pub fn refresh(&mut self, source: MacAddr, behind: PortSet, now: LocalTime) -> bool {
        let station = self.0.get_mut(&source, None).filter(|station| station.behind == behind);
        station.map(|station| station.heard = now).is_some()
    }

    pub fn station(&self, address: MacAddr) -> Option<Station> {
        self.0.get(&address).copied()
    }

    /// Notes that `source` is now `behind` a port, and tells whether there was room to.
    pub fn learn(
        &mut self,
        plan: &CompiledPlan,
        source: MacAddr,
        behind: PortSet,
        now: LocalTime,
    ) -> bool {
        let settings = &plan.spec().bridge;
        if !settings.learning {
            return true;
        }
        let new = Station { behind, ever: behind, heard: now };
        let entry = self.0.get_or_make(source, settings.max_entries, || new);
        entry.map(|entry| *entry = Station { ever: entry.ever | behind, ..new }).is_some()
    }

    /// Where a stream's telegram for `destination` goes, that came `from` a port.
    ///
    /// Whoever sends from its listener's address must not draw it away. So it goes wherever that
    /// address has been heard, and it always crosses the gateway.
    #[inline]
    pub fn lookup_for_stream(
        &self,
        plan: &CompiledPlan,
        destination: MacAddr,
        from: PortSet,
    ) -> PortSet {
        plan.static_entry(destination).unwrap_or_else(|| {
            let learned = self.0.get(&destination).map(|station| station.ever | PortSet::BACKBONE);
            learned.filter(|ports| *ports != from).unwrap_or(plan.all_ports())
        })
    }

    /// Where `destination` may be.
    #[inline]
    pub fn lookup(&self, plan: &CompiledPlan, destination: MacAddr, now: LocalTime) -> PortSet {
        let fresh = |station: &&Station| now - station.heard < plan.spec().bridge.ageing;
        let learned = || self.0.get(&destination).filter(fresh).map(|station| station.behind);
        plan.static_entry(destination).or_else(learned).unwrap_or(plan.all_ports())
    }

    /// Forgets what was heard on some legacy ports, which may now lead elsewhere.
    pub fn forget(&mut self, ports: PortSet) {
        self.0.retain(|_, station| {
            station.ever = station.ever - ports;
            if station.behind.overlaps(ports) {
                station.behind = station.ever;
            }
            !station.ever.is_empty()
        });
    }

    /// Ages a part of the table.
    pub fn sweep(&mut self, plan: &CompiledPlan, now: LocalTime) {
        self.0.sweep(|_, station| now - station.heard < plan.spec().bridge.ageing);
    }
}

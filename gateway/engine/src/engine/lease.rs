//! The lease on a train's slots. It runs out here, so it does even if the control plane hangs.

use super::{Engine, NEVER};
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};

/// After a step of time, no lease counts for this long. By then the control plane has seen the
/// step, and has withdrawn what it granted by the old time.
const BARRED_AFTER_STEP: Duration = Duration::from_millis(500);

pub(super) struct Lease {
    /// Network time while it can be trusted, whether or not slots may be used.
    pub time: Option<ClockMap>,
    pub until: LocalTime,
    barred_until: LocalTime,
    held: bool,
}

impl Lease {
    /// A gateway that is not part of a planned train has its slots for ever.
    pub const fn unlimited(time: Option<ClockMap>) -> Self {
        Self { time, until: NEVER, barred_until: LocalTime::from_nanos(i64::MIN), held: true }
    }

    #[inline]
    fn is_due(&self, now: LocalTime) -> bool {
        (self.barred_until..self.until).contains(&now)
    }
}

impl Engine {
    /// Tells the engine the network time, or that none can be trusted.
    ///
    /// Without trusted time, or without a lease, streams leave at once as ordinary process data,
    /// where they cannot take another's slot. If time steps, waiting telegrams get the next slots
    /// by the new time, and a staged swap still comes as soon as it would have.
    pub fn set_clock(&mut self, clock: Option<ClockMap>, now: LocalTime) {
        let before = std::mem::replace(&mut self.lease.time, clock);
        let step = before.zip(clock).map(|(old, new)| new.to_network(now) - old.to_network(now));
        let stepped = step.is_some_and(|step| step.abs() > self.plan.spec().timing.allowance);
        if stepped && self.lease.until != NEVER {
            self.lease.barred_until = now + BARRED_AFTER_STEP;
        }
        self.use_lease(now);
    }

    /// Gives up the slots, or takes them up again, as the lease says.
    #[inline]
    pub(super) fn follow_lease(&mut self, now: LocalTime) {
        if self.lease.is_due(now) != self.lease.held {
            self.use_lease(now);
        }
    }

    #[cold]
    fn use_lease(&mut self, now: LocalTime) {
        self.lease.held = self.lease.is_due(now);
        self.place_slots_by(self.lease.time.filter(|_| self.lease.held), now);
    }
}

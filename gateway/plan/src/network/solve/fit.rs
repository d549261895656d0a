//! Fits one stream among those that are placed, moving none of them.

use super::calendar::Booking;
use super::offsets::{Free, RuledOut};
use super::{Placed, Shape, Solver, margin};
use crate::network::{Framing, Hop, LinkId, Placement, Queue, StreamId};
use std::rc::Rc;
use tsngw_protocols::time::Duration;

/// How many offsets have their gate time worked out on the whole route.
const OFFSETS_WEIGHED: usize = 12;
/// How many launches are tried for a frame that waits on the way.
const LAUNCHES_TRIED: usize = 48;

impl Solver<'_, '_> {
    /// Places a stream at the first free offset of its quickest route, if there is one.
    pub(super) fn fit_earliest(&mut self, id: StreamId) {
        let shape = self.quickest(id);
        let wanted = self.calendar.passing(id, &shape);
        let first = self.free(self.every(id), &wanted).next(Duration::ZERO);
        if let Some(offset) = first.filter(|offset| *offset <= self.latest_offset(id, &shape)) {
            self.launch(id, shape, offset);
        }
    }

    /// Places a stream in the simplest way that there is room for.
    pub(super) fn fit(&mut self, id: StreamId) -> bool {
        if self.fit_passing(id, self.quickest(id)) {
            return true;
        }
        if self.work_left == 0 {
            return false;
        }
        let routes = self.routes(id);
        routes.iter().skip(1).any(|shape| self.fit_passing(id, shape.clone()))
            || (self.may_wait && routes.iter().any(|shape| self.fit_waiting(id, shape)))
    }

    /// The shifts at which all of `wanted` collides with nothing.
    pub(super) fn free(&mut self, every: Duration, wanted: &[(LinkId, Booking)]) -> Free {
        let (mut ruled_out, mut work) = (RuledOut::default(), 0);
        for (link, booking) in wanted {
            for (modulus, other) in self.calendar.rivals(*link, every) {
                ruled_out.add(modulus, booking.collision(other));
                work += 1;
            }
        }
        let free = ruled_out.free(every);
        self.spend(2 * work + 8 * free.stretches.len() + 32);
        free
    }

    /// Places a frame that never waits where it shuts the gates for the least extra time.
    pub(super) fn fit_passing(&mut self, id: StreamId, shape: Rc<Shape>) -> bool {
        let (every, column) = (self.every(id), self.column);
        let wanted = self.calendar.passing(id, &shape);
        let mut offsets =
            self.free(every, &wanted).beginnings(column, self.latest_offset(id, &shape));
        let rank = |wanted: &[(LinkId, Booking)], offset: Duration| {
            let shared = wanted.iter().map(|(link, leg)| self.shared(*link, every, leg, offset));
            (-shared.sum::<Duration>(), offset % column, offset)
        };
        offsets.sort_by_cached_key(|offset| rank(&wanted[..1], *offset));
        offsets.truncate(OFFSETS_WEIGHED);
        let best = offsets.into_iter().min_by_key(|offset| rank(&wanted, *offset));
        best.map(|offset| self.launch(id, shape, offset)).is_some()
    }

    /// How much of the time that `wanted`, shifted by `offset`, shuts `link` it is shut already.
    fn shared(
        &self,
        link: LinkId,
        every: Duration,
        wanted: &Booking,
        offset: Duration,
    ) -> Duration {
        let guard_band = self.problem.network[link].guard_band;
        let (mut before, mut after) = (Duration::ZERO, Duration::ZERO);
        if guard_band + wanted.window == wanted.pitch {
            return Duration::ZERO;
        }
        for series in self.calendar.on(link).iter().filter(|s| every % s.every == Duration::ZERO) {
            let (start, bookings) = ((wanted.start + offset) % series.every, &series.bookings);
            let at = bookings.partition_point(|other| other.start < start);
            if let Some(other) = bookings[..at].last().or(bookings.last()) {
                before =
                    before.max(other.window + guard_band - (start - other.start) % series.every);
            }
            if let Some(other) = bookings.get(at).or(bookings.first()) {
                after =
                    after.max(wanted.window + guard_band - (other.start - start) % series.every);
            }
        }
        before + after
    }

    /// Places a frame that leaves each switch as soon as the next link is free.
    fn fit_waiting(&mut self, id: StreamId, shape: &Rc<Shape>) -> bool {
        let (every, column, latest) = (self.every(id), self.column, self.latest_offset(id, shape));
        let alone = |leg| Booking::passing(id, leg, None);
        let on_the_wire = |leg| Booking { start: Duration::ZERO, queue: None, ..alone(leg) };
        let free: Vec<_> = (shape.legs.iter())
            .map(|leg| self.free(every, &[(leg.branch.link, on_the_wire(leg))]))
            .collect();
        if free.iter().any(|free| free.stretches.is_empty()) {
            return false;
        }
        let first_legs = shape.legs.iter().filter(|leg| leg.branch.parent.is_none());
        let first_legs: Vec<_> = first_legs.map(|leg| (leg.branch.link, alone(leg))).collect();
        let launchable = self.free(every, &first_legs);

        // A good launch brings the frame to some link just as that falls free.
        let aimed = (shape.legs.iter().zip(&free))
            .flat_map(|(leg, free)| free.stretches.iter().map(|(first, _)| *first - leg.start));
        let launches = aimed.filter_map(|offset| Some(launchable.next(offset)? % every));
        let mut launches: Vec<_> = launches.filter(|offset| *offset <= latest).collect();
        launches.sort_unstable_by_key(|offset| (*offset % column, *offset));
        launches.dedup();
        self.spend(launches.len() * 4 * shape.legs.len());

        let timed = launches.into_iter().filter_map(|offset| self.timed(id, shape, &free, offset));
        let mut timed: Vec<_> = timed.take(LAUNCHES_TRIED).collect();
        timed.sort_by_key(|placement| placement.worst_latency);
        let queued = timed.into_iter().find_map(|placement| self.queued(id, shape, placement));
        queued.map(|placement| self.put(id, Placed { shape: shape.clone(), placement })).is_some()
    }

    /// The instants of a frame that is launched at `offset`, unless it ends too late.
    fn timed(
        &self,
        id: StreamId,
        shape: &Shape,
        free: &[Free],
        offset: Duration,
    ) -> Option<Placement> {
        let mut hops = shape.launched_at(offset);
        for (at, leg) in shape.legs.iter().enumerate() {
            let Some(parent) = leg.branch.parent else { continue };
            let ready = hops[parent].start + shape.legs[parent].onward;
            let start = free[at].next(ready)?;
            let (held, end) = (start - ready, start + leg.busy);
            let overruns = self.problem.network.framing == Framing::TsnKit && end > self.every(id);
            // The frame must be gone before the next of its stream comes.
            if overruns || held + leg.window + margin(&self.problem.network) > self.every(id) {
                return None;
            }
            hops[at] = Hop { start, held, ..hops[at] };
        }
        let placement = self.placement(id, shape, hops);
        (placement.worst_latency <= self.problem[id].deadline).then_some(placement)
    }

    /// Finds each hop a queue that holds no other frame meanwhile. Frames that wait keep out of
    /// the queue of those that pass, where the port has another.
    fn queued(
        &mut self,
        id: StreamId,
        shape: &Shape,
        mut placement: Placement,
    ) -> Option<Placement> {
        for (hop, leg) in placement.hops.iter_mut().zip(&shape.legs) {
            let (link, every) = (leg.branch.link, self.every(id));
            let queues = self.problem.network[link].queues;
            let first = u8::from(hop.held > Duration::ZERO);
            self.spend(self.calendar.on(link).iter().map(|series| series.bookings.len()).sum());
            let wanted =
                Booking { start: hop.start, held: hop.held, ..Booking::passing(id, leg, None) };
            let mut choices = (0..queues).map(|n| Queue(Queue::SCHEDULED.0 - (first + n) % queues));
            hop.queue = choices.find(|queue| {
                let wanted = Booking { queue: Some(*queue), ..wanted };
                self.calendar.obstacles(link, every, wanted).next().is_none()
            })?;
        }
        Some(placement)
    }
}

//! A stream's telegrams: into its hold, and out in its slots.

use super::Engine;
use super::guard::Conduct;
use super::replicate::Queuing;
use crate::compiled::StreamIndex;
use crate::egress::{Queued, Ticket};
use crate::frer::Flow;
use crate::transmit::{SendError, Transmit};
use tsngw_plan::gateway::{Class, MAX_FRAME_LEN, MAX_PLANES, PortId};
use tsngw_protocols::frer::Generator;
use tsngw_protocols::time::{ClockMap, Duration, LocalTime, NetworkTime};

impl Engine {
    /// Takes up a new mapping of network time, or does without slots.
    pub(super) fn place_slots_by(&mut self, clock: Option<ClockMap>, now: LocalTime) {
        let before = std::mem::replace(&mut self.clock, clock);
        let Some(clock) = clock else {
            self.holds.unstamp();
            self.plan.stream_indices().for_each(|index| self.send_held_unscheduled(index));
            return;
        };
        let step = before.map(|before| clock.to_network(now) - before.to_network(now));
        if step.is_none_or(|step| step.abs() > self.plan.spec().timing.allowance) {
            self.holds.restamp(&self.plan, clock.to_network(now), &clock);
            if let Some((pending, step)) = self.pending.as_mut().zip(step) {
                pending.shift(step);
            }
        }
    }

    /// Notes that the telegram which [`transmit`](Self::transmit) has just handed over was sent
    /// `late`, because the caller was held up in between. It is too late to keep it back.
    pub fn launch_was(&self, late: Duration) {
        if let Some(index) = self.launched.filter(|_| late > self.plan.spec().timing.allowance) {
            self.plan.stream(index).stats.late.increment();
        }
    }

    /// Takes a stream's telegram that is bound for the backbone.
    #[inline]
    pub(super) fn hold(
        &mut self,
        index: StreamIndex,
        frame: &[u8],
        conduct: Conduct,
        arrived: LocalTime,
    ) {
        let stream = self.plan.stream(index);
        stream.stats.received.increment();
        stream.stats.oversize.add(conduct.oversize.into());
        let has_slots =
            |(clock, _): &(ClockMap, _)| conduct.fits && stream.has_slots_for(clock, arrived);
        let Some((clock, slot)) = self.clock.zip(stream.slot).filter(has_slots) else {
            let is_full = |plane: &PortId| self.ports[plane.index()].is_too_full_for(conduct.pace);
            if self.plan.planes().iter().any(is_full) {
                return stream.stats.overflowed.increment();
            }
            // What is held is older, and would be discarded by its listener if it came later.
            self.send_held_unscheduled(index);
            return self.send_unscheduled(index, frame, arrived);
        };

        let hold = &mut self.holds.streams[index.get()];
        if hold.telegrams.is_empty() {
            hold.not_before = hold.not_before.max(clock.to_network(arrived) + self.launch_lead / 4);
        }
        let within_bound = hold.book(slot, stream.queue_len, clock.to_network(arrived));
        let is_full = hold.telegrams.len() == stream.queue_len;
        if is_full && within_bound {
            // The backlog is of our own making, by missed slots, and must cost the device nothing.
            self.send_held_unscheduled(index);
        } else if is_full {
            self.holds.drop_oldest(index);
            stream.stats.overflowed.increment();
        }
        self.holds.push(index, frame, arrived);
        self.holds.stamp(&self.plan, index, &clock);
    }

    pub(super) fn send_held_unscheduled(&mut self, index: StreamIndex) {
        if self.holds.streams[index.get()].telegrams.is_empty() {
            return;
        }
        let mut buffer = [0; MAX_FRAME_LEN];
        while let Some((frame, arrived)) = self.holds.take_oldest(index, &mut buffer) {
            self.send_unscheduled(index, frame, arrived);
        }
        self.plan.stream(index).stats.waiting.set(0);
    }

    /// Queues a stream's telegram to leave as process data, ahead of the stream's later ones.
    fn send_unscheduled(&mut self, index: StreamIndex, frame: &[u8], arrived: LocalTime) {
        let stream = self.plan.stream(index);
        stream.stats.unscheduled.increment();
        let queuing = self.enqueue_on_backbone(Class::Scheduled, frame, Some(stream.key), arrived);
        self.plan.stream(index).stats.crowded_out.add((queuing == Queuing::Full).into());
        self.holds.streams[index.get()].behind = self.last_tickets();
    }

    pub(super) fn last_tickets(&self) -> [Ticket; MAX_PLANES] {
        let last = |plane| {
            self.plan
                .planes()
                .get(plane)
                .map(|port: &PortId| self.ports[port.index()].last_ticket())
        };
        std::array::from_fn(|plane| last(plane).unwrap_or_default())
    }

    /// Whether a stream's earlier telegrams have all left the queues.
    #[inline]
    pub(super) fn is_clear(&self, behind: [Ticket; MAX_PLANES]) -> bool {
        let mut planes = self.plan.planes().iter().zip(behind);
        planes.all(|(port, ticket)| self.ports[port.index()].has_sent_streams(ticket))
    }

    /// Deals with the first slot that has come, and tells whether there was one.
    #[inline]
    pub(super) fn launch_due(
        &mut self,
        now: LocalTime,
        send: &mut impl FnMut(Transmit<'_>) -> Result<(), SendError>,
    ) -> bool {
        let (Some(clock), Some((slot, index))) = (self.clock, self.holds.next()) else {
            return false;
        };
        if slot > clock.to_network(now) + self.launch_lead
            || self.pending.as_ref().is_some_and(|next| next.governs(slot))
        {
            return false;
        }
        self.holds.pop();
        let not_before = self.use_slot(index, slot, &clock, now, send);
        self.holds.streams[index.get()].not_before = not_before;
        self.holds.stamp(&self.plan, index, &clock);
        true
    }

    /// Launches a stream's oldest telegram if it may, and tells where its next slot may start.
    #[inline]
    fn use_slot(
        &mut self,
        index: StreamIndex,
        slot: NetworkTime,
        clock: &ClockMap,
        now: LocalTime,
        send: &mut impl FnMut(Transmit<'_>) -> Result<(), SendError>,
    ) -> NetworkTime {
        let (plan, hold) = (&*self.plan, &self.holds.streams[index.get()]);
        let mut generator = hold.generator;
        let (stream, after_slot) = (plan.stream(index), slot + Duration::from_nanos(1));
        let Some((frame, arrived)) =
            self.holds.oldest(index).filter(|_| self.is_clear(hold.behind))
        else {
            return after_slot;
        };
        let timed_elsewhere = self.launch_lead > Duration::ZERO;
        let (start, allowance) = match timed_elsewhere {
            true => (now, -self.launch_lead / 4),
            false => {
                let free_at = plan.planes().iter().map(|port| self.ports[port.index()].free_at());
                (free_at.fold(now, Ord::max), plan.spec().timing.allowance)
            }
        };
        let error = clock.to_network(start) - slot;
        if error > allowance {
            // It would run past its window, perhaps into another gateway's.
            stream.stats.late.increment();
            return after_slot.max(clock.to_network(now) - allowance);
        }
        let booked = timed_elsewhere.then(|| clock.to_local(slot));

        let sequence = if stream.redundant && plan.planes().len() == MAX_PLANES {
            let flow = Flow::of(frame, Some(stream.key), stream.priority);
            self.replicator
                .generator(flow, Some(&mut generator), &stream.stats.frer, now)
                .map(Generator::generate)
        } else {
            None
        };
        let queued = Queued {
            arrived,
            priority: stream.priority,
            sequence,
            provisional: false,
            is_telegram: true,
        };
        for port in &plan.planes()[self.planes_for(sequence)] {
            self.ports[port.index()].launch(frame, queued, now, booked, send);
        }
        stream.stats.launched.increment();
        stream.stats.launch_error.record(error);
        stream.stats.hold_time.record(booked.unwrap_or(start) - arrived);
        self.holds.drop_oldest(index);
        self.holds.streams[index.get()].generator = generator;
        self.launched = Some(index);
        after_slot
    }
}

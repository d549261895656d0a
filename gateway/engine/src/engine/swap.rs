//! Swapping plans without losing, repeating or reordering a telegram.
//!
//! Little has to move. The MAC table, the queues and every FRER sequence belong to the engine and
//! not to a plan. Held telegrams go to their stream's new slots, or to the process data queue if
//! the new plan has no slot that they fit.

use super::Engine;
use crate::classify::classify;
use crate::compiled::{CompiledPlan, CompiledStream};
use crate::control::Event;
use crate::hold::{Hold, Holds};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use tsngw_plan::gateway::{Class, GateState, MAX_FRAME_LEN};
use tsngw_protocols::packet::Packet;
use tsngw_protocols::time::{Duration, LocalTime, NetworkTime};

/// A plan that waits for its instant.
pub(super) struct Pending {
    plan: Arc<CompiledPlan>,
    at: NetworkTime,
}

impl Pending {
    /// Whether `instant` falls under this plan rather than the running one.
    pub fn governs(&self, instant: NetworkTime) -> bool {
        instant >= self.at
    }

    /// Follows a step of network time.
    pub fn shift(&mut self, step: Duration) {
        self.at += step;
    }

    /// When this plan's gate first shuts, and when to look at it again.
    pub fn first_closing(&self) -> Option<(NetworkTime, NetworkTime)> {
        match self.plan.plan().gates().state(self.at) {
            GateState::AlwaysOpen => None,
            GateState::Open { closes, .. } => Some((closes, self.at)),
            GateState::Shut { .. } => Some((self.at - self.plan.spec().timing.guard_band, self.at)),
        }
    }
}

impl Engine {
    /// Picks up the plan, the lease and the frames that [`Control`](crate::Control) has left. Call
    /// it after leaving any, or simply often: it is cheap.
    pub fn look_for_plan(&mut self) {
        self.lease.until = LocalTime::from_nanos(self.control.0.lease.load(Ordering::Acquire));
        self.host_has_frames = !self.control.0.from_host.is_empty();
        let newest = self.control.0.newest.load();
        let known = self.pending.as_ref().map_or(&self.plan, |pending| &pending.plan);
        if !Arc::ptr_eq(&newest, known) {
            self.pending = Some(Pending { at: newest.activates_at(), plan: Arc::clone(&newest) });
        }
    }

    pub(super) fn swap_time(&self) -> Option<LocalTime> {
        Some(self.clock?.to_local(self.pending.as_ref()?.at))
    }

    /// Swaps if the instant has come. With no trusted time there is no instant to wait for.
    #[inline]
    pub(super) fn swap_if_due(&mut self, now: LocalTime) -> bool {
        let clock = self.clock;
        let due =
            |next: &mut Pending| clock.is_none_or(|clock| next.governs(clock.to_network(now)));
        self.pending.take_if(due).map(|next| self.swap(next, now)).is_some()
    }

    fn swap(&mut self, Pending { plan, at }: Pending, now: LocalTime) {
        let retired = std::mem::replace(&mut self.plan, plan.clone());
        let old_holds = std::mem::replace(&mut self.holds, Holds::new(Vec::new()));
        let mut old_holds: Vec<_> = old_holds.streams.into_iter().map(Some).collect();
        self.mac_table.adopt(&plan);
        self.ports.iter_mut().for_each(|port| port.adopt(&plan, now));

        // Streams that may have an earlier telegram in the process data queue.
        let mut trailing = Vec::new();
        let mut holds = Vec::with_capacity(plan.stream_indices().len());
        for index in plan.stream_indices() {
            let stream = plan.stream(index);
            let old = retired.stream_index(&stream.key).and_then(|old| {
                Some((old_holds[old.get()].take()?, retired.stream(old).queue_shape()))
            });
            holds.push(match old {
                Some((hold, shape))
                    if shape == stream.queue_shape() && self.is_clear(hold.behind) =>
                {
                    hold
                }
                old => {
                    trailing.push(index);
                    self.refill(stream, old.map(|(hold, _)| hold))
                }
            });
        }
        for (index, hold) in retired.stream_indices().zip(old_holds) {
            if let Some(mut hold) = hold {
                self.spill(retired.stream(index), &mut hold, usize::MAX);
            }
        }
        self.requeue_telegrams();
        for index in trailing {
            holds[index.get()].behind = self.last_tickets();
        }

        self.holds = Holds::new(holds);
        if let Some(clock) = self.clock {
            let must_not_wait = |index: &_| !plan.stream(*index).has_slots_for(&clock, now);
            plan.stream_indices()
                .filter(must_not_wait)
                .for_each(|index| self.send_held_unscheduled(index));
            self.holds.restamp(&plan, at + self.launch_lead / 4, &clock);
        }
        let generation = plan.generation();
        self.control.0.running.store(plan);
        self.control.0.events.force_push(Event::Swapped { generation, retired });
    }

    /// A hold for `stream` with as many of the newest telegrams of `old` as fit it.
    fn refill(&mut self, stream: &CompiledStream, old: Option<Hold>) -> Hold {
        let mut hold = Hold::new(stream);
        let Some(mut old) = old else { return hold };
        let (count, len) = stream.queue_shape();
        let too_long = old.telegrams.iter().enumerate().filter(|(_, (frame, _))| frame.len() > len);
        let through_last_too_long = too_long.last().map_or(0, |(position, _)| position + 1);
        let surplus = through_last_too_long.max(old.telegrams.len().saturating_sub(count));
        self.spill(stream, &mut old, surplus);
        for (frame, arrived) in old.telegrams.iter() {
            hold.telegrams.push([frame, &[]], arrived);
        }
        hold
    }

    /// Moves the oldest `count` telegrams of a hold to the process data queue.
    fn spill(&mut self, stream: &CompiledStream, hold: &mut Hold, count: usize) {
        let mut buffer = [0; MAX_FRAME_LEN];
        for _ in 0..count {
            let Some((len, arrived)) = hold.telegrams.take(0, &mut buffer) else { break };
            stream.stats.unscheduled.increment();
            self.enqueue_on_backbone(Class::ProcessData, &buffer[..len], Some(stream.key), arrived);
        }
    }

    /// Puts queued telegrams where the new plan will put their successors.
    fn requeue_telegrams(&mut self) {
        for port in &mut self.ports {
            let is_backbone = port.is_backbone();
            port.requeue_telegrams(|frame| {
                match Packet::parse(frame).map(|packet| classify(&self.plan, &packet).class) {
                    Some(Class::Scheduled) if is_backbone => Class::ProcessData,
                    class => class.unwrap_or(Class::BestEffort),
                }
            });
        }
    }
}

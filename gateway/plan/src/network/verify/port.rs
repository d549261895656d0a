//! Lays out every frame of a gate cycle on one link, and holds them against the gate list.

use super::journey::Passage;
use super::{Check, Violation};
use crate::network::model::{Framing, Link, LinkId, Network, NodeKind};
use crate::network::schedule::{Entry, Gates, PortPlan, Queue};
use tsngw_protocols::time::Duration;

/// Bounds the memory that a schedule from outside can make the verifier take.
const MAX_FRAMES: i64 = 20_000_000;

pub(super) fn check(
    network: &Network,
    link: LinkId,
    plan: &PortPlan,
    passages: &[Passage],
) -> Result<(), Violation> {
    if passages.is_empty() && plan.entries.is_empty() {
        return Ok(());
    }
    // The time in which slots and gate list both come round.
    let mut intervals = passages.iter().map(|passage| passage.every);
    let cycle = Some(plan.cycle).filter(|cycle| *cycle > Duration::ZERO);
    let cycle = cycle.and_then(|cycle| intervals.try_fold(cycle, Duration::lcm)).filter(|cycle| {
        let frames = passages.iter().map(|passage| *cycle / passage.every);
        frames.fold(0, i64::saturating_add) <= MAX_FRAMES
    });
    let port = Port { network, link, plan, cycle: cycle.unwrap_or_default() };
    port.require(Check::GateList, cycle.is_some(), || {
        "slots and gate list have no common cycle".into()
    })?;
    port.check_list(passages)?;
    port.check_guard_bands()?;

    let mut frames = Vec::new();
    for passage in passages {
        let first = passage.planned % passage.every - passage.planned;
        for shift in (0..port.cycle / passage.every).map(|round| first + passage.every * round) {
            frames.push(shifted(passage, shift));
        }
    }
    frames.sort_by_key(|frame| frame.planned);
    port.check_wire(&frames)?;
    for queue in 0..=Queue::SCHEDULED.0 {
        let queued: Vec<_> =
            frames.iter().filter(|frame| frame.queue.0 == queue).copied().collect();
        port.check_queue(&queued)?;
    }
    frames.iter().try_for_each(|frame| port.check_gate(frame))
}

/// Checks only that the gate is open to each of `frames`.
pub(super) fn check_passable<'a>(
    network: &Network,
    link: LinkId,
    plan: &PortPlan,
    mut frames: impl Iterator<Item = &'a Passage<'a>>,
) -> Result<(), Violation> {
    let port = Port { network, link, plan, cycle: plan.cycle };
    if !plan.entries.is_empty() {
        port.check_list(&[])?;
    }
    frames.try_for_each(|frame| {
        port.require(Check::GateList, !plan.entries.is_empty(), || "there is no gate list".into())?;
        port.check_gate(frame)
    })
}

pub(super) fn shifted<'a>(passage: &Passage<'a>, shift: Duration) -> Passage<'a> {
    Passage {
        queued: passage.queued + shift,
        released: passage.released.map(|released| released + shift),
        planned: passage.planned + shift,
        earliest: passage.earliest + shift,
        latest: passage.latest + shift,
        ..*passage
    }
}

struct Port<'a> {
    network: &'a Network,
    link: LinkId,
    plan: &'a PortPlan,
    cycle: Duration,
}

impl Port<'_> {
    fn require(
        &self,
        check: Check,
        holds: bool,
        fault: impl FnOnce() -> String,
    ) -> Result<(), Violation> {
        check.require(holds, || format!("on {}, {}", self.network.link_name(self.link), fault()))
    }

    fn check_list(&self, passages: &[Passage]) -> Result<(), Violation> {
        let (PortPlan { cycle, entries, .. }, link) = (self.plan, &self.network[self.link]);
        let most = self.network[link.from].max_gate_entries;
        self.require(Check::GateList, entries.len() <= most, || {
            format!("the gate list has {} entries, and the device holds {most}", entries.len())
        })?;
        let whole =
            entries.first().is_some_and(|first| (Duration::ZERO..*cycle).contains(&first.start))
                && entries.iter().all(|entry| entry.len > Duration::ZERO && entry.len <= *cycle)
                && entries.windows(2).all(|pair| pair[0].start + pair[0].len == pair[1].start)
                && entries.iter().map(|entry| entry.len).sum::<Duration>() == *cycle;
        self.require(Check::GateList, whole, || "the gate list does not make up its cycle".into())?;
        let exists =
            |queue: Queue| queue <= Queue::SCHEDULED && Queue::SCHEDULED.0 - queue.0 < link.queues;
        self.require(
            Check::QueueOrder,
            passages.iter().all(|passage| exists(passage.queue)),
            || "a stream is in a queue that is not for streams".into(),
        )
    }

    /// Whatever other traffic starts in an open entry has ended when the next window opens.
    fn check_guard_bands(&self) -> Result<(), Violation> {
        let (link, entries) = (&self.network[self.link], &self.plan.entries);
        if self.network.framing == Framing::TsnKit {
            return Ok(());
        }
        let overrun = match self.network[link.from].kind {
            // A gateway starts no frame that would outlast the entry.
            NodeKind::Gateway => Duration::ZERO,
            _ if link.preemption => link.speed.time_for(Link::UNPREEMPTABLE_BYTES),
            _ => self.network.framing.busy(Framing::MAX_FRAME_LEN, link.speed),
        };
        let mut shut_for = None;
        for entry in entries.iter().chain(entries) {
            match entry.gates {
                Gates::Open => shut_for = Some(Duration::ZERO),
                Gates::Guard => shut_for = shut_for.map(|so_far| so_far + entry.len),
                Gates::Window(_) => {
                    let clear = shut_for.is_none_or(|time| time >= overrun.max(link.guard_band));
                    self.require(Check::GuardBand, clear, || {
                        format!("other traffic may run into the window at {}", entry.start)
                    })?;
                }
            }
        }
        self.require(Check::GuardBand, shut_for.is_some(), || "other traffic never gets out".into())
    }

    /// Each frame with the one after it, the last with the first of the next cycle.
    fn neighbours<'p>(
        &self,
        frames: &[Passage<'p>],
    ) -> impl Iterator<Item = (Passage<'p>, Passage<'p>)> {
        let again = frames.first().map(|first| shifted(first, self.cycle));
        frames.iter().copied().zip(frames.iter().copied().skip(1).chain(again))
    }

    fn check_wire(&self, frames: &[Passage]) -> Result<(), Violation> {
        // The last frame whose order with the next is not certain. Two cycles are gone through,
        // so that the first frames meet the last.
        let mut stranger = None;
        let again = |frame| shifted(&frame, self.cycle);
        let second_cycle = self.neighbours(frames).map(|(frame, next)| (again(frame), again(next)));
        self.neighbours(frames).chain(second_cycle).try_for_each(|(mut frame, next)| {
            // With one history and one queue their order is certain, and `frame` can hold up
            // `next` only until the latest that `next` may start anyway.
            let in_order = frame.history.is_some()
                && (frame.history, frame.queue) == (next.history, next.queue);
            let mut clear = frame.latest + frame.busy <= next.latest;
            if !in_order {
                stranger = Some(frame);
            }
            if let Some(stranger) =
                stranger.filter(|stranger| stranger.latest + stranger.busy > next.earliest)
            {
                (frame, clear) = (stranger, false);
            }
            self.require(Check::Overlap, clear, || {
                format!("{:?} may still be sending when {:?} is due", frame.name, next.name)
            })
        })
    }

    /// A frame that waits has its queue to itself. Otherwise it would take the slot of the one
    /// ahead whenever that is empty, or keep it from its own.
    fn check_queue(&self, frames: &[Passage]) -> Result<(), Violation> {
        self.neighbours(frames).try_for_each(|(frame, next)| {
            let alone = next.released.is_none() || frame.latest + frame.busy <= next.queued;
            self.require(Check::QueueOrder, alone, || {
                format!("{:?} may be queued together with {:?}", next.name, frame.name)
            })
        })
    }

    /// The frame's gate is shut while it is to wait, and open for as long as it may be passing,
    /// however the port's clock is off.
    fn check_gate(&self, frame: &Passage) -> Result<(), Violation> {
        let (error, own) = (self.network.clock_error, Gates::Window(frame.queue));
        let opens = frame.released.unwrap_or(frame.earliest - error);
        let shut = self.during(frame.queued - error, opens).all(|entry| entry.gates != own);
        self.require(Check::QueueOrder, shut, || {
            format!("{:?} may leave before its slot", frame.name)
        })?;
        let open =
            self.during(opens, frame.latest + frame.busy + error).all(|entry| entry.gates == own);
        self.require(Check::Window, open, || format!("the gate may be shut to {:?}", frame.name))
    }

    /// The entries that are in force at some time from `from` until just before `to`.
    fn during(&self, from: Duration, to: Duration) -> impl Iterator<Item = &Entry> {
        let entries = &self.plan.entries;
        let phase = entries[0].start + (from - entries[0].start) % self.plan.cycle;
        let first = entries.partition_point(|entry| entry.start <= phase) - 1;
        let mut next_start = from - (phase - entries[first].start);
        entries[first..].iter().chain(&entries[..first]).take_while(move |entry| {
            let begun = from < to && next_start < to;
            next_start += entry.len;
            begun
        })
    }
}

//! Telegrams that wait for their slots.

use crate::bounded::Hint;
use crate::compiled::{CompiledPlan, CompiledStream, StreamIndex};
use crate::egress::Ticket;
use crate::police::Meters;
use crate::queue::FrameQueue;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use tsngw_plan::gateway::{MAX_PLANES, Slot};
use tsngw_protocols::time::{ClockMap, LocalTime, NetworkTime};

/// One stream's telegrams, each with its time of arrival. Nothing here is shared with another
/// stream, so a babbling device costs only its own.
pub(crate) struct Hold {
    pub telegrams: FrameQueue<LocalTime>,
    /// Slots before this are used or missed.
    pub not_before: NetworkTime,
    /// On each plane, the last place in the queues that an earlier telegram of this stream may
    /// have taken. Slots go unused until that has left, lest it be overtaken.
    pub behind: [Ticket; MAX_PLANES],
    /// What comes the other way, from the backbone.
    pub meters: Meters,
    /// Where the stream's flow is in the two FRER tables.
    pub generator: Hint,
    pub recovery: Hint,
    /// The first slot that would be free had none been missed.
    unbooked: NetworkTime,
    /// Whether the stream has a launch time.
    stamped: bool,
}

impl Hold {
    pub fn new(stream: &CompiledStream) -> Self {
        let (count, len) = stream.queue_shape();
        Self {
            telegrams: FrameQueue::for_frames(count, len),
            not_before: NetworkTime::from_nanos(i64::MIN),
            behind: Default::default(),
            meters: Meters::FULL,
            generator: Hint::default(),
            recovery: Hint::default(),
            unbooked: NetworkTime::EPOCH,
            stamped: false,
        }
    }

    /// Books a slot for a telegram as a gateway would that never missed one, and tells whether
    /// that gateway's queue had room. If not, the device is sending too fast.
    #[inline]
    pub fn book(&mut self, slot: Slot, queue_len: usize, arrived: NetworkTime) -> bool {
        let has_room = self.unbooked - arrived < slot.every * queue_len as i64;
        if has_room {
            self.unbooked = slot.next(self.unbooked.max(arrived)) + slot.every;
        }
        has_room
    }
}

/// A launch time and its stream as one number, which the heap compares without a branch.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Launch(i128);

impl Launch {
    fn new(at: NetworkTime, stream: StreamIndex) -> Self {
        Self(i128::from(at.as_nanos()) << 64 | i128::from(stream.0))
    }

    const fn parts(self) -> (NetworkTime, StreamIndex) {
        (NetworkTime::from_nanos((self.0 >> 64) as i64), StreamIndex(self.0 as u32))
    }
}

/// Every stream's telegrams, and the launch time of each stream's oldest.
pub(crate) struct Holds {
    pub streams: Vec<Hold>,
    launches: BinaryHeap<Reverse<Launch>>,
}

impl Holds {
    pub fn new(streams: Vec<Hold>) -> Self {
        Self { launches: BinaryHeap::with_capacity(streams.len()), streams }
    }

    /// The next launch of any stream.
    #[inline]
    pub fn next(&self) -> Option<(NetworkTime, StreamIndex)> {
        self.launches.peek().map(|launch| launch.0.parts())
    }

    /// Removes that launch. Its stream needs [`Self::stamp`] again.
    #[inline]
    pub fn pop(&mut self) {
        if let Some(Reverse(launch)) = self.launches.pop() {
            self.streams[launch.parts().1.get()].stamped = false;
        }
    }

    /// Gives a stream's oldest telegram, if it has one, the first slot that it can still make.
    #[inline]
    pub fn stamp(&mut self, plan: &CompiledPlan, index: StreamIndex, clock: &ClockMap) {
        let (hold, stream) = (&mut self.streams[index.get()], plan.stream(index));
        stream.stats.waiting.set(hold.telegrams.len() as i64);
        if let Some((_, arrived)) = hold.telegrams.front().filter(|_| !hold.stamped)
            && let Some(launch) = stream.next_slot(hold.not_before.max(clock.to_network(arrived)))
        {
            self.launches.push(Reverse(Launch::new(launch, index)));
            hold.stamped = true;
        }
    }

    /// Stamps every stream anew, with slots from `from` on: the plan or the time has changed.
    pub fn restamp(&mut self, plan: &CompiledPlan, from: NetworkTime, clock: &ClockMap) {
        self.unstamp();
        for index in plan.stream_indices() {
            let hold = &mut self.streams[index.get()];
            let after_backlog =
                |slot: Slot| slot.next(from) + slot.every * hold.telegrams.len() as i64;
            hold.unbooked = plan.stream(index).slot.map_or(from, after_backlog);
            hold.not_before = from;
            self.stamp(plan, index, clock);
        }
    }

    /// Forgets every launch time.
    pub fn unstamp(&mut self) {
        self.launches.clear();
        self.streams.iter_mut().for_each(|hold| hold.stamped = false);
    }
}

//! Telegrams that wait for their slots.

use crate::bounded::Hint;
use crate::claim::Claim;
use crate::compiled::{CompiledPlan, CompiledStream, StreamIndex};
use crate::egress::Ticket;
use crate::police::Meters;
use crate::pool::{List, Pool};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use tsngw_plan::gateway::{MAX_PLANES, Slot};
use tsngw_protocols::time::{ClockMap, LocalTime, NetworkTime};

/// One stream's telegrams, each with its time of arrival. Its room is its own,
/// so a babbling device costs only its own.
pub(crate) struct Hold {
    pub telegrams: List,
    /// Slots before this are used or missed.
    pub not_before: NetworkTime,
    /// On each plane, the last place in the queues that an earlier telegram of this stream may
    /// have taken. Slots go unused until that has left, lest it be overtaken.
    pub behind: [Ticket; MAX_PLANES],
    /// Where its talker is, and how fast it sends.
    pub claim: Claim,
    /// What comes the other way, from the backbone.
    pub meters: Meters,
    /// Where the stream's flow is in the two FRER tables.
    pub generator: Hint,
    pub recovery: Hint,
    /// The first slot that would be free had none been missed. Booking starts afresh with new
    /// slots, since a backlog then, or what came in during a stall, is no fault of the device's.
    unbooked: Option<NetworkTime>,
    /// Whether the stream has a launch time.
    stamped: bool,
}

impl Hold {
    fn new(stream: &CompiledStream) -> Self {
        Self {
            telegrams: List::new(stream.frame_len),
            not_before: NetworkTime::from_nanos(i64::MIN),
            behind: Default::default(),
            claim: Claim::NONE,
            meters: Meters::FULL,
            generator: Hint::default(),
            recovery: Hint::default(),
            unbooked: None,
            stamped: false,
        }
    }

    /// Books a slot for a telegram as a gateway would that never missed one, and tells whether
    /// that gateway's queue had room. If not, the device is sending too fast.
    #[inline]
    pub fn book(&mut self, slot: Slot, queue_len: usize, arrived: NetworkTime) -> bool {
        let unbooked = self.unbooked.unwrap_or(arrived);
        let has_room = unbooked - arrived < slot.every * queue_len as i64;
        if has_room {
            self.unbooked = Some(slot.next(unbooked.max(arrived)) + slot.every);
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
    pool: Pool,
    launches: BinaryHeap<Reverse<Launch>>,
}

impl Holds {
    pub fn new(plan: &CompiledPlan) -> Self {
        let streams = || plan.stream_indices().map(|index| plan.stream(index));
        Self {
            streams: streams().map(Hold::new).collect(),
            pool: Pool::new(streams().map(CompiledStream::queue_shape)),
            launches: BinaryHeap::with_capacity(plan.stream_indices().len()),
        }
    }

    /// Adds a telegram that the stream's queue has room for.
    #[inline]
    pub fn push(&mut self, index: StreamIndex, frame: &[u8], arrived: LocalTime) {
        self.pool.push(&mut self.streams[index.get()].telegrams, frame, arrived);
    }

    #[inline]
    pub fn oldest(&self, index: StreamIndex) -> Option<(&[u8], LocalTime)> {
        self.pool.front(&self.streams[index.get()].telegrams)
    }

    #[inline]
    pub fn drop_oldest(&mut self, index: StreamIndex) {
        self.pool.pop(&mut self.streams[index.get()].telegrams);
    }

    /// Removes a stream's oldest telegram into a buffer.
    pub fn take_oldest<'a>(
        &mut self,
        index: StreamIndex,
        buffer: &'a mut [u8],
    ) -> Option<(&'a [u8], LocalTime)> {
        let (frame, arrived) = self.oldest(index)?;
        let copy = &mut buffer[..frame.len()];
        copy.copy_from_slice(frame);
        self.drop_oldest(index);
        Some((copy, arrived))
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
        if let Some((_, arrived)) = self.pool.front(&hold.telegrams).filter(|_| !hold.stamped)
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
            (hold.unbooked, hold.not_before) = (None, from);
            self.stamp(plan, index, clock);
        }
    }

    /// Forgets every launch time.
    pub fn unstamp(&mut self) {
        self.launches.clear();
        self.streams.iter_mut().for_each(|hold| hold.stamped = false);
    }
}

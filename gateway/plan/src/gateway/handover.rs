//! How a gateway's streams get from their old slots to their new ones.

use super::{Slot, StreamKey};
use tsngw_protocols::time::NetworkTime;

/// One gateway's part in a train's change of schedule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Handover {
    /// The streams that do not simply start on their new slots.
    pub streams: Vec<(StreamKey, Switchover)>,
    /// When the last frame of the old schedule has arrived, and every stream is on the new.
    pub settled: NetworkTime,
}

/// When one stream changes slots. A telegram that comes between the two is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Switchover {
    /// Its old slots, and the last of them that it may use.
    pub old: Option<(Slot, NetworkTime)>,
    /// The first of its new slots.
    pub first: NetworkTime,
}

impl Switchover {
    /// The first launch time that is not before `earliest`, on the way to the slots `new`.
    #[inline]
    pub fn next(&self, new: Slot, earliest: NetworkTime) -> NetworkTime {
        match self.old {
            Some((old, last)) if earliest <= last => old.next(earliest),
            _ => new.next(earliest.max(self.first)),
        }
    }
}

//! FRER for all of a gateway's traffic: a sequence of numbers for each flow.

mod eliminate;
mod limits;
mod replicate;

pub(crate) use eliminate::{Copy, Eliminator};
pub use limits::recovery_limits;
pub(crate) use replicate::Replicator;

use crate::compiled::CompiledPlan;
use tsngw_plan::gateway::{MAX_STREAMS, StreamKey};
use tsngw_protocols::ethernet::{ADDRESSES_LEN, MacAddr, Priority};
use tsngw_protocols::time::Duration;

/// How many flows are kept besides those of streams.
const OTHER_FLOWS: usize = 4096;
/// How many flows are kept in all. A stream has a second when a stand-by device takes over.
const ALL_FLOWS: usize = OTHER_FLOWS + 2 * MAX_STREAMS;

/// The frames that share a sequence of numbers.
///
/// Talker and listener must agree on it without a word, even while one has swapped plans and the
/// other has not. So it is made from the frame alone, and owes nothing to configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    addresses: [u8; ADDRESSES_LEN],
    content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Content {
    /// Process data keeps its numbers whether or not it is a stream, and at any priority.
    Telegrams(StreamKey),
    /// Frames of one priority stay in order through the backbone.
    Other(Priority),
}

impl Flow {
    /// The flow of a frame that is at least as long as its addresses.
    #[inline]
    pub fn of(frame: &[u8], telegram: Option<StreamKey>, priority: Priority) -> Self {
        Self {
            addresses: frame.first_chunk().copied().unwrap_or_default(),
            content: telegram.map_or(Content::Other(priority), Content::Telegrams),
        }
    }

    fn talker(&self) -> MacAddr {
        MacAddr(self.addresses.last_chunk().copied().unwrap_or_default())
    }

    const fn telegrams(&self) -> Option<StreamKey> {
        match self.content {
            Content::Telegrams(key) => Some(key),
            Content::Other(_) => None,
        }
    }
}

/// How full a table may be for a new flow to get in. Streams have room that no flood can take.
fn table_limit(plan: &CompiledPlan, is_stream: bool) -> usize {
    if is_stream { ALL_FLOWS } else { OTHER_FLOWS + plan.stream_indices().len() }
}

/// The silence after which a flow is forgotten. Its listeners have long been ready for any number.
fn lifetime(plan: &CompiledPlan) -> Duration {
    Duration::from_secs(10) + plan.spec().frer.restart_time
}

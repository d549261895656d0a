//! What the frame path counts. Traffic cannot add a counter: they exist for each port, each class
//! and each configured stream.

mod cells;
mod security;

pub use cells::{Counter, Drops, Gauge, Histogram, Instant, Reason, Traffic};
pub use security::{Culprit, SecurityStats, Threat};

use std::sync::Arc;
use tsngw_plan::gateway::PerClass;
use tsngw_protocols::time::{Duration, LocalTime};

macro_rules! reasons {
    ($(#[$doc:meta])* $type:ident { $($(#[$why:meta])* $reason:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $type {
            $($(#[$why])* $reason,)*
        }

        impl Reason for $type {
            const NAMES: &'static [&'static str] = &[$($name),*];
            fn position(self) -> usize {
                self as usize
            }
        }
    };
}

use reasons;

reasons! {
    /// Why a frame was dropped as it came in.
    IngressDrop {
        /// It ends within its header or its tags, or comes from a group address.
        Malformed = "malformed",
        /// It is longer than any that the gateway carries.
        TooLong = "too_long",
        /// It came from the backbone without this plane's VLAN tag.
        ForeignVlan = "foreign_vlan",
        /// It came from a legacy device with an R-TAG.
        ForgedTag = "forged_tag",
        /// The kernel had no room for it: the frame path fell behind.
        Overrun = "overrun",
        /// It came with offloaded work that we cannot finish.
        Offload = "offload",
        /// It broke its stream's rules, and policing is set to drop.
        Policed = "policed",
        /// It came round a loop on the legacy side, or in on a port that is blocked for one.
        Loop = "loop",
        /// It is process data whose talker is on another port.
        WrongPort = "wrong_port",
    }
}

reasons! {
    /// Which of a stream's rules a frame from the backbone broke.
    Breach {
        /// It is longer than its slot: `NotPassingSDUCount`.
        Size = "size",
        /// It came outside its receive window: `NotPassingFramesCount`.
        Window = "window",
        /// Frames come faster than slots: `REDFramesCount`.
        Rate = "rate",
    }
}

reasons! {
    /// Why a frame was dropped on its way out.
    EgressDrop {
        /// Its class's queue was full.
        QueueFull = "queue_full",
        /// The interface was down.
        LinkDown = "link_down",
        /// It did not fit the interface's MTU.
        Mtu = "mtu",
        /// The kernel refused it for another reason.
        SendFailed = "send_failed",
    }
}

/// The counters that outlive every plan.
#[derive(Debug)]
pub struct Stats {
    /// In the order of the ports.
    pub ports: Vec<Arc<PortStats>>,
    /// FRER for all traffic that is not a stream.
    pub other_frer: FrerStats,
    /// How many stations the MAC table holds.
    pub stations: Gauge,
    /// Frames whose source was not learned, because the MAC table was full.
    pub unlearned: Counter,
    /// Frames that the gateway's own protocols missed, because their queue was full.
    pub host_overruns: Counter,
    /// How often a stream has begun to babble.
    pub babblers: Counter,
}

impl Stats {
    pub(crate) fn new(ports: usize) -> Self {
        Self {
            ports: (0..ports).map(|_| Arc::default()).collect(),
            other_frer: FrerStats::default(),
            stations: Gauge::default(),
            unlearned: Counter::default(),
            host_overruns: Counter::default(),
            babblers: Counter::default(),
        }
    }
}

/// One port's counters.
#[derive(Debug, Default)]
pub struct PortStats {
    /// Everything that came in.
    pub received: Traffic,
    /// What came in and was dropped.
    pub drops: Drops<IngressDrop>,
    /// What came in and had nowhere to go: local traffic, and link-local protocols.
    pub filtered: Counter,
    /// Telegrams with a wrong header checksum.
    pub bad_checksum: Counter,
    /// Datagrams on a TRDP port that are not TRDP.
    pub not_trdp: Counter,
    /// Copies that sequence recovery passed: `frerCpSeqRcvyPassedPackets`.
    pub frer_passed: Counter,
    /// Copies that it discarded, for any reason: `frerCpSeqRcvyDiscardPackets`.
    pub frer_discarded: Counter,
    /// Frames that end within their R-TAG: `frerCpSeqEncErroredPackets`.
    pub frer_errored: Counter,
    /// What came in that should not have.
    pub security: SecurityStats,
    /// By class.
    pub classes: PerClass<ClassStats>,
}

/// One class's counters on one port.
#[derive(Debug, Default)]
pub struct ClassStats {
    /// Frames that came in.
    pub received: Counter,
    /// What went out.
    pub sent: Traffic,
    /// What should have gone out.
    pub drops: Drops<EgressDrop>,
    /// From arrival to the wire.
    pub hold_time: Histogram,
}

/// One stream's counters. They follow the stream from plan to plan. Those that every telegram
/// changes come first, to share a cache line.
#[derive(Debug, Default)]
#[repr(C, align(64))]
pub struct StreamStats {
    /// Telegrams from a legacy port, bound for the backbone.
    pub received: Counter,
    /// When a telegram last came, from either side.
    pub last_seen: Instant,
    /// Telegrams waiting for a slot.
    pub waiting: Gauge,
    /// Those sent in a slot.
    pub launched: Counter,
    /// Telegrams from the backbone, passed to a legacy port.
    pub delivered: Counter,
    /// Those sent as ordinary process data instead.
    pub unscheduled: Counter,
    /// Of these, the ones that were too large for the slot.
    pub oversize: Counter,
    /// Those dropped, oldest first, because the stream's queue was full.
    pub overflowed: Counter,
    /// Those dropped because a port's queue was full, once for each such port.
    pub crowded_out: Counter,
    /// Slots missed by more than the allowance. The telegram took a later one.
    pub late: Counter,
    /// Copies from the backbone that broke its rules.
    pub breaches: Drops<Breach>,
    /// From arrival to launch.
    pub hold_time: Histogram,
    /// From the slot's instant to the launch.
    pub launch_error: Histogram,
    /// Replication and elimination.
    pub frer: FrerStats,
    pub(crate) babbled: Instant,
}

impl StreamStats {
    /// For how long a stream counts as a babbler.
    pub const BABBLE_MEMORY: Duration = Duration::from_secs(600);

    /// Telegrams dropped for want of room, anywhere in the gateway.
    pub fn dropped(&self) -> u64 {
        self.overflowed.get() + self.crowded_out.get()
    }

    /// Whether it has babbled within that time.
    pub fn has_babbled(&self, now: LocalTime) -> bool {
        self.babbled.get().is_some_and(|at| now - at < Self::BABBLE_MEMORY)
    }
}

/// The counters of 802.1CB, with their names there.
#[derive(Debug, Default)]
pub struct FrerStats {
    /// `frerCpsSeqRcvyPassedPackets`.
    pub passed: Counter,
    /// `frerCpsSeqRcvyDiscardedPackets`: second copies.
    pub discarded: Counter,
    /// `frerCpsSeqRcvyOutOfOrderPackets`: passed, but not the next in sequence.
    pub out_of_order: Counter,
    /// `frerCpsSeqRcvyRoguePackets`: discarded as too far from the last number.
    pub rogue: Counter,
    /// `frerCpsSeqRcvyLostPackets`: counted once the gap has left the history.
    pub lost: Counter,
    /// `frerCpsSeqRcvyTaglessPackets`: passed without a number, though replication is expected.
    pub tagless: Counter,
    /// `frerCpsSeqRcvyResets`: counted when the silence ends.
    pub resets: Counter,
    /// `frerCpsSeqRcvyLatentErrorResets`.
    pub latent_error_resets: Counter,
    /// `frerCpsSeqGenResets`: sequences started at zero.
    pub generator_resets: Counter,
    /// Discarded by individual recovery: one plane repeated a number.
    pub stuck: Counter,
    /// Frames that relied on one plane, because the table of flows was full.
    pub unprotected: Counter,
    /// How often a latent error was raised.
    pub latent_errors: Counter,
    pub(crate) latent_error_until: Instant,
}

impl FrerStats {
    /// Whether a latent error stands.
    pub fn has_latent_error(&self, now: LocalTime) -> bool {
        self.latent_error_until.get().is_some_and(|until| now < until)
    }
}

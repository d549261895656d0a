//! Consists that couple, split, turn and lose power, in simulated time.
//!
//! Every gateway runs the real [`Member`](tsngw_coupling::Member) and the real engine. Datagrams
//! between members are lost and delayed at random. Each frame that an engine launches is followed
//! along the cables that are there at that moment, and judged by where and when it really is,
//! and by the gate lists that coordinators have given the switches.

mod backbone;
mod car;
mod switches;
mod yard;

pub use yard::{Fault, Yard};

use tsngw_protocols::time::Duration;

/// What the gateways are up against, and how they meet it.
#[derive(Clone, Copy, Debug)]
pub struct Conditions {
    /// Decides every phase, loss and delay.
    pub seed: u64,
    /// The share of datagrams, 0 to 1, that each receiver misses.
    pub loss: f64,
    /// The longest that a datagram is delayed.
    pub delay: Duration,
    /// For comparison: each gateway moves all its streams at the agreed instant, and keeps
    /// whatever schedule it has until it hears of another.
    pub naive: bool,
}

/// What became of the telegrams of gateways that had power.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Outcome {
    /// Telegrams that left in a slot.
    pub in_slots: u64,
    /// Telegrams that left at priority 6.
    pub unscheduled: u64,
    /// Telegrams that never left, or left out of turn.
    pub lost: u64,
    /// Telegrams that reached a listener after their deadline.
    pub late: u64,
    /// Frames that had a link in a slot that overlapped another gateway's frame.
    pub conflicts: u64,
    /// Frames in slots that found the gate of a switch on their own time shut. They are counted,
    /// and not held back.
    pub gated: u64,
}

impl std::ops::AddAssign for Outcome {
    fn add_assign(&mut self, other: Self) {
        self.in_slots += other.in_slots;
        self.unscheduled += other.unscheduled;
        self.lost += other.lost;
        self.late += other.late;
        self.conflicts += other.conflicts;
        self.gated += other.gated;
    }
}

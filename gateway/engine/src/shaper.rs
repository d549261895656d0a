//! The credit-based shaper of 802.1Qav.

use tsngw_protocols::ethernet::wire_time;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::LocalTime;

/// Holds a class to its idle slope.
///
/// Credit is kept as the instant at which it is, or was, zero. Before that instant the credit is
/// negative and the class waits; after it the class has earned credit by waiting for others.
/// 802.1Qbv freezes credit behind a shut gate and steepens the slope to make up for it. Here
/// credit accrues at the plain slope throughout, which gives the class the same bandwidth.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shaper {
    pub idle_slope: BitRate,
    zero_credit_at: LocalTime,
}

impl Shaper {
    pub const fn new(idle_slope: BitRate, now: LocalTime) -> Self {
        Self { idle_slope, zero_credit_at: now }
    }

    /// A frame has come to an empty queue. An idle class keeps its debt, but earns no credit.
    pub fn start_waiting(&mut self, now: LocalTime) {
        self.zero_credit_at = self.zero_credit_at.max(now);
    }

    /// When the class may next start a frame.
    pub const fn eligible_at(&self) -> LocalTime {
        self.zero_credit_at
    }

    /// Pays for a frame of `len` bytes.
    pub fn spend(&mut self, len: usize) {
        self.zero_credit_at += wire_time(len, self.idle_slope);
    }
}

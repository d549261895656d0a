//! Bit rates.

use crate::time::{Duration, scaled};
use std::fmt;

/// A bit rate above zero: a link's speed, or a share of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BitRate(u64);

impl BitRate {
    /// 100 Mbit/s.
    pub const FAST_ETHERNET: Self = Self::from_mbit(100);
    /// 1 Gbit/s.
    pub const GIGABIT: Self = Self::from_mbit(1_000);

    /// `n` bit/s, and at least 1.
    pub const fn from_bits_per_second(n: u64) -> Self {
        Self(if n == 0 { 1 } else { n })
    }

    /// `n` Mbit/s.
    pub const fn from_mbit(n: u32) -> Self {
        Self::from_bits_per_second(n as u64 * 1_000_000)
    }

    /// The rate in bit/s.
    pub const fn bits_per_second(self) -> u64 {
        self.0
    }

    /// How long `bytes` take at this rate, rounded up.
    #[inline]
    pub const fn time_for(self, bytes: usize) -> Duration {
        Duration::from_nanos((bytes as u64 * 8_000_000_000).div_ceil(self.0) as i64)
    }
}

/// As configuration files write it: `100Mbit`, `2.5Gbit`.
impl fmt::Display for BitRate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let units = [("Gbit", 9), ("Mbit", 6), ("kbit", 3), ("bit", 0)];
        f.pad(&scaled(self.0, &units))
    }
}

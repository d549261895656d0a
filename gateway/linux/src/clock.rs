//! Reads the system's clocks. Nothing here sets or steers one.

use nix::time::{ClockId, clock_gettime};
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};

#[inline]
fn read(clock: ClockId) -> i64 {
    let time = clock_gettime(clock).expect("Linux has had these clocks since 3.10");
    time.tv_sec() * 1_000_000_000 + time.tv_nsec()
}

/// Local time: `CLOCK_MONOTONIC`.
#[inline]
pub fn now() -> LocalTime {
    LocalTime::from_nanos(read(ClockId::CLOCK_MONOTONIC))
}

/// How far `clock` is ahead of local time. The kernel slews its clocks together, so this changes
/// only when one is stepped. Of three readings, the one least interrupted is taken.
fn ahead_of_local(clock: ClockId) -> Duration {
    let sample = || {
        let (before, other, after) = (now(), read(clock), now());
        let took = after - before;
        (took, Duration::from_nanos(other - (before + took / 2).as_nanos()))
    };
    sample().min(sample()).min(sample()).1
}

/// `CLOCK_TAI` as network time.
pub fn system() -> ClockMap {
    ClockMap::with_offset(ahead_of_local(ClockId::CLOCK_TAI))
}

/// Turns the kernel's packet timestamps, which are by `CLOCK_REALTIME`, into local time.
#[derive(Clone, Copy, Debug)]
pub struct Stamps {
    realtime_ahead: Duration,
}

impl Stamps {
    /// Holds until the system's clock is next stepped.
    pub fn calibrate() -> Self {
        Self { realtime_ahead: ahead_of_local(ClockId::CLOCK_REALTIME) }
    }

    /// The local time of a timestamp.
    #[inline]
    pub fn to_local(self, since_unix_epoch: Duration) -> LocalTime {
        LocalTime::EPOCH + (since_unix_epoch - self.realtime_ahead)
    }
}

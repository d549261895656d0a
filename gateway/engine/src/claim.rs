//! Where a stream's talker is, and whether it keeps to its cycle.
//!
//! A stream's slots belong to the port that it comes from, for as long as it keeps coming. Where
//! the configuration names no port, a sender on another may be a forger, or the talker that has
//! moved, or its standby. Nothing tells which, so it passes, but without a slot and no faster than
//! the stream may.

use crate::compiled::CompiledStream;
use crate::echoes::Fingerprint;
use crate::engine::EVER_SINCE;
use crate::ports::PortSet;
use tsngw_protocols::time::{Duration, LocalTime};

/// After so many silent cycles, any port may take a stream over.
const SILENT_CYCLES: i64 = 5;
/// How far a copy's count may lag the newest telegram's.
const LAG: u32 = 64;
/// How much of a stream may come at once from a gateway that has stalled.
const BACKLOG: Duration = Duration::from_secs(1);

/// How fast a stream's telegrams come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Pace {
    /// No faster than its fastest rate, but for as many as its queue holds.
    #[default]
    Steady,
    /// Faster, from the backbone, and not for long.
    CatchingUp,
    Babbling,
}

/// What a telegram from a legacy port is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Genuine,
    /// It has come in on another port already.
    Copy,
    /// It comes from another port than the one that has the stream.
    Rival,
    /// So does this, and too fast.
    Excess,
}

/// A telegram as it came in.
#[derive(Clone, Copy)]
pub(crate) struct Heard {
    pub port: PortSet,
    /// The other ports that lead to the same devices.
    pub joined: PortSet,
    pub sequence: u32,
    pub at: LocalTime,
}

#[derive(Clone, Copy)]
pub(crate) struct Claim {
    owner: PortSet,
    /// When the owner will have been silent for too long.
    until: LocalTime,
    /// Where the last telegram that passed came from, and its count.
    last: (PortSet, u32),
    /// That telegram, if it was a rival.
    rival: Fingerprint,
    /// When the talker would have sent all that it has, at its fastest rate.
    caught_up: LocalTime,
    /// The same for all its rivals together.
    rivals_caught_up: LocalTime,
}

impl Claim {
    pub const NONE: Self = Self {
        owner: PortSet::NONE,
        until: EVER_SINCE,
        last: (PortSet::NONE, 0),
        rival: Fingerprint::NONE,
        caught_up: EVER_SINCE,
        rivals_caught_up: EVER_SINCE,
    };

    /// Judges a telegram from a legacy port.
    #[inline]
    pub fn judge(
        &mut self,
        stream: &CompiledStream,
        heard: Heard,
        fingerprint: impl FnOnce() -> Fingerprint,
    ) -> Standing {
        if heard.port == self.owner && heard.port == self.last.0 {
            self.renew(stream, heard);
            return Standing::Genuine;
        }
        self.judge_another(stream, heard, fingerprint())
    }

    #[cold]
    fn judge_another(
        &mut self,
        stream: &CompiledStream,
        heard: Heard,
        frame: Fingerprint,
    ) -> Standing {
        let (last_port, last) = self.last;
        let (is_owned, behind) = (heard.at < self.until, last.wrapping_sub(heard.sequence));
        if is_owned && self.owner.overlaps(heard.port | heard.joined) {
            if self.rival == frame || (heard.joined.overlaps(last_port) && behind < LAG) {
                self.until = heard.at + stream.cycle * SILENT_CYCLES;
                return Standing::Copy;
            }
            self.renew(stream, heard);
        } else if !is_owned || self.pace(stream, self.owner, heard.at) == Pace::Babbling {
            *self = Self { owner: heard.port, ..Self::NONE };
            self.renew(stream, heard);
        } else {
            return self.judge_rival(stream, heard, frame);
        }
        Standing::Genuine
    }

    fn judge_rival(
        &mut self,
        stream: &CompiledStream,
        heard: Heard,
        frame: Fingerprint,
    ) -> Standing {
        let silence = heard.at - (self.until - stream.cycle * SILENT_CYCLES);
        if self.last == (self.owner, heard.sequence) && silence < stream.cycle / 2 {
            return Standing::Copy;
        }
        if self.rivals_caught_up > bearable(stream, heard.at) {
            return Standing::Excess;
        }
        self.rivals_caught_up = self.rivals_caught_up.max(heard.at) + stream.least_interval;
        (self.last, self.rival) = ((heard.port, heard.sequence), frame);
        Standing::Rival
    }

    /// Notes a telegram from the backbone. Its talker's gateway has judged it, so it passes. But
    /// it cannot take a stream from the legacy port that the stream is bound to.
    #[inline]
    pub fn note_from_backbone(&mut self, stream: &CompiledStream, sequence: u32, at: LocalTime) {
        let port = PortSet::BACKBONE;
        if (self.owner == port || self.until <= at) && stream.ports.has_backbone() {
            self.owner = port;
            self.renew(stream, Heard { port, joined: PortSet::NONE, sequence, at });
        }
    }

    #[inline]
    fn renew(&mut self, stream: &CompiledStream, heard: Heard) {
        self.until = heard.at + stream.cycle * SILENT_CYCLES;
        (self.last, self.rival) = ((heard.port, heard.sequence), Fingerprint::NONE);
    }

    /// Frees the stream if it belongs to a port that has lost its link.
    pub fn release(&mut self, port: PortSet) {
        if self.owner == port {
            *self = Self::NONE;
        }
    }

    /// Counts a telegram that passes from `port`, and tells how fast they come.
    #[inline]
    pub fn meter(&mut self, stream: &CompiledStream, port: PortSet, at: LocalTime) -> Pace {
        let pace = self.pace(stream, port, at);
        if pace != Pace::Babbling {
            self.caught_up = self.caught_up.max(at) + stream.least_interval;
        }
        pace
    }

    #[inline]
    fn pace(&self, stream: &CompiledStream, port: PortSet, at: LocalTime) -> Pace {
        let bearable = bearable(stream, at);
        if self.caught_up <= bearable {
            Pace::Steady
        } else if port.has_backbone() && self.caught_up <= bearable + BACKLOG {
            Pace::CatchingUp
        } else {
            Pace::Babbling
        }
    }
}

/// How far ahead of its fastest rate a stream may be `at` an instant: by one full queue.
#[inline]
fn bearable(stream: &CompiledStream, at: LocalTime) -> LocalTime {
    at + stream.least_interval * stream.queue_len as i64
}

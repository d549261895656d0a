//! Where a stream's talker is, and whether it keeps to its cycle.
//!
//! A stream belongs to the port that it comes from for as long as it keeps coming. Its telegrams on
//! any other port are copies or forgeries, unless they carry on its count: then the talker may
//! have moved, and a few pass until the old port's silence settles that.

use crate::compiled::CompiledStream;
use crate::echoes::Fingerprint;
use crate::engine::EVER_SINCE;
use crate::ports::PortSet;
use tsngw_protocols::time::{Duration, LocalTime};

/// After so many silent cycles, any port may take a stream over.
const SILENT_CYCLES: i64 = 5;
/// How many telegrams of a talker that may have moved pass until then.
const GRACE: u8 = 8;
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
    Forged,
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
    /// That telegram, if it passed by grace.
    guest: Option<Fingerprint>,
    grace: u8,
    /// When the talker would have sent all that it has, at its fastest rate.
    caught_up: LocalTime,
}

impl Claim {
    pub const NONE: Self = Self {
        owner: PortSet::NONE,
        until: EVER_SINCE,
        last: (PortSet::NONE, 0),
        guest: None,
        grace: GRACE,
        caught_up: EVER_SINCE,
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
            if self.guest == Some(frame) || (heard.joined.overlaps(last_port) && behind < LAG) {
                return Standing::Copy;
            }
            self.renew(stream, heard);
        } else if !is_owned || self.pace(stream, self.owner, heard.at) == Pace::Babbling {
            *self = Self { owner: heard.port, ..Self::NONE };
            self.renew(stream, heard);
        } else if heard.sequence == last.wrapping_add(1) && self.grace > 0 {
            (self.last, self.guest) = ((heard.port, heard.sequence), Some(frame));
            self.grace -= 1;
        } else {
            return if behind == 0 { Standing::Copy } else { Standing::Forged };
        }
        Standing::Genuine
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
        (self.last, self.guest) = ((heard.port, heard.sequence), None);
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
        let bearable = at + stream.least_interval * stream.queue_len as i64;
        if self.caught_up <= bearable {
            Pace::Steady
        } else if port.has_backbone() && self.caught_up <= bearable + BACKLOG {
            Pace::CatchingUp
        } else {
            Pace::Babbling
        }
    }
}

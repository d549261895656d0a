//! Process data through two rings: one for the streams, which a babbling device cannot fill, and
//! one for the rest. They are read as one, in the order of arrival.

use super::{Receiver, Share, Sieve, filter};
use crate::clock;
use std::io;
use tsngw_engine::stats::IngressDrop;
use tsngw_protocols::time::Duration;

const STREAMS: usize = 0;
const REST: usize = 1;

pub(super) struct Telegrams {
    pub rings: [Receiver; 2],
    sieve: Sieve,
    /// Frames that arrived before this, by `CLOCK_REALTIME`, may be in both rings.
    doubled_until: Option<Duration>,
    /// The last of those that was taken, and its ring.
    last: (usize, Vec<u8>),
}

impl Telegrams {
    /// The two filters to begin with, when no stream is known.
    pub fn programs() -> [Vec<libc::sock_filter>; 2] {
        [filter::streams(&Sieve::default()), Share::Telegrams.program(&Sieve::default())]
    }

    /// `rings` have those filters.
    pub fn new(rings: [Receiver; 2]) -> Self {
        Self { rings, sieve: Sieve::default(), doubled_until: None, last: (0, Vec::new()) }
    }

    /// Keeps the first ring for these streams.
    ///
    /// Two filters cannot change at once. They change in an order in which no telegram is refused
    /// by both, and one that both take is then passed on once.
    pub fn favour(&mut self, sieve: &Sieve) -> io::Result<()> {
        if *sieve == self.sieve {
            return Ok(());
        }
        let ([streams, rest], old) = (&self.rings, &self.sieve);
        streams.set_filter(&filter::streams(&old.union(sieve)))?;
        self.doubled_until = Some(Duration::from_nanos(i64::MAX));
        let narrowed = rest.set_filter(&Share::Telegrams.program(sieve));
        if narrowed.is_ok() {
            self.sieve = sieve.clone();
        }
        streams.set_filter(&filter::streams(&self.sieve))?;
        self.doubled_until = Some(Duration::from_nanos(clock::realtime().other));
        narrowed
    }

    /// When the oldest waiting frame arrived, and its ring.
    #[inline]
    pub fn oldest(&self) -> Option<(Duration, usize)> {
        let head = |ring: usize| Some((self.rings[ring].next_arrival()?, ring));
        [head(STREAMS), head(REST)].into_iter().flatten().min()
    }

    #[inline]
    pub fn receive(&mut self, mut each: impl FnMut(&[u8])) -> Result<(), IngressDrop> {
        let Some((arrived, ring)) = self.oldest() else { return Ok(()) };
        let is_doubled = self.doubled_until.is_some_and(|until| arrived <= until);
        let (last_ring, last) = &mut self.last;
        self.rings[ring].receive(|frame| {
            if !last.is_empty() {
                let is_twin = *last_ring != ring && last == frame;
                last.clear();
                if is_twin {
                    return;
                }
            }
            if is_doubled {
                *last_ring = ring;
                last.extend_from_slice(frame);
            }
            each(frame);
        })?;
        self.doubled_until.take_if(|_| !is_doubled);
        Ok(())
    }
}

//! Who has booked each link, and what that rules out for another frame.
//!
//! Slots that come every `p` and every `q` meet in all positions that differ by a multiple of
//! `gcd(p, q)`. So nothing is unrolled: a booking rules out one stretch modulo that divisor.
//!
//! Windows do not overlap, which is what lets any slot stay empty. There is one exception. Frames
//! that left one talker by one port and have kept to the same links since form a convoy: none can
//! pass another, so none is later than the one before it, and they share their margins.

use super::Shape;
use super::shape::Leg;
use crate::network::{Hop, LinkId, Queue, StreamId};
use foldhash::HashMap;
use std::num::NonZeroU32;
use tsngw_protocols::time::Duration;

/// The links that a frame has crossed without waiting, from its talker on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Convoy(NonZeroU32);

/// Numbers the convoys as they are met.
#[derive(Default)]
pub(super) struct Convoys(HashMap<(Option<Convoy>, LinkId), Convoy>);

impl Convoys {
    /// What a frame that never waits would book on each leg, if launched at zero.
    pub fn passing(&mut self, stream: StreamId, shape: &Shape) -> Vec<(LinkId, Booking)> {
        let mut wanted: Vec<(LinkId, Booking)> = Vec::with_capacity(shape.legs.len());
        for leg in &shape.legs {
            let so_far = leg.branch.parent.and_then(|parent| wanted[parent].1.convoy);
            let new = Convoy(NonZeroU32::MIN.saturating_add(self.0.len() as u32));
            let convoy = *self.0.entry((so_far, leg.branch.link)).or_insert(new);
            wanted.push((leg.branch.link, Booking::passing(stream, leg, Some(convoy))));
        }
        wanted
    }
}

/// Whether a multiple of `modulus` lies strictly between `from` and `to`.
#[inline]
pub(super) fn recurs_within(modulus: Duration, (from, to): (Duration, Duration)) -> bool {
    from.round_down(modulus) + modulus < to
}

/// What a stream takes of a link in each of its intervals.
#[derive(Clone, Copy, Debug)]
pub(super) struct Booking {
    pub stream: StreamId,
    /// The frame's planned start.
    pub start: Duration,
    /// How much sooner than that it may come.
    pub early: Duration,
    pub window: Duration,
    pub pitch: Duration,
    /// How long before `start` it enters its queue.
    pub held: Duration,
    /// `None` asks about the wire alone.
    pub queue: Option<Queue>,
    pub convoy: Option<Convoy>,
}

impl Booking {
    /// A frame that passes straight through.
    pub fn passing(stream: StreamId, leg: &Leg, convoy: Option<Convoy>) -> Self {
        let Leg { start, early, pitch, window, .. } = *leg;
        let queue = Some(Queue::SCHEDULED);
        Self { stream, start, early, pitch, window, held: Duration::ZERO, queue, convoy }
    }

    /// The shifts of this booking, strictly between the two, that make it collide with `other`.
    #[inline]
    pub fn collision(&self, other: &Self) -> (Duration, Duration) {
        let level = other.start - self.start;
        if self.convoy.is_some() && self.convoy == other.convoy {
            return (level - self.pitch, level + other.pitch);
        }
        let level = level - other.early + self.early;
        if self.queue == other.queue {
            (level - self.window - other.held, level + other.window + self.held)
        } else {
            (level - self.window, level + other.window)
        }
    }
}

/// A link's bookings that share an interval, in order of their starts, which lie within it.
#[derive(Clone, Debug)]
pub(super) struct Series {
    pub every: Duration,
    pub bookings: Vec<Booking>,
}

/// The bookings of every link.
pub(super) struct Calendar {
    links: Vec<Vec<Series>>,
    convoys: Convoys,
}

impl Calendar {
    pub fn new(links: usize) -> Self {
        Self { links: vec![Vec::new(); links], convoys: Convoys::default() }
    }

    pub fn on(&self, link: LinkId) -> &[Series] {
        &self.links[link.index()]
    }

    pub fn passing(&mut self, stream: StreamId, shape: &Shape) -> Vec<(LinkId, Booking)> {
        self.convoys.passing(stream, shape)
    }

    /// Books `hops`, which follow the route of `shape`.
    pub fn book(&mut self, stream: StreamId, every: Duration, shape: &Shape, hops: &[Hop]) {
        let waits = hops.iter().any(|hop| hop.held > Duration::ZERO);
        for ((link, passing), hop) in self.passing(stream, shape).into_iter().zip(hops) {
            let booking = Booking {
                start: hop.start % every,
                held: hop.held,
                queue: Some(hop.queue),
                convoy: passing.convoy.filter(|_| !waits),
                ..passing
            };
            let all = &mut self.links[link.index()];
            let at = all.iter().position(|series| series.every == every).unwrap_or_else(|| {
                all.push(Series { every, bookings: Vec::new() });
                all.len() - 1
            });
            let bookings = &mut all[at].bookings;
            bookings.insert(bookings.partition_point(|b| b.start < booking.start), booking);
        }
    }

    pub fn cancel(&mut self, stream: StreamId, hops: &[Hop]) {
        for hop in hops {
            for series in &mut self.links[hop.branch.link.index()] {
                series.bookings.retain(|booking| booking.stream != stream);
            }
        }
    }

    /// Every booking on `link`, with the modulus under which it meets slots that come `every`.
    pub fn rivals(
        &self,
        link: LinkId,
        every: Duration,
    ) -> impl Iterator<Item = (Duration, &Booking)> {
        self.on(link).iter().flat_map(move |series| {
            let modulus = series.every.gcd(every);
            series.bookings.iter().map(move |booking| (modulus, booking))
        })
    }

    /// The streams that `wanted` collides with on `link`.
    pub fn obstacles(
        &self,
        link: LinkId,
        every: Duration,
        wanted: Booking,
    ) -> impl Iterator<Item = StreamId> {
        self.rivals(link, every).filter_map(move |(modulus, other)| {
            recurs_within(modulus, wanted.collision(other)).then_some(other.stream)
        })
    }
}

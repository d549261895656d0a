//! Which streams share links, and how far apart that keeps their launches.

use crate::network::solve::Shape;
use crate::network::solve::calendar::{Booking, Convoys};
use crate::network::{LinkId, Network, Placement, Stream, StreamId};
use tsngw_protocols::time::Duration;

/// What a frame that is launched at zero books on each link of its route.
pub(super) type Trail = [(LinkId, Booking)];

/// Another stream, on a run of shared links.
#[derive(Clone, Copy)]
pub(super) struct Rival {
    pub stream: StreamId,
    /// A frame collides with the rival's if it is launched later by strictly between these.
    pub apart: (Duration, Duration),
}

/// The frames that cross each link, if all were launched at zero.
pub(super) struct Crossings {
    links: Vec<Vec<Booking>>,
    /// One more than the highest stream.
    streams: usize,
}

impl Crossings {
    pub fn new(network: &Network) -> Self {
        Self { links: vec![Vec::new(); network.links.len()], streams: 0 }
    }

    pub fn add(&mut self, trail: &Trail) {
        for (link, booking) in trail {
            self.links[link.index()].push(*booking);
            self.streams = self.streams.max(booking.stream.index() + 1);
        }
    }

    pub fn remove(&mut self, trail: &Trail) {
        for (link, booking) in trail {
            self.links[link.index()].retain(|other| other.stream != booking.stream);
        }
    }

    pub fn by_link(&self) -> &[Vec<Booking>] {
        &self.links
    }

    /// The streams that cross `trail`. A collision on one link overlaps that on the next, so a
    /// stream is mostly listed once.
    pub fn rivals(&self, trail: &Trail) -> Vec<Rival> {
        // For each stream, the stretch that is still growing.
        const NONE: (Duration, Duration) = (Duration::from_nanos(i64::MAX), Duration::ZERO);
        let (mut rivals, mut growing) = (Vec::new(), vec![NONE; self.streams]);
        for &(link, booking) in trail {
            for other in &self.links[link.index()] {
                let (apart, known) = (booking.collision(other), &mut growing[other.stream.index()]);
                if apart.0 < known.1 && known.0 < apart.1 {
                    *known = (known.0.min(apart.0), known.1.max(apart.1));
                } else if *known == NONE {
                    *known = apart;
                } else {
                    rivals.push(Rival {
                        stream: other.stream,
                        apart: std::mem::replace(known, apart),
                    });
                }
            }
        }
        let met = (0..).map(StreamId).zip(growing).filter(|(_, apart)| *apart != NONE);
        rivals.reserve_exact(met.clone().count());
        rivals.extend(met.map(|(stream, apart)| Rival { stream, apart }));
        rivals
    }
}

/// A run of links that an old stream and a new one share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::network) struct Meeting {
    /// The old stream's place among those that were given.
    pub old: usize,
    /// The new one's.
    pub new: usize,
    /// Two frames collide if the new is launched later than the old by strictly between these.
    pub apart: (Duration, Duration),
}

/// The meetings that `matters` picks, in the order of the new streams.
pub(in crate::network) fn meetings(
    network: &Network,
    old: &[(&Stream, &Placement)],
    new: &[(&Stream, &Placement)],
    matters: impl Fn(&Meeting) -> bool,
) -> Vec<Meeting> {
    let (mut convoys, mut crossings) = (Convoys::default(), Crossings::new(network));
    let mut trail = |at: usize, &(stream, placement): &(&Stream, &Placement)| {
        let route = placement.hops.iter().map(|hop| hop.branch).collect();
        convoys.passing(StreamId(at as u32), &Shape::new(network, stream, &route))
    };
    old.iter().enumerate().for_each(|(at, stream)| crossings.add(&trail(at, stream)));
    let mut meetings = Vec::new();
    for (new, stream) in new.iter().enumerate() {
        let meet = |Rival { stream, apart }| Meeting { old: stream.index(), new, apart };
        meetings
            .extend(crossings.rivals(&trail(new, stream)).into_iter().map(meet).filter(&matters));
    }
    meetings
}

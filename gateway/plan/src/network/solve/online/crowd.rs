//! The streams of a train, each with its offset or without, and how one finds a free offset.

use super::crossings::{Crossings, Rival, Trail};
use crate::network::intervals::Demand;
use crate::network::route::Router;
use crate::network::solve::Shape;
use crate::network::solve::calendar::{Convoys, recurs_within};
use crate::network::solve::offsets::{Free, GRID, RuledOut};
use crate::network::{OldStream, Placement, Problem, StreamId};
use std::cell::OnceCell;
use std::cmp::Reverse;
use tsngw_protocols::time::Duration;

/// In the search for a detour, each link of the route counts this many times more.
const SHUNNING: usize = 4;

/// A stream on its route.
struct Traveller {
    shape: Shape,
    trail: Box<Trail>,
    /// Worked out when they are first needed, which for most streams is never.
    rivals: OnceCell<Vec<Rival>>,
}

pub(super) struct Crowd<'a> {
    problem: &'a Problem,
    demands: &'a [Demand],
    convoys: Convoys,
    pub crossings: Crossings,
    travellers: Vec<Traveller>,
    /// The intervals that occur, in order, and each stream's place among them.
    intervals: (Vec<Duration>, Vec<usize>),
    /// What all intervals are multiples of.
    pub column: Duration,
    pub offsets: Vec<Option<Duration>>,
    /// The offsets that running streams have, where they could go on with them.
    pub homes: Vec<Option<Duration>>,
}

/// A rival that has an offset.
#[derive(Clone, Copy)]
pub(super) struct Obstacle {
    pub stream: StreamId,
    pub modulus: Duration,
    /// It rules out the offsets strictly between these, modulo `modulus`.
    pub between: (Duration, Duration),
}

impl<'a> Crowd<'a> {
    /// No stream has an offset yet. There is no crowd if one could never have any.
    pub fn new(problem: &'a Problem, demands: &'a [Demand]) -> Option<Self> {
        let network = &problem.network;
        let (mut convoys, mut crossings) = (Convoys::default(), Crossings::new(network));
        let traveller = |((id, stream), demand): (_, &Demand)| {
            let shape = Shape::new(network, stream, &demand.route);
            let trail: Box<Trail> = convoys.passing(id, &shape).into();
            crossings.add(&trail);
            Traveller { shape, trail, rivals: OnceCell::new() }
        };
        let travellers = problem.streams().zip(demands).map(traveller).collect();
        let mut intervals: Vec<_> = demands.iter().map(|demand| demand.every).collect();
        intervals.sort_unstable();
        intervals.dedup();
        let place = |demand: &Demand| intervals.partition_point(|every| *every < demand.every);
        let places = demands.iter().map(place).collect();
        let crowd = Self {
            problem,
            demands,
            convoys,
            crossings,
            travellers,
            column: intervals.iter().copied().reduce(Duration::gcd).unwrap_or_default(),
            intervals: (intervals, places),
            offsets: vec![None; demands.len()],
            homes: vec![None; demands.len()],
        };
        let has_room = crowd.streams().all(|id| crowd.latest(id) >= Duration::ZERO);
        has_room.then_some(crowd)
    }

    pub fn streams(&self) -> impl Iterator<Item = StreamId> + use<> {
        (0..self.offsets.len() as u32).map(StreamId)
    }

    pub fn every(&self, id: StreamId) -> Duration {
        self.demands[id.index()].every
    }

    pub fn offset(&self, id: StreamId) -> Option<Duration> {
        self.offsets[id.index()]
    }

    /// Whether a stream is running, and still has its offset.
    pub fn is_home(&self, id: StreamId) -> bool {
        self.offset(id).is_some() && self.offset(id) == self.homes[id.index()]
    }

    /// How many links a stream crosses.
    pub fn reach(&self, id: StreamId) -> usize {
        self.travellers[id.index()].trail.len()
    }

    /// For each stream, a measure of how hard it is to place: its windows, and how often they
    /// come round to those of the others.
    pub fn difficulties(&self) -> Vec<i64> {
        let (intervals, places) = &self.intervals;
        let mut counts = vec![0_i64; intervals.len()];
        places.iter().for_each(|place| counts[*place] += 1);
        let encounters = |every: &Duration| {
            let with =
                |(other, count): (Duration, &i64)| count * 1_000 / (every.gcd(other) / self.column);
            intervals.iter().copied().zip(&counts).map(with).sum::<i64>() / places.len() as i64
        };
        let encounters: Vec<_> = intervals.iter().map(encounters).collect();
        let difficulty = |(traveller, place): (&Traveller, &usize)| {
            let taken: Duration = traveller.shape.legs.iter().map(|leg| leg.window).sum();
            1 + taken / GRID * encounters[*place]
        };
        self.travellers.iter().zip(places).map(difficulty).collect()
    }

    /// The last offset that a stream may have. It is negative if there is none.
    pub fn latest(&self, id: StreamId) -> Duration {
        self.travellers[id.index()]
            .shape
            .latest_offset(self.problem.network.framing, self.every(id))
    }

    /// The streams that share a link with one, each with the modulus under which they meet.
    pub fn rivals(&self, id: StreamId) -> impl Iterator<Item = (Duration, &Rival)> {
        let Traveller { trail, rivals, .. } = &self.travellers[id.index()];
        let rivals = rivals.get_or_init(|| {
            let mut rivals = self.crossings.rivals(trail);
            rivals.retain(|rival| rival.stream != id);
            rivals
        });
        let (intervals, places) = &self.intervals;
        let moduli: Vec<_> = intervals.iter().map(|every| every.gcd(self.every(id))).collect();
        rivals.iter().map(move |rival| (moduli[places[rival.stream.index()]], rival))
    }

    pub fn obstacles(&self, id: StreamId) -> impl Iterator<Item = Obstacle> {
        self.rivals(id).filter_map(|(modulus, &Rival { stream, apart })| {
            let offset = self.offset(stream)?;
            Some(Obstacle { stream, modulus, between: (offset + apart.0, offset + apart.1) })
        })
    }

    /// The streams that a launch at `offset` would collide with. One may come twice.
    pub fn in_the_way(&self, id: StreamId, offset: Duration) -> impl Iterator<Item = StreamId> {
        let hits = move |&Obstacle { modulus, between: (from, to), .. }: &Obstacle| {
            recurs_within(modulus, (from - offset, to - offset))
        };
        self.obstacles(id).filter(hits).map(|obstacle| obstacle.stream)
    }

    /// The offsets at which a stream collides with nothing, apart from those `ruled_out` already.
    pub fn free(&self, id: StreamId, mut ruled_out: RuledOut) -> Free {
        self.obstacles(id).for_each(|obstacle| ruled_out.add(obstacle.modulus, obstacle.between));
        ruled_out.free(self.every(id))
    }

    /// The streams without an offset, in the order in which they should get one.
    ///
    /// A short frame gains on a long one at every switch. So those that go far come first, and by
    /// length: neighbours in time then keep their distance, and lie close together. Where windows
    /// are mostly margin, it saves more to have a talker's frames follow each other.
    pub fn unplaced(&self) -> Vec<StreamId> {
        let farthest = self.streams().map(|id| self.reach(id)).max().unwrap_or_default();
        let mut left: Vec<_> = self.streams().filter(|id| self.offset(*id).is_none()).collect();
        left.sort_by_cached_key(|&id| {
            let (stream, every) = (&self.problem[id], self.every(id));
            let is_near = self.reach(id) * 3 <= farthest;
            let convoy = self.is_mostly_margin(id).then_some((every, stream.talker));
            (is_near.then_some(every), convoy, Reverse(stream.frame_len))
        });
        left
    }

    fn is_mostly_margin(&self, id: StreamId) -> bool {
        self.travellers[id.index()].shape.legs.iter().any(|leg| leg.window > leg.busy * 2)
    }

    /// Gives a stream a free offset, if there is one.
    pub fn fit(&mut self, id: StreamId) -> bool {
        self.fit_within(id, &self.free(id, RuledOut::default()))
    }

    /// The choice is the stream's home, or else right behind another of its talker's, or else the
    /// earliest in a column. That leaves the rest of each column in one piece.
    fn fit_within(&mut self, id: StreamId, free: &Free) -> bool {
        let (every, latest, talker) = (self.every(id), self.latest(id), self.problem[id].talker);
        let is_free = |offset: &Duration| *offset <= latest && free.next(*offset) == Some(*offset);
        let earliest = |offset: &Duration| (*offset % self.column, *offset);
        let in_convoy = || {
            let leaders = self.obstacles(id).filter(|o| self.problem[o.stream].talker == talker);
            let behind = leaders.map(|leader| (leader.between.1 % every).round_up(GRID) % every);
            behind.filter(is_free).min_by_key(earliest)
        };
        self.offsets[id.index()] = (self.homes[id.index()].filter(is_free))
            .or_else(|| self.is_mostly_margin(id).then(in_convoy)?)
            .or_else(|| free.beginnings(self.column, latest).into_iter().min_by_key(earliest));
        self.offset(id).is_some()
    }

    /// Gives all of `left` offsets at which no frame of `old` passes, or else none of them.
    pub fn fit_clear_of(&mut self, old: &[&OldStream], left: &[StreamId]) -> bool {
        if old.is_empty() {
            return false;
        }
        let (network, mut crossings) =
            (&self.problem.network, Crossings::new(&self.problem.network));
        for (id, old) in (0..).map(StreamId).zip(old) {
            crossings
                .add(&self.convoys.passing(id, &Shape::new(network, &old.stream, &old.route())));
        }
        let all_fit = left.iter().all(|&id| {
            let mut ruled_out = RuledOut::default();
            for Rival { stream, apart } in crossings.rivals(&self.travellers[id.index()].trail) {
                let slot = old[stream.index()].placement.slot();
                let between = (slot.offset + apart.0, slot.offset + apart.1);
                ruled_out.add(slot.every.gcd(self.every(id)), between);
            }
            self.fit_within(id, &self.free(id, ruled_out))
        });
        if !all_fit {
            left.iter().for_each(|id| self.offsets[id.index()] = None);
        }
        all_fit
    }

    /// Gives a stream a free offset on another route, if there is one within its deadline.
    pub fn fit_on_detour(&mut self, id: StreamId, router: &mut Router) -> bool {
        let (stream, Demand { route, wait, .. }) = (&self.problem[id], &self.demands[id.index()]);
        let shunned = route.iter().map(|branch| branch.link).collect::<Vec<_>>().repeat(SHUNNING);
        let detour = router.route(stream.into(), &shunned).ok().filter(|detour| detour != route);
        let shape = detour.map(|detour| Shape::new(&self.problem.network, stream, &detour));
        let Some(shape) = shape.filter(|shape| *wait + shape.latency <= stream.deadline) else {
            return false;
        };
        let direct = self.reroute(id, shape);
        if !self.fit(id) {
            self.reroute(id, direct);
        }
        self.offset(id).is_some()
    }

    /// Gives the shape that the stream had.
    fn reroute(&mut self, id: StreamId, shape: Shape) -> Shape {
        let trail: Box<Trail> = self.convoys.passing(id, &shape).into();
        self.crossings.remove(&self.travellers[id.index()].trail);
        self.crossings.add(&trail);
        self.travellers.iter_mut().for_each(|traveller| drop(traveller.rivals.take()));
        let traveller = Traveller { shape, trail, rivals: OnceCell::new() };
        std::mem::replace(&mut self.travellers[id.index()], traveller).shape
    }

    /// The placements of the streams that have an offset.
    pub fn placements(&self) -> Vec<Placement> {
        let placement = |id: StreamId| {
            let (shape, demand) = (&self.travellers[id.index()].shape, &self.demands[id.index()]);
            let hops = shape.launched_at(self.offset(id)?);
            Some(shape.placed(&self.problem.network, hops, demand.every, demand.wait))
        };
        self.streams().filter_map(placement).collect()
    }
}

//! Offsets for a few streams at once, by branch and bound.
//!
//! Every stream starts at the earliest offset that it may have. Where two then collide, one must
//! go behind the other, and the search tries both. Each choice is a least difference of two
//! offsets, and a set of those has one earliest solution or none. So no solution is passed over.
//!
//! It is for proofs, which floating point cannot give, and for replanning, which cannot wait the
//! milliseconds that a [`program`] takes for each group. Planning tries that first.

use super::calendar::recurs_within;
use super::offsets::GRID;
use super::{Solver, program};
use crate::network::StreamId;
use tsngw_protocols::time::Duration;

/// The most streams that are solved for at once.
pub(in crate::network) const MAX_STREAMS: usize = 8;
/// Bounds the search by work, where nobody is waiting for it.
pub(in crate::network) const MAX_STEPS: u64 = 200_000;

/// The offset of `streams.0` less that of `streams.1` must not lie strictly within `collision`,
/// modulo `modulus`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::network) struct Apart {
    pub streams: (usize, usize),
    pub modulus: Duration,
    pub collision: (Duration, Duration),
}

/// What the solver found.
#[derive(Debug, PartialEq, Eq)]
pub(in crate::network) enum Outcome {
    Offsets(Vec<Duration>),
    Impossible,
    Undecided,
}

/// Whether each of `offsets` lies in one of its stream's `stretches`, and no pair collides.
pub(super) fn holds(
    offsets: &[Duration],
    stretches: &[Vec<(Duration, Duration)>],
    pairs: &[Apart],
) -> bool {
    let is_allowed = |(offset, own): (&Duration, &Vec<(Duration, Duration)>)| {
        own.iter().any(|(first, last)| (first..=last).contains(&offset))
    };
    let collides = |&Apart { streams: (a, b), modulus, collision: (from, to) }| {
        let difference: Duration = offsets[a] - offsets[b];
        recurs_within(modulus, (from - difference, to - difference))
    };
    offsets.iter().zip(stretches).all(is_allowed) && !pairs.iter().any(collides)
}

/// Gives each stream an offset in one of its `stretches`, each a first and a last offset, in
/// order. The offsets are multiples of `grid`.
pub(in crate::network) fn solve(
    stretches: &[Vec<(Duration, Duration)>],
    pairs: &[Apart],
    grid: Duration,
    steps: u64,
) -> Outcome {
    let (n, mut search) = (stretches.len(), Search { stretches, grid, steps_left: steps });
    let offsets: Option<_> = (0..n).map(|stream| search.next(stream, Duration::ZERO)).collect();
    let leads = (0..n * n).map(|at| (at / n == at % n).then_some(Duration::ZERO)).collect();
    let mut open = Vec::from_iter(offsets.map(|offsets| Choices { offsets, leads }));
    while let Some(choices) = open.pop() {
        // The collision that is hardest to resolve is likeliest to show a dead end.
        let collisions = pairs.iter().filter_map(|pair| choices.ways_apart(pair));
        let Some(ways) = collisions.max_by_key(|[_, nearer]| choices.shift(nearer)) else {
            return Outcome::Offsets(choices.offsets);
        };
        open.extend(ways.into_iter().filter_map(|way| search.with(choices.clone(), way)));
        if search.steps_left == 0 {
            return Outcome::Undecided;
        }
    }
    Outcome::Impossible
}

/// The offset of `follower` is at least that of `leader` and `lead`.
#[derive(Clone, Copy)]
struct Order {
    leader: usize,
    follower: usize,
    lead: Duration,
}

/// A node of the search.
#[derive(Clone)]
struct Choices {
    /// The earliest that keep the orders chosen so far.
    offsets: Vec<Duration>,
    /// For each leader and then each follower, the lead that those orders add up to.
    leads: Vec<Option<Duration>>,
}

impl Choices {
    /// How much later an order makes its follower.
    fn shift(&self, order: &Order) -> Duration {
        self.offsets[order.leader] + order.lead - self.offsets[order.follower]
    }

    /// The two ways to part a pair that collides. The lesser shift comes last.
    fn ways_apart(&self, pair: &Apart) -> Option<[Order; 2]> {
        let Apart { streams: (a, b), modulus, collision: (from, to) } = *pair;
        let difference = self.offsets[a] - self.offsets[b];
        let rounds = (difference - from).round_up(modulus) - modulus;
        (difference < to + rounds).then(|| {
            let mut ways = [
                Order { leader: b, follower: a, lead: to + rounds },
                Order { leader: a, follower: b, lead: -(from + rounds) },
            ];
            ways.sort_by_key(|way| -self.shift(way));
            ways
        })
    }
}

struct Search<'a> {
    stretches: &'a [Vec<(Duration, Duration)>],
    grid: Duration,
    steps_left: u64,
}

impl Search<'_> {
    /// The first offset that a stream may have from `earliest` on.
    fn next(&self, stream: usize, earliest: Duration) -> Option<Duration> {
        let stretches = &self.stretches[stream];
        let ahead = &stretches[stretches.partition_point(|(_, last)| *last < earliest)..];
        ahead.iter().find_map(|&(first, last)| {
            Some(first.max(earliest).round_up(self.grid)).filter(|offset| *offset <= last)
        })
    }

    /// `choices` with one more order, unless no offsets keep them all or the steps run out.
    fn with(&mut self, mut choices: Choices, order: Order) -> Option<Choices> {
        let (Choices { offsets, leads }, Order { leader, follower, lead }) = (&mut choices, order);
        let n = offsets.len();
        self.steps_left = self.steps_left.checked_sub(1)?;
        if leads[follower * n + leader].is_some_and(|back| back + lead > Duration::ZERO) {
            return None;
        }
        for first in 0..n {
            let Some(before) = leads[first * n + leader] else { continue };
            for last in 0..n {
                let through = leads[follower * n + last].map(|after| before + lead + after);
                leads[first * n + last] = leads[first * n + last].max(through);
            }
        }
        let mut shifted = vec![leader];
        while let Some(first) = shifted.pop() {
            self.steps_left = self.steps_left.checked_sub(1)?;
            for last in 0..n {
                let earliest = leads[first * n + last].map(|lead| offsets[first] + lead);
                if let Some(earliest) = earliest.filter(|earliest| *earliest > offsets[last]) {
                    offsets[last] = self.next(last, earliest)?;
                    // Its own followers have been seen to, unless it had to skip ahead.
                    shifted.extend((offsets[last] > earliest).then_some(last));
                }
            }
        }
        Some(choices)
    }
}

impl Solver<'_, '_> {
    /// Places a stream by solving for it and the few that are least in its way, all others fixed.
    pub(super) fn fit_exactly(&mut self, id: StreamId) -> bool {
        let shape = self.quickest(id);
        let mut group = vec![(id, shape.clone())];
        let mut before = Vec::new();
        let mut weights = vec![1; self.placed.len()];
        for round in 0..MAX_STREAMS as u64 {
            let Some((_, offset)) = self.lightest_offset(id, &shape, &weights, round) else {
                break;
            };
            for other in self.in_the_way(id, &shape, offset) {
                // The added weight makes the next round look elsewhere.
                weights[other.index()] += MAX_STREAMS as i64;
                if group.len() < MAX_STREAMS && group.iter().all(|(known, _)| *known != other) {
                    group.extend(
                        self.placed[other.index()].as_ref().map(|p| (other, p.shape.clone())),
                    );
                }
            }
        }
        for (other, _) in &group {
            before.extend(self.take(*other).map(|placed| (*other, placed)));
        }

        let wanted: Vec<_> =
            group.iter().map(|(id, shape)| self.calendar.passing(*id, shape)).collect();
        let (mut stretches, mut pairs) = (Vec::new(), Vec::new());
        for (a, (id, shape)) in group.iter().enumerate() {
            let every = self.every(*id);
            stretches.push(self.free(every, &wanted[a]).up_to(self.latest_offset(*id, shape)));
            for (b, (other, _)) in group[..a].iter().enumerate() {
                let modulus = every.gcd(self.every(*other));
                for (link, mine) in &wanted[a] {
                    for (_, theirs) in wanted[b].iter().filter(|(theirs, _)| theirs == link) {
                        pairs.push(Apart {
                            streams: (a, b),
                            modulus,
                            collision: mine.collision(theirs),
                        });
                    }
                }
            }
        }
        // Along a shared path, the collision on one link mostly overlaps that on the next.
        pairs.sort_unstable();
        pairs.dedup_by(|next, last| {
            let overlaps = next.streams == last.streams && next.collision.0 < last.collision.1;
            if overlaps {
                last.collision.1 = last.collision.1.max(next.collision.1);
            }
            overlaps
        });

        let search = || solve(&stretches, &pairs, GRID, MAX_STEPS);
        let found = program::solve(&stretches, &pairs, GRID).map_or_else(search, Outcome::Offsets);
        if let Outcome::Offsets(offsets) = found {
            let placed = group.into_iter().zip(offsets);
            placed.for_each(|((id, shape), offset)| self.launch(id, shape, offset));
            return true;
        }
        before.into_iter().for_each(|(id, placed)| self.put(id, placed));
        false
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Effort, Method, place, program};
    use super::{Apart, MAX_STEPS, Outcome, solve};
    use crate::network::route::Router;
    use crate::network::{
        Framing, Link, Network, Node, NodeKind, Problem, Schedule, Stream, gates, intervals, verify,
    };
    use rand::{RngExt, SeedableRng};
    use tsngw_protocols::rate::BitRate;
    use tsngw_protocols::time::Duration;

    #[test]
    fn agrees_with_trying_every_offset() {
        let (ns, mut random) = (Duration::from_nanos, rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let (mut solved, mut programmed) = (0, 0);
        for round in 0..300 {
            let mut draw = |range| ns(random.random_range(range));
            let stretches =
                [(); 4].map(|()| vec![(draw(0..3), draw(3..6)), (draw(8..10), draw(10..13))]);
            let pairs = [(1, 0), (2, 0), (2, 1), (3, 0), (3, 1), (3, 2)].map(|streams| Apart {
                streams,
                modulus: draw(1..3) * 8,
                collision: (draw(-5..0), draw(1..4)),
            });
            let grid = ns(1 + round % 2);
            let holds = |offsets: &[Duration]| {
                offsets.iter().all(|offset| *offset % grid == Duration::ZERO)
                    && super::holds(offsets, &stretches, &pairs)
            };
            programmed += i32::from(program::solve(&stretches, &pairs, grid).is_some());
            match solve(&stretches, &pairs, grid, MAX_STEPS) {
                Outcome::Offsets(offsets) => {
                    assert!(holds(&offsets), "round {round}");
                    solved += 1;
                }
                outcome => {
                    let offsets = |n: i64| [1, 13, 169, 2_197].map(|digit| ns(n / digit % 13));
                    assert_eq!(outcome, Outcome::Impossible);
                    assert!(!(0..13_i64.pow(4)).any(|n| holds(&offsets(n))), "round {round}");
                }
            }
        }
        assert!((60..240).contains(&solved), "{solved} of 300 had a solution");
        assert!(programmed * 10 > solved * 9, "the program solved {programmed} of {solved}");
    }

    /// Frames of 4, 4, 3, 3, 3 and 3 us fill two gaps of 10 us only as 4 + 3 + 3 twice. Taking
    /// the longest first puts both 4s into one gap, and without effort nothing is repaired.
    #[test]
    fn packs_what_first_fit_cannot() {
        let mut network = Network { framing: Framing::TsnKit, ..Network::default() };
        let [talker, listener] = ["t", "l"].map(|n| network.add(Node::new(n, NodeKind::Station)));
        network.links.push(Link::new(talker, listener, BitRate::GIGABIT));
        let streams = [(2, 12), (4, 24), (4, 24), (3, 24), (3, 24), (3, 24), (3, 24)];
        let streams = streams.map(|(frame_us, cycle_us)| Stream {
            name: String::new(),
            talker,
            listeners: vec![listener],
            frame_len: frame_us * 125,
            least_frame_len: frame_us * 125,
            cycle: Duration::from_micros(cycle_us),
            deadline: Duration::from_micros(cycle_us),
            redundant: false,
        });
        let problem = Problem { network, streams: streams.into(), flows: vec![] };
        let mut router = Router::new(&problem.network);
        let demands = intervals::demands(&problem, &mut router).unwrap();

        assert!(place(&problem, &demands, &mut router, Method::Dags, Effort(0)).is_err());
        let streams = place(&problem, &demands, &mut router, Method::Full, Effort(0)).unwrap();
        let ports = gates::ports(&problem, &streams).unwrap();
        assert_eq!(ports[0].used_share(), 1.0);
        assert_eq!(verify(&problem, &Schedule { streams, flows: vec![], ports }), Ok(()));
    }
}

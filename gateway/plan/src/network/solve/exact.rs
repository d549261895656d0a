//! Offsets for a few streams at once, as a mixed-integer program.
//!
//! Two streams keep clear of each other when the difference of their offsets, less some whole
//! number of their intervals' common divisor, lies in a given range. That number is the integer.

use super::Solver;
use super::offsets::GRID;
use crate::network::StreamId;
use microlp::{ComparisonOp, OptimizationDirection, SolveOptions, SolveOutcome};
use tsngw_protocols::time::Duration;

/// The most streams that are solved for at once.
pub(in crate::network) const MAX_STREAMS: usize = 8;
/// The most stretches that one of them chooses from.
const MAX_STRETCHES: usize = 16;
/// Bounds the search by work.
const MAX_NODES: u64 = 5_000;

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

/// Gives each stream an offset in one of its `stretches`, each a first and a last offset.
/// Collisions are widened to multiples of `grid`, and the offsets are such multiples.
pub(in crate::network) fn solve(
    stretches: &[Vec<(Duration, Duration)>],
    pairs: &[Apart],
    grid: Duration,
) -> Outcome {
    // Microseconds keep the coefficients in the range that the solver is accurate in.
    let number = |time: Duration| time.as_nanos() as f64 / 1e3;
    let mut program = microlp::Problem::new(OptimizationDirection::Minimize);
    let (mut offsets, mut latest) = (Vec::new(), Duration::ZERO);
    for choices in stretches {
        let Some(&(_, last)) = choices.last() else { return Outcome::Impossible };
        latest = latest.max(last);
        let offset = program.add_var(0.0, (0.0, number(last)));
        let (mut one, mut above, mut below) = (vec![], vec![(offset, 1.0)], vec![(offset, 1.0)]);
        for &(first, last) in choices {
            let chosen = program.add_binary_var(0.0);
            one.push((chosen, 1.0));
            above.push((chosen, -number(first)));
            below.push((chosen, -number(last)));
        }
        program.add_constraint(one, ComparisonOp::Eq, 1.0);
        program.add_constraint(above, ComparisonOp::Ge, 0.0);
        program.add_constraint(below, ComparisonOp::Le, 0.0);
        offsets.push(offset);
    }
    for &Apart { streams: (a, b), modulus, collision: (from, to) } in pairs {
        let least = to % modulus;
        let (least, most) =
            (least.round_up(grid), (least + modulus - (to - from)).round_down(grid));
        let reach = (latest / modulus + 2) as i32;
        let rounds = program.add_integer_var(0.0, (-reach, reach));
        let difference = [(offsets[a], 1.0), (offsets[b], -1.0), (rounds, -number(modulus))];
        program.add_constraint(difference, ComparisonOp::Ge, number(least));
        program.add_constraint(difference, ComparisonOp::Le, number(most));
    }
    let mut options = SolveOptions::default();
    options.node_limit = Some(MAX_NODES);
    match program.solve_with(options) {
        Ok(SolveOutcome::Solution(solution)) => {
            let on_grid = |value: f64| grid * (value / number(grid)).round() as i64;
            Outcome::Offsets(offsets.iter().map(|offset| on_grid(solution[*offset])).collect())
        }
        Err(microlp::Error::Infeasible) => Outcome::Impossible,
        _ => Outcome::Undecided,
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
            let (every, latest) =
                (self.every(*id), self.latest_offset(*id, shape).round_down(GRID));
            let free = self.free(every, &wanted[a]).stretches.into_iter();
            let early = free.filter(|(first, _)| *first <= latest).take(MAX_STRETCHES);
            stretches.push(early.map(|(first, last)| (first, last.min(latest))).collect());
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

        if let Outcome::Offsets(offsets) = solve(&stretches, &pairs, GRID) {
            // The solver rounds, so each offset is checked as it is booked.
            let mut placing = group.iter().zip(offsets);
            if placing.all(|((id, shape), offset)| {
                let clear = self.in_the_way(*id, shape, offset).is_empty();
                clear.then(|| self.launch(*id, shape.clone(), offset)).is_some()
            }) {
                return true;
            }
        }
        group.iter().for_each(|(id, _)| drop(self.take(*id)));
        before.into_iter().for_each(|(id, placed)| self.put(id, placed));
        false
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Effort, Method, place};
    use crate::network::route::Router;
    use crate::network::{
        Framing, Link, Network, Node, NodeKind, Problem, Schedule, Stream, gates, intervals, verify,
    };
    use tsngw_protocols::rate::BitRate;
    use tsngw_protocols::time::Duration;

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

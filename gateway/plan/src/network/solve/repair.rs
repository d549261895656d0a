//! Makes room for a stream by pushing others out, which are then placed anew.
//!
//! A stream goes where those in its way weigh least, and gains weight each time it has to push.
//! So the streams that are hard to place come to stay, and the easy ones move around them.

use super::calendar::Booking;
use super::offsets::{GRID, RuledOut};
use super::{Shape, Solver};
use crate::network::StreamId;
use std::collections::VecDeque;
use tsngw_protocols::time::Duration;

/// Ends the search early on small problems, whose every corner has been seen by then.
const PUSHES_PER_STREAM: usize = 500;

impl Solver<'_, '_> {
    /// Places as many of `left` as the effort allows. Gives the fewest streams that were ever
    /// without a place, and leaves the others as they were then.
    pub(super) fn repair(&mut self, left: Vec<StreamId>) -> Vec<StreamId> {
        if left.is_empty() {
            return left;
        }
        let mut waiting = VecDeque::from(left);
        let mut weights = vec![1; self.placed.len()];
        let mut best = (waiting.clone(), self.placed.clone());
        for round in 0..PUSHES_PER_STREAM * self.placed.len() {
            let Some(id) = waiting.pop_front().filter(|_| self.work_left > 0) else { break };
            if !self.fit(id) {
                weights[id.index()] += 1;
                waiting.extend(self.push_in(id, &weights, round as u64));
            }
            if waiting.len() < best.0.len() {
                self.spend(self.placed.len() * 8);
                best = (waiting.clone(), self.placed.clone());
            }
        }
        if !best.0.is_empty() {
            for (id, placed) in (0..).map(StreamId).zip(best.1) {
                self.take(id);
                placed.into_iter().for_each(|placed| self.put(id, placed));
            }
        }
        best.0.into()
    }

    /// Places a stream whatever is in its way, and gives those that are then without a place.
    fn push_in(&mut self, id: StreamId, weights: &[i64], round: u64) -> Vec<StreamId> {
        let routes = self.routes(id);
        let choices = routes.iter().filter_map(|shape| {
            let (rank, offset) = self.lightest_offset(id, shape, weights, round)?;
            Some((rank, offset, shape))
        });
        let Some((_, offset, shape)) = choices.min_by_key(|choice| choice.0) else {
            return vec![id];
        };
        let pushed = self.in_the_way(id, shape, offset);
        for other in &pushed {
            self.take(*other);
        }
        self.launch(id, shape.clone(), offset);
        pushed
    }

    /// The streams that a frame launched at `offset` would collide with, each once.
    pub(super) fn in_the_way(
        &mut self,
        id: StreamId,
        shape: &Shape,
        offset: Duration,
    ) -> Vec<StreamId> {
        let mut streams = Vec::new();
        for (link, booking) in self.calendar.passing(id, shape) {
            let wanted = Booking { start: booking.start + offset, ..booking };
            streams.extend(self.calendar.obstacles(link, self.every(id), wanted));
        }
        streams.sort_unstable();
        streams.dedup();
        streams
    }

    /// The offset at which the streams in the way weigh least, with its rank: that weight, and a
    /// lot drawn for `round` to break ties.
    pub(super) fn lightest_offset(
        &mut self,
        id: StreamId,
        shape: &Shape,
        weights: &[i64],
        round: u64,
    ) -> Option<((i64, u64), Duration)> {
        let (every, latest) = (self.every(id), self.latest_offset(id, shape));
        let mut collisions = Vec::new();
        for (link, booking) in self.calendar.passing(id, shape) {
            let rivals = self.calendar.rivals(link, every);
            collisions.extend(rivals.map(|(modulus, b)| (b.stream, modulus, booking.collision(b))));
        }
        collisions.sort_unstable_by_key(|collision| collision.0);

        let mut steps = vec![(Duration::ZERO, 0), (every, 0)];
        for of_one in collisions.chunk_by(|a, b| a.0 == b.0) {
            let (mut ruled_out, weight) = (RuledOut::default(), weights[of_one[0].0.index()]);
            of_one.iter().for_each(|&(_, modulus, between)| ruled_out.add(modulus, between));
            for stretch in ruled_out.unrolled(every) {
                steps.extend([(stretch.start, weight), (stretch.end, -weight)]);
            }
        }
        steps.sort_unstable_by_key(|step| step.0);
        self.spend(8 * (collisions.len() + steps.len()));

        let mut weight = 0;
        let levels = steps.windows(2).filter_map(|pair| {
            weight += pair[0].1;
            let offset = pair[0].0.round_up(GRID);
            (offset < pair[1].0 && offset <= latest).then(|| ((weight, lot(round, offset)), offset))
        });
        levels.min()
    }
}

/// A number that looks random, and is the same on every run.
pub(super) fn lot(round: u64, offset: Duration) -> u64 {
    const GOLDEN_RATIO: u64 = 0x9E37_79B9_7F4A_7C15;
    let mixed =
        (round.wrapping_mul(GOLDEN_RATIO) ^ offset.as_nanos() as u64).wrapping_mul(GOLDEN_RATIO);
    (mixed ^ mixed >> 32).wrapping_mul(GOLDEN_RATIO)
}

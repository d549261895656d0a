//! Makes room for a stream by pushing others out, which are then placed anew.
//!
//! A stream weighs as much as it is hard to place. It goes where those in its way weigh least, and
//! gains weight each time that it has to push.

use super::crowd::{Crowd, Obstacle};
use crate::network::StreamId;
use crate::network::solve::Effort;
use crate::network::solve::offsets::{GRID, TICK};
use crate::network::solve::repair::lot;
use crate::network::sorting::sort_within;
use std::collections::VecDeque;
use tsngw_protocols::time::Duration;

/// Ends the search early on small problems, whose every corner has been seen by then.
const PUSHES_PER_STREAM: usize = 100;
/// How many times more a stream weighs while it has not moved.
const AT_HOME: i64 = 3;

impl Crowd<'_> {
    /// Places all of `left`, unless `patience` is spent without their getting any fewer.
    pub fn push(&mut self, left: Vec<StreamId>, Effort(patience): Effort) -> bool {
        let difficulties = self.difficulties();
        let (mut fewest, mut work_left) = (left.len(), patience);
        let (mut weights, mut waiting) = (difficulties.clone(), VecDeque::from(left));
        for round in 0..(PUSHES_PER_STREAM * self.offsets.len()) as u64 {
            let Some(id) = waiting.pop_front() else { return true };
            let weight = |other: StreamId| {
                weights[other.index()] * if self.is_home(other) { AT_HOME } else { 1 }
            };
            let (offset, work) = self.lightest_offset(id, weight, round);
            let mut pushed: Vec<_> = self.in_the_way(id, offset).collect();
            pushed.retain(|other| self.offsets[other.index()].take().is_some());
            if !pushed.is_empty() {
                weights[id.index()] += difficulties[id.index()] / 4 + 1;
            }
            self.offsets[id.index()] = Some(offset);
            waiting.extend(pushed);

            work_left = work_left.saturating_sub(work as u64);
            if waiting.len() < fewest {
                (fewest, work_left) = (waiting.len(), patience);
            } else if work_left == 0 {
                break;
            }
        }
        waiting.is_empty()
    }

    /// The offset at which the streams in the way weigh least, and the work that it took to find.
    /// Of free ones it is the earliest in a column, and otherwise a lot for `round` breaks ties.
    pub fn lightest_offset(
        &self,
        id: StreamId,
        weight: impl Fn(StreamId) -> i64,
        round: u64,
    ) -> (Duration, usize) {
        let (every, latest) = (self.every(id), self.latest(id));
        let (mut steps, mut level) = (Vec::with_capacity(4 * self.offsets.len()), 0);
        steps.extend([(Duration::ZERO, 0), (every, 0)]);
        for Obstacle { stream, modulus, between: (from, to) } in self.obstacles(id) {
            let (weight, len) = (weight(stream), (to - from - TICK).min(modulus));
            let mut start = (from + TICK) % modulus;
            while start < every {
                // What runs over the end of the interval is there at its beginning.
                let wraps = start + len > every;
                level += if wraps { weight } else { 0 };
                let end = if wraps { start + len - every } else { start + len };
                steps.extend([(start, weight), (end, -weight)]);
                start += modulus;
            }
        }
        sort_within(every, &mut steps, |step| step.0);

        let mut best = (i64::MAX, 0, Duration::ZERO);
        for pair in steps.windows(2) {
            level += pair[0].1;
            if level > best.0 {
                continue;
            }
            let (first, last) =
                (pair[0].0.round_up(GRID), (pair[1].0 - TICK).min(latest).round_down(GRID));
            if first <= last {
                let lot = lot(round, first);
                best = best.min(match level {
                    0 => (0, (first % self.column).as_nanos() as u64, first),
                    _ => (level, lot, if lot >> 32 & 1 == 0 { first } else { last }),
                });
            }
        }
        (best.2, steps.len())
    }
}

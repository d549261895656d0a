//! DAGS, the deadline-aware greedy scheduler for one link (Li et al., 2026).
//!
//! It walks through the gate cycle and gives the wire to the frame that must start soonest: its
//! deadline, the end of its interval, less its transmission time. A stream's first frame fixes
//! its offset and so all its later frames, which the walk then steps over.

use super::Slot;
use std::collections::BTreeMap;
use tsngw_protocols::time::Duration;

/// Planned offsets are multiples of this.
const GRID: Duration = Duration::from_nanos(100);

/// One stream's claim on the link.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub stream: usize,
    pub every: Duration,
    pub pinned_at: Option<Duration>,
    pub wire_time: Duration,
}

/// Why a claim cannot be met.
#[derive(Debug)]
pub(super) enum Refusal {
    Overlap { stream: usize, other: usize },
    NoRoom { stream: usize },
}

/// The link over one gate cycle: for each start, the end and the stream.
pub(super) struct Timeline {
    cycle: Duration,
    busy: BTreeMap<Duration, (Duration, usize)>,
}

impl Timeline {
    /// The stretches in which the link is taken, in order.
    pub fn busy(&self) -> impl Iterator<Item = (Duration, Duration)> {
        self.busy.iter().map(|(&start, &(end, _))| (start, end))
    }

    /// Every stretch of a claim at `offset`. One that crosses the cycle's end comes in two parts.
    fn stretches(
        &self,
        claim: &Claim,
        offset: Duration,
    ) -> impl Iterator<Item = (Duration, Duration)> + use<> {
        let (cycle, Claim { every, wire_time, .. }) = (self.cycle, *claim);
        (0..cycle / every)
            .map(move |k| offset + every * k)
            .flat_map(move |start| {
                let end = start + wire_time;
                [(start, end.min(cycle)), (Duration::ZERO, end - cycle)]
            })
            .filter(|(start, end)| start < end)
    }

    /// A stream in the way of a claim at `offset`, and how much later the claim would clear it.
    fn obstacle(&self, claim: &Claim, offset: Duration) -> Option<(usize, Duration)> {
        self.stretches(claim, offset).find_map(|(start, end)| {
            let (_, &(busy_until, stream)) = self.busy.range(..end).next_back()?;
            (busy_until > start).then(|| (stream, busy_until - start))
        })
    }

    fn first_fit(&self, claim: &Claim, from: Duration) -> Option<Duration> {
        let mut offset = from.round_up(GRID);
        while offset + claim.wire_time <= claim.every {
            match self.obstacle(claim, offset) {
                Some((_, later)) => offset = (offset + later).round_up(GRID),
                None => return Some(offset),
            }
        }
        None
    }

    fn take(&mut self, claim: &Claim, offset: Duration) {
        for (start, end) in self.stretches(claim, offset) {
            self.busy.insert(start, (end, claim.stream));
        }
    }
}

/// Places every claim in a gate cycle that all their intervals divide. Pinned claims go first.
/// The walk moves on by at least `pitch` from one planned slot to the next.
pub(super) fn place(
    mut claims: Vec<Claim>,
    cycle: Duration,
    pitch: Duration,
) -> Result<(Vec<(Claim, Slot)>, Timeline), Refusal> {
    claims.sort_by_key(|claim| claim.pinned_at.is_none().then(|| claim.every - claim.wire_time));
    let mut timeline = Timeline { cycle, busy: BTreeMap::new() };
    let mut placed = Vec::with_capacity(claims.len());
    let mut now = Duration::ZERO;
    for claim in claims {
        let stream = claim.stream;
        if claim.wire_time > claim.every {
            return Err(Refusal::NoRoom { stream });
        }
        let offset = if let Some(offset) = claim.pinned_at {
            if let Some((other, _)) = timeline.obstacle(&claim, offset) {
                return Err(Refusal::Overlap { stream, other });
            }
            offset
        } else {
            // A short frame may still fit into a gap that the walk has passed.
            let offset = timeline
                .first_fit(&claim, now)
                .or_else(|| timeline.first_fit(&claim, Duration::ZERO))
                .ok_or(Refusal::NoRoom { stream })?;
            now = offset + claim.wire_time.max(pitch);
            offset
        };
        timeline.take(&claim, offset);
        placed.push((claim, Slot { every: claim.every, offset }));
    }
    Ok((placed, timeline))
}

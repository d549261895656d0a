//! Places streams while the train runs, and finds where old frames and new ones would meet.

use super::calendar::{Booking, Calendar};
use super::{Effort, Shape, Solver};
use crate::gateway::Slot;
use crate::network::intervals::Demand;
use crate::network::route::Router;
use crate::network::{Network, OldStream, Outgoing, Placement, Problem, Step, Stream, StreamId};
use tsngw_protocols::time::Duration;

/// A train waits for the answer, so the search is given up far sooner than at a desk.
const AROUND: Effort = Effort(12_000_000);
const ANEW: Effort = Effort(30_000_000);
/// The exact solver is slow, and gets no more streams than this.
const MAX_RESIDUE: usize = 2;

/// A placement for each stream, on the slots that it `wishes` wherever those are free.
pub(in crate::network) fn place_around(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
    outgoing: &Outgoing,
    wishes: &[Option<Slot>],
) -> Option<(Vec<Placement>, Step)> {
    let mut solver = Solver { may_wait: false, ..Solver::new(problem, demands, router, AROUND) };
    let were = outgoing.by_new(problem);
    // Running streams come first, and of those the ones that ask for the fewest further links.
    let mut left: Vec<_> = problem.streams().map(|(id, _)| id).collect();
    left.sort_by_key(|id| {
        let links = demands[id.index()].route.len();
        were[id.index()].map_or(usize::MAX, |old| links.saturating_sub(old.placement.hops.len()))
    });
    left.retain(|id| !wishes[id.index()].is_some_and(|slot| solver.keep(*id, slot)));
    // Frames of like length keep their distance from switch to switch, and so lie close together.
    left.sort_by_key(|id| (solver.every(*id), problem[*id].frame_len));

    // A stream that goes where no old frame passes need wait for no other to make way. That takes
    // room, so it is done for all or for none.
    let is_gone =
        |old: &&OldStream| old.becomes.is_none_or(|id| solver.placed[id.index()].is_none());
    let stand_ins = (were.len() as u32..).map(StreamId);
    let gone: Vec<_> = stand_ins.zip(outgoing.streams.iter().filter(is_gone)).collect();
    for (id, old) in &gone {
        let shape = Shape::new(&problem.network, &old.stream, &old.route());
        solver.calendar.book(*id, old.placement.every, &shape, &old.placement.hops);
    }
    if !left.iter().all(|id| solver.fit_passing(*id, solver.quickest(*id))) {
        left.iter().for_each(|id| drop(solver.take(*id)));
    }
    gone.iter().for_each(|(id, old)| solver.calendar.cancel(*id, &old.placement.hops));

    solver.work_left = AROUND.0;
    left.retain(|id| solver.placed[id.index()].is_none() && !solver.fit(*id));
    let mut step = if left.is_empty() { Step::Fitted } else { Step::Pushed };
    for id in Some(solver.repair(left)).filter(|residue| residue.len() <= MAX_RESIDUE)? {
        step = solver.fit_exactly(id).then_some(Step::Solved)?;
    }
    Some((solver.placements().ok()?, step))
}

/// A placement for each stream with no regard to what runs, or else those that were found.
pub(in crate::network) fn place_anew(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
) -> Result<Vec<Placement>, Vec<Option<Placement>>> {
    let mut solver = Solver { may_wait: false, ..Solver::new(problem, demands, router, ANEW) };
    solver.place_all();
    solver.placements()
}

impl Solver<'_, '_> {
    /// Gives a stream these slots, if they have its interval and nothing is in their way.
    fn keep(&mut self, id: StreamId, slot: Slot) -> bool {
        let shape = self.quickest(id);
        let free = slot.every == self.every(id)
            && slot.offset <= self.latest_offset(id, &shape)
            && self.in_the_way(id, &shape, slot.offset).is_empty();
        free.then(|| self.launch(id, shape, slot.offset)).is_some()
    }
}

/// A link that an old stream and a new one share.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::network) struct Meeting {
    /// The old stream's place among those that were given.
    pub old: usize,
    /// The new one's.
    pub new: usize,
    /// Two frames collide if the new is launched later than the old by strictly between these.
    pub apart: (Duration, Duration),
}

/// The meetings that `matters` picks, in order. Those of one pair that overlap are joined.
pub(in crate::network) fn meetings(
    network: &Network,
    old: &[(&Stream, &Placement)],
    new: &[(&Stream, &Placement)],
    matters: impl Fn(&Meeting) -> bool,
) -> Vec<Meeting> {
    let mut calendar = Calendar::new(0);
    let mut bookings = |&(stream, placement): &(&Stream, &Placement)| {
        let route = placement.hops.iter().map(|hop| hop.branch).collect();
        calendar.passing(StreamId(0), &Shape::new(network, stream, &route))
    };
    let mut on: Vec<Vec<(usize, Booking)>> = vec![Vec::new(); network.links.len()];
    for (old, stream) in old.iter().enumerate() {
        bookings(stream).into_iter().for_each(|(link, leg)| on[link.index()].push((old, leg)));
    }
    let mut meetings = Vec::new();
    for (new, stream) in new.iter().enumerate() {
        for (link, leg) in bookings(stream) {
            let meet = |&(old, other)| Meeting { old, new, apart: leg.collision(&other) };
            meetings.extend(on[link.index()].iter().map(meet).filter(&matters));
        }
    }
    meetings.sort_unstable();
    meetings.dedup_by(|next, last| {
        let overlaps = (next.old, next.new) == (last.old, last.new) && next.apart.0 < last.apart.1;
        if overlaps {
            last.apart.1 = last.apart.1.max(next.apart.1);
        }
        overlaps
    });
    meetings
}

//! Places streams while the train runs, and finds where old frames and new ones would meet.
//!
//! No frame waits here, so a stream is just an offset, and all the links that two streams share
//! come down to a stretch in which the difference of their offsets must not lie ([`crossings`]).
//! As many streams as can stay where they are ([`keep`]). The others take free offsets
//! ([`crowd`]), or are solved for exactly ([`residue`]), or push their way in ([`push`]).

mod crossings;
mod crowd;
mod keep;
mod push;
mod residue;

pub(in crate::network) use crossings::{Meeting, meetings};

use super::{Effort, Solver};
use crate::gateway::Slot;
use crate::network::intervals::Demand;
use crate::network::route::Router;
use crate::network::{OldStream, Outgoing, Placement, Problem, Step};
use crowd::Crowd;

/// A train waits for the answer, so each search is given up far sooner than at a desk. Pushing ends
/// once this much has been spent to no avail.
const PATIENCE_AROUND: Effort = Effort(400_000);
const PATIENCE_ANEW: Effort = Effort(4_000_000);
const LAST_RESORT: Effort = Effort(30_000_000);

/// A placement for each stream, on the slots that it `wishes` wherever that can be done.
pub(in crate::network) fn place_online(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
    outgoing: &Outgoing,
    wishes: &[Option<Slot>],
) -> Option<(Vec<Placement>, Step)> {
    let mut crowd = Crowd::new(problem, demands)?;
    crowd.keep(wishes, &outgoing.by_new(problem));
    let any_stay = crowd.offsets.iter().any(Option::is_some);
    let mut left = crowd.unplaced();

    // A stream that goes where no old frame passes need wait for no other to make way. That takes
    // room, so it is done for all or for none.
    let is_gone = |old: &&OldStream| old.becomes.is_none_or(|id| crowd.offset(id).is_none());
    let gone: Vec<_> = outgoing.streams.iter().filter(is_gone).collect();
    if crowd.fit_clear_of(&gone, &left) {
        return Some((crowd.placements(), Step::Fitted));
    }

    left.retain(|id| !crowd.fit(*id) && !crowd.fit_on_detour(*id, router));
    let step = if left.is_empty() {
        Step::Fitted
    } else if crowd.solve(&mut left) {
        Step::Solved
    } else if crowd.push(left, if any_stay { PATIENCE_AROUND } else { PATIENCE_ANEW }) {
        Step::Pushed
    } else if any_stay && crowd.start_afresh() {
        Step::Anew
    } else {
        return None;
    };
    crowd.return_home();
    Some((crowd.placements(), step))
}

impl Crowd<'_> {
    /// Places every stream with no regard to where it was, if that can be done.
    fn start_afresh(&mut self) -> bool {
        self.offsets.fill(None);
        let homes = std::mem::replace(&mut self.homes, vec![None; self.offsets.len()]);
        let mut left = self.unplaced();
        left.retain(|id| !self.fit(*id));
        let all_placed = self.push(left, PATIENCE_ANEW);
        self.homes = homes;
        all_placed
    }
}

/// A placement for each stream by the desk's solver, or else those that were found. It is slower,
/// but tries more routes.
pub(in crate::network) fn place_anew(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
) -> Result<Vec<Placement>, Vec<Option<Placement>>> {
    let mut solver =
        Solver { may_wait: false, ..Solver::new(problem, demands, router, LAST_RESORT) };
    solver.place_all();
    solver.placements()
}

//! Gives every hop of every stream its instant.
//!
//! Streams are taken in order of urgency. Each is tried without waiting on its quickest route,
//! then on detours, then with waiting ([`fit`]). Those left over push others out, which are then
//! placed anew ([`repair`]). What is still left goes to an exact solver with its neighbours
//! ([`exact`]).

mod calendar;
pub(super) mod exact;
mod fit;
mod offsets;
mod online;
mod program;
mod repair;
mod shape;

pub(super) use offsets::GRID;
pub(super) use online::{Meeting, meetings, place_anew, place_online};
pub(super) use shape::{Shape, margin};

use super::intervals::Demand;
use super::route::Router;
use super::{Hop, LinkId, Placement, Problem, StreamId};
use calendar::Calendar;
use std::cmp::Reverse;
use std::rc::Rc;
use tsngw_protocols::time::Duration;

/// How many times the router is asked for another way.
const DETOURS: usize = 6;

/// How streams are placed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Method {
    /// The baseline: DAGS (Li et al., 2026), carried over to many hops. The stream that must
    /// start soonest gets the first offset at which its quickest route is free.
    Dags,
    /// Packing, detours, waiting, repair, and an exact solver for the rest.
    #[default]
    Full,
}

/// How much searching is done before giving up, in bookings looked at.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort(u64);

impl Effort {
    pub const FULL: Self = Self(250_000_000);
    /// For trying out a remedy.
    pub const LIGHT: Self = Self(10_000_000);
}

/// A placement for each stream, or else those that were found.
pub(super) fn place(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
    method: Method,
    effort: Effort,
) -> Result<Vec<Placement>, Vec<Option<Placement>>> {
    let mut solver = Solver::new(problem, demands, router, effort);
    match method {
        Method::Dags => {
            let mut order: Vec<_> = problem.streams().map(|(id, _)| id).collect();
            order.sort_by_cached_key(|id| solver.every(*id) - solver.quickest(*id).span);
            order.into_iter().for_each(|id| solver.fit_earliest(id));
        }
        Method::Full => solver.place_all(),
    }
    solver.placements()
}

#[derive(Clone)]
struct Placed {
    shape: Rc<Shape>,
    placement: Placement,
}

struct Solver<'a, 'n> {
    problem: &'a Problem,
    demands: &'a [Demand],
    router: &'a mut Router<'n>,
    calendar: Calendar,
    placed: Vec<Option<Placed>>,
    /// For each stream that has needed them, the routes that meet its deadline, quickest first.
    routes: Vec<Option<Rc<[Rc<Shape>]>>>,
    /// What all intervals are multiples of. Slots at the same place in a column take little from
    /// streams of other intervals.
    column: Duration,
    work_left: u64,
    /// Whether a frame may wait in a switch. A switch that is bypassed would not hold it.
    may_wait: bool,
}

impl<'a, 'n> Solver<'a, 'n> {
    fn new(
        problem: &'a Problem,
        demands: &'a [Demand],
        router: &'a mut Router<'n>,
        effort: Effort,
    ) -> Self {
        let intervals = demands.iter().map(|demand| demand.every);
        Self {
            problem,
            demands,
            router,
            calendar: Calendar::new(problem.network.links.len()),
            placed: vec![None; demands.len()],
            routes: vec![None; demands.len()],
            column: intervals.reduce(Duration::gcd).unwrap_or_default(),
            work_left: effort.0,
            may_wait: problem.network.bypassed == 0,
        }
    }

    fn place_all(&mut self) {
        let mut order: Vec<_> = self.problem.streams().map(|(id, _)| id).collect();
        order.sort_by_cached_key(|id| self.urgency(*id));
        order.retain(|id| !self.fit(*id));
        for id in self.repair(order) {
            // Once one stream is beyond help, so is the schedule.
            if !self.fit_exactly(id) {
                break;
            }
        }
    }

    fn placements(self) -> Result<Vec<Placement>, Vec<Option<Placement>>> {
        let placements = self.placed.into_iter().map(|placed| Some(placed?.placement));
        let placements: Vec<_> = placements.collect();
        if placements.contains(&None) {
            return Err(placements);
        }
        Ok(placements.into_iter().flatten().collect())
    }

    fn every(&self, id: StreamId) -> Duration {
        self.demands[id.index()].every
    }

    /// Short intervals come first, having the fewest offsets to choose from, and then the streams
    /// that are hardest to fit. Where there are margins to share, a talker's streams follow each
    /// other, as long as their routes are of much the same length.
    fn urgency(&self, id: StreamId) -> impl Ord + use<> {
        let shape = self.quickest(id);
        let has_margins = shape.legs.iter().any(|leg| leg.window > leg.busy);
        let taken: Duration = shape.legs.iter().map(|leg| leg.busy).sum();
        let convoy = (Reverse(shape.legs.len().ilog(4)), self.problem[id].talker);
        (self.every(id), has_margins.then_some(convoy), Reverse(taken))
    }

    fn quickest(&self, id: StreamId) -> Rc<Shape> {
        let route = &self.demands[id.index()].route;
        Rc::new(Shape::new(&self.problem.network, &self.problem[id], route))
    }

    fn routes(&mut self, id: StreamId) -> Rc<[Rc<Shape>]> {
        if let Some(known) = &self.routes[id.index()] {
            return known.clone();
        }
        let (stream, demand) = (&self.problem[id], &self.demands[id.index()]);
        let mut routes = vec![demand.route.clone()];
        let mut shunned: Vec<LinkId> = demand.route.iter().map(|branch| branch.link).collect();
        for _ in 0..DETOURS {
            self.spend(self.problem.network.links.len());
            let Ok(route) = self.router.route(stream.into(), &shunned) else { break };
            shunned.extend(route.iter().map(|branch| branch.link));
            if !routes.contains(&route) {
                routes.push(route);
            }
        }
        let shapes = routes.iter().map(|route| Shape::new(&self.problem.network, stream, route));
        let in_time = shapes.filter(|shape| demand.wait + shape.latency <= stream.deadline);
        self.routes[id.index()].insert(in_time.map(Rc::new).collect()).clone()
    }

    fn latest_offset(&self, id: StreamId, shape: &Shape) -> Duration {
        shape.latest_offset(self.problem.network.framing, self.every(id))
    }

    fn placement(&self, id: StreamId, shape: &Shape, hops: Vec<Hop>) -> Placement {
        let Demand { every, wait, .. } = self.demands[id.index()];
        shape.placed(&self.problem.network, hops, every, wait)
    }

    fn launch(&mut self, id: StreamId, shape: Rc<Shape>, offset: Duration) {
        let placement = self.placement(id, &shape, shape.launched_at(offset));
        self.put(id, Placed { shape, placement });
    }

    fn put(&mut self, id: StreamId, placed: Placed) {
        self.calendar.book(id, self.every(id), &placed.shape, &placed.placement.hops);
        self.placed[id.index()] = Some(placed);
    }

    fn take(&mut self, id: StreamId) -> Option<Placed> {
        let placed = self.placed[id.index()].take()?;
        self.calendar.cancel(id, &placed.placement.hops);
        Some(placed)
    }

    fn spend(&mut self, work: usize) {
        self.work_left = self.work_left.saturating_sub(work as u64);
    }
}

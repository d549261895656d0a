//! A whole network: what it must carry ([`Problem`]), and the routes, slots and gate lists that
//! carry it ([`Schedule`]).
//!
//! [`plan`] takes these steps, and gives a [`Refusal`] with a reason where one fails:
//!
//! 1. Each stream gets a tree on each of its planes, and an interval.
//! 2. The solver gives every hop its instant.
//! 3. Each port's windows become a gate list that fits the device.
//! 4. What the gates leave open is shared among the shaped classes.
//! 5. [`verify`] checks the result. It shares the model with the steps above, and no logic.
//!
//! When a train changes, [`replan()`] plans around the streams that run, and [`transition()`] times
//! the change.
//!
//! The search is bounded by work and not by the clock, so a problem has one answer everywhere.

mod base;
mod diagnose;
mod gates;
mod intervals;
mod model;
mod outgoing;
mod refusal;
mod replan;
mod route;
mod schedule;
mod shaping;
mod solve;
mod sorting;
mod transition;
mod verify;

pub use base::BaseSchedule;
pub use gates::receive_window;
pub use model::{
    Flow, FlowId, Framing, Link, LinkId, Network, Node, NodeId, NodeKind, Plane, Problem, Stream,
    StreamId,
};
pub use outgoing::{OldStream, Outgoing};
pub use refusal::{Cause, Certainty, Refusal, Remedy};
pub use replan::{Outline, Replanned, Step, fill_in, replan};
pub use schedule::{
    Branch, Entry, FlowPlan, Gates, Hop, Placement, PortPlan, Queue, Route, Schedule, Shaper,
};
pub use solve::Method;
pub use transition::{Transition, transition};
pub use verify::{Check, Violation, verify, verify_transition};

/// Plans `problem`. A schedule that comes back has passed [`verify`].
pub fn plan(problem: &Problem, method: Method) -> Result<Schedule, Refusal> {
    attempt(problem, method, solve::Effort::FULL)
        .map_err(|refusal| diagnose::with_remedy(problem, method, refusal))
}

fn attempt(problem: &Problem, method: Method, effort: solve::Effort) -> Result<Schedule, Refusal> {
    let mut router = route::Router::new(&problem.network);
    let demands = intervals::demands(problem, &mut router)?;
    diagnose::rule_out(problem, &demands, &mut router)?;
    let streams = solve::place(problem, &demands, &mut router, method, effort)
        .map_err(|partial| diagnose::explain(problem, &demands, &mut router, &partial))?;
    complete(problem, &mut router, streams)
}

/// Adds gate lists and shapers to the streams' placements, and verifies the whole.
fn complete(
    problem: &Problem,
    router: &mut route::Router,
    streams: Vec<Placement>,
) -> Result<Schedule, Refusal> {
    let mut ports = gates::ports(problem, &streams)?;
    let flows = shaping::shape(problem, router, &mut ports)?;
    let schedule = Schedule { streams, flows, ports };
    verify(problem, &schedule)
        .map_err(|violation| Refusal::not_found(Cause::Rejected(violation)))?;
    Ok(schedule)
}

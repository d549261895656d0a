//! A planned train in simulated time: the real engine in every gateway, and modelled switches.
//!
//! Everything errs as far as the train's model allows, at random: clocks wander within the clock
//! error, launches are late within the allowance, and switches take up to their jitter longer.
//! Legacy devices run free. A seed decides all of it, so a run can be repeated exactly.

mod clock;
mod outcome;
mod port;
mod talker;
mod world;

pub use outcome::{Extent, FlowOutcome, Outcome, StreamOutcome, Trace};

use tsngw_plan::gateway::GatewayPlan;
use tsngw_plan::network::{NodeId, Schedule};
use tsngw_plan::train::{Scenario, Train};
use tsngw_protocols::time::{Duration, LocalTime};

/// How a simulation is run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Run {
    /// How long the talkers send.
    pub duration: Duration,
    /// Decides every phase, drift and error.
    pub seed: u64,
    /// No slots or gates: gateways send telegrams as they come, and switches have one queue.
    pub plain_ethernet: bool,
}

/// Runs `train` on `schedule`, with each gateway on its plan. `progress` hears of the share done,
/// 0 to 1, a hundred times.
pub fn simulate(
    train: &Train,
    schedule: &Schedule,
    gateways: Vec<(NodeId, GatewayPlan)>,
    scenario: &Scenario,
    run: Run,
    mut progress: impl FnMut(f64),
) -> Outcome {
    const STEPS: i64 = 100;
    let mut world = world::World::new(train, schedule, gateways, scenario, run);
    for step in 1..=STEPS {
        world.run_until(LocalTime::EPOCH + run.duration * step / STEPS);
        progress(step as f64 / STEPS as f64);
    }
    // What is still on its way has the time that it was promised, and a second more.
    let streams = schedule.streams.iter().map(|placement| placement.worst_latency);
    let promised = streams.chain(schedule.flows.iter().filter_map(|flow| flow.worst_latency)).max();
    world.run_until(
        LocalTime::EPOCH + run.duration + promised.unwrap_or_default() + Duration::from_secs(1),
    );
    world.outcome()
}

/// A span from zero to `most`. Both ends come up often, since bounds are broken at the extremes.
fn up_to(most: Duration, random: &mut impl rand::Rng) -> Duration {
    use rand::RngExt;
    match random.random_range(0..4) {
        0 => Duration::ZERO,
        1 => most,
        _ => Duration::from_nanos(random.random_range(0..=most.as_nanos())),
    }
}

//! The demonstration's second act: two units couple. Seven cars need more than a small machine
//! can give them, so it runs in simulated time.

use crate::report::Change;
use anyhow::{Context, anyhow};
use serde::Serialize;
use std::fmt;
use std::sync::Arc;
use tsngw_config::Source;
use tsngw_coupling::Fleet;
use tsngw_protocols::time::Duration;
use tsngw_sim::coupling::{Conditions, Yard};

const FLEET: &str = include_str!("../../../../../deploy/fleet.toml");
const INAUGURATION: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Serialize)]
pub struct Coupling {
    medium: &'static str,
    #[serde(flatten)]
    change: Change,
    /// From the valid directory until every stream was on its new slots.
    took_ns: i64,
    telegrams: u64,
    lost: u64,
    missed_deadlines: u64,
    conflicts: u64,
}

pub fn tell() -> anyhow::Result<Coupling> {
    eprintln!(
        "In simulated time: a unit of four cars couples to one of three, which is turned round."
    );
    let fleet = Arc::new(Fleet::new(Source::new("demo", FLEET))?);
    let train = |words: &[&str]| {
        let words: Vec<_> = words.iter().map(ToString::to_string).collect();
        fleet.compose(&words).map_err(|refusal| anyhow!(refusal))
    };
    let (apart, coupled) =
        ([train(&["401"])?, train(&["301"])?], [train(&["401", "301:reversed"])?]);
    let conditions = Conditions { seed: 1, loss: 0.0, delay: Duration::ZERO, naive: false };
    let mut yard = Yard::new(fleet.clone(), &apart, conditions);
    yard.settle(PATIENCE).context("the units did not agree on their plans")?;
    // Their times merge first, which takes one unit's gateways off their slots for a second.
    yard.couple(&coupled, INAUGURATION * 4);
    yard.settle(PATIENCE).context("the train did not agree on a plan")?;
    yard.run_for(INAUGURATION);
    let (plan, outcome) =
        (yard.plan_of(&coupled[0]).context("the plan did not last")?, yard.outcome());
    Ok(Coupling {
        medium: "simulated",
        change: Change::of(&plan, &fleet),
        took_ns: (plan.settled() - plan.noticed()).as_nanos(),
        telegrams: outcome.in_slots + outcome.unscheduled,
        lost: outcome.lost,
        missed_deadlines: outcome.late,
        conflicts: outcome.conflicts,
    })
}

impl Coupling {
    pub const fn passed(&self) -> bool {
        self.lost + self.missed_deadlines + self.conflicts == 0
    }
}

impl fmt::Display for Coupling {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { change, telegrams, lost, missed_deadlines: late, conflicts, .. } = self;
        let took = crate::report::rounded(Some(self.took_ns));
        writeln!(f, "Coupling (simulated): {change}.")?;
        writeln!(f, "It was in force {took} after the train's directory became valid.")?;
        write!(
            f,
            "Of {telegrams} telegrams, {lost} were lost, {late} late and {conflicts} in another's slot."
        )
    }
}

//! `tsngw demo`: the main job, with no set-up.
//!
//! One [`story`] is told either by real gateways on virtual links ([`wired`]) or, where no private
//! network can be had, in simulated time ([`simulated`]). Both are judged by one [`measurement`].
//! A [`coupling`] follows.

mod coupling;
mod measurement;
mod simulated;
mod story;
mod wired;

use crate::report::Output;
use anyhow::ensure;

#[derive(clap::Args)]
pub struct Options {
    /// Run in simulated time, even where a private network can be had
    #[arg(long)]
    simulated: bool,
    #[command(flatten)]
    output: Output,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let cars = if options.simulated {
        None
    } else {
        let explain = |error: &_| {
            eprintln!(
                "This machine allows no private network ({error:#}), so the same story runs in simulated time."
            )
        };
        wired::Cars::build().inspect_err(explain).ok()
    };
    let results = cars.map_or_else(simulated::tell, wired::Cars::tell)?;
    let results = results.with(coupling::tell()?);
    options.output.print(&results)?;
    ensure!(results.passed, "frames were lost or repeated");
    Ok(())
}

//! `tsngw check`.

use crate::daemon::link_speed;
use crate::report::Schedule;
use std::path::Path;
use tsngw_config::Source;
use tsngw_config::gateway::Config;

/// Plans a file as `run` would on this machine. The interfaces need not exist.
pub fn check(file: &Path) -> anyhow::Result<Schedule> {
    let config = Config::parse(Source::read(file)?)?;
    let plan = config.plan(link_speed)?;
    crate::daemon::offload::check(&config, &plan)?;
    Ok(Schedule::of(&plan, None, &config.warnings(&plan)))
}

//! The files that describe gateways, switches, trains and TSNKit's problems, each as far as a plan.

use crate::{frames, seeds};
use std::cell::Cell;
use std::io::Write;
use std::path::PathBuf;
use tempfile::NamedTempFile;
use tsngw_config::gateway::Config;
use tsngw_config::train::Description;
use tsngw_config::{Diagnostic, Source, switches};
use tsngw_netconf::forwarding::Forwarding;
use tsngw_netconf::server::Keys;
use tsngw_plan::gateway::GatewayPlan;
use tsngw_plan::network::{self, Method, Problem, Schedule};
use tsngw_protocols::rate::BitRate;

/// Parts the two files of a TSNKit problem.
const BETWEEN_TABLES: &str = "\n====\n";

/// What was read, unless it was refused. A refusal must be unable to steer a terminal.
pub fn shown<T>(result: Result<T, Diagnostic>) -> Option<T> {
    let check = |refusal: Diagnostic| {
        let text = refusal.to_string();
        assert!(text.lines().count() <= 3 && !text.contains(|c: char| c.is_control() && c != '\n'));
    };
    result.map_err(check).ok()
}

/// A file that holds `bytes` until the next call, for a reader that takes a path.
pub fn scratch(bytes: &[u8]) -> PathBuf {
    thread_local!(static FILE: Cell<Option<NamedTempFile>> = const { Cell::new(None) });
    let mut file = NamedTempFile::new().expect("a temporary file");
    file.write_all(bytes).expect("room on the disk");
    let path = file.path().into();
    FILE.set(Some(file));
    path
}

pub fn planned(source: Source) -> Result<(Config, GatewayPlan), Diagnostic> {
    let config = Config::parse(source)?;
    config.plan(|_| BitRate::FAST_ETHERNET).map(|plan| (config, plan))
}

/// A gateway with something of everything.
pub fn example_gateway() -> (Config, GatewayPlan) {
    planned(Source::new("gateway.toml", include_str!("../seeds/gateway-all.toml")))
        .unwrap_or_else(|refusal| panic!("{refusal}"))
}

/// A gateway's file, which then forwards telegrams, or a list of switches or of clients' keys.
pub fn gateway(input: &[u8]) -> bool {
    let Some(source) = shown(Source::decode("gateway.toml".into(), input)) else { return false };
    if source.text.contains("known_hosts") {
        return shown(switches::read(&scratch(input))).is_some();
    }
    if source.text.contains("ssh-") {
        return Keys::check_clients(&scratch(input)).is_ok();
    }
    let Some((config, plan)) = shown(planned(source)) else { return false };
    config.warnings(&plan);
    let telegrams = frames::telegrams(&plan);
    frames::forward(plan, &telegrams)
}

pub fn gateway_seeds() -> Vec<Vec<u8>> {
    let files = [
        "fuzz/seeds/gateway-*",
        "deploy/gateway*.toml",
        "deploy/guide/switches*.toml",
        "fuzz/seeds/authorized*",
    ];
    let mut seeds = seeds::files(&files);
    seeds.push([b"# coding: windows-1251\n# \xc4\xe2\xe5\xf0\xfc\r\n", &seeds[1][..]].concat());
    seeds
}

/// The schedule of a small problem. Searching a large one would take the time of the parsers.
fn schedule(problem: &Problem) -> Option<Schedule> {
    let is_small = problem.streams.len() <= 6 && problem.network.nodes.len() <= 20;
    let planned = is_small.then(|| network::plan(problem, Method::Dags))?;
    planned.map_err(|refusal| (refusal.reason(problem), refusal.fix(problem))).ok()
}

/// A train's file, and the files that are written from its plan.
pub fn train(input: &[u8]) -> bool {
    let read = || {
        let description = Description::parse(Source::decode("train.toml".into(), input)?)?;
        let train = description.train()?;
        description.scenario(&train).map(|_| train)
    };
    let Some(train) = shown(read()) else { return false };
    let Some(schedule) = schedule(&train.problem) else { return false };
    tsngw_report::json::devices(&train, &schedule);
    let _ = Forwarding::new(&train, &schedule);
    let mut gateways = train.gateway_nodes();
    gateways.all(|node| shown(tsngw_report::gateway::checked(&train, &schedule, node)).is_some())
}

pub fn train_seeds() -> Vec<Vec<u8>> {
    seeds::files(&["fuzz/seeds/train-*", "deploy/fleet*.toml", "deploy/trains/*.toml"])
}

/// TSNKit's table of streams, and behind it that of links.
pub fn tsnkit(input: &[u8]) -> bool {
    let Some(both) = shown(Source::decode(String::new(), input)) else { return false };
    let Some((task, links)) = both.text.split_once(BETWEEN_TABLES) else { return false };
    let read = tsngw_config::tsnkit::read(&Source::new("task", task), &Source::new("topo", links));
    let Some(problem) = shown(read) else { return false };
    schedule(&problem).map(|schedule| tsngw_report::tsnkit::tables(&problem, &schedule)).is_some()
}

pub fn tsnkit_seeds() -> Vec<Vec<u8>> {
    let problem = |number: &str| {
        let [task, topology] = &seeds::files(&[&format!("../shared/data/tsnkit/{number}_t*")])[..]
        else {
            return None;
        };
        let rows: Vec<_> = task.split_inclusive(|byte| *byte == b'\n').take(5).collect();
        Some([&rows.concat(), BETWEEN_TABLES.as_bytes(), topology].concat())
    };
    let published = ["01", "02", "07", "20"].into_iter().filter_map(problem);
    seeds::files(&["fuzz/seeds/tsnkit*"]).into_iter().chain(published).collect()
}

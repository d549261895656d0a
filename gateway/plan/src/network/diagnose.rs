//! Says why streams do not fit, proves it where that can be done, and looks for a way out.
//!
//! A proof uses only what holds for every schedule: the streams that have no way around a link,
//! their bare frames, and the fewest slots that they could do with.

use super::intervals::Demand;
use super::route::Router;
use super::solve::exact::{self, Apart, Outcome};
use super::solve::{Effort, Shape};
use super::{
    Cause, Framing, LinkId, Method, NodeKind, Placement, Problem, Refusal, Remedy, StreamId,
};
use std::cmp::Reverse;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;

/// How many of the busiest links a proof is sought on.
const SUSPECTS: usize = 8;
/// How many times streams are left out before the search for a remedy ends.
const OMISSIONS: usize = 4;

/// What the roomier switches hold.
const LONG_GATE_LIST: usize = 1_024;

/// A stream on a link.
#[derive(Clone, Copy)]
struct Crossing {
    stream: StreamId,
    busy: Duration,
    /// No schedule has its slots come more seldom.
    longest_interval: Duration,
    /// Every schedule has them come just that often.
    fixed: bool,
}

impl Crossing {
    fn share(&self) -> f64 {
        self.busy.as_secs_f64() / self.longest_interval.as_secs_f64()
    }
}

/// Refuses, before any search, what plainly cannot fit.
pub(super) fn rule_out(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
) -> Result<(), Refusal> {
    let mut links = crossings(problem, demands);
    links.retain(|(_, crossings)| load(crossings) > 1.0);
    for (link, crossings) in links.into_iter().take(SUSPECTS) {
        let mut forced = forced(problem, router, link, crossings);
        forced.sort_by(|a, b| b.share().total_cmp(&a.share()));
        // The margin is for rounding: a link that is just full is not overloaded.
        if load(&forced) > 1.0 + 1e-9 {
            let (streams, percent) = (ids(&forced), percent(load(&forced)));
            return Err(Refusal::proved(Cause::Overloaded { link, streams, percent }));
        }
    }
    Ok(())
}

/// Explains why the solver placed only `partial`.
pub(super) fn explain(
    problem: &Problem,
    demands: &[Demand],
    router: &mut Router,
    partial: &[Option<Placement>],
) -> Refusal {
    let is_left = |stream: &StreamId| partial[stream.index()].is_none();
    let mut links = crossings(problem, demands);
    links.retain(|(_, crossings)| crossings.iter().any(|crossing| is_left(&crossing.stream)));
    for (link, crossings) in links.iter().take(SUSPECTS).cloned() {
        if let Some(streams) = clash(forced(problem, router, link, crossings), is_left) {
            return Refusal::proved(Cause::Clash { link, streams });
        }
    }
    let mut asked = vec![0.0; problem.network.links.len()];
    for (stream, demand) in problem.streams.iter().zip(demands) {
        for leg in Shape::new(&problem.network, stream, &demand.route).legs {
            asked[leg.branch.link.index()] += leg.window.as_secs_f64() / demand.every.as_secs_f64();
        }
    }
    let busiest = links.iter().map(|(link, _)| (percent(asked[link.index()]), *link)).max();
    let (percent, link) = busiest.expect("a stream that is left over has a route");
    let streams = problem.streams().map(|(id, _)| id).filter(is_left).collect();
    Refusal::not_found(Cause::NoRoom { link, streams, percent })
}

/// Every link with the streams whose quickest routes cross it, busiest first.
fn crossings(problem: &Problem, demands: &[Demand]) -> Vec<(LinkId, Vec<Crossing>)> {
    let network = &problem.network;
    let mut links: Vec<_> = network.links().map(|(id, _)| (id, Vec::new())).collect();
    for ((id, stream), demand) in problem.streams().zip(demands) {
        let legacy = network[stream.talker].kind == NodeKind::Gateway;
        let longest_interval =
            if legacy { stream.cycle.min(stream.deadline) } else { stream.cycle };
        // On Ethernet a station's stream may fall back on an interval of our choosing.
        let fixed = network.framing == Framing::TsnKit;
        for branch in &demand.route {
            let busy = network.framing.busy(stream.frame_len, network[branch.link].speed);
            links[branch.link.index()].1.push(Crossing {
                stream: id,
                busy,
                longest_interval,
                fixed,
            });
        }
    }
    links.sort_by_cached_key(|(_, crossings)| Reverse(percent(load(crossings))));
    links
}

fn forced(
    problem: &Problem,
    router: &mut Router,
    link: LinkId,
    mut crossings: Vec<Crossing>,
) -> Vec<Crossing> {
    crossings.retain(|crossing| router.must_cross((&problem[crossing.stream]).into(), link));
    crossings
}

/// A few streams that no offsets keep apart on a link that they must cross.
fn clash(mut forced: Vec<Crossing>, is_left: impl Fn(&StreamId) -> bool) -> Option<Vec<StreamId>> {
    forced.retain(|crossing| crossing.fixed);
    let modulus = |a: &Crossing, b: &Crossing| a.longest_interval.gcd(b.longest_interval);
    for a in forced.iter().filter(|crossing| is_left(&crossing.stream)) {
        let meets = |b: &&Crossing| b.stream != a.stream && a.busy + b.busy > modulus(a, b);
        if let Some(b) = forced.iter().find(meets) {
            return Some(vec![a.stream.min(b.stream), a.stream.max(b.stream)]);
        }
    }
    forced.sort_by(|a, b| b.share().total_cmp(&a.share()));
    forced.truncate(exact::MAX_STREAMS);
    let mut pairs = Vec::new();
    for (i, a) in forced.iter().enumerate() {
        pairs.extend(forced[..i].iter().enumerate().map(|(j, b)| Apart {
            streams: (i, j),
            modulus: modulus(a, b),
            collision: (-a.busy, b.busy),
        }));
    }
    // Only differences matter, so the first stream may as well start at zero.
    let anywhere =
        |(i, a): (usize, &Crossing)| vec![(Duration::ZERO, a.longest_interval * i.min(1) as i64)];
    let stretches: Vec<_> = forced.iter().enumerate().map(anywhere).collect();
    let impossible = forced.len() > 2
        && exact::solve(&stretches, &pairs, Duration::from_nanos(1), exact::MAX_STEPS)
            == Outcome::Impossible;
    impossible.then(|| ids(&forced))
}

fn load(crossings: &[Crossing]) -> f64 {
    crossings.iter().map(Crossing::share).sum()
}

fn percent(share: f64) -> u32 {
    (share * 100.0 - 1e-9).ceil() as u32
}

fn ids(crossings: &[Crossing]) -> Vec<StreamId> {
    crossings.iter().map(|crossing| crossing.stream).collect()
}

/// Adds to `refusal` the first of a few changes with which `problem` gets a schedule.
pub(super) fn with_remedy(problem: &Problem, method: Method, refusal: Refusal) -> Refusal {
    let retry =
        |remedy: &Remedy| super::attempt(&remedy.applied_to(problem), method, Effort::LIGHT);
    let network = &problem.network;
    let mut changes = Vec::new();
    if network.framing == Framing::Ethernet {
        let shortest = network.nodes.iter().map(|node| node.max_gate_entries).min();
        let short = shortest.filter(|entries| *entries < LONG_GATE_LIST);
        // Gate lists are made only once every stream has its place.
        let placed = refusal.cause.streams().is_empty();
        changes.extend(short.filter(|_| placed).map(|_| Remedy::GateEntries(LONG_GATE_LIST)));
        let offloaded = Duration::from_micros(5);
        if network.nodes.iter().any(|node| node.allowance > offloaded) {
            changes.push(Remedy::Allowance(offloaded));
        }
        let slowest = network.links.iter().map(|link| link.speed).min();
        let slow = slowest.filter(|speed| *speed < BitRate::GIGABIT);
        changes.extend(slow.map(|speed| Remedy::Faster(speed, BitRate::GIGABIT)));
        changes.push(Remedy::Deadlines(2));
    }
    let remedy = changes.into_iter().find(|change| retry(change).is_ok()).or_else(|| {
        let (mut omitted, mut cause) = (Vec::new(), refusal.cause.clone());
        for _ in 0..OMISSIONS {
            let kept: Vec<_> =
                problem.streams().map(|s| s.0).filter(|s| !omitted.contains(s)).collect();
            let culprits = match &cause {
                Cause::Clash { streams, .. } => &streams[..1],
                Cause::Overloaded { streams, percent, .. } => {
                    // The heaviest come first, so this many bring the load down to four fifths.
                    &streams
                        [..(streams.len() * (*percent as usize - 80)).div_ceil(*percent as usize)]
                }
                other => Some(other.streams()).filter(|streams| !streams.is_empty())?,
            };
            omitted.extend(culprits.iter().map(|culprit| kept[culprit.index()]));
            let remedy = Remedy::LeaveOut(omitted.clone());
            match retry(&remedy) {
                Ok(_) => return Some(remedy),
                Err(refusal) => cause = refusal.cause,
            }
        }
        None
    });
    Refusal { remedy, ..refusal }
}

impl Remedy {
    /// The problem with this change made.
    pub fn applied_to(&self, problem: &Problem) -> Problem {
        let mut changed = problem.clone();
        match self {
            Self::Faster(from, to) => {
                for link in changed.network.links.iter_mut().filter(|link| link.speed == *from) {
                    link.speed = *to;
                    // A switch's guard band is so many bytes, and a gateway's so much time.
                    if problem.network[link.from].kind != NodeKind::Gateway {
                        let bytes = link.guard_band.as_nanos() as u64 * from.bits_per_second();
                        link.guard_band = to.time_for(bytes.div_ceil(8_000_000_000) as usize);
                    }
                }
            }
            Self::Allowance(most) => {
                for node in &mut changed.network.nodes {
                    node.allowance = node.allowance.min(*most);
                }
            }
            Self::GateEntries(least) => {
                for node in &mut changed.network.nodes {
                    node.max_gate_entries = node.max_gate_entries.max(*least);
                }
            }
            Self::Deadlines(times) => {
                changed.streams.iter_mut().for_each(|s| s.deadline = s.deadline * *times);
                changed.flows.iter_mut().for_each(|f| f.deadline = f.deadline.map(|d| d * *times));
            }
            Self::LeaveOut(omitted) => {
                let kept = problem.streams().filter(|(id, _)| !omitted.contains(id));
                changed.streams = kept.map(|(_, stream)| stream.clone()).collect();
            }
        }
        changed
    }
}

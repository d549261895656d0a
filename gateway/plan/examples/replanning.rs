//! Couples two loaded trains, and times replanning beside planning from scratch.
//!
//! `cargo run --release -p tsngw-plan --example replanning [TRIALS]`

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::ops::{Range, RangeInclusive};
use std::time::Instant;
use tsngw_plan::network::{
    Framing, Link, Method, Network, Node, NodeId, NodeKind, Outgoing, Outline, Problem, Schedule,
    Stream, fill_in, plan, replan, transition,
};
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{Duration, NetworkTime};

const SWITCHES: usize = 32;
const DEVICES: usize = 54;
const SWITCHES_PER_CONSIST: usize = 8;
const SPEED: BitRate = BitRate::FAST_ETHERNET;
const CYCLES_MS: [i64; 4] = [4, 8, 16, 32];
/// Frames that never wait keep their distance along a line only if they are equally long.
const FRAME_LENS: [RangeInclusive<usize>; 2] = [300..=300, 100..=500];
/// The share of streams that have a listener in each of the other consists.
const BETWEEN_CONSISTS: f64 = 0.3;

/// A stream of the whole train, by the numbers of its devices.
struct Traffic {
    talker: usize,
    listeners: Vec<usize>,
    frame_len: usize,
    cycle: Duration,
}

const fn switch_of(device: usize) -> usize {
    device * SWITCHES / DEVICES
}

/// Adds streams until the busiest link of the coupled train has `load`.
fn traffic(load: f64, lens: &RangeInclusive<usize>, random: &mut ChaCha8Rng) -> Vec<Traffic> {
    let in_consist = |consist| -> Vec<_> {
        (0..DEVICES).filter(|device| switch_of(*device) / SWITCHES_PER_CONSIST == consist).collect()
    };
    let (mut streams, mut forward, mut back) = (Vec::new(), [0.0; SWITCHES], [0.0; SWITCHES]);
    while forward.iter().chain(&back).all(|share| *share < load) {
        let talker = random.random_range(0..DEVICES);
        let (own, is_between) =
            (switch_of(talker) / SWITCHES_PER_CONSIST, random.random_bool(BETWEEN_CONSISTS));
        let consists =
            (0..SWITCHES / SWITCHES_PER_CONSIST).filter(|consist| is_between || *consist == own);
        let listeners = consists.filter_map(|consist| in_consist(consist).choose(random).copied());
        let listeners: Vec<_> = listeners.filter(|listener| *listener != talker).collect();
        let frame_len = random.random_range(lens.clone());
        let cycle = Duration::from_millis(CYCLES_MS[random.random_range(0..CYCLES_MS.len())]);
        let share = Framing::Ethernet.busy(frame_len, SPEED).as_secs_f64() / cycle.as_secs_f64();
        let (from, reached) =
            (switch_of(talker), listeners.iter().map(|listener| switch_of(*listener)));
        forward[from..reached.clone().fold(from, Ord::max)].iter_mut().for_each(|s| *s += share);
        back[reached.fold(from, Ord::min)..from].iter_mut().for_each(|s| *s += share);
        streams.push(Traffic { talker, listeners, frame_len, cycle });
    }
    streams
}

/// The train that these switches make, in a line, with the traffic that stays within it.
fn train(switches: Range<usize>, traffic: &[Traffic]) -> Problem {
    let mut network = Network { clock_error: Duration::from_nanos(100), ..Network::default() };
    let join = |network: &mut Network, a: NodeId, b: NodeId| {
        network.links.extend([(a, b), (b, a)].map(|(from, to)| Link {
            propagation: Duration::from_nanos(125),
            processing: Duration::from_micros(5),
            guard_band: SPEED.time_for(Link::UNPREEMPTABLE_BYTES),
            preemption: true,
            ..Link::new(from, to, SPEED)
        }));
    };
    let named = |n| Node::new(format!("switch {n}"), NodeKind::Switch);
    let line: Vec<_> = switches.clone().map(|n| network.add(named(n))).collect();
    line.windows(2).for_each(|pair| join(&mut network, pair[0], pair[1]));
    let mut devices = [None; DEVICES];
    for device in (0..DEVICES).filter(|device| switches.contains(&switch_of(*device))) {
        let node = Node::new(format!("device {device}"), NodeKind::Station);
        let id = network.add(Node { allowance: Duration::from_micros(1), ..node });
        join(&mut network, id, line[switch_of(device) - switches.start]);
        devices[device] = Some(id);
    }
    let streams = traffic.iter().enumerate().filter_map(|(n, sent)| {
        let listeners: Vec<_> =
            sent.listeners.iter().filter_map(|device| devices[*device]).collect();
        Some(Stream {
            name: format!("stream {n}"),
            talker: devices[sent.talker].filter(|_| !listeners.is_empty())?,
            listeners,
            frame_len: sent.frame_len,
            least_frame_len: sent.frame_len,
            cycle: sent.cycle,
            deadline: Duration::from_millis(10),
            redundant: false,
        })
    });
    Problem { streams: streams.collect(), network, flows: Vec::new() }
}

/// What `work` gives, and how many milliseconds it took.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64() * 1e3)
}

/// One figure for each trial.
#[derive(Default)]
struct Column(Vec<f64>);

impl Column {
    fn mean(&self) -> f64 {
        self.0.iter().fold(0.0, |sum, figure| sum + figure) / self.0.len().max(1) as f64
    }

    fn with_most(&self) -> String {
        format!("{:.1} / {:.1}", self.mean(), self.0.iter().copied().fold(0.0, f64::max))
    }
}

fn main() {
    let trials: u64 =
        std::env::args().nth(1).map_or(20, |n| n.parse().expect("a number of trials"));
    println!(
        "| Bytes | Load | Streams | Found | Fitted, pushed, solved, anew | Replan, ms | Gates and verifier, ms | Moved | Transition, ms | Deferred | Late | From scratch: found | ms | Moved |"
    );
    println!("|---|---|---|---|---|---|---|---|---|---|---|---|---|---|");
    for (lens, load) in FRAME_LENS.iter().flat_map(|lens| [15, 30, 45, 60].map(|load| (lens, load)))
    {
        let [mut streams, mut online, mut moved, mut switching, mut deferred] =
            <[Column; 5]>::default();
        let [mut checking, mut scratch, mut displaced] = <[Column; 3]>::default();
        let (mut steps, mut late) = ([0; 4], 0);
        for seed in 0..trials {
            let traffic =
                traffic(f64::from(load) / 100.0, lens, &mut ChaCha8Rng::seed_from_u64(seed));
            let halves =
                [0..SWITCHES / 2, SWITCHES / 2..SWITCHES].map(|half| train(half, &traffic));
            let alone =
                |half| replan(half, &Outgoing::default(), |_| None).expect("half fits").schedule;
            let running: [Schedule; 2] = halves.each_ref().map(alone);
            let whole = train(0..SWITCHES, &traffic);
            streams.0.push(whole.streams.len() as f64);

            let ((outgoing, replanned), took) = timed(|| {
                let outgoing = Outgoing::new(&whole, halves.iter().zip(&running));
                let replanned = replan(&whole, &outgoing, |_| None);
                (outgoing, replanned)
            });
            online.0.push(took);
            if let Ok(replanned) = replanned {
                steps[replanned.step as usize] += 1;
                moved.0.push(outgoing.moved(&replanned.schedule).count() as f64);
                let outlines: Vec<_> = replanned.schedule.streams.iter().map(Outline::of).collect();
                checking.0.push(timed(|| fill_in(&whole, &outlines).expect("it was verified")).1);
                let at = NetworkTime::EPOCH + Duration::from_secs(1);
                let (way, took) = timed(|| transition(&whole, &outgoing, &replanned.schedule, at));
                let way = way.unwrap_or_else(|refusal| panic!("{}", refusal.reason(&whole)));
                switching.0.push(took);
                deferred.0.push(way.deferred.len() as f64);
                late += way.late.len();
            }
            let (planned, took) = timed(|| plan(&whole, Method::Full));
            scratch.0.push(took);
            displaced.0.extend(planned.map(|schedule| outgoing.moved(&schedule).count() as f64));
        }
        println!(
            "| {}-{} | {load}% | {:.0} | {}/{trials} | {steps:?} | {} | {:.1} | {:.1} | {} | {:.1} | {late} | {}/{trials} | {} | {:.1} |",
            lens.start(),
            lens.end(),
            streams.mean(),
            moved.0.len(),
            online.with_most(),
            checking.mean(),
            moved.mean(),
            switching.with_most(),
            deferred.mean(),
            displaced.0.len(),
            scratch.with_most(),
            displaced.mean(),
        );
    }
}

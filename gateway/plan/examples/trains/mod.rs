//! Two loaded trains that couple into a line of 32 switches and 54 devices.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use std::collections::HashMap;
use std::ops::{Range, RangeInclusive};
use tsngw_plan::network::{
    BaseSchedule, Framing, Link, Network, Node, NodeId, NodeKind, Outgoing, Problem, Schedule,
    Stream, replan,
};
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;

const SWITCHES: usize = 32;
const DEVICES: usize = 54;
const SWITCHES_PER_CONSIST: usize = 8;
const SPEED: BitRate = BitRate::FAST_ETHERNET;
const CYCLES_MS: [i64; 4] = [4, 8, 16, 32];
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

/// The trains, apart and coupled.
pub struct Trains {
    pub halves: [Problem; 2],
    pub whole: Problem,
}

impl Trains {
    /// With frames of these lengths, and `load` percent on the busiest link once they are coupled.
    pub fn new(load: u8, lens: &RangeInclusive<usize>, random: &mut ChaCha8Rng) -> Self {
        let traffic = traffic(f64::from(load) / 100.0, lens, random);
        let halves = [0..SWITCHES / 2, SWITCHES / 2..SWITCHES].map(|half| train(half, &traffic));
        Self { halves, whole: train(0..SWITCHES, &traffic) }
    }

    /// What each runs if it was planned with no thought of coupling.
    pub fn unprepared(&self) -> [Schedule; 2] {
        let alone =
            |half| replan(half, &Outgoing::default(), |_| None).expect("half fits").schedule;
        self.halves.each_ref().map(alone)
    }

    /// What each runs if it has started on its base schedule, at its turn in the fleet. Like a
    /// train's file, the coupled train tells only which streams have listeners in the other.
    pub fn on_base_schedules(&self, turns: [u8; 2]) -> [Schedule; 2] {
        let streams = self.whole.streams.iter();
        let listeners: HashMap<_, _> = streams.map(|s| (&s.name, s.listeners.len())).collect();
        let leaves = |stream: &Stream| listeners[&stream.name] > stream.listeners.len();
        std::array::from_fn(|at| {
            let half = &self.halves[at];
            let [staying, leaving] = [false, true].map(|leaving| {
                let streams = half.streams.iter().filter(|stream| leaves(stream) == leaving);
                Problem { streams: streams.cloned().collect(), ..half.clone() }
            });
            let base = BaseSchedule::new(&staying, &leaving);
            let slots: HashMap<_, _> = base.slots(turns[at], base.column()).collect();
            let base = |stream: &Stream| slots.get(&*stream.name).copied();
            replan(half, &Outgoing::default(), base).expect("half fits").schedule
        })
    }
}

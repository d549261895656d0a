//! The train's devices and cables, advanced from one event to the next.

mod backbone;
mod gateways;
mod talking;

use super::clock::Clock;
use super::port::Port;
use super::talker::Talker;
use super::{Outcome, Run};
use crate::Mark;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;
use tsngw_engine::Engine;
use tsngw_plan::gateway::{GatewayPlan, PortId, StreamKey};
use tsngw_plan::network::{LinkId, Network, NodeId, NodeKind, Plane, PortPlan, Schedule};
use tsngw_plan::train::{Scenario, Train};
use tsngw_protocols::time::{Duration, LocalTime, NetworkTime};

/// A gateway's file lists its legacy port first, then one port for each plane.
const LEGACY_PORT: PortId = PortId(0);
static NO_GATES: PortPlan = PortPlan {
    cycle: Duration::ZERO,
    entries: Vec::new(),
    used: Duration::ZERO,
    shapers: Vec::new(),
};

const fn port_on(plane: Plane) -> PortId {
    PortId(1 + plane as u8)
}

/// One copy of a frame on the backbone.
#[derive(Clone)]
struct Frame {
    bytes: Rc<[u8]>,
    talker: usize,
    /// Its place in the talker's route.
    hop: usize,
    mark: Mark,
    launched: LocalTime,
}

enum Event {
    /// Every clock gets a new heading.
    Sync,
    /// A link fails, or is mended.
    Cut(LinkId, bool),
    /// A talker's next frame is due.
    Due(usize),
    /// A station's telegram has come to its slot, by the station's clock.
    Slot(Frame, NetworkTime),
    /// A frame reaches a queue.
    Queued(Frame),
    /// A frame's last bit has crossed a link.
    Arrived(Frame),
    /// A frame reaches a gateway's engine.
    Received(NodeId, PortId, Rc<[u8]>),
    WakePort(LinkId),
    WakeGateway(NodeId),
}

/// What is to happen, by time and then in the order it was foreseen.
#[derive(Default)]
struct Agenda {
    events: BTreeMap<(LocalTime, u64), Event>,
    count: u64,
}

impl Agenda {
    fn add(&mut self, at: LocalTime, event: Event) {
        self.count += 1;
        self.events.insert((at, self.count), event);
    }

    /// Adds a wake-up, unless one is `pending` that comes no later.
    fn wake(&mut self, pending: &mut Option<LocalTime>, at: LocalTime, event: Event) {
        if pending.is_none_or(|pending| at < pending) {
            *pending = Some(at);
            self.add(at, event);
        }
    }
}

struct Device {
    clock: Clock,
    engine: Option<Engine>,
    wake: Option<LocalTime>,
    /// A station's telegrams stay in order, however late each is.
    launched: LocalTime,
}

struct Wire<'a> {
    port: Port<'a, Frame>,
    wake: Option<LocalTime>,
    /// How many cuts it has now.
    cuts: u32,
    /// When a gateway's last frame has left it.
    free_at: LocalTime,
    /// When the far end has dealt with its last frame. No jitter lets the next one pass.
    processed: LocalTime,
}

pub(super) struct World<'a> {
    train: &'a Train,
    network: &'a Network,
    run: Run,
    now: LocalTime,
    agenda: Agenda,
    random: ChaCha8Rng,
    devices: Vec<Device>,
    wires: Vec<Wire<'a>>,
    /// The streams' talkers, then the flows'.
    talkers: Vec<Talker<'a>>,
    by_key: HashMap<StreamKey, usize>,
}

impl<'a> World<'a> {
    pub fn new(
        train: &'a Train,
        schedule: &'a Schedule,
        gateways: Vec<(NodeId, GatewayPlan)>,
        scenario: &Scenario,
        run: Run,
    ) -> Self {
        let (problem, network, now) = (&train.problem, &train.problem.network, LocalTime::EPOCH);
        let mut random = ChaCha8Rng::seed_from_u64(run.seed);
        let mut talkers = Vec::new();
        for ((stream, telegrams), placement) in
            problem.streams.iter().zip(&train.telegrams).zip(&schedule.streams)
        {
            let in_step =
                network[stream.talker].kind == NodeKind::Station && placement.every == stream.cycle;
            let drift = (run.plain_ethernet || !in_step).then_some(scenario.drift_ppm);
            talkers.push(Talker::of_stream(stream, *telegrams, placement, drift, &mut random));
        }
        for (((id, flow), datagrams), plan) in
            problem.flows().zip(&train.datagrams).zip(&schedule.flows)
        {
            talkers.push(Talker::of_flow(id.0 as u16, flow, *datagrams, &plan.route, &mut random));
        }

        let device = |_| Device {
            clock: Clock::new(network.clock_error),
            engine: None,
            wake: None,
            launched: now,
        };
        let mut devices: Vec<_> = network.nodes.iter().map(device).collect();
        for (node, plan) in gateways {
            devices[node.index()].engine = Some(Engine::new(plan, 1, None, now));
        }
        let wires = network.links.iter().zip(&schedule.ports).map(|(link, plan)| {
            let port = Port::new(link, if run.plain_ethernet { &NO_GATES } else { plan });
            Wire { port, wake: None, cuts: 0, free_at: now, processed: now }
        });

        let mut agenda = Agenda::default();
        agenda.add(now, Event::Sync);
        for cut in &scenario.cuts {
            let is_cut = |ends: [NodeId; 2]| ends.iter().all(|end| cut.between.contains(end));
            for (id, _) in network.links().filter(|(_, link)| is_cut([link.from, link.to])) {
                agenda.add(now + cut.at, Event::Cut(id, true));
                cut.until
                    .into_iter()
                    .for_each(|until| agenda.add(now + until, Event::Cut(id, false)));
            }
        }
        let by_key = train.telegrams.iter().map(|telegrams| telegrams.key).zip(0..).collect();
        let mut world = Self {
            train,
            network,
            run,
            now,
            agenda,
            random,
            devices,
            wires: wires.collect(),
            talkers,
            by_key,
        };
        (0..world.talkers.len()).for_each(|talker| world.foresee(talker));
        world
    }

    pub fn run_until(&mut self, end: LocalTime) {
        while let Some(next) = self.agenda.events.first_entry().filter(|next| next.key().0 <= end) {
            let ((at, _), event) = next.remove_entry();
            self.now = at;
            match event {
                Event::Sync => self.sync(),
                Event::Cut(link, fails) => self.cut(link, fails),
                Event::Due(talker) => self.talk(talker),
                Event::Slot(frame, slot) => self.launch(frame, slot),
                Event::Queued(frame) => self.enqueue(frame),
                Event::Arrived(frame) => self.arrive(frame),
                Event::Received(node, port, bytes) => {
                    let engine = self.devices[node.index()].engine.iter_mut();
                    engine.for_each(|engine| engine.receive(port, &bytes, at));
                    self.poll_gateway(node);
                }
                // A wake-up that a sooner one has replaced is passed over.
                Event::WakePort(link) => {
                    if self.wires[link.index()].wake.take_if(|wake| *wake == at).is_some() {
                        self.poll_port(link);
                    }
                }
                Event::WakeGateway(node) => {
                    if self.devices[node.index()].wake.take_if(|wake| *wake == at).is_some() {
                        self.poll_gateway(node);
                    }
                }
            }
        }
    }

    pub fn outcome(mut self) -> Outcome {
        let flows = self.talkers.split_off(self.train.telegrams.len());
        Outcome {
            streams: self.talkers.into_iter().map(Talker::stream_outcome).collect(),
            flows: flows.into_iter().map(Talker::flow_outcome).collect(),
        }
    }

    /// The share of the run that has passed.
    fn done(&self) -> f64 {
        (self.now - LocalTime::EPOCH).as_secs_f64() / self.run.duration.as_secs_f64()
    }

    fn sync(&mut self) {
        let interval = Clock::sync_interval(self.network.clock_error);
        for device in &mut self.devices {
            device.clock.sync(self.now, interval, &mut self.random);
            if let Some(engine) = device.engine.as_mut().filter(|_| !self.run.plain_ethernet) {
                engine.set_clock(Some(device.clock.map), self.now);
            }
        }
        self.network.nodes().for_each(|(node, _)| self.poll_gateway(node));
        self.network.links().for_each(|(link, _)| self.poll_port(link));
        self.agenda.add(self.now + interval, Event::Sync);
    }

    fn cut(&mut self, id: LinkId, fails: bool) {
        let (link, wire) = (&self.network[id], &mut self.wires[id.index()]);
        wire.cuts = if fails { wire.cuts + 1 } else { wire.cuts - 1 };
        if let Some((engine, plane)) =
            self.devices[link.from.index()].engine.as_mut().zip(link.plane)
        {
            engine.set_link(port_on(plane), wire.cuts == 0);
        }
    }
}

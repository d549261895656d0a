//! Gateways, links and senders, advanced from one event to the next.

use crate::Sender;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use tsngw_engine::{Control, Engine, Progress, SendError, Transmit};
use tsngw_plan::gateway::{GatewayPlan, PortId};
use tsngw_protocols::ethernet::wire_time;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};

/// A gateway in a [`Network`]. They are numbered from zero as they are added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GatewayId(pub usize);

/// A link in a [`Network`]. They are numbered from zero as they are added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkId(pub usize);

/// One port of one gateway.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    /// The gateway.
    pub gateway: GatewayId,
    /// Its port.
    pub port: PortId,
}

/// What a link does with frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    /// Carries them.
    Up,
    /// Loses them, and both ends see that it is down.
    Cut,
    /// Loses them somewhere along the way, unknown to either end.
    Losing,
}

/// A frame that leaves a gateway.
#[derive(Clone, Copy, Debug)]
pub struct Seen<'a> {
    /// The port that it leaves by.
    pub from: End,
    /// When it starts on the wire.
    pub at: LocalTime,
    /// Its bytes.
    pub frame: &'a [u8],
}

struct Link {
    ends: [End; 2],
    speed: BitRate,
    delay: Duration,
    state: LinkState,
}

struct Gateway {
    /// None while it has no power.
    engine: Option<Engine>,
    wake: LocalTime,
    /// The link at each port.
    links: Vec<Option<LinkId>>,
}

/// Frames between ports. Their buffers are used again and again.
#[derive(Default)]
struct InFlight {
    /// By time of arrival, and then in the order sent.
    arrivals: BinaryHeap<Reverse<(LocalTime, u64, usize)>>,
    frames: Vec<(End, Vec<u8>)>,
    free: Vec<usize>,
    sent: u64,
}

impl InFlight {
    /// Puts the frame in `buffer` on its way, and leaves a spare buffer in its place.
    fn send(&mut self, to: End, arrives: LocalTime, buffer: &mut Vec<u8>) {
        let index = self.free.pop().unwrap_or_else(|| {
            self.frames.push((to, Vec::new()));
            self.frames.len() - 1
        });
        self.frames[index].0 = to;
        std::mem::swap(&mut self.frames[index].1, buffer);
        self.sent += 1;
        self.arrivals.push(Reverse((arrives, self.sent, index)));
    }
}

const NEVER: LocalTime = LocalTime::from_nanos(i64::MAX);

/// Gateways in simulated time. They share one perfect clock, on which local time and network time
/// read the same, and they take no time to think.
pub struct Network {
    now: LocalTime,
    gateways: Vec<Gateway>,
    links: Vec<Link>,
    senders: Vec<(End, Sender)>,
    sending: BinaryHeap<Reverse<(LocalTime, usize)>>,
    in_flight: InFlight,
    buffer: Vec<u8>,
}

impl Network {
    /// An empty network at the time `now`.
    pub fn new(now: LocalTime) -> Self {
        Self {
            now,
            gateways: Vec::new(),
            links: Vec::new(),
            senders: Vec::new(),
            sending: BinaryHeap::new(),
            in_flight: InFlight::default(),
            buffer: Vec::new(),
        }
    }

    /// Two gateways, with a link of this delay for each plane.
    pub fn pair(plans: [GatewayPlan; 2], delay: Duration, now: LocalTime) -> Self {
        let mut network = Self::new(now);
        let [near, far] = plans.map(|plan| {
            let planes: Vec<_> = plan.spec().planes().map(|(port, _)| port).collect();
            let gateway = network.add_gateway(plan);
            planes.into_iter().map(move |port| End { gateway, port })
        });
        for (near, far) in near.zip(far) {
            network.connect([near, far], delay);
        }
        network
    }

    /// The simulated time.
    pub const fn now(&self) -> LocalTime {
        self.now
    }

    /// Adds a gateway that runs `plan`.
    pub fn add_gateway(&mut self, plan: GatewayPlan) -> GatewayId {
        let id = GatewayId(self.gateways.len());
        self.gateways.push(Gateway {
            engine: None,
            wake: NEVER,
            links: vec![None; plan.spec().ports.len()],
        });
        self.power_on(id, plan);
        id
    }

    /// Stops a gateway. All that it held and knew is gone.
    pub fn power_off(&mut self, id: GatewayId) {
        let gateway = &mut self.gateways[id.0];
        (gateway.engine, gateway.wake) = (None, NEVER);
    }

    /// Starts a gateway afresh, on the ports that it had.
    pub fn power_on(&mut self, id: GatewayId, plan: GatewayPlan) {
        let gateway = &mut self.gateways[id.0];
        gateway.engine = Some(Engine::new(plan, 1, Some(ClockMap::IDENTITY), self.now));
        gateway.wake = self.now;
    }

    /// A gateway's engine, which will be asked for frames before time moves on.
    ///
    /// # Panics
    /// If the gateway has no power.
    pub fn engine(&mut self, id: GatewayId) -> &mut Engine {
        let gateway = &mut self.gateways[id.0];
        gateway.wake = self.now;
        gateway.engine.as_mut().expect("the gateway has power")
    }

    /// The handle to a gateway's counters and plans.
    pub fn control(&mut self, id: GatewayId) -> Control {
        self.engine(id).control().clone()
    }

    /// Has a gateway swap to `plan` at the next boundary of its gate cycle, and tells when that is.
    pub fn apply(&mut self, id: GatewayId, plan: GatewayPlan) -> LocalTime {
        let earliest = ClockMap::IDENTITY.to_network(self.now);
        let staged = self.control(id).stage(plan, earliest);
        self.engine(id).look_for_plan();
        ClockMap::IDENTITY.to_local(staged.activates_at())
    }

    /// Joins two ports, at the speed of the first. A frame arrives `delay` after it has left.
    pub fn connect(&mut self, ends: [End; 2], delay: Duration) -> LinkId {
        let speed = self.control(ends[0].gateway).running().plan().speed(ends[0].port);
        let id = LinkId(self.links.len());
        self.links.push(Link { ends, speed, delay, state: LinkState::Up });
        for end in ends {
            self.gateways[end.gateway.0].links[end.port.index()] = Some(id);
        }
        id
    }

    /// Changes a link's delay for the frames sent from now on.
    pub fn set_delay(&mut self, link: LinkId, delay: Duration) {
        self.links[link.0].delay = delay;
    }

    /// Changes what a link does with the frames sent from now on.
    pub fn set_link(&mut self, link: LinkId, state: LinkState) {
        self.links[link.0].state = state;
        for end in self.links[link.0].ends {
            if let Some(engine) = &mut self.gateways[end.gateway.0].engine {
                engine.set_link(end.port, state != LinkState::Cut);
            }
        }
    }

    /// Puts a sender on a port. Its frames arrive as they are due: the legacy link takes no time.
    pub fn add_sender(&mut self, on: End, sender: Sender) {
        self.sending.push(Reverse((sender.due(), self.senders.len())));
        self.senders.push((on, sender));
    }

    /// Every sender, in the order they were added.
    pub fn senders(&self) -> impl Iterator<Item = &Sender> {
        self.senders.iter().map(|(_, sender)| sender)
    }

    /// Silences every sender, so that what is on its way can arrive.
    pub fn stop_senders(&mut self) {
        self.sending.clear();
    }

    /// Has a frame arrive at a port now.
    pub fn inject(&mut self, on: End, frame: &[u8]) {
        self.gateways[on.gateway.0].receive(on.port, frame, self.now);
    }

    /// Runs for `span`. See [`Self::run_until`].
    pub fn run_for(&mut self, span: Duration, observe: impl FnMut(Seen<'_>)) {
        self.run_until(self.now + span, observe);
    }

    /// Runs up to and including the instant `end`, and shows `observe` every frame that leaves a
    /// gateway.
    pub fn run_until(&mut self, end: LocalTime, mut observe: impl FnMut(Seen<'_>)) {
        loop {
            let arrival = self.in_flight.arrivals.peek().map_or(NEVER, |next| next.0.0);
            let sending = self.sending.peek().map_or(NEVER, |next| next.0.0);
            let wakes =
                self.gateways.iter().enumerate().map(|(index, gateway)| (gateway.wake, index));
            let (wake, gateway) = wakes.min().unwrap_or((NEVER, 0));
            let next = arrival.min(sending).min(wake);
            self.now = self.now.max(next.min(end));
            if next > end {
                return;
            } else if arrival == next {
                self.deliver();
            } else if sending == next {
                self.send();
            } else {
                self.poll(GatewayId(gateway), &mut observe);
            }
        }
    }

    fn deliver(&mut self) {
        if let Some(Reverse((at, _, index))) = self.in_flight.arrivals.pop() {
            let (to, frame) = &self.in_flight.frames[index];
            self.gateways[to.gateway.0].receive(to.port, frame, at);
            self.in_flight.free.push(index);
        }
    }

    fn send(&mut self) {
        if let Some(mut next) = self.sending.peek_mut() {
            let (on, sender) = &mut self.senders[next.0.1];
            self.gateways[on.gateway.0].receive(on.port, sender.send(self.now), self.now);
            next.0.0 = sender.due();
        }
    }

    fn poll(&mut self, id: GatewayId, observe: &mut impl FnMut(Seen<'_>)) {
        let Gateway { engine: Some(engine), wake, links } = &mut self.gateways[id.0] else {
            return;
        };
        let mut send = |transmit: Transmit<'_>| {
            let from = End { gateway: id, port: transmit.port };
            let link = links[from.port.index()].map(|link| &self.links[link.0]);
            if link.is_some_and(|link| link.state == LinkState::Cut) {
                return Err(SendError::LinkDown);
            }
            self.buffer.clear();
            transmit.parts().iter().for_each(|part| self.buffer.extend_from_slice(part));
            observe(Seen { from, at: transmit.wire_start, frame: &self.buffer });
            if let Some(link) = link.filter(|link| link.state == LinkState::Up) {
                let to = link.ends[usize::from(link.ends[0] == from)];
                let arrives =
                    transmit.wire_start + wire_time(self.buffer.len(), link.speed) + link.delay;
                self.in_flight.send(to, arrives, &mut self.buffer);
            }
            Ok(())
        };
        *wake = loop {
            if let Progress::IdleUntil(wake) = engine.transmit(self.now, &mut send) {
                break wake;
            }
        };
    }
}

impl Gateway {
    fn receive(&mut self, port: PortId, frame: &[u8], now: LocalTime) {
        if let Some(engine) = &mut self.engine {
            engine.receive(port, frame, now);
            self.wake = now;
        }
    }
}

//! The engine's state, and the loop that its caller drives.

mod alias;
mod chores;
mod forward;
mod guard;
mod host;
mod ingress;
mod launch;
mod lease;
mod replicate;
mod swap;

use crate::bridge::MacTable;
use crate::compiled::{CompiledPlan, StreamIndex};
use crate::control::Control;
use crate::echoes::Echoes;
use crate::egress::{Egress, Opening};
use crate::fragments::Fragments;
use crate::frer::{Eliminator, Replicator};
use crate::groups::Groups;
use crate::hold::Holds;
use crate::loops::Loops;
use crate::transmit::{SendError, Transmit};
use guard::Storm;
use lease::Lease;
use std::sync::Arc;
use swap::Pending;
use tsngw_plan::gateway::{Class, GateList, GateState, GatewayPlan, MAX_PORTS, PortId};
use tsngw_protocols::time::{ClockMap, Duration, LocalTime, NetworkTime};

/// How often a tenth of each table is swept.
const SWEEP_PERIOD: Duration = Duration::from_millis(100);
/// A sweep keeps this far from a launch, unless it is a whole period overdue.
const SWEEP_CLEARANCE: Duration = Duration::from_micros(300);

pub(crate) const NEVER: LocalTime = LocalTime::from_nanos(i64::MAX);
pub(crate) const EVER_SINCE: LocalTime = LocalTime::from_nanos(i64::MIN);

/// What [`Engine::transmit`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// Something, and there may be more: call again.
    Busy,
    /// Nothing, and there will be nothing until then unless a frame or a plan comes. That may be
    /// the end of time.
    IdleUntil(LocalTime),
}

/// Where and when a frame came in.
#[derive(Clone, Copy)]
struct Arrival {
    port: PortId,
    at: LocalTime,
}

/// One gateway's frame path.
///
/// Give it each frame that arrives with [`receive`](Self::receive), and call
/// [`transmit`](Self::transmit) until it is idle.
pub struct Engine {
    plan: Arc<CompiledPlan>,
    pending: Option<Pending>,
    control: Control,
    /// Network time, while slots may be placed by it.
    clock: Option<ClockMap>,
    lease: Lease,
    host_has_frames: bool,
    lead: Duration,
    /// How long before its slot a telegram is handed over, if something else times its launch.
    launch_lead: Duration,
    ports: Vec<Egress>,
    /// The port that is asked first for a frame, so that they take turns.
    next_port: usize,
    holds: Holds,
    /// The stream that was launched by the last call to `transmit`, if one was.
    launched: Option<StreamIndex>,
    mac_table: MacTable,
    groups: Groups,
    echoes: Echoes,
    loops: Loops,
    storms: [Storm; MAX_PORTS],
    /// When a probe or a query is next due.
    chores_at: LocalTime,
    fragments: Fragments,
    replicator: Replicator,
    eliminator: Eliminator,
    sweep_at: LocalTime,
}

impl Engine {
    /// An engine that runs `plan` as this `generation`, with every link taken to be up.
    pub fn new(
        plan: GatewayPlan,
        generation: u64,
        clock: Option<ClockMap>,
        now: LocalTime,
    ) -> Self {
        let since = clock.map_or(NetworkTime::EPOCH, |clock| clock.to_network(now));
        let plan = Arc::new(CompiledPlan::new(plan, generation, since, None));
        let control = Control::new(&plan);
        let ports = plan.spec().numbered_ports().zip(&control.stats().ports);
        Self {
            ports: ports
                .map(|((port, _), stats)| Egress::new(&plan, port, stats.clone(), now))
                .collect(),
            holds: Holds::new(&plan),
            mac_table: MacTable::new(&plan),
            groups: Groups::new(&plan),
            echoes: Echoes::new(),
            loops: Loops::new(),
            storms: Default::default(),
            chores_at: now,
            plan,
            pending: None,
            control,
            clock,
            lease: Lease::unlimited(clock),
            host_has_frames: false,
            lead: Duration::ZERO,
            launch_lead: Duration::ZERO,
            launched: None,
            next_port: 0,
            fragments: Fragments::new(),
            replicator: Replicator::new(),
            eliminator: Eliminator::new(),
            sweep_at: now + SWEEP_PERIOD,
        }
    }

    /// Hands unscheduled frames over up to `lead` before the wire is free for them. A caller that
    /// wakes late needs this to keep a link full; the price is that a frame of a higher class may
    /// wait that much longer. Gates are not affected.
    #[must_use]
    pub fn with_lead(self, lead: Duration) -> Self {
        Self { lead, ..self }
    }

    /// Hands a stream's telegrams over between `lead` and a quarter of it before their slots, for a
    /// port that holds each until its [`Transmit::wire_start`].
    #[must_use]
    pub fn with_launch_lead(self, launch_lead: Duration) -> Self {
        Self { launch_lead, ..self }
    }

    /// How long before a slot the wire is clear.
    pub fn guard_band(&self) -> Duration {
        self.plan.spec().timing.guard_band
    }

    /// When the gate of the unscheduled classes next shuts, if it is open now.
    pub fn gate_closes(&self, now: LocalTime) -> Option<LocalTime> {
        self.opening(now).map(|opening| opening.until).filter(|until| *until > now)
    }

    /// The handle for other threads.
    pub const fn control(&self) -> &Control {
        &self.control
    }

    /// Notes whether a port has a link. Traffic that is not replicated takes the first plane that
    /// has one. Replicated traffic always tries both, and so never depends on this being prompt.
    pub fn set_link(&mut self, port: PortId, up: bool) {
        let egress = &mut self.ports[port.index()];
        if std::mem::replace(&mut egress.link_up, up) == up || egress.is_backbone() {
            return;
        }
        let ports = self.plan.port_set(port);
        if up {
            self.groups.start_afresh(port);
            self.chores_at = EVER_SINCE;
        } else {
            self.mac_table.forget(ports);
            self.holds.streams.iter_mut().for_each(|hold| hold.claim.release(ports));
        }
    }

    /// When the next telegram is to be handed over. It is the one wake-up that must be exact.
    #[inline]
    pub fn next_launch(&self) -> Option<LocalTime> {
        Some(self.clock?.to_local(self.holds.next()?.0) - self.launch_lead)
    }

    /// Does the most urgent thing that is due: at most one frame, or one telegram on both planes,
    /// goes to `send`.
    #[inline]
    pub fn transmit(
        &mut self,
        now: LocalTime,
        mut send: impl FnMut(Transmit<'_>) -> Result<(), SendError>,
    ) -> Progress {
        self.launched = None;
        self.follow_lease(now);
        if self.launch_due(now, &mut send)
            || self.swap_if_due(now)
            || (self.host_has_frames && self.take_from_host(now))
        {
            return Progress::Busy;
        }
        if self.chores_at <= now {
            self.do_chores(now);
        }
        let mut wake = match self.serve_queues(now, &mut send) {
            Progress::Busy => return Progress::Busy,
            Progress::IdleUntil(retry) => retry,
        };
        if self.fragments.deadline().is_some_and(|deadline| deadline <= now) {
            self.release_oldest_fragment();
            return Progress::Busy;
        }

        let launch = self.next_launch();
        let crowded = launch.is_some_and(|launch| launch - now < SWEEP_CLEARANCE);
        let sweep_at = if crowded { self.sweep_at + SWEEP_PERIOD } else { self.sweep_at };
        let tabled = self.mac_table.len()
            + self.groups.len()
            + self.replicator.len()
            + self.eliminator.len();
        let sweep_at = if tabled == 0 { NEVER } else { sweep_at };
        if sweep_at <= now {
            self.sweep(now);
            return Progress::Busy;
        }
        // What is held must leave as soon as the lease ends, and not when its slot would have come.
        let lease_ends = launch.map(|_| self.lease.until);
        for due in
            [launch, lease_ends, self.swap_time(), self.fragments.deadline()].into_iter().flatten()
        {
            wake = wake.min(due);
        }
        Progress::IdleUntil(wake.min(sweep_at).min(self.chores_at))
    }

    #[inline]
    fn serve_queues(
        &mut self,
        now: LocalTime,
        send: &mut impl FnMut(Transmit<'_>) -> Result<(), SendError>,
    ) -> Progress {
        let mut wake = NEVER;
        let mut opening = None;
        for index in (self.next_port..self.ports.len()).chain(0..self.next_port) {
            let port = &self.ports[index];
            if !port.has_backlog() {
                continue;
            }
            let gate = if port.is_backbone() {
                *opening.get_or_insert_with(|| self.opening(now))
            } else {
                None
            };
            match port.select(now, self.lead, gate) {
                Ok(class) => {
                    if !port.is_backbone() {
                        if let Some((frame, queued)) = port.front(class) {
                            self.echoes.note(frame, queued.is_telegram, PortId(index as u8), now);
                        }
                    } else if class == Class::Audio {
                        self.number_audio(index, now);
                    }
                    self.ports[index].dequeue(class, now, send);
                    self.next_port = index + 1;
                    return Progress::Busy;
                }
                Err(retry) => wake = wake.min(retry),
            }
        }
        Progress::IdleUntil(wake)
    }

    /// What the gate of the unscheduled classes allows. Nothing limits them if there are no
    /// slots, or no time to place slots by.
    #[inline]
    fn opening(&self, now: LocalTime) -> Option<Opening> {
        let clock = self.clock?;
        let network = clock.to_network(now);
        let closing = |gates: &GateList| match gates.state(network) {
            GateState::AlwaysOpen => None,
            GateState::Open { closes, reopens } => Some((closes, reopens)),
            GateState::Shut { opens } => Some((network, opens)),
        };
        let running = closing(self.plan.plan().gates());
        let outgoing = self.plan.outgoing_gates(network).and_then(closing);
        // A frame begun under this plan must not run into the next plan's first window.
        let next = self.pending.as_ref().and_then(Pending::first_closing);
        let (until, retry) = running.into_iter().chain(outgoing).chain(next).min()?;
        Some(Opening { until: clock.to_local(until), retry: clock.to_local(retry) })
    }

    fn sweep(&mut self, now: LocalTime) {
        self.sweep_at = now + SWEEP_PERIOD;
        self.mac_table.sweep(&self.plan, now);
        self.groups.sweep(now);
        self.replicator.sweep(&self.plan, now);
        self.eliminator.sweep(&self.plan, &self.control.0, now);
        self.control.stats().stations.set(self.mac_table.len() as i64);
    }
}

//! The thread that joins the engine to the ports and the clock. It never allocates, locks or logs.

use crossbeam::queue::ArrayQueue;
use std::io;
use std::sync::Arc;
use tsngw_engine::stats::IngressDrop;
use tsngw_engine::{Engine, Progress};
use tsngw_linux::clock::{self, Stamps};
use tsngw_linux::{PacketPort, Sleeper, Waker};
use tsngw_plan::gateway::PortId;
use tsngw_protocols::time::{ClockMap, Duration, LocalTime};

/// How far ahead of the wire unscheduled frames are handed over. It covers a usual late wake-up.
pub const LEAD: Duration = Duration::from_micros(250);
/// A sleep ends this long before a launch, because waking takes tens of microseconds.
const WAKE_EARLY: Duration = Duration::from_micros(200);
/// From this long before a launch, nothing else is begun.
const STAND_BY: Duration = Duration::from_micros(20);
/// How many frames are taken in between two going out. Taking one in is by far the cheaper, and a
/// frame that waits in the kernel has no priority.
const BATCH: usize = 64;
/// How often the kernel's drop counts are fetched and its timestamps calibrated.
const UPKEEP: Duration = Duration::from_millis(100);

/// What the control plane tells the frame path, apart from plans.
pub enum Command {
    Link(PortId, bool),
    Clock(Option<ClockMap>),
}

/// The control plane's end.
#[derive(Clone)]
pub struct FramePath {
    commands: Arc<ArrayQueue<Command>>,
    waker: Waker,
}

impl FramePath {
    /// Starts the thread. It runs until the process ends, and ends the process if it panics.
    pub fn spawn(engine: Engine, ports: Vec<PacketPort>) -> io::Result<Self> {
        let (sleeper, commands) = (Sleeper::new(ports.len())?, Arc::new(ArrayQueue::new(256)));
        let handle = Self { commands: commands.clone(), waker: sleeper.waker() };
        let (stamps, now) = (Stamps::calibrate(), clock::now());
        let thread =
            Thread { engine, ports, sleeper, commands, stamps, last_arrival: now, upkeep_at: now };
        std::thread::Builder::new().name("frame-path".into()).spawn(move || {
            if !tsngw_linux::thread::favour_latency() {
                tracing::info!(
                    "the frame path runs at ordinary priority: raising it takes CAP_SYS_NICE"
                );
            }
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| thread.run()));
            std::process::abort();
        })?;
        Ok(handle)
    }

    /// Passes a command on. If the thread has fallen far behind, the oldest gives way.
    pub fn tell(&self, command: Command) {
        self.commands.force_push(command);
        self.wake();
    }

    /// Has the thread look for commands and a new plan.
    pub fn wake(&self) {
        self.waker.wake();
    }
}

struct Thread {
    engine: Engine,
    ports: Vec<PacketPort>,
    sleeper: Sleeper,
    commands: Arc<ArrayQueue<Command>>,
    stamps: Stamps,
    last_arrival: LocalTime,
    upkeep_at: LocalTime,
}

impl Thread {
    fn run(mut self) {
        loop {
            self.obey();
            let drained = (0..BATCH).any(|_| !self.receive());
            let now = self.stand_by();
            let ports = &mut self.ports;
            let progress =
                self.engine.transmit(now, |frame| ports[frame.port.index()].send(&frame.parts()));
            if now >= self.upkeep_at && !self.launch_is_near(now) {
                self.upkeep(now);
            } else if let (Progress::IdleUntil(wake), true) = (progress, drained) {
                self.wait(wake, now);
            }
        }
    }

    fn obey(&mut self) {
        self.engine.look_for_plan();
        while let Some(command) = self.commands.pop() {
            match command {
                Command::Link(port, up) => self.engine.set_link(port, up),
                Command::Clock(map) => self.engine.set_clock(map, clock::now()),
            }
        }
    }

    fn launch_is_near(&self, now: LocalTime) -> bool {
        self.engine.next_launch().is_some_and(|launch| launch - now < STAND_BY)
    }

    /// Gives the engine the frame that arrived first, on whichever port, and tells whether it did.
    /// In that order a delay here can never make two copies of a frame look far apart.
    fn receive(&mut self) -> bool {
        let waiting = self
            .ports
            .iter()
            .zip(0..)
            .filter_map(|(port, id)| Some((port.next_arrival()?, PortId(id))));
        let Some((stamp, port)) = waiting.min() else { return false };
        let now = clock::now();
        if self.launch_is_near(now) {
            return false;
        }
        // The bounds matter when the system's clock has just been stepped.
        let arrived = self.stamps.to_local(stamp).clamp(self.last_arrival, now);
        self.last_arrival = arrived;
        let engine = &mut self.engine;
        if let Err(reason) =
            self.ports[port.index()].receive(|frame| engine.receive(port, frame, arrived))
        {
            engine.control().stats().ports[port.index()].drops[reason].increment();
        }
        true
    }

    /// The time, after spinning up to a launch if one is near.
    fn stand_by(&self) -> LocalTime {
        let mut now = clock::now();
        if let Some(launch) = self.engine.next_launch().filter(|_| self.launch_is_near(now)) {
            while now < launch {
                now = clock::now();
            }
        }
        now
    }

    /// Sleeps until `wake`. Close to a launch it returns at once, and the main loop spins.
    fn wait(&mut self, wake: LocalTime, now: LocalTime) {
        let wake = self.engine.next_launch().map_or(wake, |launch| wake.min(launch - WAKE_EARLY));
        if wake > now {
            self.sleeper.sleep(&self.ports, wake.min(self.upkeep_at) - now);
        }
    }

    fn upkeep(&mut self, now: LocalTime) {
        self.upkeep_at = now + UPKEEP;
        self.stamps = Stamps::calibrate();
        for (port, stats) in self.ports.iter().zip(&self.engine.control().stats().ports) {
            stats.drops[IngressDrop::Overrun].add(port.take_overruns().into());
        }
    }
}

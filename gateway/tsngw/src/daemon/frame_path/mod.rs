//! The thread that joins the engine to the ports and the clock. Once running, it never allocates,
//! locks or logs for a frame.

mod outlet;
mod thread;
mod timing;

use crossbeam::queue::ArrayQueue;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use thread::Thread;
use tracing::warn;
use tsngw_config::gateway::Performance;
use tsngw_engine::Engine;
use tsngw_linux::port::{Io, Port};
use tsngw_linux::{Sleeper, Waker, thread as scheduling};
use tsngw_plan::gateway::PortId;
use tsngw_protocols::time::{ClockMap, Duration};

/// How far ahead of the wire unscheduled frames are handed over. It covers a usual late wake-up.
pub const LEAD: Duration = Duration::from_micros(250);

/// What the control plane tells the frame path, apart from plans.
pub enum Command {
    Link(PortId, bool),
    Mtu(PortId, usize),
    Clock(Option<ClockMap>),
}

struct Shared {
    commands: ArrayQueue<Command>,
    /// In nanoseconds.
    send_delay: AtomicI64,
    /// Each port's way to its interface, and that interface's index.
    ports: Vec<(Io, u32)>,
}

/// The control plane's end.
#[derive(Clone)]
pub struct FramePath {
    shared: Arc<Shared>,
    waker: Waker,
}

impl FramePath {
    /// Starts the thread. It runs until the process ends, and ends the process if it panics.
    pub fn spawn(engine: Engine, ports: Vec<Port>, settings: &Performance) -> io::Result<Self> {
        let sleeper = Sleeper::new(ports.iter().flat_map(Port::sockets).count())?;
        let shared = Arc::new(Shared {
            commands: ArrayQueue::new(256),
            send_delay: settings.send_delay.unwrap_or_default().as_nanos().into(),
            ports: ports.iter().map(|port| (port.io(), port.interface())).collect(),
        });
        let handle = Self { shared: shared.clone(), waker: sleeper.waker() };
        let (thread, settings) =
            (Thread::new(engine, ports, sleeper, shared, settings), settings.clone());
        std::thread::Builder::new().name("frame-path".into()).spawn(move || {
            claim_the_machine(&settings);
            let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| thread.run()));
            std::process::abort();
        })?;
        Ok(handle)
    }

    /// Passes a command on. If the thread has fallen far behind, the oldest gives way.
    pub fn tell(&self, command: Command) {
        self.shared.commands.force_push(command);
        self.wake();
    }

    /// Has the thread look for commands and a new plan.
    pub fn wake(&self) {
        self.waker.wake();
    }

    /// How long before its slot a launch now begins.
    pub fn send_delay(&self) -> Duration {
        Duration::from_nanos(self.shared.send_delay.load(Ordering::Relaxed))
    }

    /// How a port reaches its interface.
    pub fn io(&self, port: PortId) -> Io {
        self.shared.ports[port.index()].0
    }

    /// The index of the interface that a port opened.
    pub fn interface(&self, port: PortId) -> u32 {
        self.shared.ports[port.index()].1
    }
}

/// Gives the calling thread what the settings ask for. It runs on without whatever is refused.
fn claim_the_machine(settings: &Performance) {
    if !scheduling::favour_latency() && settings.realtime_priority.is_none() {
        tracing::info!("the frame path runs at ordinary priority: raising it takes CAP_SYS_NICE");
    }
    let pinned = settings.cpu.map(|cpu| scheduling::pin_to(&[cpu]));
    if let Some(Err(error)) = &pinned {
        warn!("cannot keep the frame path to CPU {}: {error}", settings.cpu.unwrap_or_default());
    }
    // Spinning in real time is only safe on the CPU that was set aside for it.
    let is_safe =
        settings.wait != tsngw_config::gateway::Wait::Spin || matches!(pinned, Some(Ok(())));
    if let Some(Err(error)) =
        settings.realtime_priority.filter(|_| is_safe).map(scheduling::run_in_real_time)
    {
        warn!("cannot run the frame path in real time, which takes CAP_SYS_NICE: {error}");
    }
    if let Some(Err(error)) = settings.lock_memory.then(scheduling::lock_memory) {
        warn!("cannot lock memory, which takes CAP_IPC_LOCK: {error}");
    }
}

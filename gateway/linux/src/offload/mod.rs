//! Gates, shapers, launch times and preemption in the kernel or the NIC.
//!
//! The engine goes on gating and shaping, and offload enforces the same plan a second time, closer
//! to the wire. That matters, because a change to a running taprio opens all its gates for a while
//! and starts the new list early. For the same reason taprio never shuts the scheduled queue: it
//! would drop a telegram whose launch time fell behind a gate that it had moved too soon.

mod gates;
mod preemption;
mod qdisc;

pub use gates::{GateProgram, Unfit};
pub use preemption::supports_preemption;
pub use qdisc::{Kind, kernel_has};

use crate::interface::Interface;
use preemption::MacMerge;
use qdisc::Qdiscs;
use std::io;
use tsngw_plan::gateway::Class;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;

/// The transmit queues that offload uses. Intel's TSN NICs have four, and can time and shape only
/// the first two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Queue {
    /// Streams.
    Scheduled,
    /// Message data.
    Shaped,
    /// Supervisory and other process data.
    Urgent,
    /// All else, the host's own traffic included.
    Bulk,
}

impl Queue {
    /// Every queue, in the NIC's order.
    pub const ALL: [Self; 4] = [Self::Scheduled, Self::Shaped, Self::Urgent, Self::Bulk];

    pub(crate) const fn of(class: Class) -> Self {
        match class {
            Class::Scheduled => Self::Scheduled,
            Class::MessageData => Self::Shaped,
            Class::Supervisory | Class::ProcessData => Self::Urgent,
            Class::Audio | Class::Video | Class::BestEffort => Self::Bulk,
        }
    }

    /// The socket priority that leads to this queue; qdiscs do not look at a frame's VLAN tag. The
    /// kernel gives its own traffic 0, 2, 4, 6 or 7, and etf would drop that.
    pub(crate) const fn mark(self) -> u8 {
        match self {
            Self::Scheduled => 3,
            Self::Shaped => 5,
            Self::Urgent => 6,
            Self::Bulk => 0,
        }
    }

    fn marked(priority: u8) -> Self {
        let same = Self::ALL.into_iter().find(|queue| queue.mark() == priority);
        same.unwrap_or(if priority == 7 { Self::Urgent } else { Self::Bulk })
    }
}

/// What is offloaded to one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    /// Whether the NIC does it, rather than the kernel.
    pub hardware: bool,
    /// For taprio.
    pub gates: Option<GateProgram>,
    /// For etf: how long before its launch time a frame goes to the NIC.
    pub launch_delta: Option<Duration>,
    /// For cbs: the idle slope of message data, and the port's speed.
    pub shaper: Option<(BitRate, BitRate)>,
    /// Whether streams may interrupt other frames.
    pub preemption: bool,
}

/// A [`Program`] on an interface. Dropping this takes it off again.
pub struct Offload {
    qdiscs: Qdiscs,
    _mac_merge: Option<MacMerge>,
    program: Program,
}

impl Offload {
    /// Installs `program`, in place of one that a killed gateway left behind but of nothing else.
    pub fn install(interface: &Interface, program: Program) -> io::Result<Self> {
        let mac_merge = program.preemption.then(|| MacMerge::enable(interface)).transpose()?;
        let qdiscs = Qdiscs::on(interface)?;
        qdiscs.install(&program)?;
        Ok(Self { qdiscs, _mac_merge: mac_merge, program })
    }

    /// Changes the gates and the shaper. New gates start at their base time.
    pub fn update(&mut self, program: Program) -> io::Result<()> {
        // Some NICs, such as the i225, refuse to change a running schedule.
        let same_root = program.gates.is_some() == self.program.gates.is_some();
        if !(same_root && self.qdiscs.update(&self.program, &program).is_ok()) {
            self.qdiscs.install(&program)?;
        }
        self.program = program;
        Ok(())
    }
}

/// Removes what a killed gateway left on an interface, if it left anything.
pub fn remove_leftovers(interface: &Interface) {
    drop(Qdiscs::on(interface));
}

//! The qdiscs: taprio or mqprio at the root, etf on the first queue and cbs on the second.

use super::{GateProgram, Program, Queue};
use crate::interface::Interface;
use crate::netlink::{Attributes, Netlink};
use nix::sys::socket::SockProtocol;
use std::io;
use tsngw_plan::gateway::MAX_FRAME_LEN;
use tsngw_protocols::rate::BitRate;
use tsngw_protocols::time::Duration;

/// `tc` shows this as `7453:`. A root with another handle is somebody else's.
const HANDLE: u32 = 0x7453 << 16;
const ROOT: u32 = u32::MAX;
const CREATE: libc::c_int = libc::NLM_F_CREATE | libc::NLM_F_EXCL;
/// A queue is born with a qdisc, which ours takes the place of.
const REPLACE: libc::c_int = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
const CHANGE: libc::c_int = 0;

/// The attributes of `<linux/pkt_sched.h>`.
mod attribute {
    pub const PARAMETERS: u16 = 1;
    pub const TAPRIO_QUEUES: u16 = 1;
    pub const TAPRIO_ENTRIES: u16 = 2;
    pub const TAPRIO_BASE_TIME: u16 = 3;
    pub const TAPRIO_CLOCK: u16 = 5;
    pub const TAPRIO_FLAGS: u16 = 10;
    pub const ENTRY: u16 = 1;
    pub const ENTRY_COMMAND: u16 = 2;
    pub const ENTRY_GATES: u16 = 3;
    pub const ENTRY_INTERVAL: u16 = 4;
    pub const CLASS_INDEX: u16 = 1;
    /// A class's entry, and within it whether the class can be preempted.
    pub const TAPRIO_CLASS: (u16, u16) = (12, 3);
    pub const MQPRIO_CLASS: (u16, u16) = (5, 2);
}

/// A kind of qdisc that offload uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Gates.
    Taprio,
    /// Queues without gates.
    Mqprio,
    /// Launch times.
    Etf,
    /// The credit-based shaper.
    Cbs,
}

impl Kind {
    /// The kernel's name for it.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Taprio => "taprio",
            Self::Mqprio => "mqprio",
            Self::Etf => "etf",
            Self::Cbs => "cbs",
        }
    }
}

/// Whether the kernel has a qdisc. It is asked to make one with no options on an interface of the
/// sandbox, and only one that it lacks is refused as not found.
pub fn kernel_has(_: &crate::sandbox::Sandbox, kind: Kind) -> io::Result<bool> {
    let qdiscs = Qdiscs::on(&crate::interface::named("lo")?)?;
    match qdiscs.set(CREATE, kind, None, &Attributes::default()) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(error),
        made => Ok(!made.is_err_and(|error| error.kind() == io::ErrorKind::NotFound)),
    }
}

/// Our qdiscs on one interface. Dropping this removes them.
pub(super) struct Qdiscs {
    netlink: Netlink,
    interface: u32,
}

impl Qdiscs {
    pub fn on(interface: &Interface) -> io::Result<Self> {
        Ok(Self { netlink: Netlink::open(SockProtocol::NetlinkRoute)?, interface: interface.index })
    }

    pub fn install(&self, program: &Program) -> io::Result<()> {
        self.remove();
        match &program.gates {
            Some(gates) => self.set(CREATE, Kind::Taprio, None, &taprio(gates, program))?,
            None => self.set(CREATE, Kind::Mqprio, None, &mqprio(program))?,
        }
        if let Some(delta) = program.launch_delta {
            self.set(REPLACE, Kind::Etf, Some(Queue::Scheduled), &etf(delta, program.hardware))?;
        }
        if let Some(rates) = program.shaper {
            self.set(REPLACE, Kind::Cbs, Some(Queue::Shaped), &cbs(rates, program.hardware))?;
        }
        // Giving a queue a qdisc stops the timer of a software taprio. A change starts it again.
        if program.hardware { Ok(()) } else { self.update(program, program) }
    }

    pub fn update(&self, old: &Program, new: &Program) -> io::Result<()> {
        if let Some(gates) = &new.gates {
            self.set(CHANGE, Kind::Taprio, None, &taprio(gates, new))?;
        }
        let changed = new.shaper.filter(|_| new.shaper != old.shaper);
        changed.map_or(Ok(()), |rates| {
            self.set(CHANGE, Kind::Cbs, Some(Queue::Shaped), &cbs(rates, new.hardware))
        })
    }

    /// Makes or changes the qdisc of a queue, or the root.
    fn set(
        &self,
        how: libc::c_int,
        kind: Kind,
        queue: Option<Queue>,
        options: &Attributes,
    ) -> io::Result<()> {
        let attributes = Attributes::default()
            .with_text(libc::TCA_KIND, kind.name())
            .with(libc::TCA_OPTIONS, &options.0);
        let body = [self.header(how, queue), attributes.0].concat();
        let explain =
            |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", kind.name()));
        self.netlink.request(libc::RTM_NEWQDISC, how, &body).map(drop).map_err(explain)
    }

    /// A `struct tcmsg`.
    fn header(&self, how: libc::c_int, queue: Option<Queue>) -> Vec<u8> {
        let number = queue.map(|queue| queue as u32 + 1);
        let (handle, parent) = number.map_or((HANDLE, ROOT), |n| (HANDLE + (n << 16), HANDLE | n));
        // A software taprio gives itself as each queue's qdisc, so only its handle finds a child.
        let parent = if how == CHANGE && queue.is_some() { 0 } else { parent };
        [0, self.interface, handle, parent, 0].map(u32::to_ne_bytes).concat()
    }

    /// The kernel refuses unless the root is ours.
    fn remove(&self) {
        let _ = self.netlink.request(libc::RTM_DELQDISC, 0, &self.header(CHANGE, None));
    }
}

impl Drop for Qdiscs {
    fn drop(&mut self) {
        self.remove();
    }
}

/// A `struct tc_mqprio_qopt` that gives each of our queues a traffic class.
fn queue_map(in_hardware: bool) -> Vec<u8> {
    let used = |queue: u16| usize::from(queue) < Queue::ALL.len();
    let mut bytes = vec![Queue::ALL.len() as u8];
    bytes.extend((0..16).map(|priority| Queue::marked(priority) as u8));
    bytes.push(in_hardware.into());
    bytes.extend((0..16).flat_map(|queue| u16::from(used(queue)).to_ne_bytes()));
    bytes.extend((0..16).flat_map(|queue| if used(queue) { queue } else { 0 }.to_ne_bytes()));
    bytes
}

/// Adds, if the program preempts, that every queue but the scheduled one may be interrupted.
fn with_preemption(
    options: Attributes,
    program: &Program,
    (entry, preemptible): (u16, u16),
) -> Attributes {
    Queue::ALL.into_iter().filter(|_| program.preemption).fold(options, |options, queue| {
        let status: u32 = if queue == Queue::Scheduled { 1 } else { 2 };
        let class =
            Attributes::default().with(attribute::CLASS_INDEX, &(queue as u32).to_ne_bytes());
        options.with_nested(entry, &class.with(preemptible, &status.to_ne_bytes()))
    })
}

fn taprio(gates: &GateProgram, program: &Program) -> Attributes {
    const SET_GATES: u8 = 0;
    const FULL_OFFLOAD: u32 = 2;
    let entries = gates.entries.iter().fold(Attributes::default(), |list, &(open, len)| {
        let mask: u32 = if open { 0b1111 } else { 1 << Queue::Scheduled as u32 };
        let entry = Attributes::default()
            .with(attribute::ENTRY_COMMAND, &[SET_GATES])
            .with(attribute::ENTRY_GATES, &mask.to_ne_bytes())
            .with(attribute::ENTRY_INTERVAL, &(len.as_nanos() as u32).to_ne_bytes());
        list.with_nested(attribute::ENTRY, &entry)
    });
    let options = Attributes::default()
        .with(attribute::TAPRIO_QUEUES, &queue_map(false))
        .with(attribute::TAPRIO_BASE_TIME, &gates.base_time.as_nanos().to_ne_bytes())
        .with_nested(attribute::TAPRIO_ENTRIES, &entries);
    // A NIC goes by its own clock, and must not be told one.
    let options = match program.hardware {
        true => options.with(attribute::TAPRIO_FLAGS, &FULL_OFFLOAD.to_ne_bytes()),
        false => options.with(attribute::TAPRIO_CLOCK, &libc::CLOCK_TAI.to_ne_bytes()),
    };
    with_preemption(options, program, attribute::TAPRIO_CLASS)
}

fn mqprio(program: &Program) -> Attributes {
    let mut map = queue_map(program.preemption);
    map.resize(map.len().next_multiple_of(4), 0);
    with_preemption(Attributes(map), program, attribute::MQPRIO_CLASS)
}

fn etf(delta: Duration, in_hardware: bool) -> Attributes {
    const OFFLOAD: i32 = 2;
    let parameters =
        [delta.as_nanos() as i32, libc::CLOCK_TAI, if in_hardware { OFFLOAD } else { 0 }];
    Attributes::default().with(attribute::PARAMETERS, &parameters.map(i32::to_ne_bytes).concat())
}

/// The credit's bounds are what a class earns behind one full frame, and spends on one.
fn cbs((idle_slope, speed): (BitRate, BitRate), in_hardware: bool) -> Attributes {
    let [idle, speed] =
        [idle_slope, speed].map(|rate| (rate.bits_per_second() / 1_000).max(1) as i64);
    let frame = MAX_FRAME_LEN as i64;
    let parameters =
        [frame * idle / speed + 1, frame * (idle - speed) / speed - 1, idle, idle - speed];
    let parameters = parameters.map(|value| (value as i32).to_ne_bytes()).concat();
    Attributes::default()
        .with(attribute::PARAMETERS, &[&[in_hardware.into(), 0, 0, 0], &parameters[..]].concat())
}

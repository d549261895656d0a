//! The frame path. Frames and the time go in; frames and the next wake-up come out.
//!
//! ```text
//! legacy   -> classify -> screen -> bridge -+-> hold for its slot -+-> number, replicate -> backbone
//!                                           +-> queue, shape, gate +
//! backbone -> classify -> eliminate -> untag -> bridge -> queue                          -> legacy
//! ```
//!
//! An [`Engine`] does no I/O and reads no clock, so the daemon, the simulator and the tests all
//! drive this same code. It allocates when it is made and when it swaps plans, never for a frame.
//! Other threads reach it through a [`Control`]: plans go in, and [`stats`] and [`Event`]s come
//! out, with no lock on either side.
#![forbid(unsafe_code)]

mod bounded;
mod bridge;
mod claim;
mod classify;
mod compiled;
mod control;
mod echoes;
mod egress;
mod engine;
mod fragments;
mod frer;
mod groups;
mod hold;
mod host;
mod loops;
mod police;
mod pool;
mod ports;
mod queue;
mod shaper;
pub mod stats;
mod transmit;
mod watch;

pub use compiled::CompiledPlan;
pub use control::{Control, Event};
pub use engine::{Engine, Progress};
pub use frer::recovery_limits;
pub use host::HostFrame;
pub use transmit::{SendError, Transmit};
pub use watch::{Sighting, Watch};

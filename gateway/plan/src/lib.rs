//! Planning: from what must be sent to when it is sent. Nothing here does I/O or reads a clock.
//!
//! - [`gateway`]: one gateway's settings, and the slots and gate list of its backbone ports.
//! - [`network`]: routes, slots and gate lists for every hop of a network, and their verifier.
//! - [`train`]: such a network with the addresses and settings that make its plan deployable.
#![forbid(unsafe_code)]

pub mod gateway;
pub mod network;
pub mod train;

//! Planning: from what must be sent to when it is sent. Nothing here does I/O or reads a clock.
//!
//! - [`gateway`]: one gateway's settings, and the slots and gate list of its backbone ports.
#![forbid(unsafe_code)]

pub mod gateway;

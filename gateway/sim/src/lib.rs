//! Gateways and their traffic in simulated time, running the real engine.
//!
//! A [`Network`] holds gateways and the links between them. [`Sender`]s play legacy devices, and a
//! [`Tally`] checks what comes out at the far end. Those two do not depend on simulated time, so
//! the same traffic can be run and judged on real interfaces.
//!
//! [`time`] runs gPTP among gateways and switches whose clocks are not perfect. [`train`] runs
//! a whole planned train.
//! [`coupling`] has gateways agree on new schedules while their trains change.
#![forbid(unsafe_code)]

pub mod coupling;
mod flood;
mod network;
mod sender;
mod tally;
pub mod time;
pub mod train;

pub use flood::Flood;
pub use network::{End, GatewayId, LinkId, LinkState, Network, Seen};
pub use sender::{Mark, Sender};
pub use tally::{Spread, Tally};

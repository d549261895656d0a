//! Time-aware systems in simulated time: the real gPTP, on modelled crystals and timestamps.
//!
//! A gateway and a switch are the same [`System`](tsngw_protocols::gptp::System) with more or
//! fewer ports. Instants are spans of true time since the start, which no system can read.

mod accuracy;
mod network;
mod noise;

pub use accuracy::{Accuracy, Line};
pub use network::{Fate, Network, Node, NodeSpec};
pub use noise::Noise;

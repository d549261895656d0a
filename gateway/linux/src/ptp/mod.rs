//! What gPTP needs of Linux: frames with the instants they passed, and the clocks of NICs.

mod nic;
mod port;

pub use nic::NicClock;
pub use port::{PtpPort, Stamped, wait};

//! What the gateway needs of Linux, behind small safe wrappers. The only crate with `unsafe`.
//!
//! - [`PacketPort`]: frames in and out of an interface, as they are on the wire.
//! - [`interface`]: whether a link is up, how fast it is, and its MTU.
//! - [`clock`]: local time, and the system's TAI as network time.
//! - [`ptp`]: gPTP's frames with their timestamps, and the clocks of NICs.
//! - [`Sleeper`] and [`thread`]: waiting for frames and for instants, and being woken promptly.
//! - [`sandbox`]: a private network of virtual links.
#![allow(unsafe_code)]

pub mod clock;
pub mod interface;
mod port;
pub mod ptp;
mod ring;
pub mod sandbox;
mod sleeper;
mod socket;
pub mod thread;

pub use port::PacketPort;
pub use sleeper::{Sleeper, Waker};

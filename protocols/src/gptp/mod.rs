//! Network time: the generalised Precision Time Protocol, IEEE 802.1AS.
//!
//! A [`System`] is one time-aware system, a gateway or a switch. Frames, their timestamps and the
//! time go in; frames, the next wake-up and a [`ClockMap`](crate::time::ClockMap) come out.
//!
//! | module | job |
//! |---|---|
//! | [`message`] | the six messages, on the wire |
//! | `link` | peer delay: a link's delay, the neighbour's rate, and asCapable |
//! | `sync` | what a Sync and its Follow_Up say, and how a relay passes that on |
//! | `election` | who is grandmaster, and each port's role |
//! | `port`, `system` | the timers and the dispatch that join those |
//! | [`servo`] | from noisy samples of the grandmaster's time to a smooth line |
//! | `clock` | whether that line can be trusted: acquiring, locked, holdover, lost |
//! | [`ptp4l`] | the same clock, fed from linuxptp's management socket instead |
//! | [`nic`] | a NIC's own clock: reading its timestamps, and steering it |

mod clock;
mod election;
mod identity;
mod link;
pub mod message;
pub mod nic;
mod port;
pub mod ptp4l;
pub mod servo;
mod settings;
mod status;
mod sync;
mod system;
mod window;
mod wire;

pub use identity::{ClockIdentity, ClockQuality, PortIdentity, SystemIdentity};
pub use settings::{ClockSettings, LogInterval, PortSettings, RolePolicy, Settings, Timestamping};
pub use status::{ClockState, ClockStatus, Incapable, PortCounters, PortRole, PortStatus, Status};
pub use system::{System, Transmit};

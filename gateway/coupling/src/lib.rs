//! How gateways move to a new schedule together when the train changes.
//!
//! A [`Member`] is one gateway's part. It is told the composition and handed the others' datagrams,
//! and answers with [`Action`]s: datagrams to send, plans to stage, and the lease on its slots. It
//! does no I/O and reads no clock, so the daemon and the simulator drive the same code.
//!
//! - `fleet`: the consists that can be met, and the trains that they make.
//! - `base`: the slots that each consist starts on.
//! - `plan`: a schedule with the way to it, as a coordinator drafts it and the others read it.
//! - `desk`: where that is done, while the member goes on.
//! - `agreement`: who coordinates, what is promised and committed, and who may use slots.
//! - `message`, `shelf`: authenticated datagrams, and plans in pieces.
//! - `switches`: the switches' place in a commit.
//! - `host`: the gateway's own IPv4 stack, which carries the datagrams.
#![forbid(unsafe_code)]

mod agreement;
mod base;
mod deployment;
mod desk;
mod fleet;
mod host;
mod member;
mod message;
mod plan;
mod shelf;
mod switches;

pub use agreement::{Cause, LEASE};
pub use deployment::Deployment;
pub use desk::Job;
pub use fleet::{Composition, Fleet, GatewayId};
pub use host::Host;
pub use member::{Action, Member, Phase, Rejected, Standing, Time};
pub use message::Key;
pub use plan::{Plan, Summary};
pub use switches::{NoSwitches, Readiness, SwitchChange, Switches};

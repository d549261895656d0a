//! NETCONF (RFC 6241 and 6242) and the IEEE 802.1 YANG models, in both directions.
//!
//! - [`server`] lets others configure a gateway. Its datastore is a view of the gateway's own
//!   file ([`model`]), so a commit is an `apply` of that file with the edits made in it.
//! - [`switch`] and [`forwarding`] put a plan into a switch's terms, and [`push`] delivers that to
//!   every switch. [`coupled`] does so when consists change.
//! - [`qcc`] describes streams to another vendor's configurator, and takes back its answer.
//!
//! All data is a tree of [`Element`]s. No YANG file is read at run time.
#![forbid(unsafe_code)]

mod client;
pub mod coupled;
mod element;
mod error;
pub mod forwarding;
mod framing;
pub mod model;
mod modules;
pub mod push;
pub mod qcc;
mod sched;
pub mod server;
pub mod switch;

pub use element::Element;

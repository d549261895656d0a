//! How gateways move to a new schedule together when the train changes.
#![forbid(unsafe_code)]

mod switches;

pub use switches::{NoSwitches, Readiness, SwitchChange, Switches};

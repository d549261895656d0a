//! The `tsngw` binary as its users run it, on veth, against tools and captures that are not ours.
//!
//! Each test that needs a network makes a namespace of its own. Exact timing is tested in simulated
//! time. The only limits asserted here are gPTP's against ptp4l, which have wide margins.

mod lab;
mod ptp4l;
mod tools;

mod captures;
mod commands;
mod demo;
mod hosts;
mod machine;
mod metrics;
mod offload;
mod planning;
mod replay;
mod swapping;
mod time;
mod wire;

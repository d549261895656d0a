//! The `tsngw` binary as its users run it, on veth, against tools and captures that are not ours.
//!
//! Each test that needs a network makes a namespace of its own. None asserts how long anything
//! takes: exact timing is tested in simulated time.

mod lab;
mod tools;

mod captures;
mod commands;
mod demo;
mod hosts;
mod metrics;
mod replay;
mod swapping;
mod wire;

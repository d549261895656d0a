//! The commands that do their work without a running gateway.

pub mod check;
pub mod demo;
pub mod plan;
pub mod replay;
pub mod simulate;

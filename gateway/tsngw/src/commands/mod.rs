//! The commands that do their work without a running gateway.

pub mod bench;
pub mod capture;
pub mod check;
pub mod demo;
pub mod doctor;
mod gateway_process;
pub mod import;
pub mod manual;
pub mod neighbors;
pub mod plan;
pub mod push;
pub mod qcc;
pub mod replay;
pub mod simulate;
pub mod top;

//! `tsngw`: the gateway, and the commands that check, watch and change it.
//!
//! - [`cli`] names the commands, and [`commands`] has one module for each that needs one.
//! - [`daemon`] is `tsngw run`: the frame path on its own thread, and a control plane on tokio.
//! - [`admin`] is the protocol between the two, and [`report`] is what they tell an operator.

mod admin;
mod cli;
mod commands;
mod daemon;
mod report;
mod signals;

use clap::Parser;
use std::process::ExitCode;

fn main() -> ExitCode {
    match cli::Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

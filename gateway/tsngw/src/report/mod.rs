//! What commands tell an operator. Each report is one JSON document, or aligned tables.
//!
//! The JSON is a promise: fields may be added, but none is renamed or removed.

mod applied;
mod captured;
mod clock;
mod history;
mod learned;
mod neighbors;
mod schedule;
mod simulated;
mod status;
mod streams;
mod table;
mod train;
mod train_plan;

pub use applied::Applied;
pub use captured::Captured;
pub use clock::{Clock, ClockPort};
pub use history::{Change, History, Record};
pub use learned::Learned;
pub use neighbors::{Cabling, Neighbor, Neighbors, PortNeighbors};
pub use schedule::Schedule;
pub use simulated::Simulated;
pub use status::{Alarm, PortStatus, Status};
pub use streams::{FRER_COUNTERS, StreamStatus, Streams, undue_silence};
pub use table::{Table, counted, number_of, rounded};
pub use train::{Agreement, Consist, Train};
pub use train_plan::TrainPlan;

use serde::Serialize;
use std::fmt::Display;
use std::io::{ErrorKind, Write};

/// A command's result. `Display` gives the form for people.
pub trait Report: Serialize + Display {
    /// What goes to standard error beside it.
    fn warnings(&self) -> &[String] {
        &[]
    }
}

/// How a report is printed.
#[derive(clap::Args, Clone, Copy)]
pub struct Output {
    /// Print one JSON document instead of tables
    #[arg(long)]
    pub json: bool,
}

impl Output {
    pub fn print(self, report: &impl Report) -> anyhow::Result<()> {
        report.warnings().iter().for_each(|warning| eprintln!("warning: {warning}"));
        let text =
            if self.json { serde_json::to_string_pretty(report)? } else { report.to_string() };
        print(&text)
    }
}

/// Writes a result to standard output.
pub fn print(text: &str) -> anyhow::Result<()> {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        // A reader such as `head` has seen enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => Ok(written?),
    }
}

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

use tsngw_config::{Diagnostic, Source};

/// Reads a file that the command line names, and warns if its code page had to be assumed.
pub fn read(path: &std::path::Path) -> Result<Source, Diagnostic> {
    let (source, doubt) = Source::read_noting(path)?;
    if let Some(doubt) = doubt {
        eprintln!("warning: {doubt}");
    }
    Ok(source)
}

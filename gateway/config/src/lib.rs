//! Reads the files that users write, and says what is wrong with them.
//!
//! A [`Source`] is a file's text, however it was encoded. [`gateway::Config`] is what a gateway's
//! file says, [`train::Description`] what a train's says, and [`tsnkit`] reads scheduling problems.
//! [`import`] finds streams in device files, captures and spreadsheets.
//! Whatever is refused comes back as a [`Diagnostic`]: the line, the cause and the fix.
#![forbid(unsafe_code)]

pub mod capture;
mod diagnostic;
pub mod gateway;
pub mod import;
mod source;
pub mod switches;
mod syntax;
pub mod train;
pub mod tsnkit;
mod value;
pub mod xml;

pub use diagnostic::{Diagnostic, nearest, printable};
pub use source::Source;
pub use syntax::suggest;
pub use value::parse_duration;

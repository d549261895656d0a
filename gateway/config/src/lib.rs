//! Reads the files that users write, and says what is wrong with them.
//!
//! A [`Source`] is a file's text, however it was encoded. [`gateway::Config`] is what a gateway's
//! file says, [`train::Description`] what a train's says, and [`tsnkit`] reads scheduling problems.
//! Whatever is refused comes back as a [`Diagnostic`]: the line, the cause and the fix.
#![forbid(unsafe_code)]

pub mod capture;
mod diagnostic;
pub mod gateway;
mod source;
mod syntax;
pub mod train;
pub mod tsnkit;
mod value;

pub use diagnostic::{Diagnostic, nearest, printable};
pub use source::Source;
pub use value::parse_duration;

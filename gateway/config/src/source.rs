//! A file's text. This is the one place where users' text files are opened and decoded.

use crate::Diagnostic;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use std::io::Read;
use std::ops::Range;
use std::path::Path;

/// How much of a line a diagnostic shows.
const EXCERPT_CHARS: usize = 120;

/// A file's name and text.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Source {
    /// What diagnostics call it.
    pub name: String,
    /// What it holds.
    pub text: String,
}

impl Source {
    /// The largest file that is read.
    pub const MAX_BYTES: usize = 16 << 20;

    /// Text that is already in memory.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }

    /// Reads and decodes a file.
    pub fn read(path: &Path) -> Result<Self, Diagnostic> {
        let unread = Self::new(path.display().to_string(), "");
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(Self::MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
            .map_err(|error| unread.unreadable(&error))?;
        if bytes.len() > Self::MAX_BYTES {
            let cause = format!("it is larger than {} MiB", Self::MAX_BYTES >> 20);
            return Err(unread.about(cause, "check that this is the file you meant"));
        }
        Self::decode(unread.name, &bytes)
    }

    /// Decodes UTF-8 or UTF-16, with a byte-order mark or without, and any kind of line ending.
    /// A legacy code page cannot be told from its bytes, so it is refused rather than guessed.
    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let (encoding, mark_len) = Encoding::for_bom(bytes).unwrap_or(match bytes {
            [1..=0x7F, 0, ..] => (UTF_16LE, 0),
            [0, 1..=0x7F, ..] => (UTF_16BE, 0),
            _ => (UTF_8, 0),
        });
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark_len..]);
        let source = Self::new(name, text.replace("\r\n", "\n").replace('\r', "\n"));
        match source.text.find(char::REPLACEMENT_CHARACTER).filter(|_| damaged) {
            Some(at) => {
                let cause = format!("this line is not {} text", encoding.name());
                Err(source.at(at..at, cause, "save the file as UTF-8"))
            }
            None => Ok(source),
        }
    }

    /// A diagnostic about the line on which the bytes `span` start.
    pub fn at(
        &self,
        span: Range<usize>,
        cause: impl Into<String>,
        fix: impl Into<String>,
    ) -> Diagnostic {
        let before = &self.text.as_bytes()[..span.start.min(self.text.trim_end().len())];
        let index = before.iter().filter(|byte| **byte == b'\n').count();
        let text = self.text.lines().nth(index).unwrap_or_default();
        let excerpt = text.trim().chars().take(EXCERPT_CHARS).collect();
        Diagnostic { line: Some((index + 1, excerpt)), ..self.about(cause, fix) }
    }

    pub(crate) fn unreadable(&self, error: &std::io::Error) -> Diagnostic {
        self.about(format!("cannot read it: {error}"), "check the path and its permissions")
    }

    /// A diagnostic about the file as a whole.
    pub fn about(&self, cause: impl Into<String>, fix: impl Into<String>) -> Diagnostic {
        Diagnostic { file: self.name.clone(), line: None, cause: cause.into(), fix: fix.into() }
    }
}

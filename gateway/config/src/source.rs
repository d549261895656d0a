//! A file's text. This is the one place where users' text files are opened and decoded.

use crate::Diagnostic;
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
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
        Self::decode(path.display().to_string(), &bytes_of(path)?)
    }

    /// Decodes UTF-8, UTF-16 or the code page that the file names, with any kind of line ending.
    /// A code page cannot be told from its bytes, so a file that names none is refused unless only
    /// its comments depend on it.
    pub fn decode(name: String, bytes: &[u8]) -> Result<Self, Diagnostic> {
        let (source, damage) = Self::decode_as(name, bytes, None);
        damage.map_or(Ok(source), Err)
    }

    /// Like [`Self::read`], but a file that names no code page is in `code_page`. Without one it is
    /// taken for Windows-1252, and comes with a warning.
    pub(crate) fn read_guessing(
        path: &Path,
        code_page: Option<&str>,
    ) -> Result<(Self, Option<Diagnostic>), Diagnostic> {
        let (name, bytes) = (path.display().to_string(), bytes_of(path)?);
        let stated = code_page.map(|label| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                let fix = "name one such as windows-1252, windows-1251, gbk or shift_jis";
                Self::new(&name, "").about(format!("`{label}` is not an encoding"), fix)
            })
        });
        match (Self::decode_as(name.clone(), &bytes, stated.transpose()?), code_page) {
            ((source, None), _) => Ok((source, None)),
            ((_, Some(damage)), Some(_)) => Err(damage),
            ((_, Some(damage)), None) => {
                let (source, still) = Self::decode_as(name, &bytes, Some(WINDOWS_1252));
                let cause = format!("{}, and is read as Windows-1252", damage.cause);
                let fix = "if names look wrong, give the code page with --encoding".into();
                still.map_or(Ok((source, Some(Diagnostic { cause, fix, ..damage }))), Err)
            }
        }
    }

    /// The text, and the first line outside a comment that could not be decoded.
    fn decode_as(
        name: String,
        bytes: &[u8],
        code_page: Option<&'static Encoding>,
    ) -> (Self, Option<Diagnostic>) {
        let (encoding, mark_len) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
            [1..=0x7F, 0, ..] => (UTF_16LE, 0),
            [0, 1..=0x7F, ..] => (UTF_16BE, 0),
            // An editor that saves as UTF-8 leaves the old declaration standing.
            _ if str::from_utf8(bytes).is_ok() => (UTF_8, 0),
            _ => (code_page.or_else(|| declared(bytes)).unwrap_or(UTF_8), 0),
        });
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark_len..]);
        let source = Self::new(name, text.replace("\r\n", "\n").replace('\r', "\n"));
        let matters = |line: &&str| {
            let found = line.split_once(char::REPLACEMENT_CHARACTER);
            found.is_some_and(|(before, _)| !opens_comment(before))
        };
        let lines = source.text.lines().filter(|_| damaged);
        let damage = lines.enumerate().find(|(_, line)| matters(line)).map(|(index, line)| {
            let cause = format!("this line is not {} text", encoding.name());
            let fix = "save the file as UTF-8, or name its code page in its first line, as in \
                       `# coding: windows-1252`";
            Diagnostic { line: Some((index + 1, excerpt(line))), ..source.about(cause, fix) }
        });
        (source, damage)
    }

    /// Its lines, for a reader that has something to say about many of them.
    pub(crate) fn lines(&self) -> Lines<'_> {
        let ends = self.text.match_indices('\n').map(|(at, _)| at + 1);
        Lines { source: self, starts: [0].into_iter().chain(ends).collect() }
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
        Diagnostic { line: Some((index + 1, excerpt(text))), ..self.about(cause, fix) }
    }

    pub(crate) fn unreadable(&self, error: &std::io::Error) -> Diagnostic {
        self.about(format!("cannot read it: {error}"), "check the path and its permissions")
    }

    /// A diagnostic about the file as a whole.
    pub fn about(&self, cause: impl Into<String>, fix: impl Into<String>) -> Diagnostic {
        Diagnostic { file: self.name.clone(), line: None, cause: cause.into(), fix: fix.into() }
    }
}

/// Where each line of a file starts.
pub(crate) struct Lines<'a> {
    source: &'a Source,
    starts: Vec<usize>,
}

impl Lines<'_> {
    /// A diagnostic about the line that holds the byte `at`.
    pub fn at(&self, at: usize, cause: impl Into<String>, fix: &str) -> Diagnostic {
        let (number, text) = (self.starts.partition_point(|start| *start <= at), &self.source.text);
        let end = self.starts.get(number).copied().unwrap_or(text.len());
        let line = Some((number, excerpt(&text[self.starts[number - 1]..end])));
        Diagnostic { line, ..self.source.about(cause, fix) }
    }
}

fn excerpt(line: &str) -> String {
    line.trim().chars().take(EXCERPT_CHARS).collect()
}

fn bytes_of(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let (unread, mut bytes) = (Source::new(path.display().to_string(), ""), Vec::new());
    std::fs::File::open(path)
        .and_then(|file| file.take(Source::MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| unread.unreadable(&error))?;
    if bytes.len() > Source::MAX_BYTES {
        let cause = format!("it is larger than {} MiB", Source::MAX_BYTES >> 20);
        return Err(unread.about(cause, "check that this is the file you meant"));
    }
    Ok(bytes)
}

/// The code page in an XML declaration, or in a first line such as `# coding: windows-1252`.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let first = bytes.split(|byte| b"\r\n>".contains(byte)).next()?;
    let first = String::from_utf8_lossy(first).to_ascii_lowercase();
    let (_, rest) = first.split_once("coding").filter(|_| first.starts_with(['<', '#']))?;
    let mut words = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c));
    let label = words.find(|word| !word.is_empty())?;
    Encoding::for_label(label.as_bytes())
        .filter(|found| found.is_ascii_compatible() && *found != UTF_8)
}

/// Whether the start of a line of TOML has a `#` outside quotes. A table's cells have no `=`.
fn opens_comment(start: &str) -> bool {
    let mut quote = None;
    let hash = start.find(|c| {
        match quote {
            None if c == '"' || c == '\'' => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        c == '#' && quote.is_none()
    });
    hash.map(|at| start[..at].trim()).is_some_and(|code| {
        code.is_empty() || code.starts_with('[') || (code.contains('=') && !code.contains("\\\""))
    })
}

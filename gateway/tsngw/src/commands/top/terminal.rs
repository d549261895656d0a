//! The terminal: its second screen, its keys, and giving both back.

use rustix::process::{Signal, getpid, kill_process};
use rustix::termios::{OptionalActions, Termios, tcgetattr, tcgetwinsize, tcsetattr};
use std::io::{self, IsTerminal, Read, Write, stdin, stdout};
use tokio::sync::mpsc;
use unicode_width::UnicodeWidthChar;

/// The second screen, with no cursor and no wrapping; and back.
const ENTER: &str = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE: &str = "\x1b[?7h\x1b[?25h\x1b[?1049l";
/// For a serial line, which has no size.
const USUAL_SIZE: Size = Size { rows: 24, columns: 80 };

#[derive(Clone, Copy, PartialEq)]
pub enum Tone {
    Plain,
    Heading,
    Good,
    Bad,
    Faint,
}

/// Its text must hold no control characters.
pub struct Line {
    tone: Tone,
    pub text: String,
}

impl Line {
    pub fn new(tone: Tone, text: impl Into<String>) -> Self {
        Self { tone, text: text.into() }
    }

    pub fn plain(text: impl Into<String>) -> Self {
        Self::new(Tone::Plain, text)
    }
}

pub struct Size {
    pub rows: usize,
    pub columns: usize,
}

/// The terminal is as it was again once this is dropped.
pub struct Terminal {
    /// Standard input's, unless that is no terminal.
    modes: Option<Termios>,
    has_colour: bool,
}

impl Terminal {
    pub fn is_there() -> bool {
        stdout().is_terminal() && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
    }

    pub fn take() -> io::Result<Self> {
        let has_colour = std::env::var_os("NO_COLOR").is_none_or(|set| set.is_empty());
        let terminal = Self { modes: tcgetattr(stdin()).ok(), has_colour };
        if let Some(mut raw) = terminal.modes.clone() {
            raw.make_raw();
            tcsetattr(stdin(), OptionalActions::Now, &raw)?;
        }
        write(ENTER).map(|()| terminal)
    }

    /// Gives the terminal back to the shell until the process is continued.
    pub fn suspend(self) -> io::Result<Self> {
        drop(self);
        kill_process(getpid(), Signal::TSTP)?;
        Self::take()
    }

    pub fn size(&self) -> Size {
        let known = tcgetwinsize(stdout()).ok().filter(|size| size.ws_row > 0 && size.ws_col > 0);
        known.map_or(USUAL_SIZE, |size| Size {
            rows: size.ws_row.into(),
            columns: size.ws_col.into(),
        })
    }

    /// Each line is written over the old one in full, so nothing flickers.
    pub fn draw(&self, lines: &[Line]) -> io::Result<()> {
        let (Size { rows, columns }, mut screen) = (self.size(), String::new());
        for row in 0..rows {
            let (tone, text) = lines.get(row).map_or((Tone::Plain, ""), |l| (l.tone, &l.text));
            let attributes = match tone {
                Tone::Plain => "0",
                Tone::Heading => "7",
                Tone::Faint => "2",
                Tone::Good if self.has_colour => "1;32",
                Tone::Bad if self.has_colour => "1;31",
                Tone::Good | Tone::Bad => "1",
            };
            screen += &format!("\x1b[{}H\x1b[{attributes}m{}\x1b[m", row + 1, fit(text, columns));
        }
        write(&screen)
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = write(LEAVE);
        if let Some(modes) = &self.modes {
            let _ = tcsetattr(stdin(), OptionalActions::Now, modes);
        }
    }
}

fn write(text: &str) -> io::Result<()> {
    let mut out = stdout().lock();
    out.write_all(text.as_bytes()).and_then(|()| out.flush())
}

/// `text`, cut or padded to this many columns. A `>` marks a cut, which may be within a number.
fn fit(text: &str, columns: usize) -> String {
    let width = |c: char| c.width().unwrap_or(0);
    let mark = if text.chars().map(width).sum::<usize>() > columns { ">" } else { "" };
    let mut room = columns.saturating_sub(mark.len());
    let fits = |c: &char| room.checked_sub(width(*c)).map(|left| room = left).is_some();
    text.chars().take_while(fits).collect::<String>() + &" ".repeat(room) + mark
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Key {
    Quit,
    Suspend,
    Lines(isize),
    Pages(isize),
}

/// What terminals send, and what it means.
const KEYS: [(&[&str], Key); 8] = [
    (&["q", "Q", "\x03", "\x04"], Key::Quit),
    (&["\x1a"], Key::Suspend),
    (&["\x1b[A", "\x1bOA", "k"], Key::Lines(-1)),
    (&["\x1b[B", "\x1bOB", "j"], Key::Lines(1)),
    (&["\x1b[5~"], Key::Pages(-1)),
    (&["\x1b[6~", " "], Key::Pages(1)),
    (&["\x1b[H", "\x1b[1~", "\x1bOH", "g"], Key::Lines(isize::MIN)),
    (&["\x1b[F", "\x1b[4~", "\x1bOF", "G"], Key::Lines(isize::MAX)),
];

/// The keys that are pressed from now on.
pub fn keys() -> io::Result<mpsc::Receiver<Key>> {
    let (sender, keys) = mpsc::channel(16);
    if stdin().is_terminal() {
        let pressed = move || decode(stdin().lock().bytes().map_while(Result::ok));
        std::thread::Builder::new()
            .spawn(move || pressed().try_for_each(|key| sender.blocking_send(key)))?;
    }
    Ok(keys)
}

/// A sequence may come in pieces. Those that mean nothing here are passed over whole.
fn decode(bytes: impl Iterator<Item = u8>) -> impl Iterator<Item = Key> {
    let mut pending = Vec::new();
    bytes.filter_map(move |byte| {
        if byte.is_ascii_control() || (pending == b"\x1b" && !b"[O".contains(&byte)) {
            pending.clear();
        }
        pending.push(byte);
        if matches!(&pending[..], b"\x1b" | b"\x1bO" | b"\x1b[" | [0x1b, b'[', .., b'0'..=b'?']) {
            return None;
        }
        let sent = std::mem::take(&mut pending);
        let known = KEYS.iter().find(|(forms, _)| forms.iter().any(|form| form.as_bytes() == sent));
        known.map(|(_, key)| *key)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_fills_its_columns_and_no_more() {
        let fitted = [7, 6, 5, 4, 1].map(|columns| fit("制动 9", columns));
        assert_eq!(fitted, ["制动 9 ", "制动 9", "制动>", "制 >", ">"]);
    }

    #[test]
    fn other_keys_are_not_mistaken_for_ours() {
        // F2 and Ctrl-F2 end in a Q, and Escape stands alone.
        let keys = Vec::from_iter(decode("\x1bOQ\x1b[1;5Q\x1b[6~x\x1b\x1b[A\x1bq".bytes()));
        assert_eq!(keys, [Key::Pages(1), Key::Lines(-1), Key::Quit]);
    }
}

//! An input as a series of messages, for code that remembers what came before.

use tsngw_protocols::time::Duration;

/// Parts the steps. A length would be thrown off by each byte that a mutation inserts.
const MARK: &[u8; 4] = b"\xF5\xF6\xF7\xF8";

/// One message.
pub struct Step<'a> {
    /// Where it arrives, and how. Each target gives the bits their meaning.
    pub how: u8,
    /// How long after the step before: the cube of a byte, in microseconds, so up to 16 s.
    pub after: Duration,
    pub bytes: &'a [u8],
}

pub fn steps(mut input: &[u8]) -> impl Iterator<Item = Step<'_>> {
    std::iter::from_fn(move || {
        let (&[how, pause], rest) = input.split_first_chunk()?;
        let end = rest.array_windows().position(|window| window == MARK).unwrap_or(rest.len());
        input = rest.get(end + MARK.len()..).unwrap_or_default();
        Some(Step { how, after: after(pause), bytes: &rest[..end] })
    })
}

pub fn after(pause: u8) -> Duration {
    Duration::from_micros(i64::from(pause).pow(3))
}

/// The bytes of a step.
pub fn step(how: u8, pause: u8, bytes: &[u8]) -> Vec<u8> {
    [&[how, pause], bytes, MARK].concat()
}

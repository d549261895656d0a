//! Edits that keep TOML, XML and CSV well-formed, and numbers whole, as most edits of single bytes do not.

use rand::seq::{IndexedMutRandom, IndexedRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use std::collections::BTreeSet;
use std::ops::Range;

/// What the seeds are made of.
pub struct Vocabulary {
    words: Vec<String>,
    blocks: Vec<String>,
}

/// The longest runs of characters of one kind.
fn runs(text: &str, belongs: fn(char) -> bool) -> Vec<Range<usize>> {
    let mut runs = Vec::<Range<usize>>::new();
    for (at, c) in text.char_indices().filter(|(_, c)| belongs(*c)) {
        match runs.last_mut().filter(|run| run.end == at) {
            Some(run) => run.end += c.len_utf8(),
            None => runs.push(at..at + c.len_utf8()),
        }
    }
    runs
}

fn words(text: &str) -> Vec<Range<usize>> {
    runs(text, |c| c.is_alphabetic() || "_-*".contains(c))
}

/// For each line, the lines that belong to it: a TOML table, or an XML element by its indent.
fn blocks(text: &str) -> Vec<Range<usize>> {
    let lines = runs(text, |c| c != '\n');
    let line = |at: usize| &text[lines[at].clone()];
    let indent = |at| line(at).len() - line(at).trim_start().len();
    let block = |first: usize| {
        let is_inside = |at: &usize| match line(first).starts_with('[') {
            true => !line(*at).starts_with('['),
            false => {
                let closes = indent(*at) == indent(first) && line(*at).trim().starts_with("</");
                indent(*at) > indent(first) || closes
            }
        };
        let last = (first + 1..lines.len()).take_while(is_inside).last().unwrap_or(first);
        lines[first].start..text.len().min(lines[last].end + 1)
    };
    (0..lines.len()).map(block).collect()
}

/// A small number, or one at the edge of some type or limit.
fn number(random: &mut ChaCha8Rng) -> u128 {
    let edge = match random.random_range(0..4) {
        0 => return random.random_range(0..5),
        1 => 10u128.pow(random.random_range(0..20)),
        2 => 1 << random.random_range(0..=64),
        _ => *[256, 1_432, 1_500, 4_095, 65_536, 86_400, 1 << 32].choose(random).unwrap_or(&1),
    };
    edge + random.random_range(0..3) - 1
}

impl Vocabulary {
    pub fn of(seeds: &[Vec<u8>]) -> Self {
        let all = |find: fn(&str) -> Vec<Range<usize>>| {
            let texts = seeds.iter().flat_map(|seed| str::from_utf8(seed));
            let found = texts.flat_map(|text| find(text).into_iter().map(|at| text[at].into()));
            Vec::from_iter(found.collect::<BTreeSet<String>>())
        };
        Self { words: all(words), blocks: all(blocks) }
    }

    /// `text` with one number, unit, word or block changed. One turn in five is passed.
    pub fn edit(&self, text: &str, seed: u32) -> Option<String> {
        let random = &mut ChaCha8Rng::seed_from_u64(seed.into());
        let (place, new) = match random.random_range(0..10) {
            0..3 => {
                let mut place = runs(text, |c| c.is_ascii_digit()).choose(random)?.clone();
                let (units, mut new) = (["ns", "us", "ms", "s"], number(random).to_string());
                if let Some(unit) = units.iter().find(|unit| text[place.end..].starts_with(*unit)) {
                    place.end += unit.len();
                    new += units.choose(random)?;
                }
                (place, new)
            }
            3 => (words(text).choose(random)?.clone(), self.words.choose(random)?.clone()),
            4 => {
                let words = words(text);
                (words.choose(random)?.clone(), text[words.choose(random)?.clone()].into())
            }
            5 => (blocks(text).choose(random)?.clone(), String::new()),
            6 => {
                let block = blocks(text).choose(random)?.clone();
                (block.end..block.end, text[block].into())
            }
            7 => {
                let at = blocks(text).choose(random)?.end;
                (at..at, self.blocks.choose(random)?.clone())
            }
            _ => return None,
        };
        Some([&text[..place.start], &new, &text[place.end..]].concat())
    }
}

/// A number as postcard writes it: seven bits to a byte.
pub fn varint(number: u64) -> Vec<u8> {
    postcard::to_extend(&number, Vec::new()).expect("room in a vector")
}

/// `bytes` with another number in the place of one of its varints. Every other turn is passed.
pub fn edit_varint(bytes: &[u8], seed: u32) -> Option<Vec<u8>> {
    let random = &mut ChaCha8Rng::seed_from_u64(seed.into());
    let mut varints: Vec<_> = bytes.split_inclusive(|byte| *byte < 0x80).collect();
    let near_the_end = u64::MAX - random.random_range(0..4);
    let new = varint(if random.random() { near_the_end } else { number(random) as u64 });
    *varints.choose_mut(random).filter(|_| seed.is_multiple_of(2))? = &new;
    Some(varints.concat())
}

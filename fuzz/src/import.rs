//! Device files, spreadsheets, lists of hosts and captures, as `tsngw import` reads them.

use crate::files::{scratch, shown};
use crate::seeds;
use std::net::Ipv4Addr;
use tsngw_config::gateway::Config;
use tsngw_config::import::{Form, Import};
use tsngw_config::{Source, capture};
use tsngw_protocols::device::Route;
use tsngw_protocols::trdp::{ComId, Header, MessageType};

const PORTS: &str = "port = [{ interface = 'l', role = 'legacy' },
    { interface = 'a', role = 'backbone', vlan = 10 }]\n";

/// Whatever is imported must be fit for a gateway's file.
pub fn run(input: &[u8]) -> bool {
    let paths = [scratch(input)];
    if input.first().is_some_and(u8::is_ascii_digit) {
        shown(Import::read(&[], Some(&paths[0]), None));
    }
    // `replay` reads whole frames, and so takes another way through a capture.
    if str::from_utf8(input).is_err() {
        capture::Reader::open(&paths[0]).into_iter().flatten().for_each(drop);
    }
    let Some(import) = shown(Import::read(&paths, None, None)) else { return false };
    let tables = import.streams.iter().map(|stream| stream.table(Form::Gateway));
    let file = Source::new("the output", PORTS.to_owned() + &tables.collect::<String>());
    let config = Config::parse(file).unwrap_or_else(|refusal| panic!("{refusal}"));
    !config.spec.streams.is_empty()
}

pub fn text_seeds() -> Vec<Vec<u8>> {
    let own = ["fuzz/seeds/import-*", "deploy/guide/*.xml", "deploy/guide/*.csv"];
    let mut seeds = [seeds::files(&own), seeds::files(&["../shared/data/trdp-xml/*.xml"])].concat();
    let wide =
        String::from_utf8_lossy(&seeds[0]).encode_utf16().flat_map(u16::to_le_bytes).collect();
    seeds.push(wide);
    seeds
}

/// A pcapng file with five telegrams, each behind the header that a link of this type has.
fn pcapng(link: u16, header: &[u8]) -> Vec<u8> {
    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let block = |kind: u32, mut body: Vec<u8>| {
        body.resize(body.len().next_multiple_of(4), 0);
        let len = body.len() as u32 + 12;
        [words(&[kind, len]), body, words(&[len])].concat()
    };
    let mut file = block(0x0A0D_0D0A, words(&[0x1A2B_3C4D, 1, u32::MAX, u32::MAX]));
    // With the option that counts time in microseconds.
    file.extend(block(1, words(&[link.into(), 65_535, 0x0001_0009, 6, 0])));
    let route = Route::between(Ipv4Addr::new(10, 0, 1, 1), Ipv4Addr::new(10, 0, 2, 1));
    for sequence in 0..5 {
        let (message_type, com_id) = (MessageType::Push, ComId(1001));
        let frame = route.telegram(&Header { sequence, message_type, com_id, dataset_len: 8 });
        let packet = [header, &frame[14..]].concat();
        let len = packet.len() as u32;
        file.extend(block(6, [words(&[0, 1, sequence * 20_000, len, len]), packet].concat()));
    }
    file
}

pub fn capture_seeds() -> Vec<Vec<u8>> {
    let typed =
        |before: usize, after: usize| [vec![2; before], vec![8, 0], vec![0; after]].concat();
    let links = [(1, typed(12, 0)), (113, typed(14, 0)), (276, typed(0, 18)), (101, Vec::new())];
    let own = links.iter().map(|(link, header)| pcapng(*link, header));
    own.chain(seeds::files(&["../shared/data/captures/*.pcap"])).collect()
}

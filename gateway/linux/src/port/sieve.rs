//! The end of the kernel's filter: which telegrams belong to streams.

use super::filter::{step, verdict};
use libc::{
    BPF_ADD, BPF_ALU, BPF_IND, BPF_JEQ, BPF_JGE, BPF_JGT, BPF_JMP, BPF_K, BPF_LD, BPF_LDX, BPF_LEN,
    BPF_MEM, BPF_MUL, BPF_RSH, BPF_ST, BPF_SUB, BPF_W, BPF_X, sock_filter,
};
use tsngw_plan::gateway::StreamKey;

/// The most streams that a filter tells. Older kernels give a socket 20 KiB for its filters.
const MAX_STREAMS: usize = 512;
/// How many are compared one by one. A jump reaches no further than 255 instructions.
const RUN: usize = 32;
/// Where a telegram without tags has its IP addresses and its ComId.
const SOURCE_AT: u32 = 26;
const DESTINATION_AT: u32 = 30;
const COM_ID_AT: u32 = 50;
/// Odd numbers that spread the two addresses.
const FACTORS: [u32; 2] = [0x9E37_79B1, 0x85EB_CA6B];

/// A set of streams, as the sorted hashes of their keys.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sieve(Vec<u32>);

impl Sieve {
    /// These streams, or none if they are more than a filter can tell.
    pub fn of(streams: impl Iterator<Item = StreamKey>) -> Self {
        let hash = |key: StreamKey| {
            let source = key.source.to_bits().wrapping_mul(FACTORS[0]);
            let destination = key.destination.to_bits().wrapping_mul(FACTORS[1]);
            let sum = key.com_id.0.wrapping_add(source).wrapping_add(destination);
            // The kernel takes twice the room for a number with its highest bit set.
            sum.wrapping_mul(FACTORS[0]) >> 1
        };
        let hashes: Vec<_> = streams.take(MAX_STREAMS + 1).map(hash).collect();
        if hashes.len() > MAX_STREAMS { Self::default() } else { Self::sorted(hashes) }
    }

    fn sorted(mut hashes: Vec<u32>) -> Self {
        hashes.sort_unstable();
        hashes.dedup();
        Self(hashes)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn union(&self, other: &Self) -> Self {
        Self::sorted([&self.0[..], &other.0].concat())
    }

    /// Instructions that take either the telegrams of these streams or all others. X holds the
    /// length of the frame's tags.
    pub(super) fn program(&self, takes_streams: bool) -> Vec<sock_filter> {
        if self.is_empty() {
            return vec![verdict(!takes_streams)];
        }
        let jump = |test: u32, k: u32, yes: usize, no: usize| sock_filter {
            jt: yes as u8,
            jf: no as u8,
            ..step(BPF_JMP | test | BPF_K, k)
        };
        let mut program = vec![
            step(BPF_LD | BPF_LEN, 0),
            step(BPF_ALU | BPF_SUB | BPF_X, 0),
            jump(BPF_JGE, COM_ID_AT + 4, 1, 0),
            verdict(!takes_streams),
            step(BPF_LD | BPF_W | BPF_IND, SOURCE_AT),
            step(BPF_ALU | BPF_MUL | BPF_K, FACTORS[0]),
            step(BPF_ST, 0),
            step(BPF_LD | BPF_W | BPF_IND, DESTINATION_AT),
            step(BPF_ALU | BPF_MUL | BPF_K, FACTORS[1]),
            step(BPF_ST, 1),
            step(BPF_LD | BPF_W | BPF_IND, COM_ID_AT),
            step(BPF_LDX | BPF_MEM, 0),
            step(BPF_ALU | BPF_ADD | BPF_X, 0),
            step(BPF_LDX | BPF_MEM, 1),
            step(BPF_ALU | BPF_ADD | BPF_X, 0),
            step(BPF_ALU | BPF_MUL | BPF_K, FACTORS[0]),
            step(BPF_ALU | BPF_RSH | BPF_K, 1),
        ];
        for run in self.0.chunks(RUN) {
            program.push(jump(BPF_JGT, run[run.len() - 1], 2 + run.len(), 0));
            let to_match = (1..=run.len()).rev();
            program
                .extend(run.iter().zip(to_match).map(|(hash, far)| jump(BPF_JEQ, *hash, far, 0)));
            program.extend([verdict(!takes_streams), verdict(takes_streams)]);
        }
        program.push(verdict(!takes_streams));
        program
    }
}

//! A classic BPF filter that tells process data from the rest, and streams from other process
//! data, so that each has a ring of its own.
//!
//! It only has to keep a flood of something else from filling the ring that telegrams need. The
//! engine classifies every frame properly, whichever ring it came through.

use super::Sieve;
use libc::{
    BPF_ABS, BPF_ADD, BPF_ALU, BPF_AND, BPF_B, BPF_H, BPF_IMM, BPF_IND, BPF_JEQ, BPF_JGE, BPF_JMP,
    BPF_K, BPF_LD, BPF_LDX, BPF_LEN, BPF_MISC, BPF_RET, BPF_TAX, BPF_W, BPF_X, sock_filter,
};
use tsngw_protocols::ethernet::ether_type;

/// Which frames a receiver gets. The two kinds together are all frames, and the first is urgent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Share {
    /// UDP that starts like a process data header, with or without an R-TAG and a device's tag.
    Telegrams,
    /// Everything else.
    Others,
}

impl Share {
    /// Takes this share, but for the telegrams of `streams`.
    pub(super) fn program(self, streams: &Sieve) -> Vec<sock_filter> {
        match self {
            Self::Telegrams => program(false, &streams.program(false)),
            Self::Others => program(true, &[verdict(false)]),
        }
    }
}

/// Takes the telegrams of `streams`.
pub(super) fn streams(streams: &Sieve) -> Vec<sock_filter> {
    match streams.is_empty() {
        true => vec![verdict(false)],
        false => program(false, &streams.program(true)),
    }
}

pub(super) const fn step(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

pub(super) const fn verdict(takes: bool) -> sock_filter {
    step(BPF_RET | BPF_K, if takes { u32::MAX } else { 0 })
}

/// The kernel has taken the outer VLAN tag off by the time this runs. It also drops a frame when a
/// load reaches past its end, so the length is checked first. Each indexed load costs it a call,
/// so neighbouring fields are read as one word.
fn program(takes_others: bool, for_telegrams: &[sock_filter]) -> Vec<sock_filter> {
    const NO: u8 = 25;
    const YES: u8 = 26;
    /// Covers every byte read below, and no telegram is shorter.
    const SHORTEST: u32 = 62;
    // The instruction's own place, then where to go if true and if false.
    let jump = |at: u8, test: u32, k: u32, yes: u8, no: u8| sock_filter {
        jt: yes - at - 1,
        jf: no - at - 1,
        ..step(BPF_JMP | test | BPF_K, k)
    };
    let head = [
        step(BPF_LD | BPF_LEN, 0),
        jump(1, BPF_JGE, SHORTEST, 2, NO),
        // X is the length of the tags: an R-TAG, a device's own tag, both or neither.
        step(BPF_LDX | BPF_IMM, 0),
        step(BPF_LD | BPF_H | BPF_ABS, 12),
        jump(4, BPF_JEQ, ether_type::R_TAG.into(), 5, 7),
        step(BPF_LDX | BPF_IMM, 6),
        step(BPF_LD | BPF_H | BPF_IND, 12),
        jump(7, BPF_JEQ, ether_type::IPV4.into(), 15, 8),
        jump(8, BPF_JEQ, ether_type::VLAN.into(), 10, 9),
        jump(9, BPF_JEQ, ether_type::SERVICE_VLAN.into(), 10, NO),
        step(BPF_LD | BPF_IMM, 4),
        step(BPF_ALU | BPF_ADD | BPF_X, 0),
        step(BPF_MISC | BPF_TAX, 0),
        step(BPF_LD | BPF_H | BPF_IND, 12),
        jump(14, BPF_JEQ, ether_type::IPV4.into(), 15, NO),
        // IPv4 with no options, UDP, and not a fragment.
        step(BPF_LD | BPF_B | BPF_IND, 14),
        jump(16, BPF_JEQ, 0x45, 17, NO),
        step(BPF_LD | BPF_W | BPF_IND, 20),
        step(BPF_ALU | BPF_AND | BPF_K, 0x3FFF_00FF),
        jump(19, BPF_JEQ, 17, 20, NO),
        // Version 2 and a type from 1 to 4, or version 1 and a type that starts with P.
        step(BPF_LD | BPF_W | BPF_IND, 46),
        jump(21, BPF_JGE, 0x0201_0000, 22, 23),
        jump(22, BPF_JGE, 0x0205_0000, NO, YES),
        step(BPF_ALU | BPF_AND | BPF_K, 0xFF00_FF00),
        jump(24, BPF_JEQ, u32::from_be_bytes([1, 0, b'P', 0]), YES, NO),
        verdict(takes_others),
    ];
    [&head[..], for_telegrams].concat()
}

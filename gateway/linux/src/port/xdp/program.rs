//! The XDP program that hands frames to our sockets. It is a few instructions, so it is written
//! out here and building the gateway needs no BPF toolchain.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

const MAP_CREATE: libc::c_int = 0;
const MAP_UPDATE: libc::c_int = 2;
const PROGRAM_LOAD: libc::c_int = 5;
const LINK_CREATE: libc::c_int = 28;
const MAP_OF_SOCKETS: u32 = 17;
const PROGRAM_XDP: u32 = 6;
const ATTACH_XDP: u32 = 37;

#[repr(C)]
#[derive(Clone, Copy)]
struct Instruction {
    code: u8,
    /// Source and destination, a nibble each.
    registers: u8,
    offset: i16,
    immediate: i32,
}

/// Frames for link-local addresses go on to the kernel, where gPTP and LLDP listen. All others go
/// to the socket of the queue that they came in on.
fn instructions(sockets: &OwnedFd) -> [Instruction; 18] {
    const LOAD_32: u8 = 0x61;
    const LOAD_16: u8 = 0x69;
    const LOAD_MAP: u8 = 0x18;
    const COPY: u8 = 0xBF;
    const SET: u8 = 0xB7;
    const ADD: u8 = 0x07;
    const AND: u8 = 0x57;
    const IF_ABOVE: u8 = 0x2D;
    const IF_EQUAL: u8 = 0x15;
    const IF_UNEQUAL_32: u8 = 0x56;
    const CALL: u8 = 0x85;
    const EXIT: u8 = 0x95;
    const PASS: i32 = 2;
    const REDIRECT_MAP: i32 = 51;
    // The fields of `struct xdp_md`.
    let (data, data_end, queue) = (0, 4, 16);
    let step = |code, to: u8, from: u8, offset, immediate| {
        let registers =
            if cfg!(target_endian = "little") { from << 4 | to } else { to << 4 | from };
        Instruction { code, registers, offset, immediate }
    };
    [
        step(LOAD_32, 2, 1, data, 0),
        step(LOAD_32, 3, 1, data_end, 0),
        step(COPY, 4, 2, 0, 0),
        step(ADD, 4, 0, 0, 6),
        step(IF_ABOVE, 4, 3, 11, 0),
        // Is the destination 01:80:C2:00:00:0x?
        step(LOAD_32, 4, 2, 0, 0),
        step(IF_UNEQUAL_32, 4, 0, 3, i32::from_ne_bytes([0x01, 0x80, 0xC2, 0x00])),
        step(LOAD_16, 4, 2, 4, 0),
        step(AND, 4, 0, 0, u16::from_ne_bytes([0xFF, 0xF0]).into()),
        step(IF_EQUAL, 4, 0, 6, 0),
        // No: redirect it.
        step(LOAD_32, 2, 1, queue, 0),
        step(LOAD_MAP, 1, 1, 0, sockets.as_raw_fd()),
        step(0, 0, 0, 0, 0),
        step(SET, 3, 0, 0, PASS),
        step(CALL, 0, 0, 0, REDIRECT_MAP),
        step(EXIT, 0, 0, 0, 0),
        // Yes, or it is too short to tell.
        step(SET, 0, 0, 0, PASS),
        step(EXIT, 0, 0, 0, 0),
    ]
}

/// Makes a `bpf` call whose attributes are these 32-bit words.
///
/// # Safety
/// Any pointer among the words must be valid for what `command` does with it.
unsafe fn bpf(command: libc::c_int, words: &[&[u32]]) -> io::Result<libc::c_int> {
    let mut attributes = words.concat();
    let len = size_of_val(&attributes[..]);
    // SAFETY: the kernel stays within `len` bytes of `attributes`; the caller vouches for the rest.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, attributes.as_mut_ptr(), len) }
        as libc::c_int;
    crate::socket::check(result).map(|()| result)
}

/// A pointer as two words of attributes.
fn pointer<T>(to: *const T) -> [u32; 2] {
    let bytes = (to as u64).to_ne_bytes();
    [0, 1].map(|half| u32::from_ne_bytes(bytes.as_chunks().0[half]))
}

/// The program on an interface. The kernel takes it off when this is dropped or the process dies.
pub(super) struct Redirection {
    _link: OwnedFd,
    /// The kernel empties the map when its last descriptor is closed.
    _map: OwnedFd,
}

impl Redirection {
    /// `sockets` has one for each receive queue, in order.
    pub fn attach<'a>(
        interface: u32,
        sockets: impl ExactSizeIterator<Item = &'a OwnedFd>,
    ) -> io::Result<Self> {
        let fd = |fd: &OwnedFd| fd.as_raw_fd() as u32;
        // SAFETY: each pointer is to a local that outlives the call, of the size that the command
        // reads. The three descriptors are new, so nobody else owns them.
        unsafe {
            let map = OwnedFd::from_raw_fd(bpf(
                MAP_CREATE,
                &[&[MAP_OF_SOCKETS, 4, 4, sockets.len() as u32]],
            )?);
            for (queue, socket) in (0u32..).zip(sockets.map(fd)) {
                bpf(MAP_UPDATE, &[&[fd(&map), 0], &pointer(&queue), &pointer(&socket)])?;
            }
            let code = instructions(&map);
            let (kind, licence) = ([PROGRAM_XDP, code.len() as u32], pointer(c"".as_ptr()));
            let program = OwnedFd::from_raw_fd(bpf(
                PROGRAM_LOAD,
                &[&kind, &pointer(code.as_ptr()), &licence],
            )?);
            let link = OwnedFd::from_raw_fd(bpf(
                LINK_CREATE,
                &[&[fd(&program), interface, ATTACH_XDP, 0]],
            )?);
            Ok(Self { _link: link, _map: map })
        }
    }
}

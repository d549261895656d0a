//! The receive ring that the kernel shares with a packet socket (`TPACKET_V2`).
//!
//! Each slot opens with a status word. While `TP_STATUS_USER` is set the slot is ours and the
//! kernel does not touch it; clearing the word hands it back.

use super::mapping::Mapping;
use crate::socket::PacketSocket;
use std::io;
use std::sync::atomic::Ordering;

/// Holds the kernel's header and the longest frame that we carry.
pub(super) const SLOT_LEN: usize = 2048;
pub(super) const HEADER_LEN: usize = size_of::<libc::tpacket2_hdr>();
/// A multiple of every page size.
const BLOCK_LEN: usize = 1 << 16;

/// Gives a socket a ring of either direction, and maps it.
pub(super) fn map_ring(
    socket: &PacketSocket,
    direction: libc::c_int,
    slots: usize,
) -> io::Result<Mapping> {
    let version = libc::tpacket_versions::TPACKET_V2 as libc::c_int;
    socket.set(libc::SOL_PACKET, libc::PACKET_VERSION, version)?;
    let layout = libc::tpacket_req {
        tp_block_size: BLOCK_LEN as u32,
        tp_block_nr: (slots * SLOT_LEN / BLOCK_LEN) as u32,
        tp_frame_size: SLOT_LEN as u32,
        tp_frame_nr: slots as u32,
    };
    socket.set(libc::SOL_PACKET, direction, layout)?;
    Mapping::of(&socket.0, 0, slots * SLOT_LEN)
}

pub(super) struct RxRing {
    memory: Mapping,
    /// Where the next slot starts.
    next: usize,
}

impl RxRing {
    /// 14 ms of the shortest frames at 100 Mbit/s, or 250 ms of the longest.
    const SLOTS: usize = 2048;

    pub fn attach(socket: &PacketSocket) -> io::Result<Self> {
        Ok(Self { memory: map_ring(socket, libc::PACKET_RX_RING, Self::SLOTS)?, next: 0 })
    }

    /// The header of the oldest frame, if there is one.
    #[inline]
    pub fn header(&self) -> Option<libc::tpacket2_hdr> {
        let ours = self.memory.word(self.next).load(Ordering::Acquire) & libc::TP_STATUS_USER != 0;
        // SAFETY: the slot is ours, so the kernel has finished its header, which is all integers.
        ours.then(|| unsafe { self.memory.read(self.next) })
    }

    /// Lends the oldest frame's header, and the frame with the `prefix` bytes before it. Then
    /// hands the slot back.
    #[inline]
    pub fn take<T>(
        &mut self,
        prefix: usize,
        with: impl FnOnce(&libc::tpacket2_hdr, &mut [u8]) -> T,
    ) -> Option<T> {
        let header = self.header()?;
        // SAFETY: the slot is ours until the store below. The slice leaves out the status word.
        let body = unsafe { self.memory.bytes(self.next + HEADER_LEN, SLOT_LEN - HEADER_LEN) };
        let start = usize::from(header.tp_mac).saturating_sub(HEADER_LEN);
        let wanted = start.saturating_sub(prefix)..start + header.tp_snaplen as usize;
        let result = with(&header, body.get_mut(wanted).unwrap_or_default());
        self.memory.word(self.next).store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + SLOT_LEN) % (Self::SLOTS * SLOT_LEN);
        Some(result)
    }
}

//! The receive ring that the kernel shares with a packet socket (`TPACKET_V2`).
//!
//! Each slot opens with a status word. While `TP_STATUS_USER` is set the slot is ours and the
//! kernel does not touch it; clearing the word hands it back.

use crate::socket::PacketSocket;
use nix::sys::mman::{MapFlags, ProtFlags, mmap, munmap};
use std::io;
use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};

/// Holds the kernel's header and the longest frame that we carry.
const SLOT_LEN: usize = 2048;
/// 27 ms of the shortest frames at 100 Mbit/s, or 500 ms of the longest.
const SLOTS: usize = 4096;
/// A multiple of every page size.
const BLOCK_LEN: usize = 1 << 16;
const RING_LEN: NonZeroUsize = NonZeroUsize::new(SLOTS * SLOT_LEN).unwrap();
const HEADER_LEN: usize = size_of::<libc::tpacket2_hdr>();

pub(crate) struct Ring {
    base: NonNull<u8>,
    next: usize,
}

// SAFETY: the mapping belongs to this value alone, and is not tied to the thread that made it.
unsafe impl Send for Ring {}

impl Ring {
    pub fn attach(socket: &PacketSocket) -> io::Result<Self> {
        let version = libc::tpacket_versions::TPACKET_V2 as libc::c_int;
        socket.set(libc::SOL_PACKET, libc::PACKET_VERSION, version)?;
        let layout = libc::tpacket_req {
            tp_block_size: BLOCK_LEN as u32,
            tp_block_nr: (RING_LEN.get() / BLOCK_LEN) as u32,
            tp_frame_size: SLOT_LEN as u32,
            tp_frame_nr: SLOTS as u32,
        };
        socket.set(libc::SOL_PACKET, libc::PACKET_RX_RING, layout)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so no memory in use is mapped over.
        let base = unsafe { mmap(None, RING_LEN, access, MapFlags::MAP_SHARED, &socket.0, 0) }?;
        Ok(Self { base: base.cast(), next: 0 })
    }

    #[inline]
    fn slot(&self) -> NonNull<u8> {
        // SAFETY: `next` is below `SLOTS`, so the slot lies within the mapping.
        unsafe { self.base.add(self.next * SLOT_LEN) }
    }

    #[inline]
    fn status(&self) -> &AtomicU32 {
        // SAFETY: the word is aligned and mapped as long as `self` lives, and both we and the
        // kernel only ever load or store it whole.
        unsafe { self.slot().cast().as_ref() }
    }

    /// The header of the oldest frame, if there is one.
    #[inline]
    pub fn header(&self) -> Option<libc::tpacket2_hdr> {
        let ours = self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER != 0;
        // SAFETY: the slot is ours, so the kernel has finished writing the header that opens it.
        ours.then(|| unsafe { self.slot().cast().read() })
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
        // SAFETY: the slot is ours until the store below, and `&mut self` keeps it from being
        // lent twice. The slice leaves out the header, and with it the shared status word.
        let body = unsafe {
            std::slice::from_raw_parts_mut(
                self.slot().add(HEADER_LEN).as_ptr(),
                SLOT_LEN - HEADER_LEN,
            )
        };
        let start = usize::from(header.tp_mac).saturating_sub(HEADER_LEN);
        let wanted = start.saturating_sub(prefix)..start + header.tp_snaplen as usize;
        let result = with(&header, body.get_mut(wanted).unwrap_or_default());
        self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % SLOTS;
        Some(result)
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the mapping made in `attach`, and nothing borrowed from it is left.
        let _ = unsafe { munmap(self.base.cast(), RING_LEN.get()) };
    }
}

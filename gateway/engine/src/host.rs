//! Frames between the frame path and the gateway's own protocols.

use tsngw_plan::gateway::{Class, MAX_FRAME_LEN};

/// How many frames may wait in either direction.
pub(crate) const QUEUE_LEN: usize = 256;

/// A frame without the backbone's tags, in a buffer that needs no allocation.
pub struct HostFrame {
    bytes: [u8; MAX_FRAME_LEN],
    len: usize,
    /// Its class.
    pub class: Class,
    /// Whether it came from the backbone, or is for the backbone alone.
    pub backbone: bool,
}

impl HostFrame {
    /// The frame that `parts` make, unless it is longer than any that the gateway carries.
    pub fn new(parts: [&[u8]; 2], class: Class, backbone: bool) -> Option<Self> {
        let (mut bytes, len) = ([0; MAX_FRAME_LEN], parts[0].len() + parts[1].len());
        let (head, tail) = bytes.get_mut(..len)?.split_at_mut(parts[0].len());
        head.copy_from_slice(parts[0]);
        tail.copy_from_slice(parts[1]);
        Some(Self { bytes, len, class, backbone })
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes[..self.len]
    }
}

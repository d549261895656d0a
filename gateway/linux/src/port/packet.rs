//! A port on `AF_PACKET`.

use super::{Receiver, Share, Transmitter};
use std::io;
use tsngw_engine::SendError;
use tsngw_engine::stats::IngressDrop;
use tsngw_protocols::time::Duration;

/// Sends and receives every frame on one interface.
pub struct PacketPort {
    /// Process data has a ring of its own, which no other traffic can fill.
    pub(super) receivers: [Receiver; 2],
    pub(super) transmitter: Transmitter,
}

impl PacketPort {
    /// Opens the interface with this index. That takes `CAP_NET_RAW`.
    pub fn open(interface: u32) -> io::Result<Self> {
        // The kernel takes tens of milliseconds over each ring, nearly all of it waiting.
        std::thread::scope(|scope| {
            let [telegrams, others] = [Share::Telegrams, Share::Others]
                .map(|share| scope.spawn(move || Receiver::open(interface, share)));
            let transmitter = Transmitter::open(interface)?;
            let failed = |_| io::Error::other("a ring could not be set up");
            let receivers = [telegrams.join().map_err(failed)??, others.join().map_err(failed)??];
            Ok(Self { receivers, transmitter })
        })
    }

    #[inline]
    fn oldest(&self) -> Option<(Duration, usize)> {
        self.receivers
            .iter()
            .zip(0..)
            .filter_map(|(ring, index)| Some((ring.next_arrival()?, index)))
            .min()
    }

    /// When the oldest waiting frame arrived, by `CLOCK_REALTIME`. This makes no system call.
    #[inline]
    pub fn next_arrival(&self) -> Option<Duration> {
        self.oldest().map(|(arrived, _)| arrived)
    }

    /// Takes the oldest waiting frame, if there is one, and calls `each` on the wire frames that
    /// it stands for.
    #[inline]
    pub fn receive(&mut self, each: impl FnMut(&[u8])) -> Result<(), IngressDrop> {
        self.oldest().map_or(Ok(()), |(_, index)| self.receivers[index].receive(each))
    }

    /// Sends the frame that `parts` make up, at once. It never blocks.
    pub fn send(&mut self, parts: &[&[u8]]) -> Result<(), SendError> {
        self.transmitter.queue(parts)?;
        self.transmitter.flush().map_err(|unsent| unsent.cause)
    }
}

//! Packet sockets and their options.

use nix::sys::socket::{AddressFamily, SockFlag, SockType, socket};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

/// The result of a system call that returns -1 and sets `errno`.
pub(crate) fn check(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// A non-blocking `AF_PACKET` socket.
pub(crate) struct PacketSocket(pub OwnedFd);

impl PacketSocket {
    /// It receives nothing until it is bound.
    pub fn new() -> io::Result<Self> {
        let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
        Ok(Self(socket(AddressFamily::Packet, SockType::Raw, flags, None)?))
    }

    /// Binds to an interface, to receive frames of `protocol`; of none, if that is zero.
    pub fn bind(&self, interface: u32, protocol: u16) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: protocol.to_be(),
            sll_ifindex: interface as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: `address` is alive for the call, and `len` is its size.
        check(unsafe { libc::bind(self.0.as_raw_fd(), (&raw const address).cast(), len) })
    }

    /// Sets an option whose value holds no pointers.
    pub fn set<T: Copy>(
        &self,
        level: libc::c_int,
        option: libc::c_int,
        value: T,
    ) -> io::Result<()> {
        let (pointer, len) = ((&raw const value).cast(), size_of::<T>() as libc::socklen_t);
        // SAFETY: the kernel only reads `len` bytes at `pointer`, which is `value`.
        check(unsafe { libc::setsockopt(self.0.as_raw_fd(), level, option, pointer, len) })
    }

    /// Asks for a large buffer: beyond the system's limit if we may, else up to it.
    pub fn set_buffer(
        &self,
        [forced, plain]: [libc::c_int; 2],
        bytes: libc::c_int,
    ) -> io::Result<()> {
        self.set(libc::SOL_SOCKET, forced, bytes)
            .or_else(|_| self.set(libc::SOL_SOCKET, plain, bytes))
    }

    /// How many frames the kernel has dropped for lack of room since this was last asked.
    pub fn take_drops(&self) -> io::Result<u32> {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut len = size_of_val(&stats) as libc::socklen_t;
        let (fd, pointer) = (self.0.as_raw_fd(), (&raw mut stats).cast());
        // SAFETY: the kernel writes at most `len` bytes at `pointer`, which is `stats`, and any
        // bytes are valid for its two integers.
        check(unsafe {
            libc::getsockopt(fd, libc::SOL_PACKET, libc::PACKET_STATISTICS, pointer, &raw mut len)
        })?;
        Ok(stats.tp_drops)
    }
}

//! Waiting for a frame, an instant, or another thread.

use crate::PacketPort;
use nix::sys::eventfd::{EfdFlags, EventFd};
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use tsngw_protocols::time::Duration;

/// Ends a [`Sleeper`]'s sleep, or its next one.
#[derive(Clone)]
pub struct Waker(Arc<EventFd>);

impl Waker {
    /// Wakes the sleeper.
    pub fn wake(&self) {
        // It fails only if the sleeper has been woken 2^64 times without noticing.
        let _ = self.0.write(1);
    }
}

/// Sleeps until a port has a frame, with nanosecond timeouts.
pub struct Sleeper {
    waker: Waker,
    watched: Vec<libc::pollfd>,
}

impl Sleeper {
    /// A sleeper that watches up to this many ports without allocating.
    pub fn new(ports: usize) -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { waker: Waker(Arc::new(event)), watched: Vec::with_capacity(ports + 1) })
    }

    /// The handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sleeps for `span` at most. It may return early for no reason.
    pub fn sleep(&mut self, ports: &[PacketPort], span: Duration) {
        let fds = ports.iter().map(AsFd::as_fd).chain([self.waker.0.as_fd()]);
        self.watched.clear();
        self.watched.extend(fds.map(|fd| libc::pollfd {
            fd: fd.as_raw_fd(),
            events: libc::POLLIN,
            revents: 0,
        }));
        let timeout = nix::sys::time::TimeSpec::from_duration(span.to_std());
        let (list, len) = (self.watched.as_mut_ptr(), self.watched.len() as libc::nfds_t);
        // SAFETY: `list` points at `len` entries that we borrow mutably, `timeout` outlives the
        // call, and a null signal mask is allowed.
        unsafe { libc::ppoll(list, len, timeout.as_ref(), std::ptr::null()) };

        for (port, watched) in ports.iter().zip(&self.watched) {
            if watched.revents & libc::POLLERR != 0 {
                port.clear_error();
            }
        }
        if self.watched.last().is_some_and(|waker| waker.revents != 0) {
            let _ = self.waker.0.read();
        }
    }
}

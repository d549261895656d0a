//! Waiting for a frame, an instant, or another thread.

use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{getsockopt, sockopt};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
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
    /// A sleeper that watches up to this many sockets without allocating.
    pub fn new(sockets: usize) -> io::Result<Self> {
        let event = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { waker: Waker(Arc::new(event)), watched: Vec::with_capacity(sockets + 1) })
    }

    /// The handle for other threads.
    pub fn waker(&self) -> Waker {
        self.waker.clone()
    }

    /// Sleeps for `span` at most. It may return early for no reason.
    pub fn sleep<'a>(
        &mut self,
        sockets: impl Iterator<Item = BorrowedFd<'a>> + Clone,
        span: Duration,
    ) {
        let fds =
            sockets.clone().map(|fd| fd.as_raw_fd()).chain([self.waker.0.as_fd().as_raw_fd()]);
        self.watched.clear();
        self.watched.extend(fds.map(|fd| libc::pollfd { fd, events: libc::POLLIN, revents: 0 }));
        let timeout = nix::sys::time::TimeSpec::from_duration(span.to_std());
        let (list, len) = (self.watched.as_mut_ptr(), self.watched.len() as libc::nfds_t);
        // SAFETY: `list` points at `len` entries that we borrow mutably, `timeout` outlives the
        // call, and a null signal mask is allowed.
        unsafe { libc::ppoll(list, len, timeout.as_ref(), std::ptr::null()) };

        for (socket, watched) in sockets.zip(&self.watched) {
            if watched.revents & libc::POLLERR != 0 {
                // An interface that goes down leaves an error, which counts as ready until fetched.
                let _ = getsockopt(&socket, sockopt::SocketError);
            }
        }
        if self.watched.last().is_some_and(|waker| waker.revents != 0) {
            let _ = self.waker.0.read();
        }
    }
}

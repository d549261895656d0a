//! How the kernel schedules a thread.

use crate::socket::check;

/// The shortest time slice that Linux grants.
const SLICE_NS: u64 = 100_000;

/// Asks for the calling thread to be woken on time, and tells whether it got a raised priority.
///
/// Exact timers and a short time slice need no privilege; since Linux 6.12 the short slice lets
/// the thread run as soon as it wakes. The priority takes `CAP_SYS_NICE`.
pub fn favour_latency() -> bool {
    let _ = nix::sys::prctl::set_timerslack(1);
    let schedule = |nice| {
        let attributes = libc::sched_attr {
            size: size_of::<libc::sched_attr>() as u32,
            sched_policy: libc::SCHED_OTHER as u32,
            sched_flags: 0,
            sched_nice: nice,
            sched_priority: 0,
            sched_runtime: SLICE_NS,
            sched_deadline: 0,
            sched_period: 0,
        };
        // SAFETY: the kernel only reads `attributes`, which states its own size.
        check(unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) }
            as libc::c_int)
    };
    let raised = schedule(-20).is_ok();
    if !raised {
        let _ = schedule(0);
    }
    raised
}

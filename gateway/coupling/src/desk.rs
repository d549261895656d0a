//! Where plans are worked out. That may take longer than a lease, so a member does not wait for it.

use std::sync::{Arc, OnceLock};

/// A piece of planning. The member finds its result at the next poll after it has been called.
pub type Job = Box<dyn FnOnce() + Send>;

/// Takes a member's jobs.
pub(crate) struct Desk(pub Box<dyn FnMut(Job)>);

impl Desk {
    /// Has `work` done, unless nobody waits for it any more when its turn comes.
    pub fn begin<T: Send + Sync + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let result = Arc::new(OnceLock::new());
        let wanted = Arc::downgrade(&result);
        (self.0)(Box::new(move || {
            if let Some(result) = wanted.upgrade() {
                result.get_or_init(work);
            }
        }));
        Pending(result)
    }
}

/// The result of a job.
pub(crate) struct Pending<T>(Arc<OnceLock<T>>);

impl<T> Pending<T> {
    /// There is none until the job is done.
    pub fn get(&self) -> Option<&T> {
        self.0.get()
    }
}

//! Cooperative cancellation. Long loops call [`check`], which unwinds to [`Cancellation::run`].

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind};

thread_local!(static CURRENT: RefCell<Option<Cancellation>> = const { RefCell::new(None) });

/// Lets another thread end a long call. Clones share one flag.
///
/// The call is unwound, so this needs `panic = "unwind"`, which is the default. An
/// [`Engine`](crate::Engine) stops between two batches, and can be used afterwards.
///
/// ```
/// use wavevol::offline::{Larch, SimulateOptions, simulate};
/// use wavevol::{Cancellation, ErrorKind};
///
/// let cancellation = Cancellation::new();
/// let handle = cancellation.clone();
/// std::thread::spawn(move || handle.cancel());
/// let hours_of_work = SimulateOptions::default().n(16_000_000).lags(4_000_000);
/// let outcome = cancellation.run(|| simulate(Larch::default(), &hours_of_work));
/// assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
#[derive(Debug, Clone, Default)]
pub struct Cancellation(Arc<AtomicBool>);

struct Cancelled;

/// Puts the thread's earlier cancellation back, however the work ends.
struct Scope(Option<Cancellation>);

impl Drop for Scope {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

impl Cancellation {
    /// One that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Ends the work that runs under it, now or later.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Runs `work` on this thread.
    ///
    /// # Errors
    ///
    /// That of `work`, or [`ErrorKind::Cancelled`].
    pub fn run<T>(&self, work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
        let _scope = Scope(CURRENT.replace(Some(self.clone())));
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
            if !payload.is::<Cancelled>() {
                resume_unwind(payload);
            }
            Err(Error::of(ErrorKind::Cancelled.mark(anyhow::anyhow!("it was cancelled"))))
        })
    }
}

/// Does not return if this thread's work has been cancelled.
#[inline]
pub(crate) fn check() {
    if CURRENT.with_borrow(|own| own.as_ref().is_some_and(|own| own.0.load(Ordering::Relaxed))) {
        resume_unwind(Box::new(Cancelled));
    }
}

/// For work that would leave lasting state half changed.
pub(crate) fn shielded<T>(work: impl FnOnce() -> T) -> T {
    let _scope = Scope(CURRENT.take());
    work()
}

/// The outcome of work, or its unwinding, held back while the caller tidies up.
pub(crate) struct Deferred(std::thread::Result<anyhow::Result<()>>);

pub(crate) fn deferred(work: impl FnOnce() -> anyhow::Result<()>) -> Deferred {
    Deferred(catch_unwind(AssertUnwindSafe(work)))
}

impl Deferred {
    pub(crate) fn is_ok(&self) -> bool {
        matches!(self.0, Ok(Ok(())))
    }

    pub(crate) fn resume(self) -> anyhow::Result<()> {
        self.0.unwrap_or_else(|payload| resume_unwind(payload))
    }
}

/// Runs work that uses rayon, on threads that share this one's cancellation.
pub(crate) fn in_parallel<T: Send>(
    work: impl FnOnce() -> anyhow::Result<T> + Send,
) -> anyhow::Result<T> {
    let Some(current) = CURRENT.with_borrow(Clone::clone) else { return work() };
    let pool = rayon::ThreadPoolBuilder::new().stack_size(8 << 20);
    pool.start_handler(move |_| CURRENT.set(Some(current.clone()))).build()?.install(work)
}

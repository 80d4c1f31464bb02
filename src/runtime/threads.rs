//! How threads start, wait for work, and stop the run when they fail.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

/// Longer than it takes to fall asleep and be woken, so that a burst never pays for that.
const SPIN: Duration = Duration::from_micros(50);
/// Polls between two offers of the core to other threads.
const POLLS: u32 = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Waiting {
    /// Sleeps at once. Best where only throughput counts.
    Sleep,
    /// Spins briefly, and then sleeps: an idle monitor uses no processor time.
    Spin,
    /// Sleeps only after a second without work.
    Poll,
}

impl Waiting {
    /// False if it is time to sleep instead.
    pub(crate) fn spin_until(self, mut is_ready: impl FnMut() -> bool) -> bool {
        if self == Self::Sleep {
            return is_ready();
        }
        let began = Instant::now();
        let limit = if self == Self::Poll { Duration::from_secs(1) } else { SPIN };
        while began.elapsed() < limit {
            for _ in 0..POLLS {
                if is_ready() {
                    return true;
                }
                std::hint::spin_loop();
            }
            // With more threads than cores, the one that has the work may need this core.
            thread::yield_now();
        }
        is_ready()
    }
}

/// Lets threads with ticks to handle go before this one. Only Linux sets that by the thread.
pub(crate) fn lower_priority() {
    #[cfg(target_os = "linux")]
    // A refusal costs only latency.
    let _ = rustix::process::nice(10);
}

/// Lets any thread stop the run. The driver then drops its rings, and the other queues close.
#[derive(Debug, Default)]
pub(super) struct Alarm {
    is_raised: AtomicBool,
    notify: Notify,
}

impl Alarm {
    pub(super) fn raise(&self) {
        self.is_raised.store(true, Ordering::Relaxed);
        self.notify.notify_one();
    }

    pub(super) fn is_raised(&self) -> bool {
        self.is_raised.load(Ordering::Relaxed)
    }

    pub(super) async fn raised(&self) {
        self.notify.notified().await;
    }

    /// Starts a thread that raises the alarm if it panics.
    pub(super) fn spawn<T: Send + 'static>(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        let guard = PanicGuard(self.clone());
        thread::Builder::new().name(name.into()).spawn(move || {
            let _guard = guard;
            work()
        })
    }
}

struct PanicGuard(Arc<Alarm>);

impl Drop for PanicGuard {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.raise();
        }
    }
}

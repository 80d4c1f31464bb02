//! The health of a part that may block, as seen from other threads.

use std::sync::atomic::{AtomicU64, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

/// What a part's queue holds, and so which counter its losses go to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Load {
    Events,
    /// Events on their way to the history.
    History,
    JournalEntries,
    Snapshots,
}

/// Written and read without a lock, so the tick's path may use it.
#[derive(Debug)]
pub(crate) struct Probe {
    /// For people, and for metrics and thread names.
    pub(crate) name: &'static str,
    pub(crate) label: &'static str,
    pub(crate) load: Load,
    /// A call that takes longer is a stall.
    pub(crate) limit: Duration,
    origin: Instant,
    /// Milliseconds from the origin to the start of the current call.
    busy_since: AtomicU64,
    queued: AtomicU64,
    done: AtomicU64,
    lost: AtomicU64,
}

const IDLE: u64 = u64::MAX;

impl Probe {
    pub(super) fn new(name: &'static str, label: &'static str, load: Load) -> Self {
        Self {
            name,
            label,
            load,
            // A healthy disk can take seconds to sync.
            limit: Duration::from_secs(if load == Load::Events { 2 } else { 5 }),
            origin: Instant::now(),
            busy_since: IDLE.into(),
            queued: 0.into(),
            done: 0.into(),
            lost: 0.into(),
        }
    }

    fn millis(&self) -> u64 {
        self.origin.elapsed().as_millis() as u64
    }

    /// Runs a call that may block. Only one thread does so, and calls do not nest.
    pub(crate) fn time<T>(&self, call: impl FnOnce() -> T) -> T {
        self.busy_since.store(self.millis(), Ordering::Relaxed);
        let result = call();
        self.busy_since.store(IDLE, Ordering::Relaxed);
        result
    }

    pub(crate) fn is_stalled(&self) -> bool {
        let since = self.busy_since.load(Ordering::Relaxed);
        since != IDLE && self.millis().saturating_sub(since) > self.limit.as_millis() as u64
    }

    /// Waits for the part's thread to end. False if `gives_up` says so first.
    pub(crate) fn wait_for<T>(
        &self,
        thread: &JoinHandle<T>,
        mut gives_up: impl FnMut() -> bool,
    ) -> bool {
        while !thread.is_finished() && !gives_up() {
            std::thread::sleep(Duration::from_millis(1));
        }
        thread.is_finished()
    }

    pub(crate) fn count_queued(&self, items: usize) {
        self.queued.fetch_add(items as u64, Ordering::Release);
    }

    pub(crate) fn count_done(&self, items: usize) {
        self.done.fetch_add(items as u64, Ordering::Release);
    }

    pub(crate) fn count_loss(&self, items: u64) {
        self.lost.fetch_add(items, Ordering::Relaxed);
    }

    /// These three count from the start.
    pub(crate) fn queued(&self) -> u64 {
        self.queued.load(Ordering::Acquire)
    }

    pub(crate) fn done(&self) -> u64 {
        self.done.load(Ordering::Acquire)
    }

    pub(crate) fn lost(&self) -> u64 {
        self.lost.load(Ordering::Relaxed)
    }

    pub(crate) fn depth(&self) -> u64 {
        self.queued().saturating_sub(self.done())
    }
}

//! Spreads the writer's work out while the input comes in real time, so that it never holds a core
//! for long.
//!
//! A low priority is not enough: the scheduler may give this thread a core to itself, and leave the
//! ticks' thread to share the other. So it sleeps. Nor does a thread that wakes on this core always
//! preempt it. So it also yields.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::lock::locked;
use crate::metrics::Probe;
use crate::runtime::Backpressure;

/// After so much of a commit it sleeps for this many times as long.
const SLICE: Duration = Duration::from_micros(500);
const REST_FACTOR: u32 = 3;
/// SQLite's steps, and the encoded events, between two yields. Either takes some tens of microseconds.
const STEPS: i32 = 200;
const EVENTS: u64 = 8;
/// On a busy machine each yield costs milliseconds, so it may lose only this much for one commit.
const MAX_YIELDED: Duration = Duration::from_millis(200);
/// With a quarter of its queue taken, it works without rest.
const MAX_WAITING: u64 = 1 << 14;

#[derive(Clone)]
pub(super) struct Throttle {
    backpressure: Backpressure,
    queue: Arc<Probe>,
    /// Since the last commit. SQLite's callback shares it.
    yielded: Arc<Mutex<Duration>>,
}

impl Throttle {
    pub(super) fn new(backpressure: Backpressure, queue: Arc<Probe>) -> Self {
        Self { backpressure, queue, yielded: Arc::default() }
    }

    pub(super) fn before_encoding(&self, position: u64) {
        if position.is_multiple_of(EVENTS) && self.may_pause() {
            self.yield_core();
        }
    }

    /// Runs a commit, with rests.
    pub(super) fn run<T>(
        &self,
        connection: &mut Connection,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> rusqlite::Result<T> {
        if self.backpressure.may_wait() {
            return work(connection);
        }
        let (throttle, mut rested) = (self.clone(), Instant::now());
        let rest = move || {
            match throttle.may_pause() {
                true if rested.elapsed() >= SLICE => {
                    std::thread::sleep(REST_FACTOR * SLICE);
                    rested = Instant::now();
                }
                true => throttle.yield_core(),
                false => {}
            }
            false
        };
        connection.progress_handler(STEPS, Some(rest))?;
        let outcome = work(connection);
        // Readers may share the connection.
        connection.progress_handler(0, None::<fn() -> bool>).and(outcome)
    }

    /// Also returns how long `commit` took, without its yields. The next commit may then yield anew.
    pub(super) fn time<T>(&self, commit: impl FnOnce() -> T) -> (T, Duration) {
        let (began, before) = (Instant::now(), *locked(&self.yielded));
        let outcome = commit();
        let yielded = std::mem::take(&mut *locked(&self.yielded)) - before;
        (outcome, began.elapsed().saturating_sub(yielded))
    }

    fn may_pause(&self) -> bool {
        !self.backpressure.may_wait() && self.queue.depth() < MAX_WAITING
    }

    fn yield_core(&self) {
        let mut yielded = locked(&self.yielded);
        if *yielded < MAX_YIELDED {
            let began = Instant::now();
            std::thread::yield_now();
            *yielded += began.elapsed();
        }
    }
}

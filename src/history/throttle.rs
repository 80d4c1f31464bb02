//! Spreads a commit's work out, so that it never holds a core for long.
//!
//! A low priority is not enough: the scheduler may give this thread a core to itself, and leave the
//! ticks' thread to share the other.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rusqlite::Connection;

use crate::metrics::Probe;
use crate::runtime::Backpressure;

/// After so much work it sleeps for this many times as long.
const SLICE: Duration = Duration::from_micros(500);
const REST_FACTOR: u32 = 3;
/// SQLite's steps between two looks at the clock.
const STEPS: i32 = 500;
/// With a quarter of its queue taken, it works without rest.
const MAX_WAITING: u64 = 1 << 14;

/// Runs `work`, with rests while the input comes in real time.
pub(super) fn throttled<T>(
    connection: &mut Connection,
    (backpressure, queue): (&Backpressure, &Arc<Probe>),
    work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
) -> rusqlite::Result<T> {
    if backpressure.may_wait() {
        return work(connection);
    }
    let (queue, mut rested) = (queue.clone(), Instant::now());
    let rest = move || {
        if rested.elapsed() >= SLICE && queue.depth() < MAX_WAITING {
            std::thread::sleep(REST_FACTOR * SLICE);
            rested = Instant::now();
        }
        false
    };
    connection.progress_handler(STEPS, Some(rest))?;
    let outcome = work(connection);
    // Readers may share the connection.
    connection.progress_handler(0, None::<fn() -> bool>).and(outcome)
}

//! Keeps a standard error that nobody reads from blocking a monitor.

use std::io::{self, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crossbeam::channel::{self, Receiver, Sender};

/// Further lines are dropped and counted.
const MAX_QUEUED: usize = 4096;
const FLUSH_TIMEOUT: Duration = Duration::from_secs(1);

enum Job {
    Line(Vec<u8>),
    /// Dropped once all earlier lines are written.
    Flush(#[expect(dead_code, reason = "its drop is the signal")] Sender<()>),
}

static QUEUE: OnceLock<Option<Sender<Job>>> = OnceLock::new();
static DROPPED: AtomicU64 = AtomicU64::new(0);

/// From now on, lines go through a bounded queue to a thread of their own.
pub(crate) fn start_queue() {
    QUEUE.get_or_init(|| {
        let (queue, jobs) = channel::bounded(MAX_QUEUED);
        let thread = std::thread::Builder::new().name("log".into()).spawn(|| write_all(jobs));
        thread.ok().map(|_| queue)
    });
}

fn write_all(jobs: Receiver<Job>) {
    let mut reported = 0;
    for job in jobs {
        let Job::Line(line) = job else { continue };
        let dropped = dropped_lines() - reported;
        reported += dropped;
        // A monitor does not stop because its log cannot be written.
        if dropped > 0 {
            let _ = writeln!(io::stderr(), "warning: dropped {dropped} lines of this log");
        }
        let _ = io::stderr().write_all(&line);
    }
}

/// False if there is no queue, and the caller must write the line.
pub(crate) fn enqueue(line: &[u8]) -> bool {
    let Some(Some(queue)) = QUEUE.get() else { return false };
    DROPPED.fetch_add(queue.try_send(Job::Line(line.into())).is_err().into(), Ordering::Relaxed);
    true
}

pub(crate) fn dropped_lines() -> u64 {
    DROPPED.load(Ordering::Relaxed)
}

/// Waits briefly for the queued lines to be written.
pub(crate) fn flush() {
    let Some(Some(queue)) = QUEUE.get() else { return };
    let (signal, flushed) = channel::bounded(0);
    if queue.send_timeout(Job::Flush(signal), FLUSH_TIMEOUT).is_ok() {
        let _ = flushed.recv_timeout(FLUSH_TIMEOUT);
    }
}

/// Ends the process with an error, whatever its other threads are waiting for.
pub(crate) fn abort(reason: impl std::fmt::Display) -> ! {
    start_queue();
    tracing::error!("{reason}");
    flush();
    std::process::exit(1)
}

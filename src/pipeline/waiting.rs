//! How a thread waits for work.

use std::thread;
use std::time::{Duration, Instant};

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
    pub(crate) fn spin_until(self, is_ready: impl Fn() -> bool) -> bool {
        if self == Self::Sleep {
            return is_ready();
        }
        let began = Instant::now();
        let patience = if self == Self::Poll { Duration::from_secs(1) } else { SPIN };
        while began.elapsed() < patience {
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
pub(super) fn give_way() {
    #[cfg(target_os = "linux")]
    // A refusal costs only latency.
    let _ = rustix::process::nice(10);
}

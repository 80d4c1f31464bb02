//! Keeps requests within a limit on their rate, across all tasks that make them.

use std::sync::Mutex;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use crate::lock::locked;

/// Allows a burst at once, and then one request each interval.
#[derive(Debug)]
pub(crate) struct Pacer {
    interval: Duration,
    burst: u32,
    /// When the next request would go if there were no bursts, and the end of any hold.
    times: Mutex<(Instant, Instant)>,
}

impl Pacer {
    pub(crate) fn new(interval: Duration, burst: u32) -> Self {
        Self { interval, burst, times: Mutex::new((Instant::now(), Instant::now())) }
    }

    pub(crate) async fn wait(&self) {
        loop {
            let now = Instant::now();
            let mut wake = None;
            {
                let (next, held_until) = &mut *locked(&self.times);
                let allowed = now
                    + next
                        .saturating_duration_since(now)
                        .saturating_sub(self.interval * self.burst);
                match allowed.max(*held_until) {
                    later if later > now => wake = Some(later),
                    _ => *next = now.max(*next) + self.interval,
                }
            }
            let Some(wake) = wake else { return };
            sleep_until(wake).await;
        }
    }

    pub(crate) fn hold(&self, pause: Duration) {
        let held_until = &mut locked(&self.times).1;
        *held_until = (Instant::now() + pause).max(*held_until);
    }

    pub(crate) fn held_until(&self) -> Instant {
        locked(&self.times).1
    }
}

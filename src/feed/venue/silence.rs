//! The timer on data. Pongs show only that a socket is alive.

use std::time::Duration;

use tokio::time::Instant;

use super::normalizer::Flow;

/// Unless it is given, the timeout follows the longest lull that the connection has had.
const LULLS: u32 = 4;
const MIN_TIMEOUT: Duration = Duration::from_secs(30);
const INITIAL_TIMEOUT: Duration = Duration::from_secs(120);
const MAX_TIMEOUT: Duration = Duration::from_secs(1800);
/// What is left of the longest lull after each frame of data.
const MEMORY: f64 = 0.9995;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Finding {
    Silent(Duration),
    /// The prices that are followed have stopped, while others come.
    OtherChannelOnly(Duration),
    /// Quotes are followed and flow, so this costs only the volume. Found once.
    NoTrades(Duration),
}

#[derive(Debug)]
pub(super) struct Silence {
    given: Option<Duration>,
    follows_quotes: bool,
    /// Quotes count in place of trades, as none has come yet.
    lacks_trades: bool,
    longest_lull: Duration,
    /// When the followed channel last had data, and the other one.
    followed: Instant,
    other: Option<Instant>,
    restarted: Instant,
    has_missed_trades: bool,
}

impl Silence {
    pub(super) fn new(
        given: Option<Duration>,
        follows_quotes: bool,
        may_lack_trades: bool,
    ) -> Self {
        let now = Instant::now();
        let longest_lull = INITIAL_TIMEOUT / LULLS;
        Self {
            given,
            follows_quotes,
            lacks_trades: may_lack_trades,
            longest_lull,
            followed: now,
            other: None,
            restarted: now,
            has_missed_trades: false,
        }
    }

    fn timeout(&self) -> Duration {
        self.given.unwrap_or((self.longest_lull * LULLS).clamp(MIN_TIMEOUT, MAX_TIMEOUT))
    }

    /// How often to [`check`](Self::check).
    pub(super) fn resolution(&self) -> Duration {
        (self.timeout() / 8).clamp(Duration::from_millis(10), Duration::from_millis(250))
    }

    pub(super) fn restart(&mut self, now: Instant) {
        self.followed = now;
        self.other = None;
        self.restarted = now;
    }

    /// The process was not listening for this long.
    pub(super) fn discount_stall(&mut self, stall: Duration) {
        self.followed += stall;
        self.restarted += stall;
        self.other.iter_mut().for_each(|other| *other += stall);
    }

    /// The channel whose silence counts.
    pub(super) fn channel(&self) -> &'static str {
        if self.follows_quotes || self.lacks_trades { "quotes" } else { "trades" }
    }

    pub(super) fn note(&mut self, flow: Flow, now: Instant) {
        self.lacks_trades &= !flow.trades;
        let (followed, other) = if self.follows_quotes || self.lacks_trades {
            (flow.quotes, flow.trades)
        } else {
            (flow.trades, flow.quotes)
        };
        if followed {
            let lull = now - std::mem::replace(&mut self.followed, now);
            self.longest_lull = lull.max(self.longest_lull.mul_f64(MEMORY));
        }
        self.other = other.then_some(now).or(self.other);
    }

    pub(super) fn check(&mut self, now: Instant) -> Option<Finding> {
        let lull = now - self.followed;
        let timeout = self.timeout();
        if lull >= timeout {
            // If the market is merely thin, the next wait is twice as long.
            self.longest_lull = self.longest_lull.max(timeout / 2);
            let is_busy = self.other.is_some_and(|other| other > self.followed);
            return Some(if is_busy {
                Finding::OtherChannelOnly(lull)
            } else {
                Finding::Silent(lull)
            });
        }
        let misses_trades =
            self.follows_quotes && self.other.is_none() && now - self.restarted >= timeout;
        (misses_trades && !std::mem::replace(&mut self.has_missed_trades, true))
            .then(|| Finding::NoTrades(now - self.restarted))
    }
}

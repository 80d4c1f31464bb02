//! How long a burst lasts, and how soon the next may start.

use super::window::Sample;
use crate::market::{Burst, BurstState, Span, Timestamp, log_return};
use crate::state::{persist, v2};

/// A burst goes on while, within each minute, it gains this many of a minute's typical moves.
const STRIDE: f64 = 5.0;
/// A burst's hold on the threshold fades over this many minutes, or longer candles.
const HOLD_OFF: i64 = 15;
/// A move against the last burst need only be this share of it.
const REVERSAL_SHARE: f64 = 0.5;
/// Until the hold has faded, the threshold is at least this many times its own.
const LEAST_RISE: f64 = 1.08;

/// A move across one window.
#[derive(Debug, Clone, Copy)]
pub(super) struct Move {
    pub(super) from: Sample,
    pub(super) window: Span,
    pub(super) log_return: f64,
    pub(super) score: f64,
}

impl Move {
    /// Its size, on a scale that is the same for every window.
    fn pace(&self) -> f64 {
        self.log_return.abs() / self.window.seconds().sqrt()
    }
}

/// A burst that has started.
#[derive(Debug, Clone, Copy)]
pub(super) struct Episode {
    /// As it started, but with the highest score so far.
    pub(super) burst: Burst,
    origin: f64,
    pub(super) farthest: Sample,
    /// It must gain this log return within each `patience`.
    stride: f64,
    patience: Span,
    /// Where and when it last did.
    progress: Sample,
}

impl Episode {
    pub(super) fn start(
        id: u64,
        found: &Move,
        now: Sample,
        patience: Span,
        expected: bool,
    ) -> Self {
        let Move { from, window, log_return, score } = *found;
        let burst = Burst {
            id,
            state: BurstState::Started,
            from: from.time,
            window: window.into(),
            log_return,
            score,
            price: now.price,
            expected,
        };
        let stride = STRIDE * log_return.abs() / score * patience.ratio(window).sqrt();
        Self { burst, origin: from.price, farthest: now, stride, patience, progress: now }
    }

    pub(super) fn is_upward(&self) -> bool {
        self.burst.log_return > 0.0
    }

    pub(super) fn deadline(&self) -> Timestamp {
        self.progress.time + self.patience
    }

    /// Takes a price, and any large move to it in this direction. Returns that if it is the largest.
    pub(super) fn follow(&mut self, now: Sample, found: Option<Move>) -> Option<Move> {
        if (now.price - self.farthest.price) * self.burst.log_return > 0.0 {
            self.farthest = now;
            if log_return(self.progress.price, now.price).abs() >= self.stride {
                self.progress = now;
            }
        }
        let peak = found.filter(|found| found.score > self.burst.score)?;
        self.burst.score = peak.score;
        Some(peak)
    }

    pub(super) fn ended(&self) -> Burst {
        let price = self.farthest.price;
        let log_return = log_return(self.origin, price);
        Burst { state: BurstState::Ended, log_return, price, ..self.burst }
    }
}

/// Raises the threshold after a burst, so that the swings in its wake start none of their own.
#[derive(Debug, Clone, Copy)]
pub(super) struct HoldOff {
    /// With the sign of the move.
    score: f64,
    pace: f64,
    since: Timestamp,
    length: Span,
}

impl HoldOff {
    pub(super) fn after(peak: &Move, since: Timestamp, patience: Span) -> Self {
        Self {
            score: peak.score.copysign(peak.log_return),
            pace: peak.pace(),
            since,
            length: patience.times(HOLD_OFF),
        }
    }

    pub(super) fn admits(&self, found: &Move, time: Timestamp, threshold: f64) -> bool {
        let by_score = found.score / self.score.abs();
        let share = match self.score * found.log_return > 0.0 {
            true => by_score,
            // The burst has raised the typical move, which must not hide its rebound.
            false => by_score.max(found.pace() / self.pace) / REVERSAL_SHARE,
        };
        let left = 1.0 - time.since(self.since).ratio(self.length);
        left <= 0.0 || (share >= left && found.score >= LEAST_RISE * threshold)
    }
}

persist!(struct Episode as v2::Episode { burst, origin, farthest, stride, patience, progress });
persist!(struct HoldOff as v2::HoldOff { score, pace, since, length });

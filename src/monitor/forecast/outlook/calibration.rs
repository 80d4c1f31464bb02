//! How one symbol departs from the pooled coefficients. It is learned from one-day outcomes, which
//! are the only ones that come often enough, and applied to every term.

use super::curve::{Curve, Tails};
use crate::numeric::{Ewma, exp, ln, square};
use crate::state::{persist, v2};

/// The days that the prior weighs, and those that are remembered.
const MEMORY: (f64, f64) = (60.0, 500.0);
/// A daily bar tells this much of what a day of short bars does.
const DAILY_BAR_WEIGHT: f64 = 0.2;
/// An outcome counts as at most this many times its forecast.
const CAP: f64 = 12.0;
/// A shorter day, such as a Sunday evening, is joined to the next.
const LEAST_DAYS: f64 = 0.5;
/// The mean absolute deviation of a normal variable over the width of its 90% interval.
const DEVIATION_PER_WIDTH: f64 = 0.2425;
/// The mean of a few days errs as if its outcome varied by this many days more.
const DAYS_OF_DOUBT: f64 = 3.0;

/// A day whose outcome is awaited.
#[derive(Debug, Clone, Copy, Default)]
struct Day {
    /// The forecast for an average day; zero if there was none.
    level: f64,
    days: f64,
    variance: f64,
    log_return: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Calibration {
    pending: Day,
    /// Each is an outcome over what the pooled coefficients expect: the variance, the scatter of
    /// its log, and the squared return.
    level: Ewma,
    scatter: Ewma,
    spread: Ewma,
}

impl Calibration {
    pub(super) fn new() -> Self {
        let prior = |share: f64| Ewma::with_prior(1.0, share * MEMORY.0, MEMORY.1);
        Self { pending: Day::default(), level: prior(1.0), scatter: prior(0.5), spread: prior(2.0) }
    }

    pub(super) fn scale(&self) -> f64 {
        self.level.get().clamp(0.5, 2.0)
    }

    pub(super) fn add(&mut self, days: f64, variance: f64, log_return: f64) {
        self.pending.days += days;
        self.pending.variance += variance;
        self.pending.log_return += log_return;
    }

    /// Learns from the day that has passed, and awaits the outcome of `curve`, if that is given.
    pub(super) fn next_day(&mut self, curve: Option<&Curve>, is_daily: bool) {
        let Day { level, days, variance, log_return } = self.pending;
        if level > 0.0 && days < LEAST_DAYS {
            return;
        }
        if let Some(curve) = curve.filter(|_| level > 0.0) {
            let ratio = variance / (level * days);
            let step = if is_daily { DAILY_BAR_WEIGHT } else { 1.0 };
            self.level.push(self.level.get() + step * self.scale() * (ratio.min(CAP) - 1.0));
            if !is_daily {
                let [low, high, ..] = curve.tails(1.0).map(ln);
                let error = (ln(ratio.max(1e-3)) - 0.5 * (low + high)).abs();
                self.scatter.push(error / (DEVIATION_PER_WIDTH * (high - low)));
                self.spread.push((square(log_return) / (level * days)).min(CAP));
            }
        }
        self.pending = Day { level: curve.map_or(0.0, |own| own.variance(1.0)), ..Day::default() };
    }

    /// The `pooled` tails for this symbol, after it has been seen for so many days.
    pub(super) fn tails(&self, pooled: Tails, seen_days: f64) -> Tails {
        let doubt = DAYS_OF_DOUBT / (seen_days + 1.0);
        let width = self.scatter.get().clamp(0.3, 3.0) * (1.0 + doubt).sqrt();
        let spread = (self.spread.get().clamp(0.25, 4.0) * (1.0 + 0.25 * doubt)).sqrt();
        std::array::from_fn(|i| if i < 2 { exp(width * ln(pooled[i])) } else { spread * pooled[i] })
    }
}

persist!(struct Day as v2::PendingDay { level, days, variance, log_return });
persist!(struct Calibration as v2::Calibration { pending, level, scatter, spread });

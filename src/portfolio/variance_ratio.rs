//! A day's squared return over the sum of its squared five-minute returns.
//!
//! The outlook forecasts the second. The first is less where moves partly reverse, and more where
//! prices lag.

use super::member::SLOT;
use crate::market::{Span, Timestamp};
use crate::numeric::{Ewma, exp, square};
use crate::state::{persist, v2};

/// A sum that fades over so much trading time varies like a day's return.
const FADING: Span = Span::HOUR.times(12);
/// The trading time that the prior of 1 weighs, and that which is remembered.
const MEMORY: (Span, Span) = (Span::DAY.times(40), Span::DAY.times(250));

#[derive(Debug, Clone)]
pub(super) struct VarianceRatio {
    /// The return since the last step.
    pending: f64,
    /// Fading sums of the steps' returns, and of their squares.
    sum: f64,
    squares: f64,
    mean: Ewma,
}

impl VarianceRatio {
    pub(super) fn new(bar: Span) -> Self {
        let step = bar.max(SLOT);
        let mean = Ewma::with_prior(1.0, MEMORY.0.ratio(step), MEMORY.1.ratio(step));
        Self { pending: 0.0, sum: 0.0, squares: 0.0, mean }
    }

    pub(super) fn get(&self) -> f64 {
        self.mean.get()
    }

    pub(super) fn add_break(&mut self, log_return: f64) {
        self.pending += log_return;
    }

    pub(super) fn add_bar(&mut self, close: Timestamp, length: Span, log_return: f64) {
        self.pending += log_return;
        if close.floor(SLOT) <= close - length {
            return;
        }
        let step = std::mem::take(&mut self.pending);
        let kept = exp(-length.max(SLOT).ratio(FADING));
        self.sum = kept * self.sum + step;
        self.squares = square(kept) * self.squares + square(step);
        if step != 0.0 {
            self.mean.push(square(self.sum) / self.squares);
        }
    }
}

persist!(struct VarianceRatio as v2::VarianceRatio { pending, sum, squares, mean });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    /// Of minutes' returns that carry this share of the shock of an hour before.
    fn ratio_with_echo(echo: f64) -> f64 {
        let mut random = fastrand::Rng::with_seed(1);
        let shocks: Vec<f64> = (0..3_000_000).map(|_| random.f64() - 0.5).collect();
        let (mut ratio, mut close) = (VarianceRatio::new(Span::MINUTE), Timestamp::from_nanos(0));
        for hour in shocks.windows(61) {
            close = close + Span::MINUTE;
            ratio.add_bar(close, Span::MINUTE, hour[60] + echo * hour[0]);
        }
        ratio.get()
    }

    #[test]
    fn it_is_one_for_a_random_walk_and_follows_reversal_and_lag() {
        for echo in [0.0, -0.2, 0.2] {
            assert_close(ratio_with_echo(echo), square(1.0 + echo) / (1.0 + square(echo)), 0.15);
        }
    }
}

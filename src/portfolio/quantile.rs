//! A portfolio's 1% loss over one horizon, as a multiple of its sigma that is tracked online.
//!
//! The multiple steps up when it is exceeded and down when it is not, in the proportion that
//! balances at 1%.

use std::collections::VecDeque;

use crate::market::{Span, Timestamp};
use crate::numeric::exp;
use crate::state::{persist, v2};

const RATE: f64 = 0.01;
const START: f64 = 2.55;
const BOUNDS: (f64, f64) = (1.5, 8.0);
const STEP: f64 = 0.04;
/// At most so many forecasts that overlap await their outcomes.
const MAX_PENDING: f64 = 12.0;
/// The expected shortfall at 97.5% over the value at risk, for Student's t with 5 to 6 degrees.
pub(super) const SHORTFALL_RATIO: f64 = 1.04;

#[derive(Debug, Clone)]
pub(super) struct LossQuantile {
    pub(super) horizon: Span,
    pub(super) multiple: f64,
    /// Counted as if they did not overlap.
    outcomes: f64,
    /// Each forecast's end, the value below which it is exceeded, and its weight.
    pending: VecDeque<(Timestamp, f64, f64)>,
}

impl LossQuantile {
    pub(super) fn new(horizon: Span) -> Self {
        Self { horizon, multiple: START, outcomes: 0.0, pending: VecDeque::new() }
    }

    pub(super) fn due(&self) -> Timestamp {
        self.pending.front().map_or(Timestamp::MAX, |first| first.0)
    }

    /// `floor` is the portfolio's value less its value at risk. Forecasts come `every` so often.
    pub(super) fn await_outcome(&mut self, now: Timestamp, floor: f64, every: Span) {
        let spacing = every.max(self.horizon * MAX_PENDING.recip());
        let end = now + self.horizon;
        if self.pending.back().is_none_or(|last| end.since(last.0) >= spacing) {
            self.pending.push_back((end, floor, spacing.ratio(self.horizon).min(1.0)));
        }
    }

    /// Learns from the forecasts that end by `now`, when the portfolio has this `value`.
    pub(super) fn learn(&mut self, now: Timestamp, value: f64) {
        while let Some((_, floor, weight)) =
            self.pending.front().copied().filter(|own| own.0 <= now)
        {
            self.pending.pop_front();
            self.outcomes += weight;
            // Larger steps at first, while the start is only a guess.
            let step = STEP * (1.0 + 200.0 / (100.0 + self.outcomes));
            let surprise = f64::from(u8::from(value < floor)) - RATE;
            self.multiple =
                (self.multiple * exp(step * weight * surprise)).clamp(BOUNDS.0, BOUNDS.1);
        }
    }

    pub(super) fn forget_pending(&mut self) {
        self.pending.clear();
    }
}

persist!(struct LossQuantile as v2::LossQuantile { horizon, multiple, outcomes, pending });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn the_multiple_finds_the_quantile_of_returns_that_are_wider_than_forecast() {
        let mut quantile = LossQuantile::new(Span::MINUTE);
        let (mut now, mut multiples) = (Timestamp::from_nanos(0), Vec::new());
        for shock in gaussian_noise(3, 20_000) {
            quantile.await_outcome(now, -quantile.multiple, Span::MINUTE);
            now = now + Span::MINUTE;
            quantile.learn(now, 1.5 * shock);
            multiples.push(quantile.multiple);
        }
        crate::numeric::assert_close(crate::numeric::mean(&multiples[5000..]), 1.5 * 2.326, 0.04);
    }
}

//! Notices that prices have come to lie on a coarser grid.

use crate::state::{persist, v2};

/// No smaller move than this many price steps is flagged. The half keeps the bound off the grid.
pub(super) const FLOOR_STEPS: f64 = 4.5;

/// Relative to the price. A larger change that comes twice is more likely a bad print.
const MAX_STEP: f64 = 0.02;

/// Whether `value` is a whole number of steps, to within rounding.
fn is_multiple(value: f64, step: f64) -> bool {
    let steps = value / step;
    steps < 1e9 && (steps - (steps + 0.5) as i64 as f64).abs() < 1e-6
}

/// A mean of the price changes would take hours to follow a step that has grown fiftyfold.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct PriceStep {
    price: f64,
    change: f64,
    /// Zero unless the last two changes and the price lie on one grid.
    step: f64,
}

impl PriceStep {
    /// Ignores steps too fine to raise a threshold of `reach`, as a log return.
    #[inline]
    pub(super) fn note(&mut self, price: f64, reach: f64) {
        let change = (price - self.price).abs();
        if change <= 1e-13 * price {
            return;
        }
        if reach.is_finite() && (FLOOR_STEPS + 0.5) * change < reach * price {
            *self = Self { price, change, step: 0.0 };
        } else {
            self.find_step(price, change);
        }
    }

    fn find_step(&mut self, price: f64, change: f64) {
        // Midpoints lie halfway between the steps.
        let fits = |step: f64| {
            step > 0.0
                && step <= MAX_STEP * price
                && is_multiple(change, step)
                && is_multiple(self.change, step)
                && is_multiple(price, 0.5 * step)
        };
        let step = [change.min(self.change), self.step].into_iter().find(|&step| fits(step));
        // The first price is no change.
        let change = if self.price > 0.0 { change } else { 0.0 };
        *self = Self { price, change, step: step.unwrap_or(0.0) };
    }

    /// Whether the move is only a few steps on the grid.
    pub(super) fn explains(&self, from: f64, to: f64) -> bool {
        (to - from).abs() < FLOOR_STEPS * self.step && is_multiple(to, 0.5 * self.step)
    }

    /// The step over the price.
    pub(super) fn relative(&self) -> f64 {
        if self.step > 0.0 { self.step / self.price } else { 0.0 }
    }
}

persist!(struct PriceStep as v2::PriceStep { price, change, step });

//! The median of the last few ticks, in which bad prints drop out.

use crate::numeric::{larger, smaller};
use crate::state::{Persist, persist_as};

pub(super) const MEDIAN_TICKS: usize = 5;

/// Oldest first.
#[derive(Debug, Clone, Copy)]
pub(in crate::monitor) struct RecentPrices([f64; MEDIAN_TICKS]);

impl RecentPrices {
    pub(super) fn all(price: f64) -> Self {
        Self([price; MEDIAN_TICKS])
    }

    #[inline(always)]
    pub(in crate::monitor) fn push(&mut self, price: f64) {
        let [_, a, b, c, d] = self.0;
        self.0 = [a, b, c, d, price];
    }

    pub(super) fn median(&self) -> f64 {
        let (min, max) = (smaller, larger);
        let [a, b, c, d, e] = self.0;
        // Neither the lowest nor the highest of four can be the median of five.
        let (x, y) = (max(min(a, b), min(c, d)), min(max(a, b), max(c, d)));
        max(min(x, y), min(max(x, y), e))
    }
}

persist_as!(RecentPrices as Vec<f64>, |recent| recent.0.save(), |prices| {
    Persist::restore(prices).map(RecentPrices)
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_equals_that_by_sorting_for_every_order() {
        for code in 0..5_u32.pow(5) {
            let prices = [0, 1, 2, 3, 4].map(|place| f64::from(code / 5_u32.pow(place) % 5));
            assert_eq!(RecentPrices(prices).median(), crate::numeric::median(&prices));
        }
    }
}

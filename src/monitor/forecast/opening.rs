//! A symbol's first bars, which had no history to be tested or capped by.

use arrayvec::ArrayVec;

use crate::monitor::bar::Measured;
use crate::numeric::{select_quantile, square};
use crate::state::{persist, v2};

/// So many bars with movement are kept. Later ones meet the jump test and the caps.
pub(super) const BARS: usize = 16;
const BARS_TO_JUDGE: usize = 5;
/// A bar with this many times the median variance is taken to hold a bad print.
const OUTLIER: f64 = 25.0;
/// The same for closes alone, whose squared returns scatter far more than ranges do.
const OUTLIER_AMONG_CLOSES: f64 = 400.0;
/// The variance of a bar with no range beyond its return is under this share of the return's square.
const NO_RANGE: f64 = 0.4;

#[derive(Debug, Clone, Copy)]
pub(super) struct OpeningBar {
    /// The bars without movement before it.
    pub(super) still_bars: u64,
    pub(super) measured: Measured,
    /// More than one for a candle that is longer than a bar.
    pub(super) repeats: f64,
}

#[derive(Debug, Default)]
pub(super) struct Opening {
    pub(super) bars: ArrayVec<OpeningBar, BARS>,
}

impl Opening {
    /// Keeps the `count`th bar with movement, as long as it has all the earlier ones.
    pub(super) fn push(&mut self, count: u64, bar: OpeningBar) {
        if count != self.bars.len() as u64 + 1 || self.bars.try_push(bar).is_err() {
            self.bars.clear();
        }
    }

    /// Scales the outliers down to the median variance, and returns that if there were any.
    /// The newest bar is spared, so that a true jump still raises the next forecast.
    pub(super) fn remove_outliers(&mut self) -> Option<f64> {
        if self.bars.len() < BARS_TO_JUDGE {
            return None;
        }
        let mut variances: ArrayVec<f64, BARS> =
            self.bars.iter().map(|bar| bar.measured.variance).collect();
        let median = select_quantile(&mut variances, 0.5);
        let lacks_range = |OpeningBar { measured, .. }: &OpeningBar| {
            measured.variance < NO_RANGE * square(measured.log_return)
        };
        let most = if self.bars.iter().all(lacks_range) { OUTLIER_AMONG_CLOSES } else { OUTLIER };
        let (_, earlier) = self.bars.split_last_mut()?;
        let mut found = None;
        for OpeningBar { measured, .. } in earlier {
            if measured.variance > most * median {
                measured.log_return *= (median / measured.variance).sqrt();
                measured.variance = median;
                found = Some(median);
            }
        }
        found
    }
}

persist!(struct OpeningBar as v2::OpeningBar { still_bars, measured, repeats });
persist!(struct Opening as v2::Opening { bars });

//! A summary of the past that serves every LMSV model.

use crate::state::{persist, v2};

pub(super) const MEANS: usize = 16;

/// The weight of the newest value in each mean: 1, ½, ¼ and so on.
pub(super) const RATES: [f64; MEANS] = {
    let mut rates = [1.0; MEANS];
    let mut m = 1;
    while m < MEANS {
        rates[m] = rates[m - 1] / 2.0;
        m += 1;
    }
    rates
};

/// Exponential means of `y`, with spans that double.
///
/// The best linear forecast is, to within a fraction of a percent, a weighted sum of these. Unlike
/// a Kalman filter's state they do not depend on the parameters, so a refit changes only weights.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Filter {
    pub(super) means: [f64; MEANS],
    count: f64,
}

impl Filter {
    pub(crate) fn push(&mut self, y: f64) {
        self.count += 1.0;
        let plain = 1.0 / self.count;
        for (mean, rate) in self.means.iter_mut().zip(RATES) {
            *mean += rate.max(plain) * (y - *mean);
        }
    }
}

persist!(struct Filter as v2::LmsvFilter { means, count });

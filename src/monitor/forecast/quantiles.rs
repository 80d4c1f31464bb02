//! Quantiles of the outcome relative to its forecast, tracked online.
//!
//! Each estimate steps up when it is exceeded and down when it is not, in the proportion that
//! balances at the wanted rate. Coverage is then right in the long run whatever the distribution.

use crate::numeric::{Ewma, exp, square};
use crate::state::{persist, v2};

/// A low quantile this far below the forecast is reported as zero: the horizon often sees no move.
const MIN_MULTIPLE: f64 = 1e-3;

#[derive(Debug)]
struct Tracker {
    multiple: f64,
    /// How often the outcome should exceed the quantile.
    rate: f64,
    step: f64,
    bounds: (f64, f64),
}

#[derive(Debug)]
pub(super) struct Quantiles {
    /// For the low and high variance, and for the loss in sigmas.
    trackers: [Tracker; 3],
    /// The mean squared return over the forecast. Trends raise it and bounce lowers it, and every
    /// outcome tells of it, whereas only one in a hundred tells of the loss quantile.
    spread: Ewma,
    samples: f64,
    overlap: f64,
}

impl Quantiles {
    /// `overlap` samples in a row share bars of a horizon that has `bars` of them.
    pub(super) fn new(bars: u64, overlap: f64) -> Self {
        // Start from a chi-square whose freedom is limited by the error of the forecast itself,
        // through Wilson and Hilferty's cube root.
        let spread = 2.0 / 9.0 * (1.0 / (0.7 * bars as f64) + 1.0 / 9.0);
        let start = |z: f64| (1.0 - spread + z * spread.sqrt()).powi(3).max(MIN_MULTIPLE);
        let trackers = [
            Tracker {
                multiple: start(-1.645),
                rate: 0.95,
                step: 0.07,
                bounds: (0.5 * MIN_MULTIPLE, 1.0),
            },
            Tracker { multiple: start(1.645), rate: 0.05, step: 0.05, bounds: (1.0, 100.0) },
            Tracker { multiple: 2.6, rate: 0.01, step: 0.1, bounds: (0.5, 20.0) },
        ];
        let spread = Ewma::with_prior(1.0, 20.0 * overlap, 200.0 * overlap);
        Self { trackers, spread, samples: 0.0, overlap }
    }

    /// Departs from its own start as `other` has from `its_start`.
    pub(super) fn start_from(&mut self, other: &Self, its_start: &Self) {
        for ((own, learned), start) in
            self.trackers.iter_mut().zip(&other.trackers).zip(&its_start.trackers)
        {
            let moved = own.multiple * learned.multiple / start.multiple;
            own.multiple = moved.clamp(own.bounds.0, own.bounds.1);
        }
        self.spread.start_from(&other.spread);
    }

    /// The 5% and 95% quantiles over the variance, and the 1% loss over sigma.
    pub(super) fn multiples(&self) -> [f64; 3] {
        let [low, high, loss] = self.trackers.each_ref().map(|tracker| tracker.multiple);
        [
            if low < MIN_MULTIPLE { 0.0 } else { low },
            high,
            loss * self.spread.get().max(1e-3).sqrt(),
        ]
    }

    /// Judges the multiples that were `published` with the forecast, not those of today.
    pub(super) fn update(&mut self, published: [f64; 3], variance_ratio: f64, loss_in_sigmas: f64) {
        self.samples += 1.0;
        // Larger steps at first, while the start is only a guess.
        let early = 1.0 + 150.0 / (50.0 + self.samples / self.overlap);

        self.spread.push(square(loss_in_sigmas).min(square(2.0 * published[2])));
        let outcomes = [variance_ratio, variance_ratio, loss_in_sigmas];
        for ((tracker, outcome), published) in self.trackers.iter_mut().zip(outcomes).zip(published)
        {
            let surprise = f64::from(u8::from(outcome >= published)) - tracker.rate;
            let moved = tracker.multiple * exp(surprise * tracker.step * early / self.overlap);
            tracker.multiple = moved.clamp(tracker.bounds.0, tracker.bounds.1);
        }
    }
}

persist!(struct Tracker as v2::Tracker { multiple; derived rate, step, bounds });
persist!(struct Quantiles as v2::Quantiles { trackers, spread, samples; derived overlap });

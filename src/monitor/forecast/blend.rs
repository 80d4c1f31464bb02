//! One horizon's level, in two stages that are both learned online on QLIKE: a sum of the models
//! and moving averages with positive weights, and a bounded correction of its log.

use super::features::{Features, INPUTS, SIGNALS, prior_coefficients, prior_weights};
use super::online_newton::OnlineNewton;
use crate::compact::Narrow;
use crate::numeric::{Ewma, dot, exp, square, vectorised};
use crate::state::{persist, v2};

/// The prior deviation of each log weight.
const WEIGHT_DEVIATION: f64 = 0.7;
/// What is learned fades over this many bars: years, since there is much noise and little drift.
const MEMORY_BARS: f64 = 3e6;
/// The correction lies between 0.4 and 2.5.
const MAX_LOG_CORRECTION: f64 = 0.92;
/// An outcome counts as at most this many times its forecast, so one crash cannot upset the weights.
const OUTCOME_CAP: f64 = 30.0;

/// What a forecast was made from. Single precision is enough while it awaits its outcome.
#[derive(Debug)]
pub(super) struct FeatureRow<T = f64> {
    inputs: [T; INPUTS],
    signals: [T; SIGNALS],
    sum: f64,
}

impl<T: Narrow> FeatureRow<T> {
    pub(super) fn convert<U: Narrow>(&self) -> FeatureRow<U> {
        let each = |value: T| U::narrow(value.wide());
        FeatureRow { inputs: self.inputs.map(each), signals: self.signals.map(each), sum: self.sum }
    }
}

#[derive(Debug)]
pub(super) struct Blend {
    log_weights: OnlineNewton<INPUTS>,
    correction: OnlineNewton<SIGNALS>,
    weights: [f64; INPUTS],
    /// The mean square of the relative error.
    dispersion: Ewma,
    overlap: f64,
    /// How many samples in a row have hit the cap.
    misses: f64,
}

impl Blend {
    /// There is a sample every `stride` bars, and `overlap` of them in a row share bars.
    pub(super) fn new(stride: u64, overlap: f64) -> Self {
        let memory = MEMORY_BARS / stride as f64;
        Self {
            log_weights: OnlineNewton::new(
                prior_weights().map(|weight| (libm::log(weight), WEIGHT_DEVIATION)),
                memory,
            ),
            correction: OnlineNewton::new(prior_coefficients(), memory),
            weights: prior_weights(),
            dispersion: Ewma::with_prior(2.0, 15.0 * overlap, 2000.0 * overlap),
            overlap,
            misses: 0.0,
        }
    }

    /// `doubt` is from 0 to 1.
    pub(super) fn start_from(&mut self, other: &Self, doubt: f64) {
        self.log_weights.start_from(&other.log_weights, doubt);
        self.correction.start_from(&other.correction, doubt);
        self.weights = other.weights;
    }

    pub(super) fn level(
        &self,
        features: &Features,
        by_model: [f64; 2],
        factor: f64,
    ) -> (f64, FeatureRow) {
        let inputs = features.inputs(by_model, factor);
        let sum = dot(&self.weights, &inputs);
        let row = FeatureRow { inputs, signals: features.signals(by_model, factor, sum), sum };
        let (fallback, share) = features.fallback;
        ((1.0 - share) * self.corrected(&row) + share * fallback, row)
    }

    fn corrected(&self, row: &FeatureRow) -> f64 {
        let correction = dot(&self.correction.coefficients, &row.signals);
        row.sum * exp(correction.clamp(-MAX_LOG_CORRECTION, MAX_LOG_CORRECTION))
    }

    /// `outcome` is the level that would have been exactly right.
    pub(super) fn update(&mut self, row: &FeatureRow, outcome: f64) {
        let error = |forecast: f64| (outcome / forecast).min(OUTCOME_CAP) - 1.0;
        // Judged by today's weights, so that samples which were in flight are not learned twice.
        let sum = dot(&self.weights, &row.inputs);
        self.misses = if outcome > OUTCOME_CAP * sum { self.misses + 1.0 } else { 0.0 };
        if self.misses > self.overlap {
            // More than one jump can explain: the market has changed, and the inputs must catch up.
            return;
        }
        self.dispersion.push(square(error(sum)));
        let noise = self.overlap * self.dispersion.get().max(0.1);
        self.correction.update(&row.signals, error(self.corrected(row)), noise);
        let shares = std::array::from_fn(|i| self.weights[i] * row.inputs[i] / sum);
        self.log_weights.update(&shares, error(sum), noise);
        vectorised!(_ => for (weight, log_weight) in self.weights.iter_mut().zip(&self.log_weights.coefficients) {
            *weight = exp(log_weight.clamp(-12.0, 3.0));
        });
    }
}

persist!(struct FeatureRow<f32> as v2::FeatureRow { inputs, signals, sum });
persist!(struct Blend as v2::Blend { log_weights, correction, weights, dispersion, misses; derived overlap });

//! One horizon's level, in two stages that are both learned online on QLIKE: a sum of the models
//! and moving averages with positive weights, and a bounded correction of its log.

use super::evidence::{Evidence, INPUTS, PRIOR_WEIGHTS, SIGNALS, prior_coefficients};
use super::learner::Learner;
use crate::numeric::{FadingMean, dot, exp, square, vectorised};
use crate::stored::stored;

/// The prior deviation of each log weight.
const WEIGHT_DEVIATION: f64 = 0.7;
/// What is learned fades over this many bars: years, since there is much noise and little drift.
const MEMORY_BARS: f64 = 3e6;
/// The correction lies between 0.4 and 2.5.
const MAX_LOG_CORRECTION: f64 = 0.92;
/// An outcome counts as at most this many times its forecast, so one crash cannot upset the weights.
const OUTCOME_CAP: f64 = 30.0;

/// What a forecast was made from.
#[derive(Debug)]
pub(super) struct Case {
    inputs: [f64; INPUTS],
    signals: [f64; SIGNALS],
    sum: f64,
}

#[derive(Debug)]
pub(super) struct Blend {
    log_weights: Learner<INPUTS>,
    correction: Learner<SIGNALS>,
    weights: [f64; INPUTS],
    /// The mean square of the relative error.
    dispersion: FadingMean,
    overlap: f64,
    /// How many lessons in a row have hit the cap.
    misses: f64,
}

impl Blend {
    /// There is a lesson every `stride` bars, and `overlap` of them in a row share bars.
    pub(super) fn new(stride: u64, overlap: f64) -> Self {
        let memory = MEMORY_BARS / stride as f64;
        Self {
            log_weights: Learner::new(
                PRIOR_WEIGHTS.map(|weight| (libm::log(weight), WEIGHT_DEVIATION)),
                memory,
            ),
            correction: Learner::new(prior_coefficients(), memory),
            weights: PRIOR_WEIGHTS,
            dispersion: FadingMean::with_prior(2.0, 15.0 * overlap, 2000.0 * overlap),
            overlap,
            misses: 0.0,
        }
    }

    pub(super) fn level(
        &self,
        evidence: &Evidence,
        by_model: [f64; 2],
        factor: f64,
    ) -> (f64, Case) {
        let inputs = evidence.inputs(by_model, factor);
        let sum = dot(&self.weights, &inputs);
        let case = Case { inputs, signals: evidence.signals(by_model, factor, sum), sum };
        let (stopgap, share) = evidence.stopgap;
        ((1.0 - share) * self.corrected(&case) + share * stopgap, case)
    }

    fn corrected(&self, case: &Case) -> f64 {
        let correction = dot(&self.correction.coefficients, &case.signals);
        case.sum * exp(correction.clamp(-MAX_LOG_CORRECTION, MAX_LOG_CORRECTION))
    }

    /// `outcome` is the level that would have been exactly right.
    pub(super) fn teach(&mut self, case: &Case, outcome: f64) {
        let error = |forecast: f64| (outcome / forecast).min(OUTCOME_CAP) - 1.0;
        // Judged by today's weights, so that lessons which were in flight are not learned twice.
        let sum = dot(&self.weights, &case.inputs);
        self.misses = if outcome > OUTCOME_CAP * sum { self.misses + 1.0 } else { 0.0 };
        if self.misses > self.overlap {
            // More than one jump can explain: the market has changed, and the inputs must catch up.
            return;
        }
        self.dispersion.push(square(error(sum)));
        let noise = self.overlap * self.dispersion.get().max(0.1);
        self.correction.teach(&case.signals, error(self.corrected(case)), noise);
        let shares = std::array::from_fn(|i| self.weights[i] * case.inputs[i] / sum);
        self.log_weights.teach(&shares, error(sum), noise);
        vectorised!(_ => for (weight, log_weight) in self.weights.iter_mut().zip(&self.log_weights.coefficients) {
            *weight = exp(log_weight.clamp(-12.0, 3.0));
        });
    }
}

stored!(struct Case { inputs, signals, sum });
stored!(struct Blend { log_weights, correction, weights, dispersion, misses; derived overlap });

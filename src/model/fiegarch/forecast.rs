//! Expected variance at any lead, in closed form.

use super::{Fiegarch, Filter};
use crate::model::{MODES, Modes};
use crate::numeric::{dot, exp};
use crate::state::{persist, v2};

/// Future shocks are summed one by one up to this lag, and in growing blocks beyond.
const EXACT_LAGS: u64 = 64;

/// Maps a filter's state to the variance expected at fixed leads.
#[derive(Debug, Clone)]
pub(crate) struct Projection {
    leads: Vec<Lead>,
}

#[derive(Debug, Clone, Copy)]
struct Lead {
    decay: Decay,
    /// What the shocks before that lead add to the log of the expectation.
    convexity: f64,
}

/// What remains of each part of the state after some steps without shocks.
#[derive(Debug, Clone, Copy)]
struct Decay {
    deviation: f64,
    last_fractional: f64,
    modes: [f64; MODES],
}

impl Decay {
    fn after(steps: u64, filter: &Filter) -> Self {
        let Fiegarch { alpha, beta, .. } = filter.model;
        if steps == 0 {
            return Self { deviation: 1.0, last_fractional: 0.0, modes: [0.0; MODES] };
        }
        let k = steps as f64;
        let beta_before = libm::pow(beta, k - 1.0);
        let modes = std::array::from_fn(|m| {
            let lambda = Modes::get().decay[m];
            let lambda_before = libm::pow(lambda, k - 1.0);
            // Σ β^i λ^j over i + j = k - 2, and from it the same over i + j = k - 1.
            let before = if (lambda - beta).abs() > 1e-9 {
                (lambda_before - beta_before) / (lambda - beta)
            } else {
                (k - 1.0) * lambda_before / lambda
            };
            filter.fractional.weights[m] * (lambda_before + (beta + alpha) * before)
        });
        Self { deviation: beta * beta_before, last_fractional: alpha * beta_before, modes }
    }

    fn apply(&self, filter: &Filter) -> f64 {
        self.deviation * filter.deviation
            + self.last_fractional * filter.last_fractional
            + dot(&self.modes, &filter.fractional.state)
    }
}

impl Projection {
    /// `leads` ascend from 1, the next period.
    pub(crate) fn new(model: &Fiegarch, leads: impl Iterator<Item = u64>) -> Self {
        let mut impulse = Filter::new(*model, 0.0);
        impulse.push_impact(1.0);
        let near = model.weights(EXACT_LAGS as usize);
        let mut lag = 0;
        let mut convexity = 0.0;
        let leads = leads.map(|lead| {
            while lag + 1 < lead {
                let (block, weight) = match near.get(lag as usize) {
                    Some(&weight) => (1, weight),
                    None => {
                        let block = (lag / 4).min(lead - 1 - lag);
                        (block, Decay::after(lag + block / 2, &impulse).apply(&impulse))
                    }
                };
                let each = model.shock.log_mean_exp(weight * model.theta, weight * model.gamma);
                convexity += block as f64 * each;
                lag += block;
            }
            Lead { decay: Decay::after(lead - 1, &impulse), convexity }
        });
        Self { leads: leads.collect() }
    }

    /// The variance expected at each lead. Bounded like the filter, so it cannot overflow.
    pub(crate) fn variances(&self, filter: &Filter) -> impl Iterator<Item = f64> {
        self.leads.iter().map(|lead| {
            exp(filter.bounded(filter.model.omega + lead.decay.apply(filter) + lead.convexity))
        })
    }
}

persist!(struct Projection as v2::Projection<v2::FiegarchLead> { leads });
persist!(struct Lead as v2::FiegarchLead { decay, convexity });
persist!(struct Decay as v2::Decay { deviation, last_fractional, modes });

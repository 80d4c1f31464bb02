//! The best linear forecast of the log variance from its recent noisy values.

use std::f64::consts::PI;

use super::{Cells, Glmsv};
use crate::numeric::{Complex64, dot, exp, fourier, vectorised};
use crate::state::{persist, v2};

/// How many past values a forecast uses. Longer cycles are only partly seen.
pub(crate) const ORDER: usize = 256;
const CELLS: usize = 8192;
/// The cells resolve covariances up to about this lag. Further ahead the forecast is the mean.
const LONGEST_LAG: usize = CELLS / 2;

/// Maps recent values of `ln r²`, less their mean, to `E exp(X)` at fixed leads.
#[derive(Debug, Clone)]
pub(crate) struct Projection {
    pub(super) leads: Vec<Lead>,
}

#[derive(Debug, Clone)]
pub(super) struct Lead {
    /// Oldest first.
    weights: Vec<f64>,
    weight_sum: f64,
    pub(super) error_variance: f64,
}

impl Glmsv {
    /// The autocovariances of `X`.
    pub(super) fn autocovariances(&self) -> Vec<f64> {
        let latent =
            Self { noise_variance: 0.0, ..self.clone() }.spectrum_over(&Cells::covering(CELLS));
        // The cells' midpoints lie half a step from the transform's frequencies.
        let at = |(lag, term): (usize, &Complex64)| {
            let (sin, cos) = libm::sincos(PI * lag as f64 / (2 * CELLS) as f64);
            (term.re * cos + term.im * sin) / CELLS as f64
        };
        fourier(latent, 2 * CELLS)[..LONGEST_LAG].iter().enumerate().map(at).collect()
    }
}

impl Projection {
    /// `None` if the parameters describe no process.
    pub(crate) fn new(model: &Glmsv, leads: impl Iterator<Item = u64>) -> Option<Self> {
        let latent = model.autocovariances();
        let mut observed = latent[..ORDER].to_vec();
        observed[0] += model.noise_variance;
        let solver = Toeplitz::new(&observed);
        let lead = |lead: u64| {
            let target = latent.get(lead as usize..lead as usize + ORDER).unwrap_or(&[0.0; ORDER]);
            let mut weights = solver.solve(target);
            let error_variance = latent[0] - dot(&weights, target);
            weights.reverse();
            let weight_sum = weights.iter().sum();
            error_variance.is_finite().then_some(Lead {
                weights,
                weight_sum,
                error_variance: error_variance.max(0.0),
            })
        };
        Some(Self { leads: leads.map(lead).collect::<Option<_>>()? })
    }

    /// `E exp(mean + X)` at each lead, given the last values, oldest first.
    pub(crate) fn variances(&self, recent: &[f64; ORDER], mean: f64) -> impl Iterator<Item = f64> {
        self.leads.iter().map(move |lead| {
            let latent = vectorised!(_ => dot(&lead.weights, recent)) - lead.weight_sum * mean;
            exp(mean + (latent + 0.5 * lead.error_variance).clamp(-12.0, 12.0))
        })
    }
}

/// Levinson's recursion, kept so that it serves many right-hand sides.
struct Toeplitz {
    /// For each order, the weights that predict a value from those before it, and their error.
    predictors: Vec<(Vec<f64>, f64)>,
}

impl Toeplitz {
    fn new(covariances: &[f64]) -> Self {
        let mut predictors = vec![(Vec::new(), covariances[0])];
        for order in 1..covariances.len() {
            let (oldest_first, error) = &predictors[order - 1];
            let reflection =
                (covariances[order] - dot(oldest_first, &covariances[1..order])) / error;
            let updated =
                oldest_first.iter().zip(oldest_first.iter().rev()).map(|(a, b)| a - reflection * b);
            predictors.push((
                [reflection].into_iter().chain(updated).collect(),
                error * (1.0 - reflection * reflection),
            ));
        }
        Self { predictors }
    }

    /// Prediction errors are uncorrelated, so the solution is a sum over them.
    fn solve(&self, right: &[f64]) -> Vec<f64> {
        let mut solution = vec![0.0; right.len()];
        for (order, (weights, error)) in self.predictors.iter().enumerate() {
            let share = (right[order] - dot(weights, &right[..order])) / error;
            solution.iter_mut().zip(weights).for_each(|(x, weight)| *x -= share * weight);
            solution[order] += share;
        }
        solution
    }
}

persist!(struct Projection as v2::Projection<v2::GlmsvLead> { leads });
persist!(struct Lead as v2::GlmsvLead { weights, weight_sum, error_variance });

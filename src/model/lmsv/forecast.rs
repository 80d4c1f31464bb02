//! The best linear forecast from the filter's means.
//!
//! The model's spectrum is a mixture of AR(1) spectra, under which the means' covariances have a
//! closed form. Weights that sum to one need only the variogram, which exists for any `d < 1`,
//! and need no estimate of the mean. This is ordinary kriging.

use std::f64::consts::PI;

use super::filter::{MEANS, RATES};
use super::{Filter, Lmsv};
use crate::numeric::{Matrix, dot, exp, square};
use crate::state::{persist, v2};

/// The mixture's poles run from `e^16` down to `e^-40`, in steps of `e`.
const FIRST_LOG_POLE: f64 = 16.0;
const POLES: usize = 57;
/// Keeps very long leads of non-stationary models within reason.
const MAX_CONVEXITY: f64 = 6.0;

/// Maps a filter's state to `E exp(μ + X)` at fixed leads.
#[derive(Debug, Clone)]
pub(crate) struct Projection {
    pub(super) leads: Vec<Lead>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Lead {
    weights: [f64; MEANS],
    /// The mean squared error of the forecast of `X`.
    pub(super) error_variance: f64,
}

/// An AR(1) process with coefficient `1 - gap`. Its variance is negative where it corrects others.
struct Component {
    gap: f64,
    variance: f64,
}

impl Component {
    /// The process with spectrum `weight / |1 - (1 - gap)e|²`.
    fn new(gap: f64, weight: f64) -> Self {
        Self { gap, variance: weight / (gap * (2.0 - gap)) }
    }

    /// One less the autocorrelation at `lead`.
    fn decorrelation(&self, lead: u64) -> f64 {
        if self.gap < 0.5 {
            -libm::expm1(lead as f64 * libm::log1p(-self.gap))
        } else {
            1.0 - libm::pow(1.0 - self.gap, lead as f64)
        }
    }

    /// The semivariogram between the newest value and each mean.
    fn distances(&self) -> [f64; MEANS] {
        RATES.map(|rate| self.variance * (1.0 - rate) * self.gap / (rate + (1.0 - rate) * self.gap))
    }
}

/// With `x = |1 - e|²`, Stieltjes' integral gives `x^-d = (sin πd / π) ∫ p^-d / (x + p) dp`.
/// Partial fractions then split each term's product with the AR factor.
fn components(model: &Lmsv) -> Vec<Component> {
    let Lmsv { d, phi, .. } = *model;
    let scale = model.shock_variance * libm::sin(PI * d) / PI;
    // Poles above the first are flat over all frequencies.
    let mut short_weight = scale * exp(-d * FIRST_LOG_POLE) / libm::expm1(d);
    let mut all = vec![Component::new(1.0, model.noise_variance)];
    for i in 0..POLES {
        let log_pole = FIRST_LOG_POLE - i as f64;
        let mut pole = exp(log_pole);
        if (square(1.0 - phi) - phi * pole).abs() < 1e-5 * square(1.0 - phi) {
            // Partial fractions need distinct poles.
            pole *= 1.0 + 4e-5;
        }
        let tail = if i + 1 == POLES { -1.0 / libm::expm1(d - 1.0) } else { 1.0 };
        let weight = tail * scale * exp((1.0 - d) * log_pole) / (square(1.0 - phi) - phi * pole);
        let gap = 2.0 / (1.0 + (1.0 + 4.0 / pole).sqrt());
        all.push(Component::new(gap, weight * gap * gap / pole));
        short_weight -= phi * weight;
    }
    all.push(Component::new(1.0 - phi, short_weight));
    all
}

impl Projection {
    /// `None` if the parameters describe no process.
    pub(crate) fn new(model: &Lmsv, leads: impl Iterator<Item = u64>) -> Option<Self> {
        let components = components(model);
        let distances: Vec<_> = components.iter().map(Component::distances).collect();
        let from_newest: [f64; MEANS] =
            std::array::from_fn(|m| distances.iter().map(|d| d[m]).sum());
        let between = |m: usize, n: usize| {
            (RATES[n] * from_newest[m] + RATES[m] * from_newest[n])
                / (RATES[m] + RATES[n] - RATES[m] * RATES[n])
        };
        // Mean 0 is the newest value. Differences from it are stationary, and regressing on them
        // makes the weights sum to one.
        let covariance =
            |i: usize, j: usize| from_newest[i + 1] + from_newest[j + 1] - between(i + 1, j + 1);
        let differences = Matrix::from_fn(MEANS - 1, covariance).cholesky()?;
        let leads = leads.map(|lead| {
            let mut to_target = [0.0; MEANS];
            for (component, distances) in components.iter().zip(&distances) {
                let lost = component.decorrelation(lead);
                for (sum, distance) in to_target.iter_mut().zip(distances) {
                    *sum += component.variance * lost + (1.0 - lost) * distance;
                }
            }
            let with_target: Vec<f64> =
                (1..MEANS).map(|m| to_target[0] + from_newest[m] - to_target[m]).collect();
            let slopes = differences.solve(&with_target);
            let mut weights = [1.0 - slopes.iter().sum::<f64>(); MEANS];
            weights[1..].copy_from_slice(&slopes);
            let error = 2.0 * to_target[0] - dot(&slopes, &with_target) - model.noise_variance;
            error.is_finite().then_some(Lead { weights, error_variance: error.max(0.0) })
        });
        Some(Self { leads: leads.collect::<Option<_>>()? })
    }

    pub(crate) fn variances(&self, filter: &Filter) -> impl Iterator<Item = f64> {
        self.leads.iter().map(|lead| {
            exp(dot(&lead.weights, &filter.means) + (0.5 * lead.error_variance).min(MAX_CONVEXITY))
        })
    }
}

persist!(struct Projection as v2::Projection<v2::LmsvLead> { leads });
persist!(struct Lead as v2::LmsvLead { weights, error_variance });

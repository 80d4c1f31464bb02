//! Generalised long-memory stochastic volatility, as in Gonzaga: a log variance with persistent
//! cycles.
//!
//! ```text
//! r = σ exp(X/2) z,   φ(B) · Π (1 - 2 cos(2πν) B + B²)^d · X = θ(B) ε
//! ```

mod forecast;
mod spectrum;
#[cfg(test)]
mod tests;

use std::f64::consts::TAU;

pub(crate) use forecast::{ORDER, Projection};
pub(crate) use spectrum::{Cells, MAX_ORDER, Pole};

use super::simulation::arma;
use super::{LOG_SQUARE_VARIANCE, Random, Simulated};
use crate::numeric::convolve;
use crate::state::{persist, v2};

/// A persistent cycle. At frequency 0 it is ordinary long memory of order `2d`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Factor {
    pub(crate) d: f64,
    /// In cycles a sample, from 0 to ½.
    pub(crate) frequency: f64,
}

impl Factor {
    /// At 0 and ½ the pole and its mirror image coincide, which doubles its strength.
    pub(crate) fn is_double(&self) -> bool {
        self.frequency == 0.0 || self.frequency == 0.5
    }

    /// The process is stationary if `d` is below this.
    pub(crate) fn d_limit(&self) -> f64 {
        if self.is_double() { 0.25 } else { 0.5 }
    }

    /// Gegenbauer polynomials: the factor's moving-average weights.
    fn weights(&self, count: usize) -> Vec<f64> {
        let d = self.d;
        let u = libm::cos(TAU * self.frequency);
        let mut weights = vec![1.0, 2.0 * d * u];
        for n in 2..count {
            let k = n as f64;
            weights.push(
                (2.0 * u * (k + d - 1.0) * weights[n - 1] - (k + 2.0 * d - 2.0) * weights[n - 2])
                    / k,
            );
        }
        weights.truncate(count);
        weights
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Glmsv {
    pub(crate) factors: Vec<Factor>,
    pub(crate) ar: Vec<f64>,
    pub(crate) ma: Vec<f64>,
    /// The variance of `ε`.
    pub(crate) shock_variance: f64,
    /// The variance of the white noise that `ln z²` adds to `X`.
    pub(crate) noise_variance: f64,
}

impl Glmsv {
    /// The published example. The paper states `d = 0.2`, but its results imply 0.3.
    pub(crate) fn published() -> Self {
        let factors = vec![Factor { d: 0.3, frequency: 0.3 }];
        Self {
            factors,
            ar: vec![0.4],
            ma: vec![0.1],
            shock_variance: 1.0,
            noise_variance: LOG_SQUARE_VARIANCE,
        }
    }

    /// Draws `length` returns with normal `z`, keeping `lags` weights.
    pub(crate) fn simulate(
        &self,
        sigma: f64,
        length: usize,
        lags: usize,
        random: &mut Random,
    ) -> Simulated {
        let mut impulse = vec![0.0; lags];
        impulse[0] = 1.0;
        let cyclic = self
            .factors
            .iter()
            .fold(impulse, |weights, factor| convolve(&weights, &factor.weights(lags)));
        Simulated::stochastic(
            &arma(&cyclic, &self.ar, &self.ma),
            self.shock_variance,
            sigma,
            length,
            random,
        )
    }
}

persist!(struct Factor as v2::Factor { d, frequency });
persist!(struct Glmsv as v2::Glmsv { factors, ar, ma, shock_variance, noise_variance });

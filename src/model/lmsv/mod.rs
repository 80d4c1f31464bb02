//! Long-memory stochastic volatility.
//!
//! ```text
//! y = μ + X + η,   (1 - φB)(1 - B)^d X = ε
//! ```
//!
//! `y` is the log of a period's measured variance, and `η` and `ε` are independent white noise.

mod filter;
mod forecast;
#[cfg(test)]
mod tests;

pub(crate) use filter::Filter;
pub(crate) use forecast::Projection;

use super::fractional::exact_weights;
use super::simulation::arma;
use super::{Frequencies, Random, Simulated};
use crate::numeric::{exp, vectorised};
use crate::state::{persist, v2};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Lmsv {
    /// Real markets need values above ½, so anything in `(0, 1)` is allowed.
    pub(crate) d: f64,
    pub(crate) phi: f64,
    /// The variance of `ε`.
    pub(crate) shock_variance: f64,
    /// The variance of `η`.
    pub(crate) noise_variance: f64,
}

impl Lmsv {
    /// The effect of a shock on `X` at each lag.
    pub(crate) fn weights(&self, count: usize) -> Vec<f64> {
        arma(&exact_weights(self.d).take(count).collect::<Vec<_>>(), &[self.phi], &[])
    }

    /// The spectrum of `y`.
    pub(crate) fn spectrum(&self, frequencies: &Frequencies, out: &mut [f64]) {
        vectorised!(_ => evaluate(self, frequencies, out));
    }

    /// Draws `length` returns `sigma · exp(X/2) · z` with normal `z`, keeping `lags` weights.
    pub(crate) fn simulate(
        &self,
        sigma: f64,
        length: usize,
        lags: usize,
        random: &mut Random,
    ) -> Simulated {
        let fractional: Vec<f64> = exact_weights(self.d).take(lags).collect();
        Simulated::stochastic(
            &arma(&fractional, &[self.phi], &[]),
            self.shock_variance,
            sigma,
            length,
            random,
        )
    }
}

#[inline(always)]
fn evaluate(model: &Lmsv, frequencies: &Frequencies, out: &mut [f64]) {
    let Lmsv { d, phi, shock_variance, noise_variance } = *model;
    for ((out, log_modulus), cos) in
        out.iter_mut().zip(&frequencies.log_modulus).zip(&frequencies.cos)
    {
        let short = 1.0 + phi * phi - 2.0 * phi * cos;
        *out = noise_variance + shock_variance * exp(-2.0 * d * log_modulus) / short;
    }
}

persist!(struct Lmsv as v2::Lmsv { d, phi, shock_variance, noise_variance });

//! FIEGARCH(1,d,2), as in Kraicová and Baruník.
//!
//! ```text
//! r = z √h,   ln h = ω + (1 - B)^-d (1 + αB) / (1 - βB) · B g,   g = θz + γ(|z| - E|z|)
//! ```
//!
//! The monitor replaces `|z|` by a less noisy measure of the bar's size; see [`Shock`].

mod filter;
mod forecast;
mod jumps;
mod shock;
mod spectrum;
#[cfg(test)]
mod tests;

pub(crate) use filter::{Filter, LOG_VARIANCE_REACH, Move};
pub(crate) use forecast::Projection;
pub(crate) use jumps::Jumps;
pub(crate) use shock::Shock;

use super::fractional::exact_weights;
use super::simulation::arma;
use super::{Random, Simulated};
use crate::numeric::convolve;
use crate::state::{persist, v2};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Fiegarch {
    pub(crate) d: f64,
    pub(crate) omega: f64,
    pub(crate) alpha: f64,
    pub(crate) beta: f64,
    pub(crate) theta: f64,
    pub(crate) gamma: f64,
    pub(crate) shock: Shock,
}

impl Fiegarch {
    /// The design of the published Monte Carlo experiments.
    pub(crate) const PUBLISHED: Self = Self {
        d: 0.25,
        omega: -7.0,
        alpha: 0.5,
        beta: 0.5,
        theta: -0.3,
        gamma: 0.5,
        shock: Shock::NORMAL,
    };

    /// The first `count` weights of past shocks in the log variance.
    pub(crate) fn weights(&self, count: usize) -> Vec<f64> {
        let fractional: Vec<f64> = exact_weights(self.d).take(count).collect();
        arma(&fractional, &[self.beta], &[self.alpha])
    }

    /// `g`, for a standardised move.
    #[inline(always)]
    pub(crate) fn impact(&self, size: f64, signed: f64) -> f64 {
        self.theta * signed + self.gamma * (size - self.shock.mean_size)
    }

    /// Draws `length` returns with normal shocks, keeping `lags >= 1` weights.
    pub(crate) fn simulate(&self, length: usize, lags: usize, random: &mut Random) -> Simulated {
        let shocks = random.normals(length + lags);
        let impacts: Vec<f64> = shocks.iter().map(|&z| self.impact(z.abs(), z)).collect();
        let sums = convolve(&impacts, &self.weights(lags));
        let log_variances = sums[lags - 1..][..length].iter().map(|sum| self.omega + sum);
        Simulated::from_log_variances(log_variances, &shocks[lags..])
    }
}

persist!(struct Fiegarch as v2::Fiegarch { d, omega, alpha, beta, theta, gamma, shock });

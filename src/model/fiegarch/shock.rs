//! The distribution of a standardised move's size.

use crate::model::LOG_SQUARE_VARIANCE;
use crate::numeric::{digamma, exp, normal_cdf, square, trigamma};
use crate::state::{persist, v2};

/// Moments of `√u`, where `u` is a period's measured variance over its expected variance.
///
/// For a squared normal return `√u = |z|`. A range or a realised variance is more concentrated.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Shock {
    /// `E √u`.
    pub(crate) mean_size: f64,
    /// `var ln u`: the white noise in the log measure.
    pub(crate) log_variance: f64,
    /// `cov(ln u, √u)`.
    pub(super) covariance: f64,
    /// The largest standardised size that the filter takes at face value.
    pub(crate) limit: f64,
}

impl Shock {
    const MEAN_ABS_NORMAL: f64 = 0.797_884_560_802_865_4;

    pub(crate) const NORMAL: Self = Self {
        mean_size: Self::MEAN_ABS_NORMAL,
        log_variance: LOG_SQUARE_VARIANCE,
        covariance: 2.0 * std::f64::consts::LN_2 * Self::MEAN_ABS_NORMAL,
        limit: 6.0,
    };

    /// `u` has a gamma distribution with mean 1. A shape of ½ is the squared normal.
    pub(crate) fn gamma(shape: f64) -> Self {
        let mean_size = libm::exp(libm::lgamma(shape + 0.5) - libm::lgamma(shape)) / shape.sqrt();
        Self {
            mean_size,
            log_variance: trigamma(shape),
            covariance: mean_size * (digamma(shape + 0.5) - digamma(shape)),
            limit: 10.0,
        }
    }

    /// The variance of `θz + γ√u`.
    pub(super) fn impact_variance(&self, theta: f64, gamma: f64) -> f64 {
        square(theta) + square(gamma) * (1.0 - square(self.mean_size)).max(0.0)
    }

    /// `ln E exp(θz + γ(√u - E√u))`: exact for normal returns, and otherwise to second order.
    pub(super) fn log_mean_exp(&self, theta: f64, gamma: f64) -> f64 {
        if *self != Self::NORMAL {
            return 0.5 * self.impact_variance(theta, gamma);
        }
        let half = |q: f64| exp(0.5 * q * q) * normal_cdf(q);
        libm::log(half(gamma + theta) + half(gamma - theta)) - gamma * self.mean_size
    }
}

persist!(struct Shock as v2::Shock { mean_size, log_variance, covariance, limit });

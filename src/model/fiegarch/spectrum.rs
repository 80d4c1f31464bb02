//! The spectrum of the log squared returns.

use std::f64::consts::PI;

use super::Fiegarch;
use crate::model::Frequencies;
use crate::numeric::{exp, sin_cos, square, vectorised};

impl Fiegarch {
    /// `S = var ln u + var g · |Φ(e)|² + 2 cov(ln u, g) · Re(e Φ(e))`, with `e = exp(-2πif)`.
    ///
    /// The last term is there because the noise of one period drives the variance of the next.
    pub(crate) fn spectrum(&self, frequencies: &Frequencies, out: &mut [f64]) {
        vectorised!(_ => evaluate(self, frequencies, out));
    }
}

#[inline(always)]
fn evaluate(model: &Fiegarch, frequencies: &Frequencies, out: &mut [f64]) {
    let Fiegarch { d, alpha, beta, theta, gamma, shock, .. } = *model;
    let impact_variance = shock.impact_variance(theta, gamma);
    let n = out.len();
    let cycles = &frequencies.cycles[..n];
    let log_modulus = &frequencies.log_modulus[..n];
    let (cos, sin) = (&frequencies.cos[..n], &frequencies.sin[..n]);
    for i in 0..n {
        let e_re = cos[i];
        let e_im = -sin[i];
        let modulus = exp(-d * log_modulus[i]);
        let (turn_im, turn_re) = sin_cos(d * PI * (cycles[i] - 0.5));
        // (1 + αe) / (1 - βe), with a real denominator.
        let denominator = square(1.0 - beta * e_re) + square(beta * e_im);
        let short_re = (1.0 - alpha * beta + (alpha - beta) * e_re) / denominator;
        let short_im = (alpha + beta) * e_im / denominator;
        let phi_re = modulus * (turn_re * short_re - turn_im * short_im);
        let phi_im = modulus * (turn_re * short_im + turn_im * short_re);
        out[i] = shock.log_variance
            + impact_variance * (square(phi_re) + square(phi_im))
            + 2.0 * gamma * shock.covariance * (e_re * phi_re - e_im * phi_im);
    }
}

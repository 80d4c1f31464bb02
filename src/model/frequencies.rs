//! Frequencies at which spectra are evaluated again and again.

use std::f64::consts::{PI, TAU};

/// Frequencies in cycles a sample, with everything that does not depend on a model's parameters.
///
/// With `e = exp(-2πif)`, `1 - e` has modulus `2 sin(πf)` and argument `π/2 - πf`.
#[derive(Debug, Clone)]
pub(crate) struct Frequencies {
    pub(crate) cycles: Vec<f64>,
    pub(super) log_modulus: Vec<f64>,
    pub(super) cos: Vec<f64>,
    pub(super) sin: Vec<f64>,
}

impl Frequencies {
    /// Each must lie in `(0, 1/2]`.
    pub(crate) fn new(cycles: Vec<f64>) -> Self {
        let each = |function: fn(f64) -> f64| cycles.iter().copied().map(function).collect();
        Self {
            log_modulus: each(|f| libm::log(2.0 * libm::sin(PI * f))),
            cos: each(|f| libm::cos(TAU * f)),
            sin: each(|f| libm::sin(TAU * f)),
            cycles,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.cycles.len()
    }
}

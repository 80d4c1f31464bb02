//! What every simulator needs.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};

use crate::numeric::convolve;

/// How many moving-average weights a simulation keeps, and how many draws it discards first.
pub(crate) const DEFAULT_LAGS: usize = 65_536;

/// A simulated series, with the true variance of each return.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Simulated {
    /// Oldest first.
    pub returns: Vec<f64>,
    /// Without jumps.
    pub variances: Vec<f64>,
}

impl Simulated {
    /// Returns `sigma · exp(X/2) · z`, where `X` is normal noise through these weights.
    pub(super) fn stochastic(
        weights: &[f64],
        shock_variance: f64,
        sigma: f64,
        length: usize,
        random: &mut Random,
    ) -> Self {
        let latent = convolve(&random.normals(length + weights.len()), weights);
        let mean = 2.0 * libm::log(sigma);
        let scale = shock_variance.sqrt();
        let log_variances = latent[weights.len()..].iter().map(|x| mean + scale * x);
        Self::from_log_variances(log_variances, &random.normals(length))
    }
    pub(super) fn from_log_variances(
        log_variances: impl Iterator<Item = f64>,
        shocks: &[f64],
    ) -> Self {
        let variances: Vec<f64> = log_variances.map(crate::numeric::exp).collect();
        let returns = variances.iter().zip(shocks).map(|(h, z)| h.sqrt() * z).collect();
        Self { returns, variances }
    }
}

/// A reproducible source of random draws.
#[derive(Debug, Clone)]
pub(crate) struct Random(ChaCha8Rng);

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        Self::stream(seed, 0)
    }

    /// One of many independent sequences that share a seed.
    pub(crate) fn stream(seed: u64, stream: u64) -> Self {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(stream);
        Self(generator)
    }

    pub(crate) fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub(crate) fn normals(&mut self, count: usize) -> Vec<f64> {
        (0..count).map(|_| self.normal()).collect()
    }

    pub(crate) fn exponential(&mut self) -> f64 {
        self.0.sample(Exp1)
    }

    /// Uniform on `[0, 1)`.
    pub(crate) fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub(crate) fn shuffle(&mut self, values: &mut [f64]) {
        values.shuffle(&mut self.0);
    }

    /// Symmetric stable with index `alpha`, by Chambers, Mallows and Stuck's formula.
    pub(crate) fn stable(&mut self, alpha: f64) -> f64 {
        let angle = std::f64::consts::PI * (self.uniform() - 0.5);
        let size = self.exponential();
        let stretch = libm::pow(libm::cos((1.0 - alpha) * angle) / size, (1.0 - alpha) / alpha);
        libm::sin(alpha * angle) / libm::pow(libm::cos(angle), alpha.recip()) * stretch
    }

    /// Plus or minus one.
    pub(crate) fn sign(&mut self) -> f64 {
        if self.0.random() { 1.0 } else { -1.0 }
    }
}

/// Applies `(1 + ma[0] B + ...) / (1 - ar[0] B - ...)`, starting from rest.
pub(super) fn arma(input: &[f64], ar: &[f64], ma: &[f64]) -> Vec<f64> {
    let lagged = |weights: &[f64], past: &[f64]| -> f64 {
        weights.iter().zip(past.iter().rev()).map(|(w, x)| w * x).sum()
    };
    let mut output = Vec::with_capacity(input.len());
    for (t, x) in input.iter().enumerate() {
        output.push(x + lagged(ma, &input[..t]) + lagged(ar, &output));
    }
    output
}

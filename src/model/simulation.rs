//! What every simulator needs: seeded draws and long convolutions.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Exp1, StandardNormal};
use realfft::RealFftPlanner;

/// How many moving-average weights a simulation keeps, and how many draws it discards first.
pub(crate) const DEFAULT_LAGS: usize = 65_536;

/// A simulated series, with the true variance of each return.
#[derive(Debug, Clone)]
pub(crate) struct Simulated {
    pub(crate) returns: Vec<f64>,
    pub(crate) variances: Vec<f64>,
}

impl Simulated {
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

    /// Plus or minus one.
    pub(crate) fn sign(&mut self) -> f64 {
        if self.0.random() { 1.0 } else { -1.0 }
    }
}

/// The first `signal.len()` terms of the linear convolution.
pub(super) fn convolve(signal: &[f64], weights: &[f64]) -> Vec<f64> {
    let size = (signal.len() + weights.len()).next_power_of_two().max(2);
    let mut planner = RealFftPlanner::<f64>::new();
    let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
    let transform = |values: &[f64]| {
        let (mut padded, mut spectrum) = (forward.make_input_vec(), forward.make_output_vec());
        padded[..values.len()].copy_from_slice(values);
        forward.process(&mut padded, &mut spectrum).expect("the plan made these buffers");
        spectrum
    };
    let mut product = transform(signal);
    product.iter_mut().zip(transform(weights)).for_each(|(a, b)| *a *= b / size as f64);
    // Real in exact arithmetic; the inverse transform insists on it.
    (product[0].im, product[size / 2].im) = (0.0, 0.0);
    let mut result = inverse.make_output_vec();
    inverse.process(&mut product, &mut result).expect("the plan made these buffers");
    result.truncate(signal.len());
    result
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

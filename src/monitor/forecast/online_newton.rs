//! Online Newton steps on QLIKE, written as a Kalman filter over slowly drifting coefficients.

use fearless_simd::prelude::*;

use crate::numeric::{Lanes, dot, vectorised};
use crate::state::{Loaded, Malformed, Persist, v2};

/// Forgetting is applied to many samples at once, since it touches the whole covariance.
const SAMPLES_PER_AGEING: u32 = 32;

/// Coefficients of a log forecast. Without evidence they drift back to their prior.
///
/// `N` is a multiple of eight, and the alignment keeps each group of eight in one cache line.
#[derive(Debug)]
#[repr(C, align(64))]
pub(super) struct OnlineNewton<const N: usize> {
    pub(super) coefficients: [f64; N],
    covariance: [[f64; N]; N],
    prior: [f64; N],
    prior_variance: [f64; N],
    /// What remains of a coefficient's departure from its prior after one ageing.
    kept: f64,
    samples: u32,
}

impl<const N: usize> OnlineNewton<N> {
    /// Takes each coefficient's prior mean and deviation. Samples fade over `memory` samples.
    pub(super) fn new(priors: [(f64, f64); N], memory: f64) -> Self {
        let prior = priors.map(|(mean, _)| mean);
        let prior_variance = priors.map(|(_, deviation)| deviation * deviation);
        let mut covariance = [[0.0; N]; N];
        (0..N).for_each(|i| covariance[i][i] = prior_variance[i]);
        let kept = libm::exp(-f64::from(SAMPLES_PER_AGEING) / memory);
        Self { coefficients: prior, covariance, prior, prior_variance, kept, samples: 0 }
    }

    /// Starts from what another has learned, with `doubt` of the prior's uncertainty restored.
    pub(super) fn start_from(&mut self, other: &Self, doubt: f64) {
        self.coefficients = other.coefficients;
        let cells = self.covariance.as_flattened_mut().iter_mut();
        for (cell, learned) in cells.zip(other.covariance.as_flattened()) {
            *cell = doubt * *cell + (1.0 - doubt) * learned;
        }
    }

    /// `slope` is the gradient of the log forecast, `error` is outcome over forecast less one,
    /// and `noise` is the variance of such errors.
    pub(super) fn update(&mut self, slope: &[f64; N], error: f64, noise: f64) {
        vectorised!(simd => self.step(simd, slope, error, noise));
        self.samples += 1;
        if self.samples == SAMPLES_PER_AGEING {
            self.samples = 0;
            let kept_variance = self.kept * self.kept;
            for (i, row) in self.covariance.iter_mut().enumerate() {
                row.iter_mut().for_each(|cell| *cell *= kept_variance);
                row[i] += (1.0 - kept_variance) * self.prior_variance[i];
                self.coefficients[i] =
                    self.prior[i] + self.kept * (self.coefficients[i] - self.prior[i]);
            }
        }
    }
    #[inline(always)]
    fn step<S: Simd>(&mut self, simd: S, slope: &[f64; N], error: f64, noise: f64) {
        const { assert!(N.is_multiple_of(8)) };
        let mut gain = [0.0; N];
        for (group, gain) in gain.as_chunks_mut::<8>().0.iter_mut().enumerate() {
            let mut sum = Lanes::splat(simd, 0.0);
            for (row, &slope) in self.covariance.iter().zip(slope) {
                sum += Lanes::from_slice(simd, &row[8 * group..][..8]) * slope;
            }
            sum.store_array(gain);
        }
        // Splitting the divisor between both factors keeps the covariance exactly symmetric.
        let scale = (noise + dot(&gain, slope)).sqrt().recip();
        for (gain, coefficient) in gain.iter_mut().zip(&mut self.coefficients) {
            *gain *= scale;
            *coefficient += *gain * scale * error;
        }
        for (row, &own) in self.covariance.iter_mut().zip(&gain) {
            for (cells, gain) in row.as_chunks_mut::<8>().0.iter_mut().zip(gain.as_chunks().0) {
                (Lanes::load_array(simd, *cells) - Lanes::load_array(simd, *gain) * own)
                    .store_array(cells);
            }
        }
    }
}

impl<const N: usize> Persist for OnlineNewton<N> {
    type State = v2::OnlineNewton;

    fn save(&self) -> v2::OnlineNewton {
        let rows = self.covariance.iter().enumerate();
        v2::OnlineNewton {
            coefficients: self.coefficients.into(),
            covariance: rows.flat_map(|(i, row)| &row[..=i]).copied().collect(),
            samples: self.samples,
        }
    }

    fn load(&mut self, state: v2::OnlineNewton) -> Loaded {
        Malformed::unless(state.covariance.len() == N * (N + 1) / 2, "has the wrong size")?;
        let cells = (0..N).flat_map(|i| (0..=i).map(move |j| (i, j)));
        for ((i, j), cell) in cells.zip(state.covariance) {
            self.covariance[i][j] = cell;
            self.covariance[j][i] = cell;
        }
        self.samples = state.samples % SAMPLES_PER_AGEING;
        self.coefficients.load(state.coefficients)
    }
}

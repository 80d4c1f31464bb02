//! Online Newton steps on QLIKE, written as a Kalman filter over slowly drifting coefficients.

use fearless_simd::prelude::*;

use crate::numeric::{Lanes, dot, vectorised};
use crate::state::{Loaded, Malformed, Persist, v2};

/// Forgetting is applied to many samples at once, since it touches the whole covariance.
const SAMPLES_PER_AGEING: u32 = 32;

/// Eight rows by eight columns, each row in one cache line.
#[derive(Debug, Clone, Copy, Default)]
#[repr(align(64))]
struct Tile([[f64; 8]; 8]);

/// Coefficients of a log forecast. Without evidence they drift back to their prior.
///
/// `N` is a multiple of eight.
#[derive(Debug)]
pub(super) struct OnlineNewton<const N: usize> {
    pub(super) coefficients: [f64; N],
    /// It is symmetric, so only the tiles on and below the diagonal are kept, row by row.
    covariance: Box<[Tile]>,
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
        let covariance = Self::tiles().map(|_| Tile::default()).collect();
        let kept = libm::exp(-f64::from(SAMPLES_PER_AGEING) / memory);
        let mut new =
            Self { coefficients: prior, covariance, prior, prior_variance, kept, samples: 0 };
        (0..N).for_each(|i| new.set(i, i, prior_variance[i]));
        new
    }

    /// Each tile's row and column.
    #[inline(always)]
    fn tiles() -> impl Iterator<Item = (usize, usize)> {
        lower_triangle(N / 8)
    }

    /// For `j <= i`.
    fn get(&self, i: usize, j: usize) -> f64 {
        self.covariance[tile_index(i, j)].0[i % 8][j % 8]
    }

    fn set(&mut self, i: usize, j: usize, value: f64) {
        let Tile(tile) = &mut self.covariance[tile_index(i, j)];
        tile[i % 8][j % 8] = value;
        if i / 8 == j / 8 {
            tile[j % 8][i % 8] = value;
        }
    }

    /// Starts from what another has learned, with `doubt` of the prior's uncertainty restored.
    pub(super) fn start_from(&mut self, other: &Self, doubt: f64) {
        self.coefficients = other.coefficients;
        for (i, j) in lower_triangle(N) {
            self.set(i, j, doubt * self.get(i, j) + (1.0 - doubt) * other.get(i, j));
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
            for Tile(tile) in &mut self.covariance {
                tile.as_flattened_mut().iter_mut().for_each(|cell| *cell *= kept_variance);
            }
            for i in 0..N {
                self.set(i, i, self.get(i, i) + (1.0 - kept_variance) * self.prior_variance[i]);
                self.coefficients[i] =
                    self.prior[i] + self.kept * (self.coefficients[i] - self.prior[i]);
            }
        }
    }

    #[inline(always)]
    fn step<S: Simd>(&mut self, simd: S, slope: &[f64; N], error: f64, noise: f64) {
        const { assert!(N.is_multiple_of(8)) };
        let mut gain = [0.0; N];
        let (gains, slopes) = (gain.as_chunks_mut::<8>().0, slope.as_chunks::<8>().0);
        for ((down, across), Tile(tile)) in Self::tiles().zip(&self.covariance) {
            let mut sum = Lanes::load_array(simd, gains[across]);
            for (&row, &slope) in tile.iter().zip(&slopes[down]) {
                sum += Lanes::load_array(simd, row) * slope;
            }
            sum.store_array(&mut gains[across]);
            if across < down {
                for (gain, row) in gains[down].iter_mut().zip(tile) {
                    *gain += dot(row, &slopes[across]);
                }
            }
        }
        // Splitting the divisor between both factors keeps the covariance exactly symmetric.
        let scale = (noise + dot(&gain, slope)).sqrt().recip();
        for (gain, coefficient) in gain.iter_mut().zip(&mut self.coefficients) {
            *gain *= scale;
            *coefficient += *gain * scale * error;
        }
        let gains = gain.as_chunks::<8>().0;
        for ((down, across), Tile(tile)) in Self::tiles().zip(&mut self.covariance) {
            let gain = Lanes::load_array(simd, gains[across]);
            for (row, &own) in tile.iter_mut().zip(&gains[down]) {
                (Lanes::load_array(simd, *row) - gain * own).store_array(row);
            }
        }
    }
}

#[inline(always)]
fn lower_triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

fn tile_index(i: usize, j: usize) -> usize {
    (i / 8) * (i / 8 + 1) / 2 + j / 8
}

impl<const N: usize> Persist for OnlineNewton<N> {
    type State = v2::OnlineNewton;

    fn save(&self) -> v2::OnlineNewton {
        v2::OnlineNewton {
            coefficients: self.coefficients.into(),
            covariance: lower_triangle(N).map(|(i, j)| self.get(i, j)).collect(),
            samples: self.samples,
        }
    }

    fn load(&mut self, state: v2::OnlineNewton) -> Loaded {
        Malformed::unless(state.covariance.len() == N * (N + 1) / 2, "has the wrong size")?;
        lower_triangle(N).zip(state.covariance).for_each(|((i, j), cell)| self.set(i, j, cell));
        self.samples = state.samples % SAMPLES_PER_AGEING;
        self.coefficients.load(state.coefficients)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tiles_give_the_steps_of_a_full_kalman_filter() {
        const N: usize = 24;
        let mut random = fastrand::Rng::with_seed(1);
        let mut filter = OnlineNewton::new([(0.0, 1.0); N], f64::INFINITY);
        let mut coefficients = [0.0; N];
        let mut full: [[f64; N]; N] =
            std::array::from_fn(|i| std::array::from_fn(|j| f64::from(i == j)));
        for _ in 0..100 {
            let slope = [(); N].map(|()| random.f64());
            let error = random.f64() - 0.5;
            filter.update(&slope, error, 2.0);
            let gain = full.map(|row| dot(&row, &slope));
            let total = 2.0 + dot(&gain, &slope);
            for i in 0..N {
                coefficients[i] += gain[i] * error / total;
                (0..N).for_each(|j| full[i][j] -= gain[i] * gain[j] / total);
            }
        }
        assert!(lower_triangle(N).all(|(i, j)| (filter.get(i, j) - full[i][j]).abs() < 1e-12));
        assert!((0..N).all(|i| (filter.coefficients[i] - coefficients[i]).abs() < 1e-12));
    }
}

//! The Whittle likelihood: observed powers against those that a spectrum implies.

use super::bands::Bands;
use super::scoring::{DIFFERENCE, Effort, Expansion, Minimum, Unknown, minimise, nudged};
use crate::model::Frequencies;
use crate::numeric::{Matrix, dot};
use crate::wavelet::LevelVariance;

pub(super) const EFFORT: Effort = Effort { tolerance: 1e-4, iterations: 200 };

/// Mean squares, each with the number of independent coefficients behind it.
#[derive(Debug, Clone)]
pub(super) struct Powers {
    pub(super) observed: Vec<f64>,
    pub(super) counts: Vec<f64>,
}

impl Powers {
    /// MODWT variances on the scale of the DWT, which has one coefficient in `2^level`.
    pub(super) fn from_modwt(levels: &[LevelVariance]) -> Self {
        let scaled = |(level, v): (u32, &LevelVariance)| {
            let spacing = (1u64 << level) as f64;
            (v.variance * spacing, v.count as f64 / spacing)
        };
        let (observed, counts) = (1..).zip(levels).map(scaled).unzip();
        Self { observed, counts }
    }

    pub(super) fn from_dwt(levels: &[LevelVariance]) -> Self {
        let (observed, counts) =
            levels.iter().map(|level| (level.variance, level.count as f64)).unzip();
        Self { observed, counts }
    }

    /// Each ordinate has a real and an imaginary part.
    pub(super) fn from_periodogram(ordinates: Vec<f64>) -> Self {
        Self { counts: vec![2.0; ordinates.len()], observed: ordinates }
    }

    /// Fits a spectrum to these powers of wavelet levels.
    pub(super) fn fit_bands(
        &self,
        bands: &Bands,
        unknowns: &[Unknown],
        start: &[f64],
        spectrum: impl Fn(&[f64], &Frequencies, &mut [f64]),
    ) -> Minimum {
        self.fit(unknowns, start, bands.averaging(spectrum))
    }

    /// Minimises `½ Σ n (ln C + y / C)`, where `expect` writes the `C` of a point.
    pub(super) fn fit(
        &self,
        unknowns: &[Unknown],
        start: &[f64],
        expect: impl FnMut(&[f64], &mut [f64]),
    ) -> Minimum {
        minimise(unknowns, start, EFFORT, self.expander(expect))
    }

    /// Expands that objective around any point.
    pub(super) fn expander(
        &self,
        mut expect: impl FnMut(&[f64], &mut [f64]),
    ) -> impl FnMut(&[f64]) -> Expansion {
        let n = self.observed.len();
        let roots: Vec<f64> = self.counts.iter().map(|count| (0.5 * count).sqrt()).collect();
        let mut expected = vec![0.0; n];
        let mut residuals = vec![0.0; n];
        let mut slopes = Vec::new();
        move |point| {
            slopes.resize_with(point.len(), || vec![0.0; n]);
            expect(point, &mut expected);
            for (k, slope) in slopes.iter_mut().enumerate() {
                expect(&nudged(point, k), slope);
                for ((slope, expected), root) in slope.iter_mut().zip(&expected).zip(&roots) {
                    *slope = root * (*slope / expected - 1.0) / DIFFERENCE;
                }
            }
            for (i, residual) in residuals.iter_mut().enumerate() {
                *residual = roots[i] * (1.0 - self.observed[i] / expected[i]);
            }
            Expansion {
                value: self.objective(&expected),
                gradient: slopes.iter().map(|slope| dot(slope, &residuals)).collect(),
                information: Matrix::from_fn(slopes.len(), |i, j| dot(&slopes[i], &slopes[j])),
            }
        }
    }

    pub(super) fn objective(&self, expected: &[f64]) -> f64 {
        let terms = self.counts.iter().zip(&self.observed).zip(expected);
        terms.map(|((n, y), &c)| 0.5 * n * (libm::log(c) + y / c)).sum()
    }
}

//! The Whittle likelihood: observed powers against those that a spectrum implies.

use super::bands::Bands;
use super::scoring::{DIFFERENCE, Effort, Expansion, Minimum, Unknown, minimise};
use crate::model::Frequencies;
use crate::numeric::{Matrix, dot};
use crate::wavelet::LevelVariance;

const EFFORT: Effort = Effort { tolerance: 1e-4, iterations: 60 };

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

    /// Fits a spectrum to these powers of wavelet levels.
    pub(super) fn fit_bands(
        &self,
        bands: &Bands,
        unknowns: &[Unknown],
        start: &[f64],
        spectrum: impl Fn(&[f64], &Frequencies, &mut [f64]),
    ) -> Minimum {
        let mut values = vec![0.0; bands.frequencies.len()];
        self.fit(unknowns, start, |point, expected| {
            spectrum(point, &bands.frequencies, &mut values);
            bands.average(&values, expected);
        })
    }

    /// Minimises `½ Σ n (ln C + y / C)`, where `expect` writes the `C` of a point.
    pub(super) fn fit(
        &self,
        unknowns: &[Unknown],
        start: &[f64],
        mut expect: impl FnMut(&[f64], &mut [f64]),
    ) -> Minimum {
        let n = self.observed.len();
        let roots: Vec<f64> = self.counts.iter().map(|count| (0.5 * count).sqrt()).collect();
        let (mut expected, mut residuals) = (vec![0.0; n], vec![0.0; n]);
        let mut slopes = vec![vec![0.0; n]; unknowns.len()];
        minimise(unknowns, start, EFFORT, |point| {
            expect(point, &mut expected);
            for (k, slope) in slopes.iter_mut().enumerate() {
                let mut nudged = point.to_vec();
                nudged[k] += DIFFERENCE;
                expect(&nudged, slope);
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
        })
    }

    fn objective(&self, expected: &[f64]) -> f64 {
        let terms = self.counts.iter().zip(&self.observed).zip(expected);
        terms.map(|((n, y), &c)| 0.5 * n * (libm::log(c) + y / c)).sum()
    }
}

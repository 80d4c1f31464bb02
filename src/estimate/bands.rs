//! Quadrature from a spectrum to the wavelet variances that it implies.

use std::collections::HashMap;
use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use crate::model::Frequencies;
use crate::numeric::{dot, vectorised};
use crate::wavelet::Wavelet;

const BINS_PER_OCTAVE: usize = 16;
/// How far below the deepest level the grid reaches.
const EXTRA_OCTAVES: usize = 8;
const MIDPOINTS: usize = 16;
/// A bin in which the deepest level's gain ripples is integrated in this many pieces.
const PIECES: usize = 4;

/// For each level, the weights that average a spectrum under its squared gain.
#[derive(Debug)]
pub(super) struct Bands {
    frequencies: Frequencies,
    weights: Vec<Vec<f64>>,
}

impl Bands {
    /// Built once a process for each filter and depth.
    pub(super) fn shared(wavelet: Wavelet, levels: usize) -> Arc<Self> {
        type Cache = HashMap<(Wavelet, usize), Arc<Bands>>;
        static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);
        let mut cache = CACHE.lock().unwrap_or_else(PoisonError::into_inner);
        cache.entry((wavelet, levels)).or_insert_with(|| Self::new(wavelet, levels).into()).clone()
    }

    fn new(wavelet: Wavelet, levels: usize) -> Self {
        let bins = BINS_PER_OCTAVE * (levels + EXTRA_OCTAVES);
        let top =
            (0..BINS_PER_OCTAVE).map(|i| 0.5 * libm::exp2(-(i as f64) / BINS_PER_OCTAVE as f64));
        let mut edges: Vec<f64> = top.collect();
        (0..=bins - BINS_PER_OCTAVE).for_each(|i| edges.push(0.5 * edges[i]));
        let series = wavelet.gain_series();
        let mut weights = vec![vec![0.0; bins]; levels];
        for (bin, edges) in edges.windows(2).enumerate() {
            let width = edges[0] - edges[1];
            let pieces = if width * (1u64 << levels) as f64 > 4.0 { PIECES } else { 1 };
            let edge = |piece: usize| edges[1] + width * piece as f64 / pieces as f64;
            for piece in 0..pieces {
                vectorised!(_ => integrate_gains(&series, edge(piece), edge(piece + 1), bin, &mut weights));
            }
        }
        for level in &mut weights {
            let total: f64 = level.iter().sum();
            level.iter_mut().for_each(|weight| *weight /= total);
        }
        let centres = edges.windows(2).map(|bin| 0.5 * (bin[0] + bin[1])).collect();
        Self { frequencies: Frequencies::new(centres), weights }
    }

    /// Each level passes its octave and nothing else. Gauss-Legendre's rule is then all but exact.
    pub(super) fn ideal(levels: usize) -> Self {
        const RULE: [(f64, f64); 4] = [
            (0.183_434_642_495_65, 0.362_683_783_378_362),
            (0.525_532_409_916_329, 0.313_706_645_877_887),
            (0.796_666_477_413_627, 0.222_381_034_453_374),
            (0.960_289_856_497_536, 0.101_228_536_290_376),
        ];
        let mut nodes = Vec::new();
        let mut weights = vec![vec![0.0; 8 * levels]; levels];
        for (level, weights) in weights.iter_mut().enumerate() {
            for (x, weight) in RULE.into_iter().flat_map(|(x, weight)| [(-x, weight), (x, weight)])
            {
                weights[nodes.len()] = 0.5 * weight;
                nodes.push((3.0 + x) / (8u64 << level) as f64);
            }
        }
        Self { frequencies: Frequencies::new(nodes), weights }
    }

    /// Turns a point's spectrum into the variances that it implies.
    pub(super) fn averaging(
        &self,
        spectrum: impl Fn(&[f64], &Frequencies, &mut [f64]),
    ) -> impl FnMut(&[f64], &mut [f64]) {
        let mut values = vec![0.0; self.frequencies.len()];
        move |point, expected| {
            spectrum(point, &self.frequencies, &mut values);
            self.average(&values, expected);
        }
    }

    /// Writes the variance of the DWT coefficients of the first `out.len()` levels.
    fn average(&self, spectrum: &[f64], out: &mut [f64]) {
        vectorised!(_ => weighted_sums(&self.weights, spectrum, out));
    }
}

#[inline(always)]
fn weighted_sums(weights: &[Vec<f64>], values: &[f64], out: &mut [f64]) {
    for (out, weights) in out.iter_mut().zip(weights) {
        *out = dot(weights, values);
    }
}

/// Adds to each level's `bin` the integral of its squared gain from `low` to `high`.
#[inline(always)]
fn integrate_gains(series: &[f64], low: f64, high: f64, bin: usize, levels: &mut [Vec<f64>]) {
    let step = (high - low) / MIDPOINTS as f64;
    // `1 - cos 2πf` keeps its precision at low frequencies, and doubles `f` without a cosine.
    let mut versine: [f64; MIDPOINTS] = std::array::from_fn(|i| {
        2.0 * crate::numeric::square(
            crate::numeric::sin_cos(0.5 * TAU * (low + step * (i as f64 + 0.5))).0,
        )
    });
    let mut passed = [step; MIDPOINTS];
    for level in levels {
        let doubled = versine.map(|v| 2.0 * v * (2.0 - v));
        // Chebyshev's recurrence gives the cosines of the odd multiples.
        let mut cos = versine.map(|v| 1.0 - v);
        let mut previous = cos;
        let mut odd_part = [0.0; MIDPOINTS];
        for a in series {
            for i in 0..MIDPOINTS {
                odd_part[i] += a * cos[i];
                (previous[i], cos[i]) = (cos[i], 2.0 * (1.0 - doubled[i]) * cos[i] - previous[i]);
            }
        }
        level[bin] += dot(&passed, &odd_part.map(|odd| (1.0 - odd).max(0.0)));
        for i in 0..MIDPOINTS {
            passed[i] *= 1.0 + odd_part[i];
        }
        versine = doubled;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fiegarch::Fiegarch;
    use crate::numeric::assert_close;
    use crate::testing::reference_rows;

    #[test]
    fn band_variances_match_the_published_integrals_and_the_reference() {
        let Some(rows) = reference_rows("fiegarch_band_integrals.csv") else { return };
        assert_eq!(rows.len(), 96);
        let exact = Bands::shared(Wavelet::D4, 12);
        let ideal = Bands::ideal(12);
        for row in rows {
            let [d, alpha, beta, theta, gamma] =
                ["d", "alpha", "beta", "theta", "gamma"].map(|name| row.number(name));
            let model = Fiegarch { d, alpha, beta, theta, gamma, ..Fiegarch::PUBLISHED };
            let level = row.number("level") as usize;
            let variance = |bands: &Bands| {
                let mut spectrum = vec![0.0; bands.frequencies.len()];
                let mut variances = [0.0; 12];
                model.spectrum(&bands.frequencies, &mut spectrum);
                bands.average(&spectrum, &mut variances);
                variances[level - 1]
            };
            assert_close(variance(&exact), row.number("dwt_variance_exact_d4"), 1e-3);
            assert_eq!(
                format!("{:.4}", variance(&ideal) / f64::from(2 << level)),
                format!("{:.4}", row.number("printed"))
            );
        }
    }
}

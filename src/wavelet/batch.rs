//! Transforms of a whole series.

use std::f64::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::filter::Tap;
use super::{LevelVariance, Wavelet};
use crate::numeric::{dot, vectorised};

/// The coefficients of a [`dwt`] or [`modwt`]. Together they hold the energy of the series.
#[derive(Debug, Clone, PartialEq)]
pub struct Decomposition {
    /// In one allocation, since fresh memory costs more than the filtering.
    coefficients: Vec<f64>,
    levels: Vec<Level>,
}

#[derive(Debug, Clone, PartialEq)]
struct Level {
    place: Range<usize>,
    boundary: usize,
}

/// A depth that the series is too short for.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{levels} levels need a series of at least 2^{levels} values, and this one has {length}")]
pub struct LevelsError {
    levels: usize,
    length: usize,
}

impl Decomposition {
    /// The number of levels.
    pub fn levels(&self) -> usize {
        self.levels.len()
    }

    /// All wavelet coefficients of `level`; none if there is no such level.
    pub fn detail(&self, level: usize) -> &[f64] {
        self.level(level).map_or(&[], |level| &self.coefficients[level.place.clone()])
    }

    /// The wavelet coefficients of `level` that do not wrap around the ends of the series.
    pub fn interior(&self, level: usize) -> &[f64] {
        self.level(level).and_then(|own| self.detail(level).get(own.boundary..)).unwrap_or(&[])
    }

    /// The mean square of [`interior`](Self::interior), if it holds any coefficient.
    pub fn variance(&self, level: usize) -> Option<f64> {
        let interior = self.interior(level);
        (!interior.is_empty()).then(|| dot(interior, interior) / interior.len() as f64)
    }

    /// The scaling coefficients of the last level, and then any that a [`dwt`] set aside.
    pub fn smooth(&self) -> &[f64] {
        &self.coefficients[self.levels.last().map_or(0, |level| level.place.end)..]
    }

    /// Each level's [`detail`](Self::detail), finest first, and then the [`smooth`](Self::smooth).
    pub fn into_coefficients(self) -> Vec<f64> {
        self.coefficients
    }

    fn level(&self, level: usize) -> Option<&Level> {
        self.levels.get(level.checked_sub(1)?)
    }
}

fn check_levels(length: usize, levels: usize) -> Result<(), LevelsError> {
    match length.checked_ilog2() {
        Some(deepest) if levels <= deepest as usize => Ok(()),
        _ => Err(LevelsError { levels, length }),
    }
}

/// The discrete wavelet transform, for a series of any length.
///
/// Where a level's input has an odd length, its last value is set aside in
/// [`Decomposition::smooth`].
///
/// # Errors
///
/// If the series has fewer than `2^levels` values.
pub fn dwt(series: &[f64], wavelet: Wavelet, levels: usize) -> Result<Decomposition, LevelsError> {
    check_levels(series.len(), levels)?;
    let taps = wavelet.taps(1.0);
    let mut smooth = series.to_vec();
    let mut set_aside = Vec::new();
    let mut boundary = 0;
    let mut coefficients = Vec::with_capacity(series.len());
    let mut details = Vec::new();
    for _ in 0..levels {
        if smooth.len() % 2 == 1 {
            set_aside.extend(smooth.pop());
        }
        let start = coefficients.len();
        let detail;
        (detail, smooth) = decimate(&smooth, &taps);
        coefficients.extend(detail);
        boundary = (boundary + taps.len() - 2).div_ceil(2);
        details.push(Level { place: start..coefficients.len(), boundary });
    }
    coefficients.extend(smooth.into_iter().chain(set_aside));
    Ok(Decomposition { coefficients, levels: details })
}

/// One step of the pyramid: wavelet and scaling coefficients at half the rate.
fn decimate(input: &[f64], taps: &[Tap]) -> (Vec<f64>, Vec<f64>) {
    let mut extended = Vec::new();
    extend_circularly(input, taps.len() - 2, &mut extended);
    filter_pairs(&extended, taps)
}

/// Filters at every second position at which the taps fit.
pub(super) fn filter_pairs(input: &[f64], taps: &[Tap]) -> (Vec<f64>, Vec<f64>) {
    let filter = |window: &[f64]| {
        let terms = taps.iter().zip(window.iter().rev());
        terms.fold((0.0, 0.0), |(w, v), (tap, x)| (w + tap.wavelet * x, v + tap.scaling * x))
    };
    input.windows(taps.len()).step_by(2).map(filter).unzip()
}

/// The maximal overlap transform, for a series of any length.
///
/// # Errors
///
/// If the series has fewer than `2^levels` values.
pub fn modwt(
    series: &[f64],
    wavelet: Wavelet,
    levels: usize,
) -> Result<Decomposition, LevelsError> {
    check_levels(series.len(), levels)?;
    let taps = wavelet.taps(FRAC_1_SQRT_2);
    let length = series.len();
    let mut coefficients = vec![0.0; (levels + 1) * length];
    let (rows, smooth) = coefficients.split_at_mut(levels * length);
    smooth.copy_from_slice(series);
    let mut extended = Vec::with_capacity(length + wavelet.width(levels));
    let details = (1..).zip(rows.chunks_exact_mut(length)).map(|(level, detail)| {
        crate::cancel::check();
        let stride = 1 << (level - 1);
        extend_circularly(smooth, (taps.len() - 1) * stride, &mut extended);
        vectorised!(_ => filter_strided(&extended, &taps, stride, detail, smooth));
        Level { place: (level - 1) * length..level * length, boundary: wavelet.width(level) - 1 }
    });
    Ok(Decomposition { levels: details.collect(), coefficients })
}

/// The variances of the [`modwt`]'s interior coefficients, for as many levels as have any.
///
/// It works in place. Fresh memory for every level would cost more than the filtering.
pub(crate) fn modwt_variances(
    mut smooth: Vec<f64>,
    wavelet: Wavelet,
    levels: usize,
) -> Vec<LevelVariance> {
    const PIECE: usize = 512;
    let taps = wavelet.taps(FRAC_1_SQRT_2);
    let mut w = [0.0; PIECE];
    let mut v = [0.0; PIECE];
    let level = |level: usize| {
        let stride = 1 << level;
        let mut energy = 0.0;
        let count =
            smooth.len().checked_sub((taps.len() - 1) * stride).filter(|&count| count > 0)?;
        for start in (0..count).step_by(PIECE) {
            let length = PIECE.min(count - start);
            let w = &mut w[..length];
            let v = &mut v[..length];
            vectorised!(_ => filter_strided(&smooth[start..], &taps, stride, w, v));
            energy += vectorised!(_ => dot(w, w));
            smooth[start..start + length].copy_from_slice(v);
        }
        smooth.truncate(count);
        Some(LevelVariance { variance: energy / count as f64, count: count as u64 })
    };
    (0..levels).map_while(level).collect()
}

/// Writes `input`, preceded by the `lead` values that come before it on the circle.
fn extend_circularly(input: &[f64], lead: usize, extended: &mut Vec<f64>) {
    extended.clear();
    extended.extend_from_slice(&input[input.len() - lead % input.len()..]);
    for _ in 0..=lead / input.len() {
        extended.extend_from_slice(input);
    }
}

#[inline(always)]
fn filter_strided(
    input: &[f64],
    taps: &[Tap],
    stride: usize,
    detail: &mut [f64],
    smooth: &mut [f64],
) {
    // A block's sums stay in registers while the taps go by.
    const BLOCK: usize = 16;
    let lead = (taps.len() - 1) * stride;
    let whole = detail.len() / BLOCK * BLOCK;
    for start in (0..whole).step_by(BLOCK) {
        let (w, v) = filter_block::<BLOCK>(input, taps, stride, lead + start);
        detail[start..start + BLOCK].copy_from_slice(&w);
        smooth[start..start + BLOCK].copy_from_slice(&v);
    }
    for t in whole..detail.len() {
        ([detail[t]], [smooth[t]]) = filter_block::<1>(input, taps, stride, lead + t);
    }
}

#[inline(always)]
fn filter_block<const N: usize>(
    input: &[f64],
    taps: &[Tap],
    stride: usize,
    at: usize,
) -> ([f64; N], [f64; N]) {
    let mut w = [0.0; N];
    let mut v = [0.0; N];
    for (lag, tap) in taps.iter().enumerate() {
        let x = &input[at - lag * stride..][..N];
        for i in 0..N {
            w[i] += tap.wavelet * x[i];
            v[i] += tap.scaling * x[i];
        }
    }
    (w, v)
}

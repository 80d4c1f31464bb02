//! Arithmetic that gives the same bits on every processor.
//!
//! Vector kernels fix their lanes and the order of their sums, and never fuse a multiply with
//! an add, so the instruction set chosen at run time changes only the speed.

mod eigen;
mod elementary;
mod fourier;
mod matrix;
mod special;
mod statistics;

pub(crate) use eigen::floor_eigenvalues;
pub(crate) use elementary::{Real, exp, ln, quick_exp2, sin_cos};
pub(crate) use fourier::{Complex64, convolve, fourier, fourier_frequencies, periodogram};
pub(crate) use matrix::{Cholesky, Matrix};
pub(crate) use special::{MEDIAN_ABS_NORMAL, chi_square_tail, digamma, normal_cdf, trigamma};
pub(crate) use statistics::{
    count, demean, demeaned, distance_at, lowest_point, median, quantile, regress, select_quantile,
    variance,
};

/// Evaluates an expression with the widest vector instructions that this processor has.
///
/// Functions that it calls must be `#[inline(always)]` to share its instruction set.
macro_rules! vectorised {
    ($simd:pat => $work:expr) => {
        fearless_simd::dispatch!($crate::numeric::instruction_set(), $simd => $work)
    };
}
pub(crate) use vectorised;

use crate::state::{persist, v2};

/// Eight numbers side by side, whatever the width of the processor's registers.
pub(crate) type Lanes<S> = fearless_simd::f64x8<S>;

#[cfg(test)]
thread_local! {
    /// Lets a test run on the baseline instruction set.
    pub(crate) static BASELINE_ONLY: std::cell::Cell<bool> = const { std::cell::Cell::new(false) };
}

#[inline]
pub(crate) fn instruction_set() -> fearless_simd::Level {
    #[cfg(test)]
    if BASELINE_ONLY.get() {
        return fearless_simd::Level::baseline();
    }
    fearless_simd::Level::new()
}

/// Inner product, summed in eight interleaved lanes.
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let (a_chunks, a_rest) = a.as_chunks::<8>();
    let (b_chunks, b_rest) = b.as_chunks::<8>();
    let mut s = [0.0; 8];
    for (a, b) in a_chunks.iter().zip(b_chunks) {
        for lane in 0..8 {
            s[lane] += a[lane] * b[lane];
        }
    }
    for (sum, (a, b)) in s.iter_mut().zip(a_rest.iter().zip(b_rest)) {
        *sum += a * b;
    }
    ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))
}

/// The sum of a function of the values, in eight interleaved lanes.
#[inline(always)]
pub(crate) fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for chunk in chunks {
        for lane in 0..8 {
            sums[lane] += term(chunk[lane]);
        }
    }
    sums.into_iter().chain(rest.iter().map(|&value| term(value))).sum()
}

/// FNV-1a, which unlike the standard hasher is the same in every release.
pub(crate) fn stable_hash(bytes: &[u8]) -> u64 {
    let mix = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    bytes.iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

/// The arithmetic mean; zero for no values.
pub(crate) fn mean(values: &[f64]) -> f64 {
    sum_of(values, |value| value) / values.len().max(1) as f64
}

#[inline(always)]
pub(crate) fn square(x: f64) -> f64 {
    x * x
}

/// One instruction, where `f64::min` takes several to allow for NaN.
#[inline(always)]
pub(crate) fn smaller(x: f64, y: f64) -> f64 {
    if x < y { x } else { y }
}

#[inline(always)]
pub(crate) fn larger(x: f64, y: f64) -> f64 {
    if x > y { x } else { y }
}

/// A plain mean at first, and an exponential one once it has seen `span` values.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Ewma {
    value: f64,
    weight: f64,
    span: f64,
}

impl Ewma {
    pub(crate) fn new(span: f64) -> Self {
        Self::with_prior(0.0, 0.0, span)
    }

    /// Starts as if `weight` values equal to `value` had been seen.
    pub(crate) fn with_prior(value: f64, weight: f64, span: f64) -> Self {
        Self { value, weight, span }
    }

    pub(crate) fn push(&mut self, x: f64) {
        self.weight = (self.weight + 1.0).min(self.span);
        self.value += (x - self.value) / self.weight;
    }

    pub(crate) fn get(&self) -> f64 {
        self.value
    }

    /// Takes another's value in the place of its prior.
    pub(crate) fn start_from(&mut self, other: &Self) {
        self.value = other.value;
    }

    /// Takes another's value and weight, and keeps its own span.
    pub(crate) fn continue_from(&mut self, other: &Self) {
        (self.value, self.weight) = (other.value, other.weight.min(self.span));
    }
}

persist!(struct Ewma as v2::Ewma { value, weight, span });

#[cfg(test)]
#[track_caller]
pub(crate) fn assert_close(actual: f64, expected: f64, relative: f64) {
    assert!(
        (actual - expected).abs() <= relative * expected.abs(),
        "{actual} is not within {relative} of {expected}"
    );
}

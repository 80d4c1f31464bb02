//! Branch-free elementary functions that the compiler can spread over vector lanes.

use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;

use super::Lanes;

/// One number, or eight.
pub(crate) trait Real:
    Copy
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Add<f64, Output = Self>
    + Mul<f64, Output = Self>
{
    fn limited(self, limit: f64) -> Self;

    /// Two to the power of the integer in the low bits.
    fn power_of_two(self) -> Self;
}

impl Real for f64 {
    #[inline(always)]
    fn limited(self, limit: f64) -> Self {
        self.clamp(-limit, limit)
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        Self::from_bits(self.to_bits().wrapping_add(1023) << 52)
    }
}

impl<S: Simd> Real for Lanes<S> {
    #[inline(always)]
    fn limited(self, limit: f64) -> Self {
        self.max(-limit).min(limit)
    }

    #[inline(always)]
    fn power_of_two(self) -> Self {
        ((self.bitcast::<fearless_simd::u64x8<S>>() + 1023) << 52).bitcast()
    }
}

/// Adding this leaves the rounded integer in the low bits of the mantissa.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

/// `1/k!` for `k` from 0.
const INVERSE_FACTORIALS: [f64; 22] = {
    let mut table = [1.0; 22];
    let mut k = 1;
    while k < table.len() {
        table[k] = table[k - 1] / k as f64;
        k += 1;
    }
    table
};

/// `e^x` to a few units in the last place. Saturates at `|x| = 700` instead of overflowing.
#[inline(always)]
pub(crate) fn exp<T: Real>(x: T) -> T {
    const LN_2_HIGH: f64 = 6.931_471_803_691_238e-1;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    let x = x.limited(700.0);
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let n = shifted + -ROUNDER;
    let r = (x - n * LN_2_HIGH) - n * LN_2_LOW;
    // Estrin's scheme: filters wait on this result, so depth matters more than operation count.
    let [c0, c1, c2, c3, c4, c5, c6, c7, c8, c9, c10, c11, c12, c13, ..] = INVERSE_FACTORIALS;
    let r2 = r * r;
    let r4 = r2 * r2;
    let low = (r * c1 + c0 + (r * c3 + c2) * r2) + (r * c5 + c4 + (r * c7 + c6) * r2) * r4;
    let high = (r * c9 + c8 + (r * c11 + c10) * r2) + (r * c13 + c12) * r4;
    (low + high * (r4 * r4)) * shifted.power_of_two()
}

/// `2^x` as two factors, of which the first is ready sooner. `|x|` must be under 1000.
///
/// It is good to 1e-8 and takes half as long as [`exp`]. The error is smooth, so differences of it
/// still give derivatives.
#[inline(always)]
pub(crate) fn quick_exp2<T: Real>(x: T) -> (T, T) {
    const SERIES: [f64; 8] = {
        let mut table = [1.0; 8];
        let mut k = 1;
        while k < table.len() {
            table[k] = table[k - 1] * std::f64::consts::LN_2 / k as f64;
            k += 1;
        }
        table
    };
    let shifted = x + ROUNDER;
    let r = x - (shifted + -ROUNDER);
    let [c0, c1, c2, c3, c4, c5, c6, c7] = SERIES;
    let r2 = r * r;
    let (low, high) = (r * c1 + c0 + (r * c3 + c2) * r2, r * c5 + c4 + (r * c7 + c6) * r2);
    (shifted.power_of_two(), low + high * (r2 * r2))
}

/// The natural log of a positive, normal number, to a few units in the last place.
#[inline(always)]
pub(crate) fn ln(x: f64) -> f64 {
    // Splits x into a power of two and a factor between the roots of a half and of two.
    const ROOT_HALF: u64 = std::f64::consts::FRAC_1_SQRT_2.to_bits();
    const TWO_TO_52: f64 = 4_503_599_627_370_496.0;
    let shifted = x.to_bits() + (1.0_f64.to_bits() - ROOT_HALF);
    let power = f64::from_bits(TWO_TO_52.to_bits() | shifted >> 52) - (TWO_TO_52 + 1023.0);
    let factor = f64::from_bits((shifted & (u64::MAX >> 12)) + ROOT_HALF);
    let s = (factor - 1.0) / (factor + 1.0);
    let mut series = 0.0;
    for k in (0..11).rev() {
        series = 2.0 / f64::from(2 * k + 1) + series * (s * s);
    }
    power * std::f64::consts::LN_2 + s * series
}

/// Sine and cosine for `|x| <= pi/2`.
#[inline(always)]
pub(crate) fn sin_cos(x: f64) -> (f64, f64) {
    let (mut sin, mut cos) = (0.0, 0.0);
    for k in (0..INVERSE_FACTORIALS.len() / 2).rev() {
        cos = INVERSE_FACTORIALS[2 * k] - cos * (x * x);
        sin = INVERSE_FACTORIALS[2 * k + 1] - sin * (x * x);
    }
    (sin * x, cos)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn exp_matches_libm_and_saturates() {
        for step in -70_000..=70_000 {
            let x = f64::from(step) * 0.01;
            assert_close(exp(x), libm::exp(x), 1e-15);
        }
        assert_eq!(exp(1e9), exp(700.0));
        assert_eq!(exp(f64::NEG_INFINITY), exp(-700.0));
    }

    #[test]
    fn ln_matches_libm() {
        assert_eq!(ln(1.0), 0.0);
        for x in (-70_000..=70_000).map(|step| libm::exp(f64::from(step) * 0.01 + 1e-9)) {
            assert_close(ln(x), libm::log(x), 1e-15);
        }
    }

    #[test]
    fn sin_cos_matches_libm_over_its_range() {
        for step in -157..=157 {
            let x = f64::from(step) * 0.01;
            let (sin, cos) = sin_cos(x);
            assert!((sin - libm::sin(x)).abs() < 1e-15 && (cos - libm::cos(x)).abs() < 1e-15);
        }
    }
}

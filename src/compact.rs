//! Narrow forms of numbers, for the long tables that make up most of a monitor's memory.
//!
//! Checkpoints hold these bits, so each form is part of the stored format.

use half::f16;

/// Holds a number with less precision. Arithmetic is done on the `f64`.
pub(crate) trait Narrow: Copy + Default {
    fn narrow(value: f64) -> Self;

    fn wide(self) -> f64;
}

impl Narrow for f64 {
    fn narrow(value: f64) -> Self {
        value
    }

    fn wide(self) -> f64 {
        self
    }
}

impl Narrow for f32 {
    fn narrow(value: f64) -> Self {
        value as f32
    }

    fn wide(self) -> f64 {
        self.into()
    }
}

/// The bits of an IEEE half-precision number.
impl Narrow for u16 {
    fn narrow(value: f64) -> Self {
        // The processor's own conversion would round twice.
        f16::from_f64_const(value).to_bits()
    }

    fn wide(self) -> f64 {
        f16::from_bits(self).to_f64_const()
    }
}

const FIXED_POINT_UNIT: f64 = 512.0;

/// Fixed point from -64 to 64, which holds the log of any variance.
impl Narrow for i16 {
    fn narrow(value: f64) -> Self {
        (value * FIXED_POINT_UNIT + 0.5_f64.copysign(value)) as i16
    }

    fn wide(self) -> f64 {
        f64::from(self) / FIXED_POINT_UNIT
    }
}

/// A size keeps this many bits of its mantissa, and a return's ratio to it has the low bits.
const MANTISSA_BITS: u32 = 6;
const RATIO_BITS: u32 = 5;
const DROPPED_BITS: u32 = f32::MANTISSA_DIGITS - 1 - MANTISSA_BITS;
/// Sizes run from 2^-28 to 16.
const SIZE_OFFSET: u32 = (127 - 28) << MANTISSA_BITS;
const MAX_RATIO_STEPS: f32 = 15.0;
/// A bar that moves one way has a ratio of √(4 ln 2), which is then exact.
const RATIO_STEP: f32 = 1.665_109_2 / 11.0;

/// A bar's size to within 0.8%, and its return to within 0.08 sizes. Both errors are far below
/// the noise of one bar.
pub(crate) fn pack_move(size: f32, signed: f32) -> u16 {
    if size <= 0.0 {
        return 0;
    }
    let rounded = (size.to_bits().saturating_add(1 << (DROPPED_BITS - 1))) >> DROPPED_BITS;
    let code = rounded.saturating_sub(SIZE_OFFSET).clamp(1, u32::from(u16::MAX) >> RATIO_BITS);
    let steps = (signed / size / RATIO_STEP).clamp(-MAX_RATIO_STEPS, MAX_RATIO_STEPS);
    (code << RATIO_BITS) as u16 | (steps + MAX_RATIO_STEPS + 0.5) as u16
}

pub(crate) fn unpack_move(bits: u16) -> (f32, f32) {
    let size = match u32::from(bits >> RATIO_BITS) {
        0 => return (0.0, 0.0),
        code => f32::from_bits((code + SIZE_OFFSET) << DROPPED_BITS),
    };
    let steps = f32::from(bits % (1 << RATIO_BITS)) - MAX_RATIO_STEPS;
    (size, steps * RATIO_STEP * size)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packed_move_is_as_close_as_stated_and_unbiased() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut bias = 0.0;
        for _ in 0..100_000 {
            let size = (-18.0 + 20.0 * random.f32()).exp();
            let signed = size * (4.4 * random.f32() - 2.2);
            let (found, found_signed) = unpack_move(pack_move(size, signed));
            assert!((found / size - 1.0).abs() < 0.008, "{size}");
            assert!((found_signed / found - signed / size).abs() < 0.08, "{signed} of {size}");
            bias += (found / size - 1.0) / 100_000.0;
        }
        assert!(bias.abs() < 1e-4, "{bias}");
        assert_eq!(unpack_move(pack_move(0.0, 0.0)), (0.0, 0.0));
        assert_eq!(unpack_move(pack_move(1.0, 0.0)), (1.0, 0.0));
        assert!(unpack_move(pack_move(1e-20, 1.0)).0 > 0.0);
        assert!(unpack_move(pack_move(f32::INFINITY, -1.0)).0 > 15.0);
    }
}

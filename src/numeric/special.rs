//! Special functions, built on `libm` so that they do not vary by platform.

/// Above this the asymptotic series are good to 1e-12.
const ASYMPTOTIC_FROM: f64 = 16.0;

/// The median of `|z|` for a standard normal `z`.
pub(crate) const MEDIAN_ABS_NORMAL: f64 = 0.6745;

/// The probability that a chi-square variable with `2 × pairs` degrees of freedom exceeds `x`.
pub(crate) fn chi_square_tail(x: f64, pairs: u32) -> f64 {
    let (mut term, mut sum) = (libm::exp(-0.5 * x), 0.0);
    for k in 1..=pairs {
        sum += term;
        term *= 0.5 * x / f64::from(k);
    }
    sum
}

pub(crate) fn normal_cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x * std::f64::consts::FRAC_1_SQRT_2)
}

/// The derivative of `ln Γ`, for `x > 0`.
pub(crate) fn digamma(mut x: f64) -> f64 {
    let mut shift = 0.0;
    while x < ASYMPTOTIC_FROM {
        shift -= 1.0 / x;
        x += 1.0;
    }
    let y = 1.0 / (x * x);
    shift + libm::log(x) - 0.5 / x - y * (1.0 / 12.0 - y * (1.0 / 120.0 - y / 252.0))
}

/// The second derivative of `ln Γ`, for `x > 0`.
pub(crate) fn trigamma(mut x: f64) -> f64 {
    let mut shift = 0.0;
    while x < ASYMPTOTIC_FROM {
        shift += 1.0 / (x * x);
        x += 1.0;
    }
    let y = 1.0 / (x * x);
    shift + 0.5 * y + (1.0 + y * (1.0 / 6.0 - y * (1.0 / 30.0 - y / 42.0))) / x
}

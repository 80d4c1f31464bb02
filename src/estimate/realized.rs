//! Realised measures of one day's variance, from its returns.

use std::f64::consts::FRAC_PI_2;

use crate::numeric::{MEDIAN_ABS_NORMAL, dot, median, square};
use crate::wavelet::{Wavelet, modwt};

/// A return is compared with so many on each side of it, as well as with the whole day.
const NEIGHBOURS: usize = 6;
/// Barndorff-Nielsen, Hansen, Lunde and Shephard's constant for the bandwidth of Parzen's kernel.
const PARZEN_BANDWIDTH: f64 = 3.5134;

pub(crate) fn variance(returns: &[f64]) -> f64 {
    dot(returns, returns)
}

/// The variance of the falls, and that of the rises.
pub(crate) fn semivariances(returns: &[f64]) -> [f64; 2] {
    [f64::min, f64::max].map(|part| returns.iter().map(|&own| square(part(own, 0.0))).sum())
}

/// Barndorff-Nielsen and Shephard's measure, to which jumps add little. None for a single return.
pub(crate) fn bipower(returns: &[f64]) -> Option<f64> {
    let products: f64 = returns.windows(2).map(|pair| (pair[0] * pair[1]).abs()).sum();
    let n = returns.len() as f64;
    (returns.len() > 1).then(|| FRAC_PI_2 * products * n / (n - 1.0))
}

fn parzen(x: f64) -> f64 {
    if x <= 0.5 { 1.0 - 6.0 * x * x * (1.0 - x) } else { 2.0 * (1.0 - x).powi(3) }
}

/// The realised kernel, to which noise in the prices adds little. `rough` is an estimate of the
/// variance from sparse prices, and sets the bandwidth.
pub(crate) fn kernel(returns: &[f64], rough: f64) -> f64 {
    let (n, dense) = (returns.len() as f64, variance(returns));
    // A day that ends near its start at each sparse price would have an endless bandwidth.
    let noise_to_signal = dense / (2.0 * n) / rough.max(dense / n.sqrt());
    let bandwidth = (PARZEN_BANDWIDTH * libm::pow(noise_to_signal, 0.4) * libm::pow(n, 0.6)).ceil();
    let weighted = |lag: usize| {
        parzen(lag as f64 / (bandwidth + 1.0))
            * dot(&returns[lag..], &returns[..returns.len() - lag])
    };
    let lags = 1..(bandwidth as usize + 1).min(returns.len());
    (dense + 2.0 * lags.map(weighted).sum::<f64>()).max(0.0)
}

/// The parts of a realised variance. They add up to it.
#[derive(Debug, Clone)]
pub(crate) struct Split {
    pub(crate) jumps: usize,
    pub(crate) jump_variance: f64,
    /// The rest: in swings of 2 to 4 returns, of 4 to 8 and so on, and last in all longer ones.
    pub(crate) by_scale: Vec<f64>,
}

/// The deviation that the median size implies. Returns of zero only show the price's step.
fn typical(returns: impl Iterator<Item = f64>) -> Option<f64> {
    let sizes: Vec<f64> = returns.map(f64::abs).filter(|&size| size > 0.0).collect();
    (!sizes.is_empty()).then(|| median(&sizes) / MEDIAN_ABS_NORMAL)
}

/// After Fan and Wang: jumps are the finest Haar coefficients of the log price, which are the
/// returns, above a threshold. The MODWT of the others divides their energy among `levels` scales.
pub(crate) fn split(returns: &[f64], levels: usize) -> Split {
    let multiple = (4.0 * libm::log(returns.len().max(16) as f64)).sqrt();
    let of_day = typical(returns.iter().copied()).unwrap_or(0.0);
    // The opening's returns are large for their day, but not beside each other.
    let is_jump = |t: usize| {
        let near = (t.saturating_sub(NEIGHBOURS)..returns.len().min(t + NEIGHBOURS + 1))
            .filter(|&other| other != t);
        let size = returns[t].abs();
        size > multiple * of_day
            && typical(near.map(|other| returns[other])).is_none_or(|local| size > multiple * local)
    };
    let jumps: Vec<usize> = (0..returns.len()).filter(|&t| is_jump(t)).collect();
    let mut rest = returns.to_vec();
    jumps.iter().for_each(|&t| rest[t] = 0.0);
    // The zeros keep the close from wrapping around to the open.
    rest.resize(returns.len() + (1 << levels), 0.0);
    let transform = modwt(&rest, Wavelet::Haar, levels).expect("it was padded to this length");
    let scales = (1..=levels).map(|level| transform.detail(level)).chain([transform.smooth()]);
    Split {
        jumps: jumps.len(),
        jump_variance: jumps.iter().fold(0.0, |sum, &t| sum + square(returns[t])),
        by_scale: scales.map(variance).collect(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::testing::gaussian_noise;

    #[test]
    fn small_cases_equal_the_definitions() {
        let returns = [1.0, -2.0, 3.0];
        assert_eq!((variance(&returns), semivariances(&returns)), (14.0, [4.0, 10.0]));
        assert_close(bipower(&returns).unwrap(), FRAC_PI_2 * 8.0 * 1.5, 1e-12);
        assert_eq!(bipower(&[1.0]), None);
        assert_eq!(
            [kernel(&[], 0.0), kernel(&[0.0; 9], 0.0), kernel(&[2.0], 0.0)],
            [0.0, 0.0, 4.0]
        );
    }

    #[test]
    fn the_parts_add_up_for_any_length() {
        for length in 1..80 {
            let mut returns = gaussian_noise(length as u64, length);
            returns[length / 2] *= 30.0;
            let parts = split(&returns, 5);
            let sum = parts.jump_variance + parts.by_scale.iter().sum::<f64>();
            assert_close(sum, variance(&returns), 1e-9);
        }
    }

    #[test]
    fn a_wild_opening_is_no_jump() {
        let mut returns: Vec<f64> = (0..78).map(|t| if t % 2 == 0 { 1.0 } else { -1.0 }).collect();
        returns[..8].iter_mut().for_each(|own| *own *= 8.0);
        returns[40] = 8.0;
        let parts = split(&returns, 4);
        assert_eq!((parts.jumps, parts.jump_variance), (1, 64.0));
    }
}

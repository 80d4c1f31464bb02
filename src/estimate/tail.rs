//! The wavelet estimator of the tail index, as in Jach and Kokoszka.
//!
//! Shuffling the finest wavelet coefficients removes dependence. What is left grows with the
//! scale at a rate `H`, and `α = 1/H` is the index of the stable law that it is attracted to.

use std::f64::consts::{LOG2_E, PI};

use crate::model::Random;
use crate::numeric::{median, quantile, square};
use crate::wavelet::{Decomposition, Wavelet, dwt};

/// The fewest shuffles whose median is steady.
pub(crate) const MIN_PERMUTATIONS: usize = 21;
const NORMAL_975: f64 = 1.96;

/// The LA8 DWT, to the last level but one that has non-boundary coefficients.
pub(super) fn transform(series: &[f64]) -> Option<(Decomposition, usize)> {
    let transform = dwt(series, Wavelet::La8, Wavelet::La8.max_level(series.len())).ok()?;
    let levels = (1..).take_while(|&level| !transform.interior(level).is_empty()).count();
    Some((transform, levels.checked_sub(1)?))
}

/// The mean of `log2 |W|` at one level.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Scale {
    pub(crate) level: usize,
    pub(crate) mean_log: f64,
    count: f64,
}

/// A line through the levels' mean logs, each weighted by its number of coefficients.
#[derive(Debug, Clone)]
pub(crate) struct ScaleRegression {
    pub(crate) scales: Vec<Scale>,
    pub(crate) slope: f64,
    pub(crate) intercept: f64,
    /// The slope's variance, if each log had a variance of 1.
    leverage: f64,
}

impl ScaleRegression {
    /// `None` with fewer than two levels.
    pub(super) fn new(
        transform: &Decomposition,
        levels: std::ops::RangeInclusive<usize>,
    ) -> Option<Self> {
        let scale = |level| {
            let coefficients = transform.interior(level);
            // A run of equal values gives zeros, but for the rounding of the filter's taps.
            let zero = 1e-10 * median(&coefficients.iter().map(|w| w.abs()).collect::<Vec<_>>());
            let (sum, count) =
                sum_of_logs(coefficients.iter().map(|w| w.abs()).filter(|&size| size > zero));
            (count > 0.0).then(|| Scale { level, mean_log: sum / count, count })
        };
        let scales: Vec<Scale> = levels.filter_map(scale).collect();
        let total = |term: &dyn Fn(&Scale) -> f64| {
            scales.iter().map(|scale| scale.count * term(scale)).sum::<f64>()
        };
        let centre = total(&|s| s.level as f64) / total(&|_| 1.0);
        let leverage = total(&|s| square(s.level as f64 - centre)).recip();
        let slope = leverage * total(&|s| (s.level as f64 - centre) * s.mean_log);
        let intercept = total(&|s| s.mean_log) / total(&|_| 1.0) - slope * centre;
        (scales.len() >= 2).then_some(Self { scales, slope, intercept, leverage })
    }
}

/// The sum of the binary logs, and their number. One logarithm serves many values.
fn sum_of_logs(sizes: impl Iterator<Item = f64>) -> (f64, f64) {
    let mut sum = 0.0;
    let mut product = 1.0;
    let mut count = 0.0;
    for size in sizes {
        product *= size.clamp(1e-100, 1e100);
        count += 1.0;
        if !(1e-200..1e200).contains(&product) {
            sum += libm::log2(product);
            product = 1.0;
        }
    }
    (sum + libm::log2(product), count)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Variant {
    /// As the paper's text has it.
    Direct,
    /// On the running sums of the shuffled values. Biased upward, but it gives the paper's figures.
    PartialSum,
}

/// An interval for `α`. An end is none where the interval is unbounded.
pub(crate) type Interval = [Option<f64>; 2];

#[derive(Debug, Clone)]
pub(crate) struct TailIndex {
    pub(crate) alpha: f64,
    /// 95%, by simulation on stable samples. Only for the direct variant from level 1.
    pub(crate) calibrated: Option<[f64; 2]>,
    /// The two published 95% intervals. Both cover far less often than that.
    pub(crate) asymptotic: Interval,
    pub(crate) bootstrap: Interval,
    /// Of the shuffle whose slope is the median.
    pub(crate) regression: ScaleRegression,
}

/// The non-boundary coefficients of the finest level.
pub(crate) fn finest_coefficients(series: &[f64]) -> Vec<f64> {
    dwt(series, Wavelet::La8, 1).map(|transform| transform.interior(1).to_vec()).unwrap_or_default()
}

/// `None` if the series is too short or too regular to show a tail.
pub(crate) fn tail_index(
    series: &[f64],
    variant: Variant,
    first_level: usize,
    permutations: usize,
    random: &mut Random,
) -> Option<TailIndex> {
    let mut values = finest_coefficients(series);
    let shuffled = |_| {
        crate::cancel::check();
        random.shuffle(&mut values);
        let sums = |sum: &mut f64, value: &f64| {
            *sum = if variant == Variant::PartialSum { *sum + value } else { *value };
            Some(*sum)
        };
        let (transform, last) = transform(&values.iter().scan(0.0, sums).collect::<Vec<_>>())?;
        ScaleRegression::new(&transform, first_level..=last)
    };
    let mut regressions: Vec<_> = (0..permutations).map(shuffled).collect::<Option<_>>()?;
    regressions.sort_by(|a, b| a.slope.total_cmp(&b.slope));
    let offset = if variant == Variant::PartialSum { -0.5 } else { 0.5 };
    let rates: Vec<f64> = regressions.iter().map(|regression| regression.slope + offset).collect();
    let rate = median(&rates);
    let regression = regressions.swap_remove(permutations / 2);

    let inverse = |rate: f64| (rate > 0.0).then(|| rate.recip());
    let alpha = inverse(rate)?;
    let margin = NORMAL_975
        * LOG2_E
        * (PI * PI / 12.0 * (1.0 + 2.0 * rate * rate) * regression.leverage).sqrt();
    let half_width = 0.115 * libm::pow(16_384.0 / series.len() as f64, 0.42);
    Some(TailIndex {
        alpha,
        calibrated: (variant == Variant::Direct && first_level == 1)
            .then_some([(alpha - half_width).max(0.0), alpha + half_width]),
        asymptotic: [rate + margin, rate - margin].map(inverse),
        bootstrap: [0.975, 0.025].map(|share| inverse(quantile(&rates, share))),
        regression,
    })
}

/// The difference-sign statistic: standard normal if the values are independent.
pub(crate) fn difference_sign(values: &[f64]) -> f64 {
    let rises = values.windows(2).filter(|pair| pair[1] > pair[0]).count() as f64;
    let n = values.len() as f64;
    (rises - 0.5 * (n - 1.0)) / ((n + 1.0) / 12.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn the_difference_sign_test_keeps_its_level_and_sees_a_sawtooth() {
        let rejections = (0..1000)
            .filter(|&seed| difference_sign(&gaussian_noise(seed, 500)).abs() > NORMAL_975);
        assert!((30..=70).contains(&rejections.count()));
        assert!(difference_sign(&(0..500).map(|t| f64::from(t % 5)).collect::<Vec<_>>()) > 10.0);
    }

    #[test]
    fn a_series_without_variation_has_no_tail() {
        assert!(tail_index(&[0.0; 1000], Variant::Direct, 1, 21, &mut Random::new(1)).is_none());
        assert!(
            tail_index(&gaussian_noise(1, 30), Variant::Direct, 1, 21, &mut Random::new(1))
                .is_none()
        );
    }
}

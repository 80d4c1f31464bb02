//! The wavelet variance, with intervals that hold for data that is not Gaussian.

use statrs::distribution::{ChiSquared, ContinuousCDF, StudentsT};

use crate::numeric::{dot, square, variance};
use crate::wavelet::{Wavelet, modwt};

const MAX_BLOCKS: usize = 32;
/// With fewer blocks than this, their spread says less than the textbook formula.
const MIN_BLOCKS: usize = 4;

/// The MODWT variance of one level, and its 95% interval.
#[derive(Debug, Clone, Copy)]
pub(crate) struct WaveletVariance {
    pub(crate) variance: f64,
    pub(crate) low: f64,
    pub(crate) high: f64,
}

/// Every level that has a non-boundary coefficient, finest first.
pub(crate) fn wavelet_variances(series: &[f64], wavelet: Wavelet) -> Vec<WaveletVariance> {
    let Ok(transform) = modwt(series, wavelet, wavelet.max_level(series.len())) else {
        return Vec::new();
    };
    let level = |level: usize| {
        let interior = transform.interior(level);
        let estimate = transform.variance(level)?;
        let blocks = MAX_BLOCKS.min(interior.len() >> (level + 3));
        let mut freedom = interior.len() as f64 / (1u64 << level) as f64;
        if blocks >= MIN_BLOCKS {
            let chunks = interior.chunks_exact(interior.len() / blocks);
            let means: Vec<f64> = chunks
                .take(blocks)
                .map(|block| dot(block, block) / block.len() as f64 / estimate)
                .collect();
            // The spread of a few blocks is itself uncertain, by Student's factor.
            let widening =
                StudentsT::new(0.0, 1.0, (blocks - 1) as f64).ok()?.inverse_cdf(0.975) / 1.96;
            freedom = 2.0 * (blocks - 1) as f64 / (variance(&means) * square(widening));
        }
        let freedom = freedom.clamp(1.0, 1e7);
        let bound =
            |share| Some(freedom * estimate / ChiSquared::new(freedom).ok()?.inverse_cdf(share));
        Some(WaveletVariance { variance: estimate, low: bound(0.975)?, high: bound(0.025)? })
    };
    (1..=transform.levels()).map_while(level).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn intervals_cover_the_truth_for_skewed_noise() {
        let mut covered = [0; 6];
        for seed in 0..400 {
            let series: Vec<f64> =
                gaussian_noise(seed, 4096).iter().map(|z| (z * z).ln()).collect();
            for (level, (count, found)) in
                (1..).zip(covered.iter_mut().zip(wavelet_variances(&series, Wavelet::D4)))
            {
                *count += u32::from(
                    (found.low..found.high)
                        .contains(&(crate::model::LOG_SQUARE_VARIANCE / f64::from(1 << level))),
                );
            }
        }
        assert!(covered.iter().all(|count| (364..=392).contains(count)), "{covered:?}");
    }
}

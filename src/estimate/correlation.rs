//! The wavelet correlation of two series by scale, and which of them leads.

use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::numeric::{dot, variance};
use crate::wavelet::{StreamingModwt, Wavelet};

const WAVELET: Wavelet = Wavelet::La8;
const MAX_LEVELS: usize = 10;
/// A level needs so many independent coefficients.
const LEAST_COEFFICIENTS: usize = 12;
const MAX_BLOCKS: usize = 32;
/// Lags are tried up to a level's scale, within these.
const LAGS: (usize, usize) = (10, 60);
/// Keeps Fisher's transform finite.
const MAX_CORRELATION: f64 = 1.0 - 1e-12;

/// The correlation of the first series with the second, so many samples later.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lagged {
    pub(crate) lag: isize,
    pub(crate) correlation: f64,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct LevelCorrelation {
    pub(crate) covariance: f64,
    pub(crate) correlation: f64,
    /// Its 95% interval.
    pub(crate) low: f64,
    pub(crate) high: f64,
    /// Where the cross-correlation is strongest. A positive lag means that the first leads.
    pub(crate) strongest: Lagged,
}

/// From `-most` to `most`. Empty unless both series move.
pub(crate) fn cross_correlations(first: &[f64], second: &[f64], most: usize) -> Vec<Lagged> {
    let norm = (dot(first, first) * dot(second, second)).sqrt();
    let most = most.min(first.len() / 4) as isize;
    let at = |lag: isize| {
        let (earlier, later) = if lag >= 0 { (first, second) } else { (second, first) };
        let shift = lag.unsigned_abs();
        Lagged { lag, correlation: dot(&earlier[..earlier.len() - shift], &later[shift..]) / norm }
    };
    (-most..=most).filter(|_| norm > 0.0).map(at).collect()
}

pub(crate) fn strongest(all: &[Lagged]) -> Option<Lagged> {
    all.iter().copied().max_by(|a, b| a.correlation.abs().total_cmp(&b.correlation.abs()))
}

/// Each level's coefficients from when its filter has filled, finest first.
fn coefficients(series: &[f64], levels: usize) -> Vec<Vec<f64>> {
    let mut transform = StreamingModwt::<f64>::new(WAVELET, levels);
    let (mut all, mut newest) = (vec![Vec::new(); levels], vec![0.0; levels]);
    for (count, &sample) in (1..).zip(series) {
        transform.push(sample, &mut newest);
        for (level, (own, &coefficient)) in (1..).zip(all.iter_mut().zip(&newest)) {
            own.extend((count >= WAVELET.width(level)).then_some(coefficient));
        }
    }
    all
}

fn fisher([product, first, second]: [f64; 3]) -> f64 {
    (product / (first * second).sqrt()).clamp(-MAX_CORRELATION, MAX_CORRELATION).atanh()
}

fn of_level(level: usize, first: &[f64], second: &[f64]) -> Option<LevelCorrelation> {
    let sums = |a: &[f64], b: &[f64]| [dot(a, b), dot(a, a), dot(b, b)];
    let whole = sums(first, second);
    let strongest =
        strongest(&cross_correlations(first, second, (1 << level).clamp(LAGS.0, LAGS.1)))?;
    // Whitcher, Guttorp and Percival's interval is for Gaussian data. Volatility that clusters
    // makes the true one wider, which a jackknife over blocks shows.
    let independent = first.len() >> level;
    let gaussian = 1.96 / ((independent - 3) as f64).sqrt();
    let blocks = MAX_BLOCKS.min(independent / 4);
    let length = first.len().div_ceil(blocks);
    let without = |(a, b)| {
        let own = sums(a, b);
        fisher(std::array::from_fn(|i| whole[i] - own[i]))
    };
    let others: Vec<f64> = first.chunks(length).zip(second.chunks(length)).map(without).collect();
    let freedom = (others.len() - 1) as f64;
    let jackknife = StudentsT::new(0.0, 1.0, freedom).ok()?.inverse_cdf(0.975)
        * (freedom * variance(&others)).sqrt();
    let (centre, width) = (fisher(whole), gaussian.max(jackknife));
    Some(LevelCorrelation {
        covariance: whole[0] / first.len() as f64,
        correlation: centre.tanh(),
        low: (centre - width).tanh(),
        high: (centre + width).tanh(),
        strongest,
    })
}

/// Of two series of the same length, for every level that is long enough, finest first.
pub(crate) fn wavelet_correlations(first: &[f64], second: &[f64]) -> Vec<LevelCorrelation> {
    let fits = |&level: &usize| {
        (first.len() + 1).saturating_sub(WAVELET.width(level)) >> level >= LEAST_COEFFICIENTS
    };
    let levels = (1..=MAX_LEVELS).take_while(fits).count();
    let pairs = coefficients(first, levels).into_iter().zip(coefficients(second, levels));
    (1..).zip(pairs).map_while(|(level, (a, b))| of_level(level, &a, &b)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::gaussian_noise;

    #[test]
    fn intervals_cover_the_truth_while_volatility_clusters() {
        let mut covered = [0; 5];
        for seed in 0..200 {
            let [a, b, levels] = [0, 1, 2].map(|own| gaussian_noise(3 * seed + own, 4096));
            let scale = |t: usize| (0.5 * levels[t / 64]).exp();
            let first: Vec<f64> = (0..4096).map(|t| scale(t) * a[t]).collect();
            let second: Vec<f64> =
                (0..4096).map(|t| scale(t) * (0.6 * a[t] + 0.8 * b[t])).collect();
            for (count, found) in covered.iter_mut().zip(wavelet_correlations(&first, &second)) {
                *count += u32::from((found.low..found.high).contains(&0.6));
            }
        }
        assert!(covered.iter().all(|count| (180..=199).contains(count)), "{covered:?}");
    }

    #[test]
    fn a_delay_shows_as_the_lead_of_the_other() {
        let noise = gaussian_noise(1, 5003);
        let levels = wavelet_correlations(&noise[3..], &noise[..5000]);
        assert!(
            levels.iter().all(|own| own.strongest.lag == 3 && own.strongest.correlation > 0.95)
        );
        assert!(levels[1].correlation < 0.0 && levels[6].correlation > 0.98);
    }
}

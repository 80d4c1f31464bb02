//! The five estimators of the memory parameter `d` that Jach and Kokoszka compare.

use std::f64::consts::{PI, TAU};

use libm::{log, pow};

use super::scoring::Unknown;
use super::tail::{ScaleRegression, transform};
use super::whittle::Powers;
use crate::numeric::{
    demeaned, dot, exp, fourier_frequencies, lowest_point, mean, periodogram, regress, square,
    variance,
};
use crate::wavelet::Decomposition;

const D_RANGE: (f64, f64) = (-0.49, 0.99);

/// An estimate of `d` from the lowest `bandwidth` frequencies.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Local {
    pub(crate) d: f64,
    /// Nominal: it ignores heavy tails.
    pub(crate) stderr: f64,
    pub(crate) bandwidth: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Memory {
    /// FARIMA(1,d,1) by Fourier Whittle.
    pub(crate) farima: f64,
    pub(crate) local_whittle: Local,
    /// Geweke and Porter-Hudak's regression.
    pub(crate) gph: Local,
    /// Wavelet maximum likelihood.
    pub(crate) wmle: f64,
    /// Of the mean log wavelet coefficients. Its slope is `d` if the variance is finite.
    pub(crate) log_regression: ScaleRegression,
}

impl Memory {
    /// `None` if the series is too short or too regular.
    pub(crate) fn of(series: &[f64]) -> Option<Self> {
        let deviation = Some(variance(series).sqrt()).filter(|deviation| deviation.is_normal())?;
        let series: Vec<f64> = demeaned(series).iter().map(|x| x / deviation).collect();
        let spectrum = Spectrum::new(&series);
        let local_whittle = spectrum.local_whittle()?;
        let (transform, last) = transform(&series)?;
        let from_bandwidth =
            libm::log2(series.len() as f64 / local_whittle.bandwidth as f64).round() as usize;
        let levels = from_bandwidth.min(last.saturating_sub(2)).max(1)..=last;
        Some(Self {
            farima: spectrum.farima(),
            gph: spectrum.gph()?,
            wmle: wavelet_likelihood(&transform, levels.clone()),
            log_regression: ScaleRegression::new(&transform, levels)?,
            local_whittle,
        })
    }

    /// The log-scale estimate of `d` for a series with tail index `alpha`: `H - 1/α`.
    pub(crate) fn log_estimate(&self, alpha: f64) -> f64 {
        self.log_regression.slope + 0.5 - alpha.min(2.0).recip()
    }
}

struct Spectrum {
    n: f64,
    ordinates: Vec<f64>,
    /// `λ = 2πf` at each.
    angles: Vec<f64>,
    /// `ln(2 sin(λ/2))`.
    log_sines: Vec<f64>,
}

impl Spectrum {
    fn new(series: &[f64]) -> Self {
        let angles: Vec<f64> = fourier_frequencies(series.len()).iter().map(|f| TAU * f).collect();
        let log_sines = angles.iter().map(|angle| log(2.0 * libm::sin(0.5 * angle))).collect();
        let ordinates =
            periodogram(series).into_iter().map(|ordinate| ordinate.max(1e-30)).collect();
        Self { n: series.len() as f64, ordinates, angles, log_sines }
    }

    fn bandwidth(&self, wanted: f64) -> usize {
        wanted.min(self.n / 4.0).max(self.n.sqrt()) as usize
    }

    fn half_squares(&self, count: usize) -> Vec<f64> {
        self.angles[..count].iter().map(|angle| 0.5 * angle * angle).collect()
    }

    fn farima(&self) -> f64 {
        let powers = Powers::from_periodogram(self.ordinates.clone());
        let cosines = self.angles.iter().map(|&a| libm::cos(a)).collect::<Vec<_>>();
        let unknowns = [
            Unknown::within(0.0, 0.499),
            Unknown::within(-0.99, 0.99),
            Unknown::within(-0.99, 0.99),
            Unknown::within(-30.0, 5.0),
        ];
        let [a, b] = [[0.2, 0.1, 0.0, 0.0], [0.2, 0.6, -0.5, 0.0]].map(|start| {
            powers.fit(&unknowns, &start, |x, out| {
                let [d, phi, theta, log_variance] = [x[0], x[1], x[2], x[3]];
                crate::numeric::vectorised!(_ => for ((out, log_sine), cos) in out.iter_mut().zip(&self.log_sines).zip(&cosines) {
                    let short = (1.0 + theta * theta + 2.0 * theta * cos) / (1.0 + phi * phi - 2.0 * phi * cos);
                    *out = short * exp(log_variance - 2.0 * d * log_sine);
                });
            })
        });
        if b.value < a.value { b.point[0] } else { a.point[0] }
    }

    /// Robinson's estimator, with Henry's iterated bandwidth.
    fn local_whittle(&self) -> Option<Local> {
        let log_angles: Vec<f64> = self.angles.iter().map(|&angle| log(angle)).collect();
        let at = |m: usize| {
            let centred = demeaned(&log_angles[..m]);
            let ordinates = &self.ordinates[..m];
            lowest_point(D_RANGE.0, D_RANGE.1, |d| {
                centred.iter().zip(ordinates).map(|(l, y)| y * exp(2.0 * d * l)).sum()
            })
        };
        let widest = self.bandwidth(pow(self.n, 0.8));
        let mut m = widest;
        let mut d = at(widest);
        for _ in 0..10 {
            let flattened: Vec<f64> =
                (0..widest).map(|k| self.ordinates[k] * exp(2.0 * d * self.log_sines[k])).collect();
            let b = regress(&flattened, &[&vec![1.0; widest], &self.half_squares(widest)])?;
            let next = self.bandwidth(
                pow(0.75 * self.n / PI, 0.8) * pow((0.5 * b[1] / b[0] + d / 12.0).abs(), -0.4),
            );
            if std::mem::replace(&mut m, next) == next {
                break;
            }
            d = at(m);
        }
        Some(Local { d, stderr: 0.5 / (m as f64).sqrt(), bandwidth: m })
    }

    /// With the bandwidth of Hurvich, Deo and Brodsky.
    fn gph(&self) -> Option<Local> {
        let logs: Vec<f64> = self.ordinates.iter().map(|&ordinate| log(ordinate)).collect();
        let pilot = (0.3 * pow(self.n, 6.0 / 7.0)) as usize;
        let curvature = regress(
            &logs[..pilot],
            &[&vec![1.0; pilot], &self.log_sines[..pilot], &self.half_squares(pilot)],
        )?[2];
        let m =
            self.bandwidth(pow(27.0 / (128.0 * square(PI * curvature)), 0.2) * pow(self.n, 0.8));
        let d = -0.5 * regress(&logs[..m], &[&vec![1.0; m], &self.log_sines[..m]])?[1];
        Some(Local { d, stderr: PI / (24.0 * m as f64).sqrt(), bandwidth: m })
    }
}

/// Treats the coefficients as independent normals with fractional noise's variance in their band.
fn wavelet_likelihood(transform: &Decomposition, levels: std::ops::RangeInclusive<usize>) -> f64 {
    let band = |level: usize| {
        let interior = transform.interior(level);
        let low = 0.5 / (1u64 << level) as f64;
        let log_sines: Vec<f64> = (0..32)
            .map(|i| log(2.0 * libm::sin(PI * low * (1.0 + (f64::from(i) + 0.5) / 32.0))))
            .collect();
        (interior.len() as f64, dot(interior, interior), log_sines)
    };
    let bands: Vec<_> = levels.map(band).collect();
    lowest_point(D_RANGE.0, D_RANGE.1, |d| {
        let mut count = 0.0;
        let mut scaled_energy = 0.0;
        let mut log_variances = 0.0;
        for (n, energy, log_sines) in &bands {
            let variance = mean(&log_sines.iter().map(|l| exp(-2.0 * d * l)).collect::<Vec<_>>());
            count += n;
            scaled_energy += energy / variance;
            log_variances += n * log(variance);
        }
        count * log(scaled_energy) + log_variances
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use crate::model::lmsv::Lmsv;

    #[test]
    fn all_five_find_the_memory_of_gaussian_fractional_noise() {
        for d in [0.1, 0.35] {
            let model = Lmsv { d, phi: 0.0, shock_variance: 1.0, noise_variance: 0.0 };
            let series: Vec<f64> = model
                .simulate(1.0, 32_768, 65_536, &mut Random::new(2))
                .variances
                .iter()
                .map(|h| h.ln())
                .collect();
            let found = Memory::of(&series).unwrap();
            for estimate in [
                found.farima,
                found.local_whittle.d,
                found.gph.d,
                found.wmle,
                found.log_estimate(2.0),
            ] {
                assert!((estimate - d).abs() < 0.045, "{found:?}");
            }
        }
    }
}

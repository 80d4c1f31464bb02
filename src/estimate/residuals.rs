//! How well a model's one-step variances describe the returns that it was fitted to.

use std::f64::consts::TAU;

use serde::Serialize;

use super::Returns;
use crate::model::fiegarch::Jumps;
use crate::numeric::{
    chi_square_tail, demeaned, dot, exp, larger, ln, mean, normal_cdf, square, sum_of, vectorised,
};

/// A filter starts from rest, so its first variances say nothing of the model.
const SETTLING: usize = 20;
pub(crate) const LAGS: usize = 20;

/// A statistical test.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Test {
    /// Its statistic.
    pub statistic: f64,
    /// Two-sided, where the statistic has a sign.
    pub p_value: f64,
}

/// Residuals are returns over their forecast deviation. A test is none if they do not vary.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Residuals {
    /// Of those returns, in the data's unit, with normal shocks and any jumps.
    #[serde(skip)]
    pub log_likelihood: f64,
    /// Their number, which leaves out the first 20.
    pub n: usize,
    /// Normal shocks give 1.
    pub mean_square: f64,
    /// Normal shocks give 3.
    pub kurtosis: f64,
    /// Whether they are correlated, over 20 lags.
    pub ljung_box: Option<Test>,
    /// Whether clustering is left over.
    pub ljung_box_squares: Option<Test>,
    /// Engle and Ng's: whether a fall is followed by a larger square than a rise.
    pub sign_bias: Option<Test>,
    /// Whether they are normal.
    pub jarque_bera: Option<Test>,
}

fn chi_square_test(statistic: f64, freedom: usize) -> Option<Test> {
    let p_value = chi_square_tail(statistic, freedom as u32 / 2);
    statistic.is_finite().then_some(Test { statistic, p_value })
}

fn ljung_box(series: &[f64]) -> Option<Test> {
    let (centred, n) = (demeaned(series), series.len());
    let spread = dot(&centred, &centred);
    let product = |lag: usize| vectorised!(_ => dot(&centred[lag..], &centred[..n - lag]));
    let term = |lag| square(product(lag) / spread) / (n - lag) as f64;
    chi_square_test((n * (n + 2)) as f64 * (1..=LAGS).map(term).sum::<f64>(), LAGS)
}

fn sign_bias(residuals: &[f64], squares: &[f64]) -> Option<Test> {
    let falls: Vec<f64> = residuals.iter().map(|&own| f64::from(u8::from(own < 0.0))).collect();
    let (falls, next) = (demeaned(&falls[..falls.len() - 1]), demeaned(&squares[1..]));
    let correlation = dot(&falls, &next) / (dot(&falls, &falls) * dot(&next, &next)).sqrt();
    let statistic = correlation * (next.len() as f64).sqrt();
    statistic.is_finite().then(|| Test { statistic, p_value: 2.0 * normal_cdf(-statistic.abs()) })
}

/// Writes each value's in the place of its variance.
#[inline(always)]
fn log_densities(values: &[f64], variances: &mut [f64], jumps: Option<Jumps>) {
    let normal = |value: f64, variance: f64| -0.5 * (ln(TAU * variance) + square(value) / variance);
    let pairs = variances.iter_mut().zip(values);
    let Some(Jumps { rate, deviation }) = jumps else {
        for (own, &value) in pairs {
            *own = normal(value, *own);
        }
        return;
    };
    let (log_calm, log_rate) = (libm::log1p(-rate), libm::log(rate));
    for (own, &value) in pairs {
        let calm = log_calm + normal(value, *own);
        let jumpy = log_rate + normal(value, *own + square(deviation));
        *own = larger(calm, jumpy) + ln(1.0 + exp(-(calm - jumpy).abs()));
    }
}

impl Residuals {
    /// `variances` and `jumps` are in the unit of the `returns`.
    pub(crate) fn new(returns: &Returns, variances: &[f64], jumps: Option<Jumps>) -> Self {
        let pairs = || returns.values.iter().zip(variances).skip(SETTLING);
        let added = jumps.map_or(0.0, |jumps| jumps.variance());
        let residuals: Vec<f64> = pairs().map(|(own, h)| own / (h + added).sqrt()).collect();
        let squares: Vec<f64> = residuals.iter().map(|&own| square(own)).collect();
        let (centre, n) = (mean(&residuals), residuals.len() as f64);
        let moment = |power: fn(f64) -> f64| sum_of(&residuals, |own| power(own - centre)) / n;
        let spread = moment(square);
        let skewness = moment(|own| own * square(own)) / spread.powf(1.5);
        let kurtosis = moment(|own| square(square(own))) / square(spread);
        let mut densities: Vec<f64> = pairs().map(|(_, &variance)| variance).collect();
        vectorised!(_ => log_densities(&returns.values[SETTLING..], &mut densities, jumps));
        let in_unit = sum_of(&densities, |own| own);
        Self {
            log_likelihood: in_unit - 0.5 * n * returns.log_unit(),
            n: residuals.len(),
            mean_square: mean(&squares),
            kurtosis,
            ljung_box: ljung_box(&residuals),
            ljung_box_squares: ljung_box(&squares),
            sign_bias: sign_bias(&residuals, &squares),
            jarque_bera: chi_square_test(
                n / 6.0 * (square(skewness) + 0.25 * square(kurtosis - 3.0)),
                2,
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::testing::gaussian_noise;

    #[test]
    fn the_tests_pass_the_true_variances_and_fail_a_constant_one() {
        let (mut values, mut variances, mut variance) = (Vec::new(), Vec::new(), 1e-4_f64);
        for shock in gaussian_noise(3, 20_000) {
            let value = variance.sqrt() * shock;
            values.push(value);
            variances.push(variance);
            variance = 5e-6 + 0.2 * square(value.min(0.0)) + 0.85 * variance;
        }
        let returns = Returns::new(values.clone()).unwrap();
        let in_unit: Vec<f64> = variances.iter().map(|own| own / square(returns.unit)).collect();
        let right = Residuals::new(&returns, &in_unit, None);
        let wrong = Residuals::new(&returns, &vec![mean(&in_unit); values.len()], None);
        let p_values = |own: &Residuals| {
            [own.ljung_box_squares, own.sign_bias, own.jarque_bera]
                .map(|test| test.unwrap().p_value)
        };
        assert!(p_values(&right).iter().all(|&p| p > 0.01), "{right:?}");
        assert!(p_values(&wrong).iter().all(|&p| p < 1e-3), "{wrong:?}");
        let densities =
            values.iter().zip(&variances).map(|(own, h)| -0.5 * ((TAU * h).ln() + own * own / h));
        assert_close(right.log_likelihood, densities.skip(SETTLING).sum(), 1e-9);
    }

    #[test]
    fn the_tail_of_a_chi_square_has_its_tabulated_values() {
        assert_close(chi_square_tail(31.410, 10), 0.05, 1e-3);
        assert_close(chi_square_tail(9.210, 1), 0.01, 1e-3);
    }
}

//! Losses, coverage and the test of equal accuracy.

use serde::Serialize;

use super::Scored;
use crate::estimate::residuals::Test;
use crate::market::Timestamp;
use crate::numeric::{mean, normal_cdf, square};

/// Outcomes of zero have no logarithm, so logs are taken of at least this share of the mean.
const FLOOR: f64 = 0.01;

impl Scored {
    fn losses(&self, model: usize, loss: fn(f64, f64, f64) -> f64) -> Vec<f64> {
        let floor = FLOOR * mean(&self.realized);
        let pairs = self.realized.iter().zip(&self.forecasts[model]);
        pairs.map(|(&outcome, &forecast)| loss(outcome, outcome.max(floor), forecast)).collect()
    }

    /// The floor enters only a term that is the same for all models, so their ranking stays proper.
    pub(crate) fn qlike(&self, model: usize) -> Vec<f64> {
        self.losses(model, |outcome, floored, forecast| {
            outcome / forecast + (forecast / floored).ln() - 1.0
        })
    }

    fn squared_log_error(&self, model: usize) -> Vec<f64> {
        self.losses(model, |_, floored, forecast| square((floored / forecast).ln()))
    }
}

/// How each model did on some forecasts. Each list has one entry for each model.
#[derive(Debug)]
pub(crate) struct Losses {
    pub(crate) count: usize,
    pub(crate) qlike: Vec<f64>,
    pub(crate) squared_log_error: Vec<f64>,
    /// The first model's loss against each model's; none where the two do not differ.
    pub(crate) tests: Vec<Option<Test>>,
    pub(crate) coverage: Coverage,
}

impl Losses {
    /// Symbols move together, so the tests take the sum of their losses at each time as one case.
    pub(super) fn of(all: &[Scored]) -> Self {
        let mut times: Vec<Timestamp> =
            all.iter().flat_map(|own| &own.periods).map(|period| period.start).collect();
        let count = times.len();
        times.sort_unstable();
        times.dedup();
        let place = |time: Timestamp| times.partition_point(|&own| own < time);
        let periods = || all.iter().flat_map(|own| &own.periods);
        let places: Vec<usize> = periods().map(|period| place(period.start)).collect();
        let overlaps = periods().zip(&places).map(|(period, start)| place(period.end) - start);
        let overlap = overlaps.max().unwrap_or(1);
        let by_time = |loss: fn(&Scored, usize) -> Vec<f64>| -> Vec<Vec<f64>> {
            let of_model = |model| {
                let mut sums = vec![0.0; times.len()];
                let losses = all.iter().flat_map(|own| loss(own, model));
                losses.zip(&places).for_each(|(loss, &place)| sums[place] += loss);
                sums
            };
            (0..all[0].forecasts.len()).map(of_model).collect()
        };
        let means = |sums: &[Vec<f64>]| {
            sums.iter().map(|own| own.iter().sum::<f64>() / count as f64).collect()
        };
        let qlike = by_time(Scored::qlike);
        Self {
            count,
            tests: qlike.iter().map(|own| Test::diebold_mariano(&qlike[0], own, overlap)).collect(),
            qlike: means(&qlike),
            squared_log_error: means(&by_time(Scored::squared_log_error)),
            coverage: Coverage::of(all),
        }
    }

    /// The first model's QLIKE over another's. With many zero outcomes the loss can be negative,
    /// and then a ratio says nothing.
    pub(crate) fn ratio(&self, model: usize) -> Option<f64> {
        let (own, other) = (self.qlike[0], self.qlike[model]);
        (model > 0 && own > 0.0 && other > 0.0).then(|| own / other)
    }
}

/// Shares of all scored forecasts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Coverage {
    /// The outcome lay between the two variance quantiles; 0.90 is right.
    pub interval: f64,
    /// It lay below them.
    pub below: f64,
    /// It lay above them.
    pub above: f64,
    /// The loss exceeded the value at risk; 0.01 is right.
    pub value_at_risk: f64,
}

impl Coverage {
    fn of(all: &[Scored]) -> Self {
        let cases = || all.iter().flat_map(|s| s.bands.iter().zip(&s.realized).zip(&s.returns));
        let share = |holds: fn([f64; 3], f64, f64) -> bool| {
            let hits = cases().filter(|((band, outcome), moved)| holds(**band, **outcome, **moved));
            hits.count() as f64 / cases().count() as f64
        };
        let below = share(|[low, ..], outcome, _| outcome < low);
        let above = share(|[_, high, _], outcome, _| outcome > high);
        Self {
            interval: 1.0 - below - above,
            below,
            above,
            value_at_risk: share(|[.., loss], _, moved| -moved > loss),
        }
    }
}

impl Test {
    /// Diebold and Mariano's test, with Newey and West's variance. The bandwidth is the root of
    /// the sample size, or twice the forecasts' `overlap` if that is more.
    fn diebold_mariano(first: &[f64], second: &[f64], overlap: usize) -> Option<Self> {
        let differences: Vec<f64> = first.iter().zip(second).map(|(a, b)| a - b).collect();
        let n = differences.len();
        let average = mean(&differences);
        let bandwidth = n.isqrt().max(2 * overlap);
        // Bartlett's weights are what the squares of all moving sums of that length add up to.
        let centred =
            |t: Option<usize>| t.and_then(|t| differences.get(t)).map_or(0.0, |d| d - average);
        let mut window = 0.0;
        let mut squares = 0.0;
        for t in 0..n + bandwidth {
            window += centred(Some(t)) - centred(t.checked_sub(bandwidth));
            squares += window * window;
        }
        let statistic = average * n as f64 / (squares / bandwidth as f64).sqrt();
        let is_meaningful = statistic.is_finite() && n >= 2 * bandwidth;
        is_meaningful.then(|| Self { statistic, p_value: 2.0 * normal_cdf(-statistic.abs()) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::testing::gaussian_noise;

    #[test]
    fn the_test_equals_the_sum_over_weighted_autocovariances() {
        let losses: Vec<f64> =
            gaussian_noise(2, 405).windows(6).map(|w| w.iter().sum::<f64>() - 1.0).collect();
        let n = 400;
        let bandwidth = 20;
        let average = mean(&losses);
        let covariance = |lag: usize| {
            (lag..n).map(|t| (losses[t] - average) * (losses[t - lag] - average)).sum::<f64>()
                / n as f64
        };
        let lagged: f64 = (1..bandwidth)
            .map(|lag| 2.0 * (1.0 - lag as f64 / bandwidth as f64) * covariance(lag))
            .sum();
        let test = Test::diebold_mariano(&losses, &[0.0; 400], 6).unwrap();
        assert_close(test.statistic, average / ((covariance(0) + lagged) / n as f64).sqrt(), 1e-9);
        assert!(test.statistic < 0.0 && test.p_value < 0.05);
        assert!(Test::diebold_mariano(&losses, &losses, 6).is_none());
    }
}

//! RiskMetrics, and Engle's dynamic conditional correlation on GARCH(1,1). Each sees only the past.

use rayon::prelude::*;

use super::steps::Steps;
use crate::numeric::{Matrix, dot, square};
use crate::study::backtest::baselines::{self, EWMA_DECAY};
use crate::study::backtest::daily_baselines::{DailyBaselines, Day};

/// The usual size of DCC's two parameters. They are not fitted.
const DCC: (f64, f64) = (0.01, 0.98);
const CLIP: f64 = 6.0;
/// Its time grows with the square of the members.
pub(super) const MAX_DCC_MEMBERS: usize = 100;

/// Its target is the mean of all products so far.
struct Dcc {
    target: Matrix,
    current: Matrix,
    count: f64,
}

impl Dcc {
    fn new(size: usize) -> Self {
        let identity = Matrix::symmetric(size, |i, j| f64::from(u8::from(i == j)));
        Self { target: identity.clone(), current: identity, count: 1.0 }
    }

    fn push(&mut self, shocks: &[f64]) {
        self.count += 1.0;
        let (a, b) = DCC;
        // At first the plain mean is all there is to go by.
        let rate = (1.0 - b).max(1.0 / self.count);
        for (i, j) in (0..shocks.len()).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let product = shocks[i].clamp(-CLIP, CLIP) * shocks[j].clamp(-CLIP, CLIP);
            self.target[(i, j)] += (product - self.target[(i, j)]) / self.count;
            let target = self.target[(i, j)];
            let next = target + a / (1.0 - b) * (product - target);
            self.current[(i, j)] += rate * (next - self.current[(i, j)]);
        }
    }

    /// Of the sum, where each member adds these standard deviations.
    fn variance(&self, sigmas: impl Iterator<Item = f64>) -> f64 {
        let unit = |(i, sigma): (usize, f64)| sigma / self.current[(i, i)].max(1e-12).sqrt();
        let scaled: Vec<f64> = sigmas.enumerate().map(unit).collect();
        let row = |(i, own): (usize, &f64)| {
            own * (2.0 * dot(&self.current.row(i)[..i], &scaled[..i]) + own * self.current[(i, i)])
        };
        scaled.iter().enumerate().map(row).sum()
    }
}

/// By model, horizon and step: the variance of one step, on average over so many steps ahead.
/// They are meaningful from step `first` on, and leave the breaks out.
pub(super) fn intraday(steps: &Steps, horizons: &[usize], first: usize) -> Vec<Vec<Vec<f64>>> {
    let returns = |step: usize| steps.rows.iter().map(move |rows| rows[step].log_return);
    let (mut ewma, mut mean) = (0.0, 0.0);
    let riskmetrics = |step: usize| {
        let own = square(returns(step).zip(&steps.weights).map(|(r, weight)| r * weight).sum());
        ewma += (1.0 - EWMA_DECAY) * (own - ewma);
        mean += (own - mean) / (step + 1) as f64;
        // Without a floor, a run of zeros would make the loss infinite.
        ewma + 1e-3 * mean
    };
    let mut all = vec![vec![(0..steps.ends.len()).map(riskmetrics).collect(); horizons.len()]];
    if steps.rows.len() > MAX_DCC_MEMBERS {
        return all;
    }
    let ahead = [&[1], horizons].concat();
    let members: Vec<_> =
        steps.rows.par_iter().map(|rows| baselines::ewma_and_garch(rows, &ahead, first)).collect();
    let (mut dcc, mut by_dcc) =
        (Dcc::new(members.len()), vec![vec![0.0; steps.ends.len()]; horizons.len()]);
    for step in 1..steps.ends.len() {
        // GARCH has no forecasts before its first fit, so the EWMA stands in.
        let expected = members.iter().map(|own| own[usize::from(step > first)][0][step - 1]);
        dcc.push(
            &returns(step)
                .zip(expected)
                .map(|(r, variance)| r / variance.sqrt())
                .collect::<Vec<_>>(),
        );
        for (h, out) in by_dcc.iter_mut().enumerate() {
            let sigmas =
                members.iter().zip(&steps.weights).map(|(own, w)| w * own[1][h + 1][step].sqrt());
            out[step] = dcc.variance(sigmas) / horizons[h] as f64;
        }
    }
    all.push(by_dcc);
    all
}

/// The same two models on whole days, as of the last that they were given.
pub(super) struct ByDays<'a> {
    weights: &'a [f64],
    portfolio: DailyBaselines,
    /// Empty if they are too many for DCC.
    members: Vec<DailyBaselines>,
    dcc: Dcc,
    has_begun: bool,
}

impl<'a> ByDays<'a> {
    pub(super) fn new(weights: &'a [f64]) -> Self {
        let size = if weights.len() > MAX_DCC_MEMBERS { 0 } else { weights.len() };
        let members = (0..size).map(|_| DailyBaselines::new()).collect();
        Self {
            weights,
            portfolio: DailyBaselines::new(),
            members,
            dcc: Dcc::new(size),
            has_begun: false,
        }
    }

    pub(super) fn push(&mut self, returns: &[f64]) {
        let day = |log_return| Day { log_return, variance: square(log_return) };
        if std::mem::replace(&mut self.has_begun, true) {
            let shock = |(own, r): (&DailyBaselines, &f64)| r / own.forecasts(1.0)[1].sqrt();
            self.dcc.push(&self.members.iter().zip(returns).map(shock).collect::<Vec<_>>());
        }
        self.members.iter_mut().zip(returns).for_each(|(own, &r)| own.push(day(r)));
        self.portfolio.push(day(dot(returns, self.weights)));
    }

    pub(super) fn forecasts(&self, days: f64) -> Vec<f64> {
        let sigma = |(own, weight): (&DailyBaselines, &f64)| weight * own.forecasts(days)[1].sqrt();
        let dcc = self.dcc.variance(self.members.iter().zip(self.weights).map(sigma));
        let riskmetrics = self.portfolio.forecasts(days)[0];
        [riskmetrics].into_iter().chain((!self.members.is_empty()).then_some(dcc)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{assert_close, mean};
    use crate::testing::gaussian_noise;

    #[test]
    fn dcc_finds_the_variance_of_a_hedged_pair() {
        let (mut dcc, mut variances) = (Dcc::new(2), Vec::new());
        for (a, b) in gaussian_noise(1, 4000).into_iter().zip(gaussian_noise(2, 4000)) {
            dcc.push(&[a, 0.8 * a + 0.6 * b]);
            variances.push(dcc.variance([2.0, -1.0].into_iter()));
        }
        assert_close(mean(&variances[500..]), 4.0 + 1.0 - 4.0 * 0.8, 0.03);
    }
}

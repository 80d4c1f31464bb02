//! RiskMetrics, GARCH(1,1) and HAR on whole days. Each sees only the past.

use super::baselines::{EWMA_DECAY, fit_garch, fit_weights, garch_path, logistic};
use crate::numeric::{dot, mean, square};

const FIT_DAYS: usize = 2000;
const REFIT_DAYS: usize = 20;
/// The days of HAR's means.
const SPANS: [usize; 3] = [1, 5, 22];
/// No forecast is less than this share of the mean, since a run of zeros has an infinite loss.
const FLOOR: f64 = 1e-3;

/// From one day's close to the next.
#[derive(Debug, Clone, Copy)]
pub(super) struct Day {
    pub(super) log_return: f64,
    pub(super) variance: f64,
}

/// The three models, as of the last day that they were given.
pub(super) struct DailyBaselines {
    squares: Vec<f64>,
    variances: Vec<f64>,
    next_fit: usize,
    riskmetrics: f64,
    garch_logits: Vec<f64>,
    /// The next day's variance over the mean square.
    garch_next: f64,
    /// Of the mean, and then of each span. They add up to 1.
    har_weights: Vec<f64>,
}

fn window(values: &[f64]) -> &[f64] {
    &values[values.len().saturating_sub(FIT_DAYS)..]
}

/// A price that has not moved yet gives no scale; any small one will do.
fn level(values: &[f64]) -> f64 {
    mean(window(values)).max(1e-12)
}

fn har_features(level: f64, past: &[f64]) -> [f64; 4] {
    let [day, week, month] = SPANS.map(|span| mean(&past[past.len().saturating_sub(span)..]));
    [level, day, week, month]
}

impl DailyBaselines {
    pub(super) fn new() -> Self {
        Self {
            squares: Vec::new(),
            variances: Vec::new(),
            next_fit: 10,
            riskmetrics: 0.0,
            garch_logits: vec![3.5, -2.5],
            garch_next: 1.0,
            har_weights: vec![0.25; 4],
        }
    }

    pub(super) fn push(&mut self, day: Day) {
        self.squares.push(square(day.log_return));
        self.variances.push(day.variance);
        let count = self.squares.len();
        let rate = (1.0 - EWMA_DECAY).max(1.0 / count as f64);
        self.riskmetrics += rate * (square(day.log_return) - self.riskmetrics);
        if count >= self.next_fit {
            self.next_fit = count + REFIT_DAYS.min(count / 5);
            self.fit();
        }
        let path = garch_path(&self.garch_logits, window(&self.squares), level(&self.squares));
        self.garch_next = path.last().map_or(1.0, |(variance, _)| variance);
    }

    fn fit(&mut self) {
        self.garch_logits =
            fit_garch(window(&self.squares), level(&self.squares), &self.garch_logits);
        let level = level(&self.variances);
        let known: Vec<f64> = window(&self.variances).iter().map(|own| own / level).collect();
        let cases: Vec<_> =
            (1..known.len()).map(|day| (known[day], har_features(1.0, &known[..day]))).collect();
        let weights = fit_weights(&cases, &self.har_weights);
        // Targeting the mean keeps the iterated forecast from growing without bound.
        let sum: f64 = weights.iter().sum();
        self.har_weights = weights.iter().map(|weight| weight / sum).collect();
    }

    /// The variance over the next `days`, by RiskMetrics, GARCH and HAR.
    pub(super) fn forecasts(&self, days: f64) -> [f64; 3] {
        let (by_squares, by_variances) = (level(&self.squares), level(&self.variances));
        let persistence = logistic(self.garch_logits[0]);
        let fading = (1.0 - persistence.powf(days)) / (1.0 - persistence);
        let mut path = self.variances[self.variances.len().saturating_sub(SPANS[2])..].to_vec();
        let mut har = 0.0;
        for day in 0..days.ceil() as usize {
            let next = dot(&self.har_weights, &har_features(by_variances, &path));
            har += next * (days - day as f64).min(1.0);
            path.push(next);
        }
        let garch = by_squares * (days + (self.garch_next - 1.0) * fading);
        [days * self.riskmetrics, garch, har].map(|own| own.max(FLOOR * days * by_variances))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;
    use crate::testing::gaussian_noise;

    #[test]
    fn garch_and_har_follow_a_simulated_garch_more_closely_than_its_mean() {
        let (mut models, mut variance) = (DailyBaselines::new(), 1.0_f64);
        let mut errors = [0.0; 4];
        for (day, shock) in gaussian_noise(5, 3000).into_iter().enumerate() {
            let log_return = variance.sqrt() * shock;
            models.push(Day { log_return, variance: square(log_return) });
            variance = 0.05 + 0.1 * square(log_return) + 0.85 * variance;
            let over_ten = 10.0 + (variance - 1.0) * (1.0 - 0.95_f64.powi(10)) / 0.05;
            let [riskmetrics, garch, har] = models.forecasts(10.0);
            for (sum, forecast) in errors.iter_mut().zip([riskmetrics, garch, har, 10.0]) {
                *sum += if day < 1000 { 0.0 } else { square((forecast / over_ten).ln()) };
            }
        }
        let [riskmetrics, garch, har, constant] = errors;
        assert!(
            garch < 0.2 * constant && har < 0.3 * constant && garch < riskmetrics,
            "{errors:?}"
        );
    }

    #[test]
    fn a_steady_variance_is_forecast_in_proportion_to_the_days() {
        let mut models = DailyBaselines::new();
        (0..50).for_each(|_| models.push(Day { log_return: 0.01, variance: 1e-4 }));
        models.forecasts(2.5).into_iter().for_each(|own| assert_close(own, 2.5e-4, 1e-9));
    }
}

//! What a fit says beyond its parameters, and when it should be doubted.

use serde_json::{Value, json};

use super::present::Fitted;
use crate::cli::series::Series;
use crate::estimate::residuals::{LAGS, Residuals};
use crate::estimate::{Returns, glmsv, lmsv};
use crate::market::thousands;
use crate::numeric::quantile;
use crate::report::{Table, figure, p_value};

/// A shock's effect is followed for so many periods.
const MAX_LAGS: usize = 100_000;
/// A pattern matters if its busy times have this many times the variance of its quiet ones.
const STRONG_PATTERN: f64 = 2.0;

pub(super) struct Findings {
    pub(super) on_bound: Vec<&'static str>,
    pub(super) is_divided: bool,
    residuals: Option<Residuals>,
    /// The memory of a model that has just one.
    d: Option<f64>,
    /// The periods until a shock's effect has fallen to a half and to a tenth of its peak.
    lives: [Option<usize>; 2],
    /// The pattern's 95% quantile over its 5% quantile, if it is strong and was left in.
    undivided_pattern: Option<f64>,
}

/// The lag from which `weights` stay under `share` of their peak, if they come to that.
fn life(weights: &[f64], share: f64) -> Option<usize> {
    let peak = weights.iter().fold(0.0, |peak: f64, own| peak.max(own.abs()));
    let last = weights.iter().rposition(|own| own.abs() > share * peak)?;
    Some(last + 1).filter(|&lag| lag < weights.len())
}

impl Findings {
    pub(super) fn new(
        fitted: &Fitted,
        series: &Series,
        returns: &Returns,
        is_divided: bool,
    ) -> Self {
        let plain = |variances: Option<Vec<f64>>| Some(Residuals::new(returns, &variances?, None));
        let (on_bound, mut residuals, memory) = match fitted {
            Fitted::Fiegarch(fit) => {
                let model = &fit.estimate.model;
                let memory = (model.d, model.weights(MAX_LAGS));
                (&fit.estimate.on_bound, Some(fit.residuals(returns)), Some(memory))
            }
            Fitted::Lmsv(fit) => {
                let memory = (fit.model.d, fit.model.weights(MAX_LAGS));
                (&fit.on_bound, plain(lmsv::one_step_variances(&fit.model, returns)), Some(memory))
            }
            Fitted::Glmsv(fit) => {
                let variances = glmsv::one_step_variances(&fit.estimate.model, returns);
                (&fit.estimate.on_bound, plain(variances), None)
            }
        };
        if let Some(own) = residuals.as_mut().filter(|_| is_divided) {
            // That of the returns as they were, so that it compares with an undivided fit's.
            let factors = series.pattern.iter().rev().take(own.n);
            own.log_likelihood -= 0.5 * factors.map(|&factor| libm::log(factor)).sum::<f64>();
        }
        // GLMSV is there to fit the pattern itself.
        let is_left_in = !is_divided && memory.is_some() && !series.pattern.is_empty();
        let strength = || quantile(&series.pattern, 0.95) / quantile(&series.pattern, 0.05);
        Self {
            on_bound: on_bound.clone(),
            is_divided,
            residuals: residuals.filter(|own| own.log_likelihood.is_finite()),
            d: memory.as_ref().map(|own| own.0),
            lives: [0.5, 0.1].map(|share| life(&memory.as_ref()?.1, share)),
            undivided_pattern: is_left_in.then(strength).filter(|&own| own >= STRONG_PATTERN),
        }
    }

    pub(super) fn warnings(&self) -> impl Iterator<Item = String> {
        let bounds = self.on_bound.iter().map(|name| {
            format!(
                "{name} is on its bound, so the data ask for a value that the model does not allow; \
                 doubt the other estimates too, and compare the log likelihood of another --method or --model"
            )
        });
        bounds.chain(self.undivided_pattern.map(|strength| {
            format!(
                "the variance is {strength:.1} times as high at busy times of day as at quiet ones, which \
                 this model takes for short memory; give --divide-pattern, with the --market or --market-tz"
            )
        }))
    }

    pub(super) fn remarks(&self) -> impl Iterator<Item = String> {
        let [half, tenth] = self.lives.map(|life| match life {
            Some(periods) => thousands(periods as u64),
            None => format!("more than {}", thousands(MAX_LAGS as u64)),
        });
        let lives = self.d.map(|_| {
            format!("The half-life of a shock to the log variance, in periods, is {half}; a tenth is left after {tenth}.")
        });
        let unstationary = self.d.filter(|&d| d >= 0.5).map(|_| {
            "With d above 0.5 the log variance is not stationary. Shocks still fade, but it has no long-run mean,\n\
             so far forecasts stay near the recent level. Shifts of regime also raise d."
                .to_owned()
        });
        let divided = self.is_divided.then(|| "The daily pattern was divided out.".to_owned());
        [lives, unstationary, divided].into_iter().flatten()
    }

    pub(super) fn add_to(&self, report: &mut Value) {
        report["on_bound"] = json!(self.on_bound);
        report["log_likelihood"] = json!(self.residuals.as_ref().map(|own| own.log_likelihood));
        report["residuals"] = json!(self.residuals);
        report["half_life"] = json!(self.lives[0]);
        report["stationary"] = json!(self.d.is_none_or(|d| d < 0.5));
        report["pattern_divided"] = json!(self.is_divided);
        report["warnings"] = self.warnings().collect();
    }

    pub(super) fn table(&self) -> Option<Table> {
        let own = self.residuals.as_ref()?;
        let title = "Residuals: returns over their forecast deviation";
        let mut table = Table::new(title, ["test", "statistic", "p", "a small p means"]);
        for (name, test, meaning) in [
            (format!("Ljung-Box, {LAGS} lags"), own.ljung_box, "returns are correlated"),
            ("Ljung-Box of squares".into(), own.ljung_box_squares, "clustering is left over"),
            ("sign bias".into(), own.sign_bias, "falls and rises act differently"),
            ("Jarque-Bera".into(), own.jarque_bera, "shocks are not normal"),
        ] {
            let p = test.map_or("-".into(), |test| p_value(test.p_value));
            table.row(name, [figure(test.map(|test| test.statistic), 2), p, meaning.into()]);
        }
        Some(table.note(format!(
            "Their mean square is {} and their kurtosis {}; normal shocks give 1 and 3.\n\
             The log likelihood of the last {} returns is {:.1}. On the same returns, higher is better.",
            figure(own.mean_square, 3),
            figure(own.kurtosis, 1),
            thousands(own.n as u64),
            own.log_likelihood
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_geometric_decay_has_its_textbook_half_life() {
        let weights: Vec<f64> = (0..100).map(|lag| 0.9_f64.powi(lag)).collect();
        assert_eq!([0.5, 0.1, 1e-9].map(|share| life(&weights, share)), [Some(7), Some(22), None]);
    }
}

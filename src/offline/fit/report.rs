//! What a fit says beyond its parameters, and when it should be doubted.

use serde::{Serialize, Serializer};
use serde_json::{Map, Value, json};

use super::{FitOptions, Fitted};
use crate::estimate::glmsv::{self, FACTOR_NAMES};
use crate::estimate::residuals::Residuals;
use crate::estimate::{Method, Returns, lmsv};
use crate::market::{Model, Parameter};
use crate::numeric::quantile;
use crate::offline::Series;

/// A shock's effect is followed for so many periods.
pub(crate) const MAX_LAGS: usize = 100_000;
/// A pattern matters if its busy times have this many times the variance of its quiet ones.
const STRONG_PATTERN: f64 = 2.0;

/// What [`fit`](super::fit) found.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct FitReport {
    /// The model.
    pub model: Model,
    /// The estimator.
    pub method: Method,
    /// The number of returns.
    pub n: usize,
    /// In the unit of the data. The memory `d` comes first.
    pub parameters: Vec<Parameter>,
    /// If false, the parameters are the best that the search found.
    pub converged: bool,
    /// The time that the estimation took, without the reading and the diagnostics.
    pub seconds: f64,
    /// By ascending lead.
    pub forecasts: Vec<LeadForecast>,
    /// The parameters that a bound held back.
    pub on_bound: Vec<&'static str>,
    /// With the log likelihood. None if the model's one-step variances cannot be had.
    pub residuals: Option<Residuals>,
    /// The periods until a shock's effect has halved. None for GLMSV, and beyond 100,000.
    pub half_life: Option<usize>,
    /// Whether the log variance has a long-run mean.
    pub stationary: bool,
    /// Whether the daily pattern was divided out.
    pub pattern_divided: bool,
    /// Reasons to doubt the estimates.
    pub warnings: Vec<String>,
    /// FIEGARCH: the places of the returns that were taken for jumps, from 0.
    pub jumps: Vec<usize>,
    /// FIEGARCH: how often the variance sat on its bound. More than a few means a poor fit.
    pub clamp_hits: usize,
    /// GLMSV: the orders that were compared.
    pub tried: Vec<OrderTried>,
    /// The periods until a tenth of a shock's effect is left.
    pub(crate) tenth_life: Option<usize>,
    pub(crate) series: Series,
    pub(crate) returns: Returns,
    pub(crate) fitted: Fitted,
}

/// The variance of one return.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LeadForecast {
    /// The periods after the last return.
    pub lead: u64,
    /// With jumps.
    pub variance: f64,
}

/// One order of GLMSV.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct OrderTried {
    /// The number of cycles.
    pub factors: usize,
    /// The number of AR terms.
    pub ar: usize,
    /// The number of MA terms.
    pub ma: usize,
    /// Akaike's criterion. The least wins.
    pub aic: f64,
}

/// The lag from which `weights` stay under `share` of their peak, if they come to that.
fn life(weights: &[f64], share: f64) -> Option<usize> {
    let peak = weights.iter().fold(0.0, |peak: f64, own| peak.max(own.abs()));
    let last = weights.iter().rposition(|own| own.abs() > share * peak)?;
    Some(last + 1).filter(|&lag| lag < weights.len())
}

/// To a half and to a tenth. Most shocks fade early, so the first weights are tried first.
fn lives(weights: impl Fn(usize) -> Vec<f64>) -> [Option<usize>; 2] {
    let within = |count| {
        let weights = weights(count);
        [0.5, 0.1].map(|share| life(&weights, share))
    };
    let early = [2048, 16_384].into_iter().find_map(|count| {
        Some(within(count)).filter(|lives| lives[1].is_some_and(|lag| lag < count / 4))
    });
    early.unwrap_or_else(|| within(MAX_LAGS))
}

impl FitReport {
    pub(super) fn new(
        options: &FitOptions,
        series: Series,
        returns: Returns,
        fitted: Fitted,
        seconds: f64,
    ) -> Self {
        let mut leads = options.leads.clone();
        leads.sort_unstable();
        leads.dedup();
        let plain = |variances: Option<Vec<f64>>| Some(Residuals::new(&returns, &variances?, None));
        let (mut jumps, mut clamp_hits, mut tried) = (Vec::new(), 0, Vec::new());
        let (search, variances, mut residuals, memory) = match &fitted {
            Fitted::Fiegarch(fit) => {
                let (model, filtered) = (&fit.estimate.model, fit.filtered(&returns));
                let ahead = fit.forecast(&filtered, &leads);
                let ahead: Vec<_> = ahead.iter().map(|own| own + fit.jump_variance()).collect();
                let residuals = Some(fit.residuals(&returns, &filtered));
                (jumps, clamp_hits) = (filtered.jump_indices, filtered.clamp_hits);
                let memory = (model.d, lives(|count| model.weights(count)));
                (fit.estimate.without_model(), Some(ahead), residuals, Some(memory))
            }
            Fitted::Lmsv(fit) => (
                fit.without_model(),
                lmsv::forecast(&fit.model, &returns, &leads),
                plain(lmsv::one_step_variances(&fit.model, &returns)),
                Some((fit.model.d, lives(|count| fit.model.weights(count)))),
            ),
            Fitted::Glmsv(fit) => {
                let order = |&([factors, ar, ma], aic): &([usize; 3], f64)| OrderTried {
                    factors,
                    ar,
                    ma,
                    aic,
                };
                tried = fit.tried.iter().map(order).collect();
                let model = &fit.estimate.model;
                let residuals = plain(glmsv::one_step_variances(model, &returns));
                let ahead = glmsv::forecast(model, &returns, &leads);
                (fit.estimate.without_model(), ahead, residuals, None)
            }
        };
        if let Some(own) = residuals.as_mut().filter(|_| options.divide_pattern) {
            // That of the returns as they were, so that it compares with an undivided fit's.
            let factors = series.pattern.iter().rev().take(own.n);
            own.log_likelihood -= 0.5 * factors.map(|&factor| libm::log(factor)).sum::<f64>();
        }
        // GLMSV is there to fit the pattern itself.
        let left_in =
            if options.divide_pattern || memory.is_none() { &[][..] } else { &series.pattern };
        let forecasts = leads.into_iter().zip(variances.unwrap_or_default());
        Self {
            model: options.model,
            method: options.chosen_method(),
            n: returns.len(),
            warnings: warnings(&search.on_bound, left_in),
            parameters: search.parameters,
            converged: search.converged,
            seconds,
            forecasts: forecasts.map(|(lead, variance)| LeadForecast { lead, variance }).collect(),
            on_bound: search.on_bound,
            residuals: residuals.filter(|own| own.log_likelihood.is_finite()),
            half_life: memory.and_then(|(_, lives)| lives[0]),
            tenth_life: memory.and_then(|(_, lives)| lives[1]),
            stationary: memory.is_none_or(|(d, _)| d < 0.5),
            pattern_divided: options.divide_pattern,
            jumps,
            clamp_hits,
            tried,
            series,
            returns,
            fitted,
        }
    }

    /// The parameter of this name, such as `d`.
    pub fn parameter(&self, name: &str) -> Option<Parameter> {
        self.parameters.iter().copied().find(|own| own.name == name)
    }

    fn by_name(&self, value: fn(&Parameter) -> Option<f64>) -> Map<String, Value> {
        let mut map: Map<_, _> =
            self.parameters.iter().map(|own| (own.name.to_owned(), json!(value(own)))).collect();
        if let Fitted::Glmsv(fit) = &self.fitted {
            let names = FACTOR_NAMES.iter().take(fit.estimate.model.factors.len());
            let factor =
                |[d, frequency]: &[&str; 2]| json!({"d": map[*d], "frequency": map[*frequency]});
            let factors = names.map(factor).collect();
            map.insert("factors".into(), factors);
        }
        map
    }
}

/// `pattern` is the daily pattern, if it was left in the returns.
fn warnings(on_bound: &[&str], pattern: &[f64]) -> Vec<String> {
    let strength = || quantile(pattern, 0.95) / quantile(pattern, 0.05);
    let strength = (!pattern.is_empty()).then(strength).filter(|&own| own >= STRONG_PATTERN);
    let bounds = on_bound.iter().map(|name| {
            format!(
                "{name} is on its bound, so the data ask for a value that the model does not allow; \
                 doubt the other estimates too, and compare the log likelihood of another --method or --model"
            )
        });
    bounds.chain(strength.map(|strength| {
            format!(
                "the variance is {strength:.1} times as high at busy times of day as at quiet ones, which \
                 this model takes for short memory; give --divide-pattern, with the --market or --market-tz"
            )
        })).collect()
}

impl Serialize for FitReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = json!({
            "model": self.model,
            "method": self.method,
            "n": self.n,
            "params": self.by_name(|parameter| Some(parameter.value)),
            "stderr": self.by_name(|parameter| parameter.stderr),
            "converged": self.converged,
            "seconds": self.seconds,
            "forecasts": self.forecasts,
            "on_bound": self.on_bound,
            "log_likelihood": self.residuals.as_ref().map(|own| own.log_likelihood),
            "residuals": self.residuals,
            "half_life": self.half_life,
            "stationary": self.stationary,
            "pattern_divided": self.pattern_divided,
            "warnings": self.warnings,
        });
        match &self.fitted {
            Fitted::Fiegarch(_) => {
                (map["jumps"], map["clamp_hits"]) = (json!(self.jumps), json!(self.clamp_hits))
            }
            Fitted::Glmsv(fit) => {
                let nodes = fit.nodes.iter().map(|own| own.0);
                map["basis"] =
                    nodes.map(|own| json!({"depth": own.depth, "index": own.index})).collect();
                map["tried"] = json!(self.tried);
            }
            Fitted::Lmsv(_) => {}
        }
        map.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::fiegarch::Fiegarch;

    #[test]
    fn a_geometric_decay_has_its_textbook_half_life() {
        let weights: Vec<f64> = (0..100).map(|lag| 0.9_f64.powi(lag)).collect();
        assert_eq!([0.5, 0.1, 1e-9].map(|share| life(&weights, share)), [Some(7), Some(22), None]);
    }

    #[test]
    fn the_first_weights_give_the_lives_of_all() {
        for (d, beta) in [(-0.4, 0.98), (0.1, -0.5), (0.45, 0.5), (0.6, 0.9), (0.75, 0.98)] {
            let model = Fiegarch { d, beta, ..Fiegarch::PUBLISHED };
            let all = model.weights(MAX_LAGS);
            assert_eq!(lives(|count| model.weights(count)), [life(&all, 0.5), life(&all, 0.1)]);
        }
    }
}

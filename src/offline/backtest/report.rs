//! A backtest's results.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;

use crate::estimate::residuals::Test;
use crate::market::{Reach, Span, Symbol, Timestamp};
use crate::offline::as_seconds;
use crate::study::backtest::{
    Backtest, Breaches, Coverage, LargeMove, Losses, PORTFOLIO_MODELS, PortfolioResult,
    ReachResult, Scored, Scores, TERM_MODELS, TermResult,
};

/// A value for each model's name, such as `blend` or `har`.
pub type ByModel<T> = BTreeMap<&'static str, T>;

/// What [`backtest`](super::backtest) found. Horizons and terms that could not be scored are left out.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct BacktestReport {
    /// The name of the model under test.
    pub model: &'static str,
    /// In the order of the input.
    pub symbols: Vec<Symbol>,
    /// Of all symbols.
    pub bars: usize,
    /// How many of each symbol's bars only trained the models.
    pub burn_in_bars: BTreeMap<Symbol, usize>,
    /// The forecasts' scores, shortest horizon first.
    pub horizons: Vec<ReachScores>,
    /// The outlook's, if the settings gave their terms.
    pub terms: Vec<ReachScores>,
    /// Confirmed jumps, by the hour of the market's clock.
    pub jumps_by_hour: [u64; 24],
    /// The number of bursts.
    pub bursts: usize,
    /// Up to 20, largest first.
    pub largest_moves: Vec<FlaggedMove>,
    /// In the order of their names.
    pub portfolios: Vec<PortfolioScores>,
    #[serde(skip)]
    pub(crate) details: Arc<Details>,
}

/// Every bar and forecast behind the scores.
pub(crate) struct Details {
    pub(crate) backtest: Backtest,
    pub(crate) portfolios: Vec<PortfolioResult>,
    pub(crate) scores_terms: bool,
}

impl fmt::Debug for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Details").finish_non_exhaustive()
    }
}

/// How each model did on some forecasts. Lower losses are better.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ModelLosses {
    /// The number of forecasts.
    pub n: usize,
    /// The mean QLIKE loss.
    pub qlike: ByModel<f64>,
    /// The mean squared error of the log variance.
    pub squared_log_error: ByModel<f64>,
    /// The tested model's QLIKE against each model's. Negative if it is the better.
    pub diebold_mariano: ByModel<Option<Test>>,
    /// Of the tested model's quantiles.
    pub coverage: Coverage,
}

/// The scores at one horizon or term.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ReachScores {
    /// None for a term.
    #[serde(
        rename = "seconds",
        serialize_with = "as_seconds",
        skip_serializing_if = "Option::is_none"
    )]
    pub horizon: Option<Duration>,
    /// None for a horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub term: Option<String>,
    /// Pooled over the symbols.
    #[serde(flatten)]
    pub losses: ModelLosses,
    /// Each symbol's own.
    pub by_symbol: Vec<SymbolScores>,
}

/// One symbol's scores at one horizon or term.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SymbolScores {
    /// The instrument.
    pub symbol: Symbol,
    /// The time of the first scored forecast.
    pub from: Timestamp,
    /// That of the last.
    pub to: Timestamp,
    /// Each model's.
    #[serde(flatten)]
    pub losses: ModelLosses,
    /// None for a horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub value_at_risk: Option<ByModel<Sides>>,
}

/// Moves beyond the 99% value at risk, in each direction.
#[derive(Debug, Clone, Copy, Serialize)]
#[non_exhaustive]
pub struct Sides {
    /// Falls.
    pub long: Breaches,
    /// Rises.
    pub short: Breaches,
}

/// One of the largest moves in hindsight, and the flags that it got.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct FlaggedMove {
    /// The instrument.
    pub symbol: Symbol,
    /// When it began.
    pub from: Timestamp,
    /// One bar, or a minute if bars are shorter.
    #[serde(rename = "seconds", serialize_with = "as_seconds")]
    pub length: Duration,
    /// The move.
    #[serde(rename = "return")]
    pub log_return: f64,
    /// Its size over the root mean square of the moves before it.
    pub score: f64,
    /// Whether it got a jump or a burst.
    pub flagged: bool,
    /// From its start to its confirmed jump. Negative if that was raised just before.
    pub jump_delay_seconds: Option<f64>,
    /// The same for its burst.
    pub burst_delay_seconds: Option<f64>,
}

/// One portfolio's scores, beside RiskMetrics and DCC.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PortfolioScores {
    /// Its name.
    pub portfolio: Symbol,
    /// The number of members that the input has.
    pub members: usize,
    /// The number of co-jumps.
    pub cojumps: usize,
    /// Shortest first.
    pub horizons: Vec<PortfolioReachScores>,
    /// In the order of the settings.
    pub terms: Vec<PortfolioReachScores>,
}

/// A portfolio's scores at one horizon or term. The model under test is named `portfolio`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PortfolioReachScores {
    /// None for a term.
    #[serde(
        rename = "seconds",
        serialize_with = "as_seconds",
        skip_serializing_if = "Option::is_none"
    )]
    pub horizon: Option<Duration>,
    /// None for a horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub term: Option<String>,
    /// The number of forecasts.
    pub n: usize,
    /// The mean QLIKE loss.
    pub qlike: ByModel<f64>,
    /// The tested model's QLIKE against each model's. Negative if it is the better.
    pub diebold_mariano: ByModel<Option<Test>>,
    /// Its mean, which should be 1.
    pub squared_return_over_forecast: ByModel<f64>,
    /// The share of losses beyond the value at risk, which should be 0.01.
    pub beyond_value_at_risk: ByModel<f64>,
    /// The tests of those that do not overlap.
    pub value_at_risk: ByModel<Breaches>,
}

/// A forecast beside its outcome.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct ScoredForecast {
    /// When it was made.
    pub time: Timestamp,
    /// The instrument.
    pub symbol: Symbol,
    /// Its horizon, or its term with the outcome's end.
    pub reach: Reach,
    /// The sum of squared returns that followed.
    pub realized: f64,
    /// In the order of [`BacktestReport::forecast_models`].
    pub variances: Vec<f64>,
}

fn by_model<T>(models: &[&'static str], values: impl IntoIterator<Item = T>) -> ByModel<T> {
    models.iter().copied().zip(values).collect()
}

impl ModelLosses {
    fn new(models: &[&'static str], losses: &Losses) -> Self {
        Self {
            n: losses.count,
            qlike: by_model(models, losses.qlike.clone()),
            squared_log_error: by_model(models, losses.squared_log_error.clone()),
            diebold_mariano: by_model(models, losses.tests.clone()),
            coverage: losses.coverage,
        }
    }
}

impl ReachScores {
    fn new(backtest: &Backtest, models: &[&'static str], scores: &Scores) -> Self {
        let of_symbol = |(scored, own): &(Scored, Losses)| SymbolScores {
            symbol: backtest.histories[scored.symbol].symbol.clone(),
            from: scored.periods[0].start,
            to: scored.periods[scored.periods.len() - 1].start,
            losses: ModelLosses::new(models, own),
            value_at_risk: None,
        };
        Self {
            horizon: None,
            term: None,
            losses: ModelLosses::new(models, &scores.pooled),
            by_symbol: scores.by_symbol.iter().map(of_symbol).collect(),
        }
    }

    fn of_term(backtest: &Backtest, result: &TermResult) -> Self {
        let mut scores = Self::new(backtest, &TERM_MODELS, &result.scores);
        for (own, breaches) in scores.by_symbol.iter_mut().zip(&result.breaches) {
            let sides = breaches.iter().map(|&[long, short]| Sides { long, short });
            own.value_at_risk = Some(by_model(&TERM_MODELS, sides));
        }
        Self { term: Some(result.term.to_string()), ..scores }
    }
}

impl PortfolioScores {
    fn new(result: &PortfolioResult) -> Self {
        let of_reach = |own: &ReachResult| {
            let (horizon, term) = match &own.reach {
                Reach::Horizon(horizon) => (Some(*horizon), None),
                Reach::Term(term, _) => (None, Some(term.to_string())),
            };
            PortfolioReachScores {
                horizon,
                term,
                n: own.losses.count,
                qlike: by_model(&PORTFOLIO_MODELS, own.losses.qlike.clone()),
                diebold_mariano: by_model(&PORTFOLIO_MODELS, own.losses.tests.clone()),
                squared_return_over_forecast: by_model(&PORTFOLIO_MODELS, own.levels.clone()),
                beyond_value_at_risk: by_model(&PORTFOLIO_MODELS, own.beyond.clone()),
                value_at_risk: by_model(&PORTFOLIO_MODELS, own.breaches.clone()),
            }
        };
        let (horizons, terms) =
            result.reaches.iter().map(of_reach).partition(|own| own.term.is_none());
        let &PortfolioResult { members, cojumps, .. } = result;
        Self { portfolio: result.name.clone(), members, cojumps, horizons, terms }
    }
}

impl BacktestReport {
    pub(super) fn new(
        backtest: Backtest,
        portfolios: Vec<PortfolioResult>,
        scores_terms: bool,
    ) -> Self {
        let histories = &backtest.histories;
        let horizons = backtest.horizons.iter().map(|own| ReachScores {
            horizon: Some(own.horizon.into()),
            ..ReachScores::new(&backtest, &backtest.models, &own.scores)
        });
        let burn_in = histories
            .iter()
            .map(|own| (own.symbol.clone(), backtest.scope.burn_in(own).min(own.rows.len())));
        let flagged = |own: &LargeMove| FlaggedMove {
            symbol: histories[own.symbol].symbol.clone(),
            from: own.start,
            length: own.length.into(),
            log_return: own.log_return,
            score: own.score,
            flagged: own.is_flagged(),
            jump_delay_seconds: own.jump_delay.map(Span::seconds),
            burst_delay_seconds: own.burst_delay.map(Span::seconds),
        };
        Self {
            model: backtest.models[0],
            symbols: histories.iter().map(|own| own.symbol.clone()).collect(),
            bars: histories.iter().map(|own| own.rows.len()).sum(),
            burn_in_bars: burn_in.collect(),
            horizons: horizons.collect(),
            terms: backtest.terms.iter().map(|own| ReachScores::of_term(&backtest, own)).collect(),
            jumps_by_hour: backtest.jumps_by_hour(),
            bursts: backtest.burst_count(),
            largest_moves: backtest.largest_moves.iter().map(flagged).collect(),
            portfolios: portfolios.iter().map(PortfolioScores::new).collect(),
            details: Details { backtest, portfolios, scores_terms }.into(),
        }
    }

    /// The names of the models in [`forecasts`](Self::forecasts). The one under test is first.
    pub fn forecast_models(&self) -> &[&'static str] {
        if self.details.scores_terms { &TERM_MODELS } else { &self.details.backtest.models }
    }

    /// Every scored forecast, by reach, symbol and time: of the terms if the settings gave them,
    /// and otherwise of the horizons.
    pub fn forecasts(&self) -> impl Iterator<Item = ScoredForecast> {
        let Details { backtest, scores_terms, .. } = &*self.details;
        let horizons = backtest.horizons.iter().filter(|_| !*scores_terms);
        let horizons = horizons.map(|own| (Reach::Horizon(own.horizon.into()), &own.scores));
        let terms = backtest.terms.iter();
        let terms = terms.map(|own| (Reach::Term(own.term.clone(), Timestamp::MIN), &own.scores));
        let series = horizons.chain(terms).flat_map(|(reach, scores)| {
            scores.by_symbol.iter().map(move |own| (reach.clone(), &own.0))
        });
        series.flat_map(move |(reach, scored)| {
            scored.periods.iter().enumerate().map(move |(index, period)| ScoredForecast {
                time: period.start,
                symbol: backtest.histories[scored.symbol].symbol.clone(),
                reach: match &reach {
                    Reach::Term(term, _) => Reach::Term(term.clone(), period.end),
                    horizon => horizon.clone(),
                },
                realized: scored.realized[index],
                variances: scored.forecasts.iter().map(|series| series[index]).collect(),
            })
        })
    }
}

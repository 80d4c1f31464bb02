//! Walks the production monitor forward, and scores it beside standard baselines.

mod baselines;
mod breaches;
mod daily_baselines;
mod loss;
mod moves;
pub(crate) mod portfolio;
mod terms;

use std::ops::Range;
use std::time::Duration;

use anyhow::ensure;
use rayon::prelude::*;

pub use breaches::Breaches;
pub use loss::Coverage;
pub(crate) use loss::Losses;
pub(crate) use moves::LargeMove;
pub(crate) use portfolio::{PORTFOLIO_MODELS, PortfolioResult, ReachResult};
pub(crate) use terms::{TERM_MODELS, TermResult};

use super::history::History;
use crate::market::{Period, Span, Timestamp};

const DEFAULT_DAYS: usize = 25;
const MIN_BARS: usize = 200;

/// What passes before a backtest scores.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BurnIn {
    /// So many bars.
    Bars(usize),
    /// So many trading days.
    Days(usize),
    /// So much trading time.
    Time(Duration),
}

/// Which forecasts are scored.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Scope {
    /// By default 25 days, or 200 bars if the data is too short for that.
    pub(crate) burn_in: Option<BurnIn>,
    pub(crate) from: Timestamp,
    pub(crate) to: Timestamp,
}

impl Scope {
    /// In rows.
    pub(crate) fn burn_in(&self, history: &History) -> usize {
        let rows = &history.rows;
        let after_days = |days| rows.partition_point(|row| row.day < days);
        match self.burn_in {
            Some(BurnIn::Bars(bars)) => bars,
            Some(BurnIn::Days(days)) => after_days(days),
            Some(BurnIn::Time(span)) => Span::from(span).count(history.settings.bar) as usize,
            None if after_days(DEFAULT_DAYS + 5) < rows.len() => {
                after_days(DEFAULT_DAYS).max(MIN_BARS)
            }
            None => MIN_BARS,
        }
    }

    pub(crate) fn rows(&self, history: &History) -> Range<usize> {
        let (rows, burn_in) = (&history.rows, self.burn_in(history));
        // The baselines need something to start from.
        let first = burn_in.max(rows.partition_point(|row| row.close < self.from)).max(2);
        first..rows.partition_point(|row| row.close <= self.to).max(first)
    }
}

/// One symbol's scored forecasts at one horizon or term.
#[derive(Debug, Default)]
pub(crate) struct Scored {
    /// Indexes the histories.
    pub(crate) symbol: usize,
    /// Index that history's rows.
    pub(crate) rows: Vec<usize>,
    /// From each forecast to its outcome.
    pub(crate) periods: Vec<Period>,
    pub(crate) realized: Vec<f64>,
    /// For each model, in their order.
    pub(crate) forecasts: Vec<Vec<f64>>,
    /// The low and high variance quantiles, and the value at risk.
    pub(crate) bands: Vec<[f64; 3]>,
    pub(crate) returns: Vec<f64>,
}

impl Scored {
    /// The forecasts that overlap no earlier one, for tests that assume independent outcomes.
    fn apart(&self) -> Vec<usize> {
        let mut apart: Vec<usize> = (0..self.periods.len()).collect();
        apart.dedup_by(|later, kept| self.periods[*later].start < self.periods[*kept].end);
        apart
    }
}

/// The scores at one horizon or term.
#[derive(Debug)]
pub(crate) struct Scores {
    pub(crate) pooled: Losses,
    pub(crate) by_symbol: Vec<(Scored, Losses)>,
}

impl Scores {
    fn new(all: Vec<Scored>) -> Self {
        let each = all.par_chunks(1).map(Losses::of).collect::<Vec<_>>();
        Self { pooled: Losses::of(&all), by_symbol: all.into_iter().zip(each).collect() }
    }
}

#[derive(Debug)]
pub(crate) struct HorizonResult {
    pub(crate) horizon: Span,
    pub(crate) scores: Scores,
}

#[derive(Debug)]
pub(crate) struct Backtest {
    /// The model under test, our other models, and then the baselines.
    pub(crate) models: Vec<&'static str>,
    pub(crate) histories: Vec<History>,
    /// Without the horizons at which nothing could be scored.
    pub(crate) horizons: Vec<HorizonResult>,
    /// The same for terms. Empty unless the outlooks were kept.
    pub(crate) terms: Vec<TermResult>,
    pub(crate) scope: Scope,
    pub(crate) largest_moves: Vec<LargeMove>,
}

impl Backtest {
    pub(crate) fn score(histories: Vec<History>, scope: Scope) -> anyhow::Result<Self> {
        let by_symbol = histories
            .par_iter()
            .enumerate()
            .map(|(symbol, history)| score_symbol(symbol, history, scope));
        let mut all: Vec<(Span, Scored)> =
            by_symbol.flatten().filter(|(_, scored)| !scored.rows.is_empty()).collect();
        let longest = histories.iter().map(|history| history.rows.len()).max().unwrap_or(0);
        ensure!(
            !all.is_empty(),
            "nothing to score: the input has {longest} bars, and no horizon with a price move fits after the burn-in; \
             shorten --burn-in, --bar or --horizons, or widen --from and --to"
        );
        let mut horizons = Vec::new();
        while let Some(horizon) = all.iter().map(|entry| entry.0).min() {
            let by_symbol =
                all.extract_if(.., |entry| entry.0 == horizon).map(|entry| entry.1).collect();
            horizons.push(HorizonResult { horizon, scores: Scores::new(by_symbol) });
        }
        let largest_moves = moves::largest(&histories, |history| scope.rows(history));
        let own = histories[0].models.iter().map(|model| model.name());
        Ok(Self {
            models: own.chain(baselines::NAMES).collect(),
            terms: terms::score(&histories, scope),
            histories,
            horizons,
            scope,
            largest_moves,
        })
    }

    /// Confirmed jumps by the hour of the market's clock.
    pub(crate) fn jumps_by_hour(&self) -> [u64; 24] {
        let mut counts = [0; 24];
        for history in &self.histories {
            for jump in &history.jumps {
                counts[history.settings.market_zone.to_datetime(jump.at.to_jiff()).hour()
                    as usize] += 1;
            }
        }
        counts
    }

    pub(crate) fn burst_count(&self) -> usize {
        self.histories.iter().map(|history| history.bursts().count()).sum()
    }
}

fn score_symbol(symbol: usize, history: &History, scope: Scope) -> Vec<(Span, Scored)> {
    let rows = &history.rows;
    let range = scope.rows(history);
    if range.is_empty() {
        return Vec::new();
    }
    let bars: Vec<usize> =
        history.settings.horizon_bars().into_iter().map(|bars| bars as usize).collect();
    let baselines = baselines::forecasts(rows, &bars, range.start);
    let squares: Vec<f64> = rows.iter().map(|row| row.log_return * row.log_return).collect();
    let returns: Vec<f64> = rows.iter().map(|row| row.log_return).collect();
    let score = |(h, &bars): (usize, &usize)| {
        let candidates = range.clone().filter(|&t| rows[t].traded && t + bars < rows.len());
        let mut scored: Vec<usize> =
            candidates.clone().filter(|&t| rows[t + bars].session == rows[t].session).collect();
        if scored.is_empty() {
            // The horizon is longer than a session, so it has to span breaks.
            scored = candidates.collect();
        }
        let realized = sums_ahead(&squares, bars);
        let moved = sums_ahead(&returns, bars);
        scored.truncate(if scored.iter().any(|&t| realized[t] > 0.0) { usize::MAX } else { 0 });
        let pick = |series: &Vec<f64>| scored.iter().map(|&t| series[t]).collect::<Vec<_>>();
        let period = |&t: &usize| Period { start: rows[t].close, end: rows[t + bars].close };
        let models = history.variances.iter().chain(&baselines);
        let result = Scored {
            symbol,
            periods: scored.iter().map(period).collect(),
            realized: pick(&realized),
            returns: pick(&moved),
            forecasts: models.map(|by_horizon| pick(&by_horizon[h])).collect(),
            bands: scored.iter().map(|&t| history.bands[h][t]).collect(),
            rows: scored,
        };
        (history.settings.horizons[h], result)
    };
    bars.iter().enumerate().map(score).collect()
}

/// For each position, the sum of the next `count` values, or of as many as there are.
fn sums_ahead(values: &[f64], count: usize) -> Vec<f64> {
    let running = values.iter().scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    let totals: Vec<f64> = running.collect();
    (0..values.len()).map(|t| totals[(t + count).min(values.len() - 1)] - totals[t]).collect()
}

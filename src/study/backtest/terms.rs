//! Scores each day's last outlook, beside models that are given whole days.

use std::sync::Arc;

use rayon::prelude::*;

use super::daily_baselines::{DailyBaselines, Day};
use super::{Breaches, Scope, Scored, Scores};
use crate::market::{Period, Span, StoredTerm};
use crate::numeric::{median, square};
use crate::study::history::{History, NotedOutlook, Row};

pub(crate) const TERM_MODELS: [&str; 4] = ["outlook", "riskmetrics", "garch", "har"];

/// Outcomes are sums of squared returns over this, or over bars if those are longer.
const SAMPLING: Span = Span::MINUTE.times(5);
/// The baselines need some days to start from.
pub(super) const LEAST_DAYS: usize = 10;
/// A date with less than this share of the usual bars, such as a Sunday evening, joins the next.
pub(super) const LEAST_SHARE: f64 = 0.4;
/// The baselines' value at risk is that of a normal return.
pub(super) const NORMAL_99: f64 = 2.326_347_874_040_841;

#[derive(Debug)]
pub(crate) struct TermResult {
    pub(crate) term: Arc<str>,
    pub(crate) scores: Scores,
    /// By symbol as in `scores`, and by model: for falls, and for rises.
    pub(crate) breaches: Vec<Vec<[Breaches; 2]>>,
}

/// The log price and the sum of squared returns up to each row, with the breaks.
fn running_sums(rows: &[Row]) -> Vec<Day> {
    let step = |row: &Row| (row.close - Span::NANOSECOND).floor(SAMPLING);
    let mut sums = Vec::with_capacity(rows.len());
    let mut before = Day { log_return: 0.0, variance: 0.0 };
    for run in rows.chunk_by(|a, b| step(a) == step(b)) {
        let mut moved = 0.0;
        for row in run {
            moved += row.gap + row.log_return;
            sums.push(Day {
                log_return: before.log_return + moved,
                variance: before.variance + square(moved),
            });
        }
        before = sums[sums.len() - 1];
    }
    sums
}

/// The last outlook of each trading day, and the usual number of rows in one.
fn closing_outlooks(history: &History) -> (Vec<&NotedOutlook>, f64) {
    let History { rows, outlooks, .. } = history;
    let lengths: Vec<f64> =
        rows.chunk_by(|a, b| a.day == b.day).map(|day| day.len() as f64).collect();
    let usual = median(&lengths);
    let day = |outlook: &NotedOutlook| rows[outlook.row].day;
    let last = outlooks.chunk_by(|a, b| day(a) == day(b)).filter_map(<[_]>::last);
    (last.filter(|outlook| lengths[day(outlook)] >= LEAST_SHARE * usual).collect(), usual)
}

/// One symbol's forecasts of one term.
struct Forecasts {
    term: Arc<str>,
    scored: Scored,
    /// The outlook's value at risk for a rise.
    short: Vec<f64>,
}

impl Forecasts {
    fn push(&mut self, row: usize, period: Period, term: &StoredTerm, others: [f64; 3], day: Day) {
        let [low, high, fall, rise, ..] = term.tails.map(f64::from);
        let Scored { rows, periods, realized, forecasts, bands, returns, .. } = &mut self.scored;
        rows.push(row);
        periods.push(period);
        realized.push(day.variance);
        returns.push(day.log_return);
        let variances = [term.variance].into_iter().chain(others);
        forecasts.iter_mut().zip(variances).for_each(|(all, own)| all.push(own));
        bands.push([low, high, fall]);
        self.short.push(rise);
    }

    fn breaches(&self) -> Vec<[Breaches; 2]> {
        let Scored { forecasts, bands, returns, .. } = &self.scored;
        let apart = self.scored.apart();
        let of_model = |model: usize| {
            let limits = |i: usize| match model {
                0 => [bands[i][2], self.short[i]],
                _ => [NORMAL_99 * forecasts[model][i].sqrt(); 2],
            };
            [(0, -1.0), (1, 1.0)].map(|(side, sign)| {
                let hits = apart.iter().map(|&i| sign * returns[i] > limits(i)[side]);
                Breaches::test(&hits.collect::<Vec<_>>())
            })
        };
        (0..forecasts.len()).map(of_model).collect()
    }
}

fn score_symbol(symbol: usize, history: &History, scope: Scope) -> Vec<Forecasts> {
    let (rows, range) = (&history.rows, scope.rows(history));
    let (outlooks, rows_per_day) = closing_outlooks(history);
    let sums = running_sums(rows);
    let between = |from: usize, to: usize| Day {
        log_return: sums[to].log_return - sums[from].log_return,
        variance: (sums[to].variance - sums[from].variance).max(0.0),
    };
    // The baselines are told the trading time, as a calendar would tell them.
    let days = |from: usize, to: usize| (to - from) as f64 / rows_per_day;
    let empty = |term: &Arc<str>| {
        let forecasts = vec![Vec::new(); TERM_MODELS.len()];
        let scored = Scored { symbol, forecasts, ..Scored::default() };
        Forecasts { term: term.clone(), scored, short: Vec::new() }
    };
    let mut all: Vec<_> = history.settings.terms.iter().map(|term| empty(&term.name)).collect();
    let mut baselines = DailyBaselines::new();
    for (day, pair) in (1..).zip(outlooks.windows(2)) {
        let NotedOutlook { row, ref terms } = *pair[1];
        let (Day { log_return, variance }, length) =
            (between(pair[0].row, row), days(pair[0].row, row));
        baselines.push(Day { log_return: log_return / length.sqrt(), variance: variance / length });
        for term in terms.iter().filter(|_| day >= LEAST_DAYS && range.contains(&row)) {
            let end = rows.partition_point(|own| own.close <= term.until).max(1) - 1;
            if let Some(own) = all.iter_mut().find(|own| own.term == term.name)
                && end > row
                && term.until <= rows[rows.len() - 1].close
            {
                let period = Period { start: rows[row].close, end: rows[end].close };
                let others = baselines.forecasts(days(row, end));
                own.push(row, period, term, others, between(row, end));
            }
        }
    }
    all.retain(|own| own.scored.realized.iter().any(|&variance| variance > 0.0));
    all
}

/// In the order of the settings, without the terms at which nothing could be scored.
pub(super) fn score(histories: &[History], scope: Scope) -> Vec<TermResult> {
    let with_outlooks = histories.par_iter().enumerate().filter(|own| !own.1.outlooks.is_empty());
    let mut all: Vec<Forecasts> =
        with_outlooks.flat_map(|(symbol, history)| score_symbol(symbol, history, scope)).collect();
    let mut results = Vec::new();
    while let Some(term) = all.first().map(|own| own.term.clone()) {
        let same = all.extract_if(.., |own| own.term == term);
        let (breaches, scored) = same.map(|own| (own.breaches(), own.scored)).unzip();
        results.push(TermResult { term, scores: Scores::new(scored), breaches });
    }
    results
}

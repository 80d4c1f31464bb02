//! Scores portfolios' forecasts beside RiskMetrics and DCC.

mod baselines;
mod steps;

use std::ops::Range;

use rayon::prelude::*;

use super::terms::{LEAST_DAYS, LEAST_SHARE, NORMAL_99};
use super::{Breaches, Losses, Scope, Scored};
use crate::market::{Period, Reach, Span, Symbol, Timestamp};
use crate::numeric::{median, square};
use crate::settings::{Definition, SettingsBySymbol};
use crate::study::history::History;
use crate::study::portfolios::{NotedPortfolio, NotedRisk, PortfolioNotes};
use baselines::ByDays;
use steps::Steps;

pub(crate) const PORTFOLIO_MODELS: [&str; 3] = ["portfolio", "riskmetrics", "dcc"];

/// The scores at one horizon or term. Each list has an entry for each model.
#[derive(Debug)]
pub(crate) struct ReachResult {
    /// A term's end is that of its first forecast.
    pub(crate) reach: Reach,
    pub(crate) scored: Scored,
    pub(crate) losses: Losses,
    /// The mean of the squared return over its forecast.
    pub(crate) levels: Vec<f64>,
    /// The share of all forecasts whose loss passed the value at risk.
    pub(crate) beyond: Vec<f64>,
    pub(crate) breaches: Vec<Breaches>,
}

#[derive(Debug)]
pub(crate) struct PortfolioResult {
    pub(crate) name: Symbol,
    /// Those that the input has.
    pub(crate) members: usize,
    pub(crate) cojumps: usize,
    /// Without those at which nothing could be scored.
    pub(crate) reaches: Vec<ReachResult>,
}

impl Scored {
    fn push_risk(
        &mut self,
        steps: &Steps,
        (time, ahead): (Timestamp, Range<usize>),
        own: &NotedRisk,
        others: Vec<f64>,
    ) {
        let (moved, realized) = steps.outcome(ahead.clone());
        // A portfolio that is closed, or has not moved yet, has nothing to score.
        if others.iter().chain([&own.variance]).all(|&variance| variance > 0.0) {
            self.forecasts.resize(1 + others.len(), Vec::new());
            let all = [own.variance].into_iter().chain(others);
            self.forecasts.iter_mut().zip(all).for_each(|(all, own)| all.push(own));
            self.periods.push(Period { start: time, end: steps.ends[ahead.end - 1] });
            self.realized.push(realized);
            self.returns.push(moved);
            self.bands.push([0.0, f64::INFINITY, own.value_at_risk]);
        }
    }
}

impl ReachResult {
    fn new(reach: Reach, scored: Scored) -> Option<Self> {
        scored.realized.iter().find(|&&outcome| outcome > 0.0)?;
        let Scored { forecasts, returns, bands, .. } = &scored;
        let is_beyond = |model: usize, i: usize| {
            -returns[i]
                > if model == 0 { bands[i][2] } else { NORMAL_99 * forecasts[model][i].sqrt() }
        };
        let (count, apart) = (returns.len(), scored.apart());
        let mean = |value: &dyn Fn(usize) -> f64| (0..count).map(value).sum::<f64>() / count as f64;
        let models = || 0..forecasts.len();
        let tested =
            |model| Breaches::test(&apart.iter().map(|&i| is_beyond(model, i)).collect::<Vec<_>>());
        Some(Self {
            levels: models().map(|m| mean(&|i| square(returns[i]) / forecasts[m][i])).collect(),
            beyond: models().map(|m| mean(&|i| f64::from(u8::from(is_beyond(m, i))))).collect(),
            breaches: models().map(tested).collect(),
            losses: Losses::of(std::slice::from_ref(&scored)),
            reach,
            scored,
        })
    }
}

/// `scored` are the times whose forecasts count.
fn by_horizon(
    steps: &Steps,
    noted: &NotedPortfolio,
    horizons: &[Span],
    scored: Period,
) -> Vec<ReachResult> {
    let first = steps.until(scored.start).max(2);
    if first >= steps.ends.len() {
        return Vec::new();
    }
    let counts: Vec<usize> =
        horizons.iter().map(|own| own.count(steps.length).max(1) as usize).collect();
    let others = baselines::intraday(steps, &counts, first);
    let score = |(h, &horizon): (usize, &Span)| {
        let mut all = Scored::default();
        for (time, risks) in noted.forecasts.iter().filter(|own| scored.contains(own.0)) {
            let ahead = steps.until(*time)..steps.until(*time + horizon);
            // The baselines know no breaks, so a horizon within a day must have none.
            let is_whole = ahead.len() >= if horizon < Span::DAY { counts[h] } else { 1 };
            if is_whole
                && ahead.start > first
                && *time + horizon <= steps.ends[steps.ends.len() - 1]
            {
                let others =
                    others.iter().map(|own| own[h][ahead.start - 1] * ahead.len() as f64).collect();
                let own = risks.iter().find(|own| own.reach == Reach::Horizon(horizon.into()))?;
                all.push_risk(steps, (*time, ahead), own, others);
            }
        }
        ReachResult::new(Reach::Horizon(horizon.into()), all)
    };
    horizons.iter().enumerate().filter_map(score).collect()
}

/// Each day's last forecast is scored.
fn by_term(steps: &Steps, noted: &NotedPortfolio, scored: Period) -> Vec<ReachResult> {
    let days = &steps.rows[0];
    let lengths: Vec<f64> =
        days.chunk_by(|a, b| a.day == b.day).map(|own| own.len() as f64).collect();
    let usual = median(&lengths);
    let day = |time: Timestamp| days[steps.until(time).max(1) - 1].day;
    let closing = noted.forecasts.chunk_by(|a, b| day(a.0) == day(b.0)).filter_map(<[_]>::last);
    let closing: Vec<_> =
        closing.filter(|own| lengths[day(own.0)] >= LEAST_SHARE * usual).collect();
    let (mut models, mut all) = (ByDays::new(&steps.weights), Vec::<(Reach, Scored)>::new());
    for (count, pair) in (1..).zip(closing.windows(2)) {
        let (time, risks) = pair[1];
        let past = steps.until(pair[0].0)..steps.until(*time);
        // The baselines are told the trading time, as a calendar would tell them.
        let root = (past.len().max(1) as f64 / usual).sqrt();
        models.push(&steps.members_over(past).iter().map(|own| own / root).collect::<Vec<_>>());
        for risk in risks.iter().filter(|_| count >= LEAST_DAYS && scored.contains(*time)) {
            let Reach::Term(name, until) = &risk.reach else { continue };
            let ahead = steps.until(*time)..steps.until(*until);
            if ahead.is_empty() || *until > steps.ends[steps.ends.len() - 1] {
                continue;
            }
            let found =
                all.iter().position(|own| matches!(&own.0, Reach::Term(own, _) if own == name));
            let place = found.unwrap_or_else(|| {
                all.push((risk.reach.clone(), Scored::default()));
                all.len() - 1
            });
            let others = models.forecasts(ahead.len() as f64 / usual);
            all[place].1.push_risk(steps, (*time, ahead), risk, others);
        }
    }
    all.into_iter().filter_map(|(reach, scored)| ReachResult::new(reach, scored)).collect()
}

/// In the order of their names.
pub(crate) fn score(
    settings: &SettingsBySymbol,
    notes: &PortfolioNotes,
    histories: &[History],
    scope: Scope,
) -> Vec<PortfolioResult> {
    let Some(portfolios) = &settings.portfolios else { return Vec::new() };
    let by_symbol: foldhash::HashMap<_, _> =
        histories.iter().filter(|own| !own.rows.is_empty()).map(|own| (&own.symbol, own)).collect();
    let horizons = &settings.common.horizons;
    let score = |Definition { name, symbols, weights }: &Definition| {
        let member = |(symbol, &weight): (&Symbol, &f64)| Some((*by_symbol.get(symbol)?, weight));
        let members: Vec<_> = symbols.iter().zip(weights).filter_map(member).collect();
        let noted = notes.by_name.get(name);
        let starts = members.iter().filter_map(|own| own.0.rows.get(scope.rows(own.0).start));
        let mut reaches = Vec::new();
        if let Some((noted, start)) = noted.zip(starts.map(|row| row.close).min()) {
            let length = |reach| Steps::length_for(&members, portfolios.every, reach);
            let scored = Period { start, end: scope.to + Span::NANOSECOND };
            for alike in horizons.chunk_by(|&a, &b| length(a) == length(b)) {
                let steps = Steps::new(&members, length(alike[0]));
                reaches.extend(by_horizon(&steps, noted, alike, scored));
            }
            reaches.extend(by_term(&Steps::new(&members, length(Span::DAY)), noted, scored));
        }
        let cojumps = noted.map_or(0, |own| own.cojumps);
        PortfolioResult { name: name.clone(), members: members.len(), cojumps, reaches }
    };
    portfolios.definitions.par_iter().map(score).collect()
}

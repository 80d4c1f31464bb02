//! EWMA, GARCH(1,1) and HAR. Each sees only the past, and the last two get a daily pattern.

use std::ops::Range;

use rayon::prelude::*;

use super::sums_ahead;
use crate::estimate::scoring::{Effort, Expansion, Unknown, minimise};
use crate::numeric::{Matrix, dot, mean};
use crate::study::history::Row;

pub(super) const NAMES: [&str; 3] = ["ewma", "garch", "har"];

pub(super) const EWMA_DECAY: f64 = 0.94;
const SLOT_MINUTES: usize = 5;
const SLOTS: usize = 24 * 60 / SLOT_MINUTES;
const PATTERN_DAYS: usize = 40;
const FIT_DAYS: usize = 60;
const REFIT_DAYS: usize = 5;
/// With long bars, that many days hold too few.
const MIN_FIT_ROWS: usize = 2000;
const MIN_REFIT_ROWS: usize = 50;
const EFFORT: Effort = Effort { tolerance: 0.01, iterations: 40 };

/// The rows that a fit uses, and those that it then forecasts from.
struct Window {
    past: Range<usize>,
    ahead: Range<usize>,
}

struct Series {
    /// Squared returns, in units of their early mean.
    squares: Vec<f64>,
    pattern: Vec<f64>,
    /// `squares` over `pattern`.
    adjusted: Vec<f64>,
    windows: Vec<Window>,
    rows_per_day: usize,
}

/// Variance forecasts by baseline, horizon and row. They are meaningful from row `first` on.
pub(super) fn forecasts(rows: &[Row], horizons: &[usize], first: usize) -> Vec<Vec<Vec<f64>>> {
    with_har_at(rows, horizons, horizons, first)
}

/// The same, with no forecasts of HAR.
pub(super) fn ewma_and_garch(rows: &[Row], horizons: &[usize], first: usize) -> Vec<Vec<Vec<f64>>> {
    with_har_at(rows, horizons, &[], first)
}

fn with_har_at(
    rows: &[Row],
    horizons: &[usize],
    har_horizons: &[usize],
    first: usize,
) -> Vec<Vec<Vec<f64>>> {
    let day_start = |day: usize| rows.partition_point(|row| row.day < day);
    let mut squares: Vec<f64> = rows.iter().map(|row| row.log_return * row.log_return).collect();
    let early = mean(&squares[..day_start(5).max(MIN_REFIT_ROWS).min(first)]);
    // A price that has not moved yet gives no scale; any small one will do.
    let unit = if early > 0.0 { early } else { 1e-10 };
    squares.iter_mut().for_each(|square| *square /= unit);

    let mut day_lengths: Vec<usize> = (0..=rows[first - 1].day)
        .map(|day| day_start(day + 1).min(first) - day_start(day))
        .collect();
    day_lengths.sort_unstable();
    let mut windows = Vec::new();
    let mut start = first;
    while start < rows.len() {
        let day = rows[start].day;
        let end = day_start(day + REFIT_DAYS)
            .min(start + start / 2)
            .max(start + MIN_REFIT_ROWS)
            .min(rows.len());
        // The pattern is poor in the first days, so they are left out once there are enough.
        let from = day_start(day.saturating_sub(FIT_DAYS).max(if day >= 10 { 5 } else { 0 }));
        windows.push(Window {
            past: from.min(start.saturating_sub(MIN_FIT_ROWS))..start,
            ahead: start..end,
        });
        start = end;
    }
    let pattern = daily_pattern(rows, &squares);
    let adjusted = squares.iter().zip(&pattern).map(|(square, factor)| square / factor).collect();
    let series = Series {
        squares,
        pattern,
        adjusted,
        windows,
        rows_per_day: day_lengths[day_lengths.len() / 2].max(1),
    };

    let ewma = horizons.iter().map(|&bars| series.ewma(bars)).collect();
    let (garch, har) = rayon::join(
        || series.garch(horizons),
        || har_horizons.par_iter().map(|&bars| series.har(bars)).collect(),
    );
    let mut all: Vec<Vec<Vec<f64>>> = vec![ewma, garch, har];
    all.iter_mut().flatten().flatten().for_each(|variance| *variance *= unit);
    all
}

/// Engle and Sokalska's diurnal factor for each row, from the days before its own.
fn daily_pattern(rows: &[Row], squares: &[f64]) -> Vec<f64> {
    let mut pattern = Vec::with_capacity(rows.len());
    let mut day_means = Vec::new();
    let mut days: Vec<[(f64, f64); SLOTS]> = Vec::new();
    for day in rows.chunk_by(|a, b| a.day == b.day) {
        let squares = &squares[pattern.len()..][..day.len()];
        let recent = &days[days.len().saturating_sub(PATTERN_DAYS)..];
        let factors: [f64; SLOTS] = std::array::from_fn(|slot| {
            let (total, count) = recent
                .iter()
                .fold((1.0, 1.0), |sum, day| (sum.0 + day[slot].0, sum.1 + day[slot].1));
            total / count
        });
        pattern.extend(day.iter().map(|row| factors[row.minute_of_day / SLOT_MINUTES]));
        day_means.push(mean(squares));
        let level = mean(&day_means[day_means.len().saturating_sub(5)..]) + 1e-12;
        let mut slots = [(0.0, 0.0); SLOTS];
        for (row, square) in day.iter().zip(squares) {
            let slot = &mut slots[row.minute_of_day / SLOT_MINUTES];
            *slot = (slot.0 + (square / level).min(200.0), slot.1 + 1.0);
        }
        days.push(slots);
    }
    pattern
}

/// QLIKE and its scoring matrix, from each case's outcome, forecast and the forecast's gradient.
fn expand<const N: usize>(cases: impl Iterator<Item = (f64, f64, [f64; N])>) -> Expansion {
    let mut value = 0.0;
    let mut gradient = [0.0; N];
    let mut information = [[0.0; N]; N];
    for (outcome, forecast, slope) in cases {
        let slope = slope.map(|slope| slope / forecast);
        value += forecast.ln() + outcome / forecast;
        for i in 0..N {
            gradient[i] += (1.0 - outcome / forecast) * slope[i];
            for j in 0..N {
                information[i][j] += slope[i] * slope[j];
            }
        }
    }
    Expansion {
        value,
        gradient: gradient.into(),
        information: Matrix::from_fn(N, |i, j| information[i][j]),
    }
}

pub(super) fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// GARCH(1,1) with its variance targeted at 1. The unknowns are the logits of the persistence and
/// of the last return's share in it. Yields each next variance, with its gradient.
pub(super) fn garch_path(
    logits: &[f64],
    squares: &[f64],
    level: f64,
) -> impl Iterator<Item = (f64, [f64; 2])> {
    let persistence = logistic(logits[0]);
    let share = logistic(logits[1]);
    let kept = persistence * (1.0 - share);
    squares.iter().scan((1.0, [0.0; 2]), move |(variance, slope): &mut (f64, [f64; 2]), square| {
        let surprise = square / level - *variance;
        let above_target = *variance - 1.0 + share * surprise;
        slope[0] = kept * slope[0] + persistence * (1.0 - persistence) * above_target;
        slope[1] = kept * slope[1] + kept * share * surprise;
        *variance = 1.0 + persistence * above_target;
        Some((*variance, *slope))
    })
}

/// The logits of a GARCH whose variance is targeted at `level`, searched from near the `last` ones.
pub(super) fn fit_garch(squares: &[f64], level: f64, last: &[f64]) -> Vec<f64> {
    // Far out, the logits have no gradient to bring them back.
    let start = [last[0].clamp(1.0, 7.0), last[1].clamp(-5.0, -1.0)];
    let fit = minimise(&[Unknown::within(-12.0, 12.0); 2], &start, EFFORT, |logits| {
        let cases = garch_path(logits, squares, level).zip(&squares[1..]);
        expand(cases.map(|((variance, slope), next)| (next / level, variance, slope)))
    });
    fit.point
}

/// The positive weights of each case's features that have the least QLIKE against its outcome.
pub(super) fn fit_weights<const N: usize>(cases: &[(f64, [f64; N])], start: &[f64]) -> Vec<f64> {
    let fit = minimise(&[Unknown::within(1e-4, 1e6); N], start, EFFORT, |weights| {
        expand(
            cases.iter().map(|&(outcome, features)| (outcome, dot(weights, &features), features)),
        )
    });
    fit.point
}

impl Series {
    fn ewma(&self, bars: usize) -> Vec<f64> {
        let step = |variance: &mut f64, square: &f64| {
            *variance = EWMA_DECAY * *variance + (1.0 - EWMA_DECAY) * square;
            // Without a floor, a run of zeros would make the loss infinite.
            Some(bars as f64 * (*variance + 1e-3))
        };
        self.squares.iter().scan(0.0, step).collect()
    }

    fn garch(&self, horizons: &[usize]) -> Vec<Vec<f64>> {
        let mut out = vec![vec![0.0; self.squares.len()]; horizons.len()];
        let mut logits = vec![4.5_f64, -3.0];
        let flat: Vec<_> = horizons.iter().map(|&bars| sums_ahead(&self.pattern, bars)).collect();
        for Window { past, ahead } in &self.windows {
            let sample = &self.adjusted[past.clone()];
            let level = mean(sample).max(1e-3);
            logits = fit_garch(sample, level, &logits);
            let persistence = logistic(logits[0]);
            let path =
                garch_path(&logits, &self.adjusted[past.start..ahead.end], level).skip(past.len());
            let next: Vec<f64> = path.map(|(variance, _)| variance).collect();
            for ((out, &bars), flat) in out.iter_mut().zip(horizons).zip(&flat) {
                // The pattern ahead, discounted by the persistence: a backward recursion.
                let factor = |t: usize| self.pattern.get(t).copied().unwrap_or(0.0);
                let mut fading = 0.0;
                let dropped = persistence.powf(bars as f64);
                for t in (ahead.start..(ahead.end + bars).min(out.len())).rev() {
                    let beyond = if t < ahead.end { factor(t + 1 + bars) } else { 0.0 };
                    fading = factor(t + 1) + persistence * fading - dropped * beyond;
                    if t < ahead.end {
                        out[t] =
                            level * (flat[t] + (next[t - ahead.start] - 1.0) * fading).max(1e-9);
                    }
                }
            }
        }
        out
    }

    /// Corsi's regression on mean variances over five spans, with positive weights fitted by QLIKE.
    fn har(&self, bars: usize) -> Vec<f64> {
        let n = self.squares.len();
        let spans = match self.rows_per_day {
            1 => [1, 5, 22, 66, 252],
            day => [5, 30, 120, day, 5 * day],
        };
        let mut totals = vec![0.0];
        self.adjusted.iter().for_each(|x| totals.push(totals[totals.len() - 1] + x));
        let features = |t: usize| {
            let [a, b, c, d, e] = spans.map(|span| {
                let from = (t + 1).saturating_sub(span);
                (totals[t + 1] - totals[from]) / (t + 1 - from) as f64
            });
            [1.0, a, b, c, d, e]
        };
        let scale = sums_ahead(&self.pattern, bars);
        let outcome = sums_ahead(&self.squares, bars);
        let mut out = vec![0.0; n];
        let mut weights = vec![1.0 / 6.0; 6];
        for Window { past, ahead } in &self.windows {
            let known = (past.start..past.end.saturating_sub(bars))
                .step_by(if past.len() > MIN_FIT_ROWS { 3 } else { 1 });
            let cases: Vec<_> = known.map(|t| (outcome[t] / scale[t], features(t))).collect();
            weights = fit_weights(&cases, &weights);
            for t in ahead.clone() {
                out[t] = dot(&weights, &features(t)) * scale[t];
            }
        }
        out
    }
}

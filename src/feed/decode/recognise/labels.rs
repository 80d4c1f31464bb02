//! Sees that each symbol is one instrument, and finds the column that tells instruments apart.

use std::collections::HashMap;

use anyhow::bail;

use super::LEAST_ROWS;
use super::books::is_side;
use super::sample::{Content, Point, Sample, distance, pairs, quantile_of, share};
use crate::feed::decode::Options;
use crate::feed::decode::headings::SYMBOL_HINTS;
use crate::feed::decode::layout::{Label, Layout};
use crate::feed::decode::roles::{Kind, Role};
use crate::feed::decode::rows::OTHER_LEVEL;
use crate::market::Span;

/// Prices closer than this are taken for one instrument's.
const SAME_LEVEL: f64 = 0.001;
/// Prices further apart than this at one time are no bounce between bid and ask.
const CLEARLY_APART: f64 = 0.05;
/// So many of the rows must alternate or share stamps for that to be no accident.
const MANY: f64 = 0.2;

fn varies(sample: &Sample, column: usize) -> bool {
    let mut values = sample.values(column);
    values.next().is_some_and(|first| values.any(|other| other != first))
}

/// Takes the symbol and the size from headings that mean other things in other files.
pub(super) fn follow_hints(layout: &mut Layout, sample: &Sample, options: &Options) {
    let letter = |layout: &Layout, test: &dyn Fn(usize) -> bool| {
        layout.unused().find(|&c| layout.keys[c].eq_ignore_ascii_case("s") && test(c))
    };
    let is_sequence = layout.column(Role::Size).is_none_or(|column| layout.keys[column] == "q");
    if let Some(size) =
        letter(layout, &|c| sample.content(c) == Content::Numbers && layout.keys[c] == "s")
        && is_sequence
        && layout.kind == Kind::Trades
        && !layout.chosen.contains(&Role::Size)
    {
        layout.set(Role::Size, Some(size));
    }
    if layout.chosen.contains(&Role::Symbol) {
        return;
    }
    let is_empty = |&column: &usize| sample.content(column) == Content::Empty;
    if layout.column(Role::Symbol).is_some_and(|column| is_empty(&column))
        && sample.rows.len() >= LEAST_ROWS
    {
        layout.set(Role::Symbol, None);
    }
    let is_hint = |&column: &usize| SYMBOL_HINTS.split(' ').any(|hint| hint == layout.keys[column]);
    let hinted = layout.unused().find(is_hint).or_else(|| {
        letter(layout, &|c| sample.content(c) == Content::Text && !is_side(layout, sample, c))
    });
    if let Some(column) =
        hinted.filter(|&column| options.symbol.is_none() || varies(sample, column))
        && !layout.has(Role::Symbol)
    {
        layout.set(Role::Symbol, Some(column));
    }
}

/// A price that two versions of one bar share.
fn level(layout: &Layout, point: &Point) -> f64 {
    let open = point.get(Role::Open);
    if layout.kind == Kind::Candles && open > 0.0 { open } else { point.price }
}

/// If the column parts the rows into instruments, the mean move of the price within them.
fn split_by(column: usize, layout: &Layout, points: &[Point], sample: &Sample) -> Option<f64> {
    let label = |point: &Point| sample.cell(point.row, column).text();
    let step = |(a, b): (&Point, &Point)| distance(level(layout, a), level(layout, b));
    let mut latest = HashMap::new();
    let within: Vec<_> = points
        .iter()
        .filter_map(|point| Some((latest.insert((point.symbol, label(point)), point)?, point)))
        .collect();
    let across: Vec<_> = pairs(points).filter(|(a, b)| label(a) != label(b)).map(step).collect();
    let gap = quantile_of(across.iter().copied(), 0.5);
    // One bad price must not hide the levels.
    let cap = quantile_of(within.iter().copied().map(step), 0.95);
    let moves =
        within.iter().map(|&pair| step(pair).min(cap)).sum::<f64>() / within.len().max(1) as f64;
    let is_text = sample.content(column) == Content::Text;
    let recurs = 4 * within.len() >= points.len();
    let are_bars = layout.kind.has_close() || points.iter().all(|point| point.is_day);
    let is_split = if are_bars && share(pairs(points).map(|(a, b)| a.time == b.time)) >= MANY {
        share(within.iter().map(|(a, b)| a.time == b.time)) < 0.05
            && match recurs {
                true => gap > SAME_LEVEL && (is_text || moves < gap / 2.0),
                false => is_text && gap > CLEARLY_APART,
            }
    } else if across.len() >= latest.len().max(points.len() / 20) {
        let tick = pairs(points).map(step).filter(|&step| step > 0.0).fold(f64::INFINITY, f64::min);
        let least = if is_text { SAME_LEVEL } else { CLEARLY_APART };
        recurs
            && points.len() >= LEAST_ROWS / 2
            && gap > least.max(4.0 * moves)
            && gap > OTHER_LEVEL.ln().min(5.0 * tick)
    } else {
        // One after another in time.
        is_text && recurs && across.len() < latest.len() && gap > OTHER_LEVEL.ln().max(8.0 * cap)
    };
    // A label that never recurs is the last resort.
    is_split.then_some(if recurs { moves } else { f64::MAX })
}

/// An unused column that parts the rows into price levels is the symbol, or else its suffix.
pub(super) fn find_symbol(layout: &mut Layout, sample: &Sample, options: &Options) {
    let role = if layout.has(Role::Symbol) { Role::Suffix } else { Role::Symbol };
    if layout.has(role) || layout.chosen.contains(&role) {
        return;
    }
    let could_name = |&column: &usize| match sample.content(column) {
        Content::Text => !is_side(layout, sample, column),
        content => content.is_number() && sample.numbers(column).iter().all(|n| n.fract() == 0.0),
    };
    let (varying, constant): (Vec<_>, Vec<_>) =
        layout.unused().filter(could_name).partition(|&column| varies(sample, column));
    let points = if varying.is_empty() { Vec::new() } else { sample.read(layout, options).0 };
    // Of several that part the rows alike, a ticker is shorter than a company's name.
    let preference = |column| {
        let length: usize = sample.values(column).map(|cell| cell.text().len()).sum();
        (sample.content(column) != Content::Text, length)
    };
    let splits = varying.into_iter().filter_map(|column| {
        let moves = split_by(column, layout, &points, sample)?;
        Some((moves.to_bits(), preference(column), column))
    });
    if let Some((.., column)) = splits.min() {
        layout.set(role, Some(column));
    } else if role == Role::Symbol {
        let mut constant = constant;
        constant.retain(|&c| sample.content(c) == Content::Text || sample.numbers(c)[0] > 2.0);
        constant.sort_by_key(|&column| preference(column));
        let label =
            |column| Some(Label { column, value: sample.values(column).next()?.text().into() });
        layout.labels = constant.into_iter().filter_map(label).collect();
    }
}

/// Refuses a wide table whose column of text tells instruments apart too.
pub(super) fn check_notes(
    layout: &Layout,
    points: &[Point],
    sample: &Sample,
) -> anyhow::Result<()> {
    let mut notes = layout.unused().filter(|&column| sample.content(column) == Content::Text);
    if let Some(column) = notes.find(|&column| split_by(column, layout, points, sample).is_some()) {
        bail!(
            "the column {0} tells instruments apart, but the prices' headings are not known; {1}. \
             Name them, as in --columns symbol={0},price=A",
            layout.name(column),
            sample.shown()
        );
    }
    Ok(())
}

/// Refuses rows that cannot all be of the symbol that they would be given to.
pub(super) fn check_one_instrument(
    layout: &Layout,
    points: &[Point],
    sample: &Sample,
) -> anyhow::Result<()> {
    let role = if layout.has(Role::Symbol) { Role::Suffix } else { Role::Symbol };
    let is_waived = layout.chosen.contains(&role) && !layout.has(role);
    if is_waived || pairs(points).count() < LEAST_ROWS - 1 {
        return Ok(());
    }
    let step = |(a, b): (&Point, &Point)| distance(level(layout, a), level(layout, b));
    let flag = format!("--columns {}", role.name());
    let seen = sample.shown();
    if layout.has_ticks() {
        let mut prices: Vec<_> = points.iter().map(|point| point.price).collect();
        prices.sort_by(f64::total_cmp);
        prices.dedup();
        // A cheap instrument's tick is a large move.
        let tick = prices.windows(2).map(|pair| pair[1] - pair[0]).fold(f64::INFINITY, f64::min);
        let hops = pairs(points).map(|(a, b)| {
            step((a, b)) > CLEARLY_APART
                && b.time.since(a.time) < Span::HOUR
                && (a.price - b.price).abs() > 5.0 * tick
        });
        if share(hops) >= MANY {
            bail!(
                "the prices hop between levels, as those of several instruments do; {seen}. Name the \
                 column that tells them apart with {flag}=A, or give {flag}=none"
            );
        }
    } else if share(pairs(points).map(|pair| pair.0.time == pair.1.time && step(pair) > 0.0))
        >= MANY
    {
        bail!(
            "several rows with different prices share each stamp; {seen}. Name a column with the \
             time of day with --columns date=A,time=B, or one that tells instruments apart with {flag}=A"
        );
    }
    Ok(())
}

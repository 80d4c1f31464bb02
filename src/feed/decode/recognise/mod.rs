//! Proposes a layout from a table's headings or shape, and checks it against a sample of rows.

mod books;
mod clock;
mod guess;
mod labels;
mod sample;
#[cfg(test)]
mod tests;
mod wide;

use anyhow::{bail, ensure};

pub(in crate::feed) use sample::SAMPLE_ROWS;
pub(super) use sample::{Classifier, Content, Sample};

use super::layout::Layout;
use super::roles::{Kind, Role};
use super::vendors::is_continuous;
use super::{NOT_UTF_8, Options, is_garbled, quoted};
use crate::market::Span;
use sample::{Point, pairs, share};

/// Fewer rows show nothing of their kind.
const LEAST_ROWS: usize = 8;

/// None if nothing names or suggests prices. An error if the table is in doubt.
pub(super) fn recognise(sample: &Sample, options: &Options) -> anyhow::Result<Option<Layout>> {
    let blank = [vec![String::new(); sample.width()]];
    let header = if sample.header.is_empty() { &blank[..] } else { &sample.header };
    let named = header.iter().filter_map(|headings| Layout::named(headings, options));
    let named = named.min_by_key(|layout| !layout.has(Role::Time));
    let layout = match (wide::layout(sample, named.as_ref(), options)?, named) {
        (Some(layout), _) | (None, Some(layout)) => Some(layout),
        // A header that is not understood may mean any order of columns.
        _ if !sample.header.is_empty() && options.layout.is_none() => None,
        _ => guess::layout(sample, options)?,
    };
    let Some(mut layout) = layout else {
        books::check_unread(sample)?;
        return Ok(None);
    };
    layout.numerals = sample.numerals;
    clock::settle(&mut layout, sample, options)?;
    if layout.series.is_empty() {
        labels::follow_hints(&mut layout, sample, options);
    }
    if !options.header_is_optional {
        check(&mut layout, sample, options)?;
    }
    Ok(Some(layout))
}

/// Whether further rows could not change the layout, so that a pipe need not wait for them.
pub(super) fn needs_no_sample(layout: &Layout) -> bool {
    let has_header = layout.keys.iter().any(|key| !key.is_empty());
    has_header
        && layout.is_daily == Some(false)
        && layout.has_ticks()
        && layout.is_plain()
        && (layout.has(Role::Symbol)
            || layout.unused().all(|column| layout.keys[column].is_empty()))
}

fn check(layout: &mut Layout, sample: &Sample, options: &Options) -> anyhow::Result<()> {
    if layout.series.is_empty() {
        check_duplicates(layout, sample)?;
        books::check(layout, sample, options)?;
        labels::find_symbol(layout, sample, options);
    }
    let (points, is_newest_first) = sample.read(layout, options);
    layout.is_newest_first = is_newest_first;
    if !layout.series.is_empty() {
        labels::check_notes(layout, &points, sample)?;
    }
    layout.is_daily = (!points.is_empty()).then(|| share(points.iter().map(|p| p.is_day)) > 0.5);
    if are_ticks_as_bars(layout, &points) {
        layout.kind = Kind::Trades;
        layout.series.iter_mut().for_each(|series| series.columns.take_close_as_price());
        let close = layout.column(Role::Close);
        layout.roles.iter_mut().for_each(|role| *role = role.filter(|role| !role.is_price()));
        layout.set(Role::Price, close);
    }
    if let Some(column) = layout.column(Role::Symbol) {
        let names = sample.values(column).map(|cell| cell.text());
        ensure!(names.clone().filter(|name| is_garbled(name)).count() < 2, NOT_UTF_8);
        if { names }.any(|name| is_continuous(&name)) {
            let key = layout.vendor.contract;
            layout.contract = layout.keys.iter().position(|own| Some(own.as_str()) == key);
        }
    }
    labels::check_one_instrument(layout, &points, sample)
}

/// Two columns of one heading leave it open which is meant, unless they agree.
fn check_duplicates(layout: &Layout, sample: &Sample) -> anyhow::Result<()> {
    for (column, role) in layout.roles.iter().enumerate() {
        let Some(role) = role.filter(|role| !layout.chosen.contains(role)) else { continue };
        let key = &layout.keys[column];
        let is_twin = |other: &usize| {
            layout.keys[*other] == *key
                && sample.content(*other) == sample.content(column)
                && !sample.values(*other).eq(sample.values(column))
        };
        if let Some(twin) = layout.unused().find(is_twin).filter(|_| !key.is_empty()) {
            bail!(
                "columns {} and {} are both headed {}; choose one by number, as in --columns {}={0}",
                column + 1,
                twin + 1,
                quoted(&layout.headings[column]),
                role.name()
            );
        }
    }
    Ok(())
}

/// Some programs write each trade as a flat bar. Its stamps repeat, or lie on no grid.
fn are_ticks_as_bars(layout: &Layout, points: &[Point]) -> bool {
    let is_flat = |point: &Point| {
        layout.kind == Kind::Closes || point.get(Role::High) == point.get(Role::Low)
    };
    let repeats = share(pairs(points).map(|(a, b)| a.time == b.time && a.price != b.price));
    let off_grid = pairs(points)
        .map(|(a, b)| !b.time.since(a.time).is_multiple_of(Span::MILLISECOND.times(50)));
    layout.kind.has_close()
        && layout.is_daily == Some(false)
        && points.len() >= LEAST_ROWS
        && share(points.iter().map(is_flat)) >= 0.95
        && (repeats >= 0.05 || share(off_grid) > 0.5)
}

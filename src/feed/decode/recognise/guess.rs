//! A table without a header: the first vendor whose shape it has, and whose rows make sense so.

use anyhow::bail;

use super::LEAST_ROWS;
use super::sample::{Point, Sample, are_prices, distance, pairs, quantile_of, share};
use crate::feed::decode::Options;
use crate::feed::decode::cell::Cell;
use crate::feed::decode::layout::{Layout, vendors};
use crate::feed::decode::roles::{Kind, Role};
use crate::feed::decode::vendors::{BARE_TRADES, Sign, Vendor, fits};
use crate::market::{Span, Timestamp};
use crate::settings::PriceSource;

/// The share of rows that must fit, since sound files have some bad rows.
const MOST: f64 = 0.9;

pub(super) fn layout(sample: &Sample, options: &Options) -> anyhow::Result<Option<Layout>> {
    let Some(first) = sample.rows.first() else { return Ok(None) };
    let texts: Vec<_> = first.iter().map(Cell::text).collect();
    let filled = texts.iter().rposition(|text| !text.is_empty()).map_or(0, |last| last + 1);
    let fields: Vec<&str> = texts[..filled].iter().map(AsRef::as_ref).collect();
    let is_asked = options.layout.is_some();
    let has_shape = |vendor: &&Vendor| match vendor.sign {
        Sign::Shape(shape) => fits(shape, &fields),
        Sign::AskedShape(shape) => is_asked && fits(shape, &fields),
        Sign::Headings(_) => false,
    };
    let proposed = |vendor, width| {
        let layout = Layout::of(vendor, &vec![String::new(); width], options)?;
        Some(Layout { numerals: sample.numerals, ..layout })
    };
    if options.header_is_optional
        && options.columns.is_empty()
        && !is_asked
        && let Some(vendor) = BARE_TRADES.iter().find(has_shape)
    {
        return Ok(proposed(vendor, 4));
    }
    let mut first_misfit = None;
    for layout in vendors(options).filter(has_shape).filter_map(|own| proposed(own, first.len())) {
        match misfit(&layout, sample, options) {
            None => return Ok(Some(layout)),
            Some(problem) => _ = first_misfit.get_or_insert((layout, problem)),
        }
    }
    match first_misfit {
        Some((layout, problem)) if !is_asked => bail!(
            "{}. That is the shape of {name} ({}), but in that order of columns {problem}. Name \
             the columns with --columns, by number, or insist with --layout {name}",
            sample.shown(),
            layout.vendor.columns,
            name = layout.vendor.name,
        ),
        misfit => Ok(misfit.map(|(layout, _)| layout)),
    }
}

/// What speaks against a layout, if anything does.
fn misfit(layout: &Layout, sample: &Sample, options: &Options) -> Option<&'static str> {
    let (points, _) = sample.read(layout, options);
    let next_year = Timestamp::now() + Span::DAY.times(366);
    let longest = points.chunk_by(|a, b| a.symbol == b.symbol).max_by_key(|own| own.len());
    let Some(longest) = longest else {
        // An order log may begin without a trade.
        return layout.trade_mark.is_none().then_some("no row can be read");
    };
    let column = |role| longest.iter().map(|point| point.get(role)).collect::<Vec<_>>();
    let prices: Vec<_> = longest.iter().map(|point| point.price).collect();
    if share(points.iter().map(|point| point.time < next_year)) < MOST {
        return Some("the times lie in the future");
    } else if layout.vendor.has_no_sizes && points.iter().any(|point| point.get(Role::Size) != 0.0)
    {
        return Some("there are volumes");
    } else if prices.len() >= LEAST_ROWS && !are_prices(&prices) {
        return Some("the prices do not move as prices do");
    }
    match layout.kind {
        Kind::Candles => misfit_of_bars(&points),
        Kind::Quotes => misfit_of_quotes(&points),
        Kind::Trades => {
            let sizes = column(Role::Size);
            let gap = quantile_of(prices.iter().zip(&sizes).map(|(&a, &b)| distance(a, b)), 0.9);
            let varies = |values: &[f64]| values.iter().any(|&value| value != values[0]);
            let are_swapped = !varies(&prices) && varies(&sizes) && are_prices(&sizes);
            (prices.len() > 1
                && sizes[0] > 0.0
                && (gap < 0.02 || (are_swapped && sizes.len() >= LEAST_ROWS)))
                .then_some("the sizes move as prices do")
                .or_else(|| misfit_of_own_quotes(layout, sample, options))
        }
        Kind::Closes => None,
    }
}

/// For trades that come with the quote of their moment.
fn misfit_of_own_quotes(
    layout: &Layout,
    sample: &Sample,
    options: &Options,
) -> Option<&'static str> {
    let options = Options { price: PriceSource::Mid, ..options.clone() };
    let quotes = Layout::of(layout.vendor, &layout.headings, &options)?;
    let quotes = Layout { numerals: sample.numerals, ..quotes };
    (quotes.kind == Kind::Quotes).then(|| misfit_of_quotes(&sample.read(&quotes, &options).0))?
}

fn misfit_of_bars(points: &[Point]) -> Option<&'static str> {
    let is_ordered = |point: &Point| {
        let [open, high, low, close] =
            [Role::Open, Role::High, Role::Low, Role::Close].map(|role| point.get(role));
        low <= open.min(close) && open.max(close) <= high && high < 4.0 * low
    };
    let gaps = |from, to| -> f64 {
        pairs(points).map(|(a, b)| distance(a.get(from), b.get(to)).min(0.1)).sum()
    };
    if share(points.iter().map(is_ordered)) < MOST {
        Some("the highs and lows do not enclose the opens and closes")
    } else {
        // A bar opens near the last one's close.
        let are_swapped = 1.5 * gaps(Role::Open, Role::Close) < gaps(Role::Close, Role::Open);
        (are_swapped && points.len() >= LEAST_ROWS).then_some("the opens and closes are swapped")
    }
}

fn misfit_of_quotes(points: &[Point]) -> Option<&'static str> {
    // A few rows may all be from a wide market.
    let widest = if points.len() < LEAST_ROWS { 2.0 } else { 1.25 };
    let is_sound =
        |point: &Point| (1.0..widest).contains(&(point.get(Role::Ask) / point.get(Role::Bid)));
    (share(points.iter().map(is_sound)) < MOST).then_some("the asks are not just above the bids")
}

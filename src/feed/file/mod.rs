//! Reads a file or standard input, and finds out from its start how the rest is to be read.

mod budget;
mod format;
mod names;
mod naming;
mod origin;
mod read_ahead;
mod reader;
mod reorder;
mod revisions;
mod set;
mod spacing;
mod stream;
mod table;
mod unwrap;
mod zip;

use std::io::{BufRead, BufReader};

pub(crate) use budget::Budget;
pub(crate) use origin::Origin;
pub(crate) use reader::Reader;
pub(crate) use set::open_all;
pub(super) use stream::Stream;
pub(super) use table::Table;
pub(super) use unwrap::Content;

use super::decode::{AmbiguousDates, DateOrder, Options, SymbolColumn};
use super::{Opened, Progress, Survey, deferred};
use crate::feed::trace::Trace;
use crate::market::{Observation, Span};
use reorder::RowOrder;
use revisions::LatestVersions;

/// The option that answers a doubt, if the rest of the file shows it.
fn settled(doubt: &anyhow::Error, origin: &Origin, options: &Options) -> Option<Options> {
    let mut options = options.clone();
    if let Some(SymbolColumn(name)) = doubt.downcast_ref() {
        options.columns.push(format!("symbol={name}").parse().ok()?);
        return Some(options);
    }
    doubt.downcast_ref::<AmbiguousDates>().filter(|_| options.date_order.is_none())?;
    let evident = |line: Vec<u8>| DateOrder::evident_in(&line);
    options.date_order = Some(match origin.open(&options, &Progress::default()).ok()? {
        Content::Text(text) => {
            BufReader::new(text).split(b'\n').map_while(Result::ok).find_map(evident)?
        }
        Content::Table(table) => table.lines().find_map(evident)?,
        Content::Dbn(_) => return None,
    });
    Some(options)
}

/// Only the whole file can show whether another symbol begins again at the start.
fn whole_order(origin: &Origin, options: &Options) -> anyhow::Result<RowOrder> {
    let mut order = RowOrder::default();
    for batch in Reader::stream(origin, 0, options, &Progress::default())? {
        match batch {
            Ok(batch) => order.note(&batch.records),
            Err(error) if error.is::<SymbolColumn>() => return Err(error),
            Err(_) => break,
        }
        if order.is_interleaved {
            break;
        }
    }
    Ok(order)
}

impl Opened {
    pub(crate) fn open(
        origin: &Origin,
        input: u32,
        options: &Options,
        budget: &Budget,
    ) -> anyhow::Result<Self> {
        let reader = Reader::stream(origin, input, options, &budget.progress)?;
        Self::examine(reader, origin, options, budget).or_else(|error| {
            match origin.is_repeatable().then(|| settled(&error, origin, options)).flatten() {
                Some(options) => Self::open(origin, input, &options, budget),
                None => Err(error),
            }
        })
    }

    /// Reads enough to know the layout, the order, and the length of candles.
    pub(super) fn examine(
        mut reader: Reader,
        origin: &Origin,
        options: &Options,
        budget: &Budget,
    ) -> anyhow::Result<Self> {
        let steps = reader.read_ahead(origin.is_repeatable())?;
        let findings = reader.findings();
        let has_candles = reader
            .head()
            .next()
            .is_some_and(|first| matches!(first.observation, Observation::Candle(_)));
        let shown_length = findings.candle_length.or_else(|| steps.candle_length());
        let candle_length = has_candles.then(|| shown_length.unwrap_or(options.candle_length));
        if let Some(length) = candle_length.filter(|_| !findings.has_own_lengths) {
            reader.set_candle_length(length);
        }
        let records: Vec<_> = reader.head().copied().collect();
        let (mut order, mut head) = (RowOrder::default(), Trace::default());
        order.note(&records);
        head.note(&records);
        if origin.is_repeatable() && findings.may_be_grouped && !order.is_interleaved {
            order = whole_order(origin, options)?;
        }
        let is_in_order = !order.is_newest_first() && !order.is_grouped();
        let earliest = records.iter().map(|record| record.observation.start()).min();
        let survey = Survey {
            name: origin.name(),
            layout: findings.layout,
            candle_length,
            long_step: steps.beyond_days().filter(|_| has_candles),
            assumed_zone: findings.assumed_zone,
            is_adjusted: findings.is_adjusted,
            is_newest_first: order.is_newest_first(),
            is_grouped: order.is_grouped(),
            starts_after: earliest.filter(|_| is_in_order).map(|time| time - Span::NANOSECOND),
            is_length_assumed: shown_length.is_none(),
            is_named_by_file: findings.is_named_by_file,
            has_plain_ticks: findings.has_plain_ticks,
            head,
        };
        let (budget, is_pipe) = (budget.clone(), !origin.is_repeatable());
        let mut batches = deferred(move || {
            Ok(match budget.permit() {
                permit if is_in_order && (permit.is_some() || is_pipe) => {
                    // The closure keeps the permit for as long as the file is open.
                    Box::new(reader.inspect(move |_| _ = &permit))
                }
                _ => reorder::spilled(Box::new(reader), &order, budget),
            })
        });
        if candle_length.is_some() {
            batches = LatestVersions::of(batches, options.market_zone.clone());
        }
        Ok(Self { survey, batches })
    }
}

//! Reads a file or standard input, and finds out from its start how the rest is to be read.

mod bytes;
mod format;
mod names;
mod origin;
mod reorder;
mod revisions;
mod spacing;
mod table;
mod unwrap;
mod zip;

use std::collections::VecDeque;
use std::io::{BufRead, BufReader};

use anyhow::{Context, bail};

pub(crate) use bytes::Progress;
use format::Format;
pub(crate) use origin::Origin;
use unwrap::Content;

use super::Batches;
use super::decode::{AmbiguousDates, DateOrder, Options, SymbolColumn};
use crate::engine::{Batch, Record};
use crate::market::{Observation, Span, Timestamp};
use reorder::RowOrder;
use revisions::LatestVersions;
use spacing::Steps;

/// A file's order, and the length of its candles, are judged from at least so many rows.
const ROWS_TO_JUDGE: usize = 64;
const MAX_BAD_ROWS_AHEAD: usize = 1000;

/// What the start of a file has shown.
#[derive(Debug, Clone)]
pub(crate) struct Survey {
    pub(crate) name: String,
    pub(crate) layout: &'static str,
    /// None if the file holds ticks.
    pub(crate) candle_length: Option<Span>,
    pub(crate) assumed_zone: Option<&'static str>,
    pub(crate) is_adjusted: bool,
    pub(crate) is_newest_first: bool,
    pub(crate) is_grouped: bool,
    /// A time before every row, if that is known.
    pub(crate) starts_after: Option<Timestamp>,
}

/// The batches of one file, as they stand in it.
pub(crate) struct Reader {
    name: String,
    format: Format,
    /// Read while looking at the start of the file. A failure waits its turn too.
    ahead: VecDeque<anyhow::Result<Batch>>,
    /// The length that the decoder gives to candles, and the one that they turn out to have.
    lengths: (Span, Span),
}

/// A file that is ready to be read.
pub(crate) struct Opened {
    pub(crate) survey: Survey,
    pub(crate) batches: Batches,
}

impl Opened {
    pub(crate) fn open(
        origin: &Origin,
        input: u32,
        options: &Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        match Reader::stream(origin, input, options, progress)?.examine(origin, options) {
            Err(error) if error.is::<AmbiguousDates>() && origin.is_repeatable() => {
                let Content::Text(text) = origin.open(options, &Progress::default())? else {
                    return Err(error);
                };
                let lines = BufReader::new(text).split(b'\n').map_while(Result::ok);
                let date_order =
                    Some({ lines }.find_map(|line| DateOrder::evident_in(&line)).ok_or(error)?);
                Self::open(origin, input, &Options { date_order, ..options.clone() }, progress)
            }
            Err(error) => {
                let Some(SymbolColumn(name)) = error.downcast_ref() else { return Err(error) };
                let choice = format!("symbol={name}").parse().ok();
                let columns = options.columns.iter().cloned().chain(choice).collect();
                match origin.is_repeatable() {
                    true => {
                        Self::open(origin, input, &Options { columns, ..options.clone() }, progress)
                    }
                    false => Err(error),
                }
            }
            opened => opened,
        }
    }
}

impl Reader {
    /// Opens a stream whose candles, if it has any, are as long as `options` says.
    pub(crate) fn stream(
        origin: &Origin,
        input: u32,
        options: &Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        Self::of(origin.open(options, progress)?, origin, input, options, progress)
    }

    pub(super) fn of(
        content: Content,
        origin: &Origin,
        input: u32,
        options: &Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        let name = origin.name();
        let format = Format::of(content, input, origin.complete(options), progress)
            .with_context(|| name.clone())?;
        let lengths = (options.candle_length, options.candle_length);
        Ok(Self { name, format, ahead: VecDeque::new(), lengths })
    }

    /// Reads enough to know the layout, the order, and the length of candles.
    pub(super) fn examine(mut self, origin: &Origin, options: &Options) -> anyhow::Result<Opened> {
        let head = self.read_ahead(origin.is_repeatable())?;
        let mut order = RowOrder::default();
        order.note(&head);
        let findings = self.format.findings();
        if origin.is_repeatable() && findings.may_be_grouped && !order.is_interleaved {
            // Only the whole file can show whether another symbol begins again at the start.
            order = RowOrder::default();
            for batch in Self::stream(origin, 0, options, &Progress::default())? {
                match batch {
                    Ok(batch) => order.note(&batch.records),
                    Err(error) if error.is::<SymbolColumn>() => return Err(error),
                    Err(_) => break,
                }
                if order.is_interleaved {
                    break;
                }
            }
        }
        let is_newest_first = order.is_newest_first();
        let is_grouped = order.is_grouped();
        let is_in_order = !is_newest_first && !is_grouped;
        let has_candles =
            matches!(head.first(), Some(Record { observation: Observation::Candle(_), .. }));
        let candle_length = has_candles.then(|| {
            let shown = findings.candle_length.or_else(|| Steps::of(&head).candle_length());
            shown.unwrap_or(options.candle_length)
        });
        self.lengths.1 =
            candle_length.filter(|_| !findings.has_own_lengths).unwrap_or(self.lengths.0);
        let mut ahead = std::mem::take(&mut self.ahead);
        ahead.iter_mut().flatten().for_each(|batch| self.correct_lengths(batch));
        let records = ahead.iter().flatten().flat_map(|batch| &batch.records);
        let earliest = records.map(|record| record.observation.start()).min();
        self.ahead = ahead;
        let survey = Survey {
            name: self.name.clone(),
            layout: findings.layout,
            assumed_zone: findings.assumed_zone,
            is_adjusted: findings.is_adjusted,
            starts_after: earliest.filter(|_| is_in_order).map(|time| time - Span::NANOSECOND),
            candle_length,
            is_newest_first,
            is_grouped,
        };
        let mut batches = if is_in_order {
            Box::new(self)
        } else {
            reorder::in_time_order(Box::new(self), &order)?
        };
        if candle_length.is_some() {
            batches = LatestVersions::of(batches, options.market_zone.clone());
        }
        Ok(Opened { survey, batches })
    }

    /// The first records. A pipe of ticks is not kept waiting for more than it has sent.
    fn read_ahead(&mut self, is_file: bool) -> anyhow::Result<Vec<Record>> {
        let mut head: Vec<Record> = Vec::new();
        let has_ticks = |head: &[Record]| {
            head.iter().any(|record| matches!(record.observation, Observation::Tick(_)))
        };
        while head.len() < ROWS_TO_JUDGE
            && self.ahead.len() < MAX_BAD_ROWS_AHEAD
            && (is_file || !has_ticks(&head))
        {
            match self.read_batch() {
                Ok(Some(batch)) => {
                    head.extend(&batch.records);
                    self.ahead.push_back(Ok(batch));
                }
                Ok(None) if self.ahead.is_empty() => bail!("{} has no rows", self.name),
                Ok(None) => break,
                Err(error)
                    if self.ahead.is_empty()
                        || error.is::<AmbiguousDates>()
                        || error.is::<SymbolColumn>() =>
                {
                    return Err(error);
                }
                Err(error) => {
                    self.ahead.push_back(Err(error));
                    break;
                }
            }
        }
        Ok(head)
    }

    fn correct_lengths(&self, batch: &mut Batch) {
        let (assumed, length) = self.lengths;
        if assumed == length {
            return;
        }
        let is_stamped_at_close = self.format.findings().is_stamped_at_close;
        for record in &mut batch.records {
            if let Observation::Candle(candle) = &mut record.observation
                && candle.length == assumed
            {
                candle.start = if is_stamped_at_close {
                    candle.start + assumed - length
                } else {
                    candle.start
                };
                candle.length = length;
            }
        }
    }

    fn read_batch(&mut self) -> anyhow::Result<Option<Batch>> {
        let mut batch = self.format.next_batch(&self.name)?;
        batch.iter_mut().for_each(|batch| self.correct_lengths(batch));
        Ok(batch)
    }
}

impl Iterator for Reader {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.ahead.pop_front().or_else(|| self.read_batch().transpose())
    }
}

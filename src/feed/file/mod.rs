//! Reads a file or standard input, and finds out from its start how the rest is to be read.

mod bytes;
mod dbn;
mod guard;
mod names;
mod origin;
mod parquet;
mod reorder;
mod revisions;
mod unwrap;
mod zip;

use std::collections::{HashMap, VecDeque};
use std::io::{self, BufRead, BufReader, Read};

use anyhow::{Context, bail};

pub(crate) use bytes::{Bytes, Progress};
pub(crate) use guard::is_guarded;
pub(crate) use origin::Origin;

use super::Batches;
use super::decode::{AmbiguousDates, DateOrder, Decoder, Options};
use crate::engine::{Batch, Record};
use crate::market::{Observation, Span, Timestamp};
use reorder::RowOrder;
use revisions::LatestVersions;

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

/// The whole text of a small file.
pub(super) fn read_text(origin: &Origin, options: &Options, limit: u64) -> io::Result<Vec<u8>> {
    let mut text = Vec::new();
    match origin.open(options, &Progress::default())?.0.take(limit).read_to_end(&mut text)? as u64 {
        length if length < limit => Ok(text),
        _ => Err(io::Error::other(format!("it is over the limit of {} MiB", limit >> 20))),
    }
}

/// The batches of one file, as they stand in it.
pub(crate) struct Reader {
    name: String,
    bytes: Bytes,
    container: Option<&'static str>,
    decoder: Decoder,
    /// Read while looking at the start of the file. A failure waits its turn too.
    ahead: VecDeque<anyhow::Result<Batch>>,
    is_at_end: bool,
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
                let lines = BufReader::new(origin.open(options, &Progress::default())?.0)
                    .split(b'\n')
                    .map_while(Result::ok);
                let date_order =
                    Some({ lines }.find_map(|line| DateOrder::evident_in(&line)).ok_or(error)?);
                Self::open(origin, input, &Options { date_order, ..options.clone() }, progress)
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
        let (bytes, container) = origin
            .open(options, progress)
            .with_context(|| format!("cannot read {}", origin.name()))?;
        let decoder = Decoder::new(input, origin.complete(options));
        Ok(Self {
            name: origin.name(),
            bytes,
            container,
            decoder,
            ahead: VecDeque::new(),
            is_at_end: false,
        })
    }

    /// The text itself, before any of it is decoded.
    pub(super) fn text(&mut self) -> &mut Bytes {
        &mut self.bytes
    }

    /// Reads enough to know the layout, the order, and the length of candles.
    pub(super) fn examine(mut self, origin: &Origin, options: &Options) -> anyhow::Result<Opened> {
        let head = self.read_ahead(origin.is_repeatable())?;
        let mut order = RowOrder::default();
        order.note(&head);
        if origin.is_repeatable() && self.decoder.may_be_grouped() && !order.is_interleaved {
            // Only the whole file can show whether another symbol begins again at the start.
            order = RowOrder::default();
            for batch in
                Self::stream(origin, 0, options, &Progress::default())?.map_while(Result::ok)
            {
                order.note(&batch.records);
                if order.is_interleaved {
                    break;
                }
            }
        }
        let is_newest_first = order.is_newest_first();
        let is_grouped = order.is_grouped();
        let is_in_order = !is_newest_first && !is_grouped;
        let candle_length = self.infer_candle_length(&head);
        let earliest = head.iter().map(|record| record.observation.start()).min();
        let survey = Survey {
            name: self.name.clone(),
            layout: self.container.unwrap_or(self.decoder.layout()),
            assumed_zone: self.decoder.assumed_zone(),
            is_adjusted: self.decoder.is_adjusted(),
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
                Err(error) if self.ahead.is_empty() || error.is::<AmbiguousDates>() => {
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

    fn infer_candle_length(&mut self, head: &[Record]) -> Option<Span> {
        let Observation::Candle(first) = head.first()?.observation else { return None };
        let mut last = HashMap::new();
        let steps = head.iter().filter_map(|record| {
            let start = record.observation.start();
            Some(start.since(last.insert(record.symbol, start)?).abs())
                .filter(|&step| step > Span::ZERO)
        });
        let length = match self.decoder.has_dates_only() {
            true => Span::DAY,
            false => usual_step(steps.take(ROWS_TO_JUDGE).collect()).unwrap_or(first.length),
        };
        let batches = self.ahead.iter_mut().flatten();
        self.decoder.set_candle_length(length, batches.flat_map(|batch| &mut batch.records));
        Some(length)
    }

    fn read_batch(&mut self) -> anyhow::Result<Option<Batch>> {
        loop {
            let batch = self.decoder.decode(self.is_at_end).with_context(|| self.name.clone())?;
            if !batch.is_empty() {
                return Ok(Some(batch));
            } else if self.is_at_end {
                return Ok(None);
            }
            match self.bytes.read(self.decoder.space()) {
                Ok(0) => self.is_at_end = true,
                Ok(count) => self.decoder.filled(count),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => bail!(
                    "{} is damaged or cut short after line {}: {error}",
                    self.name,
                    self.decoder.line()
                ),
            }
        }
    }
}

/// The length of candles whose starts are these steps apart. Candles without trades may be missing.
fn usual_step(steps: Vec<Span>) -> Option<Span> {
    let divides_most = |unit: &Span| {
        steps.iter().filter(|step| step.is_multiple_of(*unit)).count() * 10 >= steps.len() * 9
    };
    let shortest = steps.iter().copied().min()?;
    if shortest >= Span::HOUR.times(23) {
        return Some(Span::DAY);
    }
    let common = steps.iter().fold(shortest, |common, &step| common.common_step(step));
    steps.iter().copied().filter(divides_most).max().or(Some(common))
}

impl Iterator for Reader {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.ahead.pop_front().or_else(|| self.read_batch().transpose())
    }
}

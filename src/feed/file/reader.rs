//! The batches of one file as they stand in it, and a look at the first of them.

use std::collections::VecDeque;

use anyhow::{Context, bail};

use super::format::Format;
use super::origin::Origin;
use super::spacing::Steps;
use super::unwrap::Content;
use crate::engine::{Batch, Record};
use crate::feed::decode::{AmbiguousDates, Findings, MAX_NAMES, Options, SymbolColumn};
use crate::feed::progress::Progress;
use crate::market::{Observation, Span};

/// A file's order is judged from at least so many rows.
const ROWS_TO_JUDGE: usize = 64;
/// Enough for two candles of each symbol.
const MAX_ROWS_AHEAD: usize = 2 * MAX_NAMES;
const MAX_BAD_ROWS_AHEAD: usize = 1000;

pub(crate) struct Reader {
    name: String,
    format: Format,
    /// Read while looking at the start of the file. A failure waits its turn too.
    ahead: VecDeque<anyhow::Result<Batch>>,
    /// The length that the decoder gives to candles, and the one that they turn out to have.
    lengths: (Span, Span),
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

    pub(crate) fn of(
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

    pub(super) fn findings(&self) -> Findings {
        self.format.findings()
    }

    /// The records that have been read ahead.
    pub(super) fn head(&self) -> impl Iterator<Item = &Record> {
        self.ahead.iter().flatten().flat_map(|batch| &batch.records)
    }

    /// Reads the first records, and returns the steps between them. A pipe of ticks is not kept
    /// waiting for more than it has sent.
    pub(super) fn read_ahead(&mut self, is_file: bool) -> anyhow::Result<Steps> {
        let mut steps = Steps::default();
        let (mut rows, mut has_ticks) = (0, false);
        while self.ahead.len() < MAX_BAD_ROWS_AHEAD
            && match (has_ticks, is_file) {
                (true, true) => rows < ROWS_TO_JUDGE,
                (true, false) => false,
                (false, true) => !steps.are_enough() && rows < MAX_ROWS_AHEAD,
                (false, false) => {
                    rows < ROWS_TO_JUDGE
                        || (steps.candle_length().is_none() && rows < MAX_ROWS_AHEAD)
                }
            }
        {
            match self.format.next_batch(&self.name) {
                Ok(Some(batch)) => {
                    for record in &batch.records {
                        has_ticks |= matches!(record.observation, Observation::Tick(_));
                        steps.note(record.symbol, record.observation.start());
                    }
                    rows += batch.records.len();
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
        Ok(steps)
    }

    /// For the candles that have been read ahead, and for all that follow.
    pub(super) fn set_candle_length(&mut self, length: Span) {
        self.lengths.1 = length;
        let mut ahead = std::mem::take(&mut self.ahead);
        ahead.iter_mut().flatten().for_each(|batch| self.correct_lengths(batch));
        self.ahead = ahead;
    }

    fn correct_lengths(&self, batch: &mut Batch) {
        let (assumed, length) = self.lengths;
        if assumed == length {
            return;
        }
        let is_stamped_at_close = self.findings().is_stamped_at_close;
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
}

impl Iterator for Reader {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        self.ahead.pop_front().or_else(|| {
            let mut batch = self.format.next_batch(&self.name).transpose()?;
            batch.iter_mut().for_each(|batch| self.correct_lengths(batch));
            Some(batch)
        })
    }
}

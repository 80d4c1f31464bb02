//! Parses the ticks in a chunk of text on any thread, before the decoder has reached it.
//!
//! The parser assumes that the decoder will then know what it knows now. The decoder checks that
//! for each run of rows, and reads the bytes itself if it is not so. The records are the same
//! either way.

use std::ops::Range;
use std::sync::Arc;

use super::delimited::Delimited;
use super::fast::PlainRows;
use super::layout::Layout;
use super::roles::{Kind, Numbers, Role};
use super::stamp::Hour;
use super::symbols::ShortNames;
use super::{Context, MAX_BATCH, Options, StampParser};
use crate::engine::{Record, SourcePosition};
use crate::market::{Observation, Tick, Timestamp};

/// A chunk is left to the decoder once its unusual rows pass this many, and one in `ROWS_PER_MISS`.
const MISSES: usize = 4;
const ROWS_PER_MISS: usize = 64;

/// A copy of what a decoder has learned.
pub(crate) struct ChunkParser {
    layout: Layout,
    delimiter: u8,
    options: Options,
    stamps: StampParser,
    names: ShortNames,
    unnamed: Option<u32>,
    symbols: usize,
}

/// Less than half the size of its record, since what passes between cores is slow to write.
#[derive(Clone, Copy)]
struct PackedTick {
    time: Timestamp,
    /// A price and a size, or a bid and an ask.
    numbers: [f64; 2],
    symbol: u32,
}

/// Whole lines of a chunk that follow each other.
pub(crate) struct ParsedRows {
    pub(crate) bytes: Range<usize>,
    ticks: Vec<PackedTick>,
    hour: Option<Hour>,
    parser: Arc<ChunkParser>,
}

fn next_line(chunk: &[u8], from: usize) -> Option<usize> {
    Some(from + memchr::memchr(b'\n', &chunk[from..])? + 1)
}

impl ChunkParser {
    pub(super) fn new(text: &Delimited, context: &Context) -> Self {
        Self {
            layout: text.rows.layout().clone(),
            delimiter: text.splitter.delimiter(),
            options: context.options.clone(),
            stamps: context.stamps.clone(),
            names: context.symbols.short().clone(),
            unnamed: context.symbols.default_index(),
            symbols: context.symbols.len(),
        }
    }

    /// Whether a new copy would read no more rows.
    pub(super) fn is_current(&self, text: &Delimited, context: &Context) -> bool {
        self.layout.labels == text.rows.layout().labels
            && (self.symbols, self.unnamed)
                == (context.symbols.len(), context.symbols.default_index())
            && self.stamps.hour() == context.stamps.hour()
    }

    /// A chunk may begin and end within a line.
    pub(crate) fn parse(self: &Arc<Self>, chunk: &[u8]) -> Vec<ParsedRows> {
        let mut stamps = self.stamps.clone();
        let (mut runs, mut rows, mut misses) = (Vec::new(), 0, 0);
        let is_quote = self.layout.kind == Kind::Quotes;
        let pack = |time, symbol, numbers: &Numbers| {
            let of = |role: Role| numbers[role as usize];
            let numbers = match is_quote {
                true => [of(Role::Bid), of(Role::Ask)],
                false => [of(Role::Price), of(Role::Size)],
            };
            PackedTick { time, numbers, symbol }
        };
        // It stays in this core's cache, and is copied out in one go.
        let mut ticks = Vec::new();
        let mut next = next_line(chunk, 0);
        while let Some(start) = next.filter(|_| misses <= MISSES + rows / ROWS_PER_MISS) {
            let Self { layout, options, names, .. } = &**self;
            let (delimiter, unnamed, hour) = (self.delimiter, self.unnamed, stamps.hour().copied());
            let plain =
                PlainRows { layout, delimiter, options, hour: hour.as_ref(), names, unnamed };
            ticks.clear();
            let end = start + plain.decode_as(&chunk[start..], &mut ticks, pack);
            rows += ticks.len();
            if ticks.len() == MAX_BATCH {
                next = Some(end);
            } else {
                // The decoder reads this row. It may begin another hour.
                next = next_line(chunk, end);
                next.into_iter().for_each(|next| self.follow_time(&chunk[end..next], &mut stamps));
                misses += 1;
            }
            if end > start {
                let (ticks, parser) = (ticks.clone(), self.clone());
                runs.push(ParsedRows { bytes: start..end, ticks, hour, parser });
            }
        }
        runs
    }

    fn follow_time(&self, line: &[u8], stamps: &mut StampParser) {
        let mut fields = line.split(|&byte| byte == self.delimiter);
        let field = self.layout.column(Role::Time).and_then(|column| fields.nth(column));
        if let Some(text) = field.and_then(|field| std::str::from_utf8(field).ok()) {
            // A wrong hour is found out when the rows are offered.
            _ = stamps.parse(text.trim());
        }
    }
}

impl ParsedRows {
    /// They follow the line `source`, which becomes their last.
    pub(super) fn into_records(self, source: &mut SourcePosition) -> Vec<Record> {
        let (is_quote, before) = (self.parser.layout.kind == Kind::Quotes, *source);
        source.line = source.line.saturating_add(self.ticks.len() as u32);
        let record = |(index, &PackedTick { time, numbers: [left, right], symbol }): (usize, _)| {
            let tick = if is_quote {
                Tick::quote(time, left, right)
            } else {
                Tick::trade(time, left, right)
            };
            let line = before.line.saturating_add(index as u32 + 1);
            Record::new(Observation::Tick(tick), symbol, SourcePosition { line, ..before })
        };
        self.ticks.iter().enumerate().map(record).collect()
    }

    /// Whether the decoder would now make the same records. A symbol's index never changes.
    pub(super) fn are_valid(&self, text: &Delimited, context: &Context) -> bool {
        text.is_plain()
            && self.parser.layout.labels == text.rows.layout().labels
            && self.hour.as_ref() == context.stamps.hour()
    }
}

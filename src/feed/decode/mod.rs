//! Bytes to records. A decoder does no I/O, so files, pipes and sockets share it.

mod fast;
mod headings;
mod layout;
mod map;
mod number;
mod roles;
mod rows;
mod spelling;
mod split;
mod stamp;
mod symbols;
#[cfg(test)]
mod tests;
mod vendors;

use std::time::Instant;

use anyhow::{bail, ensure};
use encoding_rs::Encoding;
use jiff::civil::Date;
use jiff::tz::TimeZone;

pub(super) use number::Numerals;
pub(crate) use roles::ColumnChoice;
pub(crate) use spelling::{DateOrder, date_in_name};
pub(super) use split::{NOT_UTF_8, Splitter, is_garbled, lines};
pub(crate) use stamp::{StampParser, from_epoch};
pub(crate) use symbols::MAX_NAMES;
pub(crate) use vendors::layout_names;

use crate::engine::{Batch, Record, SourcePosition};
use crate::market::{Observation, Rejection, Span, Symbol};
use crate::settings::PriceSource;
use layout::Layout;
use roles::Role;
use rows::Rows;
use spelling::Doubt;
use symbols::Symbols;

/// The longest line or message.
const MAX_FRAME: usize = 1 << 20;
/// Small enough that the bytes and their records stay in the processor's cache.
const READ_SIZE: usize = 1 << 17;
/// A large buffer begins just after a page does, and on AMD the kernel's copy into a page's first
/// 32 bytes takes over twice as long.
const READ_OFFSET: usize = 64;
const MAX_BATCH: usize = 4096;
/// A header may have this many lines of titles and notes above it.
const MAX_TITLE_LINES: u32 = 30;
/// More empty lines in a row are a fault, or a compression bomb.
const MAX_EMPTY_LINES: u32 = 1_000_000;

/// What the input does not say about itself.
#[derive(Debug, Clone)]
pub(crate) struct Options {
    /// Of rows that name none.
    pub(crate) symbol: Option<Symbol>,
    /// Of stamps without an offset; UTC if not given.
    pub(crate) zone: Option<TimeZone>,
    /// Of dates without a time, if `zone` is not given.
    pub(crate) market_zone: TimeZone,
    /// Of times without a date.
    pub(crate) date: Option<Date>,
    pub(crate) date_order: Option<DateOrder>,
    /// Of a file without a byte-order mark; UTF-8 if not given.
    pub(crate) encoding: Option<&'static Encoding>,
    pub(crate) layout: Option<&'static str>,
    pub(crate) columns: Vec<ColumnChoice>,
    /// What to read of rows that hold both a trade and a quote.
    pub(crate) price: PriceSource,
    pub(crate) stamped_at_close: bool,
    pub(crate) candle_length: Span,
    /// Rows without a header are `time,symbol,price,size`, as on a live feed.
    pub(crate) header_is_optional: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            symbol: None,
            zone: None,
            market_zone: TimeZone::UTC,
            date: None,
            date_order: None,
            encoding: None,
            layout: None,
            columns: Vec::new(),
            price: PriceSource::Trade,
            stamped_at_close: false,
            candle_length: Span::MINUTE,
            header_is_optional: false,
        }
    }
}

enum Format {
    /// With the first line that was no header, for the message if none is found.
    Unknown(Option<String>),
    Delimited(Box<Rows>),
    JsonLines,
    MessagePack,
}

/// What all formats need to turn fields into a record.
struct Context {
    options: Options,
    stamps: StampParser,
    symbols: Symbols,
    key_roles: map::KeyRoles,
    empty_lines: u32,
    has_rows: bool,
}

/// Dates that could have the day or the month first, with nothing at hand to show which.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct AmbiguousDates(String);

/// A row's symbol and content, nothing for an empty row, or why it is not used.
type Row = Result<Option<(u32, Observation)>, Unused>;

#[derive(Debug)]
enum Unused {
    Unreadable(String),
    SetAside(Rejection),
}

impl<T: Into<String>> From<T> for Unused {
    fn from(problem: T) -> Self {
        Self::Unreadable(problem.into())
    }
}

pub(crate) struct Decoder {
    buffer: Vec<u8>,
    /// The bytes not yet decoded.
    start: usize,
    end: usize,
    format: Format,
    context: Context,
    source: SourcePosition,
}

impl Decoder {
    pub(crate) fn new(input: u32, options: Options) -> Self {
        let context = Context {
            stamps: StampParser::new(&options),
            symbols: Symbols::new(options.symbol.clone()),
            key_roles: Default::default(),
            empty_lines: 0,
            has_rows: false,
            options,
        };
        let source = SourcePosition { input, line: 0 };
        Self {
            buffer: Vec::new(),
            start: 0,
            end: 0,
            format: Format::Unknown(None),
            context,
            source,
        }
    }

    /// Room for the next read. Report how much of it was used to [`filled`](Self::filled).
    pub(crate) fn space(&mut self) -> &mut [u8] {
        let end = READ_OFFSET + self.end - self.start;
        if self.buffer.len() < end + READ_SIZE {
            self.buffer.resize(end + READ_SIZE, 0);
        }
        self.buffer.copy_within(self.start..self.end, READ_OFFSET);
        (self.start, self.end) = (READ_OFFSET, end);
        &mut self.buffer[self.end..][..READ_SIZE]
    }

    pub(crate) fn filled(&mut self, count: usize) {
        self.end += count;
    }

    /// Replaces whatever is left with a message that stands alone, and may have another format.
    pub(crate) fn begin_message(&mut self, message: &[u8]) {
        self.buffer.clear();
        self.buffer.extend(message);
        self.start = 0;
        self.end = message.len();
        self.source.line = 0;
        let is_text_row = message.first().is_some_and(u8::is_ascii_digit);
        if !(is_text_row && matches!(self.format, Format::Delimited(_))) {
            self.format = Format::Unknown(None);
        }
    }

    /// The number of lines or messages decoded.
    pub(crate) fn line(&self) -> u32 {
        self.source.line
    }

    /// The name of the layout, once it is known.
    pub(crate) fn layout(&self) -> &'static str {
        match &self.format {
            Format::Delimited(rows) => rows.layout().vendor.name,
            Format::JsonLines => "jsonl",
            Format::MessagePack => "msgpack",
            Format::Unknown(_) => "unknown",
        }
    }

    /// Whether bars have been scaled to an adjusted close.
    pub(crate) fn is_adjusted(&self) -> bool {
        matches!(&self.format, Format::Delimited(rows) if rows.is_adjusted)
    }

    pub(crate) fn may_be_grouped(&self) -> bool {
        let Format::Delimited(rows) = &self.format else { return true };
        rows.layout().roles.contains(&Some(Role::Symbol)) && !rows.layout().vendor.is_in_order
    }

    /// The zone that stamps without an offset were taken to be in, if none was given.
    pub(crate) fn assumed_zone(&self) -> Option<&'static str> {
        self.context.stamps.assumed_zone()
    }

    pub(crate) fn has_dates_only(&self) -> bool {
        self.context.stamps.was_date()
    }

    /// Sets the length of candles to come, and corrects those already decoded.
    pub(crate) fn set_candle_length<'a>(
        &mut self,
        length: Span,
        decoded: impl Iterator<Item = &'a mut Record>,
    ) {
        let assumed = std::mem::replace(&mut self.context.options.candle_length, length);
        for record in decoded.filter(|_| !self.context.stamps.was_date()) {
            if let Observation::Candle(candle) = &mut record.observation {
                if self.context.options.stamped_at_close {
                    candle.start = candle.start + assumed - length;
                }
                candle.length = length;
            }
        }
    }

    /// Decodes what has arrived. The batch is empty when more bytes are needed.
    ///
    /// A bad row ends its batch. An error means that nothing further can be read.
    pub(crate) fn decode(&mut self, is_at_end: bool) -> anyhow::Result<Batch> {
        let began = Instant::now();
        let mut batch = Batch::default();
        while batch.records.len() < MAX_BATCH && batch.unreadable.is_none() {
            if let Format::Delimited(rows) = &mut self.format
                && rows.is_plain()
            {
                let bytes = &self.buffer[self.start..self.end];
                let taken = fast::decode(
                    bytes,
                    rows.layout(),
                    &self.context,
                    &mut self.source,
                    &mut batch.records,
                );
                if taken > 0 {
                    self.start += taken;
                    self.context.empty_lines = 0;
                }
            }
            match self.next_row(is_at_end) {
                Ok(Some(Ok(row))) => {
                    batch.records.extend(row.map(|(symbol, observation)| {
                        Record::new(observation, symbol, self.source)
                    }));
                }
                Ok(Some(Err(Unused::SetAside(cause)))) => {
                    batch.set_aside.push((self.source, cause))
                }
                Ok(Some(Err(Unused::Unreadable(problem)))) => {
                    batch.unreadable = Some((self.source, with_encoding_hint(problem)))
                }
                Err(error) if batch.is_empty() => return Err(error),
                // A failure consumes nothing, so the next call meets it again.
                Ok(None) | Err(_) => break,
            }
        }
        batch.new_symbols = self.context.symbols.take_new();
        batch.decoded_in = began.elapsed();
        Ok(batch)
    }

    /// None if more bytes are needed.
    fn next_row(&mut self, is_at_end: bool) -> anyhow::Result<Option<Row>> {
        let bytes = &self.buffer[self.start..self.end];
        let number = self.source.line.saturating_add(1);
        if number == 1 && bytes.first().is_some_and(|&first| map::starts_message_pack(first)) {
            self.format = Format::MessagePack;
        }
        let frame = match self.format {
            Format::MessagePack => map::message_pack(bytes, is_at_end, &mut self.context)
                .map_err(|problem| anyhow::anyhow!("message {number}: {problem}"))?,
            _ => match split::first_line(bytes, is_at_end) {
                Some((line, length)) => Some((
                    Self::text_row(line, number, &mut self.format, &mut self.context)?,
                    length,
                )),
                None => None,
            },
        };
        let Some((row, length)) = frame else {
            ensure!(bytes.len() <= MAX_FRAME, "line {number} is longer than the limit of 1 MiB");
            if let (true, Format::Unknown(Some(first))) = (is_at_end, &self.format) {
                bail!(layout::no_header(first, &self.context.options));
            }
            return Ok(None);
        };
        // A first row that only an option can explain is no bad row: they are all like it.
        match (&row, self.context.stamps.doubt.take()) {
            (Err(Unused::Unreadable(problem)), Some(Doubt::DateOrder)) => {
                self.context.stamps.order =
                    DateOrder::evident_in(&self.buffer[self.start..self.end]);
                ensure!(
                    self.context.stamps.order.is_some(),
                    AmbiguousDates(format!("line {number}: {problem}"))
                );
                return self.next_row(is_at_end);
            }
            (Err(Unused::Unreadable(problem)), Some(_)) if !self.context.has_rows => {
                bail!("line {number}: {problem}")
            }
            _ => self.context.has_rows |= matches!(row, Ok(Some(_))),
        }
        self.start += length;
        self.source.line = number;
        Ok(Some(row))
    }

    fn text_row(
        line: &[u8],
        number: u32,
        format: &mut Format,
        context: &mut Context,
    ) -> anyhow::Result<Row> {
        let line = if number == 1 { split::without_mark(line) } else { line };
        if line.trim_ascii().is_empty() || line.starts_with(b"#") {
            context.empty_lines += 1;
            ensure!(
                context.empty_lines <= MAX_EMPTY_LINES,
                "line {number} passes the limit of {MAX_EMPTY_LINES} empty lines in a row"
            );
            return Ok(Ok(None));
        }
        context.empty_lines = 0;
        if let Format::Unknown(first) = format {
            if line.trim_ascii_start().starts_with(b"{") {
                *format = Format::JsonLines;
            } else if let Some(layout) = Layout::detect(line, &context.options) {
                context.stamps.follow(layout.vendor);
                *format = Format::Delimited(Box::new(Rows::new(layout, line)));
            } else if context.options.header_is_optional {
                return Ok(Err("expected a header, JSON, or time,symbol,price,size".into()));
            } else {
                let first = first.get_or_insert_with(|| String::from_utf8_lossy(line).into());
                ensure!(number <= MAX_TITLE_LINES, layout::no_header(first, &context.options));
            }
        }
        Ok(match format {
            Format::Delimited(rows) => rows.decode(line, context),
            Format::JsonLines => map::json(line, context),
            Format::Unknown(_) | Format::MessagePack => Ok(None),
        })
    }
}

fn with_encoding_hint(problem: String) -> String {
    if is_garbled(&problem) { format!("{problem}: {NOT_UTF_8}") } else { problem }
}

/// User text for a message: quoted, escaped and short.
pub(super) fn quoted(text: &str) -> String {
    const LONGEST: usize = 60;
    let ellipsis = if text.chars().nth(LONGEST).is_some() { "…" } else { "" };
    format!("{:?}{ellipsis}", text.chars().take(LONGEST).collect::<String>())
}

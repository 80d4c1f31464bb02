//! A stream of bytes to records: finds the format, awaits a sample, and then reads row by row.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{anyhow, bail, ensure};

use super::context::with_encoding_hint;
use super::delimited::Delimited;
use super::fast::PlainRows;
use super::keyed::KeySets;
use super::layout::no_header;
use super::map::{self, Fields, Framing};
use super::recognise::{SAMPLE_ROWS, needs_no_sample};
use super::rows::Reading;
use super::speculation::{ChunkParser, ParsedRows};
use super::split::{first_line, without_mark};
use super::{AmbiguousDates, Context, DateOrder, Decode, Findings, MAX_BATCH, Options, Row};
use crate::engine::{Batch, SourcePosition};

/// The longest line or message.
pub(super) const MAX_FRAME: usize = 1 << 20;
/// Small enough that the bytes and their records stay in the processor's cache.
pub(crate) const READ_SIZE: usize = 1 << 17;
/// A large buffer begins just after a page does, and on AMD the kernel's copy into a page's first
/// 32 bytes takes over twice as long.
const READ_OFFSET: usize = 64;
/// A sample of long rows has fewer of them.
const MAX_SAMPLE_BYTES: usize = 4 << 20;
/// More empty lines in a row are a fault, or a compression bomb.
const MAX_EMPTY_LINES: u32 = 1_000_000;

enum Format {
    Unknown,
    Delimited(Box<Delimited>),
    Maps(Framing),
}

pub(crate) struct Decoder {
    buffer: Vec<u8>,
    /// The bytes not yet decoded.
    start: usize,
    end: usize,
    format: Format,
    key_sets: KeySets,
    context: Context,
    source: SourcePosition,
    empty_lines: u32,
    /// Those that the fast path has read.
    plain_rows: u32,
    parser: Option<Arc<ChunkParser>>,
}

fn is_blank(line: &[u8]) -> bool {
    line.trim_ascii().is_empty() || line.starts_with(b"#")
}

impl Decode for Decoder {
    fn space(&mut self) -> &mut [u8] {
        let end = READ_OFFSET + self.end - self.start;
        if self.buffer.len() < end + READ_SIZE {
            self.buffer.resize(end + READ_SIZE, 0);
        }
        self.buffer.copy_within(self.start..self.end, READ_OFFSET);
        (self.start, self.end) = (READ_OFFSET, end);
        &mut self.buffer[self.end..][..READ_SIZE]
    }

    fn filled(&mut self, count: usize) {
        self.end += count;
    }

    fn line(&self) -> u32 {
        self.source.line
    }

    fn findings(&self) -> Findings {
        match &self.format {
            Format::Delimited(text) => Findings {
                has_plain_ticks: text.rows.layout().has_ticks()
                    && self.plain_rows > self.source.line / 2,
                ..self.context.findings(text.rows.layout().vendor.name, [&text.rows].into_iter())
            },
            Format::Maps(framing) => self.context.findings(framing.name(), self.key_sets.all()),
            Format::Unknown => Findings { layout: "unknown", ..Findings::default() },
        }
    }

    fn decode(&mut self, is_at_end: bool) -> anyhow::Result<Batch> {
        let began = Instant::now();
        let mut batch = Batch::default();
        while batch.records.len() < MAX_BATCH && batch.unreadable.is_none() {
            self.decode_plain_rows(&mut batch);
            match self.decode_row(is_at_end, &mut batch) {
                Ok(true) => {}
                Err(error) if batch.is_empty() => return Err(error),
                // A failure consumes nothing, so the next call meets it again.
                Ok(false) | Err(_) => break,
            }
        }
        batch.new_symbols = self.context.symbols.take_new();
        batch.decoded_in = began.elapsed();
        Ok(batch)
    }

    fn chunk_parser(&mut self) -> Option<Arc<ChunkParser>> {
        let Format::Delimited(text) = &self.format else { return None };
        let current = self.parser.take().filter(|own| own.is_current(text, &self.context));
        let new = || Arc::new(ChunkParser::new(text, &self.context));
        self.parser = (text.is_plain() && text.rows.layout().has_ticks())
            .then(|| current.unwrap_or_else(new));
        self.parser.clone()
    }

    fn adopt(&mut self, rows: ParsedRows) -> Option<Batch> {
        let Format::Delimited(text) = &mut self.format else { return None };
        if self.start < self.end || !rows.are_valid(text, &self.context) {
            return None;
        }
        let records = rows.into_records(&mut self.source);
        self.empty_lines = 0;
        text.rows.last = records.last().map(|record| record.observation);
        Some(Batch { records, ..Batch::default() })
    }
}

impl Decoder {
    pub(crate) fn new(input: u32, options: Options) -> Self {
        Self {
            buffer: Vec::new(),
            start: 0,
            end: 0,
            format: Format::Unknown,
            key_sets: KeySets::default(),
            context: Context::new(options),
            source: SourcePosition { input, line: 0 },
            empty_lines: 0,
            plain_rows: 0,
            parser: None,
        }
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
            self.format = Format::Unknown;
        }
    }

    fn decode_plain_rows(&mut self, batch: &mut Batch) {
        let Format::Delimited(text) = &mut self.format else { return };
        if !text.is_plain() {
            return;
        }
        let Context { options, stamps, symbols, .. } = &self.context;
        let plain = PlainRows {
            layout: text.rows.layout(),
            delimiter: text.splitter.delimiter(),
            options,
            hour: stamps.hour(),
            names: symbols.short(),
            unnamed: symbols.default_index(),
        };
        let (bytes, before) = (&self.buffer[self.start..self.end], self.source.line);
        let taken = plain.decode(bytes, &mut self.source, &mut batch.records);
        if taken > 0 {
            self.start += taken;
            self.plain_rows = self.plain_rows.saturating_add(self.source.line - before);
            self.empty_lines = 0;
            text.rows.last = batch.records.last().map(|record| record.observation);
        }
    }

    /// False if more bytes are needed.
    fn decode_row(&mut self, is_at_end: bool, batch: &mut Batch) -> anyhow::Result<bool> {
        let source = SourcePosition { line: self.source.line.saturating_add(1), ..self.source };
        let Some((row, length)) = self.next_row(is_at_end, source, batch)? else {
            return Ok(false);
        };
        match self.context.settle(row, source, batch) {
            Err(error) if error.is::<AmbiguousDates>() => {
                let order = DateOrder::evident_in(&self.buffer[self.start..self.end]);
                self.context.stamps.order = Some(order.ok_or(error)?);
                return self.decode_row(is_at_end, batch);
            }
            settled => settled?,
        }
        self.start += length;
        self.source = source;
        Ok(true)
    }

    /// Adds a row's records to the batch, and returns its length; none if more bytes are needed.
    fn next_row(
        &mut self,
        is_at_end: bool,
        source: SourcePosition,
        batch: &mut Batch,
    ) -> anyhow::Result<Option<(Row, usize)>> {
        let Self { format, key_sets, context, .. } = self;
        let number = source.line;
        let all = &self.buffer[self.start..self.end];
        let bytes = if number == 1 { without_mark(all) } else { all };
        let mark = all.len() - bytes.len();
        if let Format::Unknown = format
            && let Some(framing) = Framing::begun_by(bytes)
            && (number == 1 || framing == Framing::JsonArray)
        {
            *format = Format::Maps(framing);
        }
        let wait = || {
            ensure!(bytes.len() <= MAX_FRAME, "line {number} is longer than the limit of 1 MiB");
            Ok(None)
        };
        let mut emit = |reading: Reading, options: &Options| {
            batch.records.push(reading.record(options, source))
        };
        let (framing, fields, length) = match *format {
            Format::Maps(framing) if framing != Framing::JsonLines => {
                let frame = framing.first(bytes, is_at_end);
                match frame.map_err(|problem| anyhow!("message {number}: {problem}"))? {
                    Some((fields, length)) => (framing, fields, length),
                    None => return wait(),
                }
            }
            _ => {
                let Some((line, length)) = first_line(bytes, is_at_end) else { return wait() };
                if is_blank(line) {
                    ensure!(
                        self.empty_lines < MAX_EMPTY_LINES,
                        "line {number} passes the limit of {MAX_EMPTY_LINES} empty lines in a row"
                    );
                    self.empty_lines += 1;
                    return Ok(Some((Ok(()), mark + length)));
                }
                self.empty_lines = 0;
                if let Format::Unknown = format {
                    match text_format(bytes, is_at_end, &context.options) {
                        Ok(None) => return Ok(None),
                        Ok(Some(found)) => *format = found,
                        Err(error) if context.options.header_is_optional => {
                            return Ok(Some((Err(error.to_string().into()), mark + length)));
                        }
                        Err(error) => bail!(with_encoding_hint(error.to_string())),
                    }
                    if let Format::Delimited(text) = format {
                        context.follow(text.rows.layout());
                    }
                }
                if let Format::Delimited(text) = format {
                    return Ok(Some((text.decode(line, context, &mut emit), mark + length)));
                }
                (Framing::JsonLines, map::json(line), length)
            }
        };
        let Fields { keys, cells } = match fields {
            Ok(fields) => fields,
            Err(problem) => return Ok(Some((Err(problem.into()), mark + length))),
        };
        if key_sets.get(&keys).is_none() {
            let is_alone = context.options.header_is_optional || key_sets.is_full();
            let count = if is_alone { 1 } else { SAMPLE_ROWS };
            let ahead: Vec<_> = framing.rows(bytes, is_at_end).take(count).collect();
            let is_whole = ahead.len() == count || is_at_end || bytes.len() >= MAX_SAMPLE_BYTES;
            let rows = match KeySets::recognise(&keys, ahead, &context.options) {
                Ok(Some(rows)) if context.options.is_pipe && needs_no_sample(rows.layout()) => {
                    Some(rows)
                }
                Ok(None) if context.options.is_pipe && context.has_rows => None,
                _ if !is_whole => return Ok(None),
                Err(error) if context.options.header_is_optional => {
                    return Ok(Some((Err(error.to_string().into()), mark + length)));
                }
                rows => rows?,
            };
            rows.iter().for_each(|rows| context.follow(rows.layout()));
            key_sets.add(keys.clone(), rows);
        }
        let row = match key_sets.get(&keys) {
            Some(Some(rows)) => rows.decode(&cells, context, &mut emit),
            _ if context.options.columns.is_empty() => {
                Err("expected a price, or a bid and an ask".into())
            }
            _ => Err("a key given with --columns is missing".into()),
        };
        Ok(Some((row, mark + length)))
    }
}

/// The format of text that begins with a whole line; none if more of it must be seen.
fn text_format(
    mut bytes: &[u8],
    is_at_end: bool,
    options: &Options,
) -> anyhow::Result<Option<Format>> {
    if bytes.trim_ascii_start().starts_with(b"{") {
        return Ok(Some(Format::Maps(Framing::JsonLines)));
    }
    let is_long = bytes.len() >= MAX_SAMPLE_BYTES;
    let count = if options.header_is_optional { 1 } else { SAMPLE_ROWS };
    let all = std::iter::from_fn(|| {
        let (line, length) = first_line(bytes, is_at_end)?;
        bytes = &bytes[length..];
        Some(line)
    });
    let mut lines: Vec<_> = all.take(count).collect();
    let is_whole = lines.len() == count || is_at_end || is_long;
    if !is_whole && !options.is_pipe {
        return Ok(None);
    }
    lines.retain(|line| !is_blank(line));
    match Delimited::recognise(&lines, options) {
        Ok(Some(text)) if is_whole || needs_no_sample(text.rows.layout()) => {
            Ok(Some(Format::Delimited(Box::new(text))))
        }
        _ if !is_whole => Ok(None),
        Err(error) => Err(error),
        _ if options.header_is_optional => {
            bail!("expected a header, JSON, or time,symbol,price,size")
        }
        _ => bail!(no_header(&String::from_utf8_lossy(lines[0]), options)),
    }
}

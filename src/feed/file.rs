//! Reads a file or standard input: decompression, text encoding, and the length of candles.

use std::collections::{HashMap, VecDeque};
use std::fs::File;
use std::io::{self, BufReader, Cursor, Read};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, bail};
use encoding_rs_io::DecodeReaderBytesBuilder;
use flate2::bufread::MultiGzDecoder;

use super::decode::{Decoder, Options};
use crate::market::{Observation, Span, Symbol};
use crate::pipeline::Batch;

/// The length of a file's candles is taken from this many of them.
const CANDLES_TO_JUDGE: usize = 64;

/// Counts the bytes read from files, as they are stored.
#[derive(Debug, Clone, Default)]
pub(crate) struct Progress(Arc<AtomicU64>);

impl Progress {
    pub(crate) fn bytes(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

struct Counted<R>(R, Progress);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0
            .read(buffer)
            .inspect(|&count| _ = self.1.0.fetch_add(count as u64, Ordering::Relaxed))
    }
}

pub(super) type Bytes = Box<dyn Read + Send>;

/// Opens a file, or standard input for `-`, and undoes gzip and UTF-16 where it finds them.
pub(super) fn open_bytes(path: &Path, progress: &Progress) -> io::Result<Bytes> {
    let raw: Bytes =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes: Bytes = Box::new(Counted(raw, progress.clone()));
    for layer in 0..2 {
        let mut magic = Vec::new();
        bytes.by_ref().take(2).read_to_end(&mut magic)?;
        let whole = Cursor::new(magic.clone()).chain(bytes);
        bytes = match magic[..] {
            [0x1f, 0x8b] if layer == 0 => {
                Box::new(MultiGzDecoder::new(BufReader::with_capacity(1 << 16, whole)))
            }
            [0xff, 0xfe] | [0xfe, 0xff] => {
                return Ok(Box::new(DecodeReaderBytesBuilder::new().build(whole)));
            }
            _ => return Ok(Box::new(whole)),
        };
    }
    Ok(bytes)
}

/// The batches of one file.
pub(crate) struct Reader {
    name: String,
    bytes: Bytes,
    decoder: Decoder,
    /// Read while looking at the start of the file. A failure waits its turn too.
    ahead: VecDeque<anyhow::Result<Batch>>,
    candle_length: Option<Span>,
    is_at_end: bool,
}

impl Reader {
    /// The name of an input in messages.
    pub(crate) fn name_of(path: &Path) -> String {
        if path == Path::new("-") { "standard input".into() } else { path.display().to_string() }
    }

    /// Opens a stream whose candles, if it has any, are as long as `options` says.
    pub(crate) fn stream(
        path: &Path,
        input: u32,
        options: &Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        let bytes = open_bytes(path, progress)
            .with_context(|| format!("cannot read {}", Self::name_of(path)))?;
        Ok(Self::of_bytes(path, bytes, input, options))
    }

    pub(super) fn of_bytes(path: &Path, bytes: Bytes, input: u32, options: &Options) -> Self {
        let name = Self::name_of(path);
        let stem = path.file_name().map(|name| name.to_string_lossy()).filter(|name| name != "-");
        let stem = stem.as_deref().and_then(|name| Symbol::new(name.split('.').next()?).ok());
        let symbol = options.symbol.clone().or(stem).or_else(|| Symbol::new("stdin").ok());
        Self {
            bytes,
            decoder: Decoder::new(input, Options { symbol, ..options.clone() }),
            ahead: VecDeque::new(),
            candle_length: None,
            is_at_end: false,
            name,
        }
    }

    /// Opens a file, and reads enough to know its layout and the length of its candles.
    pub(crate) fn open(
        path: &Path,
        input: u32,
        options: &Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        Self::stream(path, input, options, progress)?.looking_ahead()
    }

    pub(super) fn looking_ahead(self) -> anyhow::Result<Self> {
        let mut reader = self;
        let (mut starts, mut skipped, mut has_ticks) = (Vec::new(), 0, false);
        while !has_ticks && starts.len() < CANDLES_TO_JUDGE && skipped < 1000 {
            let batch = match reader.read_batch() {
                Ok(Some(batch)) => batch,
                Ok(None) if reader.ahead.is_empty() => bail!("{} has no rows", reader.name),
                Ok(None) => break,
                Err(error) if reader.ahead.is_empty() => return Err(error),
                Err(error) => {
                    reader.ahead.push_back(Err(error));
                    break;
                }
            };
            for record in batch.records.iter().take(CANDLES_TO_JUDGE - starts.len()) {
                match record.observation {
                    Observation::Candle(candle) => starts.push((record.symbol, candle)),
                    Observation::Tick(_) => has_ticks = true,
                }
            }
            skipped += usize::from(batch.unreadable.is_some());
            reader.ahead.push_back(Ok(batch));
        }
        if let Some((_, first)) = starts.first() {
            let mut last = HashMap::new();
            let steps = starts
                .iter()
                .filter_map(|(symbol, c)| Some(c.start.since(last.insert(symbol, c.start)?).abs()));
            let length = match reader.decoder.has_dates_only() {
                true => Span::DAY,
                false => usual_step(steps.filter(|&step| step > Span::ZERO).collect())
                    .unwrap_or(first.length),
            };
            let batches = reader.ahead.iter_mut().flatten();
            reader.decoder.set_candle_length(length, batches.flat_map(|batch| &mut batch.records));
            reader.candle_length = Some(length);
        }
        Ok(reader)
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// None if the file holds ticks.
    pub(crate) fn candle_length(&self) -> Option<Span> {
        self.candle_length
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

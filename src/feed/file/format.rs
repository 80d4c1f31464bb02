//! Feeds a file's content to the decoder of its format.

use std::io::{self, Read};

use anyhow::{Context, anyhow};

use super::table::RecordBatches;
use super::unwrap::Content;
use crate::engine::{Batch, SourcePosition};
use crate::feed::decode::{
    DbnDecoder, Decode, Decoder, Findings, MAX_BATCH, Options, TableDecoder,
};
use crate::feed::guard::guarded;
use crate::feed::progress::{Bytes, Progress};

pub(super) enum Format {
    Stream { bytes: Bytes, decoder: Box<dyn Decode>, is_at_end: bool },
    Table { batches: RecordBatches, decoder: Box<TableDecoder>, progress: (Progress, f64) },
}

impl Format {
    pub(super) fn of(
        content: Content,
        input: u32,
        options: Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        let (bytes, decoder): (_, Box<dyn Decode>) = match content {
            Content::Text(bytes) => (bytes, Box::new(Decoder::new(input, options))),
            Content::Dbn(bytes) => (bytes, Box::new(DbnDecoder::new(input, &options))),
            Content::Table(table) => {
                let head = table.head()?;
                let decoder = guarded(|| {
                    let source = SourcePosition { input, line: table.heading_lines() };
                    TableDecoder::new(table.format(), source, options, &table.schema, &head)
                })?;
                return Ok(Self::Table {
                    batches: table.read(decoder.needed_columns(), MAX_BATCH)?,
                    decoder: decoder.into(),
                    progress: (progress.clone(), table.bytes_per_row()),
                });
            }
        };
        Ok(Self::Stream { bytes, decoder, is_at_end: false })
    }

    pub(super) fn findings(&self) -> Findings {
        match self {
            Self::Stream { decoder, .. } => decoder.findings(),
            Self::Table { decoder, .. } => decoder.findings(),
        }
    }

    /// Errors begin with the file's `name`.
    pub(super) fn next_batch(&mut self, name: &str) -> anyhow::Result<Option<Batch>> {
        loop {
            let batch = match self {
                Self::Stream { decoder, is_at_end, .. } => decoder.decode(*is_at_end),
                Self::Table { decoder, .. } => guarded(|| decoder.decode()),
            };
            let batch = batch.with_context(|| name.to_owned())?;
            if !batch.is_empty() {
                return Ok(Some(batch));
            } else if !self.refill(name)? {
                return Ok(None);
            }
        }
    }

    /// False once the decoder has been told of the end.
    fn refill(&mut self, name: &str) -> anyhow::Result<bool> {
        match self {
            Self::Stream { is_at_end: true, .. } => return Ok(false),
            Self::Stream { bytes, decoder, is_at_end } => match bytes.read(decoder.space()) {
                Ok(0) => *is_at_end = true,
                Ok(count) => decoder.filled(count),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    let line = decoder.line();
                    return Err(anyhow!(
                        "{name} is damaged or cut short after line {line}: {error}"
                    ));
                }
            },
            Self::Table { batches, decoder, progress: (progress, bytes_per_row) } => {
                let next = batches.next().transpose();
                let Some(batch) =
                    next.with_context(|| format!("{name}, after row {}", decoder.line()))?
                else {
                    return Ok(false);
                };
                progress.add((batch.num_rows() as f64 * *bytes_per_row) as u64);
                decoder.give(batch);
            }
        }
        Ok(true)
    }
}

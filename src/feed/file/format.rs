//! Feeds a file's content to the decoder of its format.

use anyhow::Context;

use super::stream::Stream;
use super::table::RecordBatches;
use super::unwrap::Content;
use crate::engine::{Batch, SourcePosition};
use crate::feed::decode::{
    DbnDecoder, Decode, Decoder, Findings, MAX_BATCH, Options, TableDecoder,
};
use crate::feed::guard::guarded;
use crate::feed::progress::Progress;

pub(super) enum Format {
    Stream(Stream),
    Table { batches: RecordBatches, decoder: Box<TableDecoder>, progress: (Progress, f64) },
}

impl Format {
    pub(super) fn of(
        content: Content,
        input: u32,
        options: Options,
        progress: &Progress,
    ) -> anyhow::Result<Self> {
        let is_pipe = options.is_pipe;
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
        Ok(Self::Stream(Stream::new(bytes, decoder, is_pipe)))
    }

    pub(super) fn findings(&self) -> Findings {
        match self {
            Self::Stream(stream) => stream.decoder.findings(),
            Self::Table { decoder, .. } => decoder.findings(),
        }
    }

    /// Errors begin with the file's `name`.
    pub(super) fn next_batch(&mut self, name: &str) -> anyhow::Result<Option<Batch>> {
        let (batches, decoder, (progress, bytes_per_row)) = match self {
            Self::Stream(stream) => return stream.next_batch(name),
            Self::Table { batches, decoder, progress } => (batches, decoder, progress),
        };
        loop {
            let batch = guarded(|| decoder.decode()).with_context(|| name.to_owned())?;
            if !batch.is_empty() {
                return Ok(Some(batch));
            }
            let next = batches.next().transpose();
            let Some(rows) =
                next.with_context(|| format!("{name}, after row {}", decoder.line()))?
            else {
                return Ok(None);
            };
            progress.add((rows.num_rows() as f64 * *bytes_per_row) as u64);
            decoder.give(rows);
        }
    }
}

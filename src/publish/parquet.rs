//! Events of one type as a Parquet file, which is whole only once it has been closed.

use std::convert::Infallible;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::builder::{
    ArrayBuilder, BooleanBuilder, Float64Builder, Int64Builder, StringBuilder,
    TimestampNanosecondBuilder,
};
use arrow_array::{ArrayRef, RecordBatch};
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::file::properties::WriterProperties;

use crate::market::{Event, EventKind, Timestamp};
use crate::runtime::Sink;
use crate::wire::rows::{Type, Value, columns, for_each_row};

const BATCH_ROWS: usize = 4096;
/// A row group waits in memory until it is full.
const GROUP_ROWS: usize = 1 << 17;

enum Builder {
    Text(StringBuilder),
    Time(TimestampNanosecondBuilder),
    Whole(Int64Builder),
    Number(Float64Builder),
    Truth(BooleanBuilder),
}

impl Builder {
    fn new(of: Type) -> Self {
        match of {
            Type::Text => Self::Text(StringBuilder::new()),
            Type::Time => Self::Time(TimestampNanosecondBuilder::new().with_timezone("UTC")),
            Type::Whole => Self::Whole(Int64Builder::new()),
            Type::Number => Self::Number(Float64Builder::new()),
            Type::Truth => Self::Truth(BooleanBuilder::new()),
        }
    }

    fn append(&mut self, value: Value) {
        match (self, value) {
            (Self::Text(own), Value::Name(name)) => own.append_value(name),
            (Self::Text(own), Value::Text(text)) => own.append_option(text),
            (Self::Time(own), Value::Time(time)) => own.append_value(time.as_nanos()),
            (Self::Whole(own), Value::Whole(number)) => own.append_value(number),
            (Self::Number(own), Value::Number(number)) => own.append_option(number),
            (Self::Number(own), Value::Seconds(span)) => own.append_value(span.as_secs_f64()),
            (Self::Truth(own), Value::Truth(truth)) => own.append_value(truth),
            // The columns' lengths then differ, which is an error when they are written.
            _ => {}
        }
    }

    fn finish(&mut self) -> ArrayRef {
        match self {
            Self::Text(own) => ArrayBuilder::finish(own),
            Self::Time(own) => Arc::new(own.finish()),
            Self::Whole(own) => Arc::new(own.finish()),
            Self::Number(own) => Arc::new(own.finish()),
            Self::Truth(own) => Arc::new(own.finish()),
        }
    }
}

pub(crate) struct ParquetWriter<W: Write + Send> {
    /// Until the first rows are written.
    out: Option<W>,
    file: Option<ArrowWriter<W>>,
    kind: EventKind,
    /// Earlier events are left out.
    from: Timestamp,
    builders: Vec<(&'static str, Builder)>,
    rows: usize,
}

/// Keeps the kind of an I/O error, by which a closed pipe is known.
fn as_io(error: parquet::errors::ParquetError) -> io::Error {
    match error {
        parquet::errors::ParquetError::External(inner) => {
            inner.downcast().map_or_else(io::Error::other, |inner| *inner)
        }
        other => io::Error::other(other),
    }
}

impl<W: Write + Send> ParquetWriter<W> {
    pub(crate) fn new(out: W, kind: EventKind, from: Timestamp) -> Self {
        let builders = columns(kind).map(|(name, of)| (name, Builder::new(of))).collect();
        Self { out: Some(out), file: None, kind, from, builders, rows: 0 }
    }

    fn write_rows(&mut self) -> parquet::errors::Result<()> {
        self.rows = 0;
        let arrays =
            self.builders.iter_mut().map(|(name, builder)| (*name, builder.finish(), true));
        let batch = RecordBatch::try_from_iter_with_nullable(arrays)?;
        if let Some(out) = self.out.take() {
            let properties = WriterProperties::builder()
                .set_compression(Compression::SNAPPY)
                .set_max_row_group_row_count(Some(GROUP_ROWS));
            self.file = Some(ArrowWriter::try_new(out, batch.schema(), Some(properties.build()))?);
        }
        self.file.iter_mut().try_for_each(|file| file.write(&batch))
    }
}

impl<W: Write + Send> Sink for ParquetWriter<W> {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        if event.kind() == self.kind && event.time >= self.from {
            let Ok(()) = for_each_row(event, |values| {
                self.builders.iter_mut().zip(values).for_each(|(own, &value)| own.1.append(value));
                self.rows += 1;
                Ok::<_, Infallible>(())
            });
        }
        if self.rows >= BATCH_ROWS { self.write_rows().map_err(as_io) } else { Ok(()) }
    }

    /// Nobody can read the rows before the file's end.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.write_rows().map_err(as_io)?;
        self.file.take().map_or(Ok(()), |file| file.into_inner().map_err(as_io)?.flush())
    }
}

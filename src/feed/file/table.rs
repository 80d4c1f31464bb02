//! Parquet and Feather files and tables in memory, of which only the chosen columns are read.

use std::fs::File;
use std::io::{BufReader, Seek};
use std::sync::Arc;

use anyhow::{Context, ensure};
use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, DataType, FieldRef, Schema, SchemaRef};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type as Physical;
use parquet::schema::types::TypePtr;

use crate::feed::decode::{MAX_BATCH, SAMPLE_ROWS, dictionary_of_text, readable_columns, texts};
use crate::feed::guard::guarded;

pub(crate) type RecordBatches = Box<dyn Iterator<Item = anyhow::Result<RecordBatch>> + Send>;

#[derive(Debug, Clone, Copy)]
pub(super) enum Container {
    Parquet,
    /// Arrow's IPC file.
    Feather,
    /// Arrow's IPC stream.
    Arrow,
}

pub(crate) struct Table {
    pub(crate) schema: SchemaRef,
    rows: Rows,
}

enum Rows {
    Stored(StoredTable),
    InMemory(Arc<[RecordBatch]>),
}

struct StoredTable {
    file: File,
    container: Container,
    parquet: Option<ArrowReaderMetadata>,
}

impl Container {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Parquet => "parquet",
            Self::Feather => "feather",
            Self::Arrow => "arrow",
        }
    }

    fn guarded<T>(self, work: impl FnOnce() -> anyhow::Result<T>) -> anyhow::Result<T> {
        guarded(work).with_context(|| format!("the {self:?} file is damaged or cut short"))
    }
}

/// Asks for text as dictionaries, which is how it is stored, and for Spark's times as instants.
fn parquet_metadata(file: &File) -> anyhow::Result<ArrowReaderMetadata> {
    let stored = ArrowReaderMetadata::load(file, ArrowReaderOptions::new())?;
    let wanted = |(field, column): (&FieldRef, &TypePtr)| {
        let data = match field.data_type() {
            DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => dictionary_of_text(),
            DataType::Dictionary(_, values) if values.is_string() => dictionary_of_text(),
            DataType::Timestamp(unit, None) if column.get_physical_type() == Physical::INT96 => {
                DataType::Timestamp(*unit, Some("UTC".into()))
            }
            other => other.clone(),
        };
        (**field).clone().with_data_type(data)
    };
    let columns = stored.parquet_schema().root_schema().get_fields();
    let fields: Vec<_> = stored.schema().fields().iter().zip(columns).map(wanted).collect();
    let schema = Schema::new_with_metadata(fields, stored.schema().metadata().clone());
    let options = ArrowReaderOptions::new().with_schema(Arc::new(schema));
    Ok(ArrowReaderMetadata::try_new(stored.metadata().clone(), options)?)
}

fn from_start(file: &File) -> std::io::Result<BufReader<File>> {
    let mut file = file.try_clone()?;
    file.rewind()?;
    Ok(BufReader::new(file))
}

impl Table {
    pub(super) fn open(file: File, container: Container) -> anyhow::Result<Self> {
        container.guarded(|| {
            let (schema, parquet) = match container {
                Container::Parquet => {
                    let metadata = parquet_metadata(&file)?;
                    (metadata.schema().clone(), Some(metadata))
                }
                Container::Feather => {
                    (FileReader::try_new(from_start(&file)?, None)?.schema(), None)
                }
                Container::Arrow => {
                    (StreamReader::try_new(from_start(&file)?, None)?.schema(), None)
                }
            };
            Ok(Self { schema, rows: Rows::Stored(StoredTable { file, container, parquet }) })
        })
    }

    pub(super) fn in_memory(
        schema: SchemaRef,
        batches: Arc<[RecordBatch]>,
    ) -> anyhow::Result<Self> {
        let fits = |batch: &RecordBatch| batch.schema_ref().fields() == schema.fields();
        ensure!(batches.iter().all(fits), "a batch has other columns than the schema");
        Ok(Self { schema, rows: Rows::InMemory(batches) })
    }

    fn stored(&self) -> Option<&StoredTable> {
        if let Rows::Stored(own) = &self.rows { Some(own) } else { None }
    }

    pub(super) fn format(&self) -> &'static str {
        self.stored().map_or(Container::Arrow, |own| own.container).name()
    }

    /// The lines before the first row. A frame's rows are counted as in the CSV file that it would make.
    pub(crate) fn heading_lines(&self) -> u32 {
        self.stored().is_none().into()
    }

    /// The stored bytes for each row; zero if that is not known.
    pub(super) fn bytes_per_row(&self) -> f64 {
        self.stored().map_or(0.0, StoredTable::bytes_per_row)
    }

    /// The readers of one table share a position in its file, so only the latest may be used.
    pub(crate) fn read(
        &self,
        columns: Vec<usize>,
        batch_rows: usize,
    ) -> anyhow::Result<RecordBatches> {
        match &self.rows {
            Rows::Stored(own) => own.read(columns, batch_rows),
            Rows::InMemory(batches) => {
                let projected = batches.iter().map(|batch| Ok(batch.project(&columns)?));
                Ok(Box::new(projected.collect::<Vec<_>>().into_iter()))
            }
        }
    }

    /// Each row as CSV, until one cannot be read.
    pub(super) fn lines(&self) -> impl Iterator<Item = Vec<u8>> {
        let batches = self.read(readable_columns(&self.schema), MAX_BATCH).into_iter().flatten();
        let rows = batches.map_while(|batch| texts(&self.schema, batch.ok()?).ok()).flatten();
        rows.map(|row| row.join(",").into())
    }

    /// The first rows of the readable columns.
    pub(super) fn head(&self) -> anyhow::Result<Vec<RecordBatch>> {
        let mut batches = self.read(readable_columns(&self.schema), SAMPLE_ROWS)?;
        let (mut head, mut wanted) = (Vec::new(), SAMPLE_ROWS);
        while wanted > 0
            && let Some(batch) = batches.next().transpose()?
        {
            let count = wanted.min(batch.num_rows());
            head.push(batch.slice(0, count));
            wanted -= count;
        }
        Ok(head)
    }

    /// The table as CSV, for the small ones that hold no prices.
    pub(super) fn text(&self, limit: u64) -> anyhow::Result<Vec<u8>> {
        let mut csv = csv::Writer::from_writer(Vec::new());
        csv.write_record(self.schema.fields().iter().map(|field| field.name()))?;
        for batch in self.read(readable_columns(&self.schema), MAX_BATCH)? {
            texts(&self.schema, batch?)?.iter().try_for_each(|row| csv.write_record(row))?;
            ensure!(
                (csv.get_ref().len() as u64) < limit,
                "it is over the limit of {} MiB",
                limit >> 20
            );
        }
        Ok(csv.into_inner()?)
    }
}

impl StoredTable {
    fn bytes_per_row(&self) -> f64 {
        let rows = self.parquet.as_ref().map(|own| own.metadata().file_metadata().num_rows());
        let bytes = self.file.metadata().map_or(0, |own| own.len());
        rows.map_or(0.0, |rows| bytes as f64 / rows.max(1) as f64)
    }

    fn read(&self, columns: Vec<usize>, batch_rows: usize) -> anyhow::Result<RecordBatches> {
        type Plain = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;
        let container = self.container;
        let file = from_start(&self.file)?;
        let mut batches = container.guarded(|| -> anyhow::Result<Plain> {
            Ok(match (&self.parquet, container) {
                (Some(metadata), _) => {
                    let mask = ProjectionMask::roots(metadata.parquet_schema(), columns);
                    let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
                        file.into_inner(),
                        metadata.clone(),
                    );
                    Box::new(builder.with_projection(mask).with_batch_size(batch_rows).build()?)
                }
                (None, Container::Arrow) => Box::new(StreamReader::try_new(file, Some(columns))?),
                (None, _) => Box::new(FileReader::try_new(file, Some(columns))?),
            })
        })?;
        let next = move || container.guarded(|| Ok(batches.next().transpose()?)).transpose();
        Ok(Box::new(std::iter::from_fn(next)))
    }
}

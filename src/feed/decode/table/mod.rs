//! Arrow's record batches to records, with no text in between.

mod column;
mod plain;
mod text;

use std::time::Instant;

use anyhow::{Context as _, bail};
use arrow_array::RecordBatch;
use arrow_schema::Schema;

pub(crate) use column::dictionary_of_text;

use super::cell::Cell;
use super::recognise::{SAMPLE_ROWS, Sample, recognise};
use super::rows::Rows;
use super::{Context, Findings, MAX_BATCH, Numerals, Options, quoted};
use crate::engine::{Batch, SourcePosition};
use crate::market::{Span, Symbol};
use column::{Column, Count, Type};
use plain::Plain;

/// The columns whose types could hold a price, a time or a symbol.
pub(crate) fn readable_columns(schema: &Schema) -> Vec<usize> {
    let is_readable = |&index: &usize| Type::of(schema.field(index).data_type(), schema).is_some();
    (0..schema.fields().len()).filter(is_readable).collect()
}

/// Some of a table's columns, each with its place among all of them.
#[derive(Debug)]
struct Selection {
    width: usize,
    types: Vec<(usize, Type)>,
}

impl Selection {
    fn readable(schema: &Schema) -> Self {
        let types = schema.fields().iter().map(|field| Type::of(field.data_type(), schema));
        let types = types.enumerate().filter_map(|(index, own)| Some((index, own?))).collect();
        Self { width: schema.fields().len(), types }
    }

    /// `batch` has just the selected columns.
    fn columns(&self, batch: &RecordBatch) -> anyhow::Result<Vec<Option<Column>>> {
        let mut columns: Vec<_> = (0..self.width).map(|_| None).collect();
        for ((index, own), array) in self.types.iter().zip(batch.columns()) {
            columns[*index] = Some(Column::new(array, own)?);
        }
        Ok(columns)
    }

    fn rows(&self, batches: &[RecordBatch]) -> anyhow::Result<Vec<Vec<Cell<'static>>>> {
        let mut rows = Vec::new();
        for batch in batches {
            let columns = self.columns(batch)?;
            rows.extend(
                (0..batch.num_rows())
                    .map(|row| cells(&columns, row).map(|cell| cell.to_static()).collect()),
            );
        }
        Ok(rows)
    }

    /// Takes columns of local times that are all at midnight for dates.
    fn find_dates(&mut self, rows: &[Vec<Cell>]) {
        for (index, own) in &mut self.types {
            let is_date = |row: &Vec<Cell>| !matches!(row[*index], Cell::Local(time) if time.floor(Span::DAY) != time);
            if let Type::Counts(Count::Local(unit)) = *own
                && rows.iter().all(is_date)
                && rows.iter().any(|row| row[*index] != rows[0][*index])
            {
                *own = Type::Counts(Count::Day(unit));
            }
        }
    }
}

fn cells(columns: &[Option<Column>], row: usize) -> impl Iterator<Item = Cell<'_>> {
    columns.iter().map(move |column| column.as_ref().map_or(Cell::Null, |own| own.cell(row)))
}

/// For the small tables that are parsed from text. `batch` has the [`readable_columns`].
pub(crate) fn texts(schema: &Schema, batch: RecordBatch) -> anyhow::Result<Vec<Vec<String>>> {
    let rows = Selection::readable(schema).rows(&[batch])?;
    Ok(rows.iter().map(|row| row.iter().map(|cell| cell.text().into()).collect()).collect())
}

/// Calls `take` with each row of a column of returns, and of the column of their times.
pub(crate) fn for_each_return(
    schema: &Schema,
    (value, time): (usize, Option<usize>),
    batches: impl Iterator<Item = anyhow::Result<RecordBatch>>,
    mut take: impl FnMut(&Cell, Option<&Cell>) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let mut selection = Selection::readable(schema);
    for (index, batch) in batches.enumerate() {
        let batch = batch?;
        if index == 0 {
            let head = batch.slice(0, batch.num_rows().min(SAMPLE_ROWS));
            selection.find_dates(&selection.rows(&[head])?);
        }
        let columns = selection.columns(&batch)?;
        for row in 0..batch.num_rows() {
            let cell =
                |index: usize| columns[index].as_ref().map_or(Cell::Null, |own| own.cell(row));
            take(&cell(value), time.map(cell).as_ref())?;
        }
    }
    Ok(())
}

pub(crate) struct TableDecoder {
    format: &'static str,
    selection: Selection,
    rows: Rows,
    context: Context,
    source: SourcePosition,
    /// The rows of the record batch in hand that are not yet in `columns`.
    rest: Option<RecordBatch>,
    columns: Vec<Option<Column>>,
    plain: Option<Plain>,
    undecoded: std::ops::Range<usize>,
}

impl TableDecoder {
    /// `source` is the place before the first row. `head` has the first rows of the [`readable_columns`].
    pub(crate) fn new(
        format: &'static str,
        source: SourcePosition,
        mut options: Options,
        schema: &Schema,
        head: &[RecordBatch],
    ) -> anyhow::Result<Self> {
        let metadata = schema.metadata().get("instrument_id");
        options.symbol = options.symbol.or(metadata.and_then(|name| Symbol::new(name).ok()));
        // The whole table is at hand, even on a live feed.
        options.header_is_optional = false;
        let mut selection = Selection::readable(schema);
        selection.find_dates(&selection.rows(head)?);
        let headings: Vec<_> = schema.fields().iter().map(|field| field.name().clone()).collect();
        let seen = quoted(&headings.join(","));
        let sample = Sample::new(vec![headings], selection.rows(head)?, Numerals::Point, &options);
        let layout = recognise(&sample, &options)?.with_context(|| match options.columns.is_empty() {
            true => format!(
                "no prices found among the columns {seen}. Name them with --columns time=A,price=B, by heading or number"
            ),
            false => format!("the columns {seen} lack one given with --columns, or a time and a price"),
        })?;
        options.date_order = options.date_order.or(sample.date_order(&layout));
        selection.types.retain(|&(index, _)| layout.reads(index));
        if selection.types.is_empty() {
            bail!("none of the columns {seen} holds times or numbers");
        }
        let mut context = Context::new(options);
        context.follow(&layout);
        Ok(Self {
            format,
            selection,
            rows: Rows::new(layout),
            context,
            source,
            rest: None,
            columns: Vec::new(),
            plain: None,
            undecoded: 0..0,
        })
    }

    /// The columns that [`give`](Self::give) takes.
    pub(crate) fn needed_columns(&self) -> Vec<usize> {
        self.selection.types.iter().map(|own| own.0).collect()
    }

    pub(crate) fn give(&mut self, batch: RecordBatch) {
        self.rest = Some(batch);
    }

    /// The number of rows decoded.
    pub(crate) fn line(&self) -> u32 {
        self.source.line
    }

    pub(crate) fn findings(&self) -> Findings {
        self.context.findings(self.format, [&self.rows].into_iter())
    }

    /// False if the record batch is used up.
    fn advance(&mut self) -> anyhow::Result<bool> {
        let Some(rest) = self.rest.take().filter(|rest| rest.num_rows() > 0) else {
            return Ok(false);
        };
        let count = rest.num_rows().min(MAX_BATCH);
        self.columns = self.selection.columns(&rest.slice(0, count))?;
        self.plain = Plain::new(self.rows.layout(), &self.columns);
        self.undecoded = 0..count;
        self.rest = Some(rest.slice(count, rest.num_rows() - count));
        Ok(true)
    }

    /// The batch is empty when more rows are needed. A bad row ends its batch.
    pub(crate) fn decode(&mut self) -> anyhow::Result<Batch> {
        let began = Instant::now();
        let mut batch = Batch::default();
        while batch.is_empty() && (!self.undecoded.is_empty() || self.advance()?) {
            match self.decode_rows(&mut batch) {
                Err(error) if batch.is_empty() => return Err(error),
                // A failure consumes nothing, so the next call meets it again.
                _ => {}
            }
        }
        batch.new_symbols = self.context.symbols.take_new();
        batch.decoded_in = began.elapsed();
        Ok(batch)
    }

    fn decode_rows(&mut self, batch: &mut Batch) -> anyhow::Result<()> {
        let Self { rows, context, columns, undecoded, .. } = self;
        let mut row_cells = Vec::new();
        while batch.records.len() < MAX_BATCH && batch.unreadable.is_none() {
            if let Some(plain) = &mut self.plain {
                let records = &mut batch.records;
                let taken = plain.decode(
                    undecoded.clone(),
                    columns,
                    rows.layout(),
                    context,
                    &mut self.source,
                    records,
                );
                undecoded.start += taken;
                rows.last = records
                    .last()
                    .filter(|_| taken > 0)
                    .map(|record| record.observation)
                    .or(rows.last);
            }
            if undecoded.start == undecoded.end {
                break;
            }
            let source = SourcePosition { line: self.source.line.saturating_add(1), ..self.source };
            row_cells.clear();
            row_cells.extend(cells(columns, undecoded.start));
            let row = rows.decode(&row_cells, context, &mut |reading, options| {
                batch.records.push(reading.record(options, source))
            });
            context.settle(row, source, batch)?;
            self.source = source;
            undecoded.start += 1;
        }
        Ok(())
    }
}

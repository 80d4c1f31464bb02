//! Reads a column of returns, or finds that the file holds prices instead.

use anyhow::{Context, anyhow, ensure};

use super::decode::{
    Cell, Numerals, Options, Splitter, StampParser, for_each_return, lines, quoted,
    readable_columns,
};
use super::file::{Budget, Content, Origin, Reader, Table};
use super::{Files, MAX_BATCH, Opened, Progress, SeriesFile};
use crate::market::Timestamp;

const HEAD_BYTES: u64 = 1 << 14;
const MAX_BYTES: u64 = 1 << 29;
/// With the copies that the estimators make.
const BYTES_PER_RETURN: u64 = 200;
const TITLE_LINES: usize = 30;

struct Header {
    line: usize,
    splitter: Splitter,
    columns: usize,
    value: usize,
    time: Option<usize>,
}

/// The places of the returns and of their times.
fn find_columns(names: &[impl AsRef<str>]) -> Option<(usize, Option<usize>)> {
    let find = |wanted: [&str; 2]| {
        names
            .iter()
            .position(|name| wanted.iter().any(|own| name.as_ref().eq_ignore_ascii_case(own)))
    };
    Some((find(["return", "returns"])?, find(["time", "date"])))
}

fn header(text: &[u8]) -> Option<Header> {
    lines(text).take(TITLE_LINES).enumerate().find_map(|(line, text)| {
        Splitter::candidates().find_map(|mut splitter| {
            let names = splitter.split(text);
            let (value, time) = find_columns(&names)?;
            let columns = names.len();
            // A lone column shows no delimiter, so a comma in it can only be a decimal one.
            let splitter = if columns == 1 {
                Splitter::candidates().find(|other| other.delimiter() == b';')?
            } else {
                splitter
            };
            Some(Header { line, splitter, columns, value, time })
        })
    })
}

/// Estimates depend on every return and on their spacing, so a bad one is an error.
struct Returns {
    name: String,
    max_bytes: u64,
    stamps: StampParser,
    numerals: Numerals,
    values: Vec<f64>,
    times: Vec<Timestamp>,
}

impl Returns {
    fn add(&mut self, line: usize, value: &Cell, time: Option<&Cell>) -> anyhow::Result<()> {
        let Self { name, max_bytes, values, .. } = self;
        ensure!(
            values.len() as u64 * BYTES_PER_RETURN < *max_bytes,
            "{name} has more returns than the limit of {} that the memory allows",
            values.len()
        );
        self.push(value, time).with_context(|| format!("{}, line {line}", self.name))
    }

    fn push(&mut self, value: &Cell, time: Option<&Cell>) -> anyhow::Result<()> {
        let problem = |problem| anyhow!("the return {} {problem}", quoted(&value.text()));
        let number = match value {
            Cell::Null => f64::NAN,
            _ => value.number(&mut self.numerals).map_err(problem)?,
        };
        ensure!(number.is_finite(), problem("is not a finite number"));
        if let Some(time) = time {
            let time = self.stamps.read_stamp(None, time).map_err(|problem| anyhow!(problem))?;
            let is_in_order = self.times.last().is_none_or(|&before| before <= time);
            ensure!(is_in_order, "rows must be in time order, oldest first");
            self.times.push(time);
        }
        self.values.push(number);
        Ok(())
    }

    fn read_table(&mut self, table: &Table, columns: (usize, Option<usize>)) -> anyhow::Result<()> {
        let batches = table.read(readable_columns(&table.schema), MAX_BATCH)?;
        let mut line = table.heading_lines() as usize;
        for_each_return(&table.schema, columns, batches, |value, time| {
            line += 1;
            self.add(line, value, time)
        })
    }

    fn read_text(&mut self, text: &[u8], header: Header) -> anyhow::Result<()> {
        let Header { line, mut splitter, columns, value, time } = header;
        self.numerals = Numerals::new(splitter.delimiter());
        for (number, line) in (1..).zip(lines(text)).skip(line + 1) {
            let fields = splitter.split(line);
            let last = fields.iter().rposition(|field| !field.is_empty());
            let Some(last) = last.filter(|_| !line.starts_with(b"# ")) else { continue };
            ensure!(
                last < columns && fields.len() > value.max(time.unwrap_or(0)),
                "{}, line {number}: expected {columns} fields, found {}",
                self.name,
                fields.len()
            );
            let cell = |index: usize| Cell::Text(fields[index].clone());
            self.add(number, &cell(value), time.map(cell).as_ref())?;
        }
        Ok(())
    }
}

/// The returns may take `max_bytes` of memory. Prices are opened only if they are in a pipe, which
/// cannot be opened again.
pub(crate) fn open_series(
    origin: &Origin,
    options: &Options,
    max_bytes: u64,
) -> anyhow::Result<Option<SeriesFile>> {
    if origin.is_collection() {
        return Ok(None);
    }
    let progress = Progress::default();
    let mut content = origin.open(options, &progress)?;
    let unreadable = || format!("cannot read {}", origin.name());
    let mut returns = Returns {
        name: origin.name(),
        max_bytes,
        stamps: StampParser::new(options),
        numerals: Numerals::Point,
        values: Vec::new(),
        times: Vec::new(),
    };
    let may_be_returns = options.columns.is_empty();
    if let Content::Table(table) = &content
        && let names = table.schema.fields().iter().map(|own| own.name()).collect::<Vec<_>>()
        && let Some(columns) = find_columns(&names).filter(|_| may_be_returns)
    {
        returns.read_table(table, columns)?;
    } else if let Some(header) =
        header(&content.peek(HEAD_BYTES).with_context(unreadable)?).filter(|_| may_be_returns)
    {
        let text = content.into_text(MAX_BYTES.min(max_bytes / 2)).with_context(unreadable)?;
        returns.read_text(&text, header)?;
    } else if origin.is_repeatable() {
        return Ok(None);
    } else {
        let reader = Reader::of(content, origin, 0, options, &progress)?;
        let opened = Opened::examine(reader, origin, options, &Budget::default())?;
        return Ok(Some(SeriesFile::Prices(Files::of(vec![opened], Progress::default(), None))));
    }
    let Returns { values, times, .. } = returns;
    let times = (times.len() == values.len()).then_some(times);
    Ok(Some(SeriesFile::Returns { values, times }))
}

//! Reads a column of returns, or finds that the file holds prices instead.

use std::path::Path;

use anyhow::{Context, anyhow, ensure};

use super::decode::{Numerals, Options, Splitter, StampParser, lines, quoted};
use super::file::{Budget, Origin, Reader};
use super::{Opened, Progress};
use crate::market::Timestamp;

const HEAD_BYTES: u64 = 1 << 14;
const MAX_BYTES: u64 = 1 << 29;
/// With the copies that the estimators make.
const BYTES_PER_RETURN: u64 = 200;
const TITLE_LINES: usize = 30;

pub(crate) enum SeriesFile {
    /// With each return's time, if the file has a column for it.
    Returns(Vec<(Option<Timestamp>, f64)>),
    /// Already opened if it is a pipe, which cannot be opened again.
    Prices(Option<Opened>),
}

struct Header {
    line: usize,
    splitter: Splitter,
    columns: usize,
    value: usize,
    time: Option<usize>,
}

fn header(text: &[u8]) -> Option<Header> {
    lines(text).take(TITLE_LINES).enumerate().find_map(|(line, text)| {
        Splitter::candidates().find_map(|mut splitter| {
            let names = splitter.split(text);
            let find = |wanted: &[&str]| {
                names.iter().position(|name| wanted.iter().any(|w| name.eq_ignore_ascii_case(w)))
            };
            let columns = names.len();
            let value = find(&["return", "returns"])?;
            let time = find(&["time", "date"]);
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
/// They may take `max_bytes` of memory.
pub(crate) fn open_series(
    path: &Path,
    options: &Options,
    max_bytes: u64,
) -> anyhow::Result<SeriesFile> {
    let origin = Origin::of(path);
    if path.is_dir() || path.extension().is_some_and(|ending| ending == "zip") {
        return Ok(SeriesFile::Prices(None));
    }
    let name = origin.name();
    let progress = Progress::default();
    let mut content = origin.open(options, &progress)?;
    let unreadable = || format!("cannot read {name}");
    let head = content.peek(HEAD_BYTES).with_context(unreadable)?;
    let Some(Header { line, mut splitter, columns, value, time }) =
        header(&head).filter(|_| options.columns.is_empty())
    else {
        let open = || {
            let reader = Reader::of(content, &origin, 0, options, &progress)?;
            Opened::examine(reader, &origin, options, &Budget::default())
        };
        return Ok(SeriesFile::Prices((!origin.is_repeatable()).then(open).transpose()?));
    };
    let text = content.into_text(MAX_BYTES.min(max_bytes / 2)).with_context(unreadable)?;

    let mut stamps = StampParser::new(options);
    let mut numerals = Numerals::new(splitter.delimiter());
    let mut returns = Vec::new();
    for (index, line) in lines(&text).enumerate().skip(line + 1) {
        let fields = splitter.split(line);
        let Some(last) =
            fields.iter().rposition(|field| !field.is_empty()).filter(|_| !line.starts_with(b"# "))
        else {
            continue;
        };
        let mut row = || {
            ensure!(
                last < columns && fields.len() > value.max(time.unwrap_or(0)),
                "expected {columns} fields, found {}",
                fields.len()
            );
            let text = &fields[value];
            let number = numerals
                .parse(text)
                .map_err(|problem| anyhow!("the return {} {problem}", quoted(text)))?;
            ensure!(number.is_finite(), "the return {} is not a finite number", quoted(text));
            let time = time
                .map(|column| stamps.parse(&fields[column]))
                .transpose()
                .map_err(|problem| anyhow!(problem))?;
            ensure!(
                returns.last().is_none_or(|&(before, _)| before <= time),
                "rows must be in time order, oldest first"
            );
            Ok((time, number))
        };
        let row = row().with_context(|| format!("{name}, line {}", index + 1))?;
        ensure!(
            returns.len() as u64 * BYTES_PER_RETURN < max_bytes,
            "{name} has more returns than the limit of {} that the memory allows",
            returns.len()
        );
        returns.push(row);
    }
    Ok(SeriesFile::Returns(returns))
}

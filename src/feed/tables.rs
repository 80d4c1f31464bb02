//! The short files that users write themselves: news, holidays, adjustments and portfolios. A bad row in one
//! is an error.

use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use jiff::tz::TimeZone;

use super::Progress;
use super::decode::{
    NOT_UTF_8, Numerals, Options, Splitter, StampParser, is_garbled, lines, quoted,
};
use super::file::Origin;
use crate::market::Symbol;
use crate::settings::{Adjustment, Calendar, Definition, FACTORS, Holiday, Weights};

const MAX_BYTES: u64 = 64 << 20;

/// Calls `row` with the fields of `columns`, of which the header must have the first `needed`.
/// A file without a header has them in order.
fn read_table<const N: usize>(
    path: &Path,
    options: &Options,
    columns: [&str; N],
    needed: usize,
    mut row: impl FnMut([&str; N], &mut Numerals) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let name = path.display();
    let text = Origin::of(path)
        .open(options, &Progress::default())?
        .into_text(MAX_BYTES)
        .with_context(|| format!("cannot read {name}"))?;
    let rows = || {
        (1..)
            .zip(lines(&text))
            .filter(|(_, line)| !line.starts_with(b"#") && !line.trim_ascii().is_empty())
    };
    let header = |(number, line): (usize, &[u8])| {
        let found = Splitter::candidates().map(|mut splitter| {
            let names = splitter.split(line);
            let places = columns
                .map(|wanted| names.iter().position(|name| name.eq_ignore_ascii_case(wanted)));
            drop(names);
            (number, splitter, places)
        });
        { found }.find(|(.., places)| places[..needed].iter().all(Option::is_some))
    };
    let (header_line, mut splitter, places) = match rows().find_map(header) {
        Some(header) => header,
        None if rows().next().is_none_or(|(_, line)| line[0].is_ascii_digit()) => {
            (0, Splitter::new(b','), std::array::from_fn(Some))
        }
        None => bail!("{name} has no header with the columns {}", columns[..needed].join(", ")),
    };
    let mut numerals = Numerals::new(splitter.delimiter());
    for (number, line) in rows().filter(|&(number, _)| number > header_line) {
        let fields = splitter.split(line);
        if fields.iter().any(|field| !field.is_empty()) {
            let wanted = places
                .map(|place| place.and_then(|place| fields.get(place)).map_or("", AsRef::as_ref));
            ensure!(!wanted.into_iter().any(is_garbled), "{name}, line {number}: {NOT_UTF_8}");
            row(wanted, &mut numerals).with_context(|| format!("{name}, line {number}"))?;
        }
    }
    Ok(())
}

/// An empty symbol or `*` stands for all.
fn one_or_all(symbol: &str) -> anyhow::Result<Option<Symbol>> {
    Ok(Some(symbol).filter(|symbol| !["", "*"].contains(symbol)).map(Symbol::new).transpose()?)
}

pub(crate) fn read_calendar(path: &Path, options: &Options) -> anyhow::Result<Calendar> {
    let mut calendar = Calendar::default();
    let mut stamps = StampParser::new(options);
    read_table(path, options, ["time", "symbol", "kind"], 3, |[time, symbol, kind], _| {
        let time = stamps.parse(time).map_err(|problem| anyhow!(problem))?;
        ensure!(!kind.is_empty(), "the kind is empty");
        calendar.add(time, one_or_all(symbol)?, kind);
        Ok(())
    })?;
    Ok(calendar)
}

/// A date is closed from `close`, or all day, until `reopen`, or its end.
pub(crate) fn read_holidays(path: &Path, options: &Options) -> anyhow::Result<Vec<Holiday>> {
    let mut stamps = StampParser::new(&Options { zone: Some(TimeZone::UTC), ..options.clone() });
    let mut holidays = Vec::new();
    read_table(
        path,
        options,
        ["date", "close", "reopen", "symbol"],
        1,
        |[date, close, reopen, symbol], _| {
            let midnight = stamps.parse(date).map_err(|problem| anyhow!(problem))?;
            ensure!(
                stamps.day_length().is_some(),
                "{} is not a date such as 2026-12-25",
                quoted(date)
            );
            holidays.push(Holiday::on(midnight, close, reopen, one_or_all(symbol)?)?);
            Ok(())
        },
    )?;
    Ok(holidays)
}

pub(crate) fn read_adjustments(path: &Path, options: &Options) -> anyhow::Result<Vec<Adjustment>> {
    let mut adjustments = Vec::new();
    let mut stamps = StampParser::new(options);
    read_table(
        path,
        options,
        ["time", "symbol", "factor", "continues"],
        3,
        |[time, symbol, text, continues], _| {
            let time = stamps.parse(time).map_err(|problem| anyhow!(problem))?;
            let symbol = Symbol::new(symbol)?;
            let continues =
                Some(continues).filter(|name| !name.is_empty()).map(Symbol::new).transpose()?;
            let continues = continues.filter(|earlier| *earlier != symbol);
            let factor = if text.is_empty() && continues.is_some() {
                Ok(1.0)
            } else {
                Numerals::Unknown.parse(text)
            };
            let factor = factor.ok().filter(|factor| FACTORS.contains(factor));
            let factor = factor.with_context(|| {
                format!("the factor {} is not a number from 1e-9 to 1e9", quoted(text))
            })?;
            adjustments.push(Adjustment { time, symbol, factor, continues });
            Ok(())
        },
    )?;
    adjustments.sort_by_key(|adjustment| adjustment.time);
    Ok(adjustments)
}

pub(crate) fn read_portfolios(path: &Path, options: &Options) -> anyhow::Result<Vec<Definition>> {
    let mut all = Weights::default();
    read_table(
        path,
        options,
        ["portfolio", "symbol", "weight"],
        3,
        |[name, symbol, text], numerals| {
            let (number, unit) =
                text.strip_suffix('%').map_or((text, 1.0), |number| (number, 100.0));
            let weight = numerals
                .parse(number)
                .map_err(|problem| anyhow!("the weight {} {problem}", quoted(text)))?;
            all.add(name, symbol, weight / unit)
        },
    )?;
    let definitions = all.into_definitions().with_context(|| path.display().to_string())?;
    ensure!(!definitions.is_empty(), "{} has no portfolio", path.display());
    Ok(definitions)
}

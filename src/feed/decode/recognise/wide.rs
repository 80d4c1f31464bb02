//! Tables with a row for each time, and a column for each symbol or for each field of each.

use std::collections::HashSet;

use anyhow::{bail, ensure};

use super::sample::{Content, Sample, are_prices, distance, quantile_of};
use crate::feed::decode::headings::{heads_symbol, role_of, simplified, suggests_time};
use crate::feed::decode::layout::{Layout, Series};
use crate::feed::decode::roles::{Columns, Kind, Role, assign};
use crate::feed::decode::vendors::{PLAIN, Vendor, WIDE};
use crate::feed::decode::{NOT_UTF_8, Options, is_garbled, quoted};

const YAHOO: Vendor = Vendor { name: "yahoo", ..PLAIN };
const JOINS: [char; 6] = ['_', '.', ' ', '-', ':', '|'];
/// A shorter heading is as likely a ticker as a field.
const LEAST_FIELD: usize = 3;

/// A column, with its field's heading and its symbol.
type Named = (usize, String, String);

/// None if the table is not wide. `named` is what its headings say if it is not.
pub(super) fn layout(
    sample: &Sample,
    named: Option<&Layout>,
    options: &Options,
) -> anyhow::Result<Option<Layout>> {
    let is_asked = options.layout == Some(WIDE.name);
    let is_ruled_out = options.layout.is_some_and(|name| ![WIDE.name, YAHOO.name].contains(&name))
        || options
            .columns
            .iter()
            .any(|c| c.role == Role::Symbol || (c.role.is_price() && c.role != Role::Adjusted))
        || ((options.header_is_optional || !sample.is_table) && !is_asked);
    let header = naming_rows(sample);
    let Some(headings) = &own_headings(&header, sample).filter(|_| !is_ruled_out) else {
        return Ok(None);
    };
    let Some((mut layout, columns)) = frame(headings, sample, options) else { return Ok(None) };
    let heading = |row: &[String], column: usize| row.get(column).cloned().unwrap_or_default();
    let two_rows = |fields: &[String], symbols: &[String]| -> Option<Vec<Named>> {
        // A spreadsheet writes a heading that spans columns only once.
        let spanning = |row: &[String], column: usize| {
            (columns[0]..=column).rev().map(|own| heading(row, own)).find(|text| !text.is_empty())
        };
        let name = |&c: &usize| Some((c, spanning(fields, c)?, spanning(symbols, c)?));
        columns.iter().map(name).collect()
    };
    if let [.., upper, lower] = header[..]
        && let Some((kind, mut series)) = [two_rows(upper, lower), two_rows(lower, upper)]
            .into_iter()
            .find_map(|names| by_symbol(&names?, options))
    {
        if let [only] = &mut series[..] {
            only.symbol = None;
        }
        return finished(Layout { vendor: &YAHOO, kind, series, ..layout });
    }
    let joined = columns.iter().filter_map(|&c| parted(&headings[c]).map(|(f, s)| (c, f, s)));
    if let Some((kind, mut series)) = by_symbol(&joined.collect::<Vec<_>>(), options)
        && named.is_none()
    {
        let prices: Vec<_> =
            series.iter().filter_map(|own| own.columns.get(*kind.needs().last()?)).collect();
        ensure!(is_asked || !are_alike(&prices, &layout, sample), doubt(sample));
        if let [only] = &mut series[..] {
            only.symbol.take_if(|name| !is_ticker(name) || options.symbol.is_some());
        }
        return finished(Layout { kind, series, ..layout });
    }
    if !is_asked && !has_column_for_each(&columns, &layout, named, sample)? {
        return Ok(None);
    }
    let series = |&column: &usize| Series {
        symbol: Some(headings[column].clone())
            .filter(|name| columns.len() > 1 || (is_ticker(name) && options.symbol.is_none())),
        columns: Columns::of([(column, Some(Role::Close))]),
    };
    layout.series = columns.iter().map(series).collect();
    finished(layout)
}

/// A row's headings over columns of numbers, less those of times and such marks as "-".
fn names<'a>(row: &'a [String], sample: &Sample) -> Vec<&'a String> {
    let is_name = |&(column, heading): &(usize, &String)| {
        let key = simplified(heading);
        let is_time = key.len() > LEAST_FIELD && suggests_time(&key) && !is_ticker(heading);
        let content = sample.content(column);
        (content.is_number() || content == Content::Empty) && !key.is_empty() && !is_time
    };
    row.iter().enumerate().filter(is_name).map(|named| named.1).collect()
}

/// The header without a row that names only the index.
fn naming_rows(sample: &Sample) -> Vec<&Vec<String>> {
    sample.header.iter().filter(|row| !names(row, sample).is_empty()).collect()
}

/// The row that tells the columns apart, as one of units does not, with the index's name.
fn own_headings(header: &[&Vec<String>], sample: &Sample) -> Option<Vec<String>> {
    let is_distinct = |row: &&&Vec<String>| {
        let mut seen = HashSet::new();
        names(row, sample).into_iter().all(|name| seen.insert(name))
    };
    let mut headings = header.iter().rfind(is_distinct).or(header.last())?.to_vec();
    for (heading, last) in headings.iter_mut().zip(sample.header.last()?) {
        if matches!(role_of(&simplified(last)), Some(Role::Time | Role::Date)) {
            heading.clone_from(last);
        }
    }
    Some(headings)
}

fn doubt(sample: &Sample) -> String {
    format!(
        "the columns could be several symbols, or the fields of one; {}. Give --layout wide for a \
         column a symbol, or name the fields, as in --columns time=1,bid=2,ask=3",
        sample.shown()
    )
}

fn finished(layout: Layout) -> anyhow::Result<Option<Layout>> {
    let mut seen = HashSet::new();
    for name in layout.series.iter().filter_map(|series| series.symbol.as_deref()) {
        ensure!(!is_garbled(name), NOT_UTF_8);
        ensure!(seen.insert(name), "two columns are headed {}; give each its own", quoted(name));
    }
    Ok(Some(layout))
}

/// A layout with the times, and the columns of numbers, if any others hold mere notes.
fn frame(headings: &[String], sample: &Sample, options: &Options) -> Option<(Layout, Vec<usize>)> {
    let mut layout = Layout::unassigned(&WIDE, headings, Kind::Closes);
    layout.roles.resize(sample.width(), None);
    layout.headings.resize(sample.width(), String::new());
    layout.keys.resize(sample.width(), String::new());
    let mut columns = Vec::new();
    for (column, role) in assign(&layout.keys, &options.columns)?.into_iter().enumerate() {
        let key = &layout.keys[column];
        let is_unheaded =
            sample.header.iter().all(|row| row.get(column).is_none_or(String::is_empty));
        let is_index = is_unheaded || key.starts_with("unnamed") || key.starts_with("indexlevel");
        let is_chosen = options.columns.iter().any(|choice| Some(choice.role) == role);
        let is_time = match sample.content(column) {
            Content::Text if is_note(column, key, sample) => continue,
            Content::Text => return None,
            Content::Stamps | Content::Dates | Content::Clocks => true,
            Content::NumericStamps | Content::NumericDates if column == 0 => true,
            // DT is a ticker too.
            _ => {
                is_chosen
                    || (suggests_time(key)
                        && key.len() > LEAST_FIELD
                        && (column < 2 || !is_ticker(&headings[column])))
            }
        };
        if is_time {
            layout.roles[column] = role.filter(|role| matches!(role, Role::Time | Role::Date));
        } else if !is_index {
            columns.push(column);
        }
    }
    if !layout.has(Role::Time) {
        let first =
            (0..sample.width()).find(|c| !columns.contains(c) && sample.content(*c).is_time());
        layout.set(Role::Time, Some(layout.column(Role::Date).or(first)?));
    }
    columns.retain(|&column| column < headings.len());
    (!columns.is_empty()).then_some((layout, columns))
}

/// Text with digits may be prices that cannot be read.
fn is_note(column: usize, key: &str, sample: &Sample) -> bool {
    !heads_symbol(key) && !sample.values(column).any(|cell| cell.text().contains(char::is_numeric))
}

fn is_ticker(heading: &str) -> bool {
    !heading.chars().any(char::is_lowercase)
}

fn is_field(heading: &str) -> bool {
    let key = simplified(heading);
    key.len() >= LEAST_FIELD
        && role_of(&key).is_some_and(|role| role.is_price() || role == Role::Size)
}

/// The field and the symbol of `('Close', 'AAA')`, `Close_AAA` or `AAA.Close`.
fn parted(heading: &str) -> Option<(String, String)> {
    let bare = |text: &str| text.trim_matches(['(', ')', '\'', '"', ' ']).to_owned();
    let joins = heading.match_indices(JOINS).map(|found| found.0);
    let cuts: Vec<_> = heading.find(',').map_or_else(|| joins.collect(), |comma| vec![comma]);
    let halves = cuts.into_iter().map(|at| (bare(&heading[..at]), bare(&heading[at + 1..])));
    let both_ways = halves.flat_map(|(a, b)| [(a.clone(), b.clone()), (b, a)]);
    // "Adj Close" before "Close"; and the ticker LOW is no field beside one that is spelled as a word.
    let found = both_ways.filter(|(field, symbol)| is_field(field) && !symbol.is_empty());
    found.max_by_key(|(field, _)| (!is_ticker(field), field.len()))
}

/// Each symbol's columns, if all have the fields of one kind of row.
fn by_symbol(names: &[Named], options: &Options) -> Option<(Kind, Vec<Series>)> {
    let mut sorted: Vec<_> = names.iter().collect();
    sorted.sort_by_key(|name| &name.2);
    let mut kinds = Vec::new();
    let mut all = Vec::new();
    for own in sorted.chunk_by(|a, b| a.2 == b.2) {
        let symbol = &own[0].2;
        let keys: Vec<_> = own.iter().map(|name| simplified(&name.1)).collect();
        let is_word = !is_ticker(symbol) && (is_field(symbol) || is_qualifier(symbol));
        if is_word || HashSet::<&String>::from_iter(&keys).len() < keys.len() {
            return None;
        }
        let unread: Vec<_> =
            options.columns.iter().filter(|c| c.role == Role::Adjusted).cloned().collect();
        let mut roles = assign(&keys, &unread)?;
        let has = |role| roles.contains(&Some(role));
        let is_long = own.iter().any(|name| is_field(&name.1));
        let kind = match Kind::having(options.price, has).filter(|_| is_long)? {
            Kind::Trades => Kind::Closes,
            kind => kind,
        };
        if kind == Kind::Closes && has(Role::Price) {
            roles.iter_mut().for_each(|role| *role = role.filter(|&role| role != Role::Close));
            roles
                .iter_mut()
                .flatten()
                .filter(|role| **role == Role::Price)
                .for_each(|role| *role = Role::Close);
        }
        let is_used = |role: &Role| {
            kind.needs().contains(role)
                || *role == Role::Size
                || (*role == Role::Adjusted && kind.has_close())
        };
        let columns = Columns::of(
            own.iter().map(|name| name.0).zip(roles.into_iter().map(|role| role.filter(is_used))),
        );
        kinds.push(kind);
        all.push(Series { symbol: Some(symbol.clone()), columns });
    }
    all.sort_by_key(|series| series.columns.all().min());
    let kind = *kinds.first()?;
    kinds.iter().all(|&own| own == kind).then_some((kind, all))
}

/// Words that say which of an instrument's prices a column holds.
fn is_qualifier(word: &str) -> bool {
    let all = "pre prev previous next change chg pct diff min max avg mean raw adj log lag";
    all.split(' ').any(|own| word.eq_ignore_ascii_case(own))
}

/// Whether columns keep so close together that they could be one instrument's prices: any two of
/// them, or all if they are headed as tickers are.
fn are_alike(columns: &[usize], layout: &Layout, sample: &Sample) -> bool {
    let mut all: Vec<_> = columns.iter().map(|&column| sample.numbers(column)).collect();
    all.retain(|prices| !prices.is_empty());
    all.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let is_close = |pair: &[Vec<f64>]| {
        let gap = quantile_of(pair[0].iter().zip(&pair[1]).map(|(&a, &b)| distance(a, b)), 0.5);
        let step = quantile_of(pair[0].windows(2).map(|own| distance(own[0], own[1])), 0.5);
        gap < (2.0 * step).max(0.005)
    };
    let has_tickers = columns.iter().all(|&column| {
        layout.headings[column].chars().any(|c| c.is_ascii_uppercase() || c.is_ascii_digit())
            && is_ticker(&layout.headings[column])
    });
    let close = all.windows(2).filter(|pair| is_close(pair)).count();
    // Among many symbols, some are always at one level.
    close > 0 && all.len() <= 8 && (!has_tickers || close + 1 == all.len())
}

/// Whether each of the columns is one symbol's price.
fn has_column_for_each(
    columns: &[usize],
    layout: &Layout,
    named: Option<&Layout>,
    sample: &Sample,
) -> anyhow::Result<bool> {
    let heading = |column: &usize| &layout.headings[*column];
    let all_rows = |&column: &usize| sample.header.iter().filter_map(move |row| row.get(column));
    let fields = columns.iter().flat_map(all_rows).filter(|heading| is_field(heading));
    let filled = columns.iter().filter(|&&column| sample.content(column) != Content::Empty);
    let prices = filled.clone().filter(|&&column| are_prices(&sample.numbers(column))).count();
    // Among dozens of symbols, one may be too wild or too cheap to move as prices do.
    let are_all_prices = prices > 0 && prices >= filled.clone().count() - filled.count() / 10;
    // LOW and OPEN are tickers too.
    let has_fields =
        fields.clone().any(|field| !["LOW", "OPEN", "LAST", "MID", "BID"].contains(&&**field))
            || 2 * fields.count() >= columns.len();
    // Text beside the prices more likely belongs to a long table whose headings are unknown.
    let has_text = (0..sample.width()).any(|column| sample.content(column) == Content::Text);
    let has_tickers = columns.len() > 1 && columns.iter().all(|column| is_ticker(heading(column)));
    if has_fields || !are_all_prices || sample.rows.len() < 2 || (has_text && !has_tickers) {
        return Ok(false);
    }
    let is_alike = are_alike(columns, layout, sample);
    let Some(named) = named else {
        ensure!(!is_alike, doubt(sample));
        return Ok(true);
    };
    // A letter names a price, and other columns hold prices too.
    let others = columns
        .iter()
        .filter(|&&c| named.roles.get(c).is_none_or(|role| !role.is_some_and(Role::is_price)));
    match (others.count(), columns.iter().all(|column| is_ticker(heading(column)))) {
        (0, _) => Ok(false),
        _ if is_alike => Ok(false),
        (1, false) => bail!(doubt(sample)),
        _ => Ok(true),
    }
}

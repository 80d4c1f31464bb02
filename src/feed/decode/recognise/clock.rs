//! Which columns give the time, and how, judged by what they hold.

use std::collections::{HashMap, HashSet};

use anyhow::{bail, ensure};

use super::sample::{Content, SAMPLE_ROWS, Sample, share};
use crate::feed::decode::cell::Cell;
use crate::feed::decode::headings::{role_of, suggests_time};
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::Role;
use crate::feed::decode::stamp::unpacked;
use crate::feed::decode::vendors::Clock;
use crate::feed::decode::{Options, StampParser};
use crate::market::{Span, Timestamp, listed};

/// The digits of `HHMM`, of `HHMMSS`, and of that with milli-, micro- and nanoseconds.
const PACKED_WIDTHS: [u32; 5] = [4, 6, 9, 12, 15];
/// A spreadsheet's numbers for 1980 and for 2064.
const SERIALS: std::ops::Range<f64> = 29_221.0..60_000.0;

pub(super) fn settle(
    layout: &mut Layout,
    sample: &Sample,
    options: &Options,
) -> anyhow::Result<()> {
    let is_free = |layout: &Layout, role| !layout.chosen.contains(&role);
    if is_free(layout, Role::Time) {
        choose_among_letters(layout, sample, options);
        choose_stamp(layout, sample)?;
    }
    let Some(time) = layout.column(Role::Time) else {
        bail!(
            "no column is known to hold the time; {}. Name it with --columns time=A",
            sample.shown()
        );
    };
    if layout.clock != Clock::Stamp {
        return Ok(());
    }
    if is_free(layout, Role::Date) && !layout.has(Role::Date) {
        match sample.content(time) {
            Content::Clocks | Content::Numbers => {
                let date = candidates(layout, sample).find(|&column| is_day(sample, column));
                layout.set(Role::Date, date);
            }
            _ if is_day(sample, time) && is_free(layout, Role::Time) => {
                add_time_of_day(layout, time, sample);
            }
            _ => {}
        }
    }
    let time = layout.column(Role::Time).unwrap_or(time);
    let has_date = layout.has(Role::Date);
    match sample.content(time) {
        Content::Numbers | Content::NumericDates if has_date => {
            layout.clock = time_of_day(sample, time, true).unwrap_or(Clock::Stamp);
        }
        Content::Numbers if is_serial(layout, time, sample) => layout.clock = Clock::Serial,
        Content::Numbers => layout.clock = time_of_day(sample, time, false).unwrap_or(Clock::Stamp),
        Content::Stamps if has_date => {
            let is_placeholder = |cell: &Cell| {
                ["1899-12-3", "1900-01-01", "1970-01-01"]
                    .iter()
                    .any(|day| cell.text().starts_with(day))
            };
            ensure!(
                !sample.values(time).all(is_placeholder),
                "the times of day have a date of their own that is not the date column's; {}. Save \
                 them without it",
                sample.shown()
            );
        }
        _ => {}
    }
    Ok(())
}

/// Unused columns that may have to do with the row's time. Numbers need a heading that says so.
fn candidates<'a>(layout: &'a Layout, sample: &'a Sample) -> impl Iterator<Item = usize> + 'a {
    layout.unused().filter(|&column| {
        let key = &layout.keys[column];
        let is_other_time = ["expir", "matur", "settle", "deliver"].iter().any(|w| key.contains(w));
        let is_index = column == 0 && key.is_empty() || key.starts_with("indexlevel");
        !is_other_time
            && match sample.content(column) {
                Content::Stamps | Content::Dates | Content::Clocks => true,
                Content::NumericDates => column == 0 || suggests_time(key),
                Content::NumericStamps => is_index || suggests_time(key),
                Content::Numbers => suggests_time(key),
                Content::Empty => is_index && sample.rows.is_empty(),
                Content::Text => false,
            }
    })
}

/// Whether a column holds dates, perhaps as stamps at midnight.
fn is_day(sample: &Sample, column: usize) -> bool {
    sample.content(column).is_date()
        || (sample.content(column) == Content::Stamps
            && sample.values(column).all(|cell| cell.text().contains("00:00:00")))
}

/// `t` and `T` are the time, a trade's number, a ticker or a kind of message, by sender.
fn choose_among_letters(layout: &mut Layout, sample: &Sample, options: &Options) {
    let Some(time) = layout.column(Role::Time).filter(|&column| layout.keys[column] == "t") else {
        return;
    };
    if sample.content(time) == Content::Empty {
        return;
    }
    layout.set(Role::Time, None);
    let latest = Timestamp::now() + Span::DAY.times(366);
    let digits = |column: usize| {
        let first = sample.values(column).next()?;
        let time = StampParser::new(options).read(Clock::Stamp, None, first).ok();
        match sample.content(column) {
            Content::NumericStamps => {
                time.filter(|&time| time < latest).map(|_| first.text().len())
            }
            Content::Numbers if layout.has(Role::Date) && first.text().contains('.') => None,
            Content::Numbers => time_of_day(sample, column, false).map(|_| 0),
            content => content.is_time().then_some(usize::MAX),
        }
    };
    // A trade's number can pass for seconds, but not for a finer unit.
    let twin = layout.unused().filter(|&column| layout.keys[column] == "T");
    let found = twin.chain([time]).filter_map(|column| Some((digits(column)?, column)));
    let column = found.max_by_key(|found| found.0).map(|found| found.1);
    layout.set(Role::Time, column.or(layout.column(Role::Date)));
}

/// Where no heading names the time, takes the one column that holds it.
fn choose_stamp(layout: &mut Layout, sample: &Sample) -> anyhow::Result<()> {
    if layout.has(Role::Time) {
        return Ok(());
    }
    let of = |test: &dyn Fn(usize) -> bool| {
        candidates(layout, sample).filter(|&column| test(column)).collect::<Vec<_>>()
    };
    let found = [
        of(&|c| sample.content(c).is_time() && sample.content(c) != Content::Clocks),
        of(&|c| sample.content(c) == Content::Clocks),
        of(&|c| is_serial(layout, c, sample) || sample.content(c) == Content::Empty),
    ];
    let column = match found.iter().find(|columns| !columns.is_empty()).map(Vec::as_slice) {
        None => None,
        Some(&[column] | &[column @ 0, ..]) => Some(column),
        Some(several) => {
            let names: Vec<_> = several.iter().map(|&column| layout.name(column)).collect();
            bail!(
                "the columns {} each hold times; choose one, as in --columns time={}",
                listed(&names),
                names[0]
            )
        }
    };
    layout.set(Role::Time, column);
    Ok(())
}

/// If dates repeat, a column that runs one way within each of them gives the time.
fn add_time_of_day(layout: &mut Layout, date: usize, sample: &Sample) {
    let symbol = layout.column(Role::Symbol);
    let mut latest = HashMap::new();
    let repeats: Vec<(usize, usize)> = (0..sample.rows.len())
        .filter_map(|row| {
            let name = symbol.map(|column| sample.cell(row, column).text());
            let before = latest.insert(name, row)?;
            (sample.cell(before, date) == sample.cell(row, date)).then_some((before, row))
        })
        .collect();
    let runs_one_way = |&column: &usize| {
        // Padding makes 9:30 come before 10:00.
        let key = |row| {
            let text = sample.cell(row, column).text();
            let (start, rest) = text.split_at(text.find([':', '.']).unwrap_or(text.len()));
            format!("{start:0>24}{rest}")
        };
        let orders = repeats.iter().map(|&(a, b)| key(a).cmp(&key(b))).filter(|o| o.is_ne());
        let rising = share(orders.clone().map(|order| order.is_lt()));
        let is_clock = match sample.content(column) {
            Content::Numbers | Content::NumericDates => time_of_day(sample, column, true).is_some(),
            content => content != Content::Dates,
        };
        // One row shows no order, but a live feed has no more to show.
        let is_named = sample.rows.len() == 1
            && sample.content(column) == Content::Clocks
            && ["minute", "timem"].contains(&&*layout.keys[column]);
        is_named || (is_clock && orders.count() > 0 && !(0.2..0.8).contains(&rising))
    };
    let found = candidates(layout, sample).filter(runs_one_way);
    if let Some(column) = found.min_by_key(|&column| !suggests_time(&layout.keys[column])) {
        layout.set(Role::Time, Some(column));
        layout.set(Role::Date, Some(date));
    }
}

fn is_serial(layout: &Layout, column: usize, sample: &Sample) -> bool {
    let key = &layout.keys[column];
    let numbers = sample.numbers(column);
    (role_of(key) == Some(Role::Date) || key.starts_with("dat") || key.ends_with("date"))
        && !numbers.is_empty()
        && numbers.iter().all(|number| SERIALS.contains(number))
}

/// How a column of numbers gives the time of day, if only one way fits.
fn time_of_day(sample: &Sample, column: usize, has_date: bool) -> Option<Clock> {
    let texts: Vec<_> = sample.values(column).map(Cell::text).collect();
    let texts: Vec<_> = texts.iter().filter(|text| text.starts_with(char::is_numeric)).collect();
    let digits = |text: &str| text.bytes().take_while(u8::is_ascii_digit).count() as u32;
    let longest = texts.iter().map(|text| digits(text)).max().filter(|&longest| longest > 2)?;
    let is_padded = texts.iter().any(|text| text.starts_with('0') && digits(text) == longest);
    let numbers = sample.numbers(column);
    let least = numbers.iter().copied().reduce(f64::min)?;
    let most = numbers.iter().copied().reduce(f64::max)?;
    // The unit of a count from midnight, by the digits that it has from 02:47 on.
    let per_second = [(5, 1), (8, 1000), (11, 1_000_000), (14, 1_000_000_000)]
        .into_iter()
        .find(|&(length, unit)| length == longest && most < 86_400.0 * f64::from(unit))
        .map(|found| found.1)
        .filter(|&unit| !is_padded && least >= 3600.0 * f64::from(unit));
    let width = PACKED_WIDTHS.into_iter().find(|&width| width >= longest)?;
    let Some(times) = texts.iter().map(|text| unpacked(text, width)).collect::<Option<Vec<_>>>()
    else {
        return per_second.filter(|_| has_date).map(Clock::SinceMidnight);
    };
    let minutes: HashSet<_> = times.iter().map(|time| time.count(Span::MINUTE)).collect();
    // Just after midnight, a longer form has as few digits as a shorter one has by day.
    let could_be_longer = !is_padded
        && (longest, width) == (3, 4)
        && times[0] < Span::HOUR
        && sample.rows.len() >= SAMPLE_ROWS / 2;
    let could_be_count = per_second.is_some() && minutes.len() < 5 && !(has_date && width == 6);
    let could_be_index = !has_date && !is_padded && width == 4;
    (!could_be_longer && !could_be_count && !could_be_index).then_some(Clock::Packed(width))
}

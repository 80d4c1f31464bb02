//! A table's first rows, and what each of its columns holds.

use jiff::civil::Date;
use jiff::tz::TimeZone;

use crate::feed::decode::cell::Cell;
use crate::feed::decode::layout::Layout;
use crate::feed::decode::roles::{Numbers, Role};
use crate::feed::decode::rows::Rows;
use crate::feed::decode::spelling::is_time_of_day;
use crate::feed::decode::{Context, DateOrder, Numerals, Options, StampParser, quoted};
use crate::market::{Span, Symbol, Timestamp};
use crate::numeric::quantile;

pub(in crate::feed) const SAMPLE_ROWS: usize = 512;
/// A column's content is judged by this many of its values.
const VALUES_TO_JUDGE: usize = 32;
/// A smaller number is no likely epoch time.
const YEAR_1980: Timestamp = Timestamp::from_nanos(315_532_800_000_000_000);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::feed::decode) enum Content {
    Empty,
    /// Dates with times.
    Stamps,
    Dates,
    /// Times of day.
    Clocks,
    /// Numbers that could be stamps or dates, such as `1706711400` and `20240131`.
    NumericStamps,
    NumericDates,
    Numbers,
    Text,
}

impl Content {
    pub(in crate::feed::decode) fn is_number(self) -> bool {
        matches!(self, Self::NumericStamps | Self::NumericDates | Self::Numbers)
    }

    pub(in crate::feed::decode) fn is_time(self) -> bool {
        !matches!(self, Self::Empty | Self::Numbers | Self::Text)
    }

    pub(super) fn is_date(self) -> bool {
        matches!(self, Self::Dates | Self::NumericDates)
    }
}

/// The options, with a stand-in for each that a stamp could need. Any will do for a check.
fn lenient(options: &Options) -> Options {
    Options {
        symbol: Symbol::new("sample").ok(),
        zone: options.zone.clone().or(Some(TimeZone::UTC)),
        date: options.date.or(Some(Date::constant(2000, 1, 3))),
        ..options.clone()
    }
}

/// Tells what one cell holds.
pub(in crate::feed::decode) struct Classifier(StampParser);

impl Classifier {
    pub(in crate::feed::decode) fn new(options: &Options) -> Self {
        Self(StampParser::new(&lenient(options)))
    }

    pub(in crate::feed::decode) fn of(&mut self, cell: &Cell, mut numerals: Numerals) -> Content {
        let text = match cell {
            _ if cell.is_missing() => return Content::Empty,
            Cell::Instant(_) | Cell::Local(_) => return Content::Stamps,
            Cell::Date(_) => return Content::Dates,
            Cell::Clock(_) => return Content::Clocks,
            _ => cell.text(),
        };
        let number = cell.number(&mut numerals).ok();
        let mut parse = |order| {
            self.0.order = Some(order);
            let time = self.0.parse(&text).ok()?;
            Some((time, self.0.day_length().is_some()))
        };
        let could_be_time = text.len() >= 4 && number.is_none_or(|number| number >= 1e7);
        let time = could_be_time
            .then(|| parse(DateOrder::MonthFirst).or_else(|| parse(DateOrder::DayFirst)))
            .flatten();
        match (number, time) {
            (Some(_), Some((_, true))) => Content::NumericDates,
            (Some(_), Some((time, _))) if time >= YEAR_1980 => Content::NumericStamps,
            (Some(_), _) => Content::Numbers,
            (None, Some(_)) if is_time_of_day(&text) => Content::Clocks,
            (None, Some((_, true))) => Content::Dates,
            (None, Some(_)) => Content::Stamps,
            (None, None) => Content::Text,
        }
    }
}

/// One symbol's price in one of the sample's rows.
#[derive(Debug, Clone, Copy)]
pub(super) struct Point {
    pub(super) row: usize,
    pub(super) symbol: u32,
    pub(super) time: Timestamp,
    pub(super) is_day: bool,
    pub(super) price: f64,
    pub(super) numbers: Numbers,
}

impl Point {
    pub(super) fn get(&self, role: Role) -> f64 {
        self.numbers[role as usize]
    }
}

/// Each point with the one before it, where both are of one symbol.
pub(super) fn pairs(points: &[Point]) -> impl Iterator<Item = (&Point, &Point)> + Clone {
    points.iter().zip(points.iter().skip(1)).filter(|(a, b)| a.symbol == b.symbol)
}

/// The size of the log return between two prices.
pub(super) fn distance(a: f64, b: f64) -> f64 {
    (a / b).ln().abs()
}

/// The share of tests that hold; zero if there are none.
pub(super) fn share(tests: impl IntoIterator<Item = bool>) -> f64 {
    let (held, all) =
        tests.into_iter().fold((0, 0), |(held, all), is| (held + u32::from(is), all + 1));
    f64::from(held) / f64::from(all).max(1.0)
}

/// Zero if there are no values.
pub(super) fn quantile_of(values: impl IntoIterator<Item = f64>, share: f64) -> f64 {
    let values: Vec<f64> = values.into_iter().filter(|value| value.is_finite()).collect();
    if values.is_empty() { 0.0 } else { quantile(&values, share) }
}

/// Whether the values move as prices do, and not as sizes, returns or counters.
pub(super) fn are_prices(values: &[f64]) -> bool {
    let steps = || values.windows(2).map(|pair| distance(pair[0], pair[1]));
    let counts = values.len() >= 8
        && values.iter().all(|value| value.fract() == 0.0)
        && (values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b));
    share(values.iter().map(|&value| value > 0.0)) >= 0.9
        && quantile_of(steps(), 0.5) < 0.1
        && quantile_of(steps(), 0.85) < 0.3
        && !counts
}

#[derive(Debug)]
pub(in crate::feed::decode) struct Sample {
    /// The rows of headings: usually one.
    pub(super) header: Vec<Vec<String>>,
    pub(super) rows: Vec<Vec<Cell<'static>>>,
    /// Whether the rows are all that the input holds, and not one kind of message among others.
    pub(in crate::feed::decode) is_table: bool,
    pub(super) numerals: Numerals,
    contents: Vec<Content>,
}

impl Sample {
    /// `numerals` holds unless the rows show otherwise.
    pub(in crate::feed::decode) fn new(
        header: Vec<Vec<String>>,
        mut rows: Vec<Vec<Cell<'static>>>,
        numerals: Numerals,
        options: &Options,
    ) -> Self {
        rows.retain(|row| !row.iter().all(Cell::is_empty));
        let texts = rows.iter().flatten().filter_map(|cell| match cell {
            Cell::Text(text) => Some(&**text),
            _ => None,
        });
        let shown = Numerals::shown_by(texts).filter(|_| rows.len() > 1);
        let numerals = shown.unwrap_or(numerals);
        let width = header.iter().map(Vec::len).max().or(rows.first().map(Vec::len)).unwrap_or(0);
        let mut sample = Self { header, rows, is_table: true, numerals, contents: Vec::new() };
        let mut classifier = Classifier::new(options);
        let content = |column| {
            let cells = sample.values(column).take(VALUES_TO_JUDGE);
            let each: Vec<_> = cells.map(|cell| classifier.of(cell, numerals)).collect();
            let count = |content: &&Content| each.iter().filter(|own| own == content).count();
            match each.iter().max_by_key(count) {
                // Some prices and sizes look like times by chance.
                Some(most) if most.is_number() && 10 * count(&most) < 9 * each.len() => {
                    Content::Numbers
                }
                most => most.copied().unwrap_or(Content::Empty),
            }
        };
        sample.contents = (0..width).map(content).collect();
        sample
    }

    pub(super) fn width(&self) -> usize {
        self.contents.len()
    }

    pub(super) fn content(&self, column: usize) -> Content {
        self.contents.get(column).copied().unwrap_or(Content::Empty)
    }

    pub(super) fn cell(&self, row: usize, column: usize) -> &Cell<'static> {
        self.rows[row].get(column).unwrap_or(&Cell::Null)
    }

    /// A column's cells that are not missing.
    pub(super) fn values(&self, column: usize) -> impl Iterator<Item = &Cell<'static>> + Clone {
        self.rows.iter().filter_map(move |row| row.get(column)).filter(|cell| !cell.is_missing())
    }

    pub(super) fn numbers(&self, column: usize) -> Vec<f64> {
        let mut numerals = self.numerals;
        self.values(column).filter_map(|cell| cell.number(&mut numerals).ok()).collect()
    }

    /// For a message: the header, if there is one, and the first row.
    pub(super) fn shown(&self) -> String {
        let row = self.rows.first().into_iter().flatten().map(Cell::text);
        let row = quoted(&row.collect::<Vec<_>>().join(","));
        match self.header.first() {
            Some(header) => {
                format!("the header is {} and the first row {row}", quoted(&header.join(",")))
            }
            None => format!("there is no header, and the first row is {row}"),
        }
    }

    /// The order of day and month that the layout's dates show.
    pub(in crate::feed::decode) fn date_order(&self, layout: &Layout) -> Option<DateOrder> {
        let column = layout.column(Role::Date).or(layout.column(Role::Time))?;
        self.values(column).find_map(|cell| DateOrder::evident_in(cell.text().as_bytes()))
    }

    /// The prices that a layout reads, by symbol and then by time, and whether the rows are
    /// newest first.
    pub(super) fn read(&self, layout: &Layout, options: &Options) -> (Vec<Point>, bool) {
        let order = options.date_order.or(self.date_order(layout));
        let mut context = Context::new(Options { date_order: order, ..lenient(options) });
        context.follow(layout);
        context.stamps.order.get_or_insert(DateOrder::MonthFirst);
        let mut rows = Rows::new(Layout { labels: Vec::new(), ..layout.clone() });
        let mut points = Vec::new();
        for (row, cells) in self.rows.iter().enumerate() {
            // A row that cannot be read is reported when its turn comes.
            let _ = rows.decode(cells, &mut context, &mut |reading, options| {
                points.push(Point {
                    row,
                    symbol: reading.symbol,
                    time: reading.time,
                    is_day: reading.day.is_some(),
                    price: reading.observation(options).price(),
                    numbers: reading.numbers,
                })
            });
        }
        points.retain(|point| point.price > 0.0 && point.price.is_finite());
        points.sort_by_key(|point| point.symbol);
        let steps = pairs(&points).map(|(a, b)| b.time.since(a.time));
        let is_newest_first =
            share(steps.filter(|&step| step != Span::ZERO).map(|step| step < Span::ZERO)) > 0.67;
        if is_newest_first && !layout.is_newest_first {
            // The order decides which of autumn's two hours a stamp is in.
            return self.read(&Layout { is_newest_first, ..layout.clone() }, options);
        } else if is_newest_first {
            points.reverse();
        }
        points.sort_by_key(|point| (point.symbol, point.time));
        (points, is_newest_first)
    }
}

//! However a table's columns are shuffled, renamed or added to, it gives its own ticks or an error.

use fastrand::Rng;
use proptest::prelude::*;

use crate::feed::decode::Options;
use crate::feed::decode::tests::decode_in_pieces;
use crate::market::{Observation, Pricing, Span, Symbol, Tick, Timestamp};
use crate::testing::seeded;

const ROWS: usize = 60;
const START: Timestamp = Timestamp::from_nanos(1_706_711_400_000_000_000);
const UNKNOWN_WORDS: [&str; 8] = ["foo", "Wert", "X1", "COL", "field_b", "INFO", "QQ", "item"];

#[derive(Debug, Clone, Copy, PartialEq)]
enum Shape {
    Trades,
    Quotes,
    Bars,
    Wide,
}

/// What a row means. A tick's four prices are equal.
#[derive(Debug, Clone, Copy)]
struct Truth {
    instrument: usize,
    time: Timestamp,
    prices: [f64; 4],
    size: f64,
}

struct Column {
    /// The first is the usual one.
    headings: Vec<&'static str>,
    cells: Vec<String>,
}

fn column<T: ToString>(headings: &'static str, cells: impl Iterator<Item = T>) -> Column {
    let cells = cells.map(|cell| cell.to_string()).collect();
    Column { headings: headings.split('|').collect(), cells }
}

fn cents(price: f64) -> f64 {
    (price * 100.0).round() / 100.0
}

fn truths(shape: Shape, instruments: usize, random: &mut Rng) -> Vec<Truth> {
    let level = 20.0 + 200.0 * random.f64();
    let mut levels = [level, level * (1.2 + random.f64()), level * (3.0 + random.f64())];
    let truth = |row: usize| {
        let (instrument, time) = match shape {
            Shape::Bars | Shape::Wide => {
                (row % instruments, START + Span::MINUTE.times((row / instruments) as i64))
            }
            _ => (random.usize(..instruments), START + Span::MILLISECOND.times(737 * row as i64)),
        };
        let open = cents(levels[instrument]);
        levels[instrument] *= 1.0 + 0.004 * (random.f64() - 0.5);
        let close = cents(levels[instrument]);
        let wick = 0.01 * f64::from(random.u8(..4));
        let prices = match shape {
            Shape::Bars => {
                [open, cents(open.max(close) + wick), cents(open.min(close) - wick), close]
            }
            _ => [close; 4],
        };
        Truth { instrument, time, prices, size: random.u16(1..2000).into() }
    };
    (0..ROWS).map(truth).collect()
}

fn own_columns(shape: Shape, instruments: usize, rows: &[Truth], random: &mut Rng) -> Vec<Column> {
    const NAMES: [&str; 3] = ["AAA", "BBB", "CCC"];
    let step = if shape == Shape::Wide { instruments } else { 1 };
    let times = rows.iter().step_by(step).map(|row| row.time);
    let mut columns = match random.u8(..3) {
        0 => vec![column("time|Timestamp|datetime", times)],
        1 => vec![column("time|ts|epoch", times.map(|time| time.as_nanos() / 1_000_000))],
        _ => {
            let part =
                |form| times.clone().map(move |time| time.to_jiff().strftime(form).to_string());
            vec![column("date|Day", part("%F")), column("time|TIME_M", part("%T%.3f"))]
        }
    };
    let price = |index: usize, more| rows.iter().map(move |row| cents(row.prices[index] + more));
    let sizes = column("size|Volume|qty", rows.iter().map(|row| row.size));
    match shape {
        Shape::Trades => columns.extend([column("price|Last|px", price(3, 0.0)), sizes]),
        Shape::Quotes => columns.extend([
            column("bid|Bid Price|best_bid", price(3, -0.01)),
            column("ask|Offer|best_ask", price(3, 0.01)),
        ]),
        Shape::Bars => {
            let headings = ["open|Open|o", "high|HIGH|h", "low|Low|l", "close|Close Price|c"];
            columns.extend((0..4).map(|index| column(headings[index], price(index, 0.0))));
            columns.push(sizes);
        }
        Shape::Wide => columns.extend(
            (0..instruments).map(|own| column(NAMES[own], price(3, 0.0).skip(own).step_by(step))),
        ),
    }
    if shape != Shape::Wide {
        columns.push(column("symbol|Ticker|sym", rows.iter().map(|row| NAMES[row.instrument])));
    }
    columns
}

fn extra_column(rows: &[Truth], random: &mut Rng) -> Column {
    let mut pick = |words: [&'static str; 2]| {
        rows.iter().map(|_| words[random.usize(..2)]).collect::<Vec<_>>().into_iter()
    };
    let mut all = vec![
        column("side", pick(["buy", "sell"])),
        column("venue", pick(["XNAS", "ARCX"])),
        column("flags", pick(["0", "128"])),
        column("note", pick(["", "checked"])),
        column("currency", pick(["USD", "USD"])),
        column("id", (0..rows.len()).map(|row| 81_000 + row)),
        column("turnover", rows.iter().map(|row| cents(row.size * row.prices[3]))),
        column("vwap", rows.iter().map(|row| cents(row.prices[3] + 0.02))),
        column("expiry", rows.iter().map(|_| "2024-06-21")),
    ];
    all.swap_remove(random.usize(..all.len()))
}

/// The table's text, and whether any column has a heading that means nothing.
fn changed_table(
    shape: Shape,
    instruments: usize,
    rows: &[Truth],
    random: &mut Rng,
) -> (String, bool) {
    let mut columns = own_columns(shape, instruments, rows, random);
    let length = columns[0].cells.len();
    // In a wide table, a further column of prices would be a further symbol.
    let is_allowed = |extra: &Column| shape != Shape::Wide || extra.headings != ["vwap"];
    let extras = (0..random.u8(..4)).map(|_| extra_column(rows, random));
    columns.extend(extras.filter(is_allowed).collect::<Vec<_>>());
    random.shuffle(&mut columns);
    let mut unknown = UNKNOWN_WORDS.to_vec();
    random.shuffle(&mut unknown);
    let chance = [0.0, 0.15, 0.6][random.usize(..3)];
    let heading = |column: &Column| {
        let known = column.headings[random.usize(..column.headings.len())];
        (random.f64() < chance).then(|| unknown.pop()).flatten().unwrap_or(known)
    };
    let header = columns.iter().map(heading).collect::<Vec<_>>().join(",");
    let line =
        |row: usize| columns.iter().map(|own| &*own.cells[row]).collect::<Vec<_>>().join(",");
    let lines: Vec<_> = [header].into_iter().chain((0..length).map(line)).collect();
    (lines.join("\n"), unknown.len() < UNKNOWN_WORDS.len())
}

/// A size or a range may be lost with its heading, but not changed.
fn is_true(read: &Observation, truth: &Truth, is_renamed: bool) -> bool {
    let (size, prices) = match *read {
        Observation::Candle(bar) => (bar.volume, [bar.open, bar.high, bar.low, bar.close]),
        Observation::Tick(Tick { pricing: Pricing::Trade { price, size }, .. }) => {
            (size, [price; 4])
        }
        Observation::Tick(_) => (0.0, [cents(read.price()); 4]),
    };
    read.start() == truth.time
        && (size == truth.size || size == 0.0)
        && (prices == truth.prices || (is_renamed && prices == [truth.prices[3]; 4]))
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn a_changed_table_gives_its_own_ticks_or_an_error(
        shape in prop::sample::select(vec![Shape::Trades, Shape::Quotes, Shape::Bars, Shape::Wide]),
        instruments in 1..=3_usize,
        seed in any::<u64>(),
    ) {
        let random = &mut Rng::with_seed(seed);
        let truths = truths(shape, instruments, random);
        let (text, is_renamed) = changed_table(shape, instruments, &truths, random);
        let options = Options { file_symbol: Symbol::new("file").ok(), ..Options::default() };
        let rows = decode_in_pieces(text.as_bytes(), 4096, &options)
            .ok()
            .and_then(|rows| rows.into_iter().collect::<Result<Vec<_>, _>>().ok());
        let start = &text[..300];
        let Some(mut rows) = rows else {
            prop_assert!(is_renamed || shape == Shape::Wide, "refused:\n{start}");
            return Ok(());
        };
        if shape == Shape::Wide {
            // A row's symbols come in the order of their columns.
            rows.sort_by_key(|(_, read)| (read.start(), read.price().to_bits()));
        }
        prop_assert_eq!(rows.len(), truths.len(), "{}", start);
        let all = || rows.iter().zip(&truths);
        for ((symbol, read), truth) in all() {
            prop_assert!(is_true(read, truth, is_renamed), "{read:?} for {truth:?}:\n{start}");
            let is_parted = all().all(|((other, _), its)| (other == symbol) == (its.instrument == truth.instrument));
            prop_assert!(is_parted, "instruments are merged or split:\n{start}");
        }
    }
}

//! Which columns are which: a reading is checked against the rows, or else refused.

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::market::{DAY, MINUTE, SIGMA, at};
use crate::support::tables::{Bar, Bars};

const ROWS: usize = 60;

/// `header`, and then a line for each bar.
fn table(header: &str, length: f64, line: impl Fn(usize, &Bar) -> String) -> String {
    let bars = Bars::walk(ROWS, length, SIGMA * (length / MINUTE).sqrt());
    let lines = bars.0.iter().enumerate().map(|(row, bar)| line(row, bar) + "\n");
    header.lines().map(|row| format!("{row}\n")).chain(lines).collect()
}

fn inspect(text: &str, options: &str) -> Outcome {
    run(&format!("inspect --json {options}"), &[&Scratch::new().write("file.csv", text)], "")
}

fn events(text: &str) -> Vec<Value> {
    let words = "replay --strict --events bar,forecast,jump";
    run(words, &[&Scratch::new().write("file.csv", text)], "").events()
}

/// The prices of AAA, and of BBB at thrice its inverse.
fn two_symbols(bar: &Bar) -> [[f64; 4]; 2] {
    let [open, high, low, close] = bar.prices;
    [bar.prices, [open, low, high, close].map(|price| 30_000.0 / price)]
}

fn day(bar: &Bar) -> String {
    at(bar.time).to_string()[..10].into()
}

#[test]
fn a_header_that_is_not_understood_is_shown_with_the_flag_that_settles_it() {
    let text = table("when,w1,w2,w3,w4,w5", MINUTE, |row, bar| {
        let [open, high, low, close] = bar.prices;
        format!("{},{open},{close},{high},{low},{}", at(bar.time), row * 7919 % 1000)
    });
    let refusal = inspect(&text, "");
    refusal.assert_fails(1, "--columns");
    refusal.assert_fails(1, "when,w1,w2");
    let settled = inspect(&text, "--columns time=1,open=2,close=3,high=4,low=5").json();
    assert_eq!((&settled["kind"], &settled["rows"]), (&json!("bars"), &json!(ROWS)));
}

#[test]
fn a_shape_without_a_header_must_fit_the_rows() {
    let in_order = |order: [usize; 4]| {
        table("", MINUTE, |_, bar| {
            let [a, b, c, d] = order.map(|index| bar.prices[index]);
            format!("{},{a},{b},{c},{d},7", at(bar.time).as_nanos() / 1_000_000)
        })
    };
    let expected = events(&in_order([0, 1, 2, 3]));
    // As Coinbase and Bitfinex order them.
    assert!(events(&in_order([2, 1, 0, 3])) == expected);
    assert!(events(&in_order([0, 3, 1, 2])) == expected);
    inspect(&in_order([1, 0, 3, 2]), "").assert_fails(1, "highs and lows");
    inspect(&in_order([3, 1, 2, 0]), "").assert_fails(1, "--columns");
}

#[test]
fn a_column_that_parts_the_price_levels_is_the_symbol() {
    let trades = |header: &str, names: [&str; 2]| {
        table(header, 7.0, |row, bar| {
            let which = row * row / 3 % 2;
            let side = ["buy", "sell"][row / 2 % 2];
            format!("{},{side},{},{}", at(bar.time), names[which], two_symbols(bar)[which][3])
        })
    };
    let expected = events(&trades("time,side,symbol,price", ["AAA", "BBB"]));
    assert!(events(&trades("time,side,wertpapier,price", ["AAA", "BBB"])) == expected);
    let numbered = inspect(&trades("time,side,permno,price", ["10107", "14593"]), "");
    assert_eq!(numbered.json()["symbols"], json!(["10107", "14593"]));
    inspect(&trades("time,side,note,price", ["x", "x"]), "").assert_fails(1, "--columns symbol=");
}

#[test]
fn a_second_symbol_that_comes_after_the_sample_is_not_merged_with_the_first() {
    let rows = |name: &str, factor: f64| {
        let bars = Bars::walk(700, MINUTE, SIGMA);
        let line = |bar: &Bar| format!("{},{},{name}\n", at(bar.time), factor * bar.prices[3]);
        bars.0.iter().map(line).collect::<String>()
    };
    let with = |heading| format!("time,close,{heading}\n{}{}", rows("AAA", 1.0), rows("BBB", 3.0));
    assert!(events(&with("Name")) == events(&with("symbol")));
}

#[test]
fn wide_tables_give_the_events_of_the_long_one() {
    let long = |header, fields: std::ops::Range<usize>| {
        events(&table(header, DAY, |_, bar| {
            let line = |(name, prices): (&str, [f64; 4])| {
                let prices: Vec<_> = prices[fields.clone()].iter().map(f64::to_string).collect();
                format!("{},{name},{}", day(bar), prices.join(","))
            };
            let lines = ["AAA", "BBB"].into_iter().zip(two_symbols(bar)).map(line);
            lines.collect::<Vec<_>>().join("\n")
        }))
    };
    let (closes, bars) =
        (long("date,symbol,close", 3..4), long("date,symbol,open,high,low,close", 0..4));
    // Each cell is a symbol's index and a field's.
    let wide = |header: &str, cells: &[(usize, usize)]| {
        events(&table(header, DAY, |_, bar| {
            let cells =
                cells.iter().map(|&(symbol, field)| two_symbols(bar)[symbol][field].to_string());
            format!("{},{}", day(bar), cells.collect::<Vec<_>>().join(","))
        }))
    };
    for header in ["Date,AAA,BBB", ",AAA,BBB", "date,Close_AAA,Close_BBB", "Date,AAA,BBB\n,USD,USD"]
    {
        assert!(wide(header, &[(0, 3), (1, 3)]) == closes, "{header}");
    }
    let by_field = [3, 1, 2, 0].map(|field| [(0, field), (1, field)]).concat();
    let by_symbol = [0, 1].map(|symbol| [0, 1, 2, 3].map(|field| (symbol, field))).concat();
    for (header, cells) in [
        (
            "Price,Close,Close,High,High,Low,Low,Open,Open\n\
             Ticker,AAA,BBB,AAA,BBB,AAA,BBB,AAA,BBB\nDate,,,,,,,,",
            &by_field,
        ),
        (
            "Ticker,AAA,AAA,AAA,AAA,BBB,BBB,BBB,BBB\n\
             Price,Open,High,Low,Close,Open,High,Low,Close\nDate,,,,,,,,",
            &by_symbol,
        ),
        (
            "Date,AAA.Open,AAA.High,AAA.Low,AAA.Close,BBB.Open,BBB.High,BBB.Low,BBB.Close",
            &by_symbol,
        ),
    ] {
        assert!(wide(header, cells) == bars, "{header}");
    }
}

#[test]
fn a_wide_table_may_have_notes_and_its_dates_last_or_as_a_spreadsheets_numbers() {
    let with = |header: &str, form: &str| {
        events(&table(header, DAY, |row, bar| {
            let [a, b] = two_symbols(bar).map(|prices| prices[3]);
            let serial = (45_691 + row).to_string();
            form.replace('P', &format!("{a},{b}")).replace('D', &day(bar)).replace('S', &serial)
        }))
    };
    let expected = with("Date,AAA,BBB", "D,P");
    for (header, form) in [
        ("Date,AAA,BBB,Remarks", "D,P,checked"),
        ("Close,Close,Price\nAAA,BBB,Ticker\n,,Date", "P,D"),
        ("Price,Close,Close,Remarks\nTicker,AAA,BBB,\nDate,,,", "S,P,checked"),
    ] {
        assert!(with(header, form) == expected, "{header}");
    }
}

#[test]
fn a_first_row_with_a_bad_time_is_a_bad_row_and_no_header() {
    for (header, symbols) in
        [("time,AAA,BBB", json!(["AAA", "BBB"])), ("time,price,size", json!(["file"]))]
    {
        let text = table(&format!("{header}\n2025-02-31,99.5,300"), DAY, |_, bar| {
            format!("{},{},300", day(bar), bar.prices[3])
        });
        let found = inspect(&text, "").json();
        assert_eq!((&found["symbols"], &found["rejected"]), (&symbols, &json!({"unreadable": 1})));
    }
}

#[test]
fn a_few_small_moves_among_the_first_closes_make_no_jumps_of_ordinary_ones() {
    let percents = [0.0, 0.07, -1.0, -1.5, -0.08, 0.1, 0.6, 1.6, 1.5, -1.2, -1.3, 0.6, 0.02, -1.4];
    let text = table("date,close", DAY, |row, bar| {
        let moved: f64 = percents.iter().cycle().take(row + 1).sum();
        format!("{},{}", day(bar), 100.0 + moved)
    });
    assert_eq!(of_type(&events(&text), "jump").count(), 0);
}

#[test]
fn columns_that_could_be_one_instruments_prices_are_not_taken_for_symbols_unasked() {
    let text = table("time,kauf,verkauf", MINUTE, |_, bar| {
        format!("{},{},{}", at(bar.time), bar.prices[3], bar.prices[3] + 0.01)
    });
    inspect(&text, "").assert_fails(1, "--layout wide");
    assert_eq!(inspect(&text, "--layout wide").json()["symbols"], json!(["kauf", "verkauf"]));
}

#[test]
fn an_order_book_is_refused_as_one() {
    let book = |header: &str, more: &dyn Fn(usize) -> &'static str, rows_per_stamp: usize| {
        table(header, 1.0, |row, _| {
            let level = [2, -1, 3, -3, 1, -2][row % 6];
            let side = if level < 0 { "B" } else { "S" };
            let price = 100.0 + 0.25 * f64::from(level);
            format!("{},{side},{price},5,{}", at((row / rows_per_stamp) as f64), more(row))
        })
    };
    for text in [
        book("time,side,price,size,level", &|_| "1", 1),
        book("time,side,price,size,op", &|row| ["add", "add", "cancel"][row % 3], 1),
        book("time,side,price,size,action", &|row| ["A", "M", "A", "C"][row % 4], 1),
        book("time,side,price,size,venue", &|_| "X", 6),
        "{\"time\":1706711400,\"bids\":[[1,2]],\"asks\":[[3,4]]}\n".repeat(20),
    ] {
        inspect(&text, "").assert_fails(1, "order book");
    }
    for kinds in [["add", "trade", "cancel"], ["A", "T", "C"]] {
        let mixed = book("time,side,price,size,action", &|row| kinds[row % 3], 1);
        assert_eq!(inspect(&mixed, "").json()["rows"], ROWS / 3);
    }
}

#[test]
fn a_date_pairs_with_its_time_however_they_are_headed_and_spelled() {
    let with = |header: &str, form: &str| {
        events(&table(&format!("{header},close"), MINUTE, |_, bar| {
            let time: jiff::Timestamp = at(bar.time + 34_200.0).to_string().parse().unwrap();
            format!("{},{}", time.strftime(form), bar.prices[3])
        }))
    };
    let expected = with("time", "%FT%TZ");
    for (header, form) in [
        ("date,minute", "%F,%H:%M"),
        ("DATE,TIME_M", "%Y%m%d,%-H:%M:%S.000000"),
        ("<DTYYYYMMDD>,<TIME>", "%Y%m%d,%H%M%S"),
        ("Date,Time", "%Y%m%d,%-H%M"),
        ("Uhrzeit,Datum", "%T,%F"),
        ("date,time", "%Y.%m.%d,0D%T.000000000"),
        ("time", "%Y.%m.%dD%T"),
        ("time", "%Y%m%d %T Europe/London"),
    ] {
        assert!(with(header, form) == expected, "{header}");
    }
}

#[test]
fn json_keys_keep_their_case_in_lines_and_in_an_array() {
    let message = |row: u64| {
        let (sent, traded) = (1_706_711_400_009 + 1000 * row, 1_706_711_400_000 + 1000 * row);
        json!({"E": sent, "s": "AAA", "t": 3_400_000_000 + row, "p": "2.5", "q": "3", "T": traded})
    };
    let messages: Vec<_> = (0..20).map(message).collect();
    let lines: String = messages.iter().map(|message| format!("{message}\n")).collect();
    for text in [lines, serde_json::to_string_pretty(&messages).unwrap()] {
        let found = inspect(&text, "").json();
        assert_eq!((&found["rows"], &found["symbols"]), (&json!(20), &json!(["AAA"])));
        assert_eq!(found["first"], json!({"time": "2024-01-31T14:30:00Z", "price": 2.5}));
    }
    let quotes = r#"{"T":1706711400000,"s":"AAA","b":"1.0","B":"70","a":"1.5","A":"9"}"#;
    assert_eq!(inspect(quotes, "").json()["first"]["price"], 1.25);
}

//! Files as vendors ship them, and as people save them.

use std::io::Write;
use std::path::Path;

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::{assert_between, shared};

fn instant(text: &Value) -> jiff::Timestamp {
    text.as_str().unwrap().parse().unwrap()
}

#[test]
fn every_vendors_file_has_its_rows_its_symbols_and_its_first_and_last_values() {
    for folder in ["data/layouts", "cases/files"].into_iter().filter_map(shared) {
        let list = std::fs::read(folder.join("EXPECTED.json")).unwrap();
        for expected in serde_json::from_slice::<Vec<Value>>(&list).unwrap() {
            assert_is_read_as(&folder.join(expected["file"].as_str().unwrap()), &expected);
        }
    }
}

fn assert_is_read_as(path: &Path, expected: &Value) {
    let options: Vec<String> = serde_json::from_value(expected["options"].clone()).unwrap();
    let options = options.join(" ");
    let outcome = run(&format!("inspect --json {options}"), &[&path], "");
    if expected["rows"] == 0 {
        return outcome.assert_fails(1, "order book");
    }
    let found = outcome.json();
    for key in ["rows", "symbols", "bar_seconds"] {
        let number = |value: &Value| value.as_f64().map_or(value.clone(), Value::from);
        assert!(
            expected[key].is_null() || number(&found[key]) == number(&expected[key]),
            "{path:?}: {found}"
        );
    }
    for end in ["first", "last"] {
        let time = instant(&expected[format!("{end}_time")]);
        assert_eq!(instant(&found[end]["time"]), time, "{path:?}");
        let ratio = number(&found[end]["price"]) / number(&expected[format!("{end}_price")]);
        assert_between(ratio, 1.0 - 1e-12, 1.0 + 1e-12);
    }
    let events = run(&format!("replay {options}"), &[&path], "").text();
    assert!(events.contains("forecast"), "{path:?}");
}

#[test]
fn layouts_without_a_real_sample_are_recognised_too() {
    let scratch = Scratch::new();
    for (name, rows, kind, time, price) in [
        (
            "BTCUSDT-aggTrades-2025-01-01.csv",
            "7,93576.0,0.5,100,101,1735689600010866,True,True\n8,93577.5,0.1,102,102,1735689600074095,False,True",
            "trades",
            "2025-01-01T00:00:00.074095Z",
            93577.5,
        ),
        (
            "futures.csv",
            "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker\n7,2.5,1,100,101,1735689600010,true",
            "trades",
            "2025-01-01T00:00:00.01Z",
            2.5,
        ),
        (
            "EURUSD-2013-01.csv",
            "EUR/USD,20130101 22:00:00.295,1.25,1.5\nEUR/USD,20130101 22:00:01.295,1.25,1.75",
            "quotes",
            "2013-01-01T22:00:01.295Z",
            1.5,
        ),
        (
            "EURUSD1.csv",
            "2024.01.02,00:00,1.1,1.3,1.0,1.2,17\n2024.01.02,00:01,1.2,1.3,1.1,1.25,9",
            "bars",
            "2024-01-02T00:01:00Z",
            1.25,
        ),
        (
            "mt5.csv",
            "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\n2024.01.02\t00:00:00.100\t1.0\t1.5\t\t\t6\n2024.01.02\t00:00:00.200\t\t2.0\t\t\t4",
            "quotes",
            "2024-01-02T00:00:00.2Z",
            1.5,
        ),
        (
            "ticks.jsonl",
            "{\"Timestamp\":\"2024-01-02 03:04:05\",\"ticker\":\"A\",\"px\":\"7.5\",\"more\":[1]}",
            "trades",
            "2024-01-02T03:04:05Z",
            7.5,
        ),
        (
            "words.txt",
            "Ticker|Date|Time|Last Price|Qty\nA|13/01/2024|1:04:05 PM|7.5|3",
            "trades",
            "2024-01-13T13:04:05Z",
            7.5,
        ),
    ] {
        let found = run("inspect --json", &[&scratch.write(name, rows)], "").json();
        assert_eq!(
            (&found["kind"], &found["last"], &found["rejected"]),
            (&json!(kind), &json!({"time": time, "price": price}), &json!({})),
            "{name}"
        );
    }
}

fn samples() -> [String; 3] {
    let market = |more| {
        wavevol(&format!("simulate market --symbols 1 --duration 3h --rate 0.2 {more}")).text()
    };
    [market(""), market("--quotes"), candles_of(&market(""))]
}

#[test]
fn a_file_gives_the_same_events_however_it_was_saved() {
    let scratch = Scratch::new();
    for clean in samples() {
        let (header, body) = clean.split_once('\n').unwrap();
        let each_row = |change: &dyn Fn(&str) -> String| {
            clean.lines().map(|line| change(line) + "\n").collect::<String>().into_bytes()
        };
        let utf16 = |bytes: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{clean}").encode_utf16().flat_map(bytes).collect::<Vec<_>>()
        };
        let decimal_commas = |line: &str| {
            line.split_once(',')
                .map(|(time, rest)| format!("{time};{}", rest.replace(',', ";").replace('.', ",")))
                .unwrap()
        };
        let saved = [
            (
                "byte-order mark and CRLF",
                format!("\u{feff}{}", clean.replace('\n', "\r\n")).into_bytes(),
            ),
            ("UTF-16, little-endian", utf16(u16::to_le_bytes)),
            ("UTF-16, big-endian", utf16(u16::to_be_bytes)),
            ("decimal commas", each_row(&decimal_commas)),
            ("tabs", each_row(&|line| line.replace(',', "\t"))),
            ("quotes", each_row(&|line| format!("\"{}\"", line.replace(',', "\",\"")))),
            ("spaces and spare commas", each_row(&|line| line.replace(',', " , ") + ",,")),
            ("empty rows", each_row(&|line| format!("{line}\n,,,\n"))),
            (
                "titles and capitals",
                format!("Export of 5 January\n\n{}\n{body}", header.to_uppercase()).into_bytes(),
            ),
            (
                "newest first",
                [header]
                    .into_iter()
                    .chain(body.lines().rev())
                    .collect::<Vec<_>>()
                    .join("\n")
                    .into_bytes(),
            ),
        ];
        let expected = replay(clean.clone(), ALL_EVENTS).text();
        for (how, bytes) in saved {
            assert!(
                run(
                    &format!("replay --strict {ALL_EVENTS}"),
                    &[&scratch.write("saved.csv", bytes)],
                    ""
                )
                .text()
                    == expected,
                "{how}: {header}"
            );
        }
    }
}

#[test]
fn rows_grouped_by_symbol_are_merged_by_time() {
    let clean = wavevol("simulate market --symbols 3 --duration 3h --rate 0.5").text();
    let mut rows: Vec<_> = clean.lines().collect();
    rows[1..].sort_by_key(|row| row.split(',').nth(1));
    let scratch = Scratch::new();
    assert!(
        run("replay", &[&scratch.write("grouped.csv", rows.join("\n"))], "").text()
            == replay(clean, "").text()
    );
}

#[test]
fn archives_and_folders_read_as_the_plain_file_and_a_cut_one_fails() {
    let [clean, ..] = samples();
    let scratch = Scratch::new();
    let expected = replay(clean.clone(), "").text();
    let rows = clean.lines().collect::<Vec<_>>();
    let halves = [rows[..1000].join("\n"), [&rows[..1], &rows[1000..]].concat().join("\n")];
    // Parallel compressors write several streams.
    let in_two_streams = |format| {
        let mut packed = Vec::new();
        for part in clean.as_bytes().chunks(clean.len() * 2 / 3) {
            let writer = niffler::get_writer(Box::new(&mut packed), format, niffler::Level::One);
            writer.unwrap().write_all(part).unwrap();
        }
        packed
    };
    let mut zip = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, half) in ["folder/b.csv", "folder/a.csv"].iter().zip(halves) {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(half.as_bytes()).unwrap();
        scratch.write(name, half);
    }
    assert!(run("replay", &[&scratch.path("folder")], "").text() == expected);
    for (name, bytes) in [
        ("a.csv.gz", in_two_streams(niffler::Format::Gzip)),
        ("a.csv.zst", in_two_streams(niffler::Format::Zstd)),
        ("a.csv.xz", in_two_streams(niffler::Format::Lzma)),
        ("a.csv.bz2", in_two_streams(niffler::Format::Bzip)),
        ("a.zip", zip.finish().unwrap().into_inner()),
    ] {
        assert!(run("replay", &[&scratch.write(name, &bytes)], "").text() == expected, "{name}");
        run("replay", &[&scratch.write(name, &bytes[..bytes.len() / 2])], "").assert_fails(1, name);
    }
}

#[test]
fn what_is_ambiguous_names_the_flag_that_settles_it() {
    for (stamp, flag, value, time) in [
        ("01/02/2024 09:30:00", "--date-order", "dmy", "2024-02-01T09:30:00Z"),
        ("09:30:00", "--date", "2024-02-01", "2024-02-01T09:30:00Z"),
    ] {
        let rows = format!("time,price\n{stamp},1\n{stamp},2\n");
        run("inspect -", &[], rows.clone()).assert_fails(1, flag);
        let settled = run(&format!("inspect - --json {flag} {value}"), &[], rows);
        assert_eq!(settled.json()["first"]["time"], time);
        assert_eq!(settled.stderr.matches("--tz").count(), 1);
    }
}

#[test]
fn text_that_is_not_utf_8_is_read_in_the_encoding_named() {
    let rows = b"time,symbol,price\n1706711400,Nestl\xe9,1\n1706711401,Nestl\xe9,1\n".to_vec();
    run("inspect -", &[], rows.clone()).assert_fails(1, "--encoding");
    let found = run("inspect - --json --encoding windows-1252", &[], rows).json();
    assert_eq!(found["symbols"], json!(["Nestlé"]));
}

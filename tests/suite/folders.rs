//! Several files as one input: which are one symbol, and what each is called.

use std::ops::Range;

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::market::{DAY, MINUTE, SIGMA, at};
use crate::support::tables::Bars;

/// Some minutes of one walk, at a multiple of its prices.
fn piece(minutes: Range<usize>, factor: f64) -> String {
    let mut bars = Bars::walk(200, MINUTE, SIGMA);
    bars.step(0, factor);
    Bars(bars.0[minutes].to_vec()).csv()
}

fn inspect(files: &[(&str, String)]) -> Outcome {
    let scratch = Scratch::new();
    for (name, text) in files {
        scratch.write(&format!("data/{name}"), text);
    }
    run("inspect --json", &[&scratch.path("data")], "")
}

#[track_caller]
fn symbols(files: &[(&str, String)]) -> Value {
    let mut found = inspect(files).json();
    assert_eq!(found["rejected"], json!({}));
    found["symbols"].take()
}

#[test]
fn files_that_run_side_by_side_are_named_by_what_tells_them_apart() {
    for (paths, names) in [
        (["AAA.A.csv", "AAA.B.csv"], ["AAA.A", "AAA.B"]),
        (["000001.SH.csv", "000001.SZ.csv"], ["000001.SH", "000001.SZ"]),
        (["T.csv", "VZ.csv"], ["T", "VZ"]),
        (["AAA/bars.csv", "BBB/bars.csv"], ["AAA", "BBB"]),
        (["symbol=AAA/part-0.csv", "symbol=B%2FB/part-0.csv"], ["AAA", "B/B"]),
        (["ticker=AAA/year=2025/0.csv", "ticker=BBB/year=2025/0.csv"], ["AAA", "BBB"]),
    ] {
        let files = [(paths[0], piece(0..200, 1.0)), (paths[1], piece(0..200, 3.0))];
        assert_eq!(symbols(&files), json!(names));
    }
}

#[test]
fn files_that_follow_each_other_are_one_symbol_and_a_lone_file_keeps_its_name() {
    for paths in
        [["AAA.1.csv", "AAA.2.csv"], ["AAA.early.csv", "AAA.late.csv"], ["x/AAA.csv", "y/AAA.csv"]]
    {
        // Downloads often share a row or two.
        let found = inspect(&[(paths[0], piece(0..101, 1.0)), (paths[1], piece(100..200, 1.0))]);
        assert_eq!(found.json()["symbols"], json!(["AAA"]), "{paths:?}");
    }
    let scratch = Scratch::new();
    let lone = scratch.write("symbol=ZZZ/AAA.B.csv", piece(0..200, 1.0));
    assert_eq!(run("inspect --json", &[&lone], "").json()["symbols"], json!(["AAA"]));
}

#[test]
fn files_of_one_day_each_give_the_events_of_the_whole_table() {
    let scratch = Scratch::new();
    let header = "ticker,window_start,close\n";
    let mut whole = header.to_owned();
    for bar in Bars::walk(40, DAY, 0.01).0 {
        let (time, close) = (at(bar.time), bar.prices[3]);
        let rows = format!("AAA,{0},{close}\nBBB,{0},{1}\n", time.as_nanos(), 3e4 / close);
        scratch.write(&format!("days/{}.csv", &time.to_string()[..10]), [header, &rows].concat());
        whole += &rows;
    }
    let expected = replay(whole, "--events bar,forecast").events();
    assert_eq!(of_type(&expected, "bar").count(), 80);
    assert!(run("replay --events bar,forecast", &[&scratch.path("days")], "").events() == expected);
}

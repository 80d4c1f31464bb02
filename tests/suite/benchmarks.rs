//! That the benchmarks measure what they claim. None of these asserts a speed.

use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use crate::support::assert_between;
use crate::support::command::*;

#[test]
fn a_stall_of_50_ms_is_charged_to_every_tick_that_it_delays() {
    for path in ["inproc", "tcp"] {
        let scratch = Scratch::new();
        let log = scratch.path("run.hlog");
        let page = scratch.path("run.html");
        let words = format!(
            "bench latency --setup inline --path {path} --rate 3000 --symbols 20 --seconds 2 --stall 50ms --json --hlog {} --report",
            log.display()
        );
        let report = run(&words, &[&page], "").json();
        // The stall covers 2.5% of the flags. A closed loop would charge it to one.
        assert!(
            number(&report["path"]["max"]) >= 49e6 && number(&report["path"]["p99"]) >= 25e6,
            "{report}"
        );
        assert!(
            report["path"]["count"] == 2000
                && report["floor"]["count"] == 2000
                && number(&report["forecast"]["count"]) >= 20.0,
            "{report}"
        );
        let text = std::fs::read(log).unwrap();
        let is_path = |entry: &LogEntry| matches!(entry, LogEntry::Interval(interval) if interval.tag().is_none());
        assert_eq!(IntervalLogIterator::new(&text).map(Result::unwrap).filter(is_path).count(), 2);
        assert!(std::fs::read_to_string(page).unwrap().contains("<svg"));
    }
}

#[test]
fn each_of_the_three_rows_times_flags_rare_flags_and_confirmations_beside_its_floor() {
    let report = wavevol("bench latency --rate 3000 --symbols 20 --seconds 3 --json").json();
    let rows = report["rows"].as_array().unwrap();
    assert!(rows.iter().map(|row| &row["setup"]).eq(["inline", "threaded", "deployed"]));
    for row in rows {
        let count = |line: &str| number(&row[line]["count"]);
        assert!(count("path") == 3000.0 && count("floor") == 3000.0, "{row}");
        assert!(count("rare") > 0.0 && count("rare") == count("rare_floor"), "{row}");
        assert!(count("confirmation") > 0.0, "{row}");
    }
}

#[test]
fn throughput_closes_bars_for_every_symbol_and_decoding_covers_every_json_venue() {
    let report = wavevol("bench throughput --symbols 30,3 --seconds 1 --bar 200ms --json").json();
    for (run, symbols) in report["runs"].as_array().unwrap().iter().zip([3.0, 30.0]) {
        assert!(run["symbols"] == symbols && number(&run["forecasts"]) >= symbols, "{run}");
    }
    assert_eq!(wavevol("bench decode --json").json()["venues"].as_array().unwrap().len(), 11);
}

#[test]
fn the_portfolio_benchmark_forecasts_at_each_size_and_stores_about_the_same_for_each_member() {
    let report = wavevol("bench portfolios --members 400,150 --minutes 30 --json").json();
    let stored = [(0, 150.0), (1, 400.0)].map(|(index, members)| {
        let run = &report["runs"][index];
        assert!(run["members"] == members && number(&run["forecasts"]) >= 5.0, "{run}");
        number(&run["stored_bytes"]) / members
    });
    assert_between(stored[1] / stored[0], 0.9, 1.1);
}

#[test]
fn the_history_benchmark_thins_only_past_a_thousand_symbols_and_samples_a_month() {
    let report =
        wavevol("bench history --symbols 40,4000 --minutes 1 --month-symbols 1 --json").json();
    for (run, low, high) in [(&report["runs"][0], 1.0, 1.0), (&report["runs"][1], 0.24, 0.3)] {
        assert!(run["stored_flags"] == run["flags"] && number(&run["flags"]) > 0.0, "{run}");
        assert_between(number(&run["stored_forecasts"]) / number(&run["forecasts"]), low, high);
    }
    assert!(number(&report["month"]["stored_forecasts"]) >= 43_000.0, "{report}");
    assert_between(number(&report["month"]["points"]), 1000.0, 2001.0);
}

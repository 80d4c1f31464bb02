//! `wavevol backtest` on simulated data.

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::tables::Trades;

fn market() -> String {
    wavevol("simulate market --symbols 1 --duration 12d --rate 0.2 --jumps-per-day 0.5").text()
}

#[test]
fn the_written_forecasts_are_those_of_replay_and_give_the_reported_losses() {
    let market = market();
    let scratch = Scratch::new();
    let path = scratch.path("forecasts.csv");
    let report = run("backtest - --json --burn-in 2d --output", &[&path], market.clone()).json();
    let mut table = csv::Reader::from_path(path).unwrap();
    let header: Vec<String> = table.headers().unwrap().iter().map(String::from).collect();
    assert_eq!(header[..7], ["time", "symbol", "seconds", "realized", "blend", "fiegarch", "lmsv"]);
    let rows: Vec<_> =
        table.records().map(Result::unwrap).filter(|row| &row[2] == "1800").collect();
    let column = |index: usize| rows.iter().map(move |row| row[index].parse::<f64>().unwrap());
    let result = &report["horizons"][1];
    assert_eq!(result["n"], rows.len());
    assert_eq!(&rows[0][0], "2026-01-07T00:01:00Z");
    for (index, model) in header.iter().enumerate().skip(4) {
        let loss: f64 = column(3).zip(column(index)).map(|(y, f)| y / f - (y / f).ln() - 1.0).sum();
        assert_between(loss / rows.len() as f64 / number(&result["qlike"][model]), 0.999, 1.001);
    }
    assert!(number(&result["diebold_mariano"]["ewma"]["statistic"]) < -2.0);

    for (index, model) in [(4, "blend"), (6, "lmsv")] {
        let events = replay(market.clone(), &format!("--events forecast --model {model}")).events();
        let start = events.iter().position(|event| event["time"] == rows[0][0]).unwrap();
        assert_between(
            variances(&events[start])[1] / column(index).next().unwrap(),
            1.0 - 1e-12,
            1.0 + 1e-12,
        );
        let closes: Vec<f64> = events[start..]
            .iter()
            .filter(|e| e["trigger"] == "bar")
            .map(|e| number(&e["price"]))
            .collect();
        let outcome: f64 =
            closes[..31].windows(2).map(|pair| (pair[1] / pair[0]).ln().powi(2)).sum();
        assert_between(outcome / column(3).next().unwrap(), 1.0 - 1e-6, 1.0 + 1e-6);
    }
}

#[test]
fn no_baseline_looks_ahead() {
    let market = market();
    let scratch = Scratch::new();
    let forecasts = |ticks: &str| {
        run(
            "backtest - --horizons 30m --to 2026-01-09 --output",
            &[&scratch.path("out.csv")],
            ticks,
        )
        .text();
        std::fs::read_to_string(scratch.path("out.csv")).unwrap()
    };
    let whole = forecasts(&market);
    assert!(whole.lines().last().unwrap().starts_with("2026-01-10T00:00:00Z"));
    assert!(whole == forecasts(&market[..market.find("2026-01-10T01").unwrap()]));
}

#[test]
fn the_report_is_one_page_that_keeps_a_symbol_as_text() {
    let scratch = Scratch::new();
    let ticks = market().replace("ALPHA", "<img src=x onerror=alert(1)>");
    let table = run("backtest - --report", &[&scratch.path("report.html")], ticks).text();
    assert!(table.contains("Horizon 30m") && table.contains("Coverage of blend"));
    let page = std::fs::read_to_string(scratch.path("report.html")).unwrap();
    assert_eq!(page.matches("<svg").count(), 9);
    assert!(page.contains("&lt;img src=x"));
    assert!(["<img", "<script", "<link", "NaN"].iter().all(|text| !page.contains(text)));
}

#[test]
fn input_that_cannot_be_scored_is_a_clear_error() {
    run("backtest -", &[], wavevol("simulate market --duration 1h").text())
        .assert_fails(1, "nothing to score");
    let constant = edit_columns(&market(), 2..3, |_, _| 1.0);
    run("backtest -", &[], constant).assert_fails(1, "nothing to score");
    let scratch = Scratch::new();
    let file = scratch.write("ticks.csv", market());
    run("backtest", &[&file, &"--output", &file], "").assert_fails(2, "is an input");
}

#[test]
fn the_largest_moves_are_listed_with_their_flags_and_delays() {
    let mut trades = Trades::walk(30 * 3600);
    trades.scale(26 * 3600 + 30.., 1.02);
    trades.scale(28 * 3600 + 10.., 0.99);
    let words = "backtest - --horizons 5m --burn-in 1d --jump-floor 150bp";
    let report = run(words, &[&"--json"], trades.csv()).json();
    let moves = report["largest_moves"].as_array().unwrap();
    assert!(report["bursts"] == 2 && moves.len() > 10);
    for (found, from, size, jump, burst) in [
        (&moves[0], "2025-02-04T02:00:00Z", 0.02, Some(30.0), 32.0),
        (&moves[1], "2025-02-04T04:00:00Z", -0.01, None, 12.0),
    ] {
        assert!(found["from"] == from && found["flagged"] == true, "{found}");
        assert_between(number(&found["return"]) / size, 0.85, 1.15);
        assert_eq!(found["jump_delay_seconds"].as_f64(), jump);
        assert_eq!(found["burst_delay_seconds"], burst);
    }
    assert!(moves[2..].iter().all(|found| found["flagged"] == false));
    let table = run(words, &[], trades.csv()).text();
    assert!(table.contains("2025-02-04 02:00:00") && table.contains("2 of the 2 that"), "{table}");
}

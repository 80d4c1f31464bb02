//! `wavevol backtest` on simulated data.

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::sessions::*;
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

#[test]
fn terms_are_scored_on_the_outlooks_of_replay_beside_daily_models() {
    let (minutes, scratch) =
        (Share::walk("2025-02-03", "2025-07-02", |_| 1.0).minutes(), Scratch::new());
    let (path, page) = (scratch.path("terms.csv"), scratch.path("terms.html"));
    let options = "--market XNYS --terms 1day,5days";
    let words = format!("backtest - {options} --json --output");
    let report = run(&words, &[&path, &"--report", &page], minutes.clone()).json();
    let rows: Vec<_> =
        csv::Reader::from_path(&path).unwrap().into_records().map(Result::unwrap).collect();
    let days: Vec<_> = rows.iter().filter(|row| &row[2] == "1day").collect();
    let mean = |column: usize| {
        days.iter().map(|row| row[column].parse::<f64>().unwrap()).sum::<f64>() / days.len() as f64
    };
    // The outcome, the outlook and the three baselines all hold the night.
    (3..8).for_each(|column| assert_between(mean(column) / DAY_VARIANCE, 0.75, 1.3));
    let events = replay(minutes.clone(), &format!("{options} --events outlook")).events();
    let first = term(outlook_at(&events, &days[0][0]), "1day");
    assert_eq!(first["variance"], days[0][4].parse::<f64>().unwrap());

    let [day, week] = [0, 1].map(|index| &report["terms"][index]["by_symbol"][0]);
    assert!(day["n"] == days.len() && day["from"] == days[0][0], "{day}");
    for model in ["outlook", "riskmetrics", "garch", "har"] {
        let [of_days, of_weeks] = [day, week].map(|own| &own["value_at_risk"][model]["short"]);
        assert_between(number(&of_days["kupiec"]), 0.001, 1.0);
        assert_between(number(&of_days["n"]) / number(&of_weeks["n"]), 4.8, 5.5);
    }
    assert!(!std::fs::read_to_string(page).unwrap().contains("NaN"));

    let cut = &minutes[..minutes.find("2025-06-02").unwrap()];
    let whole = std::fs::read_to_string(&path).unwrap();
    let text = run(&format!("backtest - {options} --output"), &[&path], cut).text();
    assert!(text.contains("Kupiec") && text.contains("Christoffersen"), "{text}");
    let earlier = std::fs::read_to_string(&path).unwrap();
    assert!(earlier.lines().count() > 10 && earlier.lines().all(|row| whole.contains(row)));
}

#[test]
fn copies_of_a_symbol_get_a_row_each_and_add_no_significance() {
    let one = market();
    let copies = |row: &str| ["A", "B", "C"].map(|name| row.replace("ALPHA", name) + "\n").concat();
    let (header, rows) = one.split_once('\n').unwrap();
    let three = format!("{header}\n{}", rows.lines().map(copies).collect::<String>());
    let words = "backtest - --horizons 30m --burn-in 2d";
    let result = |rows: &str, more: &str| {
        run(&format!("{words} --json {more}"), &[], rows).json()["horizons"][0].clone()
    };
    let (alone, pooled) = (result(&one, ""), result(&three, ""));
    let statistic = |own: &serde_json::Value| number(&own["diebold_mariano"]["har"]["statistic"]);
    assert_between(statistic(&pooled) / statistic(&alone), 0.99, 1.01);
    assert_eq!(pooled["by_symbol"].as_array().unwrap().len(), 3);
    let chosen = result(&three, "--symbol B");
    assert!(chosen["n"] == alone["n"] && chosen["by_symbol"][0]["symbol"] == "B", "{chosen}");
    run(&format!("{words} --symbol D"), &[], three.clone()).assert_fails(1, "A, B, C");
    let text = run(words, &[], three).text();
    assert!(text.matches("2026-01-07 00:01  2026-01-17 00:00").count() == 3, "{text}");
}

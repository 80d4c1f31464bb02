//! `backtest --portfolios`, and `analyze` on several symbols.

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::portfolios::*;

#[test]
fn a_backtest_scores_each_portfolio_beside_its_baselines_and_plots_it() {
    let scratch = Scratch::new();
    let ticks = correlated("--symbols 4 --duration 20d --rate 0.05 --jumps-per-day 0");
    let option = portfolios(&scratch, &BOOKS.replace("pair", "<b>"));
    let words = format!("backtest - {option} --burn-in 3000 --terms 1day --json --report");
    let report = run(&words, &[&scratch.path("report.html")], ticks).json();
    let all = report["portfolios"].as_array().unwrap();
    assert!(all.iter().map(|own| &own["portfolio"]).eq(["<b>", "book"]));
    for own in all {
        let result = &own["horizons"][1];
        let loss = |model: &str| number(&result["qlike"][model]);
        assert!(loss("portfolio") < loss("riskmetrics").min(loss("dcc")), "{result}");
        assert_between(number(&result["squared_return_over_forecast"]["portfolio"]), 0.75, 1.3);
        assert_between(number(&result["beyond_value_at_risk"]["portfolio"]), 0.002, 0.025);
        assert!(number(&own["terms"][0]["n"]) >= 8.0, "{own}");
    }
    let page = std::fs::read_to_string(scratch.path("report.html")).unwrap();
    assert!(page.contains("Portfolio book") && page.contains("Portfolio &lt;b&gt;"));
}

#[test]
fn analyze_shows_a_correlation_that_rises_with_the_scale_to_the_truth() {
    let ticks = correlated("--symbols 2 --duration 1d --rate 0.2 --jumps-per-day 0");
    let report = run("analyze - --bar 1s --json", &[], ticks).json();
    let levels = &report["pairs"][0]["levels"];
    assert!(number(&levels[0]["correlation_high"]) < 0.3, "{}", levels[0]);
    let [low, estimate, high] =
        ["correlation_low", "correlation", "correlation_high"].map(|key| number(&levels[8][key]));
    assert!(low < estimate && estimate < high && (low..high).contains(&0.8), "{}", levels[8]);
}

#[test]
fn analyze_finds_which_of_two_files_leads() {
    let scratch = Scratch::new();
    let mut random = fastrand::Rng::with_seed(5);
    let mut price = 100.0;
    let mut step = || {
        price *= 1.0 + 1e-3 * (random.f64() - 0.5);
        price
    };
    let prices: Vec<f64> = std::iter::repeat_with(&mut step).take(5000).collect();
    let file = |name: &str, prices: &[f64]| {
        let row = |(n, price)| format!("{},{price}\n", 1_767_571_200 + 60 * n);
        let rows: String = prices.iter().enumerate().map(row).collect();
        scratch.write(name, format!("time,close\n{rows}"))
    };
    let (ahead, behind) = (file("AHEAD.csv", &prices[3..]), file("BEHIND.csv", &prices));
    let report = run("analyze --json", &[&ahead, &behind], "").json();
    let pair = &report["pairs"][0];
    assert!(pair["symbols"][0] == "AHEAD" && pair["lead_bars"] == 3, "{pair}");
    assert_eq!(pair["levels"][3]["lead_bars"], 3);
    assert_between(number(&pair["correlation"]), -0.1, 0.1);
}

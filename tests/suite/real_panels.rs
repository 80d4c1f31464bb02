//! Portfolios of real markets.

use std::ffi::OsStr;

use crate::support::command::*;
use crate::support::portfolios::*;
use crate::support::{assert_between, shared};

#[test]
fn equally_weighted_panels_beat_the_baselines_with_an_honest_value_at_risk() {
    let Some(panels) = shared("data/panels") else { return };
    let new_york = "America/New_York";
    for (name, zone) in
        [("crypto_2017", "UTC"), ("macro_2018", new_york), ("stocks_2020", new_york)]
    {
        let (scratch, files) = (Scratch::new(), archives(&panels.join(name)));
        let symbol = |file: &std::path::PathBuf| {
            format!(
                "all,{},1\n",
                file.file_name().unwrap().to_str().unwrap().replace(".csv.gz", "")
            )
        };
        let option = portfolios(&scratch, &files.iter().map(symbol).collect::<String>());
        let words =
            format!("backtest --json {option} --market-tz {zone} --horizons 30m --terms 1day");
        let paths: Vec<_> = files.iter().map(|file| file as &dyn AsRef<OsStr>).collect();
        let report = &run(&words, &paths, "").json()["portfolios"][0];
        let (near, day) = (&report["horizons"][0], &report["terms"][0]);
        assert_between(number(&near["beyond_value_at_risk"]["portfolio"]), 0.006, 0.015);
        assert_between(number(&day["squared_return_over_forecast"]["portfolio"]), 0.8, 1.25);
        let loss = |model: &str| number(&near["qlike"][model]);
        assert!(loss("portfolio") < 0.94 * loss("riskmetrics").min(loss("dcc")), "{near}");
    }
}

#[test]
fn payrolls_are_a_cojump() {
    let file = "data/panel-ticks/EURUSD_NZDUSD_XAUUSD_quotes_2014-05-01_06.csv.gz";
    let Some(file) = shared(file) else { return };
    let scratch = Scratch::new();
    let option = portfolios(&scratch, "usd,EURUSD,1\nusd,NZDUSD,1\nusd,XAUUSD,1\n");
    for bar in ["1s", "1m"] {
        let words = format!("replay {option} {PORTFOLIO_EVENTS} --bar {bar}");
        let events = run(&words, &[&file], "").events();
        assert_sound(&events);
        let period = Some("2014-05-02T12:30:01")..=Some("2014-05-02T12:31:00Z");
        let found: Vec<_> = of_type(&events, "cojump")
            .filter(|event| period.contains(&event["time"].as_str()))
            .collect();
        assert!(found.len() == 1 && number(&found[0]["return"]) < -0.002, "{found:?}");
        assert_eq!(found[0]["members"].as_array().unwrap().len(), 3);
    }
}

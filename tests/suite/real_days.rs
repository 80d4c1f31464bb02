//! Forecasts of days and months on real markets.

use serde_json::Value;

use crate::outlooks::assert_sound;
use crate::real_bars::market_zone;
use crate::support::command::*;
use crate::support::{assert_between, shared};

fn against_har(result: &Value, own: &str) -> f64 {
    number(&result["qlike"][own]) / number(&result["qlike"]["har"])
}

#[test]
fn outlooks_are_sound_and_beat_a_daily_har_with_an_honest_value_at_risk() {
    let Some(folder) = shared("data/minute") else { return };
    let (mut logs, mut days, mut beyond) = (Vec::new(), 0.0, [0.0; 2]);
    for file in archives(&folder) {
        let zone = format!("--market-tz {}", market_zone(&file));
        let outlooks = run(&format!("replay --events outlook {zone}"), &[&file], "").events();
        outlooks.iter().for_each(assert_sound);
        let words = format!("backtest --json --horizons 5m --terms 1day,5days {zone}");
        let terms = &run(&words, &[&file], "").json()["terms"];
        logs.extend([0, 1].map(|index| against_har(&terms[index], "outlook").ln()));
        let breaches = &terms[0]["by_symbol"][0]["value_at_risk"]["outlook"];
        days += number(&breaches["long"]["n"]);
        for (count, side) in beyond.iter_mut().zip(["long", "short"]) {
            *count += number(&breaches[side]["breaches"]);
        }
    }
    assert_between((logs.iter().sum::<f64>() / logs.len() as f64).exp(), 0.0, 0.95);
    beyond.iter().for_each(|count| assert_between(count / days, 0.005, 0.017));
}

#[test]
fn horizons_of_days_are_no_worse_than_har() {
    let Some(data) = shared("data") else { return };
    let ratios = |file: &str, options: &str| -> Vec<f64> {
        let report = run(&format!("backtest --json {options}"), &[&data.join(file)], "").json();
        report["horizons"].as_array().unwrap().iter().map(|own| against_har(own, "blend")).collect()
    };
    for ratio in
        ratios("minute/EURUSD_2015.csv.gz", "--market-tz America/New_York --horizons 1d,10d")
    {
        assert_between(ratio, 0.0, 1.0);
    }
    for name in ["DJIA", "NASDAQ", "SP500", "USDCAD", "USDCHF", "USDGBP", "USDJPY"] {
        let own = ratios(&format!("daily/{name}.csv"), "");
        assert!(own.iter().all(|&ratio| ratio <= 1.05), "{name}: {own:?}");
    }
}

#[test]
fn horizons_of_days_are_about_as_good_as_har_on_hourly_bars() {
    let Some(file) = shared("data/minute/USDJPY_2016.csv.gz") else { return };
    let report = run("backtest --json --bar 1h --market-tz America/New_York", &[&file], "").json();
    for result in report["horizons"].as_array().unwrap() {
        assert_between(against_har(result, "blend"), 0.0, 1.1);
    }
}

#[test]
fn two_wild_minutes_hardly_move_the_month() {
    let Some(file) = shared("data/minute/BTCUSD_2018.csv.gz") else { return };
    let bars = gunzip(&file);
    let bars = &bars[..bars.find("2018-04-28T10:05").unwrap()];
    let events =
        replay(bars, "--horizons 5m,30d --events forecast --from 2018-04-28T08:50Z").events();
    let [minutes, month] = [0, 1].map(|horizon| {
        let all = || events.iter().map(|own| number(&own["horizons"][horizon]["volatility"]));
        all().fold(0.0, f64::max) / all().fold(f64::MAX, f64::min)
    });
    assert!(minutes > 4.0 && month < 1.15, "{minutes} {month}");
}

//! Accuracy on real one-minute and daily bars.

use std::path::Path;

use serde_json::Value;

use crate::support::command::*;
use crate::support::{assert_between, median, shared};

pub fn market_zone(file: &Path) -> String {
    let zones: Value =
        serde_json::from_slice(&std::fs::read(file.with_file_name("zones.json")).unwrap()).unwrap();
    let name = file.file_name().unwrap().to_str().unwrap().split('.').next().unwrap();
    zones[name].as_str().unwrap_or("UTC").into()
}

/// Replays a file, checks every forecast, and returns how many there were.
pub fn count_sound_forecasts(file: &Path, options: &str) -> usize {
    let table = run(&format!("replay --format csv {options}"), &[&file], "").text();
    let check = |line: &str| {
        let numbers: Vec<f64> =
            line.rsplit(',').skip(2).take(6).map(|field| field.parse().unwrap()).collect();
        let [loss, high, low, volatility, sigma, variance] = numbers[..] else { panic!("{line}") };
        let is_positive =
            [loss, high, volatility, sigma, variance].iter().all(|x| x.is_finite() && *x > 0.0);
        assert!(is_positive && (0.0..=variance).contains(&low) && variance <= high, "{line}");
    };
    table.lines().skip(1).inspect(|line| check(line)).count() / 3
}

#[test]
fn minute_files_give_sound_forecasts_and_a_plausible_memory() {
    let Some(folder) = shared("data/minute") else { return };
    for file in archives(&folder) {
        let zone = format!("--market-tz {}", market_zone(&file));
        assert!(count_sound_forecasts(&file, &zone) > 90_000);
        let fits = run(&format!("replay --events fit {zone}"), &[&file], "").events();
        for model in ["fiegarch", "lmsv"] {
            let own = fits.iter().filter(|fit| fit["model"] == model);
            assert_between(median(own.map(|fit| number(&fit["params"]["d"])).collect()), 0.2, 0.8);
        }
        assert!(fits.iter().filter(|fit| fit["converged"] == false).count() * 50 < fits.len());
    }
}

#[test]
fn minute_files_beat_every_baseline_with_honest_bands() {
    let Some(folder) = shared("data/minute") else { return };
    let mut against_har = Vec::new();
    for file in archives(&folder) {
        let report =
            run(&format!("backtest --json --market-tz {}", market_zone(&file)), &[&file], "")
                .json();
        for result in report["horizons"].as_array().unwrap() {
            let ratio = |baseline: &str| {
                number(&result["qlike"]["blend"]) / number(&result["qlike"][baseline])
            };
            ["ewma", "garch", "har"]
                .into_iter()
                .for_each(|baseline| assert_between(ratio(baseline), 0.0, 1.0));
            against_har.push(ratio("har").ln());
            assert_between(number(&result["coverage"]["interval"]), 0.87, 0.93);
            assert_between(number(&result["coverage"]["value_at_risk"]), 0.006, 0.015);
        }
    }
    assert_between((against_har.iter().sum::<f64>() / against_har.len() as f64).exp(), 0.0, 0.88);
}

#[test]
fn the_baselines_equal_those_of_an_independent_implementation() {
    let Some(file) = shared("data/minute/NIFTY_2020.csv.gz") else { return };
    let report = run("backtest --json --market-tz Asia/Kolkata", &[&file], "").json();
    // QLIKE at 5m, 30m and 2h from the same definitions in NumPy and SciPy.
    for (model, losses) in [
        ("ewma", [0.374, 0.204, 0.281]),
        ("garch", [0.344, 0.169, 0.165]),
        ("har", [0.344, 0.164, 0.151]),
    ] {
        for (horizon, loss) in losses.into_iter().enumerate() {
            assert_between(number(&report["horizons"][horizon]["qlike"][model]) / loss, 0.99, 1.01);
        }
    }
}

#[test]
fn daily_closes_give_one_sound_forecast_a_day_and_beat_ewma() {
    let Some(folder) = shared("data/daily") else { return };
    for name in ["SP500.csv", "USDJPY.csv"] {
        let file = folder.join(name);
        assert_eq!(
            count_sound_forecasts(&file, ""),
            std::fs::read_to_string(&file).unwrap().lines().count() - 1
        );
        for result in run("backtest --json", &[&file], "").json()["horizons"].as_array().unwrap() {
            assert!(
                number(&result["qlike"]["blend"]) < number(&result["qlike"]["ewma"]),
                "{name}: {result}"
            );
        }
    }
}

pub fn assert_scale_free(text: &str, price_columns: std::ops::Range<usize>, options: &str) {
    let options = format!("--events forecast {options}");
    let scaled = edit_columns(text, price_columns, |_, price| 1000.0 * price);
    let plain = replay(text, &options).events();
    let scaled = replay(scaled, &options).events();
    assert_eq!(plain.len(), scaled.len());
    for (a, b) in plain.iter().flat_map(variances).zip(scaled.iter().flat_map(variances)) {
        assert_between(a / b, 1.0 - 1e-6, 1.0 + 1e-6);
    }
}

#[test]
fn the_unit_of_a_bars_price_changes_no_variance() {
    let Some(file) = shared("data/events/XAGUSD_2017-07-06_flash_crash.csv.gz") else { return };
    assert_scale_free(&gunzip(&file), 1..5, "");
}

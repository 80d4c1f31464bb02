//! Cold starts, steps and bad prints on real ticks.

use std::path::PathBuf;

use serde_json::Value;

use crate::real_bars::{assert_scale_free, count_sound_forecasts};
use crate::support::command::*;
use crate::support::{assert_between, shared};

fn tick_files(prefixes: &[&str]) -> Vec<PathBuf> {
    let Some(folder) = shared("data/ticks") else { return Vec::new() };
    let mut files = archives(&folder);
    files.retain(|file| {
        prefixes
            .iter()
            .any(|prefix| file.file_name().unwrap().to_str().unwrap().starts_with(prefix))
    });
    assert!(files.len() >= prefixes.len());
    files
}

fn losses(report: &Value, model: &str) -> Vec<f64> {
    report["horizons"]
        .as_array()
        .unwrap()
        .iter()
        .map(|result| number(&result["qlike"][model]))
        .collect()
}

#[test]
fn every_file_gives_sound_forecasts_whatever_the_unit_of_price() {
    for file in tick_files(&[""]) {
        assert!(count_sound_forecasts(&file, "") >= 60);
        assert!(count_sound_forecasts(&file, "--bar 1s") >= 3500);
        assert_scale_free(&gunzip(&file), 2..3, "");
    }
}

#[test]
fn a_cold_start_is_ahead_of_ewma_after_200_bars() {
    for file in tick_files(&["SPY", "BTCUSDT", "XAGUSD"]) {
        for options in ["", "--bar 1s --horizons 10s,1m,5m"] {
            let report =
                run(&format!("backtest --json --burn-in 200 {options}"), &[&file], "").json();
            let ours = losses(&report, "blend");
            let ewma = losses(&report, "ewma");
            assert!(
                ours.len() == 3 && ours.iter().zip(&ewma).all(|(a, b)| a < b),
                "{file:?} {options}: {ours:?} {ewma:?}"
            );
        }
    }
}

#[test]
fn ticks_forecast_at_least_as_well_as_their_candles() {
    for file in tick_files(&["XAGUSD"]) {
        let ticks = gunzip(&file);
        let [candles, ticks] = [candles_of(&ticks), ticks]
            .map(|text| losses(&run("backtest - --json", &[], text).json(), "blend"));
        assert!(ticks.iter().zip(&candles).all(|(a, b)| a <= b), "{ticks:?} {candles:?}");
    }
}

/// Rows spread over the file that are each the last of their minute, with their times.
fn last_ticks_of_bars(text: &str) -> Vec<(usize, i64)> {
    let rows: Vec<&str> = text.lines().skip(1).collect();
    let pick = |share: f64| {
        let row = ((rows.len() as f64 * share) as usize..)
            .find(|&row| rows[row][..16] != rows[row + 1][..16])
            .unwrap();
        (
            row,
            rows[row].split(',').next().unwrap().parse::<jiff::Timestamp>().unwrap().as_nanosecond()
                as i64,
        )
    };
    [0.3, 0.55, 0.8].map(pick).into()
}

fn flags_at(events: &[Value], time: i64) -> Vec<&str> {
    let flags = of_type(events, "jump")
        .filter(|jump| jump["at_ns"] == time && number(&jump["return"]).abs() > 0.012);
    flags.map(|jump| jump["state"].as_str().unwrap()).collect()
}

#[test]
fn a_step_of_two_percent_is_flagged_on_its_tick_and_confirmed() {
    for text in tick_files(&[""]).iter().map(|file| gunzip(file)) {
        for (step, time) in last_ticks_of_bars(&text) {
            let stepped = edit_columns(
                &text,
                2..3,
                |row, price| if row >= step { 1.02 * price } else { price },
            );
            assert_eq!(
                flags_at(&replay(stepped, "--events jump").events(), time),
                ["provisional", "confirmed"],
                "row {step}"
            );
        }
    }
}

fn assert_forgotten(clean: &[Value], dirty: String, time: i64) {
    let dirty = replay(dirty, "").events();
    assert_eq!(flags_at(&dirty, time), ["provisional", "retracted"], "{time}");
    let two_bars_later = |events: &[Value]| {
        variances(
            of_type(events, "forecast")
                .filter(|f| f["time_ns"].as_i64().unwrap() > time)
                .nth(2)
                .unwrap(),
        )
    };
    for (a, b) in two_bars_later(&dirty).into_iter().zip(two_bars_later(clean)) {
        assert_between(a / b, 0.95, 1.05);
    }
}

#[test]
fn a_print_two_percent_off_is_retracted_and_soon_forgotten() {
    for text in tick_files(&[""]).iter().map(|file| gunzip(file)) {
        let clean = replay(text.clone(), "").events();
        for (last, time) in last_ticks_of_bars(&text) {
            let spoil = |text: &str, print| {
                edit_columns(
                    text,
                    2..3,
                    |row, price| if row == print { 0.98 * price } else { price },
                )
            };
            let mut lines: Vec<_> = text.lines().collect();
            lines.insert(last + 1, lines[last + 1]);
            assert_forgotten(&clean, spoil(&lines.join("\n"), last + 1), time);
            // With three ticks a minute, the true tick that a print replaces can hold a whole move.
            if !text.contains("XRPETH") {
                assert_forgotten(&clean, spoil(&text, last), time);
            }
        }
    }
}

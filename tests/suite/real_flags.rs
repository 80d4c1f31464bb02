//! Flags on real shocks.

use std::path::Path;

use serde_json::Value;

use crate::real_bars::market_zone;
use crate::support::command::*;
use crate::support::{assert_between, shared};

fn nanos(time: &str) -> f64 {
    time.parse::<jiff::Timestamp>().unwrap().as_nanosecond() as f64
}

/// The confirmed jumps and the starts of bursts.
fn flags(file: &Path, options: &str) -> Vec<Value> {
    let mut events = run(&format!("replay --events jump,burst {options}"), &[&file], "").events();
    events.retain(|flag| flag["state"] == "confirmed" || flag["state"] == "started");
    events
}

fn has_flag(flags: &[Value], kind: &str, from: &str, seconds: f64) -> bool {
    let period = nanos(from)..=nanos(from) + 1e9 * seconds;
    of_type(flags, kind).any(|flag| period.contains(&number(&flag["time_ns"])))
}

#[test]
fn each_market_shock_gets_a_jump_and_a_burst_on_any_clock_and_jumps_stay_rare() {
    let Some(folder) = shared("data/events") else { return };
    let shocks: Vec<Value> =
        serde_json::from_slice(&std::fs::read(folder.join("EVENTS.json")).unwrap()).unwrap();
    assert!(!shocks.is_empty());
    for shock in shocks {
        let file = folder.join(shock["file"].as_str().unwrap());
        for zone in ["UTC", "America/New_York", "Europe/London", "Asia/Tokyo"] {
            let flags = flags(&file, &format!("--market-tz {zone}"));
            for kind in ["jump", "burst"] {
                let time = shock["time"].as_str().unwrap();
                assert!(has_flag(&flags, kind, time, 1800.0), "{kind} in {zone}: {shock}");
            }
            let jumps = of_type(&flags, "jump").count() as f64;
            assert_between(1440.0 * jumps / gunzip(&file).lines().count() as f64, 0.0, 6.0);
        }
    }
}

#[test]
fn every_fomc_statement_of_2015_is_flagged_in_the_euro() {
    let Some(file) = shared("data/minute/EURUSD_2015.csv.gz") else { return };
    let flags = flags(&file, "--market-tz America/New_York");
    let statements = [
        "01-28T19", "03-18T18", "04-29T18", "06-17T18", "07-29T18", "09-17T18", "10-28T18",
        "12-16T19",
    ];
    for statement in statements {
        let time = format!("2015-{statement}:00:00Z");
        assert!(
            ["jump", "burst"].iter().any(|kind| has_flag(&flags, kind, &time, 300.0)),
            "{time}"
        );
    }
}

#[test]
fn silvers_fastest_move_is_flagged_on_bars_of_a_second() {
    let Some(file) = shared("data/ticks/XAGUSD_dukascopy_quotes_2015-03-09_20.csv.gz") else {
        return;
    };
    let flags = flags(&file, "--bar 1s --horizons 10s,1m,5m --market-tz America/New_York");
    assert!(has_flag(&flags, "jump", "2015-03-17T13:46:30Z", 10.0));
    // It is the last leg of a rise that began over a minute before.
    assert!(has_flag(&flags, "burst", "2015-03-17T13:45:10Z", 90.0));
}

#[test]
fn the_largest_moves_of_minute_bars_are_flagged_and_flags_stay_rare() {
    let Some(folder) = shared("data/minute") else { return };
    let mut moves = Vec::new();
    for file in archives(&folder) {
        let words = format!("backtest --json --horizons 5m --market-tz {}", market_zone(&file));
        let report = run(&words, &[&file], "").json();
        let jumps: f64 = report["jumps_by_hour"].as_array().unwrap().iter().map(number).sum();
        assert_between(
            1440.0 * (jumps + number(&report["bursts"])) / number(&report["bars"]),
            0.5,
            5.0,
        );
        moves.extend(
            report["largest_moves"].as_array().unwrap().iter().map(|each| each["flagged"] == true),
        );
    }
    let flagged = moves.iter().filter(|is_flagged| **is_flagged).count();
    assert!(moves.len() == 160 && flagged >= 144, "{flagged}");
}

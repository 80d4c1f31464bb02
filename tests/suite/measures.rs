//! `wavevol measure` against simulated truth.

use serde_json::Value;
use wavevol::Settings;

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::market::{DAY, Desk, MINUTE, SIGMA};
use crate::support::sessions::*;
use crate::support::tables::{Trade, Trades};

const DAYS: usize = 20;
const SPACING: usize = 5;
const VARIANCE: f64 = SIGMA * SIGMA * DAY / MINUTE;

/// A walk that falls by `jump` once a day, seen through noise whose deviation is `noise`.
fn ticks(jump: f64, noise: f64) -> String {
    let mut desk = Desk::new(Settings::builder());
    let trade = |second: usize| {
        let fall = if second % DAY as usize == 40_000 { jump } else { 0.0 };
        desk.price *= (SIGMA * (SPACING as f64 / MINUTE).sqrt() * desk.normal() - fall).exp();
        Trade { time: second as f64, price: desk.price * (noise * desk.normal()).exp(), size: 1.0 }
    };
    Trades((0..DAYS * DAY as usize).step_by(SPACING).map(trade).collect()).csv()
}

fn mean(report: &Value, key: &str) -> f64 {
    let days = report["days"].as_array().unwrap();
    days.iter().map(|day| number(&day[key])).sum::<f64>() / days.len() as f64
}

#[test]
fn a_plain_walk_gives_its_variance_by_every_measure_and_halves_by_scale() {
    let report = run("measure - --json", &[], ticks(0.0, 0.0)).json();
    assert_eq!(report["days"].as_array().unwrap().len(), DAYS);
    for (key, share) in [
        ("realized_variance", 1.0),
        ("bipower_variation", 1.0),
        ("realized_kernel", 1.0),
        ("semivariance_down", 0.5),
        ("semivariance_up", 0.5),
        ("scale_1", 0.5),
        ("scale_2", 0.25),
    ] {
        assert_between(mean(&report, key) / (share * VARIANCE), 0.92, 1.08);
    }
    assert!(mean(&report, "jumps") < 0.1 && mean(&report, "break_variance") == 0.0);
}

#[test]
fn jumps_count_in_the_falls_and_their_own_share_but_not_in_bipower() {
    let jump = (0.5 * VARIANCE).sqrt();
    let report = run("measure - --json --sampling 1m", &[], ticks(jump, 0.0)).json();
    for (key, share) in [
        ("realized_variance", 1.5),
        ("realized_kernel", 1.5),
        ("bipower_variation", 1.0),
        ("semivariance_down", 1.0),
        ("semivariance_up", 0.5),
        ("jump_variance", 0.5),
        ("scale_1", 0.5),
    ] {
        assert_between(mean(&report, key) / (share * VARIANCE), 0.92, 1.08);
    }
    assert_between(mean(&report, "jumps"), 1.0, 1.1);
    assert_between(mean(&report, "jump_share"), 0.31, 0.36);
}

#[test]
fn noise_bends_the_signature_but_not_the_kernel() {
    let (jump, noise) = ((0.5 * VARIANCE).sqrt(), 0.5 * SIGMA);
    let report = run("measure - --json", &[], ticks(jump, noise)).json();
    assert_between(mean(&report, "realized_kernel") / (1.5 * VARIANCE), 0.93, 1.07);
    assert_between(mean(&report, "jump_variance") / (0.5 * VARIANCE), 0.9, 1.1);
    for point in report["signature"].as_array().unwrap() {
        let returns = DAY / number(&point["seconds"]).max(SPACING as f64);
        let expected = 1.5 * VARIANCE + 2.0 * returns * noise * noise;
        assert_between(number(&point["realized_variance"]) / expected, 0.88, 1.12);
    }
}

#[test]
fn nights_are_kept_apart_and_the_files_hold_the_same_days() {
    let scratch = Scratch::new();
    let (table, page) = (scratch.path("days.csv"), scratch.path("days.html"));
    let minutes = Share::walk("2025-02-03", "2025-07-02", |_| 1.0).minutes();
    let words = "measure - --market XNYS --json --output";
    let report = run(words, &[&table, &"--report", &page], minutes.clone()).json();
    assert_between(mean(&report, "realized_variance") / SESSION_VARIANCE, 0.95, 1.05);
    assert_between(mean(&report, "break_variance") / NIGHT_VARIANCE, 0.7, 1.3);
    assert_eq!(mean(&report, "returns"), 78.0);
    let rows: Vec<_> =
        csv::Reader::from_path(table).unwrap().into_records().map(Result::unwrap).collect();
    for (row, day) in rows.iter().zip(report["days"].as_array().unwrap()) {
        assert!(
            day["date"] == row[1] && day["realized_variance"] == row[4].parse::<f64>().unwrap()
        );
    }
    assert_eq!(rows.len(), 104);
    let page = std::fs::read_to_string(page).unwrap();
    assert!(page.contains("The signature plot") && !page.contains("NaN"));
    // Without the hours, the wait for the close adds no returns.
    let learned = run("measure - --market-tz America/New_York --json", &[], minutes).json();
    assert!(learned["days"] == report["days"]);
}

#[test]
fn a_sunday_evening_belongs_to_monday() {
    let report = run("measure - --market fx --json", &[], ticks(0.0, 0.0)).json();
    let week = &report["days"].as_array().unwrap()[5..11];
    assert!(week.iter().all(|day| day["returns"] == 288), "{week:?}");
    assert_eq!([&week[0]["date"], &week[5]["date"]], ["2025-02-10", "2025-02-17"]);
}

#[test]
fn input_without_measures_is_a_clear_error() {
    let share = Share::walk("2025-02-03", "2025-02-14", |_| 1.0);
    run("measure -", &[], share.days()).assert_fails(1, "need ticks or bars of at most 1h");
    run("measure -", &[], "return\n0.1\n-0.2\n").assert_fails(1, "holds returns");
    run("measure - --sampling 90s", &[], share.minutes()).assert_fails(2, "multiple of the bar");
    run("measure - --from 2026-01-01", &[], share.minutes()).assert_fails(1, "no price");
    let flat = edit_columns(&share.minutes(), 2..6, |_, _| 7.0);
    let text = run("measure -", &[], flat).text();
    assert!(!text.contains("NaN") && text.contains("0.000e0"), "{text}");
}

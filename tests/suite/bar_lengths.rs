//! The length of a file's bars, and the year that follows from their stamps.

use jiff::civil::{Date, Weekday, date};
use jiff::{ToSpan, ZonedDateTime};
use serde_json::Value;

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::market::{DAY, HOUR};
use crate::support::tables::{Bar, Bars};

const SIGMA: f64 = 0.004;

fn weekdays(count: usize) -> impl Iterator<Item = Date> {
    let is_weekday = |day: &Date| !matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday);
    date(2023, 1, 2).series(1.day()).filter(is_weekday).take(count)
}

fn with_offset(time: ZonedDateTime) -> String {
    time.strftime("%F %T%:z").to_string()
}

/// A bar of the same variance at each stamp.
fn rows(stamps: impl Iterator<Item = String>) -> Vec<String> {
    let stamps: Vec<_> = stamps.collect();
    let row = |(stamp, Bar { prices: [open, high, low, close], .. })| {
        format!("{stamp},{open},{high},{low},{close},5\n")
    };
    let bars = Bars::walk(stamps.len(), HOUR, SIGMA);
    stamps.into_iter().zip(bars.0).map(row).collect()
}

fn events(rows: &[String], options: &str) -> Outcome {
    let text = format!("time,open,high,low,close,volume\n{}", rows.concat());
    let words = format!("replay --strict --events forecast,jump,bar {options}");
    run(&words, &[&Scratch::new().write("bars.csv", text)], "")
}

/// The annual volatility of the later forecasts, in deviations of a bar.
fn annual_sigmas(events: &[Value]) -> f64 {
    let first = |forecast: &Value| number(&forecast["horizons"][0]["volatility"]);
    let all: Vec<_> = of_type(&events[events.len() / 2..], "forecast").map(first).collect();
    crate::support::median(all) / SIGMA
}

#[test]
fn hourly_bars_round_a_lunch_break_stay_hourly() {
    for (zone, stamp, clocks) in [
        ("Asia/Shanghai", "close", &[(10, 30), (11, 30), (14, 0), (15, 0)][..]),
        ("Asia/Hong_Kong", "open", &[(9, 30), (10, 30), (11, 30), (13, 0), (14, 0), (15, 0)]),
        ("Asia/Kolkata", "open", &[(9, 15), (10, 15), (11, 15), (12, 15), (13, 15)]),
    ] {
        let of_day =
            |day: Date| clocks.iter().map(move |&(hour, minute)| day.at(hour, minute, 0, 0));
        let stamps =
            weekdays(120).flat_map(of_day).map(|time| with_offset(time.in_tz(zone).unwrap()));
        let rows = rows(stamps);
        let events = events(&rows, &format!("--market-tz {zone} --stamp {stamp}")).events();
        assert_eq!(of_type(&events, "bar").filter(|bar| bar["ticks"] != 0).count(), rows.len());
        let year = number(&of_type(&events, "forecast").last().unwrap()["year_seconds"]);
        assert_eq!(year, 252.0 * HOUR * clocks.len() as f64, "{zone}");
        assert_between(annual_sigmas(&events) / (252.0 * clocks.len() as f64).sqrt(), 0.9, 1.1);
    }
}

#[test]
fn daily_bars_stamped_at_any_zones_midnight_have_a_year_of_252_days() {
    let plain = events(&rows(weekdays(600).map(|day| day.to_string())), "").events();
    for zone in
        ["America/New_York", "Europe/London", "Europe/Paris", "Asia/Tokyo", "Pacific/Auckland"]
    {
        let stamps = weekdays(600).map(|day| with_offset(day.in_tz(zone).unwrap()));
        let events = events(&rows(stamps), "").events();
        for forecast in of_type(&events, "forecast").skip(30) {
            assert_eq!(number(&forecast["year_seconds"]), 252.0 * DAY, "{zone}: {forecast}");
        }
        assert_between(annual_sigmas(&events) / annual_sigmas(&plain), 0.99, 1.01);
    }
}

#[test]
fn weekly_and_monthly_bars_are_refused() {
    for (step, word) in [(1.week(), "weekly"), (1.month(), "monthly")] {
        let stamps = date(2015, 1, 5).series(step).take(100).map(|day| day.to_string());
        events(&rows(stamps), "").assert_fails(1, word);
    }
}

#[test]
fn the_repeated_hour_of_autumn_is_kept_when_the_newest_row_is_first() {
    let start = date(2024, 11, 3).in_tz("America/New_York").unwrap();
    let stamps = (0..240).map(|minute| (&start + minute.minutes()).datetime().to_string());
    let mut rows = rows(stamps);
    let expected = events(&rows, "--tz America/New_York").events();
    assert_eq!((of_type(&expected, "bar").count(), of_type(&expected, "jump").count()), (240, 0));
    rows.reverse();
    assert!(events(&rows, "--tz America/New_York").events() == expected);
}

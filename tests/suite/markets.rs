//! `--market`, and the warnings that suggest it.

use std::collections::BTreeSet;

use jiff::ToSpan;
use jiff::civil::{Weekday, date};

use crate::support::command::*;
use crate::support::sessions::*;
use crate::support::shared;

/// Each weekday of 2018 to 2026 without a session, or whose last ends early, as `date,close`.
fn closures(market: &str, zone: &str, usual_closes: &[&str]) -> BTreeSet<String> {
    let start = date(2018, 1, 1).in_tz("UTC").unwrap().timestamp();
    let end = date(2027, 1, 2).in_tz("UTC").unwrap().timestamp();
    let times = start.series(15.minutes()).take_while(|&time| time < end);
    let rows: String = times.map(|time| format!("{time},1,1,1,1\n")).collect();
    let options = format!("--market {market} --bar 15m --events bar --format csv");
    let bars = replay(format!("time,open,high,low,close\n{rows}"), &options).text();
    let mut table = csv::Reader::from_reader(bars.as_bytes());
    let column = table.headers().unwrap().iter().position(|name| name == "time").unwrap();
    let mut last = std::collections::BTreeMap::new();
    for row in table.records() {
        let time = row.unwrap()[column].parse::<jiff::Timestamp>().unwrap().in_tz(zone).unwrap();
        last.insert(time.date(), time.strftime("%H:%M").to_string());
    }
    let dates = date(2018, 1, 1).series(1.day()).take_while(|day| day.year() < 2027);
    dates
        .filter(|day| ![Weekday::Saturday, Weekday::Sunday].contains(&day.weekday()))
        .map(|day| (day, last.remove(&day).unwrap_or_default()))
        .filter(|(_, close)| !usual_closes.contains(&close.as_str()))
        .map(|(day, close)| format!("{day},{close}"))
        .collect()
}

#[test]
fn the_calendars_agree_with_an_independent_list() {
    let Some(file) = shared("reference/closures.csv") else { return };
    let list = std::fs::read_to_string(file).unwrap();
    for (market, listed_as, zone, closes) in [
        ("XNYS", "XNYS", "America/New_York", &["16:00"][..]),
        ("XNAS", "XNYS", "America/New_York", &["16:00"]),
        ("XLON", "XLON", "Europe/London", &["16:30"]),
        ("XETR", "XETR", "Europe/Berlin", &["17:30"]),
        ("XTKS", "XTKS", "Asia/Tokyo", &["15:00", "15:30"]),
        ("XHKG", "XHKG", "Asia/Hong_Kong", &["16:00"]),
        ("XNSE", "XBOM", "Asia/Kolkata", &["15:30"]),
    ] {
        let rows = list.lines().filter_map(|row| row.strip_prefix(listed_as)?.strip_prefix(','));
        let listed: BTreeSet<String> = rows.map(String::from).collect();
        let own = closures(market, zone, closes);
        // The list begins with each market's first session, and lacks its last date.
        let first = if market == "XTKS" { "2018-01-04" } else { "2018-01-02" };
        let is_before_or_after = |row: &&String| !(first.."2026-12-31").contains(&row.as_str());
        let extra: Vec<_> =
            own.difference(&listed).filter(|row| !is_before_or_after(row)).collect();
        let missing: Vec<_> = listed.difference(&own).collect();
        assert!(
            listed.len() > 70 && extra.is_empty() && missing.is_empty(),
            "{market}: {extra:?} {missing:?}"
        );
    }
}

/// The times of the statuses on some dates, for bars around the clock.
fn sessions(options: &str, first: &str, hours: i64) -> Vec<String> {
    let start: jiff::Timestamp = first.parse().unwrap();
    let times = start.series(1.minute()).take(60 * hours as usize);
    let rows: String = times.map(|time| format!("{time},1,1,1,1\n")).collect();
    let events = replay(format!("time,open,high,low,close\n{rows}"), options).events();
    let text = |event: &serde_json::Value| {
        format!("{} {}", &event["time"].as_str().unwrap()[8..15], event["state"].as_str().unwrap())
    };
    of_type(&events, "status").map(text).collect()
}

#[test]
fn lunch_breaks_evening_openings_and_explicit_options_hold() {
    assert_eq!(
        sessions("--market xtks", "2025-02-03T00:00Z", 25),
        ["03T00:0 live", "03T02:3 closed", "03T03:3 live", "03T06:3 closed", "04T00:0 live"]
    );
    // Presidents' Day ends at noon in Chicago.
    assert_eq!(
        sessions("--market CME", "2025-02-16T20:00Z", 30),
        ["16T23:0 live", "17T18:0 closed", "17T23:0 live"]
    );
    assert_eq!(
        sessions("--market XNYS --hours 04:00-20:00", "2025-02-18T02:00Z", 32),
        ["18T09:0 live", "19T01:0 closed", "19T09:0 live"]
    );
}

fn march() -> String {
    Share::walk("2025-03-03", "2025-03-14", |_| 1.0).minutes()
}

#[test]
fn no_forecast_comes_after_the_close() {
    let outcome = replay(march(), "--market XNYS --events forecast --from 2025-03-10");
    let events = outcome.events();
    assert_eq!(events.iter().filter(|own| own["trigger"] == "bar").count(), 5 * 390);
    assert!(events.iter().all(|own| &own["time"].as_str().unwrap()[11..19] <= "20:00:00"));
    assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
}

#[test]
fn settings_that_do_not_fit_get_one_warning_with_the_remedy() {
    for (options, warning) in [
        ("", "give --market XNYS, or --market-tz America/New_York"),
        ("--hours 09:30-16:00", "give --market XNYS"),
        ("--market XNYS --horizons 1d", "3.7 sessions of A and leaves out the nights"),
        ("--market-tz America/New_York --horizons 5m,2d", "--terms"),
    ] {
        let log = replay(march(), &format!("--events jump {options}")).stderr;
        let warnings =
            log.lines().filter(|line| line.starts_with("warning") && line.contains(warning));
        assert_eq!(warnings.count(), 1, "{options}: {log}");
    }
    let always_open = wavevol("simulate market --symbols 1 --duration 9d --rate 0.05").text();
    let log = replay(always_open, "--events jump --horizons 1d").stderr;
    assert!(!log.contains("warning"), "{log}");
}

#[test]
fn a_calendar_that_runs_out_says_so_until_the_year_is_given() {
    let scratch = Scratch::new();
    let start: jiff::Timestamp = "2026-12-21T04:00Z".parse().unwrap();
    let rows = (0..120).map(|i: i64| format!("{},{}\n", start + i.minutes(), 100 + i % 2));
    let rows = format!("time,price\n{}", rows.collect::<String>());
    let words = "replay - --market XNSE --events outlook";
    let outcome = run(words, &[], rows.clone());
    assert!(outcome.stderr.contains("may lack holidays of 2027"), "{}", outcome.stderr);
    assert_eq!(outcome.events()[0]["beyond_calendar"], true);
    let holidays = scratch.write("holidays.csv", "date,close\n2027-01-05,\n");
    let given = run(words, &[&"--holidays", &holidays], rows);
    assert!(!given.stderr.contains("warning"), "{}", given.stderr);
    let [before, after] = [outcome, given].map(|own| own.events().swap_remove(0));
    assert_eq!(after["beyond_calendar"], false);
    assert!(until(term(&after, "21days")) > until(term(&before, "21days")));
}

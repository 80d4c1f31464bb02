//! Trading hours, holidays, splits and rolls.

use serde_json::Value;

use crate::support::assert_between;
use crate::support::command::*;

/// Ticks around the clock from Monday 5 January 2026, which `edit` may change or drop.
fn ticks(days: u32, edit: impl Fn(&str, f64) -> Option<(&'static str, f64)>) -> String {
    let all = wavevol(&format!(
        "simulate market --symbols 1 --duration {days}d --rate 0.2 --jumps-per-day 0"
    ))
    .text();
    let row = |line: &str| {
        let fields: Vec<_> = line.split(',').collect();
        edit(&line[8..16], fields[2].parse().unwrap())
            .map(|(symbol, price)| format!("{},{symbol},{price}\n", fields[0]))
    };
    format!("time,symbol,price\n{}", all.lines().skip(1).filter_map(row).collect::<String>())
}

fn states(events: &[Value]) -> Vec<String> {
    of_type(events, "status")
        .map(|status| {
            format!(
                "{} {}",
                &status["time"].as_str().unwrap()[8..13],
                status["state"].as_str().unwrap()
            )
        })
        .collect()
}

#[test]
fn hours_and_holidays_tell_a_close_from_a_halt() {
    let scratch = Scratch::new();
    let holidays = scratch.write("holidays.csv", "date,close\n2026-01-06,\n2026-01-07,13:00\n");
    let rows =
        ticks(4, |time, price| (!("08T11:10".."08T13:00").contains(&time)).then_some(("A", price)));
    let events =
        replay(rows, &format!("--hours 09:00-16:00 --holidays {}", holidays.display())).events();
    let expected = [
        "05T09 live",
        "05T16 closed",
        "07T09 live",
        "07T13 closed",
        "08T09 live",
        "08T11 halted",
        "08T13 live",
        "08T16 closed",
    ];
    assert_eq!(states(&events), expected);
}

/// The jumps, and the last forecast against that of the same market without the change.
fn after(adjustment: &str, change: impl Fn(f64) -> (&'static str, f64)) -> (usize, f64, Value) {
    let scratch = Scratch::new();
    let file =
        scratch.write("adjustments.csv", format!("time,symbol,factor,continues\n{adjustment}\n"));
    let rows = |is_changed: bool| {
        ticks(3, |time, price| {
            (time < "07T12:20").then(|| {
                if is_changed && time >= "07T12:00" { change(price) } else { ("A", price) }
            })
        })
    };
    let clean = replay(rows(false), "").events();
    let changed = replay(rows(true), &format!("--adjustments {}", file.display())).events();
    let last = |events: &[Value], symbol| {
        of_type(events, "forecast")
            .filter(|event| event["symbol"] == symbol)
            .last()
            .unwrap()
            .clone()
    };
    let forecast = last(&changed, change(1.0).0);
    (
        of_type(&changed, "jump").count() - of_type(&clean, "jump").count(),
        variances(&forecast)[1] / variances(&last(&clean, "A"))[1],
        forecast,
    )
}

#[test]
fn a_split_is_no_jump_whichever_way_its_factor_is_written() {
    for factor in ["4", "0.25"] {
        let (jumps, ratio, _) =
            after(&format!("2026-01-07T12:00:00Z,A,{factor},"), |price| ("A", price / 4.0));
        assert_eq!(jumps, 0);
        assert_between(ratio, 0.99, 1.01);
    }
    assert_eq!(after("", |price| ("A", price / 4.0)).0, 2);
}

#[test]
fn the_next_contract_inherits_what_was_learned() {
    let (jumps, ratio, forecast) = after("2026-01-07T12:00:00Z,B,,A", |price| ("B", price * 1.02));
    assert!(jumps == 0 && forecast["ready"] == true);
    assert_between(ratio, 0.95, 1.05);
}

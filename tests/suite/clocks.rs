//! Wrong stamps and pauses, from outside. The engine's own tests try many more in simulated time.

use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};
use wavevol::{Monitor, Rejection, Settings, Symbol, Tick, Timestamp};

use crate::support::command::*;
use crate::support::process::{Running, now_millis, parsed};
use crate::support::web;

const HOUR: i64 = 3_600_000;
const YEAR: i64 = 365 * 24 * HOUR;

fn rows(symbols: &[&str], times: impl Iterator<Item = i64>) -> String {
    let row =
        |time: i64, symbol| format!("{time},{symbol},{},1\n", 1000 + (time / 100 % 11).pow(2) % 11);
    times.flat_map(|time| symbols.iter().map(move |symbol| row(time, symbol))).collect()
}

fn of_symbol(events: &[Value], symbol: &str) -> Vec<Value> {
    events.iter().filter(|event| event["symbol"] == symbol).cloned().collect()
}

#[test]
fn ticks_from_the_future_stop_no_symbol_before_or_after_a_restart() {
    let scratch = Scratch::new();
    for _ in 0..2 {
        let monitor = Running::start(&format!(
            "run --feed listen:0 --bar 1s --state {}",
            scratch.path("").display()
        ));
        let mut sender = web::connect(&monitor.address("listening for ticks on "));
        for (symbols, ahead) in [
            (&["A", "B", "C"][..], 0),
            (&["BAD", "BAD", "A"], YEAR),
            (&["BAD"], HOUR),
            (&["A", "B", "C"], 0),
        ] {
            sender.write_all(rows(symbols, [now_millis() + ahead].into_iter()).as_bytes()).unwrap();
        }
        monitor.await_metric("ticks_total", 6);
        monitor.await_metric("rejected_total{cause=\"future\"}", 4);
        monitor.logged("s ahead of this machine's clock; skipped");
        monitor.stop("TERM");
    }
}

#[test]
fn a_checkpoint_that_holds_a_future_time_recovers() {
    let scratch = Scratch::new();
    let state = format!("--bar 1s --state {}", scratch.path("").display());
    let now = now_millis();
    let good = rows(&["A", "BAD"], (now - 200_000..now).step_by(100));
    let bad = rows(&["BAD"], now + YEAR..now + YEAR + 9);
    let before = replay(format!("time,symbol,price,size\n{good}{bad}"), &state).events();
    assert!(
        of_symbol(&before, "A").last().unwrap()["time_ns"].as_i64()
            > Some((now + 600_000) * 1_000_000)
    );

    let mut monitor = Running::start(&format!("run --feed stdin {state}"));
    monitor.logged("the state of 2 symbols, such as A, held a time in the future");
    monitor.type_in(&rows(&["A", "BAD"], [now_millis()].into_iter()));
    for symbol in ["A", "BAD"] {
        let forecast = monitor.event_with(&format!("\"forecast\",\"symbol\":\"{symbol}\""));
        assert_eq!((&forecast["ready"], &forecast["epoch"]), (&json!(true), &before[0]["epoch"]));
        assert!(forecast["time_ns"].as_i64() <= Some(now_millis() * 1_000_000));
    }
    monitor.await_metric("ticks_total", 2);
}

#[test]
fn a_replay_goes_on_from_a_checkpoint_that_holds_a_future_time() {
    let start = now_millis() / HOUR * HOUR - 100 * HOUR;
    let hours =
        |symbols, from, to| rows(symbols, (start + from * HOUR..start + to * HOUR).step_by(20_000));
    for symbols in [&["BAD"][..], &["A", "BAD"]] {
        let scratch = Scratch::new();
        let options = format!("--events bar,forecast --state {}", scratch.path("").display());
        let feed = |rows: String| replay(format!("time,symbol,price,size\n{rows}"), &options);
        let bad = rows(&["BAD"], start + YEAR..start + YEAR + 9);
        let before = feed(hours(symbols, 0, 6) + &bad).events();
        let resumed = feed(hours(symbols, 24, 26));
        assert!(resumed.stderr.contains("held a time in the future"), "{}", resumed.stderr);
        // This one overlaps, and finds nothing left to take back.
        let later = feed(hours(symbols, 25, 27));
        assert!(!later.stderr.contains("future"), "{}", later.stderr);
        for symbol in symbols {
            let events = of_symbol(&[resumed.events(), later.events()].concat(), symbol);
            let ticks: u64 = events.iter().filter_map(|event| event["ticks"].as_u64()).sum();
            // The last bar stays open.
            assert_eq!(ticks, 3 * 180 - 3, "{symbol}");
            let first = events.iter().find(|event| event["type"] == "forecast").unwrap();
            assert_eq!((&first["ready"], &first["epoch"]), (&json!(true), &before[0]["epoch"]));
        }
    }
}

#[test]
fn rows_from_the_future_cost_a_replay_and_a_backtest_no_other_row() {
    let start = 1_699_999_200_000;
    let half = |from: i64| rows(&["A", "B", "C"], (from..from + 4 * HOUR).step_by(20_000));
    let file = |between: &str| {
        format!("time,symbol,price,size\n{}{between}{}", half(start), half(start + 4 * HOUR))
    };
    let backtest = |text| run("backtest - --json --horizons 5m --burn-in 100", &[], text).json();
    let clean = replay(file(""), ALL_EVENTS).text();
    for (symbol, count, ahead) in [("BAD", 2, YEAR), ("A", 2, YEAR), ("BAD", 300, 2 * HOUR)] {
        let from = start + 4 * HOUR + ahead;
        let dirty = file(&rows(&[symbol], from..from + count));
        let outcome = replay(dirty.clone(), ALL_EVENTS);
        assert!(outcome.text() == clean && outcome.stderr.contains(&format!("future {count}")));
        assert_eq!(backtest(dirty), backtest(file("")));
    }
}

#[test]
fn a_monitor_treats_stamps_from_the_future_as_a_replay_does() {
    let mut times: Vec<i64> =
        (0..3000).map(|step| 1_699_999_200_000 + 7000 * step + step / 1000 * 9 * HOUR).collect();
    for (at, ahead) in [(2500, YEAR), (2500, YEAR), (1500, HOUR), (400, YEAR), (0, YEAR)] {
        times.insert(at, times[at + 1] + ahead);
    }
    let text = rows(&["A"], times.iter().copied());
    let mut monitor = Monitor::new(Symbol::new("A").unwrap(), &Settings::default());
    let mut events = Vec::new();
    for (time, row) in times.iter().zip(text.lines()) {
        let price = row.split(',').nth(2).unwrap().parse().unwrap();
        let tick = Tick::trade(Timestamp::from_nanos(time * 1_000_000), price, 1.0);
        assert_eq!(monitor.handle_tick(tick, |event| events.push(json!(event))), Ok(()));
    }
    assert_eq!(monitor.rejections().collect::<Vec<_>>(), [(Rejection::Future, 5)]);
    monitor.finish(|event| events.push(json!(event)));
    assert!(
        events.len() > 700
            && events == replay(format!("time,symbol,price,size\n{text}"), ALL_EVENTS).events()
    );
}

#[test]
fn ticks_that_wait_through_a_pause_of_the_process_fill_their_own_bars() {
    let monitor = Running::start("run --feed listen:0 --bar 1s --events bar,status");
    let mut sender = web::connect(&monitor.address("listening for ticks on "));
    sender.write_all(rows(&["A"], [now_millis()].into_iter()).as_bytes()).unwrap();
    monitor.until("\"bar\"");
    monitor.signal("STOP");
    let from = (now_millis() / 1000 + 2) * 1000;
    std::thread::sleep(Duration::from_secs(6));
    sender.write_all(rows(&["A"], (from..from + 4000).step_by(100)).as_bytes()).unwrap();
    monitor.signal("CONT");
    let events = parsed(&monitor.until(&format!("\"time_ns\":{}000000", from + 4000)));
    let sizes: Vec<_> =
        events[events.len() - 4..].iter().map(|bar| number(&bar["ticks"])).collect();
    assert_eq!(sizes, [10.0; 4]);
    monitor.logged("the monitor was paused for");
}

#[test]
fn past_days_sent_over_listen_give_each_symbol_the_events_of_a_replay() {
    let ticks =
        wavevol("simulate market --duration 3d --rate 0.1 --hours 14:30-21:00 --start 2020-01-06")
            .text();
    let expected = replay(ticks.clone(), ALL_EVENTS).events();
    for options in ["", "--workers 2", "--busy-poll"] {
        let monitor = Running::start(&format!("run --feed listen:0 {ALL_EVENTS} {options}"));
        let mut sender = web::connect(&monitor.address("listening for ticks on "));
        sender.write_all(ticks.as_bytes()).unwrap();
        monitor.await_metric("ticks_total", ticks.lines().count() - 1);
        let events = parsed(&monitor.stop("TERM"));
        for symbol in ["ALPHA", "BRAVO", "CHARLIE"] {
            let expected = of_symbol(&expected, symbol);
            assert!(
                expected.len() > 2000
                    && of_symbol(&events, symbol).starts_with(&expected[..expected.len() - 2])
            );
        }
    }
}

//! Burst events.

use serde_json::Value;
use wavevol::BurstState::{Ended, Started};
use wavevol::{Settings, Tick};

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::market::{DAY, Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::tables::{Bars, Trades};

fn states(desk: &Desk) -> Vec<(u64, wavevol::BurstState)> {
    desk.bursts().iter().map(|(_, burst)| (burst.id, burst.state)).collect()
}

/// Moves the walk by `size` in even steps over `duration`.
fn slide(desk: &mut Desk, size: f64, duration: f64) {
    for _ in 0..(duration / desk.spacing) as usize {
        desk.price *= (size * desk.spacing / duration).exp();
        desk.walk(desk.spacing);
    }
}

#[test]
fn a_step_starts_a_burst_on_its_third_tick_which_ends_with_the_whole_move() {
    for size in [0.02, -0.02] {
        let mut desk = Desk::warm();
        let before = desk.now;
        slide(&mut desk, size, 2.0);
        desk.walk(20.0 * MINUTE);
        let [(started_at, start), (ended_at, end)] = desk.bursts()[..] else {
            panic!("{:?}", desk.bursts())
        };
        assert_eq!(states(&desk), [(1, Started), (1, Ended)]);
        assert_eq!((started_at, ended_at), (at(before + 6.0), at(before + 66.0)));
        assert!((at(before - 10.0)..=at(before + 6.0)).contains(&start.from) && !start.expected);
        assert_eq!((start.window, end.from), (seconds(10.0), start.from));
        assert_between(start.log_return / size, 0.97, 1.03);
        assert_between(end.log_return / start.log_return, 1.0, 1.05);
        // The median smooths the walk, so its typical move is a little smaller.
        assert_between(start.score * SIGMA * (10.0 / MINUTE).sqrt() / 0.02, 1.0, 1.4);
    }
}

#[test]
fn a_slide_is_one_burst_whatever_its_pace() {
    for (size, duration, window) in [(0.02, 20.0, 10.0), (0.02, 240.0, 10.0), (0.02, 500.0, MINUTE)]
    {
        let mut desk = Desk::warm();
        slide(&mut desk, size, duration);
        desk.walk(20.0 * MINUTE);
        assert_eq!(states(&desk), [(1, Started), (1, Ended)], "{duration}");
        let (_, end) = desk.bursts()[1];
        assert!(end.window >= seconds(window));
        assert_between(end.log_return / size, 0.7, 1.2);
    }
}

#[test]
fn a_rebound_and_a_later_move_are_bursts_of_their_own_but_small_swings_are_not() {
    let mut desk = Desk::warm();
    for (size, pause) in [(-0.03, 20.0), (0.03, 120.0), (0.01, 120.0), (-0.005, HOUR), (0.02, HOUR)]
    {
        slide(&mut desk, size, 4.0);
        desk.walk(pause);
    }
    assert_eq!(states(&desk), [1, 2, 3].map(|id| [(id, Started), (id, Ended)]).concat());
    let ends = desk.bursts().into_iter().filter(|(_, burst)| burst.state == Ended);
    for ((_, end), size) in ends.zip([-0.03, 0.03, 0.02]) {
        assert_between(end.log_return / size, 0.8, 1.4);
    }
}

#[test]
fn one_or_two_bad_prints_start_none() {
    let mut desk = Desk::warm();
    for (count, factor) in [(1, 1.05), (2, 0.9), (2, 1e50)] {
        (0..count).for_each(|_| desk.print(0.1, factor * desk.price));
        desk.walk(MINUTE);
    }
    assert_eq!(states(&desk), []);
}

#[test]
fn a_walk_with_bounce_and_bad_prints_has_under_one_in_ten_days_however_thin() {
    for (spacing, days, spread) in
        [(1.0, 10.0, 2e-4), (3.0, 30.0, 2e-3), (15.0, 100.0, 2e-4), (600.0, 200.0, 2e-4)]
    {
        let mut desk = Desk::new(Settings::builder().bar(seconds(5.0 * MINUTE)));
        while desk.now < days * DAY {
            let delay = 0.5 * spacing * (desk.normal().powi(2) + desk.normal().powi(2));
            desk.price *= (SIGMA * (delay / MINUTE).sqrt() * desk.normal()).exp();
            let bounce = 0.5 * spread * desk.normal().signum();
            let error = if desk.normal() > 3.1 { 0.02 * desk.normal() } else { 0.0 };
            desk.print(delay, (100.0 * desk.price * (1.0 + bounce + error)).round() / 100.0);
        }
        let started = desk.bursts().iter().filter(|(_, burst)| burst.state == Started).count();
        assert!((started as f64) < days / 10.0, "{started} with a tick every {spacing} s");
    }
}

#[test]
fn a_break_ends_a_burst_and_its_return_starts_none() {
    let mut desk = Desk::warm();
    slide(&mut desk, 0.02, 10.0);
    desk.monitor.handle_outage(|event| desk.events.push(event));
    assert_eq!(states(&desk), [(1, Started), (1, Ended)]);
    for pause in [10.0, 5.0 * HOUR] {
        desk.wait(pause);
        desk.price *= 1.05;
        desk.walk(HOUR);
    }
    assert_eq!(desk.bursts().len(), 2);
}

#[test]
fn a_scheduled_release_is_an_expected_burst_though_it_is_no_jump() {
    let mut desk = Desk::new(Settings::builder().release(at(5.0 * HOUR), None, "rates"));
    for size in [0.005, -0.005] {
        desk.walk(5.0 * HOUR);
        slide(&mut desk, size, 2.0);
    }
    desk.walk(HOUR);
    let expected: Vec<_> = desk.bursts().iter().map(|(_, burst)| burst.expected).collect();
    assert_eq!(expected, [true, true, false, false]);
    assert!(desk.jumps().iter().all(|(time, _)| *time > at(10.0 * HOUR)));
}

#[test]
fn the_threshold_can_be_set() {
    for (threshold, count) in [(30.0, 2), (100.0, 0)] {
        let mut desk = Desk::new(Settings::builder().burst_threshold(threshold));
        desk.walk(5.0 * HOUR);
        desk.price *= 1.01;
        desk.send(Tick::trade(at(desk.now), desk.price, 1.0)).unwrap();
        desk.walk(HOUR);
        assert_eq!(desk.bursts().len(), count);
    }
}

fn bursts(text: &str, options: &str) -> Vec<Value> {
    let mut events = replay(text, &format!("--events burst {options}")).events();
    events.iter_mut().for_each(|event| event["seq"] = Value::Null);
    events
}

#[test]
fn the_bar_changes_no_burst_of_ticks_or_of_candles() {
    let ticks =
        wavevol("simulate market --symbols 1 --duration 2d --rate 0.7 --jumps-per-day 12").text();
    for (text, bars) in [(candles_of(&ticks), ["5m", "1h"]), (ticks, ["1s", "1h"])] {
        let fields = |options: &str| -> Vec<_> {
            let keys = ["time", "id", "state", "from_ns", "seconds", "return", "score"];
            bursts(&text, options).iter().map(|burst| keys.map(|key| burst[key].clone())).collect()
        };
        let usual = fields("--bar 1m");
        assert!(usual.len() >= 10, "{}", usual.len());
        bars.iter().for_each(|bar| assert_eq!(fields(&format!("--bar {bar}")), usual));
    }
}

#[test]
fn a_candle_of_any_length_starts_one_at_its_close() {
    for length in [MINUTE, HOUR, DAY] {
        let mut bars = Bars::walk(600, length, 0.004);
        bars.step(500, 0.95);
        let found = bursts(&bars.csv(), "");
        assert_eq!(found.len(), 2, "{found:?}");
        let nanos = |index: usize| at(bars.0[index].time).as_nanos();
        assert!(found[0]["from_ns"] == nanos(500) && found[0]["time_ns"] == nanos(501));
        assert!(found[0]["seconds"] == length && found[1]["state"] == "ended");
    }
}

#[test]
fn a_restart_in_the_middle_of_a_burst_changes_nothing() {
    let mut trades = Trades::walk(10_000);
    trades.scale(8000.., 1.02);
    let (text, scratch) = (trades.csv(), Scratch::new());
    let resumed =
        |rows: &str| run("replay - --events burst --state", &[&scratch.path("")], rows).events();
    let first = resumed(&split_rows(&text, 0.802).0);
    assert_eq!(first.len(), 1);
    assert_eq!([first, resumed(&text)].concat(), replay(text, "--events burst").events());
}

#[test]
fn history_from_candles_serves_the_ticks_that_follow() {
    let scratch = Scratch::new();
    let history = scratch.write("history.csv", Bars::walk(600, MINUTE, SIGMA).csv());
    let mut trades = Trades::walk(120);
    trades.0.iter_mut().for_each(|trade| trade.time += 10.0 * HOUR);
    trades.scale(30.., 1.02);
    for bar in ["1m", "1s"] {
        let words = format!("replay - --symbol A --events burst --bar {bar} --warm-up");
        assert_eq!(run(&words, &[&history], trades.csv()).events().len(), 2);
    }
}

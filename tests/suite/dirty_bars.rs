//! Bars as vendors really send them.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use wavevol::{Candle, Rejection, Settings};

use crate::support::assert_between;
use crate::support::command::*;
use crate::support::market::{DAY, Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::tables::{Bar, Bars};

const EVENTS: &str = "--events forecast,jump,burst,status,bar";

fn events(bars: &Bars) -> Vec<Value> {
    replay(bars.csv(), &format!("{EVENTS} --strict")).events()
}

pub fn set_aside(text: &str, options: &str) -> Value {
    run(&format!("inspect - --json {options}"), &[], text).json()["rejected"].take()
}

pub fn flags(events: &[Value]) -> Vec<&str> {
    let flags = events.iter().filter(|event| event["type"] == "jump" || event["type"] == "burst");
    flags.map(|flag| flag["state"].as_str().unwrap()).collect()
}

/// From time `from` on, every sigma is within `tolerance` of the clean input's.
#[track_caller]
pub fn assert_forecasts_agree(events: &[Value], clean: &[Value], from: f64, tolerance: f64) {
    let by_time = |events| -> BTreeMap<_, _> {
        of_type(events, "forecast")
            .map(|each| (each["time_ns"].as_i64(), variances(each)))
            .collect()
    };
    let (dirty, clean) = (by_time(events), by_time(clean));
    let mut compared = 0;
    for (time, own) in dirty.range(Some(at(from).as_nanos())..) {
        for (own, clean) in own.iter().zip(clean.get(time).into_iter().flatten()) {
            assert_between((own / clean).sqrt(), 1.0 - tolerance, 1.0 + tolerance);
            compared += 1;
        }
    }
    assert!(compared >= 30);
}

#[test]
fn an_outage_that_is_filled_with_flat_or_repeated_bars_is_one_that_is_left_out() {
    for (outage, repeats) in [(120, false), (120, true), (20, false)] {
        let mut filled = Bars::walk(1000, MINUTE, SIGMA);
        let last = filled.0[699].prices;
        for bar in &mut filled.0[700..700 + outage] {
            (bar.prices, bar.volume) = (if repeats { last } else { [last[3]; 4] }, 0.0);
        }
        let mut unfilled = filled.clone();
        unfilled.0.drain(700..700 + outage);
        assert_eq!(events(&filled), events(&unfilled));
        assert!(flags(&events(&filled)).is_empty());
        assert_eq!(set_aside(&filled.csv(), ""), json!({"filler_bar": outage}));
    }
}

#[test]
fn without_volumes_a_few_flat_bars_are_quiet_and_many_are_an_outage() {
    let mut bars = Bars::walk(1000, MINUTE, SIGMA);
    bars.0.iter_mut().for_each(|bar| bar.volume = 0.0);
    let clean = events(&bars);
    // A longer run is quiet once shorter ones have been.
    for index in (300..302).chain(400..404).chain(700..820) {
        bars.0[index].prices = [bars.0[index - 1].prices[3]; 4];
    }
    assert_eq!(set_aside(&bars.csv(), ""), json!({"filler_bar": 110}));
    assert!(flags(&events(&bars)).is_empty());
    assert_forecasts_agree(&events(&bars), &clean, 820.0 * MINUTE, 0.25);
}

#[test]
fn what_cleaning_sets_aside_is_counted_by_the_library_but_is_no_error() {
    let mut desk = Desk::new(Settings::builder());
    for (minute, prices, volume) in [(0.0, [1.0, 1.1, 0.9, 1.0], 5.0), (1.0, [1.0; 4], 0.0)] {
        let candle = Candle::new(at(minute * MINUTE), seconds(MINUTE), prices, volume);
        assert_eq!(desk.monitor.handle_candle(candle, drop), Ok(()));
    }
    assert_eq!(Vec::from_iter(desk.monitor.rejections()), [(Rejection::FillerCandle, 1)]);
}

#[test]
fn bars_are_scaled_to_an_adjusted_close_however_it_is_chosen() {
    let adjusted = Bars::walk(400, DAY, 0.01);
    let mut raw = adjusted.clone();
    raw.scale(0..300, 4.0);
    let closes = adjusted.0.iter().map(|bar| bar.prices[3].to_string());
    let rows = raw.csv();
    let rows = rows.lines().zip(["Adj Close".into()].into_iter().chain(closes));
    let text: String = rows.map(|(row, close)| format!("{row},{close}\n")).collect();
    let read =
        |text: &str, columns: &str| run(&format!("replay - {EVENTS} --columns"), &[&columns], text);
    for columns in ["time=time", "close=Adj Close"] {
        let outcome = read(&text, columns);
        assert!(flags(&outcome.events()).is_empty() && outcome.stderr.contains("adjusted close"));
        assert_forecasts_agree(&outcome.events(), &events(&adjusted), 0.0, 1e-4);
    }
    for columns in ["adjusted=none", "close=close"] {
        assert_eq!(read(&text, columns).events(), events(&raw));
    }
    // With no raw close to scale it by, the range is of no use.
    let closes_only = read(&text.replacen(",close,", ",other,", 1), "time=time").events();
    assert!(of_type(&closes_only, "bar").all(|bar| bar["high"] == bar["low"]));
    assert!(flags(&closes_only).is_empty());

    let scratch = Scratch::new();
    let split = format!("time,symbol,factor\n{},A,0.25\n", at(300.0 * DAY));
    let words = "replay - --symbol A --events jump --adjustments";
    assert_eq!(run(words, &[&scratch.write("splits.csv", split)], text).text(), "");
}

#[test]
fn a_bar_in_another_unit_is_set_aside_and_a_unit_that_lasts_is_followed() {
    let clean = Bars::walk(400, DAY, 0.01);
    for (rows, factor, count) in
        [(300..301, 0.01, 1), (300..310, 100.0, 2), (300..400, 0.01, 1), (0..1, 100.0, 1)]
    {
        let mut bars = clean.clone();
        bars.scale(rows, factor);
        assert!(flags(&events(&bars)).is_empty());
        assert_forecasts_agree(&events(&bars), &events(&clean), 300.0 * DAY, 0.1);
        assert_eq!(set_aside(&bars.csv(), ""), json!({"wrong_unit": count}));
    }
}

#[test]
fn a_huge_move_raises_the_forecast_and_is_forgotten_if_the_next_bar_undoes_it() {
    for length in [MINUTE, DAY] {
        let clean = Bars::walk(400, length, 0.005);
        let (mut undone, mut lasting) = (clean.clone(), clean.clone());
        undone.scale(300..301, 0.6);
        lasting.step(300, 0.6);
        let there_and_back = "provisional confirmed started ended provisional confirmed";
        assert_eq!(flags(&events(&undone)).join(" "), there_and_back);
        assert_forecasts_agree(&events(&undone), &events(&clean), 302.0 * length, 0.1);
        assert_eq!(set_aside(&undone.csv(), ""), json!({"undone_bar": 1}));
        let variance =
            |bars: &Bars, row| variances(of_type(&events(bars), "forecast").nth(row).unwrap())[0];
        for row in [300, 301] {
            assert!(variance(&lasting, row) > 2.0 * variance(&clean, row));
        }
    }
}

#[test]
fn a_bad_high_low_or_open_is_retracted_and_reaches_no_model() {
    let clean = Bars::walk(600, MINUTE, SIGMA);
    for (columns, factor) in [(1..2, 1.09), (2..3, 0.98), (0..2, 1.05), (2..3, 0.01)] {
        let mut bars = clean.clone();
        bars.0[500].prices[columns].iter_mut().for_each(|price| *price *= factor);
        assert_eq!(flags(&events(&bars)), ["provisional", "retracted"]);
        assert_forecasts_agree(&events(&bars), &events(&clean), 500.0 * MINUTE, 0.1);
        let report = run("inspect - --json", &[], bars.csv()).json();
        assert!(report["rows"] == 600 && report["rejected"] == json!({"bad_wick": 1}));
    }
}

#[test]
fn of_a_bar_that_a_file_has_twice_the_last_version_counts() {
    let clean = Bars::walk(100, MINUTE, SIGMA);
    let versions = |bar: &Bar| [Bar { prices: [bar.prices[0]; 4], ..*bar }, *bar];
    let mut twice = Bars(clean.0.iter().flat_map(versions).collect());
    assert_eq!(events(&twice), events(&clean));
    assert_eq!(set_aside(&twice.csv(), ""), json!({"superseded": 100}));

    // Each minute has the first versions of both symbols, and then the last.
    let text = twice.csv();
    let both = text.lines().skip(1).map(|row| format!("A,{row}\nB,{row}\n"));
    let both = format!("symbol,time,open,high,low,close,volume\n{}", both.collect::<String>());
    let bars = replay(both, "--events bar").events();
    assert!(bars.len() == 200 && bars.iter().all(|bar| bar["high"] != bar["low"]));

    // A live feed cannot wait for a later version.
    let live = run("run --feed stdin --http off --events bar", &[], text);
    assert!(live.events().len() == 100 && live.stderr.contains("duplicate 100"), "{}", live.stderr);

    twice.0.reverse();
    assert_eq!(events(&twice), events(&clean));
}

#[test]
fn bars_of_another_instrument_are_not_taken_for_versions() {
    let clean = Bars::walk(700, MINUTE, SIGMA);
    let pair = |bar: &Bar| [*bar, Bar { prices: bar.prices.map(|price| 2.0 * price), ..*bar }];
    let mixed_from = |start: usize| {
        let (alone, paired) = clean.0.split_at(start);
        Bars(alone.iter().copied().chain(paired.iter().flat_map(pair)).collect()).csv()
    };
    replay(mixed_from(0), "").assert_fails(1, "--columns symbol=");
    // Past the rows that the layout is checked against.
    let mixed = mixed_from(600);
    assert_eq!(set_aside(&mixed, ""), json!({"duplicate": 100}));
    replay(mixed, "--strict").assert_fails(1, "line 603: the bar is a duplicate");
}

#[test]
fn a_live_row_that_repeats_the_last_day_is_that_day() {
    let mut bars = Bars::walk(20, DAY, 0.01);
    let clean = events(&bars);
    bars.0.push(Bar { time: 19.0 * DAY + 16.0 * HOUR + 2.0, ..bars.0[19] });
    assert_eq!(events(&bars), clean);
}

#[test]
fn a_bar_with_only_a_close_counts_as_a_close() {
    let clean = Bars::walk(400, DAY, 0.01);
    let mut bars = clean.clone();
    bars.0[..240].iter_mut().for_each(|bar| bar.prices[..3].fill(0.0));
    assert_eq!(of_type(&events(&bars), "bar").count(), 400);
    assert_forecasts_agree(&events(&bars), &events(&clean), 100.0 * DAY, 0.35);
    let empty = bars.csv().replace(",0,0,0,", ",,,,");
    assert_eq!(replay(empty, EVENTS).events(), events(&bars));
}

#[test]
fn a_bar_after_empty_minutes_holds_their_movement() {
    let mut random = fastrand::Rng::with_seed(3);
    let mut bars = Bars::walk(30 * 1440, MINUTE, SIGMA);
    bars.0.retain(|bar| match bar.time % DAY / HOUR {
        9.5..16.0 => true,
        4.0..20.0 => random.f64() < 0.05,
        _ => false,
    });
    let events = events(&bars);
    assert_eq!(of_type(&events, "jump").count(), 0);
    assert!(flags(&events).iter().filter(|state| **state == "started").count() < 3);
    // The nights, and a few silences before their length has been learned.
    assert!(of_type(&events, "status").filter(|status| status["state"] != "live").count() <= 36);
}

//! Trades as tapes really have them: marked, halted, thin, and wrong from the first.

use serde_json::{Value, json};
use wavevol::{Settings, SettingsBuilder, State};

use crate::dirty_bars::{assert_forecasts_agree, flags, set_aside};
use crate::support::command::*;
use crate::support::market::{DAY, Desk, HOUR, MINUTE, SIGMA, at, seconds};
use crate::support::tables::{Bars, Trade, Trades};
use crate::support::{assert_between, median};

const EVENTS: &str = "--events forecast,jump,burst,status,bar";

fn events(trades: &Trades, options: &str) -> Vec<Value> {
    replay(trades.csv(), &format!("{EVENTS} {options}")).events()
}

/// The walk, with six prints 4% off it in a lull. `row` writes a trade, and is told if it is one of those.
fn with_marked_prints(header: &str, row: impl Fn(&Trade, bool) -> String) -> (String, Vec<Value>) {
    let mut trades = Trades::walk(3600);
    trades.0.drain(3001..3004);
    let off = |nth: u8| Trade {
        time: 3000.0 + 0.4 * f64::from(nth),
        price: 1.04 * trades.0[3000].price,
        size: 1.0,
    };
    let (before, after) = trades.0.split_at(3001);
    let plain = |trades: &[Trade]| trades.iter().map(|trade| row(trade, false)).collect::<String>();
    let marked: String = (1..=6).map(|nth| row(&off(nth), true)).collect();
    ([header.into(), plain(before), marked, plain(after)].concat(), events(&trades, ""))
}

#[test]
fn trades_that_are_marked_as_setting_no_price_set_none() {
    for (heading, usual, mark, cause) in [
        ("conditions", "", "\"53,52,41\"", "sale_condition"),
        ("conditions", "\"[14, 41]\"", "37", "sale_condition"),
        ("Sale Condition", "@F T", "@4 W", "sale_condition"),
        ("correction", "0", "8", "cancelled"),
        ("TR_CORR", "01", "12", "cancelled"),
    ] {
        let (text, clean) =
            with_marked_prints(&format!("time,price,{heading},size\n"), |trade, is_off| {
                let mark = if is_off { mark } else { usual };
                format!("{},{},{mark},{}\n", at(trade.time), trade.price, trade.size)
            });
        assert_eq!(replay(&*text, &format!("{EVENTS} --strict")).events(), clean, "{mark}");
        assert_eq!(set_aside(&text, ""), json!({cause: 6}));
        let ignored = replay(text, "--columns conditions=none,correction=none").events();
        assert!(flags(&ignored).contains(&"confirmed"));
    }
}

#[test]
fn json_lists_a_trades_conditions_as_the_feeds_do() {
    for (usual, mark) in [(json!(["@"]), json!(["@", "4"])), (json!([]), json!([14, 37]))] {
        let (text, clean) = with_marked_prints("", |trade, is_off| {
            let conditions = if is_off { &mark } else { &usual };
            let time = at(trade.time).to_string();
            format!(
                "{}\n",
                json!({"t": time, "p": trade.price.to_string(), "size": trade.size, "c": conditions})
            )
        });
        assert_eq!(replay(text, EVENTS).events(), clean);
    }
}

#[test]
fn a_file_of_nothing_but_marked_trades_says_so() {
    replay("time,price,cond\n1700000000,1,I\n1700000001,1,I\n", "")
        .assert_fails(1, "--columns conditions=none");
}

#[test]
fn minutes_of_silence_within_the_hours_are_a_halt_whose_return_is_no_jump() {
    for minutes in [5, 10] {
        let mut trades = Trades::walk(4 * 3600);
        trades.0.drain(10_800..10_800 + 60 * minutes);
        trades.scale(10_800.., 1.05);
        let events = events(&trades, "--hours 00:00-06:30");
        assert!(states(&events) == ["live", "halted", "live"] && flags(&events).is_empty());
        let [_, halted, live] = Vec::from_iter(of_type(&events, "status"))[..] else {
            unreachable!()
        };
        assert_eq!(halted["time_ns"], at(10_799.0 + 3.0 * MINUTE).as_nanos());
        assert_between(number(&live["return"]), 0.044, 0.054);
    }
}

#[test]
fn missing_minute_bars_within_the_hours_are_a_halt_too() {
    let mut bars = Bars::walk(240, MINUTE, SIGMA);
    bars.0.drain(180..190);
    bars.step(180, 1.05);
    let events = replay(bars.csv(), &format!("{EVENTS} --hours 00:00-06:30")).events();
    assert!(states(&events) == ["live", "halted", "live"] && flags(&events).is_empty());
}

#[test]
fn the_closing_auction_closes_the_day_and_later_trades_do_not() {
    let mut trades = Trades::walk(2 * 3600);
    let auction = 1.002 * trades.0[7199].price;
    let late = [
        (0.1, 99.0, 100.0),
        (0.4, auction, 900_000.0),
        (0.5, 98.0, 100.0),
        (200.0, 97.0, 900_000.0),
    ];
    trades.0.extend(late.map(|(delay, price, size)| Trade {
        time: 2.0 * HOUR + delay,
        price,
        size,
    }));
    trades.0.push(Trade { time: DAY, price: auction, size: 100.0 });
    let hours = "--hours 00:00-02:00";
    assert_eq!(set_aside(&trades.csv(), hours), json!({"outside_hours": 3}));
    for (bar, ticks) in [("1m", 1), ("1s", 1), ("45m", 1801)] {
        let events = events(&trades, &format!("{hours} --bar {bar}"));
        let is_today = |bar: &&Value| number(&bar["time_ns"]) < at(DAY).as_nanos() as f64;
        let last = of_type(&events, "bar").filter(is_today).last().unwrap();
        assert!(
            (number(&last["close"]) - auction).abs() < 1e-9 && last["ticks"] == ticks,
            "{last}"
        );
        assert_eq!(states(&events), ["live", "closed", "live"]);
        assert_eq!(of_type(&events, "status").last().unwrap()["return"], 0.0);
    }
}

#[test]
fn bad_prints_among_the_first_ticks_are_forgotten_before_the_symbol_is_ready() {
    for (spacing, bar) in [(10, "1m"), (1, "1m"), (1, "1s")] {
        let mut clean = Trades::walk(if bar == "1s" { 900 } else { 4 * 3600 });
        clean.0.retain(|trade| (trade.time as usize).is_multiple_of(spacing));
        let options = format!("--bar {bar}");
        let expected = events(&clean, &options);
        let ready = if bar == "1s" { 110.0 } else { 100.0 * MINUTE };
        for (rows, factor) in
            [(&[0][..], 10.0), (&[0], 1e97), (&[1], 0.1), (&[0, 1, 2], 1.02), (&[3], 1.01)]
        {
            let mut trades = clean.clone();
            rows.iter().for_each(|&row| trades.0[row].price *= factor);
            let last = trades.0.len() - 20;
            trades.scale(last.., 1.02);
            let mut events = events(&trades, &options);
            let is_late = |event: &&Value| {
                number(&event["time_ns"]) >= at(trades.0[last].time).as_nanos() as f64
            };
            assert!(
                of_type(&events, "jump").filter(is_late).any(|jump| jump["state"] == "confirmed")
            );
            events.retain(|event| {
                number(&event["time_ns"]) < at(trades.0[last].time).as_nanos() as f64
            });
            assert_forecasts_agree(&events, &expected, ready, 0.2);
        }
    }
}

#[test]
fn a_bad_first_candle_is_forgotten_too_also_in_a_warm_up_of_shorter_bars() {
    let clean = Bars::walk(300, MINUTE, SIGMA);
    let mut bars = clean.clone();
    bars.0[0].prices[1] *= 10.0;
    let forecasts = |bars: &Bars| replay(bars.csv(), "").events();
    assert_forecasts_agree(&forecasts(&bars), &forecasts(&clean), 100.0 * MINUTE, 0.1);

    let scratch = Scratch::new();
    let mut trades = Trades::walk(60);
    trades.0.iter_mut().for_each(|trade| trade.time += 5.0 * HOUR);
    let warmed = |bars: &Bars| {
        let history = scratch.write("history.csv", bars.csv());
        run("replay - --symbol A --bar 1s --warm-up", &[&history], trades.csv()).events()
    };
    assert_forecasts_agree(&warmed(&bars), &warmed(&clean), 0.0, 0.1);
}

#[test]
fn a_bad_print_that_opens_a_session_is_no_jump() {
    let mut desk = Desk::warm();
    desk.wait(10.0 * HOUR);
    desk.print(1.0, 1.2 * desk.price);
    desk.walk(5.0 * MINUTE);
    assert!(desk.flags().is_empty() && desk.bursts().is_empty());
    assert_between(desk.relative(0), 0.3, 2.0);
}

/// Sixty days of trades at random, around the clock.
fn thin(settings: SettingsBuilder, mean_minutes: f64) -> Desk {
    let mut desk = Desk::new(settings);
    while desk.now < 60.0 * DAY {
        desk.spacing =
            0.5 * mean_minutes * MINUTE * (desk.normal().powi(2) + desk.normal().powi(2));
        desk.walk(desk.spacing);
    }
    desk
}

#[test]
fn a_thin_symbol_learns_its_silences_and_gets_its_volatility() {
    let truth = SIGMA * (365.25 * DAY / MINUTE).sqrt();
    for minutes in [10.0, 50.0, 200.0] {
        let desk = thin(Settings::builder(), minutes);
        let ready = desk.forecasts().into_iter().filter(|(_, forecast)| forecast.ready);
        let volatility =
            median(ready.map(|(_, forecast)| forecast.horizons()[2].volatility).collect());
        assert_between(volatility / truth, 0.75, 1.25);
        let breaks = desk.statuses().into_iter().filter(|(_, status)| status.state != State::Live);
        assert!(breaks.count() <= 10);
    }
}

#[test]
fn under_a_session_gap_that_is_too_short_a_thin_symbol_is_never_ready() {
    let desk = thin(Settings::builder().session_gap(seconds(30.0 * MINUTE)), 50.0);
    assert!(desk.forecasts().iter().all(|(_, forecast)| !forecast.ready));
}

#[test]
fn a_thin_share_keeps_its_nights() {
    let mut desk = Desk::new(Settings::builder());
    desk.spacing = 40.0 * MINUTE;
    for day in 0..20 {
        desk.now = f64::from(day) * DAY;
        desk.walk(6.0 * HOUR);
    }
    let opens = desk.statuses().into_iter().filter(|(_, status)| status.state == State::Live);
    assert_eq!(opens.filter(|(time, _)| *time > at(DAY)).count(), 19);
}

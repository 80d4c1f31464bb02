//! Twenty faults that users of other feed handlers and volatility tools have reported.

use serde_json::{Value, json};
use wavevol::wavelet::{Wavelet, modwt};
use wavevol::{Rejection, Settings, Tick};

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::market::{Desk, HOUR, MINUTE, at};
use crate::support::process::parsed;
use crate::support::{assert_between, shared};

const FAST: &str = "--bar 1s --price trade --events forecast,jump,status,bar";

/// Every event that some frames cause, after so many ticks have counted.
fn events_of(feed: &str, ticks: usize, play: impl FnOnce(&Exchange) -> Line) -> Vec<Value> {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor(feed, FAST);
    let _line = play(&exchange);
    monitor.await_metric("ticks_total", ticks);
    parsed(&monitor.stop("TERM"))
}

fn filled_bars(events: &[Value]) -> Vec<(f64, f64)> {
    of_type(events, "bar")
        .map(|bar| (number(&bar["ticks"]), number(&bar["close"])))
        .filter(|bar| bar.0 > 0.0)
        .collect()
}

#[test]
fn a_silent_stall_turns_stale_and_reconnects() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance:BTCUSDT", &format!("{FAST} --stale-after 2s"));
    let mut line = exchange.subscribed();
    line.trade(0..100, 100.0);
    // Reading answers pings, until the monitor hangs up.
    while line.socket.read().is_ok() {}
    let before = parsed(&monitor.until("stale"));
    let mut line = exchange.subscribed();
    line.trade(4000..4020, 100.0);
    assert_eq!(of_type(&parsed(&monitor.until("\"live\"")), "forecast").count(), 0);
    let last = variances(of_type(&before, "forecast").last().unwrap())[0];
    assert_between(variances(&monitor.event_with("forecast"))[0] / last, 0.5, 3.0);
}

#[test]
fn a_channel_that_is_accepted_but_silent_is_reported() {
    for (price, busy, complaint) in [
        ("trade", json!({"s": "BTCUSDT", "u": 1, "b": "1.0", "a": "1.1"}), "has brought no trades"),
        (
            "mid",
            json!({"s": "BTCUSDT", "u": 1, "b": "1.0", "a": "1.1"}),
            "the trade channel has sent nothing",
        ),
        ("mid", trade(1, T0, 1.0), "has brought no quotes"),
    ] {
        let exchange = Exchange::new(false);
        let monitor = exchange
            .monitor("binance-futures:BTCUSDT", &format!("--price {price} --stale-after 2s"));
        let mut line = exchange.subscribed();
        line.send(r#"{"result":null,"id":1}"#);
        while !monitor.log().contains("warning")
            && line.socket.send(busy.to_string().into()).is_ok()
        {
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
        monitor.logged(complaint);
    }
}

fn coinbase(kind: &str, id: u32, price: &str) -> Value {
    json!({"type": kind, "trade_id": id, "product_id": "BTC-USD", "price": price, "size": "1", "time": "2026-01-05T00:00:00.5Z"})
}

#[test]
fn a_trade_sent_again_after_a_reconnect_counts_once() {
    let events = events_of("coinbase:BTC-USD", 3, |exchange| {
        let mut line = exchange.subscribed();
        [coinbase("match", 500, "100.00"), coinbase("match", 501, "100.10")]
            .into_iter()
            .for_each(|frame| line.send(frame));
        drop(line);
        let mut line = exchange.subscribed();
        [
            coinbase("last_match", 501, "100.10"),
            coinbase("match", 501, "100.10"),
            coinbase("match", 502, "100.20"),
        ]
        .into_iter()
        .for_each(|frame| line.send(frame));
        line
    });
    assert_eq!(filled_bars(&events).iter().map(|bar| bar.0).sum::<f64>(), 3.0);
}

#[test]
fn a_hole_in_the_ids_is_a_gap_and_neither_flat_bars_nor_a_jump() {
    for reconnects in [true, false] {
        let events = events_of("binance:BTCUSDT", 1020, |exchange| {
            let mut line = exchange.subscribed();
            line.trade(0..1000, 100.0);
            if reconnects {
                drop(line);
                line = exchange.subscribed();
            }
            line.trade(2200..2220, 101.0);
            line
        });
        assert_eq!(events.iter().filter(|event| event["state"] == "gap").count(), 1);
        assert!(of_type(&events, "jump").count() == 0 && of_type(&events, "bar").count() < 290);
    }
}

#[test]
fn every_trade_of_a_frame_counts_even_newest_first() {
    let item = |id: u32| json!({"symbol": "BTC/USD", "price": id, "qty": 1, "trade_id": id, "timestamp": "2026-01-05T00:00:00.5Z"});
    for ids in [[663, 662, 661], [661, 662, 663]] {
        let events = events_of("kraken:BTC/USD", 3, |exchange| {
            let mut line = exchange.subscribed();
            line.send(json!({"channel": "trade", "type": "update", "data": ids.map(item)}));
            line
        });
        assert_eq!(filled_bars(&events), [(3.0, 663.0)]);
    }
}

#[test]
fn the_unit_of_epoch_times_may_change_within_a_file() {
    let rows = "time,price\n1735689598,1\n1735689599000,2\n1735689600000000,3\n1735689601000000000,4\n1735689602.5,5\n";
    let events = replay(rows, "--bar 1s --events bar").events();
    let closes: Vec<_> = events
        .iter()
        .map(|bar| bar["time_ns"].as_i64().unwrap() / 1_000_000_000 - 1_735_689_598)
        .collect();
    assert_eq!(closes, [1, 2, 3, 4, 5]);
}

#[test]
fn off_book_prints_raise_no_flag_and_leave_no_gap() {
    let events = events_of("binance-futures:BTCUSDT", 1020, |exchange| {
        let mut line = exchange.subscribed();
        line.trade(0..1000, 27_000.0);
        for (id, origin) in (1000..).zip(["INSURANCE_FUND", "ADL", "NA"]) {
            let mut print = trade(id, T0 + 250 * id, 24_300.0);
            print["X"] = origin.into();
            line.send(print);
        }
        line.trade(1003..1023, 27_000.0);
        line
    });
    assert!(events.iter().all(|event| event["type"] != "jump" && event["state"] != "gap"));
}

/// The low and high of the one bar that quotes make, and the summary.
fn quoted(sides: &[&str]) -> ([f64; 2], String) {
    let rows: String = sides.iter().map(|sides| format!("1700000000,{sides}\n")).collect();
    let outcome = replay(format!("time,bid,ask\n{rows}"), "--events bar");
    (["low", "high"].map(|key| number(&outcome.events()[0][key])), outcome.stderr)
}

#[test]
fn zero_quotes_are_rejected_and_counted() {
    let (range, log) =
        quoted(&["79.5,80", "0,80", "0,0", "79.5,0", ",80", "79.5,80", "79.5,80", "80,80.5"]);
    assert!(range == [79.75, 80.25] && log.contains("rejected 4 rows: zero_quote 4"), "{log}");
}

#[test]
fn crossed_quotes_are_rejected_and_add_no_variance() {
    let (range, log) = quoted(&["100,100.5", "101,100.5", "100,100.5", "100.25,100.25"]);
    assert!(range == [100.25, 100.25] && log.contains("rejected 1 row: crossed_quote 1"), "{log}");
}

#[test]
fn prices_of_zero_and_below_are_refused_with_a_reason() {
    let mut desk = Desk::warm();
    for price in [0.0, -0.0, -1.43, -37.63, f64::NAN, f64::INFINITY] {
        let refusal = desk.send(Tick::trade(at(desk.now), price, 1.0)).unwrap_err();
        assert!(refusal.to_string().contains("price"), "{refusal}");
    }
    desk.walk(5.0 * MINUTE);
    assert_between(desk.relative(0), 0.5, 2.0);
}

#[test]
fn a_late_trade_changes_nothing_and_a_timely_outlier_is_retracted() {
    let [mut clean, mut late, mut timely] = [(); 3].map(|()| Desk::warm());
    assert_eq!(
        late.send(Tick::trade(at(late.now - 10.0 * MINUTE), 0.98 * late.price, 1.0)),
        Err(Rejection::Late)
    );
    timely.send(Tick::trade(at(timely.now + 0.5), 0.98 * timely.price, 1.0)).unwrap();
    [&mut clean, &mut late, &mut timely].into_iter().for_each(|desk| desk.walk(3.0 * MINUTE));
    assert_eq!(late.events, clean.events);
    assert_eq!(timely.flags().last().unwrap().1, wavevol::JumpState::Retracted);
    assert_between(timely.relative(0) / clean.relative(0), 0.99, 1.01);
}

#[test]
fn trades_that_differ_only_in_their_id_both_count() {
    let item = |id: &str| json!({"i": id, "T": T0, "p": "100", "v": "1", "s": "BTCUSDT", "seq": 7});
    let events = events_of("bybit:BTCUSDT", 3, |exchange| {
        let mut line = exchange.subscribed();
        [["b", "a"], ["a", "c"]].into_iter().for_each(|ids| {
            line.send(json!({"topic": "publicTrade.BTCUSDT", "data": ids.map(item)}))
        });
        line
    });
    assert_eq!(filled_bars(&events), [(3.0, 100.0)]);
}

#[test]
fn fixed_point_prices_keep_every_digit() {
    let row = |(second, price): (u64, u64)| {
        format!(
            "{0},{0},0,1,7,T,B,0,{price},1,0,0,1,6EH6\n",
            (1_700_000_000 + second) * 1_000_000_000
        )
    };
    let rows: String = (0..).zip([1_170_350_000, 1_170_400_000, 1_170_450_001]).map(row).collect();
    let header = "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,depth,price,size,flags,ts_in_delta,sequence,symbol";
    let bars = filled_bars(&replay(format!("{header}\n{rows}"), "--bar 1s --events bar").events());
    assert_eq!(bars, [(1.0, 1.17035), (1.0, 1.1704), (1.0, 1.170_450_001)]);
    let Some(path) = shared("captures/databento-mbp-1.dbn.zst") else { return };
    assert_eq!(run("inspect --json --price mid", &[&path], "").json()["last"]["price"], 3720.375);
}

#[test]
fn a_fit_does_not_depend_on_the_size_of_the_numbers() {
    let returns = wavevol("simulate fiegarch --n 4096 --seed 3").text();
    let fit = |scale: f64| {
        run(
            "fit - --model fiegarch --json",
            &[],
            edit_columns(&returns, 0..1, |_, value| value * scale),
        )
        .json()
    };
    let usual = fit(1.0);
    for scale in [1e-6, 1e-2, 1e4] {
        let scaled = fit(scale);
        assert_eq!(scaled["converged"], true);
        let shift = |key: &str| number(&scaled["params"][key]) - number(&usual["params"][key]);
        assert_between(shift("d"), -1e-4, 1e-4);
        assert_between(shift("omega") - 2.0 * scale.ln(), -1e-3, 1e-3);
    }
}

fn is_sane(desk: &Desk, largest: f64) -> bool {
    desk.forecasts().iter().all(|(_, forecast)| {
        forecast.horizons().iter().all(|each| each.variance > 0.0 && each.volatility < largest)
    })
}

#[test]
fn a_constant_price_stays_finite_and_estimation_recovers() {
    let mut desk = Desk::new(Settings::builder());
    (0..5000).for_each(|_| desk.print(10.0, 100.0));
    desk.print(10.0, 100.01);
    desk.walk(24.0 * HOUR);
    assert!(is_sane(&desk, 10.0) && desk.fits().last().unwrap().1.converged);
    assert_between(desk.relative(0), 0.5, 2.0);
}

#[test]
fn a_short_window_with_a_crash_gives_bounded_forecasts() {
    let mut desk = Desk::new(Settings::builder().window(512));
    for _ in 0..30 {
        desk.walk(99.0 * MINUTE);
        desk.price *= (20.0 * desk.sigma * desk.normal().signum()).exp();
    }
    assert!(desk.fits().len() > 10 && is_sane(&desk, 10.0));
    assert!(
        desk.fits()
            .iter()
            .all(|(_, fit)| fit.parameters().iter().all(|parameter| parameter.value.is_finite()))
    );
}

#[test]
fn the_opening_burst_keeps_its_slot_when_the_clocks_change() {
    let mut desk = Desk::new(Settings::builder().market_tz("America/New_York"));
    let calm = desk.sigma;
    desk.spacing = 10.0;
    // Day 34 is Sunday 9 March 2025. Each day has a burst at 09:30, which is 14:30 UTC until then.
    for _ in 0..34 {
        for (hours, sigma) in [(14.5, calm), (0.25, 4.0 * calm), (9.25, calm)] {
            desk.sigma = sigma;
            desk.walk(hours * HOUR);
        }
    }
    desk.walk(37.5 * HOUR);
    let at_the_open = desk.relative(0);
    desk.walk(HOUR);
    assert!(at_the_open > 4.0 && desk.relative(0) < 1.5, "{at_the_open} and {}", desk.relative(0));
    replay("time,price\n1,1\n", "--market-tz EDT").assert_fails(2, "EDT");
}

#[test]
fn ticks_on_a_boundary_make_one_bar_that_closes_at_the_last() {
    let rows: String =
        (1..=11).map(|price| format!("2025-03-07T13:45:00.000Z,{}\n", 1000 + price)).collect();
    let events =
        replay(format!("time,price\n2025-03-07T13:44:59Z,1000\n{rows}"), "--bar 1s --events bar")
            .events();
    assert_eq!(filled_bars(&events), [(1.0, 1000.0), (11.0, 1011.0)]);
    assert_eq!(events.len(), 2);
}

#[test]
fn the_scales_do_not_depend_on_the_length_being_round() {
    let returns = wavevol("simulate lmsv --n 1025 --seed 5").text();
    let variances = [1023, 1024, 1025].map(|n| {
        let head: Vec<_> = returns.lines().take(n + 1).collect();
        run("analyze - --json", &[], head.join("\n")).json()["wavelet_variance"]
            .as_array()
            .unwrap()
            .clone()
    });
    for other in [&variances[0], &variances[2]] {
        assert!(other.len() == variances[1].len() && other.len() >= 5);
        other
            .iter()
            .zip(&variances[1])
            .for_each(|(a, b)| assert_between(number(a) / number(b), 0.95, 1.05));
    }
}

#[test]
fn the_newest_coefficients_hold_nothing_from_the_start() {
    let mut desk = Desk::new(Settings::builder());
    let returns: Vec<f64> =
        (0..1024).map(|at| desk.normal() * if at < 512 { 0.01 } else { 1e-4 }).collect();
    for wavelet in [Wavelet::Haar, Wavelet::D4, Wavelet::La8] {
        let transform = modwt(&returns, wavelet, 4).unwrap();
        assert!((1..=4).all(|level| {
            transform.detail(level)[924..].iter().all(|coefficient| coefficient.abs() < 5e-4)
        }));
    }
}

//! History from a venue's candles.

use std::sync::mpsc::channel;
use std::time::Duration;

use serde_json::json;

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::process::parsed;
use crate::support::web::{Call, WebServer};

const MINUTE: i64 = 60_000;

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
}

/// Binance's candles for the period asked, with a jump in each thousand.
fn klines(call: &Call) -> (&'static str, String) {
    let price = |minute: i64| {
        100.0 + 0.1 * fastrand::Rng::with_seed(minute as u64).f64() + (minute / 1000 % 2) as f64
    };
    let candle = |minute: i64| {
        let open = price(minute - 1);
        let close = price(minute);
        json!([minute * MINUTE, open, open.max(close) + 0.01, open.min(close) - 0.01, close, "5"])
    };
    (
        "200 OK",
        json!(
            (call.number("startTime") / MINUTE..=call.number("endTime") / MINUTE)
                .map(candle)
                .collect::<Vec<_>>()
        )
        .to_string(),
    )
}

#[test]
fn a_month_of_candles_comes_in_pages_while_live_ticks_wait() {
    let (proceed, permission) = channel();
    let rest = WebServer::start(move |number, call| match number {
        0 => permission
            .recv()
            .map(|()| ("429 Too Many Requests\r\nRetry-After: 2", String::new()))
            .unwrap(),
        _ => klines(call),
    });
    let exchange = Exchange::new(false);
    let monitor =
        exchange.monitor("binance:BTCUSDT", &format!("--rest-url {} {ALL_EVENTS}", rest.url));
    let mut line = exchange.subscribed();
    // The first is in a candle already.
    line.send(trade(1, now() - 3 * MINUTE, 100.0));
    let level = 100.05 + (now() / MINUTE / 1000 % 2) as f64;
    (2..12).for_each(|id| line.send(trade(id, now(), level)));
    proceed.send(()).unwrap();
    monitor.logged("goes live after 43200 candles");
    monitor.await_metric("ticks_total", 10);
    let events = parsed(&monitor.stop("TERM"));
    let calls = rest.calls();
    assert!(calls.len() == 45 && calls[1].came - calls[0].came >= Duration::from_secs(2));
    assert!(events.len() < 12 && of_type(&events, "jump").count() == 0, "{events:?}");
    assert_eq!(of_type(&events, "bar").map(|bar| number(&bar["ticks"])).sum::<f64>(), 10.0);
    assert_eq!(of_type(&events, "forecast").next().unwrap()["ready"], true);
}

#[test]
fn many_symbols_get_fewer_days() {
    let rest = WebServer::start(|_, _| ("200 OK", "[]"));
    let exchange = Exchange::new(false);
    let symbols: Vec<_> = (0..1400).map(|number| format!("S{number}")).collect();
    let monitor = exchange
        .monitor(&format!("binance:{}", symbols.join(",")), &format!("--rest-url {}", rest.url));
    monitor.logged("warming up from 2.8 days");
}

#[test]
fn a_failed_warm_up_starts_cold_and_says_so() {
    let rest = WebServer::start(|_, _| ("400 Bad Request", "Invalid symbol."));
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance:BTCUSDT", &format!("--rest-url {}", rest.url));
    let mut line = exchange.subscribed();
    line.trade(0..500, 100.0);
    assert!(monitor.logged("starts cold").contains("Invalid symbol."));
    assert_eq!(monitor.event_with("forecast")["ready"], false);
}

#[test]
fn after_a_restart_candles_fill_only_the_time_missed() {
    let rest = WebServer::start(|_, call| klines(call));
    let exchange = Exchange::new(false);
    let scratch = Scratch::new();
    let state = format!("--state {}", scratch.path("state").display());
    let then = now() - 90 * MINUTE;
    let monitor = exchange.monitor("binance:BTCUSDT", &state);
    let mut line = exchange.subscribed();
    (0..10).for_each(|id| line.send(trade(id, then, 100.0)));
    monitor.await_metric("ticks_total", 10);
    monitor.stop("TERM");
    let monitor = exchange.monitor("binance:BTCUSDT", &format!("{state} --rest-url {}", rest.url));
    let mut line = exchange.subscribed();
    monitor.logged("goes live");
    line.send(trade(99, now(), 100.0));
    assert_eq!(monitor.event_with("\"live\"")["epoch"], then / 1000);
    assert_eq!(
        rest.calls().iter().map(|call| call.number("startTime")).collect::<Vec<_>>(),
        [then / MINUTE * MINUTE]
    );
}

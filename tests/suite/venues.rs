//! Each venue's adapter and the shared recovery, against mocks on loopback.

use std::io::Write;

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::process::{Running, eventually, parsed};
use crate::support::shared;

/// Checks the path and the subscription, plays a capture, and counts each symbol's ticks.
fn play(capture: &str, feed: &str, options: &str, path: &str, requests: &[&str]) {
    let Some(folder) = shared("captures") else { return };
    let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
    let expected = serde_json::from_str::<Value>(&read("EXPECTED.json")).unwrap()[capture].take();
    let exchange = Exchange::new(feed.starts_with("kraken"));
    let monitor = exchange.monitor(feed, options);
    let mut line = exchange.accept();
    assert_eq!(line.path, path);
    requests.iter().for_each(|request| line.expect(request));
    read(capture).lines().for_each(|frame| line.send(frame));
    let quotes = if options.contains("mid") { number(&expected["quotes"]) } else { 0.0 };
    monitor.await_metric("ticks_total", (number(&expected["trades"]) + quotes) as usize);
    for row in monitor.json("/v1/symbols").as_array().unwrap().iter().filter(|_| quotes == 0.0) {
        assert_eq!(
            row["ticks"],
            expected["trades_by_symbol"][row["symbol"].as_str().unwrap()].as_u64().unwrap_or(0),
            "{capture}"
        );
    }
    let events = parsed(&monitor.stop("TERM"));
    assert!(of_type(&events, "forecast").count() > 0);
    assert!(
        events
            .iter()
            .all(|event| event["venue"] == feed.split(':').next().unwrap()
                && event["state"] != "gap"),
        "{capture}"
    );
}

#[test]
fn binance_plays_its_captures() {
    let request = r#"{"method":"SUBSCRIBE","params":["btcusdt@trade","ethusdt@trade"],"id":1}"#;
    play("binance.jsonl", "binance:BTCUSDT,ETHUSDT", "", "/stream", &[request]);
    play(
        "binance-futures.jsonl",
        "binance-futures:AKROUSDT,CTKUSDT,KEEPUSDT,SUSHIUSDT",
        "--price mid",
        "/public/stream",
        &[],
    );
}

#[test]
fn coinbase_plays_its_capture() {
    let request = r#"{"type":"subscribe","product_ids":["BTC-USD","ETH-USD"],"channels":["matches","heartbeat"]}"#;
    play("coinbase.jsonl", "coinbase:BTC-USD,ETH-USD", "", "/", &[request]);
}

#[test]
fn kraken_plays_its_capture_over_tls() {
    let request = r#"{"method":"subscribe","params":{"channel":"trade","symbol":["BTC/USD","ETH/USD"],"snapshot":false}}"#;
    play("kraken.jsonl", "kraken:BTC/USD,ETH/USD", "", "/v2", &[request]);
}

#[test]
fn okx_plays_its_capture() {
    let symbols = ["BTC-USD-220527", "BTC-USDT", "UNI-USD-SWAP"];
    let request = json!({"op": "subscribe", "args": symbols.map(|symbol| json!({"channel": "trades", "instId": symbol}))});
    play(
        "okx.jsonl",
        &format!("okx:{}", symbols.join(",")),
        "",
        "/ws/v5/public",
        &[&request.to_string()],
    );
}

#[test]
fn bybit_plays_its_captures() {
    let request = r#"{"op":"subscribe","args":["publicTrade.BTCUSDT"],"req_id":"BTCUSDT"}"#;
    play("bybit-spot.jsonl", "bybit:BTCUSDT,ETHUSDT", "", "/v5/public/spot", &[request]);
    play(
        "bybit.jsonl",
        "bybit-linear:BTCUSDT,DOGEUSDT,ETHUSDT,SOLUSDT",
        "",
        "/v5/public/linear",
        &[request],
    );
    let request = r#"{"op":"subscribe","args":["publicTrade.OPUSDC","orderbook.1.OPUSDC"],"req_id":"OPUSDC"}"#;
    play(
        "bybit-spot-quotes.jsonl",
        "bybit:OPUSDC,ARBUSDC,CPOOLUSDT,KCSUSDT,MASAUSDT,TUSDUSDT",
        "--price mid",
        "/v5/public/spot",
        &[request],
    );
}

#[test]
fn alpaca_logs_in_and_leaves_out_prints_that_set_no_price() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("alpaca:BRK.B=BERKSHIRE", "--events bar");
    let mut line = exchange.alpaca_login();
    line.send(r#"[{"T":"success","msg":"authenticated"}]"#);
    line.expect(r#"{"action":"subscribe","trades":["BRK.B"]}"#);
    let trade = |id, price, condition| json!({"T": "t", "S": "BRK.B", "i": id, "x": "V", "p": price, "s": 1, "c": ["@", condition], "t": "2026-01-05T15:00:00.5Z"});
    line.send(json!([
        trade(1, 400.0, "F"),
        trade(2, 350.0, "I"),
        trade(3, 400.5, "F"),
        trade(3, 400.5, "F")
    ]));
    monitor.await_metric("ticks_total", 2);
    let bar = parsed(&monitor.stop("TERM")).remove(0);
    assert_eq!(
        [&bar["symbol"], &bar["low"], &bar["close"]],
        [&json!("BERKSHIRE"), &json!(400.0), &json!(400.5)]
    );
}

#[test]
fn a_refused_key_ends_the_run_and_is_not_logged() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("alpaca:SPY", "");
    let mut line = exchange.alpaca_login();
    line.send(r#"[{"T":"error","code":402,"msg":"auth failed"}]"#);
    let (code, _, log) = monitor.wait();
    assert!(
        code == Some(1) && log.contains("the key was refused") && !log.contains("our-secret"),
        "{log}"
    );
}

#[test]
fn a_failed_feed_leaves_the_others_running() {
    let binance = Exchange::new(false);
    let alpaca = Exchange::new(false);
    let monitor = binance
        .monitor("binance:BTCUSDT alpaca:SPY", &format!("--feed-url alpaca={}", alpaca.url("ws")));
    let mut line = alpaca.alpaca_login();
    line.send(r#"[{"T":"error","code":402,"msg":"auth failed"}]"#);
    monitor.logged("the key was refused");
    let mut line = binance.subscribed();
    line.trade(0..10, 100.0);
    monitor.await_metric("ticks_total", 10);
    assert!(monitor.get("/readyz").1.contains("the feed alpaca is failed"));
    assert!(
        monitor.await_state("SPY", "refused")["reason"].to_string().contains("key was refused")
    );
}

#[test]
fn a_refused_symbol_fails_alone() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("coinbase:BTC-USD,NO-SUCH", "");
    let mut line = exchange.subscribed();
    line.send(r#"{"type":"error","message":"Failed to subscribe","reason":"NO-SUCH is not a valid product"}"#);
    line.expect(
        r#"{"type":"subscribe","product_ids":["BTC-USD"],"channels":["matches","heartbeat"]}"#,
    );
    line.send(r#"{"type":"match","trade_id":1,"product_id":"BTC-USD","price":"1","size":"1","time":"2026-01-05T00:00:00Z"}"#);
    monitor.logged("NO-SUCH was refused");
    assert_eq!(monitor.event_with("live")["symbol"], "BTC-USD");
}

#[test]
fn a_certificate_that_is_not_trusted_is_refused() {
    let exchange = Exchange::new(true);
    let monitor = Running::start(&format!(
        "run --feed binance:BTCUSDT --warm-up none --feed-url {}",
        exchange.url("ws")
    ));
    assert!(exchange.accept_bytes().write_all(b"hello").is_err());
    monitor.logged("certificate");
}

#[test]
fn symbols_are_split_over_connections_at_the_venues_limit() {
    let exchange = Exchange::new(false);
    let symbols = (0..150).map(|number| format!("S{number}USDT")).collect::<Vec<_>>();
    let _monitor = exchange.monitor(&format!("binance-futures:{}", symbols.join(",")), "");
    let mut counts = [exchange.accept(), exchange.accept()]
        .each_mut()
        .map(|line| line.receive().matches("@trade").count());
    counts.sort();
    assert_eq!(counts, [50, 100]);
    wavevol("run --feed binance:BTCUSDT bybit:BTCUSDT").assert_fails(2, "rename one");
}

#[test]
fn pings_are_answered_and_an_idle_line_is_kept_alive() {
    let exchange = Exchange::new(false);
    let _monitor = exchange.monitor("okx:BTC-USDT", "");
    let mut line = exchange.subscribed();
    line.socket.send(tokio_tungstenite::tungstenite::Message::Ping("42".into())).unwrap();
    assert_eq!(line.socket.read().unwrap().into_data(), "42");
    assert_eq!(line.receive(), "ping");
}

#[test]
fn a_hundred_drops_with_overlaps_double_no_trade_and_make_no_jump() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance:BTCUSDT", "--bar 1s --price trade --events jump,bar");
    let mut line = exchange.subscribed();
    let level = |round: i64| 100.0 * 1.01_f64.powi(round as i32);
    line.trade(0..2000, level(0));
    for round in 1..=100 {
        drop(line);
        line = exchange.subscribed();
        let first = 2000 + 40 * (round - 1);
        line.trade(first - 25..first, level(round - 1));
        line.trade(first..first + 40, level(round));
    }
    monitor.await_metric("ticks_total", 6000);
    monitor.await_metric("duplicate_ticks_total", 2500);
    // The same step with no outage before it is a jump.
    line.trade(6000..6020, level(101));
    monitor.await_metric("ticks_total", 6020);
    let events = parsed(&monitor.stop("TERM"));
    let flagged: Vec<_> =
        of_type(&events, "jump").map(|jump| jump["at_ns"].as_i64().unwrap() / 1_000_000).collect();
    assert_eq!(flagged, [T0 + 250 * 6000; 2]);
    assert_eq!(of_type(&events, "bar").map(|bar| number(&bar["ticks"])).sum::<f64>(), 6020.0);
}

#[test]
fn a_hangup_reloads_symbols_and_thresholds_and_keeps_the_state() {
    let exchange = Exchange::new(false);
    let scratch = Scratch::new();
    let configure = |rest: &str| {
        scratch.write(
            "live.toml",
            format!(
                "warm-up = 'none'\nprice = 'trade'\nfeed-url = '{}'\n{rest}",
                exchange.url("ws")
            ),
        )
    };
    let path = configure("bar = '1s'\nfeed = 'binance:BTCUSDT'\njump-threshold = 1000");
    let monitor = Running::start(&format!("run --config {}", path.display()));
    let mut line = exchange.subscribed();
    line.trade(0..2000, 100.0);
    line.trade(2000..4000, 100.2);
    monitor.await_metric("ticks_total", 4000);
    configure("bar = '1s'\nfeed = 'sim'");
    monitor.signal("HUP");
    monitor.logged("cannot reload");
    configure("bar = '1s'\nfeed = 'binance:BTCUSDT,ETHUSDT'");
    monitor.signal("HUP");
    line.expect(r#"{"method":"SUBSCRIBE","params":["ethusdt@trade"],"id":1}"#);
    line.trade(4000..4020, 100.2);
    line.trade(4020..4040, 101.0);
    let jump = monitor.event_with("provisional");
    assert_eq!(
        (&jump["id"], &jump["epoch"], &jump["at_ns"]),
        (&json!(1), &json!(T0 / 1000), &json!((T0 + 250 * 4020) * 1_000_000))
    );
    eventually("readiness", || (monitor.get("/readyz").0 == 200).then_some(()));
}

//! The limits, closes and refusals of venues, against mocks that enforce them.

use std::io::{BufRead, BufReader, Write};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::gateway::Gateway;
use crate::support::process::{Running, eventually, parsed};
use crate::support::proxy;
use crate::support::web::WebServer;

const FAST: &str = "--bar 1s --price trade --events bar,jump,status";

fn read(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn binance_gets_no_message_that_it_cannot_read_and_no_more_than_five_a_second() {
    let exchange = Exchange::new(false);
    let symbols: Vec<_> =
        (0..200).map(|number| format!("ALONGNAMEOFACOINTHATISNEW{number}USDT")).collect();
    let began = Instant::now();
    let _monitor = exchange.monitor(&format!("binance:{}", symbols.join(",")), "--price mid");
    let mut line = exchange.accept();
    let (mut streams, mut messages) = (0, 0);
    while streams < 400 {
        let text = line.receive();
        assert!(text.len() <= 4088 && began.elapsed() >= Duration::from_millis(250) * messages);
        streams += read(&text)["params"].as_array().unwrap().len();
        messages += 1;
    }
    assert!(streams == 400 && messages > 5);
}

#[test]
fn binances_price_improvement_fills_are_trades() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance-futures:BTCUSDT", "--events bar");
    let mut line = exchange.subscribed();
    for (id, origin) in (1..).zip(["INSURANCE_FUND", "ADL", "NA", "MARKET", "RPI"]) {
        let mut trade = trade(id, T0, 100.0 + id as f64);
        trade["X"] = origin.into();
        line.send(trade);
    }
    monitor.await_metric("ticks_total", 2);
    let bar = parsed(&monitor.stop("TERM")).remove(0);
    assert_eq!([&bar["open"], &bar["close"]].map(number), [104.0, 105.0]);
    assert!(line.is_closed_properly());
}

#[test]
fn an_announced_close_is_met_by_connecting_first_and_a_jump_in_that_moment_is_flagged() {
    let okx = |id: i64, price: f64| json!({"arg": {"channel": "trades", "instId": "BTCUSDT"}, "data": [{"tradeId": id, "px": price, "sz": 1, "ts": T0 + 250 * id}]});
    let binance = |id: i64, price: f64| trade(id, T0 + 250 * id, price);
    let okx_notice =
        json!({"event": "notice", "code": "64008", "msg": "closed soon for an upgrade"});
    for (feed, notice, trade, closes_first) in [
        (
            "binance",
            json!({"e": "serverShutdown", "E": T0}),
            &binance as &dyn Fn(i64, f64) -> Value,
            false,
        ),
        ("okx", okx_notice, &okx, true),
    ] {
        let play = |line: &mut Line, ids: std::ops::Range<i64>| {
            let price =
                |id: i64| (if id < 2030 { 100.0 } else { 101.0 }) + 1e-3 * (id * id % 11) as f64;
            ids.for_each(|id| line.send(trade(id, price(id))));
        };
        let exchange = Exchange::new(false);
        let monitor = exchange.monitor(&format!("{feed}:BTCUSDT"), FAST);
        let mut old = exchange.subscribed();
        play(&mut old, 0..2000);
        old.send(notice);
        play(&mut old, 2000..2020);
        let mut new = exchange.subscribed();
        // The new connection may run ahead of the old one.
        play(&mut new, 2025..2060);
        play(&mut old, 2020..2030);
        if closes_first {
            old.socket.close(None).unwrap();
        }
        assert!(old.is_closed_properly());
        play(&mut new, 2060..2100);
        monitor.await_metric("ticks_total", 2100);
        assert_eq!(monitor.metric("reconnects_total"), Some(0.0));
        let events = parsed(&monitor.stop("TERM"));
        assert_eq!(states(&events), ["live"]);
        assert_eq!(
            of_type(&events, "jump").next().unwrap()["at_ns"],
            (T0 + 250 * 2030) * 1_000_000
        );
    }
}

#[test]
fn okx_is_asked_again_only_once_however_it_answers_bad_symbols() {
    for answers_each in [true, false] {
        let exchange = Exchange::new(false);
        let name = |number| format!("{}{number}-USDT", if number % 40 == 7 { "BAD" } else { "S" });
        let _monitor = exchange.monitor(
            &format!("okx:{}", (0..154).map(name).collect::<Vec<_>>().join(",")),
            "--price mid",
        );
        let mut line = exchange.accept();
        let mut requests = 0;
        loop {
            let request = read(&line.receive());
            requests += 1;
            let names = request["args"]
                .as_array()
                .unwrap()
                .iter()
                .map(|arg| arg["instId"].as_str().unwrap());
            let bad: Vec<_> = names.filter(|name| name.starts_with("BAD")).collect();
            if bad.is_empty() {
                assert_eq!(request["args"].as_array().unwrap().len(), 300);
                break;
            }
            for name in &bad[..if answers_each { bad.len() } else { 1 }] {
                line.send(json!({"event": "error", "code": "60018", "msg": format!("Wrong URL or channel:trades,instId:{name} doesn't exist.")}));
            }
        }
        assert!(requests <= 5, "{requests}");
    }
}

#[test]
fn every_symbol_is_shown_from_the_start_and_a_refused_one_is_asked_for_again() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("kraken:BTC/USD,NEW/USD,BUSY/USD", "");
    let mut line = exchange.subscribed();
    assert_eq!(monitor.await_state("BTC/USD", "waiting")["ticks"], 0);
    monitor.await_metric(r#"symbols{state="waiting"}"#, 3);
    line.send(json!({"method": "subscribe", "error": "Currency pair not supported, unlike BTC/USD", "symbol": "NEW/USD"}));
    assert!(
        monitor.await_state("NEW/USD", "refused")["reason"].to_string().contains("not supported")
    );
    assert_eq!(monitor.metric(r#"symbols{state="refused"}"#), Some(1.0));
    monitor.signal("HUP");
    assert_eq!(read(&line.receive())["params"]["symbol"], json!(["NEW/USD"]));
    let trade = json!({"symbol": "NEW/USD", "price": 1, "qty": 1, "trade_id": 1, "timestamp": "2026-01-05T00:00:00Z"});
    line.send(json!({"channel": "trade", "data": [trade]}));
    assert_eq!(monitor.await_state("NEW/USD", "live").get("reason"), None);
    // A reason that passes needs no reload.
    line.send(json!({"method": "subscribe", "error": "Exceeded msg rate", "symbol": "BUSY/USD"}));
    eventually("a request", || line.receive().contains(r#"["BUSY/USD"]"#).then_some(()));
}

#[test]
fn a_symbol_that_binance_acknowledges_but_does_not_know_is_refused() {
    let rest = WebServer::start(|_, call| match call.parameter("symbol") {
        "ETHUSTD" => ("400 Bad Request", r#"{"code":-1121,"msg":"Invalid symbol."}"#),
        _ => ("200 OK", "[]"),
    });
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("binance:BTCUSDT,ETHUSTD", &format!("--rest-url {}", rest.url));
    let mut line = exchange.subscribed();
    line.trade(0..4, 100.0);
    monitor.await_state("BTCUSDT", "live");
    assert!(
        monitor.await_state("ETHUSTD", "refused")["reason"].to_string().contains("Invalid symbol")
    );
    assert_eq!(monitor.metric("refused_symbols"), Some(1.0));
}

/// Turns down the next handshake.
fn refuse(exchange: &Exchange, answer: &str) {
    let mut socket = BufReader::new(exchange.accept_bytes());
    while socket.read_line(&mut String::new()).unwrap() > 2 {}
    write!(socket.get_mut(), "HTTP/1.1 {answer}\r\nContent-Length: 0\r\n\r\n").unwrap();
}

#[test]
fn a_barred_address_gets_a_long_rest_and_advice() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("bybit:BTCUSDT", "");
    refuse(&exchange, "403 Forbidden");
    let warning = monitor.logged("403");
    assert!(warning.contains("US or China") && warning.contains("again in 600.0s"), "{warning}");
    let monitor = exchange.monitor("okx:BTC-USDT", "");
    refuse(&exchange, "451 Unavailable For Legal Reasons");
    let (code, _, log) = monitor.wait();
    assert!(code == Some(1) && log.contains("wsus.okx.com"), "{log}");
}

#[test]
fn the_shipped_unit_does_not_restart_after_a_refused_key_or_for_ever() {
    let unit = include_str!("../../configs/wavevol.service");
    let value = |key: &str| {
        unit.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).unwrap()
    };
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let config = scratch.write(
        "live.toml",
        format!("feed = 'alpaca:SPY'\nwarm-up = 'none'\nfeed-url = '{}'", exchange.url("ws")),
    );
    let words = value("ExecStart")
        .replace("/usr/local/bin/wavevol ", "")
        .replace("/etc/wavevol/wavevol.toml", config.to_str().unwrap())
        .replace("${STATE_DIRECTORY}", scratch.path("state").to_str().unwrap());
    let monitor = Running::with_env(&words, &LOGINS);
    exchange.alpaca_login().send(r#"[{"T":"error","code":402,"msg":"auth failed"}]"#);
    let code = monitor.wait().0.unwrap().to_string();
    assert!(
        code != "1" && value("RestartPreventExitStatus").split(' ').any(|listed| listed == code)
    );
    let number = |key| value(key).trim_end_matches("min").parse::<u32>().unwrap();
    assert!(
        4 * number("RestartSec") * number("StartLimitBurst") < 60 * number("StartLimitIntervalSec")
    );
}

#[test]
fn sockets_go_through_the_proxy_unless_their_host_is_exempt() {
    let exchange = Exchange::new(true);
    let target = &exchange.url("")["s://".len()..];
    let (address, asked) = proxy::tunnelling(target);
    let start = |proxy: &str, exempt: &str| {
        let words = format!("run --feed binance:BTCUSDT --warm-up none --feed-url wss://{target}");
        let trusted = exchange.certificate().unwrap();
        Running::with_env(
            &words,
            &[("SSL_CERT_FILE", &trusted), ("HTTPS_PROXY", proxy), ("NO_PROXY", exempt)],
        )
    };
    for exempt in ["example.com", "example.com,127.0.0.1"] {
        let monitor = start(&format!("http://user:pass@{address}"), exempt);
        let mut line = exchange.subscribed();
        line.trade(0..4, 100.0);
        monitor.await_metric("ticks_total", 4);
        drop(monitor);
        assert_eq!(*asked.lock().unwrap(), [target]);
    }
    let warning = start(&format!("http://user:wrong@{address}"), "").logged("cannot connect");
    assert!(warning.contains("it wants a login") && !warning.contains("wrong"), "{warning}");
    start(&format!("socks5://{address}"), "").logged("only an http:// proxy");
    assert!(!exchange.has_caller());
}

#[test]
fn the_greeting_of_a_server_that_speaks_first_survives_the_proxy() {
    let gateway = Gateway::new();
    let proxy = format!("http://user:pass@{}", proxy::tunnelling(&gateway.address()).0);
    let words =
        "run --feed databento:GLBX.MDP3:A --warm-up none --feed-url tcp://gateway.localhost:13000";
    let _monitor = Running::with_env(words, &[&LOGINS[..], &[("HTTPS_PROXY", &proxy)]].concat());
    assert_eq!(gateway.subscribed().schema(), "trades");
}

#[test]
fn a_restart_while_the_market_is_closed_leaves_no_symbol_stale() {
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let options = format!("--state {}", scratch.path("state").display());
    let connect = || {
        let monitor = exchange.monitor("alpaca:A", &options);
        let mut line = exchange.alpaca_login();
        line.send(r#"[{"T":"success","msg":"authenticated"}]"#);
        (monitor, line)
    };
    let (monitor, mut line) = connect();
    line.send(r#"[{"T":"t","S":"A","p":1,"s":1,"t":"2026-01-05T20:59:00Z"}]"#);
    monitor.await_state("A", "live");
    monitor.stop("TERM");
    let (monitor, mut line) = connect();
    monitor.await_state("A", "stale");
    // Reading answers the pings.
    line.receive();
    eventually("the close", || {
        assert!(!line.has_message());
        (monitor.json("/v1/symbols")[0]["state"] == "closed").then_some(())
    });
    assert_eq!(monitor.get("/readyz").0, 200);
}

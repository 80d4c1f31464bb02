//! Alpaca and Massive, against mocks on loopback.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::process::{Running, eventually, now_millis, parsed};
use crate::support::proxy;
use crate::support::web::WebServer;

const MINUTE: i64 = 60_000;
const AUTHENTICATED: &str = r#"[{"T":"success","msg":"authenticated"}]"#;

fn stamp(millis: i64) -> String {
    jiff::Timestamp::from_millisecond(millis).unwrap().to_string()
}

fn alpaca_trade(symbol: &str, millis: i64) -> Value {
    json!([{"T": "t", "S": symbol, "p": 100, "s": 1, "t": stamp(millis)}])
}

/// Answers one request as Alpaca does for a plan of 30 symbols. Returns its size.
fn answer_within_limit(line: &mut Line, subscribed: &mut BTreeSet<String>) -> usize {
    let text = line.receive();
    let asked: Vec<String> =
        serde_json::from_value(serde_json::from_str::<Value>(&text).unwrap()["trades"].take())
            .unwrap();
    if asked.iter().any(|symbol| symbol.contains('/')) {
        line.send(r#"[{"T":"error","code":400,"msg":"invalid syntax"}]"#);
    } else if subscribed.len() + asked.len() > 30 {
        line.send(r#"[{"T":"error","code":405,"msg":"symbol limit exceeded"}]"#);
    } else {
        subscribed.extend(asked);
        line.send(json!([{"T": "subscription", "trades": subscribed}]));
    }
    text.len()
}

#[test]
fn alpacas_limit_refuses_only_the_symbols_beyond_it_at_the_start_and_at_a_reload() {
    for (at_first, in_the_end) in [(30, 31), (3000, 3000)] {
        let (exchange, scratch) = (Exchange::new(false), Scratch::new());
        let configure = |count| {
            let symbols: Vec<_> = (0..count).map(|number| format!("STOCK{number}")).collect();
            scratch.write(
                "live.toml",
                format!("price = 'mid'\nfeed = 'alpaca:BRK/B,{}'", symbols.join(",")),
            )
        };
        let words = format!(
            "run --warm-up none --feed-url {} --config {}",
            exchange.url("ws"),
            configure(at_first).display()
        );
        let monitor = Running::with_env(&words, &LOGINS);
        let mut line = exchange.alpaca_login();
        line.send(AUTHENTICATED);
        let (mut subscribed, mut requests) = (BTreeSet::new(), 0);
        let mut serve_until = |line: &mut Line, refused: usize| {
            eventually("the refusals", || {
                while line.has_message() {
                    assert!(answer_within_limit(line, &mut subscribed) <= 32_768);
                    requests += 1;
                }
                (monitor.metric("refused_symbols")? == refused as f64 && subscribed.len() == 30)
                    .then_some(())
            })
        };
        serve_until(&mut line, at_first - 29);
        configure(in_the_end);
        monitor.reload();
        serve_until(&mut line, in_the_end - 29);
        assert!(requests < 100, "{requests}");
        line.send(alpaca_trade(subscribed.first().unwrap(), T0));
        monitor.await_state(subscribed.first().unwrap(), "live");
        let last = monitor.await_state(&format!("STOCK{}", in_the_end - 1), "refused");
        assert!(last["reason"].to_string().contains("the free plan allows 30"));
        assert_eq!(monitor.metric("reconnects_total"), Some(0.0));
    }
}

#[test]
fn a_stream_that_alpacas_plan_lacks_ends_the_feed() {
    for code in [410, 411] {
        let exchange = Exchange::new(false);
        let monitor = exchange.monitor("alpaca:SPY", "");
        let mut line = exchange.alpaca_login();
        line.send(AUTHENTICATED);
        line.receive();
        line.send(json!([{"T": "error", "code": code, "msg": "insufficient scope"}]));
        let (code, _, log) = monitor.wait();
        assert!(code == Some(1) && log.contains("plan does not cover this stream"), "{log}");
    }
}

#[test]
fn a_bunched_trade_sets_a_price_on_nasdaqs_tape_alone() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("alpaca:A", "--events bar");
    let mut line = exchange.alpaca_login();
    line.send(AUTHENTICATED);
    let trade = |tape, price| json!({"T": "t", "S": "A", "p": price, "s": 1, "c": ["B"], "z": tape, "t": stamp(T0)});
    line.send(json!([trade("A", 90), trade("C", 100)]));
    monitor.await_metric("ticks_total", 1);
    assert_eq!(parsed(&monitor.stop("TERM"))[0]["low"], 100.0);
    assert!(line.is_closed_properly());
}

/// The minute of each of the last candles up to `last`, with its close.
fn closes(last: i64) -> impl Iterator<Item = (i64, f64)> {
    (last / MINUTE - 199..=last / MINUTE)
        .map(|minute| (minute * MINUTE, 100.0 + 0.01 * (minute % 7) as f64))
}

#[test]
fn alpacas_delayed_stream_gets_its_own_markets_history_up_to_where_it_begins() {
    let rest = WebServer::start(|_, call| {
        let end = call.parameter("end").parse::<jiff::Timestamp>().unwrap().as_millisecond();
        match call.parameter("feed") {
            "delayed_sip" => {
                ("400 Bad Request", r#"{"message":"invalid feed: delayed_sip"}"#.into())
            }
            _ if end > now_millis() - 15 * MINUTE => ("403 Forbidden", "recent SIP data".into()),
            _ => {
                let bar = |(start, close)| json!({"t": stamp(start), "o": close, "h": close, "l": close, "c": close, "v": 1});
                (
                    "200 OK",
                    json!({"bars": {"A": closes(end).map(bar).collect::<Vec<_>>()}}).to_string(),
                )
            }
        }
    });
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let splits = scratch.write("splits.csv", "time,symbol,factor\n2026-01-05,SPLIT,4\n");
    let options = format!("--rest-url {} --adjustments {}", rest.url, splits.display());
    let words = format!(
        "run --feed alpaca:A,SPLIT --feed-url {}/v2/delayed_sip {options}",
        exchange.url("ws")
    );
    let monitor = Running::with_env(&words, &LOGINS);
    let mut line = exchange.alpaca_login();
    line.send(AUTHENTICATED);
    ["A", "SPLIT"]
        .iter()
        .for_each(|symbol| _ = monitor.logged(&format!("{symbol} goes live after 1000 candles")));
    line.send(alpaca_trade("A", now_millis() - 15 * MINUTE));
    monitor.await_state("A", "live");
    for call in rest.calls() {
        let adjustment = if call.parameter("symbols") == "SPLIT" { "raw" } else { "split" };
        assert_eq!([call.parameter("feed"), call.parameter("adjustment")], ["sip", adjustment]);
    }
    // A stream that is further behind than its address says.
    line.send(alpaca_trade("SPLIT", now_millis() - 30 * MINUTE));
    monitor.logged("minutes behind its history");
    monitor.await_metric("duplicate_ticks_total", 1);
}

#[test]
fn a_plan_without_candles_is_no_ban() {
    let rest = WebServer::start(|_, _| ("403 Forbidden", "subscription does not permit"));
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("alpaca:A,B", &format!("--rest-url {}", rest.url));
    for symbol in ["A", "B"] {
        assert!(
            monitor
                .logged(&format!("{symbol} starts cold"))
                .contains("the key is wrong, or its plan lacks")
        );
    }
}

fn status(status: &str, message: &str) -> Value {
    json!([{"ev": "status", "status": status, "message": message}])
}

fn massive_login(exchange: &Exchange, answer: &str) -> Line {
    let mut line = exchange.accept();
    line.send(status("connected", "Connected Successfully"));
    line.expect(r#"{"action":"auth","params":"our-secret"}"#);
    line.send(status(answer, "as it says"));
    line
}

#[test]
fn massives_stocks_leave_out_prints_that_set_no_price_and_repeats() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("massive:BRK.B,OTC", "--events bar");
    drop(massive_login(&exchange, "max_connections"));
    let mut line = massive_login(&exchange, "auth_success");
    assert_eq!(line.path, "/stocks");
    line.expect(r#"{"action":"subscribe","params":"T.BRK.B,T.OTC"}"#);
    line.send(status("success", "subscribed to: T.BRK.B"));
    line.send(status("error", "not authorized"));
    let trade = |q, price, conditions: &[u8]| json!({"ev": "T", "sym": "BRK.B", "i": "7", "p": price, "s": 2, "ds": "2.5", "c": conditions, "t": T0, "q": q});
    let sound = [
        trade(1, 400, &[]),
        trade(4, 401, &[14, 41]),
        trade(4, 401, &[14, 41]),
        trade(9, 402, &[12]),
    ];
    let dropped = [2, 5, 7, 10, 13, 15, 16, 20, 21, 22, 29, 32, 33, 37, 38, 52, 53]
        .map(|code| trade(100 + i32::from(code), 300, &[12, code]));
    line.send(json!([&dropped[..], &sound].concat()));
    monitor.await_metric("ticks_total", 3);
    assert!(
        monitor.await_state("OTC", "refused")["reason"]
            .to_string()
            .contains("plan may lack trades")
    );
    let bar = parsed(&monitor.stop("TERM")).remove(0);
    assert_eq!([&bar["low"], &bar["close"]].map(number), [400.0, 402.0]);
    assert!(bar["venue"] == "massive" && line.is_closed_properly());
}

#[test]
fn massives_futures_give_quotes_and_their_own_candles() {
    let rest = WebServer::start(|_, call| {
        let bar = |(start, close): (i64, f64)| json!({"window_start": start * 1_000_000, "open": close, "high": close, "low": close, "close": close, "volume": 1});
        let last = call.number("window_start.lt") / 1_000_000 - MINUTE;
        (
            "200 OK",
            json!({"status": "OK", "results": closes(last).map(bar).collect::<Vec<_>>()})
                .to_string(),
        )
    });
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor(
        "massive-futures:ESH6",
        &format!("--price mid --events bar --rest-url {}", rest.url),
    );
    let mut line = massive_login(&exchange, "auth_success");
    assert_eq!(line.path, "/futures");
    line.expect(r#"{"action":"subscribe","params":"T.ESH6,Q.ESH6"}"#);
    monitor.logged("goes live after 200 candles");
    line.send(json!([{"ev": "Q", "sym": "ESH6", "bp": 100, "ap": 100.25, "c": 1, "i": [604], "t": now_millis()}]));
    monitor.await_state("ESH6", "live");
    assert_eq!(parsed(&monitor.stop("TERM"))[0]["close"], 100.125);
    assert!(rest.calls()[0].head.starts_with("GET /futures/v1/aggs/ESH6?resolution=1min"));
}

#[test]
fn massives_candles_follow_next_url_on_our_own_host_and_end_where_a_delayed_stream_begins() {
    let rest = WebServer::start(|_, call| {
        let bar = |(start, close)| json!({"t": start, "o": close, "h": close, "l": close, "c": close, "v": 1});
        let path = call.head.split([' ', '?']).nth(1).unwrap();
        let last: i64 = path.rsplit('/').next().unwrap().parse().unwrap();
        assert!(last <= now_millis() - 16 * MINUTE && call.head.contains("Bearer our-secret"));
        let (end, next) = match call.head.contains("cursor") {
            true => (last, None),
            false => {
                (last - 200 * MINUTE, Some(format!("https://elsewhere.invalid{path}?cursor=1")))
            }
        };
        (
            "200 OK",
            json!({"results": closes(end).map(bar).collect::<Vec<_>>(), "next_url": next})
                .to_string(),
        )
    });
    let exchange = Exchange::new(false);
    // The proxy leads any host's name to the mock.
    let (proxy, _) = proxy::tunnelling(&exchange.url("")["://".len()..]);
    let proxy = format!("http://user:pass@{proxy}");
    let words = format!(
        "run --feed massive:AAPL --feed-url ws://delayed.localhost --rest-url {}",
        rest.url
    );
    let monitor = Running::with_env(&words, &[&LOGINS[..], &[("HTTPS_PROXY", &proxy)]].concat());
    let mut line = massive_login(&exchange, "auth_success");
    monitor.logged("goes live after 400 candles");
    line.send(
        json!([{"ev": "T", "sym": "AAPL", "p": 100, "s": 1, "t": now_millis() - 15 * MINUTE}]),
    );
    monitor.await_state("AAPL", "live");
    let first = eventually("a call", || rest.calls().into_iter().next());
    assert!(
        first.head.starts_with("GET /v2/aggs/ticker/AAPL/range/1/minute/")
            && first.number("limit") == 50_000
    );
}

#[test]
fn a_key_that_massive_refuses_ends_the_run() {
    let exchange = Exchange::new(false);
    let monitor = exchange.monitor("massive:AAPL", "");
    let _line = massive_login(&exchange, "auth_failed");
    let (code, _, log) = monitor.wait();
    assert!(
        code == Some(1) && log.contains("check MASSIVE_API_KEY") && !log.contains("our-secret"),
        "{log}"
    );
}

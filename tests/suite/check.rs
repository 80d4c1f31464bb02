//! `run --check`: each way in which a first attempt fails is named, at its step.

use serde_json::{Value, json};

use crate::support::command::*;
use crate::support::exchange::*;
use crate::support::gateway::{self, Gateway};
use crate::support::process::{Running, now_millis};
use crate::support::web::WebServer;

struct Report {
    code: Option<i32>,
    text: String,
}

impl Report {
    fn of(monitor: Running) -> Self {
        let (code, lines, _) = monitor.wait();
        Self { code, text: lines.join("\n") }
    }

    /// Each step's outcome, in order.
    fn outcomes(&self) -> String {
        let steps =
            self.text.lines().filter(|line| line.starts_with("  ") && !line.starts_with("   "));
        steps.map(|line| line[16..].split(' ').next().unwrap()).collect::<Vec<_>>().join(" ")
    }

    #[track_caller]
    fn assert(&self, code: i32, outcomes: &str, words: &str) {
        let is_right =
            self.code == Some(code) && self.outcomes() == outcomes && self.text.contains(words);
        assert!(is_right, "{:?}\n{}", self.code, self.text);
    }
}

fn candles() -> WebServer {
    WebServer::start(|_, call| match call.parameter("symbol") {
        "BTCUSDT" => ("200 OK", json!([[call.number("endTime"), 1, 1, 1, 1, 1]]).to_string()),
        "THINUSDT" => ("200 OK", "[]".into()),
        _ => ("400 Bad Request", r#"{"code":-1121,"msg":"Invalid symbol."}"#.into()),
    })
}

#[test]
fn a_sound_feed_passes_and_a_typo_a_silence_or_a_wrong_clock_is_named() {
    let rest = candles();
    for (symbols, ahead, code, outcomes, words) in [
        ("BTCUSDT", 0, 0, "ok ok ok ok ok ok", "1 for BTCUSDT"),
        ("BTCUSDT,ETHUSTD", 0, 1, "ok ok FAILED ok ok ok", "ETHUSTD: the venue answered 400"),
        (
            "BTCUSDT,THINUSDT",
            0,
            0,
            "ok ok ok warning ok warning",
            "for THINUSDT: thin, or misspelt",
        ),
        ("THINUSDT", 0, 1, "ok ok ok FAILED skipped warning", "--check-for"),
        (
            "BTCUSDT",
            30_000,
            0,
            "ok ok ok ok warning ok",
            "ahead of this machine's clock; set the clock",
        ),
        ("BTCUSDT", 300_000, 1, "ok ok ok ok FAILED ok", "ticks would be rejected"),
        ("BTCUSDT", -900_000, 0, "ok ok ok ok warning ok", "the feed is delayed"),
    ] {
        let exchange = Exchange::new(false);
        let monitor = exchange.monitor(
            &format!("binance:{symbols}"),
            &format!("--check --check-for 3s --rest-url {}", rest.url),
        );
        let mut line = exchange.subscribed();
        line.send(trade(1, now_millis() + ahead, 100.0));
        assert!(line.is_closed_properly());
        drop(line);
        Report::of(monitor).assert(code, outcomes, words);
    }
}

#[test]
fn a_failure_before_the_first_tick_stops_at_its_step() {
    let exchange = Exchange::new(true);
    let untrusted = Running::start(&format!(
        "run --check --feed okx:A --warm-up none --feed-url {}",
        exchange.url("ws")
    ));
    assert!(exchange.accept_bytes().write_all(b"hello").is_err());
    Report::of(untrusted).assert(1, "FAILED skipped skipped skipped skipped skipped", "TLS failed");

    let rest = WebServer::start(|_, _| ("403 Forbidden", "forbidden"));
    let monitor = exchange.monitor("alpaca:SPY", &format!("--check --rest-url {}", rest.url));
    exchange.alpaca_login().send(r#"[{"T":"error","code":406,"msg":"connection limit exceeded"}]"#);
    Report::of(monitor).assert(
        1,
        "ok FAILED skipped skipped skipped FAILED",
        "another program may be using this key",
    );

    let monitor = exchange.monitor("coinbase:NO-SUCH", "--check");
    let mut line = exchange.subscribed();
    line.send(r#"{"type":"error","message":"Failed to subscribe","reason":"NO-SUCH is not a valid product"}"#);
    Report::of(monitor).assert(
        1,
        "ok ok FAILED skipped skipped skipped",
        "NO-SUCH: Failed to subscribe",
    );

    let words = format!("run --check --feed massive:A sim --feed-url {}", exchange.url("ws"));
    Report::of(Running::with_env(&words, &[("MASSIVE_API_KEY", "")])).assert(
        1,
        "FAILED ok ok ok",
        "set MASSIVE_API_KEY",
    );
}

#[test]
fn silence_is_no_failure_on_a_market_that_is_closed() {
    let hour = now_millis() / 3_600_000;
    let later = format!("--hours mon-sun{:02}:00-{:02}:00", (hour + 5) % 24, (hour + 6) % 24);
    for (hours, outcome, words) in
        [("", "warning", "the market may be closed"), (&later, "ok", "as the market opens in")]
    {
        let exchange = Exchange::new(false);
        let monitor = exchange
            .monitor("alpaca:SPY", &format!("--check --check-for 1s --stale-after 200ms {hours}"));
        let mut line = exchange.alpaca_login();
        line.send(r#"[{"T":"success","msg":"authenticated"}]"#);
        Report::of(monitor).assert(0, &format!("ok ok ok {outcome} skipped skipped"), words);
    }
}

fn saved(path: &std::path::Path) -> (Vec<Value>, String) {
    let text = std::fs::read_to_string(path).unwrap();
    (text.lines().map(|line| serde_json::from_str(line).unwrap()).collect(), text)
}

#[test]
fn saved_frames_are_whole_but_for_the_secrets() {
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let path = scratch.path("alpaca.jsonl");
    let options = format!("--check --check-for 3s --check-frames {}", path.display());
    let monitor = exchange.monitor("alpaca:SPY", &options);
    let mut line = exchange.alpaca_login();
    line.send(r#"[{"T":"success","msg":"authenticated","echo":"our-secret"}]"#);
    line.send("no JSON");
    Report::of(monitor).assert(
        0,
        "ok ok ok warning skipped skipped warning",
        "a frame cannot be read",
    );
    let (frames, text) = saved(&path);
    let directions: Vec<_> = frames.iter().map(|frame| &frame["direction"]).collect();
    assert_eq!(directions, ["received", "sent", "received", "sent", "received"]);
    assert_eq!(frames[1]["text"], r#"{"action":"auth","key":"***","secret":"***"}"#);
    assert!(!text.contains("our-") && frames[4]["text"] == "no JSON");
    assert!(exchange.monitor("alpaca:SPY", &options).wait().2.contains("cannot create"));

    let path = scratch.path("fix.jsonl");
    let monitor = exchange.monitor(
        "fix:A",
        &format!("--check --fix-logon 9999=a-token --check-frames {}", path.display()),
    );
    assert!(exchange.accept_bytes().read(&mut [0; 500]).unwrap() > 0);
    Report::of(monitor).assert(1, "ok FAILED skipped skipped skipped skipped", "--fix-sender");
    let (_, text) = saved(&path);
    assert!(
        text.contains("35=A") && !text.contains("our-secret") && !text.contains("a-token"),
        "{text}"
    );
}

#[test]
fn databento_is_checked_with_its_free_replay_and_its_frames_hold_nothing_of_the_key() {
    let (gateway, scratch) = (Gateway::new(), Scratch::new());
    let (path, rest) = (scratch.path("frames.jsonl"), candles());
    let options = format!(
        "--check --check-for 3s --databento-history --rest-url {} --check-frames {}",
        rest.url,
        path.display()
    );
    let monitor = gateway.monitor("A", &options);
    let mut live = gateway.started();
    let now = now_millis() as u64 * 1_000_000;
    live.send(&[gateway::mapping(1, "A", "A"), gateway::trade(1, now, 100.0, 1)]);
    let mut replay = gateway.started();
    let bars = replay.replay_of(&[gateway::bar(1, now / gateway::MINUTE * gateway::MINUTE, 100.0)]);
    replay.send(&[vec![gateway::mapping(1, "A", "A")], bars].concat());
    Report::of(monitor).assert(0, "ok ok ok ok ok ok", "1 for A");
    let (frames, text) = saved(&path);
    assert!(
        text.contains("auth=***|dataset=GLBX.MDP3") && !text.contains(&live.login["auth"][60..])
    );
    assert!(frames.iter().any(|frame| frame["base64"].is_string()) && rest.calls().is_empty());
}

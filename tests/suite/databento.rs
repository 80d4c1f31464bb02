//! Databento's live feed, against a gateway on loopback.

use std::time::Duration;

use databento::LiveClient;
use databento::live::Subscription;
use dbn::{ErrorCode, ErrorMsg, PitSymbolMap, RecordEnum, SType, Schema, SystemMsg, TradeMsg};
use serde_json::Value;

use crate::support::command::*;
use crate::support::exchange::{DATABENTO_KEY, T0};
use crate::support::gateway::*;
use crate::support::process::{Running, now_millis, parsed};
use crate::support::shared;
use crate::support::web::WebServer;

const START: u64 = T0 as u64 * 1_000_000;
const COLD: &str = "--warm-up none --bar 1s --price trade --events bar,jump,burst,status";

/// Four a second, that wobble about `level`.
fn trades(id: u32, numbers: std::ops::Range<u64>, level: f64) -> Vec<RecordEnum> {
    let price = |number: u64| level * (1.0 + 1e-5 * (number * number % 11) as f64);
    numbers.map(|number| trade(id, START + number * SECOND / 4, price(number), 1)).collect()
}

fn flags(events: &[Value]) -> usize {
    of_type(events, "jump").chain(of_type(events, "burst")).count()
}

#[test]
fn the_vendors_own_client_reads_the_mock_gateway() {
    let gateway = Gateway::new();
    let address = gateway.address();
    let server = std::thread::spawn(move || {
        assert!(gateway.log_in().is_none());
        let mut session = gateway.started();
        let replay = session.replay_of(&trades(7, 0..8, 100.0));
        session.send(
            &[
                vec![mapping(7, "ES.v.0", "ESH6")],
                replay,
                vec![error(ErrorCode::InternalError, "oh")],
            ]
            .concat(),
        );
        session.hang_up();
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    let seen = runtime.block_on(async {
        let connect = async |key: &str| {
            let builder = LiveClient::builder().addr(&address).await?.key(key)?;
            builder.dataset("GLBX.MDP3").build().await
        };
        let refusal = connect(&DATABENTO_KEY.replace('A', "B")).await.unwrap_err();
        assert!(refusal.to_string().contains("Authentication failed"), "{refusal}");
        let mut client = connect(DATABENTO_KEY).await.unwrap();
        let start = TradeMsg { ts_recv: START + SECOND, ..Default::default() }.ts_recv().unwrap();
        let subscription = Subscription::builder().symbols("ES.v.0").schema(Schema::Trades);
        client
            .subscribe(subscription.stype_in(SType::Continuous).start(start).build())
            .await
            .unwrap();
        assert_eq!(client.start().await.unwrap().dataset, "GLBX.MDP3");
        let (mut names, mut seen) = (PitSymbolMap::new(), Vec::new());
        while let Some(record) = client.next_record().await.unwrap() {
            names.on_record(record).unwrap();
            seen.extend(record.get::<TradeMsg>().map(|trade| names[trade].clone()));
            seen.extend(record.get::<SystemMsg>().map(|system| system.msg().unwrap().into()));
            seen.extend(record.get::<ErrorMsg>().map(|error| error.err().unwrap().into()));
        }
        seen
    });
    assert_eq!(seen, ["ESH6", "ESH6", "ESH6", "Finished trades replay", "oh"]);
    server.join().unwrap();
}

#[test]
fn the_recorded_session_gives_its_trades_or_its_quotes_once() {
    let Some(path) = shared("captures/databento-live.dbn.zst") else { return };
    let capture = zstd::decode_all(std::fs::File::open(path).unwrap()).unwrap();
    for (price, schema, ticks, close) in
        [("trade", "trades", 2, 4756.0), ("mid", "mbp-1", 4, 4751.0)]
    {
        let gateway = Gateway::new();
        let monitor =
            gateway.monitor("ESZ4", &format!("--warm-up none --price {price} --events bar"));
        let mut session = gateway.subscribed();
        assert_eq!(
            (session.schema(), &*session.subscriptions[0]["stype_in"]),
            (schema, "raw_symbol")
        );
        capture.chunks(37).for_each(|piece| session.write(piece));
        monitor.await_metric("ticks_total", ticks);
        let bars = parsed(&monitor.stop("TERM"));
        assert_eq!((&bars[0]["venue"], number(&bars[0]["close"])), (&"databento".into(), close));
    }
}

#[test]
fn a_hundred_drops_lose_no_trade_and_double_none() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut time = START;
    // Many trades share a stamp, and some of those their price and size too.
    let tape: Vec<_> = (0..10_100)
        .map(|number: u32| {
            time += [0, 0, SECOND / 50, 10 * SECOND][random.usize(..4)];
            let price = 100.0 + 0.01 * random.u32(..3) as f64 + f64::from(number / 8000);
            trade(1 + random.u32(..2), time, price, 1 + random.u32(..2))
        })
        .collect();
    let events_with = |drops: usize| {
        let gateway = Gateway::new();
        let monitor =
            gateway.monitor("A,B", "--warm-up none --events bar,forecast,jump,burst,status");
        let mut session = gateway.started();
        let mappings = [mapping(1, "A", "A"), mapping(2, "B", "B")];
        session.send(&[&mappings, &tape[..100]].concat());
        let mut random = fastrand::Rng::with_seed(2);
        for round in 1..=drops {
            session.hang_up();
            session = gateway.started();
            session.send(&mappings);
            // The market has gone on meanwhile. The next drop comes within a record, often of the replay.
            let live = &tape[100 * round + 50..100 * round + 100];
            let all = bytes(&[&session.replay_of(&tape[..100 * round + 50]), live].concat());
            session
                .write(&all[..if round == drops { all.len() } else { random.usize(..all.len()) }]);
        }
        session.send(&tape[100 * drops + 100..]);
        monitor.await_metric("ticks_total", tape.len());
        assert_eq!(monitor.metric("reconnects_total"), Some(drops as f64));
        assert_eq!(monitor.metric("duplicate_ticks_total") > Some(0.0), drops > 0);
        let events = parsed(&monitor.stop("TERM"));
        // When a stop comes decides whether the clock has closed another bar.
        let until = (time / SECOND * SECOND) as i64;
        let all = ["A", "B"].map(|symbol| of_symbol(&events, symbol)).concat();
        all.into_iter().filter(|event| event["time_ns"].as_i64() <= Some(until)).collect::<Vec<_>>()
    };
    let (unbroken, dropped) = (events_with(0), events_with(100));
    assert!(states(&dropped) == ["live", "live"] && flags(&dropped) > 0);
    assert_eq!(unbroken.iter().zip(&dropped).find(|(a, b)| a != b), None);
    assert_eq!(unbroken.len(), dropped.len());
}

#[test]
fn a_roll_is_a_break_within_a_session_and_across_a_reconnect() {
    let gateway = Gateway::new();
    let monitor = gateway.monitor("ES.v.0", COLD);
    let mut session = gateway.started();
    assert_eq!(session.subscriptions[0]["stype_in"], "continuous");
    session.send(&[vec![mapping(1, "ES.v.0", "ESH6")], trades(1, 0..2000, 100.0)].concat());
    // The old contract goes on trading.
    session.send(
        &[
            vec![mapping(2, "ES.v.0", "ESM6")],
            trades(2, 2000..2100, 101.0),
            trades(1, 2100..2101, 100.0),
        ]
        .concat(),
    );
    session.hang_up();
    let mut session = gateway.started();
    session.send(
        &[vec![mapping(3, "ES.v.0", "ESU6")], session.replay_of(&trades(3, 0..2200, 102.0))]
            .concat(),
    );
    monitor.await_metric("ticks_total", 2200);
    let events = parsed(&monitor.stop("TERM"));
    assert_eq!((states(&events), flags(&events)), (vec!["live", "gap", "live", "gap", "live"], 0));
    assert!(of_type(&events, "status").nth(1).unwrap()["detail"].to_string().contains("rolled"));
}

#[test]
fn ticks_that_cannot_be_replayed_or_were_skipped_are_a_gap_and_no_jump() {
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A", COLD);
    let mut session = gateway.started();
    let skipped = error(ErrorCode::SkippedRecordsAfterSlowReading, "slow");
    session.send(
        &[
            vec![mapping(1, "A", "A")],
            trades(1, 0..2000, 100.0),
            vec![skipped],
            trades(1, 2020..2100, 101.0),
        ]
        .concat(),
    );
    session.hang_up();
    let mut session = gateway.started();
    session.send(&[error(ErrorCode::ReplayDataAgedOut, "too old")]);
    let mut session = gateway.started();
    assert_eq!(session.start(), Some(0));
    session.send(
        &[vec![mapping(1, "A", "A")], session.replay_of(&trades(1, 2200..2300, 102.0))].concat(),
    );
    monitor.await_metric("ticks_total", 2180);
    let events = parsed(&monitor.stop("TERM"));
    assert_eq!((states(&events), flags(&events)), (vec!["live", "gap", "live", "gap", "live"], 0));
}

/// Answers the next sessions, in any order: so many with a day of bars, and one that is live if asked.
fn serve_warm_up(
    gateway: &Gateway,
    replays: usize,
    has_live: bool,
    symbol: &str,
    id: u32,
) -> Option<Session> {
    let mut live = None;
    for _ in 0..replays + usize::from(has_live) {
        let mut session = gateway.started();
        session.send(&[mapping(id, symbol, symbol)]);
        if session.schema() == "ohlcv-1m" {
            let now = now_millis() as u64 * 1_000_000 / MINUTE * MINUTE;
            let day: Vec<_> =
                (0..=1440).rev().map(|back| bar(id, now - back * MINUTE, 100.0)).collect();
            session.send(&session.replay_of(&day));
            session.hang_up();
        } else {
            live = Some(session);
        }
    }
    live
}

fn candles_learned(monitor: &Running, symbol: &str) -> u64 {
    monitor
        .logged(&format!("{symbol} goes live after"))
        .rsplit(' ')
        .nth(1)
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn a_symbol_warms_up_from_the_replay_also_when_it_is_added_and_nothing_is_bought() {
    let (gateway, scratch) = (Gateway::new(), Scratch::new());
    let rest = WebServer::start(|_, _| ("500 No", ""));
    let configure = |symbols: &str| {
        scratch.write("live.toml", format!("feed = 'databento:GLBX.MDP3:{symbols}'"))
    };
    let options = format!(
        "--config {} --feed-url {} --rest-url {}",
        configure("A").display(),
        gateway.address(),
        rest.url
    );
    let monitor =
        Running::with_env(&format!("run {options}"), &[("DATABENTO_API_KEY", DATABENTO_KEY)]);
    let mut live = serve_warm_up(&gateway, 1, true, "A", 1).unwrap();
    let (start, now) = (live.start().unwrap(), now_millis() as u64 * 1_000_000);
    assert!(start % MINUTE == 0 && (now - 3 * MINUTE..=now).contains(&start));
    live.send(&live.replay_of(&[trade(1, start + SECOND / 2, 100.0, 1)]));
    assert!((1437..=1440).contains(&candles_learned(&monitor, "A")));
    monitor.await_state("A", "live");

    configure("B");
    monitor.signal("HUP");
    assert!(live.line().contains_key("unsubscribe"));
    let added = live.line();
    assert!(added["symbols"] == "B" && !added.contains_key("start"));
    serve_warm_up(&gateway, 1, false, "B", 2);
    assert!((1437..=1440).contains(&candles_learned(&monitor, "B")));
    live.send(&[mapping(2, "B", "B"), trade(2, now_millis() as u64 * 1_000_000, 100.0, 1)]);
    monitor.await_state("B", "live");
    let events = parsed(&monitor.stop("TERM"));
    assert!(
        of_type(&of_symbol(&events, "B"), "forecast").all(|forecast| forecast["ready"] == true)
    );
    assert!(rest.calls().is_empty() && flags(&events) == 0);
}

#[test]
fn a_month_of_history_is_bought_only_on_request() {
    let rest = WebServer::start(|_, call| {
        let minutes =
            (call.number("start") as u64..call.number("end") as u64).step_by(MINUTE as usize);
        let bars: Vec<_> = minutes.map(|start| bar(1, start, 100.0)).collect();
        ("200 OK", zstd::encode_all(&*[metadata("GLBX.MDP3"), bytes(&bars)].concat(), 1).unwrap())
    });
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A", &format!("--databento-history --rest-url {}", rest.url));
    let _live = serve_warm_up(&gateway, 1, true, "A", 1);
    assert_eq!(candles_learned(&monitor, "A"), 43_200);
    let [call] = &rest.calls()[..] else { panic!() };
    assert!(
        call.head.starts_with("POST /v0/timeseries.get_range")
            && call.head.contains("Basic ZGItb3Vy")
    );
    assert_eq!(
        ["dataset", "schema", "symbols"].map(|name| call.parameter(name)),
        ["GLBX.MDP3", "ohlcv-1m", "A"]
    );
}

#[test]
fn a_restart_within_the_minute_counts_no_replayed_trade_again() {
    let (gateway, scratch) = (Gateway::new(), Scratch::new());
    let options = format!("{COLD} --state {}", scratch.path("state").display());
    for (sent, new) in [(100, 100), (130, 30)] {
        let monitor = gateway.monitor("A", &options);
        let mut session = gateway.started();
        session.send(&[vec![mapping(1, "A", "A")], trades(1, 0..sent, 100.0)].concat());
        monitor.await_metric("duplicate_ticks_total", sent as usize - new);
        monitor.await_metric("ticks_total", new);
        assert_eq!(monitor.metric(r#"rejected_total{cause="late"}"#), Some(0.0));
        monitor.stop("TERM");
    }
}

#[test]
fn an_unknown_symbol_is_refused_alone_even_if_it_ends_the_session() {
    let gateway = Gateway::new();
    let many: Vec<_> = (0..600).map(|number| format!("S{number}")).collect();
    let monitor = gateway.monitor(&format!("BRK.B,B,{}", many.join(",")), COLD);
    let mut session = gateway.started();
    assert_eq!(
        session.subscriptions.iter().map(|line| &*line["is_last"]).collect::<Vec<_>>(),
        ["0", "1"]
    );
    session.send(&[error(
        ErrorCode::SymbolResolutionFailed,
        "Failed to resolve symbol 1/602: BRK.B.",
    )]);
    session.hang_up();
    let mut session = gateway.started();
    assert!(session.subscriptions[0]["symbols"].starts_with("B,S0,"));
    session.send(&[vec![mapping(1, "B", "B")], trades(1, 0..4, 100.0)].concat());
    monitor.await_state("B", "live");
    assert!(
        monitor.await_state("BRK.B", "refused")["reason"].to_string().contains("Failed to resolve")
    );
}

#[test]
fn heartbeats_keep_a_silent_session_and_their_absence_ends_it() {
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A", COLD);
    let mut session = gateway.started();
    for _ in 0..4 {
        std::thread::sleep(Duration::from_secs(4));
        session.send(&[SystemMsg::heartbeat(START).into()]);
    }
    assert_eq!(monitor.metric("reconnects_total"), Some(0.0));
    gateway.started();
    monitor.logged("stopped answering");
}

#[test]
fn a_wrong_key_dataset_or_symbol_says_what_is_wrong() {
    let gateway = Gateway::new();
    let words = format!(
        "run --feed databento:GLBX.MDP3:A --warm-up none --feed-url tcp://{}",
        gateway.address()
    );
    let monitor = Running::with_env(&words, &[("DATABENTO_API_KEY", "db-another-key")]);
    assert!(gateway.log_in().is_none());
    let (code, _, log) = monitor.wait();
    assert!(
        code == Some(1) && log.contains("the key was refused") && !log.contains("another"),
        "{log}"
    );
    let (code, _, log) = Running::with_env(&words, &[("DATABENTO_API_KEY", "")]).wait();
    assert!(code == Some(1) && log.contains("set DATABENTO_API_KEY"), "{log}");
    for (feed, message) in [
        ("ES.v.0", "expected databento:DATASET:SYMBOL"),
        ("GLBX.MDP3:ES.FUT", "stands for many instruments"),
        ("GLBX.MDP3:A|start", "holds a |"),
    ] {
        wavevol(&format!("run --feed databento:{feed} --feed-url tcp://{}", gateway.address()))
            .assert_fails(2, message);
    }
}

#[test]
fn a_quote_with_the_stamp_of_the_last_before_a_drop_is_not_lost() {
    let quote = |bid: i64| {
        let hd = dbn::RecordHeader::new::<dbn::Mbp1Msg>(dbn::rtype::MBP_1, 1, 1, START);
        let levels = [dbn::BidAskPair { bid_px: bid, ask_px: bid + 2, ..Default::default() }];
        RecordEnum::from(dbn::Mbp1Msg { hd, ts_recv: START, levels, ..Default::default() })
    };
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A", "--warm-up none --price mid");
    let mut session = gateway.started();
    session.send(&[mapping(1, "A", "A"), quote(1_000_000)]);
    session.hang_up();
    let mut session = gateway.started();
    session.send(&[mapping(1, "A", "A"), quote(1_000_000), quote(1_000_001)]);
    monitor.await_metric("ticks_total", 2);
    monitor.await_metric("duplicate_ticks_total", 1);
}

#[test]
fn a_damaged_record_costs_a_reconnect_and_no_trade() {
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A", COLD);
    let (tape, mut session) = (trades(1, 0..20, 100.0), gateway.started());
    let mut damaged = bytes(&tape[10..11]);
    damaged[0] = 4;
    session.write(&[bytes(&[mapping(1, "A", "A")]), bytes(&tape[..10]), damaged].concat());
    let mut session = gateway.started();
    session.send(&[vec![mapping(1, "A", "A")], session.replay_of(&tape)].concat());
    monitor.await_metric("ticks_total", 20);
    monitor.logged("a record of trades is cut short");
}

#[test]
fn a_key_that_is_switched_off_ends_the_feed_and_leaves_its_symbols_stale() {
    let gateway = Gateway::new();
    let monitor = gateway.monitor("A listen:0", COLD);
    let mut session = gateway.started();
    let off = error(ErrorCode::ApiKeyDeactivated, "the key is deactivated");
    session.send(&[vec![mapping(1, "A", "A")], trades(1, 0..4, 100.0), vec![off]].concat());
    monitor.await_readiness("the feed databento is failed");
    monitor.await_state("A", "stale");
}

//! Events on their way to programs: TCP, WebSocket, NATS and the webhook.

use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use futures_util::StreamExt;
use serde_json::{Value, json};
use wavevol::{EventKind, Subscription};

use crate::support::command::*;
use crate::support::exchange::{Exchange, T0};
use crate::support::history::over_websocket;
use crate::support::nats::{Nats, over_nats, runtime};
use crate::support::portfolios::portfolios;
use crate::support::process::{Running, eventually, parsed};
use crate::support::tables::Trades;
use crate::support::web::{self, WebServer};

fn market(options: &str) -> String {
    wavevol(&format!("simulate market --rate 0.5 --jumps-per-day 40 --start 2020-01-06 {options}"))
        .text()
}

fn over_tcp(socket: TcpStream) -> impl Iterator<Item = Value> {
    let mut socket = BufReader::new(socket);
    std::iter::from_fn(move || rmp_serde::from_read(&mut socket).ok())
}

fn gathered(
    events: impl Iterator<Item = Value> + Send + 'static,
) -> std::thread::JoinHandle<Vec<Value>> {
    std::thread::spawn(|| events.filter(|event| event["type"] != "heartbeat").collect())
}

#[test]
fn one_runs_events_are_equal_everywhere_and_fit_the_schema() {
    let nats = Nats::start("");
    let published = over_nats(&nats.url());
    let scratch = Scratch::new();
    let mut monitor = Running::start(&format!(
        "run --feed stdin --tcp 0 --nats {} {} {ALL_EVENTS},tail_index,portfolio,covariance,cojump,alert --config {}",
        nats.url(),
        portfolios(&scratch, "pair,ALPHA,1\npair,BRAVO,-1\n"),
        scratch.write("alerts.toml", RAISED_VOLATILITY).display()
    ));
    let schema = jsonschema::validator_for(&monitor.json("/v1/schema")).unwrap();
    let heartbeat = over_websocket(&monitor.http(), "").next().unwrap();
    eventually("no subscriber", || (monitor.metric("subscribers") == Some(0.0)).then_some(()));
    let library =
        Subscription::new().connect(monitor.tcp()).unwrap().map(|event| json!(event.unwrap()));
    let readers = [
        gathered(over_tcp(web::connect(&monitor.tcp()))),
        gathered(over_websocket(&monitor.http(), "")),
        gathered(library),
    ];
    let command = Running::start(&format!("subscribe {}", monitor.http()));
    monitor.await_metric("subscribers", 4);
    monitor.type_in(&market("--symbols 2 --duration 2d --cojumps-per-day 5"));
    let events = parsed(&monitor.finish());
    for received in readers.map(|reader| reader.join().unwrap()) {
        received.iter().zip(&events).for_each(|(got, sent)| assert_eq!(got, sent));
        assert_eq!(received.len(), events.len());
    }
    assert!(parsed(&command.finish()) == events);
    assert!(published.take(events.len()).map(|(_, event)| event).eq(events.iter().cloned()));
    events.iter().chain([&heartbeat]).for_each(|event| schema.validate(event).unwrap());
    for kind in EventKind::ALL.iter().map(|kind| kind.name()) {
        let event = of_type(&events, kind).next().unwrap().as_object().unwrap();
        for key in event.keys() {
            let mut lacking = event.clone();
            lacking.remove(key);
            assert!(!schema.is_valid(&lacking.into()), "the schema leaves out {key} of {kind}");
        }
    }
}

#[test]
fn a_late_subscriber_gets_the_latest_state_and_then_no_hole_or_repeat() {
    let exchange = Exchange::new(false);
    let monitor =
        exchange.monitor("binance:BTCUSDT", "--bar 1s --price trade --jump-confirm 1m --tcp 0");
    let mut line = exchange.subscribed();
    line.trade(0..2000, 100.0);
    line.trade(2000..2020, 101.0);
    let mut events = parsed(&monitor.until("provisional"));
    let tcp = gathered(over_tcp(web::connect(&monitor.tcp())));
    let websocket = gathered(over_websocket(&monitor.http(), ""));
    let mut asking = web::connect(&monitor.tcp());
    asking.write_all(br#"{"symbols": ["OTHER"]}"#).unwrap();
    let others =
        [gathered(over_tcp(asking)), gathered(over_websocket(&monitor.http(), "?symbols=OTHER"))];
    let jumps = Subscription::new()
        .symbols(["BTCUSDT"])
        .events([EventKind::Jump])
        .connect(monitor.tcp())
        .unwrap();
    monitor.await_metric("subscribers", 5);
    line.trade(2020..3000, 101.0);
    monitor.await_metric("ticks_total", 3000);
    events.extend(parsed(&monitor.stop("TERM")));
    for received in [tcp, websocket].map(|reader| reader.join().unwrap()) {
        let opening = ["status", "jump", "burst", "forecast"]
            .map(|kind| of_type(&received[..4], kind).count());
        assert_eq!(opening, [1; 4]);
        assert!(received.len() > 200 && events.ends_with(&received[3..]));
    }
    assert!(others.into_iter().all(|reader| reader.join().unwrap().is_empty()));
    assert!(jumps.map(|event| json!(event.unwrap())).eq(of_type(&events, "jump").cloned()));
}

fn resident_megabytes(monitor: &Running) -> f64 {
    let listing = std::process::Command::new("ps")
        .args(["-o", "rss=", "-p", &monitor.id().to_string()])
        .output()
        .unwrap();
    String::from_utf8(listing.stdout).unwrap().trim().parse::<f64>().unwrap() / 1024.0
}

#[test]
fn of_200_subscribers_one_that_never_reads_is_cut_off_and_the_others_miss_nothing() {
    let mut monitor =
        Running::start("run --feed stdin --tcp 0 --bar 10s --events forecast --history off");
    let mut stalled = web::connect(&monitor.tcp());
    let reader = |number: usize| {
        let symbol = ["ALPHA", "BRAVO", "CHARLIE"][number % 3];
        let events = Subscription::new().symbols([symbol]).connect(monitor.tcp()).unwrap();
        std::thread::spawn(move || {
            (symbol, events.map(|event| event.unwrap().seq).collect::<Vec<_>>())
        })
    };
    let readers: Vec<_> = (0..199).map(reader).collect();
    monitor.await_metric("subscribers", 200);
    let ticks = market("--symbols 3 --duration 24h");
    let mut sent = 0;
    let mut sizes = Vec::new();
    for part in ticks.split_inclusive('\n').collect::<Vec<_>>().chunks(13_000) {
        monitor.type_in(&part.concat());
        sent += part.len();
        monitor.await_metric("ticks_total", sent - 1);
        eventually("an empty queue", || {
            (monitor.metric("queue_depth{queue=\"subscribers\"}")? < 500.0).then_some(())
        });
        sizes.push(resident_megabytes(&monitor));
    }
    monitor.await_metric("slow_subscribers_total", 1);
    assert!(stalled.read_to_end(&mut Vec::new()).is_ok());
    assert!(sizes[sizes.len() - 1] < 1.2 * sizes[sizes.len() / 2], "{sizes:?}");
    let events = parsed(&monitor.finish());
    for (symbol, numbers) in readers.into_iter().map(|reader| reader.join().unwrap()) {
        assert!(
            numbers.len() > 8000
                && events
                    .iter()
                    .filter(|event| event["symbol"] == symbol)
                    .map(|event| &event["seq"])
                    .eq(&numbers)
        );
    }
}

#[test]
fn nats_carries_ticks_and_odd_symbols_through_a_restart_of_the_server() {
    let mut nats = Nats::start("--auth our-secret");
    let runtime = runtime();
    let url = nats.url().replace("//", "//our-secret@");
    let connect = || {
        runtime
            .block_on(async_nats::ConnectOptions::with_token("our-secret".into()).connect(&url))
            .unwrap()
    };
    wavevol(&format!("run --feed stdin --http off --nats {}", nats.url()))
        .assert_fails(1, "cannot connect to NATS");
    let words = format!(
        "run --feed nats:ticks.> --nats {} --nats-prefix desk --nats-format json --events status",
        nats.url()
    );
    let monitor = Running::with_env(&words, &[("NATS_TOKEN", "our-secret")]);
    for (symbol, token) in [
        ("BRK.B", "BRK%2EB"),
        ("BTC/USD", "BTC%2FUSD"),
        ("a b>*", "a%20b%3E%2A"),
        ("é%", "%C3%A9%25"),
    ] {
        let client = connect();
        let mut events =
            runtime.block_on(client.subscribe(format!("desk.events.status.{token}"))).unwrap();
        let message = eventually("an event", || {
            runtime.block_on(async {
                client
                    .publish(
                        "ticks.any",
                        json!({"time": T0, "symbol": symbol, "price": 5}).to_string().into(),
                    )
                    .await
                    .unwrap();
                tokio::time::timeout(Duration::from_millis(100), events.next()).await.ok()
            })
        });
        assert_eq!(
            serde_json::from_slice::<Value>(&message.unwrap().payload).unwrap()["symbol"],
            symbol
        );
        if symbol == "BTC/USD" {
            nats.kill();
            eventually("the fault", || monitor.get("/readyz").1.contains("NATS").then_some(()));
            nats.resume();
        }
    }
    assert!(!monitor.log().contains("our-secret"));
}

#[test]
fn nats_over_tls_trusts_the_authority_that_it_is_given() {
    let own = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
    let scratch = Scratch::new();
    let certificate = scratch.write("own.pem", own.cert.pem());
    let key = scratch.write("key.pem", own.signing_key.serialize_pem());
    let nats = Nats::start(&format!(
        "--tls --tlscert {} --tlskey {} --user us --pass our-secret",
        certificate.display(),
        key.display()
    ));
    let words = format!("run --feed stdin --nats {}", nats.url());
    let variables = [
        ("NATS_USER", "us"),
        ("NATS_PASSWORD", "our-secret"),
        ("NATS_CA", certificate.to_str().unwrap()),
    ];
    let (code, _, log) = Running::with_env(&words, &variables[..2]).wait();
    assert!(code == Some(1) && log.contains("certificate"), "{log}");
    let mut monitor = Running::with_env(&words, &variables);
    monitor.type_in("1700000000,A,1,1\n");
    assert_eq!(monitor.finish().len(), 2);
}

#[test]
fn top_draws_a_running_monitors_symbols_on_a_terminal() {
    let monitor = Running::start("run --feed sim:ONE,<b>TWO --bar 200ms --quiet");
    wavevol(&format!("top {}", monitor.http())).assert_fails(1, "needs a terminal");
    let scratch = Scratch::new();
    let command = format!("stty cols 120 rows 30; {PROGRAM} top {}", monitor.http());
    let mut top = Running::spawn(
        std::process::Command::new("script").args(["-qefc", &command]).arg(scratch.path("screen")),
    );
    eventually("a row", || {
        std::fs::read_to_string(scratch.path("screen"))
            .ok()
            .filter(|screen| screen.contains("<b>TWO") && screen.contains('%'))
    });
    top.type_in("q");
    assert_eq!(top.wait().0, Some(0));
}

#[test]
fn the_webhook_hears_of_jumps_and_outages_and_is_retried_within_its_rate() {
    let hook = WebServer::start(|number, _| {
        (if number == 0 { "503 Busy" } else { "200 OK" }, String::new())
    });
    let exchange = Exchange::new(false);
    let options = format!("--bar 1s --price trade --webhook {} --webhook-rate 120", hook.url);
    let monitor = exchange.monitor("binance:BTCUSDT", &options);
    let mut line = exchange.subscribed();
    line.trade(0..2000, 100.0);
    (1..=12).for_each(|step| {
        line.trade(1000 + 1000 * step..2000 + 1000 * step, 100.0 + (step % 2) as f64)
    });
    drop(line);
    monitor.await_metric("webhooks_total", 13);
    let calls = hook.calls();
    let states: Vec<_> = calls
        .iter()
        .map(|call| serde_json::from_str::<Value>(&call.body).unwrap()["state"].take())
        .collect();
    assert_eq!(states, [vec!["confirmed"; 13], vec!["stale"]].concat());
    assert_eq!(calls[0].body, calls[1].body);
    // Ten may come at once.
    assert!(calls[13].came - calls[0].came >= Duration::from_millis(1500));
}

#[test]
fn the_webhook_takes_the_start_of_a_burst_by_option() {
    let hook = WebServer::start(|_, _| ("200 OK", String::new()));
    let mut trades = Trades::walk(7200);
    trades.scale(7000.., 1.02);
    let words = format!("run --feed stdin --symbol A --http off --webhook {}", hook.url);
    run(&words, &[&"--webhook-events=burst"], trades.csv()).text();
    let [call] = &hook.calls()[..] else { panic!("{}", hook.calls().len()) };
    let body: Value = serde_json::from_str(&call.body).unwrap();
    assert!(body["type"] == "burst" && body["state"] == "started", "{body}");
    assert!(body["text"].as_str().unwrap().starts_with("A moved +"), "{body}");
    run(&words, &[&"--webhook-events=forecast"], "").assert_fails(2, "burst");
}

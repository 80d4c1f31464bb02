//! Portfolios' events have the guarantees of a symbol's, however the monitor is deployed.

use std::collections::BTreeMap;
use std::io::Write;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::cluster::*;
use crate::support::command::*;
use crate::support::exchange::{Exchange, T0};
use crate::support::nats::Nats;
use crate::support::portfolios::*;
use crate::support::process::{Running, eventually, parsed};
use crate::support::{assert_between, web};

const EVERYTHING: &str = "--events=forecast,outlook,jump,burst,status,portfolio,covariance,cojump";

fn market(duration: &str) -> String {
    correlated(&format!("--symbols 5 --duration {duration} --rate 0.2 --cojumps-per-day 30"))
}

#[test]
fn workers_later_ticks_and_portfolios_themselves_change_no_event() {
    let (scratch, ticks) = (Scratch::new(), market("12h"));
    let options = format!("{} {EVERYTHING}", portfolios(&scratch, BOOKS));
    let whole = replay(ticks.clone(), &format!("{options} --workers 1"));
    for workers in [2, 5] {
        let other = replay(ticks.clone(), &format!("{options} --workers {workers}"));
        assert!(other.text() == whole.text());
    }
    let events = whole.events();
    assert!(of_type(&events, "cojump").count() > 4);

    let until = "2026-01-05T07:31";
    let before = |events: &[Value]| -> Vec<Value> {
        events.iter().filter(|event| event["time"].as_str() < Some(until)).cloned().collect()
    };
    let cut = rows_where(&ticks, |time, _| time < until);
    assert!(before(&replay(cut, &options).events()) == before(&events));

    let of_members = events.iter().filter(|event| event["symbol"].as_str() < Some("a"));
    assert!(of_members.eq(&replay(ticks, "").events()));
}

#[test]
fn a_replay_in_parts_gives_the_events_of_one() {
    let (scratch, ticks) = (Scratch::new(), market("3d"));
    let options = format!("{} {PORTFOLIO_EVENTS}", portfolios(&scratch, BOOKS));
    let resumed = |rows: String, state: &str| {
        run(&format!("replay - {options} --state"), &[&scratch.path(state)], rows).text()
    };
    let parts = [0.001, 0.2, 0.5, 0.77, 1.0].map(|share| split_rows(&ticks, share).0);
    assert!(parts.map(|part| resumed(part, "parts")).concat() == resumed(ticks, "whole"));
}

#[test]
fn a_start_that_forgets_the_portfolios_says_so_and_keeps_the_checkpoint() {
    let (scratch, ticks) = (Scratch::new(), market("2h"));
    let state = format!("--state {}", scratch.path("state").display());
    replay(split_rows(&ticks, 0.5).0, &format!("{state} {}", portfolios(&scratch, BOOKS))).text();
    let log = replay(ticks, &state).stderr;
    assert!(log.contains("no longer has book, pair") && log.contains("kept the earlier"), "{log}");
}

#[test]
fn a_warm_up_makes_the_first_event_ready() {
    let (scratch, ticks) = (Scratch::new(), market("2d"));
    let (history, rest) = split_rows(&ticks, 0.9);
    let options = format!("{} {PORTFOLIO_EVENTS}", portfolios(&scratch, BOOKS));
    let history = scratch.write("history.csv", history);
    let words = format!("run --feed stdin --http off {options} --warm-up");
    let events = run(&words, &[&history], rest).events();
    let first = of_type(&events, "covariance").next().unwrap();
    assert!(first["ready"] == true && first["time"].as_str() > Some("2026-01-06T19"), "{first}");
    assert_between(correlation(&first["horizons"][0], 0, 1), 0.7, 0.9);
}

#[test]
fn a_reload_changes_weights_and_members_and_keeps_the_rest_and_a_recording_repeats_it() {
    let (scratch, ticks) = (Scratch::new(), market("20h"));
    let options = format!("{} {EVERYTHING}", portfolios(&scratch, BOOKS));
    let unchanged = replay(ticks.clone(), &options).events();
    let recording = scratch.path("recording");
    let mut monitor =
        Running::start(&format!("run --feed stdin {options} --record {}", recording.display()));
    let (before, _) = split_rows(&ticks, 0.5);
    monitor.type_in(&before);
    monitor.await_metric("ticks_total", before.lines().count() - 1);
    portfolios(&scratch, "book,ALPHA,much\n");
    assert!(monitor.reload().contains("cannot reload"));
    let kept = "pair,CHARLIE,5\npair,DELTA,-5\nbook,ALPHA,7\nbook,BRAVO,1\n";
    portfolios(&scratch, &format!("{kept}book,ECHO,1\nnew,ALPHA,1\nnew,DELTA,1\n"));
    assert_eq!(monitor.reload(), "reloaded the settings");
    monitor.type_in(&ticks[before.len()..]);
    let lines = monitor.finish();
    let events = parsed(&lines);
    assert_sound(&events);
    assert!(of_symbol(&events, "pair") == of_symbol(&unchanged, "pair"));

    let matrix_of = |events: &[Value], name: &str| {
        let is_it = |own: &&Value| own["symbol"] == name && own["time"] == "2026-01-05T10:30:00Z";
        of_type(events, "covariance").find(is_it).unwrap().clone()
    };
    let (book, new) = (matrix_of(&events, "book"), matrix_of(&events, "new"));
    assert_eq!(book["symbols"], json!(["ALPHA", "BRAVO", "ECHO"]));
    let [now, then] =
        [&book, &matrix_of(&unchanged, "book")].map(|own| correlation(&own["horizons"][0], 0, 1));
    assert_between(now - then, -0.01, 0.01);
    // Its members were in other portfolios, so their history serves it at once.
    assert_eq!(new["ready"], true);
    assert_between(correlation(&new["horizons"][0], 0, 1), 0.6, 0.95);

    let replayed = run(&format!("replay {EVERYTHING}"), &[&recording], "").text();
    assert!(replayed.lines().eq(&lines));
}

#[test]
fn a_silent_feed_holds_up_no_portfolio() {
    let (exchange, scratch) = (Exchange::new(false), Scratch::new());
    let options = portfolios(&scratch, "pair,BTCUSDT,1\npair,OTHER,1\n");
    let options = format!("{options} --feed listen:0 --bar 1s --price trade --covariance-every 5s");
    let monitor = exchange.monitor("binance:BTCUSDT", &options);
    let mut line = exchange.subscribed();
    let mut silent = web::connect(&monitor.address("listening for ticks on "));
    let row = |step: i64| format!("{},OTHER,{},1\n", T0 + 250 * step, 100 + step % 3);
    silent.write_all((0..20).map(row).collect::<String>().as_bytes()).unwrap();
    monitor.until("OTHER");
    line.trade(0..2000, 100.0);
    let is_late = |event: &Value| number(&event["time_ns"]) / 1e6 >= (T0 + 490_000) as f64;
    let event = std::iter::repeat_with(|| monitor.event_with(r#""type":"portfolio""#))
        .find(is_late)
        .unwrap();
    assert_eq!(event["missing"], json!(["OTHER"]));
    assert_eq!(monitor.json("/v1/portfolios/pair")["symbol"], "pair");
    assert_eq!(monitor.get("/v1/portfolios/other").0, 404);
}

#[test]
fn kills_reuse_no_number_and_lose_nothing_learned() {
    let (scratch, ticks) = (Scratch::new(), market("20h"));
    let options = format!("{} {PORTFOLIO_EVENTS}", portfolios(&scratch, BOOKS));
    let folder = scratch.path("state");
    let words = format!(
        "run --feed stdin {options} --checkpoint-every 200ms --state {0} --record {0}",
        folder.display()
    );
    let rows: Vec<_> = ticks.split_inclusive('\n').skip(1).collect();
    let mut events = Vec::new();
    for part in rows.chunks(rows.len().div_ceil(5)) {
        let mut monitor = Running::start(&words);
        for piece in part.chunks(part.len().div_ceil(10)) {
            monitor.type_in(&piece.concat());
            std::thread::sleep(Duration::from_millis(70));
        }
        eventually("a checkpoint", || (monitor.metric("checkpoints_total")? > 0.0).then_some(()));
        monitor.kill();
        events.extend(parsed(&monitor.wait().1));
    }
    let mut known = BTreeMap::new();
    for event in &events {
        let identity = ["symbol", "epoch", "seq"].map(|key| event[key].to_string());
        assert_eq!(*known.entry(identity).or_insert(event), event);
        assert_eq!(event["epoch"], events[0]["epoch"]);
    }
    let last = of_type(&events, "covariance").last().unwrap();
    assert!(last["ready"] == true && last["time"].as_str() > Some("2026-01-05T16"), "{last}");
}

#[test]
fn a_cluster_whose_workers_are_killed_stores_the_events_of_one_replay() {
    let (nats, scratch, ticks) = (Nats::start(""), Scratch::new(), market("10h"));
    let url = nats.url();
    let options = format!("{} {EVERYTHING}", portfolios(&scratch, BOOKS));
    let common = format!("--nats {url} --partitions 4");
    let worker = || Running::start(&format!("work {common} --checkpoint-every 1s {options}"));
    let mut workers = vec![worker(), worker()];
    workers.iter().for_each(|worker| drop(worker.logged("took partition")));
    let mut ingest = Running::start(&format!("ingest - {common}"));
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    for (step, part) in rows.chunks(rows.len().div_ceil(100)).enumerate() {
        ingest.type_in(&part.concat());
        std::thread::sleep(Duration::from_millis(150));
        // Each of the first two dies, so the portfolios' owner does.
        if step % 40 == 20 {
            workers.remove(0).kill();
            workers.push(worker());
        }
    }
    ingest.finish();
    let expected = replay(ticks.clone(), &options).events();
    assert!(of_type(&expected, "cojump").count() > 4);
    stored(&url, expected.len());
    let status = await_drained(&url);
    assert!(status.iter().filter(|partition| partition["applied"] != 0).count() > 1);
    workers.into_iter().for_each(|worker| drop(worker.stop("TERM")));
    let events = stored(&url, expected.len());
    assert_eq!(events.len(), expected.len());
    for (stored, replayed) in by_symbol(events).iter().zip(&by_symbol(expected)) {
        assert_eq!(stored, replayed);
    }
}

#[test]
fn a_cluster_takes_portfolios_as_new_settings_and_waits_for_no_silent_partition() {
    let (nats, scratch, ticks) = (Nats::start(""), Scratch::new(), market("3h"));
    let url = nats.url();
    let _first = Running::start(&format!("work --nats {url} --partitions 4"));
    ingest(&url, &rows_where(&ticks, |time, _| time < "2026-01-05T01"), "--partitions 4").text();
    await_drained(&url);
    let words = format!("work --nats {url} {}", portfolios(&scratch, BOOKS));
    wavevol(&words).assert_fails(1, "portfolios is a file");
    let _second = Running::start(&format!("{words} --change-settings"));
    let watcher = Running::start(&format!("subscribe {url} --events portfolio --symbols book"));
    let status = || wavevol(&format!("status --json --nats {url}")).json();
    eventually("an owner", || status()["portfolios"]["owner"].as_str().map(drop));
    let alone = rows_where(&ticks, |time, symbol| time >= "2026-01-05T01" && symbol == "ALPHA");
    ingest(&url, &alone, "").text();
    let event = watcher.event_with(r#""time":"2026-01-05T02:55:00Z""#);
    assert_eq!(event["missing"], json!(["BRAVO", "CHARLIE"]));
}

#[test]
fn the_webhook_hears_of_each_cojump() {
    let (hook, scratch) = (web::WebServer::start(|_, _| ("200 OK", "")), Scratch::new());
    let options = format!("{} --events cojump", portfolios(&scratch, BOOKS));
    let words = format!("run --feed stdin --http off {options} --webhook {}", hook.url);
    let events = run(&words, &[&"--webhook-events=cojump"], market("5h")).events();
    let calls = hook.calls();
    assert!(!events.is_empty() && calls.len() == events.len());
    let body: Value = serde_json::from_str(&calls[0].body).unwrap();
    assert!(body["text"].as_str().unwrap().contains("CHARLIE"), "{body}");
}

#[test]
fn the_demo_has_a_portfolio() {
    let demo = Running::start("demo");
    let latest = eventually("a portfolio", || demo.json("/v1/portfolios").get(0).cloned());
    assert!(latest["ready"] == true && number(&latest["horizons"][0]["sigma"]) > 0.0, "{latest}");
}

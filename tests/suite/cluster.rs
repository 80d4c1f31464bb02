//! `ingest` and `work`, on real JetStream servers.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::pull::OrderedConfig;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::Value;

use crate::support::command::*;
use crate::support::exchange::Exchange;
use crate::support::nats::{Nats, runtime};
use crate::support::process::{Running, eventually};

/// Every event in the stream, once there are at least `count`.
fn stored(url: &str, count: usize) -> Vec<Value> {
    let read = async || {
        let jetstream = async_nats::jetstream::new(async_nats::connect(url).await.ok()?);
        let stream = jetstream.get_stream("wavevol_events").await.ok()?;
        let length =
            Some(stream.cached_info().state.messages as usize).filter(|&length| length >= count)?;
        let messages =
            stream.create_consumer(OrderedConfig::default()).await.ok()?.messages().await.ok()?;
        messages
            .take(length)
            .map_ok(|message| rmp_serde::from_slice(&message.payload).unwrap())
            .try_collect()
            .await
            .ok()
    };
    let runtime = runtime();
    eventually("the events", || {
        std::thread::sleep(Duration::from_millis(200));
        runtime
            .block_on(async { tokio::time::timeout(Duration::from_secs(20), read()).await })
            .ok()?
    })
}

fn by_symbol(mut events: Vec<Value>) -> Vec<Value> {
    events.sort_by_cached_key(|event| event["symbol"].to_string());
    events
}

/// Waits until the partitions are shared evenly among just these workers.
#[track_caller]
fn await_shares(url: &str, workers: &[&Running]) {
    let names: Vec<_> = workers.iter().map(|worker| worker.address("working as ")).collect();
    eventually("even shares", || {
        std::thread::sleep(Duration::from_millis(100));
        let status: Value =
            serde_json::from_slice(&wavevol(&format!("status --json --nats {url}")).stdout).ok()?;
        let mut shares = BTreeMap::new();
        status["partitions"]
            .as_array()?
            .iter()
            .for_each(|partition| *shares.entry(partition["owner"].as_str()).or_insert(0) += 1);
        names
            .iter()
            .all(|name| shares.get(&Some(name.as_str())) == Some(&(6 / names.len())))
            .then_some(())
    });
}

#[test]
fn kills_freezes_joins_and_a_server_restart_leave_the_events_of_one_replay() {
    let mut servers = Nats::trio();
    let url = servers.each_ref().map(Nats::url).join(",");
    let common = format!("--nats {url} --replicas 3 --partitions 6");
    let ticks =
        wavevol("simulate market --symbols 12 --duration 7h --rate 0.2 --jumps-per-day 40").text();
    let worker = || Running::start(&format!("work {common} --checkpoint-every 2s {ALL_EVENTS}"));
    let [mut killed, frozen, steady] = [(); 3].map(|()| worker());
    await_shares(&url, &[&killed, &frozen, &steady]);
    let mut ingest = Running::start(&format!("ingest - {common}"));
    let rows = ticks.split_inclusive('\n').collect::<Vec<_>>();
    let mut parts = rows.chunks(rows.len().div_ceil(60));
    let mut flow = |count| {
        for part in parts.by_ref().take(count) {
            ingest.type_in(&part.concat());
            std::thread::sleep(Duration::from_millis(150));
        }
    };
    flow(20);
    killed.kill();
    let began = Instant::now();
    flow(5);
    await_shares(&url, &[&frozen, &steady]);
    println!("took over in {:.1?}", began.elapsed());
    flow(5);
    frozen.signal("STOP");
    flow(5);
    await_shares(&url, &[&steady]);
    flow(5);
    frozen.signal("CONT");
    let joined = worker();
    flow(5);
    frozen.logged("lost partition");
    servers[0].kill();
    flow(5);
    servers[0].resume();
    flow(10);
    ingest.finish();
    let expected = replay(ticks.clone(), ALL_EVENTS).events();
    stored(&servers[1].url(), expected.len());
    await_shares(&url, &[&frozen, &steady, &joined]);
    [frozen, steady, joined].into_iter().for_each(|worker| drop(worker.stop("TERM")));
    assert!(by_symbol(stored(&servers[1].url(), expected.len())) == by_symbol(expected));
}

#[test]
fn the_script_starts_a_local_cluster_with_a_dashboard() {
    let mut script = std::process::Command::new("tools/local-cluster.sh");
    let cluster = Running::spawn(
        script.env("WAVEVOL", PROGRAM).env("PORT", fastrand::u16(10_000..14_000).to_string()),
    );
    eventually("forecasts", || {
        (cluster.json("/v1/forecasts").as_array()?.len() == 4).then_some(())
    });
    cluster.stop("INT");
}

#[test]
fn a_second_ingest_stands_by_and_takes_over_without_doubling_a_trade() {
    let nats = Nats::start("");
    let exchange = Exchange::new(false);
    let common = format!("--nats {} --partitions 2 --bar 1s --price trade", nats.url());
    let ingest = || {
        Running::start(&format!(
            "ingest --feed binance:BTCUSDT --feed-url {} --warm-up none {common}",
            exchange.url("ws")
        ))
    };
    let mut first = ingest();
    let mut line = exchange.subscribed();
    let _worker = Running::start(&format!("work {common} --events bar,forecast"));
    let second = ingest();
    second.logged("standing by");
    line.trade(0..1000, 100.0);
    stored(&nats.url(), 500);
    first.kill();
    let mut line = exchange.subscribed();
    line.trade(900..2000, 100.0);
    let watcher = Running::start(&format!("subscribe {} --http 0", nats.url()));
    watcher.until("2023-11-14T22:08:21Z");
    assert_eq!(watcher.json("/dashboard/overview")[0]["symbol"], "BTCUSDT");
    assert_eq!(
        of_type(&stored(&nats.url(), 900), "bar").map(|bar| number(&bar["ticks"])).sum::<f64>(),
        2000.0
    );
}

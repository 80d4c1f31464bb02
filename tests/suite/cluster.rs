//! `ingest` and `work`, on real JetStream servers.

use std::time::{Duration, Instant};

use crate::support::cluster::{await_shares, by_symbol, stored};
use crate::support::command::*;
use crate::support::exchange::Exchange;
use crate::support::nats::Nats;
use crate::support::process::{Running, eventually};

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

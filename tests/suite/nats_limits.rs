//! NATS servers and accounts that allow less than the defaults.

use crate::support::cluster::*;
use crate::support::command::*;
use crate::support::nats::Nats;
use crate::support::process::{Running, eventually};

fn market() -> String {
    wavevol("simulate market --symbols 4 --duration 8h --rate 1").text()
}

/// Every event arrives, and a second worker goes on from the first one's checkpoint.
fn check_cluster(nats: &Nats, options: &str) {
    let url = nats.url();
    let ticks = market();
    ingest(&url, &ticks, &format!("--partitions 1 {options}")).text();
    let start = || Running::start(&format!("work --nats {url} --http 0 {options}"));
    let first = start();
    let expected = replay(ticks, "").events();
    assert!(by_symbol(stored(&url, expected.len())) == by_symbol(expected));
    first.stop("TERM");
    let second = start();
    second.await_metric("partition_symbols{partition=\"0\"}", 4);
    let status = await_drained(&url);
    assert_eq!(status[0]["checkpoint"], status[0]["applied"]);
    assert_eq!(second.metric("ticks_total"), Some(0.0));
}

#[test]
fn blocks_and_checkpoints_fit_a_small_max_payload() {
    check_cluster(&Nats::configured("max_payload: 65536"), "");
    check_cluster(&Nats::configured("max_payload: 8192"), "");
    let tiny = Nats::configured("max_payload: 4096");
    ingest(&tiny.url(), "time,price\n1700000000,1\n", "")
        .assert_fails(1, "max_payload is 4096 bytes, and a cluster needs 8192");
}

#[test]
fn a_cluster_fits_an_account_that_requires_sizes() {
    let config = "accounts { A { users: [{user: a, password: a}]
        jetstream: {max_file: 100MB, max_mem: 1MB, max_bytes_required: true} } }
        no_auth_user: a";
    check_cluster(&Nats::configured(config), "");
    check_cluster(&Nats::configured(config), "--retention-size 10MB");
}

#[test]
fn an_ingest_of_files_gives_up_on_a_full_store() {
    let nats = Nats::configured("jetstream { max_file_store: 500KB }");
    ingest(&nats.url(), &market(), "--partitions 1")
        .assert_fails(1, "NATS refuses to store the ticks");
}

fn denying_forecasts() -> Nats {
    Nats::configured(
        "authorization { users: [{user: a, password: a
            permissions: {publish: {deny: 'wavevol.events.forecast.>'}}}] }
        no_auth_user: a",
    )
}

#[test]
fn a_denied_publish_is_no_delivery() {
    let nats = denying_forecasts();
    let scratch = Scratch::new();
    let ticks = market();
    let options = format!("--nats {} --quiet --state {}", nats.url(), scratch.path("").display());
    replay(ticks.clone(), &options).assert_fails(1, "NATS refuses events");
    assert!(!scratch.path("checkpoint").exists());

    let mut monitor = Running::start(&format!("run --feed stdin --quiet --nats {}", nats.url()));
    monitor.type_in(&ticks);
    monitor.await_metric("ticks_total", ticks.lines().count() - 1);
    assert_eq!(monitor.await_readiness("NATS refuses events on wavevol.events.forecast."), 503);
    eventually("a count of every forecast", || {
        let forecasts = monitor.metric("events_total{type=\"forecast\"}");
        (monitor.metric("undelivered_events_total") == forecasts).then_some(())
    });
}

#[test]
fn a_worker_that_may_not_publish_is_not_ready_and_stores_no_checkpoint() {
    let nats = denying_forecasts();
    let url = nats.url();
    ingest(&url, &market(), "--partitions 1").text();
    let worker = Running::start(&format!("work --nats {url} --http 0 --checkpoint-every 1s"));
    assert_eq!(worker.await_readiness("cannot write to the stream of events"), 503);
    assert_eq!(await_status(&url, "an answer", |_| true)[0]["checkpoint"], 0);
}

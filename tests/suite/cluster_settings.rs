//! The settings that a cluster's processes share.

use crate::support::cluster::*;
use crate::support::command::*;
use crate::support::nats::Nats;
use crate::support::process::Running;

fn market() -> String {
    wavevol("simulate market --symbols 6 --duration 8h --rate 0.1").text()
}

#[test]
fn a_misfit_is_turned_away_and_leaves_no_trace() {
    let nats = Nats::start("");
    let url = nats.url();
    let worker = Running::start(&format!("work --nats {url} --partitions 4"));
    await_shares(&url, &[&worker]);
    let scratch = Scratch::new();
    let config = |name, text| format!("--config {}", scratch.write(name, text).display());
    let holidays = scratch.write("holidays.csv", "date,close\n2026-01-19,\n");
    for (options, reason) in [
        ("--bar 5m".into(), "bar is 5m, not 1m"),
        ("--jump-threshold 3".into(), "jump-threshold is 3, not 6"),
        (format!("--hours 00:00-23:00 --holidays {}", holidays.display()), "holidays is a file"),
        (
            config("one.toml", "[symbols.BRAVO]\nmodel = 'lmsv'"),
            "model is lmsv, not blend for BRAVO",
        ),
        (config("many.toml", "[symbols.'B*']\nwindow = 512"), "window is 512, not 32768 for B*"),
    ] {
        wavevol(&format!("work --nats {url} {options}")).assert_fails(1, reason);
        ingest(&url, "time,price\n1700000000,1\n", &options).assert_fails(1, reason);
    }
    let ticks = market();
    ingest(&url, &ticks, "").text();
    let expected = replay(ticks, "").events();
    assert!(by_symbol(stored(&url, expected.len())) == by_symbol(expected));
}

#[test]
fn the_first_worker_must_agree_with_the_ingest_before_it() {
    let nats = Nats::start("");
    let url = nats.url();
    let ticks = market();
    ingest(&url, &ticks, "--partitions 2 --bar 5m").text();
    wavevol(&format!("work --nats {url}")).assert_fails(1, "bar is 1m, not 5m as for the ingest");
    let _worker = Running::start(&format!("work --nats {url} --bar 5m --model lmsv"));
    let expected = replay(ticks, "--bar 5m --model lmsv").events();
    assert!(by_symbol(stored(&url, expected.len())) == by_symbol(expected));
}

/// No checkpoint is stored, so the last worker repeats the log across the change.
#[test]
fn a_change_takes_effect_at_one_place_in_the_log_for_every_owner() {
    let nats = Nats::start("");
    let url = nats.url();
    let common =
        format!("work --nats {url} --partitions 2 --events forecast --checkpoint-every 1d");
    let changed = format!("{common} --horizons 5m,30m,1h,2h");
    let ticks = market();
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let mut parts = rows.chunks(rows.len().div_ceil(4)).map(<[_]>::concat);
    let expected = replay(ticks.clone(), "--events forecast").events();

    let mut first = Running::start(&common);
    let mut feed = Running::start(&format!("ingest - --nats {url} --partitions 2"));
    parts.by_ref().take(2).for_each(|part| feed.type_in(&part));
    stored(&url, expected.len() * 2 / 5);
    let mut second = Running::start(&format!("{changed} --change-settings"));
    second.logged("changing the cluster's settings: horizons is 5m,30m,1h,2h, not 5m,30m,2h");
    first.logged("another worker has changed the cluster's settings");
    wavevol(&common).assert_fails(1, "--change-settings");
    await_shares(&url, &[&first, &second]);
    feed.type_in(&parts.next().unwrap());
    stored(&url, expected.len() * 3 / 5);
    first.kill();
    second.kill();
    let _third = Running::start(&changed);
    feed.type_in(&parts.next().unwrap());
    feed.finish();

    let events = by_symbol(stored(&url, expected.len()));
    assert_unbroken(&events);
    for (event, unchanged) in events.iter().zip(by_symbol(expected)) {
        assert!(["symbol", "seq", "time", "ready"].iter().all(|key| event[key] == unchanged[key]));
    }
    for own in events.chunk_by(|a, b| a["symbol"] == b["symbol"]) {
        let mut counts: Vec<_> = own.iter().map(|event| variances(event).len()).collect();
        counts.dedup();
        assert_eq!(counts, [3, 4]);
    }
}

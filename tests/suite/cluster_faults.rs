//! A cluster whose log, checkpoints or server let it down.

use serde_json::Value;

use crate::support::cluster::*;
use crate::support::command::*;
use crate::support::nats::{Nats, over_nats};
use crate::support::process::{Running, eventually};
use crate::support::web;

const DROPPED: &str = "the cluster's log dropped ticks before they were read";

fn market() -> String {
    wavevol("simulate market --symbols 8 --duration 4h --rate 0.1").text()
}

fn worker(url: &str, options: &str) -> Running {
    Running::start(&format!("work --nats {url} --http 0 {options}"))
}

fn rows(ticks: &str) -> usize {
    ticks.lines().count() - 1
}

#[test]
fn an_unreadable_message_halts_only_its_partition_and_is_never_skipped() {
    let nats = Nats::start("");
    let url = nats.url();
    let worker = worker(&url, "--partitions 2");
    assert_eq!(worker.await_readiness("ready\n"), 200);
    let place = administer(&url, async |jetstream| {
        let from_a_later_release = vec![200, 1, 2, 3];
        Ok(jetstream.publish("wavevol.log.1", from_a_later_release.into()).await?.await?.sequence)
    });
    let ticks = market();
    ingest(&url, &ticks, "").text();
    assert_eq!(worker.await_readiness("cannot run partition 1: cannot read message 1"), 503);
    let status = await_status(&url, "one partition's end", |all| {
        all[0]["lag"] == 0 && all[1]["problem"].is_string()
    });
    assert!(status[0]["applied"] != 0 && status[1]["applied"] == 0, "{status:?}");

    administer(&url, async |jetstream| {
        Ok(jetstream.get_stream("wavevol_log").await?.delete_message(place).await?)
    });
    let expected = replay(ticks, "").events();
    assert!(by_symbol(stored(&url, expected.len())) == by_symbol(expected));
    assert_eq!(worker.await_readiness("ready\n"), 200);
}

#[test]
fn damaged_checkpoints_halt_only_their_partition_until_they_are_given_up() {
    let nats = Nats::start("");
    let url = nats.url();
    let (before, after) = split_rows(&market(), 0.5);
    ingest(&url, &before, "--partitions 2").text();
    let first = worker(&url, "");
    await_drained(&url);
    first.stop("TERM");
    administer(&url, async |jetstream| {
        let directory = jetstream.get_key_value("wavevol_directory").await?;
        let pointer = directory.get("checkpoint-2.0").await?.unwrap();
        let pointer: Value = serde_json::from_slice(&pointer)?;
        let objects = jetstream.get_object_store("wavevol_checkpoints").await?;
        for checkpoint in pointer["checkpoints"].as_array().unwrap() {
            objects.put(checkpoint[0].as_str().unwrap(), &mut &b"damaged"[..]).await?;
        }
        Ok(())
    });
    ingest(&url, &after, "").text();
    let second = worker(&url, "");
    assert_eq!(second.await_readiness("delete the keys checkpoint-2.0"), 503);
    await_status(&url, "the sound partition", |all| all[1]["lag"] == 0 && all[0]["lag"] != 0);
    administer(&url, async |jetstream| {
        Ok(jetstream.get_key_value("wavevol_directory").await?.delete("checkpoint-2.0").await?)
    });
    await_drained(&url);
    second.stop("TERM");
}

#[test]
fn replicated_checkpoints_outlive_a_crash_of_every_server_and_old_ones_leave_nothing() {
    let mut servers = Nats::trio();
    let url = servers.each_ref().map(Nats::url).join(",");
    let options = "--replicas 3 --partitions 1";
    let ticks = market();
    let lines: Vec<_> = ticks.split_inclusive('\n').collect();
    // Each worker leaves a checkpoint, and the last two each delete one.
    for part in lines[1..].chunks(lines.len().div_ceil(4)) {
        ingest(&url, &[lines[0], &part.concat()].concat(), options).text();
        let worker = worker(&url, options);
        await_drained(&url);
        worker.stop("TERM");
    }
    let objects = |servers: &[Nats]| {
        let read = async |jetstream: async_nats::jetstream::Context| {
            let stream = jetstream.get_stream("OBJ_wavevol_checkpoints").await.ok();
            let info = stream.as_ref().map(|stream| stream.cached_info());
            let info = info.filter(|info| info.cluster.iter().any(|own| own.leader.is_some()));
            Ok(info.map(|info| (info.state.subjects_count, info.state.bytes)))
        };
        eventually("a leader", || administer(&servers[0].url(), read))
    };
    let before = objects(&servers);
    servers.iter_mut().for_each(Nats::kill);
    servers.iter_mut().for_each(Nats::resume);
    assert_eq!(objects(&servers), before);
    // The settings and two checkpoints, each with its chunks and its description.
    assert_eq!(before.0, 6);
}

#[test]
fn ticks_dropped_before_any_worker_came_are_counted_exactly_and_make_a_gap() {
    let nats = Nats::start("");
    let url = nats.url();
    let ticks = wavevol("simulate market --symbols 3 --duration 12h --rate 1").text();
    ingest(&url, &ticks, "--partitions 1 --retention-size 300KB").text();
    let worker = worker(&url, "--events status");
    worker.logged("which the log dropped before they were read");
    let lost = number(&await_drained(&url)[0]["lost"]);
    assert!(lost > 0.0 && worker.metric("lost_ticks_total") == Some(lost));
    worker.await_metric("ticks_total", rows(&ticks) - lost as usize);
    let events = stored(&url, 6);
    let gaps = events.iter().filter(|event| event["state"] == "gap" && event["detail"] == DROPPED);
    assert_eq!(gaps.count(), 3);
}

#[test]
fn a_worker_that_falls_behind_the_retention_reports_a_gap_and_no_jump_across_it() {
    let nats = Nats::start("");
    let url = nats.url();
    let options = "--partitions 1 --retention-size 20KB";
    let worker = worker(&url, &format!("{options} --events status,jump"));
    let events = over_nats(&url);
    let ticks = wavevol("simulate market --symbols 1 --duration 2d --rate 1 --jumps-per-day 0");
    let ticks = ticks.text();
    let rows: Vec<_> = ticks.split_inclusive('\n').collect();
    let mut feed = Running::start(&format!("ingest - --nats {url} {options}"));
    for part in rows[..10_000].chunks(500) {
        feed.type_in(&part.concat());
        await_drained(&url);
    }
    // The server hands a frozen reader a few hundred messages at most.
    worker.signal("STOP");
    feed.type_in(&rows[10_000..].concat());
    feed.finish();
    worker.signal("CONT");
    worker.logged("which the log dropped before they were read");
    let mut events = events.map(|(_, event)| event);
    assert_eq!(events.find(|event| event["state"] == "gap").unwrap()["detail"], DROPPED);
    assert_eq!(events.next().unwrap()["state"], "live");
    assert!(number(&await_drained(&url)[0]["lost"]) > 10_000.0);
}

#[test]
fn a_log_that_has_dropped_everything_is_counted_too() {
    let nats = Nats::start("");
    let url = nats.url();
    let ticks = market();
    ingest(&url, &ticks, "--partitions 2").text();
    administer(&url, async |jetstream| {
        Ok(jetstream.get_stream("wavevol_log").await?.purge().await?)
    });
    worker(&url, "").await_metric("lost_ticks_total", rows(&ticks));
}

/// Replicated 2.11 servers refuse for 30 s the retry of a write that has a message id.
#[test]
fn events_carry_no_message_id_and_go_on_once_the_last_has_aged_out() {
    let nats = Nats::start("");
    let url = nats.url();
    let _worker = worker(&url, "--partitions 1 --events forecast");
    let (before, after) = split_rows(&market(), 0.5);
    ingest(&url, &before, "--partitions 1").text();
    let count = stored(&url, replay(before, "--events forecast").events().len()).len();
    administer(&url, async |jetstream| {
        let events = jetstream.get_stream("wavevol_events").await?;
        let headers = events.get_raw_message(count as u64).await?.headers;
        assert!(headers.get("Nats-Msg-Id").is_none(), "{headers:?}");
        Ok(events.purge().await?)
    });
    ingest(&url, &after, "").text();
    assert_unbroken(&stored(&url, count - 20));
}

#[test]
fn a_workers_symbol_limit_holds_across_its_partitions() {
    let nats = Nats::start("");
    let url = nats.url();
    let ticks = |names: &str, time: i64, count| {
        let row = |index| format!("{time},{names}{index},1\n");
        format!("time,symbol,price\n{}", (0..count).map(row).collect::<String>())
    };
    let symbols = |worker: &Running| -> f64 {
        let of =
            |partition| worker.metric(&format!("partition_symbols{{partition=\"{partition}\"}}"));
        (0..16).filter_map(of).sum()
    };
    ingest(&url, &ticks("OLD", 1_600_000_000, 400), "").text();
    let first = worker(&url, "--max-symbols 10");
    first.await_metric("rejected_total{cause=\"too_many_symbols\"}", 390);
    await_drained(&url);
    assert_eq!(symbols(&first), 10.0);

    // Its partition may hold none of the silent symbols, and then another has to retire one.
    let mut time = 1_700_000_000;
    eventually("room for a new symbol", || {
        time += 1;
        ingest(&url, &ticks("NEW", time, 1), "").text();
        stored(&url, 1).iter().find(|event| event["symbol"] == "NEW0").map(drop)
    });
    await_drained(&url);
    assert_eq!(symbols(&first), 10.0);
    first.stop("TERM");
    let smaller = worker(&url, "--max-symbols 4");
    assert_eq!(smaller.await_readiness("--max-symbols leaves this worker room for"), 503);
    assert!(symbols(&smaller) <= 4.0);
}

#[test]
fn work_and_ingest_are_ready_only_while_the_server_is_there() {
    let mut nats = Nats::start("");
    let url = nats.url();
    let start = || Running::start(&format!("ingest --feed sim --nats {url} --http 0"));
    let active = start();
    active.await_metric("ingest_active", 1);
    let (standby, worker) = (start(), worker(&url, ""));
    standby.logged("standing by");
    assert_eq!(standby.metric("ingest_active"), Some(0.0));
    worker.await_metric("partitions", 16);
    for process in [&active, &worker] {
        eventually("ticks", || (process.metric("ticks_total") > Some(0.0)).then_some(()));
    }
    let all = [&active, &standby, &worker];
    all.iter().for_each(|process| assert_eq!(process.await_readiness("ready\n"), 200));
    assert_eq!((worker.get("/healthz").0, worker.get("/v1/forecasts").0), (200, 404));
    web::assert_serves_alerts(&worker.get("/metrics").1, "wavevol-cluster");
    nats.kill();
    all.iter().for_each(|process| assert_eq!(process.await_readiness("server is away"), 503));
    nats.resume();
    all.iter().for_each(|process| assert_eq!(process.await_readiness("ready\n"), 200));
}

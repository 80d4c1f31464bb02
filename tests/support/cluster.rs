//! Looks into a cluster from outside.

use std::time::Duration;

use async_nats::jetstream::consumer::pull::OrderedConfig;
use async_nats::jetstream::{self, Context};
use futures_util::{StreamExt, TryStreamExt};
use serde_json::Value;

use super::command::*;
use super::nats::runtime;
use super::process::{Running, eventually};

/// Every event in the stream, once there are at least `count`.
pub fn stored(url: &str, count: usize) -> Vec<Value> {
    let read = async || {
        let jetstream = jetstream::new(async_nats::connect(url).await.ok()?);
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

pub fn by_symbol(mut events: Vec<Value>) -> Vec<Value> {
    events.sort_by_cached_key(|event| event["symbol"].to_string());
    events
}

/// What `wavevol status` says of each partition, once `is_reached` holds for them.
#[track_caller]
pub fn await_status(url: &str, what: &str, is_reached: impl Fn(&[Value]) -> bool) -> Vec<Value> {
    eventually(what, || {
        std::thread::sleep(Duration::from_millis(100));
        let status: Value =
            serde_json::from_slice(&wavevol(&format!("status --json --nats {url}")).stdout).ok()?;
        status["partitions"].as_array().filter(|all| is_reached(all)).cloned()
    })
}

/// Waits until the partitions are shared evenly among just these workers.
#[track_caller]
pub fn await_shares(url: &str, workers: &[&Running]) {
    let names: Vec<_> = workers.iter().map(|worker| worker.address("working as ")).collect();
    await_status(url, "even shares", |all| {
        let share = |name: &String| all.iter().filter(|each| each["owner"] == **name).count();
        names.iter().all(|name| share(name) == all.len() / names.len())
    });
}

/// Waits until every partition has an owner that has read all its log.
#[track_caller]
pub fn await_drained(url: &str) -> Vec<Value> {
    let is_drained = |each: &Value| each["owner"].is_string() && each["lag"] == 0;
    await_status(url, "the end of the log", |all| all.iter().all(is_drained))
}

pub fn ingest(url: &str, ticks: &str, options: &str) -> Outcome {
    run(&format!("ingest - --nats {url} {options}"), &[], ticks)
}

/// Does what an operator would do with the `nats` tool.
pub fn administer<T>(url: &str, task: impl AsyncFnOnce(Context) -> anyhow::Result<T>) -> T {
    let connected = async { task(jetstream::new(async_nats::connect(url).await?)).await };
    runtime().block_on(connected).unwrap()
}

//! Looks into a cluster from outside.

use std::collections::BTreeMap;
use std::time::Duration;

use async_nats::jetstream::consumer::pull::OrderedConfig;
use futures_util::{StreamExt, TryStreamExt};
use serde_json::Value;

use super::command::*;
use super::nats::runtime;
use super::process::{Running, eventually};

/// Every event in the stream, once there are at least `count`.
pub fn stored(url: &str, count: usize) -> Vec<Value> {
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

pub fn by_symbol(mut events: Vec<Value>) -> Vec<Value> {
    events.sort_by_cached_key(|event| event["symbol"].to_string());
    events
}

/// Waits until the partitions are shared evenly among just these workers.
#[track_caller]
pub fn await_shares(url: &str, workers: &[&Running]) {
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

//! How many ticks each feed has written to a partition, so that a reader can count what it missed.
//!
//! Each block's header gives the count before it. The directory has the latest, for the case that
//! the log has dropped a feed's last blocks as well.

use async_nats::HeaderMap;
use serde::{Deserialize, Serialize};

use super::Cluster;
use crate::state::{persist, v2};

pub(super) const TICKS_BEFORE: &str = "Wavevol-Ticks-Before";
/// Each ingest of other files is another feed, so only the latest are kept.
const MAX_FEEDS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Tally {
    pub(super) feed: u64,
    pub(super) ticks: u64,
}

/// None for a block from an ingest that does not count.
pub(super) fn ticks_before(headers: Option<&HeaderMap>) -> Option<u64> {
    headers?.get(TICKS_BEFORE)?.as_str().parse().ok()
}

fn key(partition: u32) -> String {
    format!("written.{partition}")
}

pub(super) async fn written(cluster: &Cluster, partition: u32) -> anyhow::Result<Vec<Tally>> {
    Ok(cluster.look_up(&key(partition)).await?.0.unwrap_or_default())
}

pub(super) async fn note(cluster: &Cluster, partition: u32, tally: Tally) -> anyhow::Result<()> {
    let (all, revision) = cluster.look_up::<Vec<Tally>>(&key(partition)).await?;
    let others = all.into_iter().flatten().filter(|other| other.feed != tally.feed);
    let all: Vec<_> = [tally].into_iter().chain(others).take(MAX_FEEDS).collect();
    cluster.update(&key(partition), &all, revision).await
}

persist!(struct Tally as v2::Tally { feed, ticks });

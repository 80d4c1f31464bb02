//! A partition's checkpoints in the object store, and the pointer that says which are current.
//!
//! An object cannot be replaced conditionally, but the pointer can. Each new owner rewrites it at
//! once, after which no earlier owner's write can succeed.
//!
//! Each format has a pointer of its own, so that during an upgrade a worker of format 1 still finds
//! a checkpoint that it can read.

use anyhow::{Context, bail};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::Cluster;
use crate::engine::Snapshot;
use crate::metrics::Counter;
use crate::state::{Persist, decode};
use crate::store::{ReadError, read_checkpoint};

/// An object's name, and the last message of the log that it holds.
type Checkpoint = (String, u64);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Pointer {
    fence: u64,
    /// The latest checkpoint and the one before.
    checkpoints: Vec<Checkpoint>,
    /// The ticks that the log had dropped unread by the latest.
    #[serde(default)]
    pub(super) lost: u64,
    /// Why the last owner had to give the partition up.
    #[serde(default)]
    pub(super) problem: Option<String>,
}

#[derive(Debug, thiserror::Error)]
#[error("another worker has taken the partition over")]
pub(super) struct Superseded;

fn key(partition: u32) -> String {
    format!("checkpoint-2.{partition}")
}

fn format_1_key(partition: u32) -> String {
    format!("checkpoint.{partition}")
}

/// The pointer, and the checkpoints of both formats with the latest first.
pub(super) async fn look_up(
    cluster: &Cluster,
    partition: u32,
) -> anyhow::Result<(Pointer, Vec<Checkpoint>)> {
    let pointer: Pointer = cluster.look_up(&key(partition)).await?.0.unwrap_or_default();
    let format_1: Pointer = cluster.look_up(&format_1_key(partition)).await?.0.unwrap_or_default();
    let mut all = [&pointer.checkpoints[..], &format_1.checkpoints].concat();
    all.sort_by_key(|&(_, applied)| std::cmp::Reverse(applied));
    Ok((pointer, all))
}

/// The newest sound checkpoint, with its reader's state and the last message that it holds.
pub(super) async fn load<Reader: Persist<State: DeserializeOwned> + Default + Send + 'static>(
    cluster: &Cluster,
    partition: u32,
) -> anyhow::Result<Option<(Snapshot, Reader, u64)>> {
    let (_, checkpoints) =
        cluster.retries.until_done("read the directory", || look_up(cluster, partition)).await;
    for (name, applied) in &checkpoints {
        let Some(bytes) = cluster.fetch(name).await else {
            tracing::error!("the checkpoint {name} is missing");
            continue;
        };
        let read = move || {
            let mut reader = Reader::default();
            let mut rest = &bytes[..];
            reader.load(decode(&mut rest)?)?;
            Ok((read_checkpoint(rest)?, reader))
        };
        match tokio::task::spawn_blocking(read).await? {
            Ok((snapshot, reader)) => return Ok(Some((snapshot, reader, *applied))),
            Err(error @ ReadError::Newer(_)) => {
                return Err(error).with_context(|| format!("cannot read the checkpoint {name}"));
            }
            Err(error) => tracing::error!("cannot read the checkpoint {name}: {error}"),
        }
    }
    if !checkpoints.is_empty() {
        bail!(
            "none of its checkpoints can be read; to learn anew from the log, delete the keys {} and {} of the bucket {}",
            key(partition),
            format_1_key(partition),
            cluster.directory.name
        );
    }
    Ok(None)
}

/// The owner's way to write a partition's pointer.
#[derive(Clone)]
pub(super) struct CheckpointStore {
    cluster: Cluster,
    partition: u32,
    fence: u64,
}

impl CheckpointStore {
    pub(super) async fn claim(
        cluster: &Cluster,
        partition: u32,
        fence: u64,
    ) -> Result<Self, Superseded> {
        let store = Self { cluster: cluster.clone(), partition, fence };
        store.rewrite(|pointer| pointer.problem = None).await.map(|()| store)
    }

    /// Rewrites the pointer under our fence.
    async fn rewrite(&self, change: impl Fn(&mut Pointer)) -> Result<(), Superseded> {
        let key = key(self.partition);
        let attempt = || async {
            let (pointer, revision) = self.cluster.look_up(&key).await?;
            let mut pointer: Pointer = pointer.unwrap_or_default();
            if pointer.fence > self.fence {
                return Ok(None);
            }
            pointer.fence = self.fence;
            change(&mut pointer);
            pointer.checkpoints.dedup();
            let dropped = pointer.checkpoints.split_off(pointer.checkpoints.len().min(2));
            self.cluster.update(&key, &pointer, revision).await?;
            Ok(Some(dropped))
        };
        let dropped = self.cluster.retries.until_done("point to a checkpoint", attempt).await;
        for (name, _) in dropped.ok_or(Superseded)? {
            self.cluster.delete(&name).await;
        }
        Ok(())
    }

    pub(super) async fn note_problem(&self, problem: &str) -> Result<(), Superseded> {
        self.rewrite(|pointer| pointer.problem = Some(problem.into())).await
    }

    /// What the faults call this.
    pub(super) fn part(cluster: &Cluster, partition: u32) -> String {
        format!("the checkpoint of {}", cluster.role_name(partition))
    }

    /// False if it could not be stored, which is reported.
    pub(super) async fn store(
        &self,
        bytes: &[u8],
        applied: u64,
        lost: u64,
    ) -> Result<bool, Superseded> {
        let prefix = format!("{}-{}-{applied}", self.partition, self.fence);
        let outcome = self.cluster.put(&prefix, bytes).await;
        let is_stored = outcome.is_ok();
        if let Ok(name) = &outcome {
            self.rewrite(|pointer| {
                pointer.checkpoints.insert(0, (name.clone(), applied));
                pointer.lost = lost;
            })
            .await?;
        }
        let (metrics, part) = (&self.cluster.metrics, Self::part(&self.cluster, self.partition));
        metrics.add(if is_stored { Counter::Checkpoints } else { Counter::StorageFailures }, 1);
        let outcome = outcome.map(drop).map_err(|error| format!("cannot store {part}: {error}"));
        metrics.report(&part, outcome);
        Ok(is_stored)
    }
}

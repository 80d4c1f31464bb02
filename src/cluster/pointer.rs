//! A partition's checkpoints in the object store, and the pointer that says which are current.
//!
//! An object cannot be replaced conditionally, but the pointer can. Each new owner rewrites it at
//! once, after which no earlier owner's write can succeed.

use anyhow::{Context, bail};
use async_nats::jetstream::object_store::GetErrorKind;
use serde::{Deserialize, Serialize};
use tokio::io::AsyncReadExt;

use super::reader::Reader;
use super::{Cluster, asked, persistently};
use crate::engine::Snapshot;
use crate::state::{Persist, decode};
use crate::store::{ReadError, read_checkpoint};

const TRANSFER: std::time::Duration = std::time::Duration::from_secs(120);
/// A server that has just restarted may not yet know of an object.
const CATCHING_UP: std::time::Duration = std::time::Duration::from_secs(10);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Pointer {
    fence: u64,
    /// The latest checkpoint and the one before: each object's name, and the last message of the
    /// log that it holds.
    pub(super) checkpoints: Vec<(String, u64)>,
}

#[derive(Debug, thiserror::Error)]
#[error("another worker has taken the partition over")]
pub(super) struct Superseded;

pub(super) async fn look_up(cluster: &Cluster, partition: u32) -> anyhow::Result<(Pointer, u64)> {
    let entry = asked(cluster.directory.entry(format!("checkpoint.{partition}"))).await?;
    entry.map_or(Ok(Default::default()), |entry| {
        Ok((serde_json::from_slice(&entry.value)?, entry.revision))
    })
}

pub(super) struct CheckpointStore {
    cluster: Cluster,
    partition: u32,
    pointer: Pointer,
}

impl CheckpointStore {
    pub(super) async fn claim(
        cluster: &Cluster,
        partition: u32,
        fence: u64,
    ) -> Result<Self, Superseded> {
        let mut checkpoints = Self {
            cluster: cluster.clone(),
            partition,
            pointer: Pointer { fence, checkpoints: Vec::new() },
        };
        checkpoints.point(None).await.map(|()| checkpoints)
    }

    /// Rewrites the pointer under our fence, with `latest` first.
    async fn point(&mut self, latest: Option<(String, u64)>) -> Result<(), Superseded> {
        let attempt = || async {
            let (mut pointer, revision) = look_up(&self.cluster, self.partition).await?;
            if pointer.fence > self.pointer.fence {
                return Ok(None);
            }
            pointer.fence = self.pointer.fence;
            pointer.checkpoints.splice(..0, latest.clone());
            pointer.checkpoints.dedup();
            let dropped = pointer.checkpoints.split_off(pointer.checkpoints.len().min(2));
            let key = format!("checkpoint.{}", self.partition);
            asked(self.cluster.directory.update(
                key,
                serde_json::to_vec(&pointer)?.into(),
                revision,
            ))
            .await?;
            Ok(Some((pointer, dropped)))
        };
        let dropped;
        (self.pointer, dropped) =
            persistently("point to a checkpoint", attempt).await.ok_or(Superseded)?;
        for (name, _) in dropped {
            // At worst an object that nothing points to is left.
            let _ = asked(self.cluster.checkpoints.delete(name)).await;
        }
        Ok(())
    }

    /// The newest sound checkpoint, with the last message that it holds.
    pub(super) async fn load(&self) -> anyhow::Result<Option<(Snapshot, Reader, u64)>> {
        for (name, applied) in &self.pointer.checkpoints {
            let began = std::time::Instant::now();
            let fetch = || async {
                let mut object =
                    match tokio::time::timeout(super::TIMEOUT, self.cluster.checkpoints.get(name))
                        .await?
                    {
                        Err(error)
                            if error.kind() == GetErrorKind::NotFound
                                && began.elapsed() > CATCHING_UP =>
                        {
                            return Ok(None);
                        }
                        object => object?,
                    };
                // Each read has its own limit, so that a lost server is soon noticed.
                let mut bytes = Vec::new();
                while asked(object.read_buf(&mut bytes)).await? > 0 {}
                Ok(Some(bytes))
            };
            let Some(bytes) = persistently("fetch a checkpoint", fetch).await else {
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
                    return Err(error)
                        .with_context(|| format!("cannot read the checkpoint {name}"));
                }
                Err(error) => tracing::error!("cannot read the checkpoint {name}: {error}"),
            }
        }
        if !self.pointer.checkpoints.is_empty() {
            bail!("no checkpoint of partition {} can be read", self.partition);
        }
        Ok(None)
    }

    pub(super) async fn store(&mut self, bytes: &[u8], applied: u64) -> Result<(), Superseded> {
        let name = format!("{}-{}-{applied}", self.partition, self.pointer.fence);
        let limit = super::TIMEOUT + TRANSFER.mul_f64((bytes.len() as f64 / 5e8).min(10.0));
        match tokio::time::timeout(limit, self.cluster.checkpoints.put(&*name, &mut &*bytes)).await
        {
            Ok(Ok(_)) => self.point(Some((name, applied))).await,
            failure => {
                let problem = failure.map_or("NATS does not answer".into(), |put| {
                    put.err().map(|error| error.to_string()).unwrap_or_default()
                });
                tracing::warn!(
                    "cannot store a checkpoint of partition {}: {problem}",
                    self.partition
                );
                Ok(())
            }
        }
    }
}

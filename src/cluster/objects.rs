//! Values that may be larger than one message.
//!
//! The client purges a subject when it deletes or replaces an object. A replica of nats-server 2.9.17
//! or older repeats that after a crash as a purge of the whole stream. So no name is used twice,
//! and objects are deleted without a purge.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::object_store::{GetErrorKind, ObjectInfo, ObjectMetadata};
use base64::prelude::{BASE64_URL_SAFE, Engine};
use tokio::io::AsyncReadExt;
use tokio::time::timeout;

use super::Cluster;
use super::retry::{TIMEOUT, asked};
use crate::market::thousands;

const CHUNK_BYTES: usize = 128 << 10;
/// For each 500 MB.
const TRANSFER: Duration = Duration::from_secs(120);
/// A server that has just restarted may not yet know of an object.
const CATCHING_UP: Duration = Duration::from_secs(10);

impl Cluster {
    /// None if there is no such object.
    pub(super) async fn fetch(&self, name: &str) -> Option<Vec<u8>> {
        let began = Instant::now();
        let attempt = || async {
            let mut object = match timeout(TIMEOUT, self.objects.get(name)).await? {
                Err(error)
                    if error.kind() == GetErrorKind::NotFound && began.elapsed() > CATCHING_UP =>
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
        self.retries.until_done("fetch a checkpoint or the settings", attempt).await
    }

    /// Returns the new object's name.
    pub(super) async fn put(&self, prefix: &str, bytes: &[u8]) -> anyhow::Result<String> {
        // The chunks of a put that fails stay behind, and would fill the stream for good.
        let stream = asked(self.object_stream.get_info()).await?;
        let needed = stream.state.bytes.saturating_add((bytes.len() + bytes.len() / 16) as u64);
        ensure!(
            u64::try_from(stream.config.max_bytes).ok().is_none_or(|room| needed <= room),
            "the stream {} has no room for {} more bytes; raise its max_bytes",
            stream.config.name,
            thousands(bytes.len() as u64)
        );
        let chunk_size = Some(CHUNK_BYTES.min(self.max_message()));
        let name = format!("{prefix}-{:016x}", fastrand::u64(..));
        let object = ObjectMetadata { chunk_size, ..name.as_str().into() };
        let limit = 5 * TIMEOUT + TRANSFER.mul_f64((bytes.len() as f64 / 5e8).min(10.0));
        let put = timeout(limit, self.objects.put(object, &mut &*bytes)).await;
        Ok(put.context("NATS does not answer")?.map(|_| name)?)
    }

    /// At worst an object that nothing points to is left.
    pub(super) async fn delete(&self, name: &str) {
        let _ = self.try_delete(name).await;
    }

    async fn try_delete(&self, name: &str) -> anyhow::Result<()> {
        let stream = &self.object_stream;
        let bucket = stream.cached_info().config.name.strip_prefix("OBJ_").context("no bucket")?;
        let subject = format!("$O.{bucket}.M.{}", BASE64_URL_SAFE.encode(name));
        let description = asked(stream.get_last_raw_message_by_subject(&subject)).await?;
        let object: ObjectInfo = serde_json::from_slice(&description.payload)?;
        asked(stream.delete_message(description.sequence)).await?;
        // This message replaces all the chunks.
        let rollup = PublishMessage::build().header("Nats-Rollup", "sub");
        let chunks = format!("$O.{bucket}.C.{}", object.nuid);
        let sent = asked(self.jetstream.send_publish(chunks, rollup)).await?;
        let stored = asked(sent.into_future()).await?;
        asked(stream.delete_message(stored.sequence)).await.map(drop)
    }
}

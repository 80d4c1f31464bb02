//! Reads a partition of the log.

use std::time::Duration;

use anyhow::anyhow;
use async_nats::Message;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::consumer::pull::{Ordered, OrderedConfig};
use async_nats::jetstream::stream::LastRawMessageErrorKind::NoMessageFound;
use futures_util::StreamExt;
use tokio::time::{Instant, timeout};

use super::Cluster;
use super::block::LogMessage;
use super::retry::{TIMEOUT, asked};

/// After this long without a block, the stream is asked whether that is right.
const QUIET: Duration = Duration::from_secs(2);

/// A partition's messages in order, through any trouble with the server.
pub(super) struct Tail {
    cluster: Cluster,
    subject: String,
    /// The last message returned.
    pub(super) applied: u64,
    /// The messages that waited behind it.
    pub(super) lag: u64,
    messages: Option<Ordered>,
    check_at: Instant,
}

impl Tail {
    pub(super) fn after(cluster: &Cluster, partition: u32, applied: u64) -> Self {
        Self {
            cluster: cluster.clone(),
            subject: cluster.log_subject(partition),
            applied,
            lag: 0,
            messages: None,
            check_at: Instant::now(),
        }
    }

    /// None once it has been quiet for a while, and the stream has nothing more.
    pub(super) async fn next(&mut self) -> Option<Message> {
        loop {
            let messages = match &mut self.messages {
                Some(messages) => messages,
                None => {
                    let consumer = self
                        .cluster
                        .retries
                        .until_done("read the log", || {
                            Self::consumer(&self.cluster, &self.subject, self.applied)
                        })
                        .await;
                    self.check_at = Instant::now() + QUIET;
                    self.messages.insert(consumer)
                }
            };
            match tokio::time::timeout_at(self.check_at, messages.next()).await {
                Ok(Some(Ok(message))) => {
                    self.check_at = Instant::now() + QUIET;
                    // A consumer that is rebuilt before its first message starts from the beginning.
                    if let Some(info) =
                        message.info().ok().filter(|info| info.stream_sequence > self.applied)
                    {
                        (self.applied, self.lag) = (info.stream_sequence, info.pending);
                        return Some(message.message);
                    }
                }
                Ok(_) => self.messages = None,
                Err(_) => {
                    self.check_at = Instant::now() + QUIET;
                    match self.is_at_end().await {
                        Some(true) => {
                            self.lag = 0;
                            return None;
                        }
                        // A server that has restarted has forgotten the consumer, and says nothing.
                        Some(false) => self.messages = None,
                        None => {}
                    }
                }
            }
        }
    }

    /// Reads the message that was returned last.
    pub(super) fn read(&self, message: &Message) -> anyhow::Result<LogMessage> {
        LogMessage::read(&message.payload).map_err(|error| {
            let (log, place) = (&self.cluster.log.cached_info().config.name, self.applied);
            anyhow!(
                "cannot read message {place} of the log: {error}; upgrade this worker, or delete the message with `nats stream rmm {log} {place}`"
            )
        })
    }

    /// None if the server does not say.
    pub(super) async fn is_at_end(&mut self) -> Option<bool> {
        let last = self.cluster.log.get_last_raw_message_by_subject(&self.subject);
        match timeout(TIMEOUT, last).await.ok()? {
            Ok(last) => Some(last.sequence <= self.applied),
            Err(error) => (error.kind() == NoMessageFound).then_some(true),
        }
    }

    async fn consumer(cluster: &Cluster, subject: &str, applied: u64) -> anyhow::Result<Ordered> {
        let deliver_policy = DeliverPolicy::ByStartSequence { start_sequence: applied + 1 };
        let config =
            OrderedConfig { filter_subject: subject.into(), deliver_policy, ..Default::default() };
        asked(asked(cluster.log.create_consumer(config)).await?.messages()).await
    }
}

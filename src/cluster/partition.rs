//! Runs one partition's monitors for as long as its lease holds.

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, bail};
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::consumer::pull::{Ordered, OrderedConfig};
use bytes::Bytes;
use futures_util::StreamExt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_stream::wrappers::ReceiverStream;

use super::block::Block;
use super::events::{self, EventSink};
use super::lease::LeaseGuard;
use super::pointer::CheckpointStore;
use super::reader::Reader;
use super::{Cluster, TIMEOUT, Work, asked, persistently};
use crate::market::Timestamp;
use crate::runtime::{
    Command, Consistency, Delivered, Message, PendingSnapshot, Pipeline, SnapshotRequest,
};
use crate::service::{Input, Service};
use crate::state;
use crate::store::write_checkpoint;

/// After this long without a block, the stream is asked whether that is right.
const QUIET: Duration = Duration::from_secs(2);

/// A partition's messages in order, through any trouble with the server.
struct Tail {
    cluster: Cluster,
    subject: String,
    /// The last message returned.
    applied: u64,
    messages: Option<Ordered>,
    check_at: Instant,
}

impl Tail {
    async fn next(&mut self) -> Bytes {
        loop {
            let messages = match &mut self.messages {
                Some(messages) => messages,
                None => {
                    let consumer = persistently("read the log", || {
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
                    if let Some(sequence) = message
                        .info()
                        .ok()
                        .map(|info| info.stream_sequence)
                        .filter(|&sequence| sequence > self.applied)
                    {
                        self.applied = sequence;
                        return message.payload.clone();
                    }
                }
                Ok(_) => self.messages = None,
                Err(_) => {
                    self.check_at = Instant::now() + QUIET;
                    let last = timeout(
                        TIMEOUT,
                        self.cluster.log.get_last_raw_message_by_subject(&self.subject),
                    )
                    .await;
                    // A server that has restarted has forgotten the consumer, and says nothing.
                    if matches!(last, Ok(Ok(last)) if last.sequence > self.applied) {
                        self.messages = None;
                    }
                }
            }
        }
    }

    async fn consumer(cluster: &Cluster, subject: &str, applied: u64) -> anyhow::Result<Ordered> {
        let deliver_policy = DeliverPolicy::ByStartSequence { start_sequence: applied + 1 };
        let config =
            OrderedConfig { filter_subject: subject.into(), deliver_policy, ..Default::default() };
        asked(asked(cluster.log.create_consumer(config)).await?.messages()).await
    }
}

/// Returns once `release` completes and the last checkpoint is stored.
pub(super) async fn run(
    cluster: Cluster,
    partition: u32,
    work: Work,
    guard: LeaseGuard,
    release: oneshot::Receiver<()>,
) -> anyhow::Result<()> {
    let checkpoints = CheckpointStore::claim(&cluster, partition, guard.assured().await).await?;
    let (sender, messages) = mpsc::channel(4);
    let mut reader = Reader::default();
    let mut applied = 0;
    if let Some((snapshot, mut known, last)) = checkpoints.load().await? {
        let symbols = snapshot.contents.symbols();
        let changes = snapshot.contents.settings.describe_changes(&work.pipeline.settings, symbols);
        if let Some(incompatibility) = changes.first() {
            bail!(
                "the checkpoint of partition {partition} does not fit these settings: {incompatibility}; give every worker the same ones"
            );
        }
        sender.send(Message::Restore(snapshot.into())).await?;
        sender.send(Message::EndRecovery { rewinds: known.rewind(Timestamp::now()) }).await?;
        sender.send(Message::Command(Command::Reconfigure(work.pipeline.settings.clone()))).await?;
        reader = known;
        applied = last;
    }
    if let Some(first) = asked(cluster.log.get_info())
        .await
        .ok()
        .map(|info| info.state.first_sequence)
        .filter(|&first| applied > 0 && first > applied + 1)
    {
        tracing::warn!(
            "the log has dropped its messages {} to {}; partition {partition} may have missed ticks",
            applied + 1,
            first - 1
        );
    }
    guard.applied.store(applied, Ordering::Relaxed);
    let (sink, batches) = EventSink::new();
    let pipeline = Pipeline { finishes: false, ..work.pipeline.clone() };
    let service = Service {
        sink: Some(Box::new(sink)),
        ..Service::new(pipeline, Input::Stream(Box::pin(ReceiverStream::new(messages))))
    };
    let (ended, monitors) = oneshot::channel();
    std::thread::Builder::new()
        .name("partition".into())
        .spawn(move || ended.send(service.run(std::future::pending())).is_ok())?;
    let tail = Tail {
        cluster: cluster.clone(),
        subject: cluster.log_subject(partition),
        applied,
        messages: None,
        check_at: Instant::now(),
    };
    let (snapshots, to_store) = mpsc::channel(1);
    let feeding = feed(tail, reader, &work, &guard, (sender, snapshots), release);
    let writing = async {
        events::write_all(cluster.clone(), guard.clone(), batches).await;
        Ok(())
    };
    tokio::try_join!(feeding, store_all(checkpoints, to_store), writing, async {
        monitors.await?.map(drop)
    })
    .map(drop)
}

/// A checkpoint that has been asked for, with the reader's state and place at that moment.
type Pending = (oneshot::Receiver<PendingSnapshot>, Vec<u8>, u64);

async fn feed(
    mut tail: Tail,
    mut reader: Reader,
    work: &Work,
    guard: &LeaseGuard,
    (monitors, snapshots): (mpsc::Sender<Message>, mpsc::Sender<Pending>),
    mut release: oneshot::Receiver<()>,
) -> anyhow::Result<()> {
    // Partitions that were taken together should not all be saved together.
    let mut saved = tail.applied;
    let mut due = Instant::now() + work.checkpoint_every.mul_f64(0.5 + 0.5 * fastrand::f64());
    loop {
        let is_last = tokio::select! {
            biased;
            _ = &mut release => true,
            () = sleep_until(due) => false,
            bytes = tail.next() => {
                match Block::read(&bytes) {
                    Ok(block) => monitors.send(Message::Entries(reader.entries(block, work.pipeline.limit.max))).await?,
                    Err(error) if Block::is_newer(&bytes) => bail!("cannot read message {} of the log: {error}", tail.applied),
                    Err(error) => tracing::error!("skipped message {} of the log: {error}", tail.applied),
                }
                guard.applied.store(tail.applied, Ordering::Relaxed);
                continue;
            }
        };
        if tail.applied > saved && (is_last || snapshots.capacity() > 0) {
            let permit = snapshots.reserve().await?;
            let (reply, snapshot) = oneshot::channel();
            let request = SnapshotRequest { consistency: Consistency::Buffered, writer: None };
            monitors.send(Message::Command(Command::Snapshot(request, reply))).await?;
            permit.send((snapshot, state::to_bytes(&reader), tail.applied));
            saved = tail.applied;
        }
        if is_last {
            return Ok(());
        }
        due = Instant::now() + work.checkpoint_every;
    }
}

async fn store_all(
    mut checkpoints: CheckpointStore,
    mut pending: mpsc::Receiver<Pending>,
) -> anyhow::Result<()> {
    while let Some((snapshot, mut bytes, applied)) = pending.recv().await {
        let snapshot = snapshot.await?;
        let encode = move || {
            write_checkpoint(&snapshot, &mut bytes)?;
            let delivered = snapshot.sync.map(|sync| sync.wait(Duration::MAX));
            (delivered == Some(Delivered::All))
                .then_some(bytes)
                .context("the events before a checkpoint were not all written")
        };
        checkpoints.store(&tokio::task::spawn_blocking(encode).await??, applied).await?;
    }
    Ok(())
}

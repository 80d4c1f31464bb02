//! Runs one partition's monitors for as long as its lease holds.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};
use tokio_stream::wrappers::ReceiverStream;

use super::block::{LogMessage, Marker};
use super::budget::SymbolBudget;
use super::events::{self, EventSink};
use super::lease::LeaseGuard;
use super::pointer::{self, CheckpointStore};
use super::reader::{Loss, Output, Reader, Room};
use super::reports::Note;
use super::settings::{self, FIRST_GENERATION};
use super::tail::Tail;
use super::{Cluster, Work, tally};
use crate::engine::Entry;
use crate::lock::locked;
use crate::market::{Notice, Rejection, Timestamp, thousands};
use crate::metrics::PartitionLoad;
use crate::runtime::{
    Command, Consistency, Delivered, Message, PendingSnapshot, Pipeline, SnapshotRequest,
};
use crate::service::{Input, Service};
use crate::settings::SettingsBySymbol;
use crate::state;
use crate::store::write_checkpoint;

/// A quiet partition compares what it has read with what was written this often.
const TALLY_EVERY: Duration = Duration::from_secs(10);

/// How often a partition with members of portfolios looks whether it is idle.
const IDLE_EVERY: Duration = Duration::from_secs(1);

/// The latest generation of the settings.
pub(super) struct Generation {
    pub(super) number: u64,
    /// The partitions that hold members of its portfolios.
    pub(super) with_members: Vec<u32>,
}

/// What a worker's partitions share.
#[derive(Clone)]
pub(super) struct Shared {
    pub(super) cluster: Cluster,
    pub(super) work: Work,
    pub(super) budget: SymbolBudget,
    pub(super) generation: watch::Receiver<Generation>,
    /// False while partitions are being taken. Their symbols come before new ones.
    pub(super) is_settled: watch::Receiver<bool>,
}

impl Shared {
    pub(super) async fn settings(&self, generation: u64) -> anyhow::Result<Arc<SettingsBySymbol>> {
        let stored = settings::load(&self.cluster, generation.max(FIRST_GENERATION)).await?;
        Ok(stored.with_tail_index(self.work.pipeline.settings.common.tail_index).into())
    }
}

/// A checkpoint that has been asked for, with the reader's state and place at that moment.
struct Pending {
    snapshot: oneshot::Receiver<PendingSnapshot>,
    reader: Vec<u8>,
    applied: u64,
    lost: u64,
}

/// Returns once `release` completes and the last checkpoint is stored. `loading` is dropped once
/// the partition's symbols have their room.
pub(super) async fn run(
    shared: Shared,
    partition: u32,
    checkpoints: &CheckpointStore,
    guard: LeaseGuard,
    loading: impl Sized,
    release: oneshot::Receiver<()>,
) -> anyhow::Result<()> {
    let cluster = shared.cluster.clone();
    let (monitors, messages) = mpsc::channel(4);
    let mut room = Room { share: shared.budget.share(), limit: shared.work.pipeline.limit.clone() };
    let (snapshot, mut reader, applied) = match pointer::load(&cluster, partition).await? {
        Some((snapshot, reader, applied)) => (Some(snapshot), reader, applied),
        None => (None, Reader::default(), 0),
    };
    ensure!(
        room.share.grow(reader.symbol_count()),
        "it has {} symbols, and --max-symbols leaves this worker room for {}; raise that, or add a worker",
        reader.symbol_count(),
        room.share.room()
    );
    drop(loading);
    let settings = shared.settings(reader.generation).await?;
    if let Some(snapshot) = snapshot {
        monitors.send(Message::Restore(snapshot.into())).await?;
        monitors.send(Message::EndRecovery { rewinds: reader.rewind(Timestamp::now()) }).await?;
        monitors.send(Message::Command(Command::Reconfigure(settings.clone()))).await?;
    }
    let (sink, batches) = EventSink::new(cluster.metrics.clone());
    let pipeline = Pipeline {
        settings,
        finishes: false,
        forwards_reports: true,
        metrics: Arc::default(),
        ..shared.work.pipeline.clone()
    };
    let service = Service {
        sink: Some(Box::new(sink)),
        ..Service::new(pipeline, Input::Stream(Box::pin(ReceiverStream::new(messages))))
    };
    let (ended, has_ended) = oneshot::channel();
    std::thread::Builder::new()
        .name("partition".into())
        .spawn(move || ended.send(service.run(std::future::pending())).is_ok())?;
    let (snapshots, to_store) = mpsc::channel(1);
    let is_unsaved = AtomicBool::new(false);
    let feeder = Feeder {
        tail: Tail::after(&cluster, partition, applied),
        marked: reader.generation.max(FIRST_GENERATION),
        tally_at: Instant::now(),
        is_unsaved: &is_unsaved,
        guard: guard.clone(),
        shared,
        partition,
        reader,
        applied,
        room,
        monitors,
        snapshots,
    };
    let writing = async {
        events::write_all(cluster, partition, guard, batches).await;
        Ok(())
    };
    // A fault of the log's is an outcome like any other: what came before it is drained and stored.
    let feeding = async { anyhow::Ok(feeder.run(release).await) };
    let storing = store_all(checkpoints, to_store, &is_unsaved);
    tokio::try_join!(feeding, storing, writing, async { has_ended.await?.map(drop) })?.0
}

/// Takes the log to the monitors.
struct Feeder<'a> {
    shared: Shared,
    partition: u32,
    guard: LeaseGuard,
    tail: Tail,
    reader: Reader,
    /// The last message that the reader has taken.
    applied: u64,
    room: Room,
    /// The latest generation that this owner has written a marker for, or has started from.
    marked: u64,
    tally_at: Instant,
    /// Whether the state differs from the last checkpoint.
    is_unsaved: &'a AtomicBool,
    monitors: mpsc::Sender<Message>,
    snapshots: mpsc::Sender<Pending>,
}

impl Feeder<'_> {
    async fn run(mut self, mut release: oneshot::Receiver<()>) -> anyhow::Result<()> {
        let every = self.shared.work.checkpoint_every;
        // Partitions that were taken together should not all be saved together.
        let mut due = Instant::now() + every.mul_f64(0.5 + 0.5 * fastrand::f64());
        let mut idle_at = Instant::now() + IDLE_EVERY;
        let outcome = loop {
            self.report_progress();
            let message = tokio::select! {
                biased;
                _ = &mut release => break Ok(()),
                () = sleep_until(due) => {
                    if self.snapshots.capacity() > 0 {
                        self.save().await?;
                    }
                    due = Instant::now() + every;
                    continue;
                }
                () = sleep_until(idle_at) => {
                    self.report_if_idle().await?;
                    idle_at = Instant::now() + IDLE_EVERY;
                    continue;
                }
                Ok(()) = self.shared.generation.changed() => None,
                message = self.tail.next() => Some(message),
            };
            self.mark_generation().await;
            let mut out = Output::default();
            match message {
                Some(Some(message)) => {
                    if let Err(error) = self.take(&message, &mut out).await {
                        break Err(error);
                    }
                }
                Some(None) => self.compare_tallies().await,
                None => {}
            }
            if let Some(now) = self.room.share.room_wanted_at() {
                self.reader.retire(now, |_| false, &mut self.room, &mut out);
            }
            self.send(out).await?;
        };
        self.save().await.and(outcome)
    }

    async fn take(
        &mut self,
        message: &async_nats::Message,
        out: &mut Output,
    ) -> anyhow::Result<()> {
        match self.tail.read(message)? {
            LogMessage::Note(_) => {}
            LogMessage::Block(block) => {
                if self.room.share.room() > 0 && !self.reader.knows_all(&block) {
                    // A worker that is stopping takes no more partitions.
                    drop(self.shared.is_settled.wait_for(|&is_settled| is_settled).await);
                }
                let ticks_before = tally::ticks_before(message.headers.as_ref());
                self.reader.take_block(block, ticks_before, &mut self.room, out);
            }
            LogMessage::Marker(Marker { generation, written }) => {
                if generation > self.reader.generation.max(FIRST_GENERATION) {
                    let settings = self.shared.settings(generation).await?;
                    self.monitors.send(Message::Command(Command::Reconfigure(settings))).await?;
                    self.reader.generation = generation;
                }
                self.reader.take_written(&written, out);
            }
        }
        self.applied = self.tail.applied;
        self.is_unsaved.store(true, Ordering::Relaxed);
        Ok(())
    }

    async fn send(
        &mut self,
        Output { entries, ticks, rejected, losses }: Output,
    ) -> anyhow::Result<()> {
        let role = &self.shared.cluster.metrics.role;
        role.ticks.fetch_add(ticks, Ordering::Relaxed);
        (0..rejected).for_each(|_| role.count_rejection(Rejection::TooManySymbols));
        for Loss { ticks, blocks } in losses {
            role.lost_ticks.fetch_add(ticks, Ordering::Relaxed);
            let (count, unit) =
                if ticks > 0 { (ticks, "ticks") } else { (blocks, "batches of ticks") };
            tracing::error!(
                "partition {} lost {} {unit}, which the log dropped before they were read; raise the retention, or add workers",
                self.partition,
                thousands(count)
            );
        }
        if !entries.is_empty() {
            self.is_unsaved.store(true, Ordering::Relaxed);
            let is_end =
                |entry: &Entry| matches!(entry, Entry::Notice { notice: Notice::InputEnds, .. });
            let has_ended = entries.last().is_some_and(is_end);
            self.monitors.send(Message::Entries(entries)).await?;
            if has_ended {
                self.monitors.send(Message::EndOfFeed).await?;
            }
        }
        Ok(())
    }

    fn report_progress(&self) {
        self.guard.progress.applied.store(self.applied, Ordering::Relaxed);
        self.guard.progress.lost.store(self.reader.lost, Ordering::Relaxed);
        let load = PartitionLoad { symbols: self.reader.symbol_count(), lag: self.tail.lag };
        locked(&self.shared.cluster.metrics.role.partitions).insert(self.partition, load);
    }

    /// Tells the portfolios not to wait, if the log has been read and has moved no watermark.
    /// Otherwise a silent feed would hold them up for good.
    async fn report_if_idle(&mut self) -> anyhow::Result<()> {
        let has_reported =
            |guard: &LeaseGuard| guard.progress.has_reported.swap(false, Ordering::Relaxed);
        let has_members = self.shared.generation.borrow().with_members.contains(&self.partition);
        if !has_members || has_reported(&self.guard) || self.tail.is_at_end().await != Some(true) {
            return Ok(());
        }
        let (reply, sync) = oneshot::channel();
        self.monitors.send(Message::Command(Command::Sync(reply))).await?;
        let sync = sync.await?;
        let delivered = tokio::task::spawn_blocking(move || sync.wait(Duration::MAX)).await?;
        if delivered == Delivered::All && !has_reported(&self.guard) {
            Note::idle(self.partition).publish(&self.shared.cluster, &self.guard).await;
        }
        Ok(())
    }

    async fn mark_generation(&mut self) {
        let generation = self.shared.generation.borrow().number;
        if generation > self.marked.max(self.reader.generation)
            && (Marker { generation, ..Marker::default() })
                .publish(&self.shared.cluster, self.partition)
                .await
        {
            self.marked = generation;
        }
    }

    /// Finds the ticks that were dropped from the end of the log, which no later block tells of.
    async fn compare_tallies(&mut self) {
        // The log may have dropped a marker too.
        self.marked = self.reader.generation.max(FIRST_GENERATION);
        if Instant::now() >= self.tally_at
            && let Ok(written) = tally::written(&self.shared.cluster, self.partition).await
        {
            self.tally_at = Instant::now() + TALLY_EVERY;
            let is_short = written.iter().any(|&tally| self.reader.unread(tally) > Some(0));
            if is_short && self.tail.is_at_end().await == Some(true) {
                Marker { written, ..Marker::default() }
                    .publish(&self.shared.cluster, self.partition)
                    .await;
            }
        }
    }

    async fn save(&mut self) -> anyhow::Result<()> {
        if self.is_unsaved.swap(false, Ordering::Relaxed) {
            let permit = self.snapshots.reserve().await?;
            let (reply, snapshot) = oneshot::channel();
            let request = SnapshotRequest { consistency: Consistency::Buffered, writer: None };
            self.monitors.send(Message::Command(Command::Snapshot(request, reply))).await?;
            let reader = state::to_bytes(&self.reader);
            permit.send(Pending {
                snapshot,
                reader,
                applied: self.applied,
                lost: self.reader.lost,
            });
        }
        Ok(())
    }
}

async fn store_all(
    checkpoints: &CheckpointStore,
    mut pending: mpsc::Receiver<Pending>,
    is_unsaved: &AtomicBool,
) -> anyhow::Result<()> {
    while let Some(Pending { snapshot, reader: mut bytes, applied, lost }) = pending.recv().await {
        let snapshot = snapshot.await?;
        let encode = move || {
            write_checkpoint(&snapshot, &mut bytes)?;
            let delivered = snapshot.sync.map(|sync| sync.wait(Duration::MAX));
            (delivered == Some(Delivered::All))
                .then_some(bytes)
                .context("the events before a checkpoint were not all written")
        };
        let bytes = tokio::task::spawn_blocking(encode).await??;
        if !checkpoints.store(&bytes, applied, lost).await? {
            is_unsaved.store(true, Ordering::Relaxed);
        }
    }
    Ok(())
}

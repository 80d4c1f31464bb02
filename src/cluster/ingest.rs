//! Writes a feed's journal to the partitions of the log, while it holds the feed's lease.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use async_nats::jetstream::message::PublishMessage;
use futures_util::future::try_join_all;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep, timeout_at};

use super::block::{BlockBuilder, BlockOrigin};
use super::lease::{Lease, LeaseGuard};
use super::retry::{RETRY, asked};
use super::splitter::Splitter;
use super::tally::{self, TICKS_BEFORE, Tally};
use super::{Cluster, Options, own_name, runtime, settings};
use crate::engine::Mode;
use crate::metrics::Metrics;
use crate::numeric::stable_hash;
use crate::runtime::{Execution, Summary};
use crate::service::{Service, Signals};
use crate::settings::SettingsBySymbol;

const BLOCK_BYTES: usize = 1 << 18;
/// After a stop, the log gets this long to take what is left.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);
/// Files can be ingested again, so a server that refuses them for this long ends the run.
const REFUSAL_LIMIT: Duration = Duration::from_secs(15);
const TALLY_EVERY: Duration = Duration::from_secs(5);
const JOURNAL_QUEUE: usize = 256;

/// Fits the server's messages, and leaves the log room for several.
fn block_bytes(cluster: &Cluster) -> usize {
    let retained = usize::try_from(cluster.log.cached_info().config.max_bytes).ok();
    let eighth = retained.filter(|&bytes| bytes > 0).map_or(usize::MAX, |bytes| bytes / 8);
    BLOCK_BYTES.min(cluster.max_message()).min(eighth.max(1024))
}

/// Sends a partition's blocks one at a time, so that a retry cannot change their order.
struct BlockSender {
    cluster: Cluster,
    partition: u32,
    origin: BlockOrigin,
    guard: LeaseGuard,
    /// The ticks of this feed in this partition, in all its runs.
    written: u64,
}

impl BlockSender {
    async fn run(mut self, mut builders: mpsc::Receiver<BlockBuilder>) -> anyhow::Result<()> {
        let (cluster, partition) = (self.cluster.clone(), self.partition);
        let earlier = || tally::written(&cluster, partition);
        let earlier = cluster.retries.until_done("read the directory", earlier).await;
        let own = earlier.iter().find(|tally| tally.feed == self.origin.feed);
        self.written = own.map_or(0, |tally| tally.ticks);
        let mut noted = self.written;
        let mut due = Instant::now() + TALLY_EVERY;
        loop {
            let next = timeout_at(due, builders.recv()).await;
            if let Ok(Some(builder)) = &next {
                self.send(builder).await?;
            }
            let is_last = matches!(next, Ok(None));
            if is_last || Instant::now() >= due {
                // Without it, only a loss at the very end of the log goes uncounted.
                if self.written > noted && self.note_tally().await.is_ok() {
                    noted = self.written;
                }
                due = Instant::now() + TALLY_EVERY;
            }
            if is_last {
                return Ok(());
            }
        }
    }

    async fn note_tally(&self) -> anyhow::Result<()> {
        let tally = Tally { feed: self.origin.feed, ticks: self.written };
        let note = || tally::note(&self.cluster, self.partition, tally);
        // Another feed's ingest may write the key at the same moment.
        match note().await {
            Ok(()) => Ok(()),
            Err(_) => note().await,
        }
    }

    /// The reader drops a block that comes twice, so a retry needs no message id.
    async fn send(&mut self, builder: &BlockBuilder) -> anyhow::Result<()> {
        self.origin.number += 1;
        let cluster = &self.cluster;
        let mut attempts = cluster.retries.begin("write to the log");
        let mut refusal: Option<(Instant, anyhow::Error)> = None;
        loop {
            // A full store takes no lease either.
            let fence = tokio::select! {
                biased;
                error = given_up(&mut refusal), if !self.origin.is_live => return Err(error),
                fence = self.guard.assured() => fence,
            };
            let message = PublishMessage::build()
                .payload(builder.to_bytes(BlockOrigin { fence, ..self.origin })?.into())
                .header(TICKS_BEFORE, self.written.to_string());
            let subject = cluster.log_subject(self.partition);
            let publish = async { cluster.jetstream.send_publish(subject, message).await?.await };
            let Err(error) = asked(publish).await else { break };
            attempts.fail(&error);
            match error.downcast_ref().map(PublishError::kind) {
                Some(PublishErrorKind::MaxPayloadExceeded) => {
                    bail!("the server's max_payload has shrunk; start again to fit it")
                }
                Some(PublishErrorKind::Other) => {
                    refusal.get_or_insert((Instant::now(), error));
                }
                _ => refusal = None,
            }
            sleep(RETRY).await;
        }
        self.written += builder.ticks;
        cluster.metrics.role.ticks.fetch_add(builder.ticks, Ordering::Relaxed);
        Ok(())
    }
}

async fn given_up(refusal: &mut Option<(Instant, anyhow::Error)>) -> anyhow::Error {
    let Some((since, error)) = refusal else { return std::future::pending().await };
    tokio::time::sleep_until(*since + REFUSAL_LIMIT).await;
    anyhow!(
        "NATS refuses to store the ticks: {error}; give it more room, or bound the log with --retention-size"
    )
}

/// Stands by until `feed` is free, and runs the service that `prepare` makes. If the lease is
/// lost, it stands by again. None if it was stopped while standing by.
pub(crate) fn ingest(
    options: &Options,
    feed: &str,
    given: &SettingsBySymbol,
    metrics: &Arc<Metrics>,
    signals: &Signals,
    mut prepare: impl FnMut() -> anyhow::Result<Service>,
) -> anyhow::Result<Option<Summary>> {
    let runtime = runtime()?;
    let owner = own_name();
    let feed = stable_hash(feed.as_bytes());
    let cluster = runtime.block_on(Cluster::open(options, true, metrics))?;
    runtime.block_on(async {
        cluster.watch_connection();
        tokio::select! {
            admitted = settings::admit_ingest(&cluster, given) => admitted,
            () = signals.stopped() => Ok(()),
        }
    })?;
    loop {
        let mut service = prepare()?;
        let Some(mut lease) =
            runtime.block_on(stand_by(&cluster, &format!("feed.{feed:016x}"), &owner, signals))
        else {
            return Ok(None);
        };
        tracing::info!("ingesting into {} partitions", cluster.partitions);
        metrics.role.is_active.store(true, Ordering::Relaxed);
        let (sender, journal) = mpsc::channel(JOURNAL_QUEUE);
        let (lost, is_lost) = oneshot::channel::<()>();
        let is_live = service.pipeline.mode != Mode::Replay;
        service.journal = Some(sender);
        service.pipeline.execution = Execution::JournalOnly;
        service.pipeline.finishes = !is_live;
        service.pipeline.metrics = metrics.clone();
        let origin = BlockOrigin { feed, run: fastrand::u64(..), is_live, fence: 0, number: 0 };
        let lane = |partition| {
            let (queue, builders) = mpsc::channel(1);
            let (cluster, guard) = (cluster.clone(), lease.guard());
            (queue, BlockSender { cluster, partition, origin, guard, written: 0 }.run(builders))
        };
        let (queues, senders): (Vec<_>, Vec<_>) = (0..cluster.partitions).map(lane).unzip();
        let splitter =
            Splitter::new(service.pipeline.settings.clone(), queues, block_bytes(&cluster));
        let (stopped, retries) = (signals.stopped(), cluster.retries.clone());
        let writing = runtime.spawn(async move {
            let _lost = lost;
            let writing = async {
                tokio::try_join!(
                    async {
                        splitter.run(journal).await;
                        Ok(())
                    },
                    try_join_all(senders)
                )
            };
            let is_complete = tokio::select! {
                written = writing => written.map(|_| true),
                () = lease.keep(&retries) => Ok(false),
                () = async { stopped.await; sleep(SHUTDOWN_GRACE).await } => {
                    Err(anyhow!("stopped before the log had taken every tick"))
                }
            };
            lease.release().await;
            is_complete
        });
        let stopped = signals.stopped();
        let summary = service.run(async move {
            tokio::select! {
                () = stopped => {}
                _ = is_lost => {}
            }
        });
        match runtime.block_on(writing).context("internal error in the log's writer")?? {
            true => return summary.map(Some),
            false if !is_live => bail!("another ingest has taken these files over"),
            false => tracing::warn!("another ingest has taken the feed over"),
        }
        metrics.role.is_active.store(false, Ordering::Relaxed);
        metrics.feeds().keys().for_each(|feed| metrics.set_feed(feed, None));
        metrics.roster.clear();
    }
}

async fn stand_by(cluster: &Cluster, key: &str, owner: &str, signals: &Signals) -> Option<Lease> {
    let mut attempts = None;
    let mut has_said_so = false;
    while !signals.has_stopped() {
        match Lease::acquire(&cluster.leases, key.into(), owner).await {
            Ok(Some(lease)) => return Some(lease),
            Ok(None) => {
                attempts = None;
                if !std::mem::replace(&mut has_said_so, true) {
                    tracing::info!("standing by: another ingest has this feed");
                }
            }
            Err(error) => {
                attempts.get_or_insert_with(|| cluster.retries.begin("take a lease")).fail(&error)
            }
        }
        sleep(RETRY).await;
    }
    None
}

//! Runs the portfolio stage for as long as its lease holds.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use futures_util::FutureExt;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until};

use super::Cluster;
use super::block::{LogMessage, Marker};
use super::events::{self, EventSink};
use super::lease::LeaseGuard;
use super::partition::Shared;
use super::pointer::{self, CheckpointStore};
use super::reports::{Note, Sources};
use super::splitter::partitions_with_members;
use super::tail::Tail;
use crate::engine::Snapshot;
use crate::market::{EventKind, Timestamp};
use crate::portfolio::{PortfolioStage, Wanted};
use crate::runtime::{PendingSnapshot, Sink, SyncWait};
use crate::settings::SettingsBySymbol;
use crate::state::{self, persist, v2};
use crate::store::write_checkpoint;

/// The messages that are taken in one step at most.
const BATCH: usize = 256;
/// Upper bounds on the bytes of a number with its separator, and of the fields around a list.
const NUMBER_BYTES: usize = 25;
const ENTRY_BYTES: usize = 400;

/// An event that no message can hold would be tried for ever, so such a portfolio is refused.
pub(super) fn ensure_events_fit(
    cluster: &Cluster,
    settings: &SettingsBySymbol,
    events: &[EventKind],
) -> anyhow::Result<()> {
    let reaches = settings.common.horizons.len() + settings.common.terms.len();
    for own in settings.portfolios.iter().flat_map(|all| &all.definitions) {
        let count = own.symbols.len();
        let names: usize = own.symbols.iter().map(|symbol| 2 * symbol.as_str().len() + 4).sum();
        let sizes = [
            (
                EventKind::Portfolio,
                reaches * (names / 2 + count * (NUMBER_BYTES + 2) + ENTRY_BYTES),
            ),
            (EventKind::Covariance, reaches * (count * (count * NUMBER_BYTES + 2) + ENTRY_BYTES)),
        ];
        for (kind, bytes) in sizes.into_iter().filter(|own| events.contains(&own.0)) {
            ensure!(
                bytes + names <= cluster.max_message(),
                "the {} events of the portfolio {} can take {} bytes, and the server's max_payload leaves {}; raise that, or split the portfolio",
                kind.name(),
                own.name,
                bytes + names,
                cluster.max_message()
            );
        }
    }
    Ok(())
}

#[derive(Debug, Default)]
struct Reader {
    sources: Sources,
    /// Of the settings, as the last marker gave it. Until the first, samples only gather.
    generation: u64,
}

/// All that a step changes. Steps run off the thread that renews the leases.
struct Role {
    reader: Reader,
    stage: PortfolioStage,
    settings: Arc<SettingsBySymbol>,
    /// Those that hold members.
    partitions: Vec<u32>,
    wanted: Wanted,
    sink: EventSink,
}

impl Role {
    fn configure(&mut self, settings: Arc<SettingsBySymbol>, partitions: u32) {
        self.partitions = partitions_with_members(&settings, partitions);
        self.stage.configure(&settings);
        self.settings = settings;
    }

    fn take(&mut self, notes: Vec<Note>) -> anyhow::Result<()> {
        for note in notes {
            for taken in self.reader.sources.take(note) {
                taken.rewinds_to.into_iter().for_each(|time| self.stage.rewind(time));
                self.stage.enqueue(taken.samples);
            }
            self.advance()?;
        }
        Ok(self.sink.flush()?)
    }

    fn advance(&mut self) -> anyhow::Result<()> {
        let watermark = self.reader.sources.watermark(&self.partitions);
        if watermark > Timestamp::MIN {
            let made = self.stage.advance(watermark, &self.wanted).events;
            made.iter().try_for_each(|(_, event)| self.sink.publish(event))?;
        }
        Ok(())
    }

    /// Waits until the stream has every event so far.
    fn checkpoint(&mut self) -> anyhow::Result<Vec<u8>> {
        self.sink.sync(&SyncWait::new(1).1)?;
        let mut snapshot = Snapshot::of(self.settings.clone(), [], Timestamp::now());
        snapshot.portfolios = Some(self.stage.clone().into());
        let mut bytes = state::to_bytes(&self.reader);
        write_checkpoint(&PendingSnapshot::of(snapshot), &mut bytes)?;
        Ok(bytes)
    }
}

struct Owner<'a> {
    shared: Shared,
    checkpoints: &'a CheckpointStore,
    guard: LeaseGuard,
    tail: Tail,
    /// Gone only while a step runs.
    role: Option<Role>,
    generation: u64,
    /// The latest generation that this owner has written a marker for.
    marked: u64,
    /// The last message that the role has taken, and the last that a checkpoint holds.
    applied: u64,
    saved: u64,
}

/// Returns once `release` completes and the last checkpoint is stored.
pub(super) async fn run(
    shared: Shared,
    checkpoints: &CheckpointStore,
    guard: LeaseGuard,
    release: oneshot::Receiver<()>,
) -> anyhow::Result<()> {
    let cluster = shared.cluster.clone();
    let number = cluster.portfolio_role();
    let (sink, batches) = EventSink::new(cluster.metrics.clone());
    let mut role = Role {
        reader: Reader::default(),
        stage: PortfolioStage::default(),
        settings: Arc::default(),
        partitions: Vec::new(),
        wanted: Wanted::of(&shared.work.pipeline.events),
        sink,
    };
    let mut applied = 0;
    if let Some((snapshot, reader, place)) = pointer::load(&cluster, number).await? {
        (role.reader, role.stage, applied) =
            (reader, *snapshot.portfolios.unwrap_or_default(), place);
        role.configure(snapshot.contents.settings, cluster.partitions);
    }
    let owner = Owner {
        tail: Tail::after(&cluster, number, applied),
        generation: role.reader.generation,
        guard: guard.clone(),
        role: Some(role),
        marked: 0,
        saved: applied,
        applied,
        shared,
        checkpoints,
    };
    tokio::join!(owner.run(release), events::write_all(cluster, number, guard, batches)).0
}

impl Owner<'_> {
    async fn run(mut self, mut release: oneshot::Receiver<()>) -> anyhow::Result<()> {
        let every = self.shared.work.checkpoint_every.max(Duration::from_millis(100));
        let mut due = Instant::now() + every;
        let outcome = loop {
            self.guard.progress.applied.store(self.applied, std::sync::atomic::Ordering::Relaxed);
            self.mark_generation().await;
            tokio::select! {
                biased;
                _ = &mut release => break Ok(()),
                () = sleep_until(due) => {
                    self.save().await?;
                    due = Instant::now() + every;
                }
                Ok(()) = self.shared.generation.changed() => {}
                message = self.tail.next() => match message {
                    Some(message) => if let Err(error) = self.take(message).await {
                        break Err(error);
                    },
                    // The log may have dropped the marker.
                    None => self.marked = 0,
                },
            }
        };
        self.save().await.and(outcome)
    }

    async fn mark_generation(&mut self) {
        let generation = self.shared.generation.borrow().number;
        let marker = Marker { generation, ..Marker::default() };
        let cluster = &self.shared.cluster;
        if generation > self.marked.max(self.generation)
            && marker.publish(cluster, cluster.portfolio_role()).await
        {
            self.marked = generation;
        }
    }

    async fn step<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&mut Role) -> anyhow::Result<T> + Send + 'static,
    ) -> anyhow::Result<T> {
        let mut role = self.role.take().ok_or_else(|| anyhow!("an earlier step has failed"))?;
        let (outcome, role) =
            spawn_blocking(move || work(&mut role).map(|own| (own, role))).await??;
        self.role = Some(role);
        Ok(outcome)
    }

    /// Takes this message, and those that are waiting behind it.
    async fn take(&mut self, first: async_nats::Message) -> anyhow::Result<()> {
        let (mut notes, mut next, mut place) = (Vec::new(), Some(first), self.applied);
        let mut other = Ok(None);
        while let Some(message) = next.take() {
            other = match self.tail.read(&message) {
                Ok(LogMessage::Note(note)) => {
                    notes.push(note);
                    Ok(None)
                }
                Ok(LogMessage::Marker(marker)) => Ok(Some(marker.generation)),
                Ok(LogMessage::Block(_)) => Ok(None),
                Err(error) => Err(error),
            };
            place = if other.is_ok() { self.tail.applied } else { place };
            if matches!(other, Ok(None)) && notes.len() < BATCH && self.tail.lag > 0 {
                next = self.tail.next().now_or_never().flatten();
            }
        }
        self.step(|role| role.take(notes)).await?;
        if let Ok(Some(generation)) = other
            && generation > self.generation
        {
            let settings = self.shared.settings(generation).await?;
            let partitions = self.shared.cluster.partitions;
            self.step(move |role| {
                role.reader.generation = generation;
                role.configure(settings, partitions);
                role.advance()?;
                Ok(role.sink.flush()?)
            })
            .await?;
            self.generation = generation;
        }
        self.applied = place;
        other.map(drop)
    }

    async fn save(&mut self) -> anyhow::Result<()> {
        // A checkpoint without settings could not hold the samples that have gathered.
        if self.applied > self.saved && self.generation > 0 {
            let bytes = self.step(Role::checkpoint).await?;
            if self.checkpoints.store(&bytes, self.applied, 0).await? {
                self.saved = self.applied;
            }
        }
        Ok(())
    }
}

persist!(struct Reader as v2::PortfolioReader { sources, generation });

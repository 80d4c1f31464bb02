//! Writes a feed's journal to the partitions of the log, while it holds the feed's lease.

use std::time::Duration;

use anyhow::{Context, bail};
use async_nats::jetstream::message::PublishMessage;
use tokio::sync::{mpsc, oneshot};

use super::block::{BlockBuilder, BlockOrigin, Member};
use super::lease::{Lease, LeaseGuard};
use super::{Cluster, Options, RETRY, asked, own_name, persistently, runtime};
use crate::engine::{ConnectionId, Entry, Mode, SymbolTable};
use crate::market::Symbol;
use crate::numeric::stable_hash;
use crate::runtime::{Execution, Summary};
use crate::service::{Service, Signals};
use crate::settings::SettingsBySymbol;

/// Well under a server's usual limit of 1 MiB.
const BLOCK_BYTES: usize = 1 << 18;
/// Ticks gather for this long, so that the server's cost a message is shared among them.
const LINGER: Duration = Duration::from_millis(5);
/// After a stop, the log gets this long to take what is left.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);
const JOURNAL_QUEUE: usize = 256;

/// Contracts that continue each other stay together, so that one can hand its state to the next.
fn partition_of(symbol: &Symbol, settings: &SettingsBySymbol, partitions: u32) -> usize {
    let chain =
        std::iter::successors(Some(symbol), |later| settings.roll_into(later)?.continues.as_ref());
    let hash = stable_hash(chain.take(10_000).last().unwrap_or(symbol).as_str().as_bytes());
    // The hash's low bits hardly differ between similar names.
    ((hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % u64::from(partitions)) as usize
}

/// Sends a partition's blocks one at a time, so that a retry cannot change their order.
async fn send_blocks(
    cluster: Cluster,
    partition: u32,
    mut origin: BlockOrigin,
    guard: LeaseGuard,
    mut builders: mpsc::Receiver<BlockBuilder>,
) {
    while let Some(builder) = builders.recv().await {
        origin.number += 1;
        let send = || async {
            let origin = BlockOrigin { fence: guard.assured().await, ..origin };
            let id = format!("{}.{}.{partition}.{}", origin.run, origin.fence, origin.number);
            let message =
                PublishMessage::build().payload(builder.to_bytes(origin)?.into()).message_id(id);
            asked(async {
                cluster.jetstream.send_publish(cluster.log_subject(partition), message).await?.await
            })
            .await
        };
        persistently("write to the log", send).await;
    }
}

struct Splitter {
    settings: std::sync::Arc<SettingsBySymbol>,
    members: SymbolTable<Member>,
    /// Each symbol's partition.
    homes: SymbolTable<usize>,
    /// None for a partition that has no symbol yet.
    builders: Vec<Option<BlockBuilder>>,
    queues: Vec<mpsc::Sender<BlockBuilder>>,
}

impl Splitter {
    async fn add(&mut self, mut entry: Entry) {
        match (entry.symbol_id_mut().map(|symbol_id| *symbol_id), entry) {
            (_, Entry::Open(symbol)) => {
                self.homes.insert(partition_of(&symbol, &self.settings, self.queues.len() as u32));
                self.members.insert((symbol, ConnectionId::NONE, None));
            }
            // Workers keep their own lists of symbols.
            (_, Entry::Close { symbol_id, .. }) => {
                self.members.remove(symbol_id);
                let builder =
                    self.homes.remove(symbol_id).and_then(|home| self.builders[home].as_mut());
                builder.into_iter().for_each(|builder| builder.forget(symbol_id));
            }
            (_, Entry::Warm { .. }) => {}
            (_, Entry::Settings(settings)) => self.settings = settings,
            (Some(symbol_id), entry) => {
                let home = self.homes[symbol_id];
                let follows = if let Entry::Follow { connection, venue, .. } = entry {
                    Some((connection, venue))
                } else {
                    None
                };
                let builder = self.builders[home].get_or_insert_default();
                builder.add(entry, &self.members);
                let member = &mut self.members[symbol_id];
                (member.1, member.2) = follows.unwrap_or((member.1, member.2));
                if builder.size() >= BLOCK_BYTES {
                    // The sender lives as long as its queue.
                    let _ = self.queues[home].send(std::mem::take(builder)).await;
                }
            }
            (None, entry) => self
                .builders
                .iter_mut()
                .flatten()
                .for_each(|builder| builder.add(entry.clone(), &self.members)),
        }
    }

    /// Returns whether some partition is still busy with its last block.
    fn send_where_idle(&mut self) -> bool {
        let waiting = self.builders.iter_mut().zip(&self.queues).filter_map(|(builder, queue)| {
            Some((builder.as_mut().filter(|builder| builder.size() > 0)?, queue))
        });
        waiting
            .map(|(builder, queue)| {
                queue.try_reserve().map(|permit| permit.send(std::mem::take(builder)))
            })
            .filter(Result::is_err)
            .count()
            > 0
    }

    async fn run(mut self, mut journal: mpsc::Receiver<Vec<Entry>>) {
        let mut due = None;
        let mut is_open = true;
        while is_open || due.is_some() {
            tokio::select! {
                biased;
                () = async { tokio::time::sleep_until(due.unwrap_or_else(tokio::time::Instant::now)).await }, if due.is_some() => {
                    due = self.send_where_idle().then(|| tokio::time::Instant::now() + LINGER);
                }
                journaled = journal.recv(), if is_open => match journaled {
                    Some(entries) => {
                        for entry in entries {
                            self.add(entry).await;
                        }
                        due.get_or_insert_with(|| tokio::time::Instant::now() + LINGER);
                    }

                    None => is_open = false,
                },
            }
        }
    }
}

/// Stands by until `feed` is free, and runs the service that `prepare` makes. If the lease is
/// lost, it stands by again. None if it was stopped while standing by.
pub(crate) fn ingest(
    options: &Options,
    feed: &str,
    signals: &Signals,
    mut prepare: impl FnMut() -> anyhow::Result<Service>,
) -> anyhow::Result<Option<Summary>> {
    let runtime = runtime()?;
    let owner = own_name();
    let feed = stable_hash(feed.as_bytes());
    let cluster = runtime.block_on(Cluster::open(options, true))?;
    loop {
        let mut service = prepare()?;
        let Some(mut lease) =
            runtime.block_on(stand_by(&cluster, &format!("feed.{feed:016x}"), &owner, signals))
        else {
            return Ok(None);
        };
        tracing::info!("ingesting into {} partitions", cluster.partitions);
        let (sender, journal) = mpsc::channel(JOURNAL_QUEUE);
        let (lost, is_lost) = oneshot::channel::<()>();
        let is_live = service.pipeline.mode != Mode::Replay;
        service.journal = Some(sender);
        service.pipeline.execution = Execution::JournalOnly;
        service.pipeline.finishes = !is_live;
        let origin = BlockOrigin { feed, run: fastrand::u64(..), is_live, fence: 0, number: 0 };
        let lane = |partition| {
            let (queue, builders) = mpsc::channel(1);
            (queue, send_blocks(cluster.clone(), partition, origin, lease.guard(), builders))
        };
        let (queues, senders): (Vec<_>, Vec<_>) = (0..cluster.partitions).map(lane).unzip();
        let builders = queues.iter().map(|_| None).collect();
        let splitter = Splitter {
            settings: service.pipeline.settings.clone(),
            members: SymbolTable::default(),
            homes: SymbolTable::default(),
            builders,
            queues,
        };
        let stopped = signals.stopped();
        let given_up = async {
            stopped.await;
            tokio::time::sleep(SHUTDOWN_GRACE).await
        };
        let writing = runtime.spawn(async move {
            let _lost = lost;
            let is_complete = tokio::select! {
                _ = futures_util::future::join(splitter.run(journal), futures_util::future::join_all(senders)) => Some(true),
                () = lease.keep() => Some(false),
                () = given_up => None,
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
        match runtime.block_on(writing)?.context("stopped before the log had taken every tick")? {
            true => return summary.map(Some),
            false if !is_live => bail!("another ingest has taken these files over"),
            false => tracing::warn!("another ingest has taken the feed over"),
        }
    }
}

async fn stand_by(cluster: &Cluster, key: &str, owner: &str, signals: &Signals) -> Option<Lease> {
    for attempt in (0_u64..).take_while(|_| !signals.has_stopped()) {
        match Lease::acquire(&cluster.leases, key.into(), owner).await {
            Some(lease) => return Some(lease),
            None if attempt == 0 => tracing::info!("standing by: another ingest has this feed"),
            None => {}
        }
        tokio::time::sleep(RETRY).await;
    }
    None
}

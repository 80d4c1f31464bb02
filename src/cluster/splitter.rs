//! Splits a feed's journal into blocks for the partitions.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;

use super::block::{BlockBuilder, Member};
use crate::engine::{ConnectionId, Entry, SymbolTable};
use crate::market::Symbol;
use crate::numeric::stable_hash;
use crate::settings::SettingsBySymbol;

/// Ticks gather for this long, so that the server's cost a message is shared among them.
const LINGER: Duration = Duration::from_millis(5);

/// Contracts that continue each other stay together, so that one can hand its state to the next.
fn partition_of(symbol: &Symbol, settings: &SettingsBySymbol, partitions: u32) -> usize {
    let chain =
        std::iter::successors(Some(symbol), |later| settings.roll_into(later)?.continues.as_ref());
    let hash = stable_hash(chain.take(10_000).last().unwrap_or(symbol).as_str().as_bytes());
    // The hash's low bits hardly differ between similar names.
    ((hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % u64::from(partitions)) as usize
}

/// In order.
pub(super) fn partitions_with_members(settings: &SettingsBySymbol, partitions: u32) -> Vec<u32> {
    let members = settings.portfolios.iter().flat_map(|all| &all.members);
    let homes: BTreeSet<_> =
        members.map(|own| partition_of(own, settings, partitions) as u32).collect();
    homes.into_iter().collect()
}

pub(super) struct Splitter {
    settings: Arc<SettingsBySymbol>,
    members: SymbolTable<Member>,
    /// Each symbol's partition.
    homes: SymbolTable<usize>,
    /// None for a partition that has no symbol yet.
    builders: Vec<Option<BlockBuilder>>,
    queues: Vec<mpsc::Sender<BlockBuilder>>,
    /// A block is sent once it has reached this size.
    block_bytes: usize,
}

impl Splitter {
    pub(super) fn new(
        settings: Arc<SettingsBySymbol>,
        queues: Vec<mpsc::Sender<BlockBuilder>>,
        block_bytes: usize,
    ) -> Self {
        Self {
            settings,
            members: SymbolTable::default(),
            homes: SymbolTable::default(),
            builders: queues.iter().map(|_| None).collect(),
            queues,
            block_bytes,
        }
    }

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
                self.send_if_full(home).await;
            }
            (None, entry) => {
                for partition in 0..self.builders.len() {
                    if let Some(builder) = &mut self.builders[partition] {
                        builder.add(entry.clone(), &self.members);
                        self.send_if_full(partition).await;
                    }
                }
            }
        }
    }

    async fn send_if_full(&mut self, partition: usize) {
        let builder = self.builders[partition].as_mut();
        if let Some(full) = builder.filter(|builder| builder.size() >= self.block_bytes) {
            // A sender that has gone has ended the ingest.
            let _ = self.queues[partition].send(std::mem::take(full)).await;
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

    pub(super) async fn run(mut self, mut journal: mpsc::Receiver<Vec<Entry>>) {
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

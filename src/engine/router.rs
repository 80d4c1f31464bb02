//! Numbers the journal's entries, and takes each to the shards that it concerns.

use std::sync::Arc;

use anyhow::ensure;

use super::counters::RejectedRow;
use super::event_order::{EventRun, RecordedOrder};
use super::input::{ConnectionId, SourcePosition};
use super::journal::{Entry, LateRefits, SymbolId};
use super::shard::{Item, ShardCommand, Work};
use super::snapshot::{Contents, Listing, Snapshot};
use crate::market::{Observation, Symbol, Timestamp};
use crate::monitor::Machine;
use crate::settings::SettingsBySymbol;
use crate::state::MODEL_REVISION;

/// Takes the router's output: items for each shard, and the journal.
pub(crate) trait Downstream {
    /// Zero if the monitors run elsewhere.
    fn shard_count(&self) -> usize;

    /// Called before items that belong together. One item at most for each shard follows. It may end the batch.
    fn reserve(&mut self) {}

    fn send(&mut self, shard: usize, item: Item);

    /// An item for this slot will follow soon.
    fn prefetch(&self, _shard: usize, _slot: u32) {}

    /// The output of all items so far comes before that of any later one.
    fn end_batch(&mut self) {}

    fn record(&mut self, _entry: impl FnOnce() -> Entry) {}

    fn reject(&mut self, input_seq: u64, row: RejectedRow) {
        self.send(0, Item { input_seq, work: ShardCommand::Reject(row).into() });
    }
}

#[derive(Debug, Clone, Copy)]
struct Address {
    shard: u32,
    slot: u32,
    connection: ConnectionId,
    /// When the symbol takes over from an earlier contract, if it has yet to.
    rolls_at: Timestamp,
}

pub(crate) struct Router<D> {
    pub(crate) downstream: D,
    settings: Arc<SettingsBySymbol>,
    ids: foldhash::HashMap<Symbol, SymbolId>,
    /// By symbol id. The listings' connections are kept in the addresses, which each tick reads.
    addresses: Vec<Address>,
    listings: Vec<Listing>,
    /// The number of entries since the journal began.
    input_seq: u64,
}

impl<D: Downstream> Router<D> {
    pub(crate) fn new(settings: Arc<SettingsBySymbol>, downstream: D) -> Self {
        Self {
            downstream,
            settings,
            ids: Default::default(),
            addresses: Vec::new(),
            listings: Vec::new(),
            input_seq: 0,
        }
    }

    pub(super) fn settings(&self) -> &SettingsBySymbol {
        &self.settings
    }

    pub(crate) fn symbols(&self) -> impl ExactSizeIterator<Item = &Symbol> {
        self.listings.iter().map(|listing| &listing.symbol)
    }

    pub(super) fn id_of(&self, symbol: &Symbol) -> Option<SymbolId> {
        self.ids.get(symbol).copied()
    }

    /// The shard and the slot of a symbol's monitor.
    pub(crate) fn address_of(&self, symbol: &Symbol) -> Option<(usize, usize)> {
        let Address { shard, slot, .. } = self.addresses[self.id_of(symbol)? as usize];
        Some((shard as usize, slot as usize))
    }

    #[inline]
    pub(super) fn connection_of(&self, symbol_id: SymbolId) -> ConnectionId {
        self.addresses[symbol_id as usize].connection
    }

    #[inline]
    pub(super) fn prefetch(&self, symbol_id: SymbolId) {
        let Address { shard, slot, .. } = std::hint::black_box(self.addresses[symbol_id as usize]);
        self.downstream.prefetch(shard as usize, slot);
    }

    /// Applies an entry that this process did not write.
    pub(super) fn apply_checked(&mut self, mut entry: Entry) -> anyhow::Result<()> {
        let is_known = entry.symbol_id_mut().is_none_or(|id| (*id as usize) < self.addresses.len());
        ensure!(is_known, "the journal names a symbol that it has not opened");
        self.apply(entry);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn input(
        &mut self,
        symbol_id: SymbolId,
        input: Observation,
        source: SourcePosition,
    ) {
        self.input_seq += 1;
        self.downstream.record(|| Entry::Input { symbol_id, observation: input, source });
        if input.start() >= self.addresses[symbol_id as usize].rolls_at {
            self.roll(symbol_id);
        }
        self.send_to_symbol(symbol_id, |slot| match input {
            Observation::Tick(tick) => Work::Tick { tick, slot, source },
            Observation::Candle(candle) => Work::Candle { candle: candle.into(), slot, source },
        });
    }

    pub(crate) fn apply(&mut self, entry: Entry) {
        if let Entry::Input { symbol_id, observation, source } = entry {
            return self.input(symbol_id, observation, source);
        }
        self.input_seq += 1;
        self.downstream.record(|| entry.clone());
        match entry {
            Entry::Input { .. } => {}
            Entry::Open(symbol) => {
                let machine = (self.downstream.shard_count() > 0)
                    .then(|| Box::new(Machine::new(symbol.clone(), self.settings.of(&symbol))));
                let listing = Listing { symbol, connection: ConnectionId::NONE, has_rolled: false };
                self.open(listing, machine, 0);
            }
            Entry::Follow { symbol_id, connection, venue } => {
                self.addresses[symbol_id as usize].connection = connection;
                self.send_to_symbol(symbol_id, |slot| Work::Follow { slot, connection, venue });
            }
            Entry::Clock { connection, now } => {
                self.send_to_all(|| Work::Clock { connection, now })
            }
            Entry::Broadcast { connection, notice } => {
                self.send_to_all(|| Work::Broadcast { connection, notice })
            }
            Entry::Notice { symbol_id, notice } => {
                self.send_to_symbol(symbol_id, |slot| Work::Notice { slot, notice })
            }
            Entry::Settings(settings) => {
                self.broadcast(|| ShardCommand::Reconfigure(settings.clone()));
                self.settings = settings;
                for index in 0..self.listings.len() {
                    self.addresses[index].rolls_at = self.roll_time(&self.listings[index]);
                }
            }
            Entry::Finish => self.broadcast(|| ShardCommand::Finish),
        }
    }

    /// Makes just these refits late, as they were when the journal was written.
    pub(crate) fn replay_late_refits(&mut self, late: &LateRefits) {
        self.broadcast(|| ShardCommand::ReplayLateRefits(late.clone()));
    }

    /// Publishes these events next, as when the journal was written, and holds later ones back.
    pub(crate) fn replay_order(&mut self, runs: &[EventRun]) {
        let named = |&(symbol_id, seq): &EventRun| {
            Some((self.listings.get(symbol_id as usize)?.symbol.clone(), seq))
        };
        self.send_order(RecordedOrder::Runs(runs.iter().filter_map(named).collect()));
    }

    fn send_order(&mut self, order: RecordedOrder) {
        if self.downstream.shard_count() > 0 {
            self.downstream.reserve();
            let work = ShardCommand::Order(order).into();
            self.downstream.send(0, Item { input_seq: self.input_seq, work });
        }
    }

    fn roll_time(&self, listing: &Listing) -> Timestamp {
        let roll = self.settings.roll_into(&listing.symbol).filter(|_| !listing.has_rolled);
        roll.map_or(Timestamp::MAX, |roll| roll.time)
    }

    fn open(&mut self, listing: Listing, machine: Option<Box<Machine>>, applied: u64) {
        let symbol_id = self.addresses.len() as SymbolId;
        let shards = self.downstream.shard_count().max(1) as u32;
        let connection = listing.connection;
        self.addresses.push(Address {
            shard: symbol_id % shards,
            slot: symbol_id / shards,
            connection,
            rolls_at: self.roll_time(&listing),
        });
        self.ids.insert(listing.symbol.clone(), symbol_id);
        self.listings.push(listing);
        if let Some(machine) = machine {
            self.send_to_symbol(symbol_id, |_| {
                ShardCommand::Open { machine, symbol_id, connection, applied }.into()
            });
        }
    }

    #[cold]
    fn roll(&mut self, successor: SymbolId) {
        self.addresses[successor as usize].rolls_at = Timestamp::MAX;
        self.listings[successor as usize].has_rolled = true;
        let settings = self.settings.clone();
        let symbol = &self.listings[successor as usize].symbol;
        let roll = settings.roll_into(symbol).filter(|_| self.downstream.shard_count() > 0);
        let Some((factor, earlier)) =
            roll.and_then(|roll| Some((roll.factor, roll.continues.clone()?)))
        else {
            return;
        };
        let Some(earlier_id) = self.id_of(&earlier) else {
            return tracing::warn!(
                "{symbol} continues {earlier}, which has had no ticks; it learns on its own"
            );
        };
        let shard = self.addresses[successor as usize].shard as usize;
        self.send_to_symbol(earlier_id, |slot| {
            ShardCommand::ExportRoll { slot, successor, shard }.into()
        });
        // The importing shard may wait for the other, whose output must not then wait for it.
        self.downstream.end_batch();
        self.send_to_symbol(successor, |slot| {
            ShardCommand::ImportRoll { slot, earlier, factor, settings }.into()
        });
    }

    #[inline(always)]
    fn send_to_symbol(&mut self, symbol_id: SymbolId, work: impl FnOnce(u32) -> Work) {
        if self.downstream.shard_count() > 0 {
            let Address { shard, slot, .. } = self.addresses[symbol_id as usize];
            self.downstream.reserve();
            let item = Item { input_seq: self.input_seq, work: work(slot) };
            self.downstream.send(shard as usize, item);
        }
    }

    fn send_to_all(&mut self, mut work: impl FnMut() -> Work) {
        self.downstream.reserve();
        for shard in 0..self.downstream.shard_count() {
            self.downstream.send(shard, Item { input_seq: self.input_seq, work: work() });
        }
    }

    pub(super) fn broadcast(&mut self, mut command: impl FnMut() -> ShardCommand) {
        self.send_to_all(|| command().into());
    }

    #[cold]
    pub(crate) fn reject(&mut self, row: RejectedRow) {
        self.downstream.reserve();
        self.downstream.reject(self.input_seq, row);
    }

    pub(super) fn contents(&self, taken: Timestamp) -> Contents {
        let listing = |(listing, address): (&Listing, &Address)| Listing {
            connection: address.connection,
            ..listing.clone()
        };
        Contents {
            revision: MODEL_REVISION,
            taken,
            position: self.input_seq,
            settings: self.settings.clone(),
            listings: self.listings.iter().zip(&self.addresses).map(listing).collect(),
            resume: None,
        }
    }

    pub(super) fn restore(&mut self, Snapshot { contents, monitors }: Snapshot) {
        self.send_order(RecordedOrder::End);
        self.broadcast(|| ShardCommand::Clear);
        // The numbering may go backwards.
        self.downstream.end_batch();
        self.ids.clear();
        self.addresses.clear();
        self.listings.clear();
        self.settings = contents.settings;
        self.input_seq = contents.position;
        for (listing, monitor) in contents.listings.into_iter().zip(monitors) {
            self.open(listing, Some(monitor.machine), monitor.position.unwrap_or(0));
        }
    }
}

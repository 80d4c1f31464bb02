//! Numbers the journal's entries, and takes each to the shards that it concerns.

use std::sync::Arc;

use anyhow::ensure;

use super::barriers::Barriers;
use super::counters::RejectedRow;
use super::event_order::{EventRun, LAST_RUN, PORTFOLIOS, RecordedOrder};
use super::input::{ConnectionId, Record, SourcePosition};
use super::journal::{Entry, LateRefits, SymbolId};
use super::limit::SymbolLimit;
use super::shard::{Item, ShardCommand, Work};
use super::snapshot::{Contents, Listing, SavedMonitor, Snapshot};
use super::symbol_table::SymbolTable;
use crate::market::{Cause, Observation, Symbol, Tick, Timestamp};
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

    /// The same as [`send`](Self::send). A shard on this thread can read the tick where it lies.
    #[inline(always)]
    fn send_tick(
        &mut self,
        (shard, slot): (usize, u32),
        input_seq: u64,
        &tick: &Tick,
        &source: &SourcePosition,
    ) {
        self.send(shard, Item { input_seq, work: Work::Tick { tick, slot, source } });
    }

    /// An item for this slot will follow soon.
    fn prefetch(&self, _shard: usize, _slot: u32) {}

    /// The output of all items so far comes before that of any later one.
    fn end_batch(&mut self) {}

    fn record(&mut self, _entry: impl FnOnce() -> Entry) {}

    /// One more input to the portfolio stage is about to go to the shards.
    fn count_stage_input(&mut self) {}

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
    last_tick: Timestamp,
}

pub(crate) struct Router<D> {
    pub(crate) downstream: D,
    pub(super) settings: Arc<SettingsBySymbol>,
    ids: foldhash::HashMap<Symbol, SymbolId>,
    /// By symbol id. The listings' connections are kept in the addresses, which each tick reads.
    addresses: Vec<Address>,
    listings: SymbolTable<Listing>,
    /// How many symbols have closed, so that whoever keeps their ids knows to check them.
    pub(super) closes: u64,
    /// While a recorded order is replayed, the closed symbols whose last run has yet to come.
    closed_in_order: Option<Vec<(SymbolId, Symbol)>>,
    /// The number of entries since the journal began.
    input_seq: u64,
    pub(super) barriers: Barriers,
    /// Whether the connections that portfolios' members follow may have changed.
    pub(super) have_members_moved: bool,
}

impl<D: Downstream> Router<D> {
    pub(crate) fn new(settings: Arc<SettingsBySymbol>, downstream: D) -> Self {
        Self {
            downstream,
            settings,
            ids: Default::default(),
            addresses: Vec::new(),
            listings: SymbolTable::default(),
            closes: 0,
            closed_in_order: None,
            input_seq: 0,
            barriers: Barriers::default(),
            have_members_moved: false,
        }
    }

    pub(crate) fn settings(&self) -> &SettingsBySymbol {
        &self.settings
    }

    pub(crate) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.listings.iter().map(|(_, listing)| &listing.symbol)
    }

    pub(crate) fn symbol_count(&self) -> usize {
        self.listings.len()
    }

    pub(super) fn ids(&self) -> Vec<SymbolId> {
        self.listings.iter().map(|(symbol_id, _)| symbol_id).collect()
    }

    pub(super) fn symbol(&self, symbol_id: SymbolId) -> Option<&Symbol> {
        self.listings.get(symbol_id).map(|listing| &listing.symbol)
    }

    /// None if there is no room for a new symbol with a tick at `time`, and none can be made.
    pub(super) fn find_or_open(
        &mut self,
        symbol: &Symbol,
        time: Timestamp,
        limit: &mut SymbolLimit,
    ) -> Option<SymbolId> {
        if self.ids.contains_key(symbol) || limit.excluded.contains(symbol) {
            return self.id_of(symbol);
        }
        while self.listings.len() >= limit.max {
            let last_ticks =
                self.listings.iter().map(|(id, _)| (id, self.addresses[id as usize].last_tick));
            let symbol_id = limit.retirable(last_ticks, time)?;
            tracing::info!("retired {} to make room for {symbol}", self.listings[symbol_id].symbol);
            self.apply(Entry::Close { symbol_id, cause: Cause::Retired });
        }
        limit.note_opened();
        self.apply(Entry::Open(symbol.clone()));
        self.id_of(symbol)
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
        let is_known = entry.symbol_id_mut().is_none_or(|id| self.listings.get(*id).is_some());
        ensure!(is_known, "the journal names a symbol that it has not opened");
        self.apply(entry);
        Ok(())
    }

    /// The same as [`input`](Self::input) for the leading ticks that `id_of` knows, up to one that
    /// would move its symbol to this connection or to the next contract. Returns their number.
    #[inline(never)]
    pub(super) fn ticks(
        &mut self,
        connection: ConnectionId,
        records: &[Record],
        id_of: impl Fn(&Record) -> Option<SymbolId>,
    ) -> usize {
        let (addresses, downstream) = (&mut self.addresses[..], &mut self.downstream);
        let mut input_seq = self.input_seq;
        for record in records {
            let (Observation::Tick(tick), Some(symbol_id)) = (&record.observation, id_of(record))
            else {
                break;
            };
            let address = &mut addresses[symbol_id as usize];
            if address.connection != connection || tick.time >= address.rolls_at {
                break;
            }
            address.last_tick = address.last_tick.max(tick.time);
            input_seq += 1;
            downstream.record(move || Entry::Input {
                symbol_id,
                observation: record.observation,
                source: record.source,
            });
            if downstream.shard_count() > 0 {
                downstream.reserve();
                downstream.send_tick(
                    (address.shard as usize, address.slot),
                    input_seq,
                    tick,
                    &record.source,
                );
            }
        }
        (input_seq - std::mem::replace(&mut self.input_seq, input_seq)) as usize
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
        let address = &mut self.addresses[symbol_id as usize];
        address.last_tick = address.last_tick.max(input.start());
        if input.start() >= address.rolls_at {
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
        self.have_members_moved |=
            matches!(entry, Entry::Close { .. } | Entry::Follow { .. } | Entry::Settings(_));
        match entry {
            Entry::Input { .. } => {}
            Entry::Open(symbol) => {
                let monitor = (self.downstream.shard_count() > 0)
                    .then(|| Machine::new(symbol.clone(), self.settings.of(&symbol)))
                    .map(|machine| SavedMonitor::of(machine.into()));
                let listing = Listing { symbol, connection: ConnectionId::NONE, has_rolled: false };
                let symbol_id = self.listings.insert(listing);
                self.open(symbol_id, monitor);
            }
            Entry::Close { symbol_id, cause } => {
                self.send_to_symbol(symbol_id, |slot| ShardCommand::Close { slot, cause }.into());
                if let Some(Listing { symbol, .. }) = self.listings.remove(symbol_id) {
                    self.ids.remove(&symbol);
                    self.closed_in_order
                        .iter_mut()
                        .for_each(|closed| closed.push((symbol_id, symbol.clone())));
                }
                self.closes += 1;
            }
            Entry::Warm { symbol_id, learned } => {
                let address = &mut self.addresses[symbol_id as usize];
                address.last_tick = address.last_tick.max(Timestamp::from_nanos(learned.last_tick));
                self.send_to_symbol(symbol_id, |slot| ShardCommand::Warm { slot, learned }.into());
            }
            Entry::Follow { symbol_id, connection, venue } => {
                self.addresses[symbol_id as usize].connection = connection;
                self.send_to_symbol(symbol_id, |slot| Work::Follow { slot, connection, venue });
            }
            Entry::Clock { connection, now } => {
                self.send_to_all(|| Work::Clock { connection, now });
                self.note_clock(connection, now);
            }
            Entry::Broadcast { connection, notice } => {
                self.send_to_all(|| Work::Broadcast { connection, notice })
            }
            Entry::Notice { symbol_id, notice } => {
                self.send_to_symbol(symbol_id, |slot| Work::Notice { slot, notice })
            }
            Entry::Settings(settings) => {
                self.broadcast(|| ShardCommand::Reconfigure(settings.clone()));
                if self.settings.portfolios.is_some() && settings.portfolios.is_none() {
                    self.barriers = Barriers::default();
                    self.restore_stage(None);
                }
                self.settings = settings;
                for symbol_id in self.ids() {
                    self.addresses[symbol_id as usize].rolls_at =
                        self.roll_time(&self.listings[symbol_id]);
                }
            }
            Entry::Finish => {
                self.broadcast(|| ShardCommand::Finish);
                self.send_barrier(true);
            }
        }
    }

    /// Makes just these refits late, as they were when the journal was written.
    pub(crate) fn replay_late_refits(&mut self, late: &LateRefits) {
        self.broadcast(|| ShardCommand::ReplayLateRefits(late.clone()));
    }

    /// Publishes these events next, as when the journal was written, and holds later ones back.
    pub(crate) fn replay_order(&mut self, runs: &[EventRun]) {
        let closed = self.closed_in_order.get_or_insert_default();
        let named = |&(symbol_id, seq): &EventRun| {
            let symbol = match closed.iter().position(|each| each.0 == symbol_id) {
                _ if symbol_id == PORTFOLIOS => return Some((None, seq)),
                Some(index) if seq == LAST_RUN => closed.remove(index).1,
                Some(index) => closed[index].1.clone(),
                None => self.listings.get(symbol_id)?.symbol.clone(),
            };
            Some((Some(symbol), seq))
        };
        let runs = runs.iter().filter_map(named).collect();
        self.send_order(RecordedOrder::Runs(runs));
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

    /// Gives a listed symbol its address, and its monitor to the shard there.
    fn open(&mut self, symbol_id: SymbolId, monitor: Option<SavedMonitor>) {
        let listing = &self.listings[symbol_id];
        let shards = self.downstream.shard_count().max(1) as u32;
        let connection = listing.connection;
        let address = Address {
            shard: symbol_id % shards,
            slot: symbol_id / shards,
            connection,
            rolls_at: self.roll_time(listing),
            last_tick: monitor.as_ref().map_or(Timestamp::MIN, |own| own.machine.last_tick()),
        };
        self.addresses.resize(self.addresses.len().max(symbol_id as usize + 1), address);
        self.addresses[symbol_id as usize] = address;
        self.ids.insert(listing.symbol.clone(), symbol_id);
        if let Some(monitor) = monitor {
            let settings = self.settings.clone();
            self.send_to_symbol(symbol_id, |slot| {
                ShardCommand::Open { slot, monitor, symbol_id, connection, settings }.into()
            });
        }
    }

    #[cold]
    fn roll(&mut self, successor: SymbolId) {
        self.addresses[successor as usize].rolls_at = Timestamp::MAX;
        self.listings[successor].has_rolled = true;
        let settings = self.settings.clone();
        let symbol = &self.listings[successor].symbol;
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
        let listing = |symbol_id, listing: &Listing| Listing {
            connection: self.connection_of(symbol_id),
            ..listing.clone()
        };
        Contents {
            revision: MODEL_REVISION,
            taken,
            diverged: None,
            position: self.input_seq,
            settings: self.settings.clone(),
            listings: self.listings.map(listing),
            resume: None,
            barriers: self.barriers.clone(),
        }
    }

    pub(super) fn restore(&mut self, Snapshot { contents, monitors, portfolios }: Snapshot) {
        self.send_order(RecordedOrder::End);
        self.broadcast(|| ShardCommand::Clear);
        // The numbering may go backwards.
        self.downstream.end_batch();
        self.ids.clear();
        self.addresses.clear();
        self.listings = contents.listings;
        self.closes += 1;
        self.closed_in_order = None;
        let had_portfolios =
            std::mem::replace(&mut self.settings, contents.settings).portfolios.is_some();
        (self.barriers, self.have_members_moved) = (contents.barriers, true);
        self.input_seq = contents.position;
        for (symbol_id, monitor) in self.ids().into_iter().zip(monitors) {
            self.open(symbol_id, Some(monitor));
        }
        if had_portfolios || portfolios.is_some() {
            self.restore_stage(portfolios);
        }
    }
}

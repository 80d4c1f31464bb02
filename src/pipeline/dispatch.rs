//! Takes journal entries to the shards that they concern.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use crossbeam::channel;
use tokio::sync::mpsc;

use super::ring::Producer;
use super::shard::{Errand, Item, StandIn};
use super::snapshot::Listing;
use super::{
    ConnectionId, Contents, Entry, Journaled, PendingSnapshot, Pipeline, RejectedRow, Snapshot,
    SourcePosition,
};
use crate::market::{Observation, Symbol, Timestamp};
use crate::monitor::Machine;
use crate::settings::SettingsBySymbol;

/// Entries are applied in runs of this many, each after making sure of room.
pub(super) const RUN: usize = 256;
/// A record can bring a new symbol, a roll and a clock step, and release two held before it.
const ROOM: usize = 8 * (RUN + 2) + 8;

#[derive(Debug, Clone, Copy)]
struct Address {
    shard: u32,
    slot: u32,
    connection: ConnectionId,
    /// When the symbol takes over from an earlier contract, if it has yet to.
    rolls_at: Timestamp,
}

pub(super) struct Dispatch {
    pub(super) settings: Arc<SettingsBySymbol>,
    rings: Vec<Producer<Item>>,
    stand_ins: Vec<StandIn>,
    runs_monitors: bool,
    symbol_ids: foldhash::HashMap<Symbol, u32>,
    /// By rank. The listings' connections are kept in the addresses, which each tick reads.
    addresses: Vec<Address>,
    listings: Vec<Listing>,
    /// Counts items since the last barrier.
    turn: u32,
    /// Counts entries since the journal began.
    position: u64,
    journal: Option<mpsc::Sender<Journaled>>,
    /// The entries not yet sent to the journal; none until it has started.
    unsent: Option<Vec<Entry>>,
}

impl Dispatch {
    pub(super) fn new(
        pipeline: &Pipeline,
        (rings, stand_ins): (Vec<Producer<Item>>, Vec<StandIn>),
        journal: Option<mpsc::Sender<Journaled>>,
    ) -> Self {
        Self {
            settings: pipeline.settings.clone(),
            rings,
            stand_ins,
            runs_monitors: pipeline.runs_monitors,
            symbol_ids: Default::default(),
            addresses: Vec::new(),
            listings: Vec::new(),
            turn: 0,
            position: 0,
            journal,
            unsent: None,
        }
    }

    pub(super) fn symbols(&self) -> impl ExactSizeIterator<Item = &Symbol> {
        self.listings.iter().map(|listing| &listing.symbol)
    }

    pub(super) fn id_of(&self, symbol: &Symbol) -> Option<u32> {
        self.symbol_ids.get(symbol).copied()
    }

    #[inline]
    pub(super) fn connection_of(&self, symbol_id: u32) -> ConnectionId {
        self.addresses[symbol_id as usize].connection
    }

    /// Applies an entry that this process did not write.
    pub(super) fn apply_checked(&mut self, mut entry: Entry) -> anyhow::Result<()> {
        let is_known = entry
            .symbol_id_mut()
            .is_none_or(|symbol_id| (*symbol_id as usize) < self.addresses.len());
        ensure!(is_known, "the journal names a symbol that it has not opened");
        self.apply(entry);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn input(
        &mut self,
        symbol_id: u32,
        observation: Observation,
        source: SourcePosition,
    ) {
        self.position += 1;
        if let Some(unsent) = &mut self.unsent {
            unsent.push(Entry::Input { symbol_id, observation, source });
        }
        if self.runs_monitors {
            let Address { shard, slot, rolls_at, .. } = self.addresses[symbol_id as usize];
            if observation.start() >= rolls_at {
                self.roll(symbol_id);
            }
            let turn = self.next_turn();
            self.rings[shard as usize].push(match observation {
                Observation::Tick(tick) => Item::Tick { tick, slot, turn, source },
                Observation::Candle(candle) => {
                    Item::Candle { candle: candle.into(), slot, turn, source }
                }
            });
        }
    }

    pub(super) fn apply(&mut self, entry: Entry) {
        if let Entry::Input { symbol_id, observation, source } = entry {
            return self.input(symbol_id, observation, source);
        }
        self.position += 1;
        self.unsent.iter_mut().for_each(|unsent| unsent.push(entry.clone()));
        let turn = self.next_turn();
        match entry {
            Entry::Input { .. } => {}
            Entry::Open(symbol) => {
                // Building the monitor here keeps the allocation off the shard.
                let machine = self
                    .runs_monitors
                    .then(|| Box::new(Machine::new(symbol.clone(), self.settings.of(&symbol))));
                self.open(
                    Listing { symbol, connection: ConnectionId::NONE, has_rolled: false },
                    machine,
                );
            }
            Entry::Follow { symbol_id, connection, venue } => {
                self.addresses[symbol_id as usize].connection = connection;
                self.send_to_symbol(symbol_id, |slot| Item::Follow { slot, connection, venue });
            }
            Entry::Clock { connection, now } => {
                self.send_to_all(|| Item::Clock { connection, now, turn })
            }
            Entry::Broadcast { connection, notice } => {
                self.send_to_all(|| Item::Broadcast { connection, notice, turn })
            }
            Entry::Notice { symbol_id, notice } => {
                self.send_to_symbol(symbol_id, |slot| Item::Notice { slot, notice, turn })
            }
            Entry::Settings(settings) => {
                self.errand(|| Errand::Reconfigure(settings.clone()));
                self.settings = settings;
                for symbol_id in 0..self.listings.len() {
                    self.addresses[symbol_id].rolls_at = self.roll_time(&self.listings[symbol_id]);
                }
            }
            Entry::Finish => self.errand(|| Errand::Finish { turn }),
        }
    }

    fn roll_time(&self, listing: &Listing) -> Timestamp {
        let roll = self.settings.roll_into(&listing.symbol).filter(|_| !listing.has_rolled);
        roll.map_or(Timestamp::MAX, |roll| roll.time)
    }

    fn open(&mut self, listing: Listing, machine: Option<Box<Machine>>) {
        let symbol_id = self.addresses.len() as u32;
        let shards = self.rings.len() as u32;
        let connection = listing.connection;
        let rolls_at = self.roll_time(&listing);
        self.addresses.push(Address {
            shard: symbol_id % shards,
            slot: symbol_id / shards,
            connection,
            rolls_at,
        });
        self.symbol_ids.insert(listing.symbol.clone(), symbol_id);
        self.listings.push(listing);
        if let Some(machine) = machine {
            self.send_to_symbol(symbol_id, |_| Item::Open { machine, symbol_id, connection });
        }
    }

    #[cold]
    fn roll(&mut self, symbol_id: u32) {
        self.addresses[symbol_id as usize].rolls_at = Timestamp::MAX;
        self.listings[symbol_id as usize].has_rolled = true;
        let settings = self.settings.clone();
        let successor = self.listings[symbol_id as usize].symbol.clone();
        let Some((factor, earlier)) = settings
            .roll_into(&successor)
            .and_then(|roll| Some((roll.factor, roll.continues.clone()?)))
        else {
            return;
        };
        let Some(earlier_rank) = self.id_of(&earlier) else {
            return tracing::warn!(
                "{successor} continues {earlier}, which has had no ticks; it learns on its own"
            );
        };
        // One shard will wait for another. The publisher must not be waiting for the first.
        self.barrier();
        let (sender, roll_state) = channel::bounded(1);
        self.send_to_symbol(earlier_rank, |slot| Errand::Bequeath { slot, sender }.into());
        self.send_to_symbol(symbol_id, |slot| {
            Errand::Inherit { slot, roll_state, earlier, factor, settings }.into()
        });
    }

    fn next_turn(&mut self) -> u32 {
        self.turn += 1;
        self.turn
    }

    pub(super) fn send_to_symbol(&mut self, symbol_id: u32, item: impl FnOnce(u32) -> Item) {
        if self.runs_monitors {
            let Address { shard, slot, .. } = self.addresses[symbol_id as usize];
            self.rings[shard as usize].push(item(slot));
        }
    }

    fn send_to_all(&mut self, mut item: impl FnMut() -> Item) {
        self.rings.iter_mut().for_each(|ring| ring.push(item()));
    }

    pub(super) fn errand(&mut self, mut errand: impl FnMut() -> Errand) {
        self.send_to_all(|| errand().into());
    }

    #[cold]
    pub(super) fn reject(&mut self, rejected: RejectedRow) {
        let turn = self.next_turn();
        self.rings[0].push(Errand::Report { rejected, turn }.into());
    }

    pub(super) fn commit(&mut self) {
        self.rings.iter_mut().for_each(Producer::commit);
    }

    /// Ends a batch, and sees that each shard's part is worked through.
    pub(super) fn barrier(&mut self) {
        let now = Instant::now();
        for (ring, stand_in) in self.rings.iter_mut().zip(&self.stand_ins) {
            ring.push(Item::Barrier(now));
            ring.commit();
            if !stand_in.work() {
                ring.wake();
            }
        }
        self.turn = 0;
    }

    /// Makes room for a run of entries. Returns how long that took, if it had to wait.
    pub(super) async fn make_room(&mut self) -> Option<Duration> {
        // One item more than `ROOM` is left for the barrier below.
        if self.rings.iter().all(|ring| ring.has_room(ROOM + 1)) {
            return None;
        }
        // Without a barrier, the publisher could wait for one shard while another waits for it.
        self.barrier();
        let began = Instant::now();
        for ring in &self.rings {
            ring.room(ROOM + 1).await;
        }
        Some(began.elapsed())
    }

    /// Hands the journal what it has not had. Returns how long that took, if it had to wait.
    pub(super) async fn send_journal(&mut self) -> Option<Duration> {
        let entries = std::mem::take(self.unsent.as_mut().filter(|unsent| !unsent.is_empty())?);
        let journal = self.journal.as_ref()?;
        let began = (journal.capacity() == 0).then(Instant::now);
        // A reader that has gone has reported why.
        let _ = journal.send(Journaled::Entries(entries)).await;
        began.map(|began| began.elapsed())
    }

    pub(super) async fn cut_journal(&mut self) {
        self.send_journal().await;
        let snapshot = self.snapshot();
        if let Some(journal) = &self.journal {
            self.unsent = Some(Vec::new());
            let _ = journal.send(Journaled::PendingSnapshot(snapshot)).await;
        }
    }

    pub(super) fn snapshot(&mut self) -> PendingSnapshot {
        let (sender, monitors) = channel::unbounded();
        let (marker, settled) = channel::unbounded();
        // All earlier events lie in sections that have ended.
        self.barrier();
        self.errand(|| Errand::Save { monitors: sender.clone(), settled: marker.clone() });
        self.barrier();
        let listing = |(listing, address): (&Listing, &Address)| Listing {
            connection: address.connection,
            ..listing.clone()
        };
        let contents = Contents {
            taken: Timestamp::now(),
            position: self.position,
            settings: self.settings.clone(),
            listings: self.listings.iter().zip(&self.addresses).map(listing).collect(),
            reading: None,
        };
        PendingSnapshot { contents, monitors, settled, shards: self.rings.len() }
    }

    pub(super) async fn restore(&mut self, Snapshot { contents, monitors }: Snapshot) {
        self.errand(|| Errand::Clear);
        (self.symbol_ids, self.addresses, self.listings) = Default::default();
        self.settings = contents.settings;
        self.position = contents.position;
        for (listing, machine) in contents.listings.into_iter().zip(monitors) {
            self.make_room().await;
            self.open(listing, Some(machine));
        }
    }
}

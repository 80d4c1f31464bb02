//! Takes journal entries to the shards that they concern.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::ensure;
use crossbeam::channel;
use tokio::sync::mpsc;

use super::ring::Producer;
use super::shard::{Errand, Item, StandIn};
use super::snapshot::Listing;
use super::{ConnectionId, Contents, Cut, Entry, Journaled, Pipeline, Place, Rejected, Snapshot};
use crate::market::{Observation, Symbol, Timestamp};
use crate::monitor::Machine;
use crate::settings::Plan;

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
    pub(super) plan: Arc<Plan>,
    rings: Vec<Producer<Item>>,
    stand_ins: Vec<StandIn>,
    runs_monitors: bool,
    ranks: foldhash::HashMap<Symbol, u32>,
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
            plan: pipeline.plan.clone(),
            rings,
            stand_ins,
            runs_monitors: pipeline.runs_monitors,
            ranks: Default::default(),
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

    pub(super) fn rank_of(&self, symbol: &Symbol) -> Option<u32> {
        self.ranks.get(symbol).copied()
    }

    #[inline]
    pub(super) fn connection_of(&self, rank: u32) -> ConnectionId {
        self.addresses[rank as usize].connection
    }

    /// Applies an entry that this process did not write.
    pub(super) fn apply_checked(&mut self, mut entry: Entry) -> anyhow::Result<()> {
        let is_known = entry.rank_mut().is_none_or(|rank| (*rank as usize) < self.addresses.len());
        ensure!(is_known, "the journal names a symbol that it has not opened");
        self.apply(entry);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn input(&mut self, rank: u32, observation: Observation, place: Place) {
        self.position += 1;
        if let Some(unsent) = &mut self.unsent {
            unsent.push(Entry::Input { rank, observation, place });
        }
        if self.runs_monitors {
            let Address { shard, slot, rolls_at, .. } = self.addresses[rank as usize];
            if observation.start() >= rolls_at {
                self.roll(rank);
            }
            let turn = self.next_turn();
            self.rings[shard as usize].push(match observation {
                Observation::Tick(tick) => Item::Tick { tick, slot, turn, place },
                Observation::Candle(candle) => {
                    Item::Candle { candle: candle.into(), slot, turn, place }
                }
            });
        }
    }

    pub(super) fn apply(&mut self, entry: Entry) {
        if let Entry::Input { rank, observation, place } = entry {
            return self.input(rank, observation, place);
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
                    .then(|| Box::new(Machine::new(symbol.clone(), self.plan.of(&symbol))));
                self.open(
                    Listing { symbol, connection: ConnectionId::NONE, has_rolled: false },
                    machine,
                );
            }
            Entry::Follow { rank, connection, venue } => {
                self.addresses[rank as usize].connection = connection;
                self.send_to_symbol(rank, |slot| Item::Follow { slot, connection, venue });
            }
            Entry::Clock { connection, now } => {
                self.send_to_all(|| Item::Clock { connection, now, turn })
            }
            Entry::Broadcast { connection, notice } => {
                self.send_to_all(|| Item::Broadcast { connection, notice, turn })
            }
            Entry::Notice { rank, notice } => {
                self.send_to_symbol(rank, |slot| Item::Notice { slot, notice, turn })
            }
            Entry::Plan(plan) => {
                self.errand(|| Errand::Reconfigure(plan.clone()));
                self.plan = plan;
                for rank in 0..self.listings.len() {
                    self.addresses[rank].rolls_at = self.roll_time(&self.listings[rank]);
                }
            }
            Entry::Finish => self.errand(|| Errand::Finish { turn }),
        }
    }

    fn roll_time(&self, listing: &Listing) -> Timestamp {
        let roll = self.plan.roll_into(&listing.symbol).filter(|_| !listing.has_rolled);
        roll.map_or(Timestamp::MAX, |roll| roll.time)
    }

    fn open(&mut self, listing: Listing, machine: Option<Box<Machine>>) {
        let rank = self.addresses.len() as u32;
        let shards = self.rings.len() as u32;
        let connection = listing.connection;
        let rolls_at = self.roll_time(&listing);
        self.addresses.push(Address {
            shard: rank % shards,
            slot: rank / shards,
            connection,
            rolls_at,
        });
        self.ranks.insert(listing.symbol.clone(), rank);
        self.listings.push(listing);
        if let Some(machine) = machine {
            self.send_to_symbol(rank, |_| Item::Open { machine, rank, connection });
        }
    }

    #[cold]
    fn roll(&mut self, rank: u32) {
        self.addresses[rank as usize].rolls_at = Timestamp::MAX;
        self.listings[rank as usize].has_rolled = true;
        let plan = self.plan.clone();
        let successor = self.listings[rank as usize].symbol.clone();
        let Some((factor, earlier)) = plan
            .roll_into(&successor)
            .and_then(|roll| Some((roll.factor, roll.continues.clone()?)))
        else {
            return;
        };
        let Some(earlier_rank) = self.rank_of(&earlier) else {
            return tracing::warn!(
                "{successor} continues {earlier}, which has had no ticks; it learns on its own"
            );
        };
        // One shard will wait for another. The publisher must not be waiting for the first.
        self.barrier();
        let (sender, roll_state) = channel::bounded(1);
        self.send_to_symbol(earlier_rank, |slot| Errand::Bequeath { slot, sender }.into());
        self.send_to_symbol(rank, |slot| {
            Errand::Inherit { slot, roll_state, earlier, factor, plan }.into()
        });
    }

    fn next_turn(&mut self) -> u32 {
        self.turn += 1;
        self.turn
    }

    pub(super) fn send_to_symbol(&mut self, rank: u32, item: impl FnOnce(u32) -> Item) {
        if self.runs_monitors {
            let Address { shard, slot, .. } = self.addresses[rank as usize];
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
    pub(super) fn reject(&mut self, rejected: Rejected) {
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
        let cut = self.cut();
        if let Some(journal) = &self.journal {
            self.unsent = Some(Vec::new());
            let _ = journal.send(Journaled::Cut(cut)).await;
        }
    }

    pub(super) fn cut(&mut self) -> Cut {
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
            plan: self.plan.clone(),
            listings: self.listings.iter().zip(&self.addresses).map(listing).collect(),
            reading: None,
        };
        Cut { contents, monitors, settled, shards: self.rings.len() }
    }

    pub(super) async fn restore(&mut self, Snapshot { contents, monitors }: Snapshot) {
        self.errand(|| Errand::Clear);
        (self.ranks, self.addresses, self.listings) = Default::default();
        self.plan = contents.plan;
        self.position = contents.position;
        for (listing, machine) in contents.listings.into_iter().zip(monitors) {
            self.make_room().await;
            self.open(listing, Some(machine));
        }
    }
}

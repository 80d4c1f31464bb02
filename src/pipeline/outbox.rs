//! Carries the shards' output to the publisher, in parcels that go round and round.

use std::time::Instant;

use crossbeam::channel::{self, Receiver, Sender};

use super::Rejected;
use crate::market::{Event, Timestamp};

const PARCEL_SIZE: usize = 128;
const PARCELS: usize = 6;

/// Sorts output within a section: by input position, then due time, then symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Order(u32, Timestamp, u32);

impl Order {
    pub(super) fn new(position: u32, due: Timestamp, rank: u32) -> Self {
        Self(position, due, rank)
    }
}

#[expect(clippy::large_enum_variant, reason = "boxing an event would allocate on the shard")]
pub(super) enum Output {
    Event(Event),
    Rejected(Rejected),
}

pub(super) struct Parcel {
    pub(super) items: Vec<(Order, Output)>,
    /// The shard has reached a barrier. Later items belong after every shard's earlier ones.
    pub(super) ends_section: bool,
    pub(super) sent: Instant,
    shard: usize,
}

pub(super) struct Outbox {
    /// None once the publisher has gone.
    parcel: Option<Parcel>,
    full: Sender<Parcel>,
    empty: Receiver<Parcel>,
    is_merged: bool,
}

/// The publisher's ends: one lane for each shard if their output must be merged, or one for all.
pub(super) struct Inbox {
    pub(super) lanes: Vec<Receiver<Parcel>>,
    returns: Vec<Sender<Parcel>>,
}

impl Inbox {
    pub(super) fn give_back(&self, mut parcel: Parcel) {
        parcel.items.clear();
        // A shard that has finished needs no parcels.
        let _ = self.returns[parcel.shard].send(parcel);
    }
}

impl Outbox {
    pub(super) fn connect(shards: usize, in_order: bool) -> (Vec<Self>, Inbox) {
        let lanes = if in_order { shards } else { 1 };
        let (senders, lanes): (Vec<_>, Vec<_>) =
            (0..lanes).map(|_| channel::bounded(shards * PARCELS)).unzip();
        let outbox = |shard| {
            let (back, empty) = channel::bounded(PARCELS);
            for _ in 0..PARCELS {
                let items = Vec::with_capacity(PARCEL_SIZE);
                let parcel = Parcel { items, ends_section: false, sent: Instant::now(), shard };
                back.send(parcel).expect("the receiver is at hand");
            }
            let full = Sender::clone(&senders[shard % senders.len()]);
            (Self { parcel: empty.recv().ok(), full, empty, is_merged: senders.len() > 1 }, back)
        };
        let (outboxes, returns) = (0..shards).map(outbox).unzip();
        (outboxes, Inbox { lanes, returns })
    }

    pub(super) fn is_broken(&self) -> bool {
        self.parcel.is_none()
    }

    pub(super) fn push(&mut self, order: Order, output: Output) {
        let Some(parcel) = &mut self.parcel else { return };
        parcel.items.push((order, output));
        if parcel.items.len() == PARCEL_SIZE {
            self.send(false);
        }
    }

    pub(super) fn end_section(&mut self) {
        if self.is_merged || self.parcel.as_ref().is_some_and(|parcel| !parcel.items.is_empty()) {
            self.send(true);
        }
    }

    fn send(&mut self, ends_section: bool) {
        if let Some(parcel) = self.parcel.take()
            && self.full.send(Parcel { ends_section, sent: Instant::now(), ..parcel }).is_ok()
        {
            self.parcel = self.empty.recv().ok();
        }
    }
}

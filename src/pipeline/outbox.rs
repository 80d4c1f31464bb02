//! Carries the shards' output to the publisher, in parcels that go round and round.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};

use super::RejectedRow;
use super::publisher::Delivery;
use crate::market::{Event, Timestamp};

const PARCEL_SIZE: usize = 128;
const PARCELS: usize = 8;
/// A tick can end an earlier flag, raise another and close a bar, and each may send a parcel.
const PARCELS_A_TICK: usize = 3;

/// Sorts output within a section: by input position, then due time, then symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Order(u32, Timestamp, u32);

impl Order {
    pub(super) fn new(turn: u32, due: Timestamp, symbol_id: u32) -> Self {
        Self(turn, due, symbol_id)
    }
}

pub(super) enum Output {
    Event(Event),
    History(Event),
    RejectedRow(RejectedRow),
    /// Asks to be told once the sink has made sure of all earlier events.
    Settle(Sender<()>),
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
    is_ordered: bool,
    last_sent: Instant,
    /// Only where the order among shards is free.
    pub(super) express: Option<Arc<Mutex<Delivery>>>,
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
            let is_merged = senders.len() > 1;
            let is_ordered = in_order;
            (
                Self {
                    parcel: empty.recv().ok(),
                    full,
                    empty,
                    is_merged,
                    is_ordered,
                    last_sent: Instant::now(),
                    express: None,
                },
                back,
            )
        };
        let (outboxes, returns) = (0..shards).map(outbox).unzip();
        (outboxes, Inbox { lanes, returns })
    }

    pub(super) fn is_ordered(&self) -> bool {
        self.is_ordered
    }

    pub(super) fn is_broken(&self) -> bool {
        self.parcel.is_none()
    }

    /// Whether a tick's events would be taken without a wait for the publisher.
    pub(super) fn has_room(&self) -> bool {
        !self.is_broken() && self.empty.len() >= PARCELS_A_TICK
    }

    pub(super) fn idle_for(&self) -> Duration {
        self.last_sent.elapsed()
    }

    pub(super) fn gathered(&self) -> usize {
        self.parcel.as_ref().map_or(0, |parcel| parcel.items.len())
    }

    pub(super) fn push(&mut self, order: Order, output: Output) {
        let Some(parcel) = &mut self.parcel else { return };
        parcel.items.push((order, output));
        if parcel.items.len() == PARCEL_SIZE {
            self.send(false);
        }
    }

    /// Whether the sink is free, and takes events without waiting for a reader.
    pub(super) fn is_sink_prompt(&self) -> bool {
        let delivery = self.express.as_ref().and_then(|delivery| delivery.try_lock().ok());
        delivery.is_some_and(|mut delivery| delivery.hand_over(&[]))
    }

    /// Gets what has gathered to the sink at once. Waking the publisher would take several times
    /// as long as all else between a tick and its flag. False if it is left to the publisher.
    pub(super) fn hurry(&mut self) -> bool {
        let (Some(parcel), Some(delivery)) = (&mut self.parcel, &self.express) else {
            return false;
        };
        let is_next = self.empty.len() == PARCELS - 1;
        let is_done = is_next
            && delivery.try_lock().is_ok_and(|mut delivery| {
                let is_flushed = delivery.hand_over(&parcel.items);
                parcel.items.clear();
                is_flushed
            });
        let is_taken = parcel.items.is_empty();
        if is_done {
            self.last_sent = Instant::now();
        } else {
            self.send(true);
        }
        is_taken
    }

    pub(super) fn end_section(&mut self) {
        if self.is_merged || self.parcel.as_ref().is_some_and(|parcel| !parcel.items.is_empty()) {
            self.send(true);
        }
    }

    fn send(&mut self, ends_section: bool) {
        self.last_sent = Instant::now();
        if let Some(parcel) = self.parcel.take()
            && self.full.send(Parcel { ends_section, sent: self.last_sent, ..parcel }).is_ok()
        {
            self.parcel = self.empty.recv().ok();
        }
    }
}

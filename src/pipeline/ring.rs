//! The ring buffer from the router to one shard, and how each side waits for the other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::thread::{self, Thread};
use std::time::Instant;

use ringbuf::traits::{Consumer as _, Observer, Producer as _, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};
use tokio::sync::Notify;

use super::{ConnectionId, Place, Rejected};
use crate::market::{Observation, Timestamp};
use crate::monitor::Machine;

const CAPACITY: usize = 8192;
/// About ten microseconds: long enough to catch the next tick of a burst.
const SPINS: u32 = 256;

/// `position` counts items since the last [`Item::Barrier`], across all shards.
pub(super) enum Item {
    Input {
        observation: Observation,
        slot: u32,
        position: u32,
        place: Place,
    },
    /// A new symbol takes the next slot. `rank` is its order of appearance among all symbols.
    Open {
        machine: Box<Machine>,
        rank: u32,
        connection: ConnectionId,
    },
    /// The symbol's ticks, and so its time, now come from this connection.
    Follow {
        slot: u32,
        connection: ConnectionId,
    },
    /// Applies to each symbol that follows the connection.
    Signal {
        signal: Signal,
        connection: ConnectionId,
        position: u32,
    },
    Rejected {
        rejected: Box<Rejected>,
        position: u32,
    },
    /// Ends a batch, which entered the ring at this instant.
    Barrier(Instant),
    /// Ends the input of every symbol.
    Finish,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Signal {
    Clock(Timestamp),
    Outage(&'static str),
    HistoryEnds,
}

#[derive(Default)]
struct Room {
    wanted: AtomicBool,
    made: Notify,
}

pub(super) struct Producer {
    /// None only while dropping.
    ring: Option<HeapProd<Item>>,
    room: Arc<Room>,
    shard: Option<Thread>,
}

pub(super) struct Consumer {
    ring: HeapCons<Item>,
    room: Arc<Room>,
    spins: u32,
}

pub(super) fn channel() -> (Producer, Consumer) {
    let (producer, consumer) = HeapRb::new(CAPACITY).split();
    let room = Arc::new(Room::default());
    // On one core, spinning only keeps the router from running.
    let spins =
        if thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) { SPINS } else { 0 };
    (
        Producer { ring: Some(producer), room: room.clone(), shard: None },
        Consumer { ring: consumer, room, spins },
    )
}

impl Producer {
    pub(super) fn waking(mut self, shard: Thread) -> Self {
        self.shard = Some(shard);
        self
    }

    /// `items` must be under half the capacity.
    pub(super) fn has_room(&self, items: usize) -> bool {
        self.ring.as_ref().is_some_and(|ring| ring.vacant_len() >= items)
    }

    pub(super) async fn room(&self, items: usize) {
        loop {
            self.room.wanted.store(true, Ordering::Relaxed);
            fence(Ordering::SeqCst);
            if self.has_room(items) {
                return;
            }
            self.room.made.notified().await;
        }
    }

    /// The caller has made sure of room.
    #[inline]
    pub(super) fn push(&mut self, item: Item) {
        let pushed = self.ring.as_mut().is_some_and(|ring| ring.try_push(item).is_ok());
        assert!(pushed, "the router reserves room before it pushes");
    }

    pub(super) fn wake(&self) {
        self.shard.iter().for_each(Thread::unpark);
    }
}

impl Drop for Producer {
    fn drop(&mut self) {
        // The shard must find the ring closed when it wakes.
        self.ring = None;
        self.wake();
    }
}

impl Consumer {
    #[inline]
    pub(super) fn pop(&mut self) -> Option<Item> {
        self.ring.try_pop()
    }

    /// Tells a waiting router once the ring is half empty, so that it wakes for a good run.
    pub(super) fn offer_room(&self) {
        fence(Ordering::SeqCst);
        if self.room.wanted.load(Ordering::Relaxed) && self.ring.occupied_len() <= CAPACITY / 2 {
            self.room.wanted.store(false, Ordering::Relaxed);
            self.room.made.notify_one();
        }
    }

    /// Spins briefly and then sleeps until there is an item. False if there never will be.
    pub(super) fn wait(&self) -> bool {
        self.offer_room();
        for spin in 0.. {
            let is_open = self.ring.write_is_held();
            if !self.ring.is_empty() {
                return true;
            } else if !is_open {
                break;
            } else if spin < self.spins {
                std::hint::spin_loop();
            } else {
                thread::park();
            }
        }
        false
    }
}

//! The SPSC ring from the sequencer to one shard, and how each side waits for the other.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};
use std::thread::{self, Thread};
use std::time::Duration;

use ringbuf::traits::{Consumer as _, Observer, Producer as _, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// A few milliseconds of a replay, so that reading goes on while a shard waits for a refit.
const CAPACITY: usize = 32_768;
/// Items cross in runs of up to so many, since each move of an index is a trip between cores.
const RUN: usize = 64;

/// How soon a producer that waits notices that its consumer has gone.
const CHECK_EVERY: Duration = Duration::from_millis(50);

struct Room {
    wanted: AtomicBool,
    producer: Thread,
}

pub(crate) struct Producer<T> {
    /// None only while dropping.
    ring: Option<HeapProd<T>>,
    staged: Vec<T>,
    room: Arc<Room>,
    shard: Option<Thread>,
}

pub(crate) struct Consumer<T> {
    ring: HeapCons<T>,
    taken: VecDeque<T>,
    room: Arc<Room>,
}

/// The calling thread is the one that may wait for room.
pub(crate) fn channel<T>() -> (Producer<T>, Consumer<T>) {
    let (producer, consumer) = HeapRb::new(CAPACITY).split();
    let room = Arc::new(Room { wanted: false.into(), producer: thread::current() });
    (
        Producer {
            ring: Some(producer),
            staged: Vec::with_capacity(RUN),
            room: room.clone(),
            shard: None,
        },
        Consumer { ring: consumer, taken: VecDeque::with_capacity(RUN), room },
    )
}

impl<T> Producer<T> {
    pub(crate) fn waking(mut self, shard: Thread) -> Self {
        self.shard = Some(shard);
        self
    }

    /// `items` must be under half the capacity.
    pub(crate) fn has_room(&self, items: usize) -> bool {
        self.ring.as_ref().is_some_and(|ring| ring.vacant_len() >= items + self.staged.len())
    }

    /// Also returns if the consumer has gone. Items are then dropped.
    pub(crate) fn wait_for_room(&self, items: usize) {
        while self.ring.as_ref().is_some_and(Observer::read_is_held) {
            self.room.wanted.store(true, Ordering::Relaxed);
            fence(Ordering::SeqCst);
            if self.has_room(items) {
                return;
            }
            thread::park_timeout(CHECK_EVERY);
        }
    }

    /// The caller has made sure of room. The item may wait for [`commit`](Self::commit).
    #[inline(always)]
    pub(crate) fn push(&mut self, item: T) {
        self.staged.push(item);
        if self.staged.len() == RUN {
            self.commit();
        }
    }

    /// Shows the items to a shard that is awake.
    pub(crate) fn commit(&mut self) {
        if let (Some(ring), count @ 1..) = (&mut self.ring, self.staged.len()) {
            let pushed = ring.push_iter(self.staged.drain(..));
            assert!(pushed == count || !ring.read_is_held(), "room is reserved before a push");
        }
    }

    pub(crate) fn wake(&mut self) {
        self.commit();
        self.shard.iter().for_each(Thread::unpark);
    }
}

impl<T> Drop for Producer<T> {
    fn drop(&mut self) {
        // The shard must find the ring closed when it wakes.
        self.ring = None;
        self.wake();
    }
}

impl<T> Consumer<T> {
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<T> {
        self.pop_if(|_| true)
    }

    /// Once the last run has been popped, the items that will come next.
    #[inline(always)]
    pub(crate) fn next_run(&mut self) -> Option<&VecDeque<T>> {
        self.taken.is_empty().then(|| {
            self.taken.extend(self.ring.pop_iter().take(RUN));
            &self.taken
        })
    }

    #[inline(always)]
    pub(crate) fn pop_if(&mut self, is_wanted: impl FnOnce(&T) -> bool) -> Option<T> {
        self.next_run();
        if is_wanted(self.taken.front()?) { self.taken.pop_front() } else { None }
    }

    pub(crate) fn depth(&self) -> usize {
        self.ring.occupied_len() + self.taken.len()
    }

    /// Tells a waiting producer once the ring is half empty, so that it wakes for a good run.
    pub(crate) fn offer_room(&self) {
        fence(Ordering::SeqCst);
        if self.room.wanted.load(Ordering::Relaxed) && self.ring.occupied_len() <= CAPACITY / 2 {
            self.room.wanted.store(false, Ordering::Relaxed);
            self.room.producer.unpark();
        }
    }

    /// Whether there will never be another item.
    pub(crate) fn has_ended(&self) -> bool {
        !self.ring.write_is_held() && self.depth() == 0
    }

    /// Whether an item has come, or the ring has closed.
    pub(crate) fn has_news(&self) -> bool {
        !self.ring.is_empty() || !self.ring.write_is_held()
    }
}

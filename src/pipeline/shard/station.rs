//! Lets the router do a sleeping shard's work when there is little of it.
//!
//! Waking a thread takes many times as long as a tick, and on a busy machine there may be no core
//! for it. Bursts and long jobs still go to the shard's own thread.

use std::panic::catch_unwind;
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::thread;

use super::{Item, LINGER, Shard};
use crate::metrics::Latencies;
use crate::pipeline::Waiting;
use crate::pipeline::ring::Consumer;

/// So many ticks take about as long as it takes to wake a thread.
const MOST_ITEMS: usize = 64;

struct Post {
    shard: Shard,
    ring: Consumer<Item>,
    /// Whether the shard's thread will soon wake by itself.
    will_return: bool,
}

/// A shard with its ring, as its own thread holds them.
pub(in crate::pipeline) struct Station {
    post: Arc<Mutex<Post>>,
    waiting: Waiting,
}

/// The router's way to a station. Weak, so that a shard's queues close when its thread ends.
pub(in crate::pipeline) struct StandIn(Weak<Mutex<Post>>);

impl Station {
    pub(in crate::pipeline) fn new(
        shard: Shard,
        ring: Consumer<Item>,
        waiting: Waiting,
    ) -> (Self, StandIn) {
        // Ordered output waits for other shards, which the router could then not feed.
        let is_shared = !shard.is_ordered && waiting == Waiting::Spin;
        let post = Arc::new(Mutex::new(Post { shard, ring, will_return: true }));
        if is_shared {
            // A thread that spins would keep the router out.
            let stand_in = StandIn(Arc::downgrade(&post));
            (Self { post, waiting: Waiting::Sleep }, stand_in)
        } else {
            (Self { post, waiting }, StandIn(Weak::new()))
        }
    }

    fn enter(&self) -> MutexGuard<'_, Post> {
        self.post.lock().expect("the shard's work panicked on the router's thread")
    }

    /// Works until the ring or the publisher goes. Returns the number of late refits.
    pub(in crate::pipeline) fn run(self) -> (u64, Latencies) {
        loop {
            let mut post = self.enter();
            let Post { shard, ring, will_return } = &mut *post;
            if !shard.work_through(ring) || (shard.saving.is_none() && ring.has_ended()) {
                if shard.is_lingering() {
                    shard.link.outbox.end_section();
                }
                return (shard.link.desk.late(), shard.latencies.clone());
            }
            ring.offer_room();
            if shard.is_lingering() {
                shard.end_section();
            }
            *will_return = shard.is_lingering() || shard.saving.is_some();
            if *will_return {
                drop(post);
                thread::park_timeout(LINGER);
            } else if !self.waiting.spin_until(|| ring.has_news()) {
                drop(post);
                thread::park();
            }
        }
    }
}

impl StandIn {
    /// False if the shard's thread must be woken for the rest. That thread also reports a panic.
    pub(in crate::pipeline) fn work(&self) -> bool {
        let Some(post) = self.0.upgrade() else { return false };
        let work = || {
            post.try_lock().is_ok_and(|mut post| {
                let Post { shard, ring, will_return } = &mut *post;
                let is_done = ring.depth() <= MOST_ITEMS && shard.work_briefly(ring);
                is_done && (*will_return || !shard.is_lingering())
            })
        };
        catch_unwind(work).unwrap_or(false)
    }
}

impl Shard {
    /// Does only what cannot wait for another thread. False if work is left.
    fn work_briefly(&mut self, ring: &mut Consumer<Item>) -> bool {
        while self.link.outbox.has_room() && !self.link.desk.is_broken() {
            match ring.pop_if(|item| matches!(item, Item::Tick { .. } | Item::Barrier(_))) {
                Some(Item::Tick { tick, slot, turn, source }) => {
                    self.take_tick(slot as usize, tick, turn, source);
                }
                Some(Item::Barrier(entered)) => self.end_batch(entered),
                _ => {
                    self.catch_up_next();
                    return ring.depth() == 0 && self.closing.is_none() && self.deferred.is_empty();
                }
            }
        }
        false
    }
}

//! Each shard on a thread of its own behind an SPSC ring, and the sink on the publisher thread.

use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::driver::{Runtime, Wake};
use super::journal::JournalSender;
use super::merge::{self, EventSender};
use super::options::{PipelineError, Summary};
use super::publisher::Publisher;
use super::ring::{self, Consumer, Producer};
use super::snapshot::{PendingSnapshot, Progress};
use super::stage::SharedStage;
use super::threads::Waiting;
use super::worker::{RETRY, Request, ShardParts, ShardWorker};
use crate::engine::{ClosePolicy, Downstream, Entry, Item};

/// The items for which room is made at once. One more slot is kept for a batch boundary.
const RESERVED: usize = 256;
/// A shard that is never idle does a step of background work after so many items.
const ITEMS_PER_STEP: u32 = 256;
/// Each batch wakes the publisher, so background work gathers this many events for it.
const EVENTS_PER_BATCH: usize = 32;
/// What the ticks of more symbols touch does not stay in a core's own cache.
const CACHED_SYMBOLS: usize = 2048;

enum RingItem {
    Engine(Item),
    Request(Box<Request>),
    /// With when the batch entered the ring.
    Boundary(Instant),
}

pub(super) struct Threaded {
    rings: Vec<Producer<RingItem>>,
    /// How many more items each ring is known to have room for.
    credit: usize,
    is_batch_open: bool,
    journal: JournalSender,
    stage: Arc<SharedStage>,
    shards: Vec<JoinHandle<Summary>>,
    publisher: JoinHandle<Result<Summary, PipelineError>>,
}

impl Threaded {
    /// The calling thread must be the one that sends.
    pub(super) fn start(
        parts: ShardParts,
        count: usize,
        waiting: Waiting,
        mut publisher: Publisher,
        journal: JournalSender,
    ) -> Result<Self, PipelineError> {
        let (alarm, stage) = (parts.alarm.clone(), parts.stage.clone());
        let is_ordered = parts.options.policy == ClosePolicy::InOrder;
        let (senders, merger) = merge::connect(count, is_ordered, waiting != Waiting::Sleep);
        let mut rings = Vec::new();
        let mut shards = Vec::new();
        for worker in parts.build(senders) {
            let (producer, consumer) = ring::channel();
            let shard = alarm.spawn("shard", move || run_shard(worker, consumer, waiting));
            let shard = shard.map_err(PipelineError::Spawn)?;
            rings.push(producer.waking(shard.thread().clone()));
            shards.push(shard);
        }
        let publisher_alarm = alarm.clone();
        let publisher = alarm.spawn("publisher", move || {
            merger.run(&mut publisher, waiting);
            drop(merger);
            publisher.finish().inspect_err(|_| publisher_alarm.raise())
        });
        let publisher = publisher.map_err(PipelineError::Spawn)?;
        Ok(Self { rings, credit: 0, is_batch_open: false, journal, stage, shards, publisher })
    }

    /// This is the backpressure on the input.
    #[cold]
    fn make_room(&mut self) {
        if !self.rings.iter().all(|ring| ring.has_room(RESERVED + 1))
            || self.journal.could_wait(RESERVED + 1)
        {
            // Without a boundary, the publisher could wait for one shard while another waits for it.
            self.end_batch();
            self.rings.iter().for_each(|ring| ring.wait_for_room(RESERVED + 1));
        }
        self.credit = RESERVED;
    }
}

impl Downstream for Threaded {
    fn shard_count(&self) -> usize {
        self.rings.len()
    }

    #[inline(always)]
    fn reserve(&mut self) {
        if self.credit == 0 {
            self.make_room();
        }
        self.credit -= 1;
        self.is_batch_open = true;
    }

    #[inline(always)]
    fn send(&mut self, shard: usize, item: Item) {
        self.rings[shard].push(RingItem::Engine(item));
    }

    fn end_batch(&mut self) {
        if std::mem::take(&mut self.is_batch_open) {
            let now = Instant::now();
            self.credit = self.credit.saturating_sub(1);
            for ring in &mut self.rings {
                ring.push(RingItem::Boundary(now));
                ring.wake();
            }
        }
    }

    #[inline(always)]
    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        self.journal.record(entry);
    }

    fn count_stage_input(&mut self) {
        self.stage.count_input();
    }
}

impl Runtime for Threaded {
    fn request(&mut self, shard: usize, request: Request) {
        self.reserve();
        self.rings[shard].push(RingItem::Request(request.into()));
    }

    fn start_segment(&mut self, snapshot: PendingSnapshot) {
        self.journal.start_segment(snapshot);
    }

    fn poll(&mut self, now: Instant, _: Duration) -> Wake {
        self.journal.poll(now)
    }

    /// Its threads raise the alarm instead.
    fn has_failed(&mut self) -> bool {
        false
    }

    fn finish(mut self) -> Result<Summary, PipelineError> {
        self.end_batch();
        drop(self.rings);
        let shards: Vec<_> = self.shards.into_iter().map(JoinHandle::join).collect();
        let published = self.publisher.join();
        let shards: Result<Vec<_>, _> = shards.into_iter().collect();
        let shards = shards.map_err(|_| PipelineError::Panicked("shard"))?;
        let mut summary = published.map_err(|_| PipelineError::Panicked("publisher"))??;
        shards.iter().for_each(|shard| summary.add_shard(shard));
        Ok(summary)
    }
}

/// Works until the ring closes, or another thread fails.
fn run_shard(
    mut worker: ShardWorker<EventSender>,
    mut ring: Consumer<RingItem>,
    waiting: Waiting,
) -> Summary {
    while drain_ring(&mut worker, &mut ring) {
        let progress = worker.poll_work();
        if progress != Progress::Worked || worker.port().gathered() >= EVENTS_PER_BATCH {
            worker.port().flush();
        }
        match progress {
            Progress::Worked => {}
            _ if ring.has_ended() => break,
            Progress::Blocked => thread::park_timeout(RETRY),
            Progress::Idle if waiting.spin_until(|| ring.has_news()) => {}
            Progress::Idle => thread::park(),
        }
    }
    let mut summary = Summary::default();
    worker.finish(&mut summary).flush();
    summary
}

/// False if another thread has failed.
fn drain_ring(worker: &mut ShardWorker<EventSender>, ring: &mut Consumer<RingItem>) -> bool {
    let mut items = 0_u32;
    loop {
        if worker.shard.symbol_count() > CACHED_SYMBOLS {
            prefetch(worker, ring);
        }
        match ring.pop() {
            Some(RingItem::Engine(item)) => {
                worker.shard.handle(item);
                items = items.wrapping_add(1);
                if items.is_multiple_of(ITEMS_PER_STEP) {
                    worker.poll_work();
                }
            }
            Some(RingItem::Request(request)) => worker.handle_request(*request, ring.depth()),
            Some(RingItem::Boundary(entered)) => {
                worker.port().end_batch();
                worker.time_batch(entered.elapsed());
                ring.offer_room();
                if worker.has_failed() {
                    return false;
                }
            }
            None => return true,
        }
    }
}

#[inline(always)]
fn prefetch(worker: &ShardWorker<EventSender>, ring: &mut Consumer<RingItem>) {
    for item in ring.next_run().into_iter().flatten() {
        if let RingItem::Engine(item) = item {
            item.input_slot().into_iter().for_each(|slot| worker.shard.prefetch(slot));
        }
    }
}

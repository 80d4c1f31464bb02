//! Run to completion: the driver's own thread owns one shard and the sink.
//!
//! A tick goes from its socket to its flag's subscribers without a queue or a lock. Bar closes and
//! snapshots run in short slices, and the sockets are polled between two.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::driver::{Runtime, Wake};
use super::journal::JournalSender;
use super::options::{PipelineError, Summary};
use super::publisher::{Delivery, Publisher};
use super::snapshot::{PendingSnapshot, Progress};
use super::stage::SharedStage;
use super::worker::{OutputPort, RETRY, Request, ShardParts, ShardWorker};
use crate::engine::{Downstream, Entry, Item, MergeKey, PORTFOLIOS, ShardIo, SourcePosition};
use crate::market::Tick;

/// A slice ends with the first step past this time, or past half of what the last batch took.
const SLICE: Duration = Duration::from_micros(10);
/// A flush costs system calls, so a rush of events gets one this often. Flags never wait for it.
const LINGER: Duration = Duration::from_micros(250);

impl OutputPort for Publisher {
    #[inline]
    fn push(&mut self, _: MergeKey, delivery: Delivery) {
        let is_flag = delivery.is_flag();
        self.deliver(delivery, Instant::now);
        if is_flag {
            self.flush();
        }
    }

    fn has_failed(&self) -> bool {
        Publisher::has_failed(self)
    }
}

pub(super) struct Inline {
    worker: ShardWorker<Publisher>,
    journal: JournalSender,
    stage: Arc<SharedStage>,
    last_flush: Instant,
}

impl Inline {
    pub(super) fn new(parts: ShardParts, publisher: Publisher, journal: JournalSender) -> Self {
        let stage = parts.stage.clone();
        let worker = parts.build(vec![publisher]).remove(0);
        Self { worker, journal, stage, last_flush: Instant::now() }
    }

    fn run_slice(&mut self, now: &mut Instant, budget: Duration) -> Wake {
        let end = *now + budget;
        loop {
            let progress = self.worker.poll_work();
            *now = Instant::now();
            match progress {
                Progress::Worked if *now < end => {}
                Progress::Worked => return Wake::Now,
                Progress::Blocked => return Wake::At(*now + RETRY),
                Progress::Idle => return Wake::Never,
            }
        }
    }

    /// The recorder may be waiting for a snapshot's copies, which only this thread can make.
    #[inline(always)]
    fn prepare_to_record(&mut self, count: usize) {
        if self.journal.could_wait(count) {
            self.worker.complete_snapshots();
        }
    }

    /// Publishes what the portfolio stage has made, and notes its place among the other events.
    fn poll_stage(&mut self, may_wait: bool) {
        if let Some(place) = self.worker.port().poll_stage(may_wait) {
            self.worker.shard.io().note_event((PORTFOLIOS, place));
        }
    }

    fn record_event_order(&mut self) {
        let runs = self.worker.event_runs();
        // One more, for a snapshot that may follow.
        self.prepare_to_record(runs + 1);
        self.worker.drain_event_order().for_each(|run| self.journal.record_event_run(run));
    }

    fn flush_if_due(&mut self, now: Instant) -> Wake {
        let publisher = self.worker.port();
        let lingers_until = publisher.has_unflushed().then(|| self.last_flush + LINGER);
        let due = Wake::from(lingers_until).min(publisher.next_flush().into());
        if due > Wake::At(now) {
            return due;
        }
        publisher.flush();
        self.last_flush = now;
        publisher.next_flush().into()
    }
}

impl Downstream for Inline {
    fn shard_count(&self) -> usize {
        1
    }

    #[inline(always)]
    fn send(&mut self, _: usize, item: Item) {
        self.worker.shard.handle(item);
    }

    #[inline(always)]
    fn send_tick(
        &mut self,
        at: (usize, u32),
        input_seq: u64,
        tick: &Tick,
        source: &SourcePosition,
    ) {
        self.worker.shard.tick(at.1, input_seq, tick, source);
    }

    #[inline(always)]
    fn prefetch(&self, _: usize, slot: u32) {
        self.worker.shard.prefetch(slot);
    }

    #[inline(always)]
    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        self.prepare_to_record(1);
        self.journal.record(entry);
    }

    fn count_stage_input(&mut self) {
        self.stage.count_input();
    }
}

impl Runtime for Inline {
    fn request(&mut self, _: usize, request: Request) {
        self.worker.handle_request(request, 0);
    }

    fn start_segment(&mut self, snapshot: PendingSnapshot) {
        self.record_event_order();
        self.journal.start_segment(snapshot);
    }

    fn time_batch(&mut self, took: Duration) -> Option<Duration> {
        self.worker.time_batch(took);
        None
    }

    fn poll(&mut self, mut now: Instant, last_batch: Duration) -> Wake {
        let work = match self.worker.has_work() {
            true => self.run_slice(&mut now, SLICE.max(last_batch / 2)),
            false => Wake::Never,
        };
        self.poll_stage(false);
        self.record_event_order();
        let stage = self.worker.port().next_stage_poll();
        work.min(stage.into()).min(self.flush_if_due(now)).min(self.journal.poll(now))
    }

    fn has_failed(&mut self) -> bool {
        self.worker.has_failed()
    }

    fn finish(mut self) -> Result<Summary, PipelineError> {
        while self.worker.shard.poll_work() {}
        self.poll_stage(true);
        self.record_event_order();
        let mut shard = Summary::default();
        let mut summary = self.worker.finish(&mut shard).finish()?;
        summary.add_shard(&shard);
        Ok(summary)
    }
}

//! The journal's way out: to the recorder, or to a cluster's log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use tokio::sync::mpsc;

use super::driver::{Runtime, Wake};
use super::options::{PipelineError, Summary};
use super::queue::{self, Backpressure, QueueReceiver, QueueSender};
use super::snapshot::PendingSnapshot;
use super::worker::Request;
use crate::engine::{Downstream, Entry, EventRun, Item, RejectedRow, RunCounters, StrictError};
use crate::market::Symbol;
use crate::metrics::{Metrics, Probe};

/// Entries have one size, so this is about 72 MiB.
const MAX_QUEUED: usize = 1 << 20;
const BATCH: usize = 4096;
/// Entries gather for this long, so that the recorder is not woken for each.
const LINGER: Duration = Duration::from_millis(10);
const MAX_LATE_REFITS: usize = 1 << 16;

/// What the recorder receives.
pub(crate) enum Journaled {
    Entry(Entry),
    /// The events that were published next.
    EventRun(EventRun),
    /// The state after all earlier entries, with which a new segment begins.
    Snapshot(Box<PendingSnapshot>),
}

/// The pipeline's end of the queues to the recorder.
pub(crate) struct RecorderLink {
    queue: QueueSender<Journaled>,
    pub(super) late_refits: LateRefitSender,
}

#[derive(Clone)]
pub(super) struct LateRefitSender {
    queue: Sender<(Symbol, u64)>,
    probe: Arc<Probe>,
}

/// The recorder's end.
pub(crate) struct RecorderQueue {
    queue: QueueReceiver<Journaled>,
    /// Each by its symbol and the bar at which it was missed.
    pub(crate) late_refits: Receiver<(Symbol, u64)>,
}

impl RecorderLink {
    pub(crate) fn new(probe: Arc<Probe>, backpressure: Backpressure) -> (Self, RecorderQueue) {
        let (queue, receiver) = queue::bounded(MAX_QUEUED, BATCH, probe.clone(), backpressure);
        let (late_sender, late_refits) = channel::bounded(MAX_LATE_REFITS);
        let link = Self { queue, late_refits: LateRefitSender { queue: late_sender, probe } };
        (link, RecorderQueue { queue: receiver, late_refits })
    }
}

impl LateRefitSender {
    pub(super) fn send(&self, symbol: &Symbol, bars: u64) {
        self.probe.count_loss(self.queue.try_send((symbol.clone(), bars)).is_err().into());
    }
}

impl RecorderQueue {
    /// Hands the next batch to `take`, with whether entries were lost just before it.
    pub(crate) fn receive(
        &self,
        deadline: Instant,
        take: impl FnOnce(bool, &mut dyn Iterator<Item = Journaled>),
    ) -> Result<(), RecvTimeoutError> {
        self.queue.receive(Some(deadline), |lost, mut batch| take(lost > 0, &mut batch))
    }
}

/// Passes the journal to the recorder, if there is one, from its first snapshot on.
pub(super) struct JournalSender {
    unstarted: Option<QueueSender<Journaled>>,
    queue: Option<QueueSender<Journaled>>,
    flush_at: Option<Instant>,
}

impl JournalSender {
    pub(super) fn new(recorder: Option<RecorderLink>) -> Self {
        Self { unstarted: recorder.map(|recorder| recorder.queue), queue: None, flush_at: None }
    }

    /// Whether so many more items could wait for the recorder.
    #[inline(always)]
    pub(super) fn could_wait(&self, count: usize) -> bool {
        self.queue.as_ref().is_some_and(|queue| queue.could_wait(count))
    }

    #[inline(always)]
    pub(super) fn record(&mut self, entry: impl FnOnce() -> Entry) {
        self.push(|| Journaled::Entry(entry()));
    }

    pub(super) fn record_event_run(&mut self, run: EventRun) {
        self.push(|| Journaled::EventRun(run));
    }

    #[inline(always)]
    fn push(&mut self, item: impl FnOnce() -> Journaled) {
        if let Some(queue) = &mut self.queue
            && !queue.push(item())
        {
            queue.count_loss();
        }
    }

    /// If the queue is full the snapshot is dropped, and the recorder asks again.
    pub(super) fn start_segment(&mut self, snapshot: PendingSnapshot) {
        self.queue = self.queue.take().or(self.unstarted.take());
        if let Some(queue) = &mut self.queue {
            queue.push(Journaled::Snapshot(snapshot.into()));
            queue.send_now();
        }
    }

    /// Sends what has gathered for long enough.
    pub(super) fn poll(&mut self, now: Instant) -> Wake {
        let Some(queue) = &mut self.queue else { return Wake::Never };
        if self.flush_at.take_if(|at| *at <= now).is_some() {
            queue.flush();
        }
        if !queue.is_flushed() {
            self.flush_at.get_or_insert(now + LINGER);
        }
        self.flush_at.into()
    }
}

/// The runtime of an ingest, which has no monitors.
pub(super) struct JournalOnly {
    log: Option<mpsc::Sender<Vec<Entry>>>,
    unsent: Vec<Entry>,
    counters: RunCounters,
    failure: Option<StrictError>,
    metrics: Arc<Metrics>,
}

impl JournalOnly {
    pub(super) fn new(
        log: Option<mpsc::Sender<Vec<Entry>>>,
        counters: RunCounters,
        metrics: Arc<Metrics>,
    ) -> Self {
        Self { log, unsent: Vec::new(), counters, failure: None, metrics }
    }
}

impl Downstream for JournalOnly {
    fn shard_count(&self) -> usize {
        0
    }

    fn send(&mut self, _: usize, _: Item) {}

    #[inline]
    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        if self.failure.is_none() {
            self.unsent.push(entry());
        }
    }

    fn reject(&mut self, _: u64, row: RejectedRow) {
        self.metrics.role.count_rejection(row.cause);
        self.failure = self.failure.take().or_else(|| self.counters.reject(&row).err());
    }
}

impl Runtime for JournalOnly {
    fn request(&mut self, _: usize, _: Request) {}

    fn start_segment(&mut self, _: PendingSnapshot) {}

    /// The log must lose nothing, so this waits. Venues' connections go on meanwhile.
    async fn send_journal(&mut self) {
        if let (Some(log), false) = (&self.log, self.unsent.is_empty())
            // A writer that has gone has reported why.
            && let Ok(permit) = log.reserve().await
        {
            permit.send(std::mem::take(&mut self.unsent));
        }
    }

    fn poll(&mut self, _: Instant, _: Duration) -> Wake {
        Wake::Never
    }

    fn has_failed(&mut self) -> bool {
        self.failure.is_some()
    }

    fn finish(self) -> Result<Summary, PipelineError> {
        self.failure.map_or(Ok(()), Err)?;
        Ok(Summary { counters: self.counters, ..Summary::default() })
    }
}

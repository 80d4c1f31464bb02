//! Takes copies of the monitors from the shards to whoever writes a snapshot.
//!
//! Each copy needs one of a few permits, so a snapshot needs little memory however slow its
//! writer is.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};

use super::sink::SyncToken;
use super::stage::SharedStage;
use crate::engine::{Contents, SavedMonitor, Shard, ShardIo, Snapshot};
use crate::metrics::Probe;
use crate::state::Persist;
use crate::state::v2::{self, MonitorCopy};

const PERMITS: usize = 8;
const CHECK_EVERY: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Consistency {
    /// Monitors are copied between ticks as the writer has room, each at its own place in the
    /// journal. Nothing waits.
    Fuzzy,
    /// All are copied at one place in the journal. The input waits for the writer.
    Exact,
    /// The same, but the copies wait in memory instead of the input.
    Buffered,
}

#[derive(Debug, Clone)]
pub(crate) struct SnapshotRequest {
    pub(crate) consistency: Consistency,
    /// If this stalls, the snapshot is given up rather than waited for.
    pub(crate) writer: Option<Arc<Probe>>,
}

/// A snapshot on its way out.
#[derive(Debug)]
pub(crate) struct PendingSnapshot {
    pub(crate) contents: Contents,
    copies: Receiver<MonitorCopy>,
    permits: Sender<()>,
    stage: Option<StageCopy>,
    /// For the events before an exact snapshot. After a fuzzy one, ask once the copies have come.
    pub(crate) sync: Option<SyncWait>,
}

#[derive(Debug)]
enum StageCopy {
    Asked(Receiver<v2::PortfolioStage>),
    /// A monitor that is copied later has given samples to later barriers, which the stage must hold.
    AfterMonitors(Arc<SharedStage>),
}

fn given_up() -> io::Error {
    io::Error::new(io::ErrorKind::Interrupted, "it was given up")
}

impl PendingSnapshot {
    /// With the job for each shard.
    pub(super) fn new(
        contents: Contents,
        request: SnapshotRequest,
        stage: &Arc<SharedStage>,
    ) -> (Self, SnapshotJob) {
        let stage = contents.settings.portfolios.as_ref().map(|_| match request.consistency {
            Consistency::Fuzzy => StageCopy::AfterMonitors(stage.clone()),
            Consistency::Exact | Consistency::Buffered => StageCopy::Asked(stage.copy()),
        });
        let count = match request.consistency {
            Consistency::Buffered => contents.listings.len(),
            Consistency::Fuzzy | Consistency::Exact => PERMITS,
        };
        let (sender, copies) = channel::bounded(count);
        let (permits, receiver) = channel::bounded(count);
        (0..count).for_each(|_| _ = permits.try_send(()));
        let job = SnapshotJob {
            request,
            position: contents.position,
            copies: sender,
            permits: receiver,
            slots: VecDeque::new(),
            generation: 0,
            has_permit: false,
        };
        (Self { contents, copies, permits, stage, sync: None }, job)
    }

    /// Of monitors that no shard is running.
    pub(crate) fn of(Snapshot { contents, monitors, portfolios }: Snapshot) -> Self {
        let request = SnapshotRequest { consistency: Consistency::Buffered, writer: None };
        let stage = SharedStage::holding(*portfolios.unwrap_or_default());
        let (snapshot, job) = Self::new(contents, request, &stage.into());
        for ((symbol_id, _), SavedMonitor { mut machine, position, samples }) in
            snapshot.contents.listings.iter().zip(monitors)
        {
            // There is room for all.
            let _ = job.copies.try_send(MonitorCopy {
                symbol_id,
                position,
                monitor: machine.snapshot(&mut None),
                samples: samples.save(),
            });
        }
        snapshot
    }

    /// Hands each monitor to `write`, in no order, and calls it with none while it has to wait.
    /// The error is `Interrupted` if the shards have given the snapshot up.
    pub(crate) fn for_each_monitor(
        &self,
        mut write: impl FnMut(Option<MonitorCopy>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut left = self.contents.listings.len();
        while left > 0 {
            match self.copies.recv_timeout(CHECK_EVERY) {
                Ok(copy) => {
                    write(Some(copy))?;
                    left -= 1;
                    // The shards may have finished.
                    let _ = self.permits.try_send(());
                }
                Err(RecvTimeoutError::Timeout) => write(None)?,
                Err(RecvTimeoutError::Disconnected) => return Err(given_up()),
            }
        }
        Ok(())
    }

    /// The portfolio stage, if the settings have portfolios. Call this after the monitors.
    pub(crate) fn portfolios(
        &self,
        mut while_waiting: impl FnMut(),
    ) -> io::Result<Option<v2::PortfolioStage>> {
        let copy = match &self.stage {
            Some(StageCopy::Asked(copy)) => copy.clone(),
            Some(StageCopy::AfterMonitors(stage)) => stage.copy(),
            None => return Ok(None),
        };
        loop {
            match copy.recv_timeout(CHECK_EVERY) {
                Ok(stage) => return Ok(Some(stage)),
                Err(RecvTimeoutError::Timeout) => while_waiting(),
                Err(RecvTimeoutError::Disconnected) => return Err(given_up()),
            }
        }
    }
}

/// What a step of background work found.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Progress {
    /// Nothing is left.
    Idle,
    /// What is left waits for another thread.
    Blocked,
    Worked,
}

/// One shard's part of a snapshot.
#[derive(Clone)]
pub(super) struct SnapshotJob {
    request: SnapshotRequest,
    position: u64,
    copies: Sender<MonitorCopy>,
    permits: Receiver<()>,
    /// Still to be copied.
    slots: VecDeque<usize>,
    generation: u64,
    has_permit: bool,
}

impl SnapshotJob {
    pub(super) fn is_fuzzy(&self) -> bool {
        self.request.consistency == Consistency::Fuzzy
    }

    pub(super) fn begin(&mut self, shard: &Shard<impl ShardIo>) {
        self.slots = shard.open_slots().into();
        self.generation = shard.generation();
    }

    /// Copies one monitor, if that needs no waiting.
    pub(super) fn poll(&mut self, shard: &mut Shard<impl ShardIo>) -> Progress {
        if self.slots.is_empty() || self.generation != shard.generation() {
            return Progress::Idle;
        }
        match if self.has_permit { Ok(()) } else { self.permits.try_recv() } {
            Ok(()) => self.copy_next(shard, false),
            Err(TryRecvError::Empty) => Progress::Blocked,
            Err(TryRecvError::Disconnected) => Progress::Idle,
        }
    }

    /// Copies all the rest, waiting for the writer and for refits.
    pub(super) fn complete(mut self, shard: &mut Shard<impl ShardIo>) {
        let mut waiting_since = Instant::now();
        while !self.slots.is_empty() && self.generation == shard.generation() {
            match if self.has_permit { Ok(()) } else { self.permits.recv_timeout(CHECK_EVERY) } {
                Ok(()) => {
                    self.copy_next(shard, true);
                    waiting_since = Instant::now();
                }
                Err(RecvTimeoutError::Timeout) if !self.has_writer_stalled(waiting_since) => {}
                Err(_) => return,
            }
        }
    }

    fn has_writer_stalled(&self, waiting_since: Instant) -> bool {
        // A writer that is busy with something else is no stall, but it must not be waited for long.
        let is_stalled =
            |probe: &Arc<Probe>| probe.is_stalled() || waiting_since.elapsed() > 6 * probe.limit;
        self.request.writer.as_ref().is_some_and(is_stalled)
    }

    /// Uses a permit, or keeps it for later.
    fn copy_next(&mut self, shard: &mut Shard<impl ShardIo>, may_wait: bool) -> Progress {
        // A monitor whose refit is in flight goes to the back. A few such in a row end the step.
        for _ in 0..self.slots.len().min(PERMITS) {
            let closed = shard.closed_since(self.slots[0], self.position);
            let Some(mut copy) = closed.or_else(|| shard.save(self.slots[0], may_wait)) else {
                self.slots.rotate_left(1);
                continue;
            };
            self.slots.pop_front();
            copy.position = copy.position.max(Some(self.position)).filter(|_| self.is_fuzzy());
            // There is room for every permit, and a writer that has gone has reported why.
            let _ = self.copies.try_send(copy);
            self.has_permit = false;
            return Progress::Worked;
        }
        self.has_permit = true;
        Progress::Blocked
    }
}

/// Learns when the sinks have made sure of all events before some moment.
#[derive(Debug)]
pub(crate) struct SyncWait {
    /// The publisher answers once for each shard, and then every token is dropped.
    answers: Receiver<bool>,
    shards: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Delivered {
    All,
    /// Some are still queued.
    NotYet,
    /// The sink has failed.
    Never,
}

impl SyncWait {
    pub(crate) fn new(shards: usize) -> (Self, SyncToken) {
        let (token, answers) = channel::unbounded();
        (Self { answers, shards }, SyncToken(token))
    }

    pub(crate) fn wait(&self, limit: Duration) -> Delivered {
        let began = Instant::now();
        let mut answers = 0;
        loop {
            match self.answers.recv_timeout(limit.saturating_sub(began.elapsed())) {
                Ok(true) => answers += 1,
                Ok(false) => return Delivered::Never,
                Err(RecvTimeoutError::Timeout) => return Delivered::NotYet,
                Err(_) if answers == self.shards => return Delivered::All,
                Err(_) => return Delivered::Never,
            }
        }
    }
}

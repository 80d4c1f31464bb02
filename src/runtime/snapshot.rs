//! Takes copies of the monitors from the shards to whoever writes a snapshot.
//!
//! The copies go in a small pool of buffers, so a snapshot needs little memory however slow its
//! writer is.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender, TryRecvError};

use super::sink::SyncToken;
use crate::engine::{Contents, Shard, ShardIo, SymbolId};
use crate::metrics::Probe;

const BUFFERS: usize = 8;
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

pub(crate) struct MonitorCopy {
    pub(crate) symbol_id: SymbolId,
    /// In a fuzzy snapshot, the number of entries that the monitor had had.
    pub(crate) position: Option<u64>,
    pub(crate) bytes: Vec<u8>,
}

/// A snapshot on its way out.
#[derive(Debug)]
pub(crate) struct PendingSnapshot {
    pub(crate) contents: Contents,
    copies: Receiver<MonitorCopy>,
    buffers: Sender<Vec<u8>>,
    /// For the events before an exact snapshot. After a fuzzy one, ask once the copies have come.
    pub(crate) sync: Option<SyncWait>,
}

impl PendingSnapshot {
    /// With the job for each shard.
    pub(super) fn new(contents: Contents, request: SnapshotRequest) -> (Self, SnapshotJob) {
        let count = match request.consistency {
            Consistency::Buffered => contents.listings.len(),
            Consistency::Fuzzy | Consistency::Exact => BUFFERS,
        };
        let (sender, copies) = channel::bounded(count);
        let (buffers, receiver) = channel::bounded(count);
        (0..count).for_each(|_| drop(buffers.try_send(Vec::new())));
        let job = SnapshotJob {
            request,
            position: contents.position,
            copies: sender,
            buffers: receiver,
            slots: VecDeque::new(),
            generation: 0,
            spare: None,
        };
        (Self { contents, copies, buffers, sync: None }, job)
    }

    /// Hands each monitor to `write`, in no order, and calls it with none while it has to wait.
    /// The error is `Interrupted` if the shards have given the snapshot up.
    pub(crate) fn for_each_monitor(
        &self,
        mut write: impl FnMut(Option<&mut MonitorCopy>) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut left = self.contents.listings.len();
        while left > 0 {
            match self.copies.recv_timeout(CHECK_EVERY) {
                Ok(mut copy) => {
                    write(Some(&mut copy))?;
                    left -= 1;
                    // The shards may have finished.
                    let _ = self.buffers.try_send(copy.bytes);
                }
                Err(RecvTimeoutError::Timeout) => write(None)?,
                Err(RecvTimeoutError::Disconnected) => {
                    return Err(io::Error::new(io::ErrorKind::Interrupted, "it was given up"));
                }
            }
        }
        Ok(())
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
    buffers: Receiver<Vec<u8>>,
    /// Still to be copied.
    slots: VecDeque<usize>,
    generation: u64,
    spare: Option<Vec<u8>>,
}

impl SnapshotJob {
    pub(super) fn is_fuzzy(&self) -> bool {
        self.request.consistency == Consistency::Fuzzy
    }

    pub(super) fn begin(&mut self, shard: &Shard<impl ShardIo>) {
        self.slots = (0..shard.symbol_count()).collect();
        self.generation = shard.generation();
    }

    /// Copies one monitor, if that needs no waiting.
    pub(super) fn poll(&mut self, shard: &mut Shard<impl ShardIo>) -> Progress {
        if self.slots.is_empty() || self.generation != shard.generation() {
            return Progress::Idle;
        }
        match self.spare.take().map_or_else(|| self.buffers.try_recv(), Ok) {
            Ok(buffer) => self.copy_next(shard, buffer, false),
            Err(TryRecvError::Empty) => Progress::Blocked,
            Err(TryRecvError::Disconnected) => Progress::Idle,
        }
    }

    /// Copies all the rest, waiting for the writer and for refits.
    pub(super) fn complete(mut self, shard: &mut Shard<impl ShardIo>) {
        let mut waiting_since = Instant::now();
        while !self.slots.is_empty() && self.generation == shard.generation() {
            match self.spare.take().map_or_else(|| self.buffers.recv_timeout(CHECK_EVERY), Ok) {
                Ok(buffer) => {
                    self.copy_next(shard, buffer, true);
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

    fn copy_next(
        &mut self,
        shard: &mut Shard<impl ShardIo>,
        mut bytes: Vec<u8>,
        may_wait: bool,
    ) -> Progress {
        // A monitor whose refit is in flight goes to the back. A few such in a row end the step.
        for _ in 0..self.slots.len().min(BUFFERS) {
            bytes.clear();
            let Some((symbol_id, position)) = shard.save(self.slots[0], may_wait, &mut bytes)
            else {
                self.slots.rotate_left(1);
                continue;
            };
            self.slots.pop_front();
            let position = self.is_fuzzy().then_some(position.max(self.position));
            // There is room for every buffer, and a writer that has gone has reported why.
            let _ = self.copies.try_send(MonitorCopy { symbol_id, position, bytes });
            return Progress::Worked;
        }
        self.spare = Some(bytes);
        Progress::Blocked
    }
}

/// Learns when the sinks have made sure of all events before some moment.
#[derive(Debug)]
pub(crate) struct SyncWait {
    /// The publisher answers once for each shard, and then every token is dropped.
    answers: Receiver<()>,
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
    pub(super) fn new(shards: usize) -> (Self, SyncToken) {
        let (token, answers) = channel::bounded(shards);
        (Self { answers, shards }, SyncToken(token))
    }

    pub(crate) fn wait(&self, limit: Duration) -> Delivered {
        let began = Instant::now();
        let mut answers = 0;
        loop {
            match self.answers.recv_timeout(limit.saturating_sub(began.elapsed())) {
                Ok(()) => answers += 1,
                Err(RecvTimeoutError::Timeout) => return Delivered::NotYet,
                Err(_) if answers == self.shards => return Delivered::All,
                Err(_) => return Delivered::Never,
            }
        }
    }
}

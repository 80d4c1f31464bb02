//! A bounded queue from the tick's path to a thread that may block.
//!
//! Items cross in batches whose buffers are reused, so the sender allocates only while the queue
//! grows. When it is full, input in real time drops the newest items and counts them. Other input
//! waits, unless the receiver has stalled.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};

use crate::metrics::Probe;

/// A batch that is not full is sent only while fewer than this many wait, to save the room.
const MAX_PARTIAL: usize = 8;
/// The sender has buffers for at least so many items without allocating.
const POOLED_ITEMS: usize = 2048;
/// How soon a sender looks again at a receiver that is behind.
const RETRY: Duration = Duration::from_millis(2);

/// Whether a full queue may hold the input up. The driver sets it, and the queues read it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Backpressure {
    is_real_time: Arc<AtomicBool>,
}

impl Backpressure {
    pub(super) fn set_real_time(&self, is_real_time: bool) {
        self.is_real_time.store(is_real_time, Ordering::Relaxed);
    }

    pub(crate) fn may_wait(&self) -> bool {
        !self.is_real_time.load(Ordering::Relaxed)
    }
}

struct Batch<T> {
    items: Vec<T>,
    /// How many were dropped just before these.
    lost: u64,
}

pub(super) struct QueueSender<T> {
    open: Batch<T>,
    batch_size: usize,
    /// Dropped since the open batch became full.
    lost: u64,
    /// The items of the open batch that the probe has been told of.
    reported: usize,
    full: Sender<Batch<T>>,
    empty: Receiver<Vec<T>>,
    probe: Arc<Probe>,
    backpressure: Backpressure,
    receiver: Weak<()>,
}

pub(super) struct QueueReceiver<T> {
    full: Receiver<Batch<T>>,
    empty: Sender<Vec<T>>,
    probe: Arc<Probe>,
    _alive: Arc<()>,
}

pub(super) fn bounded<T>(
    capacity: usize,
    batch_size: usize,
    probe: Arc<Probe>,
    backpressure: Backpressure,
) -> (QueueSender<T>, QueueReceiver<T>) {
    // One more than the sender uses, for its last batch.
    let (full, full_receiver) = channel::bounded(capacity / batch_size + 1);
    let (empty_sender, empty) = channel::bounded((POOLED_ITEMS / batch_size).max(2 * MAX_PARTIAL));
    while empty_sender.try_send(Vec::with_capacity(batch_size)).is_ok() {}
    let alive = Arc::new(());
    let sender = QueueSender {
        open: Batch { items: Vec::with_capacity(batch_size), lost: 0 },
        batch_size,
        lost: 0,
        reported: 0,
        full,
        empty,
        probe: probe.clone(),
        backpressure,
        receiver: Arc::downgrade(&alive),
    };
    (sender, QueueReceiver { full: full_receiver, empty: empty_sender, probe, _alive: alive })
}

impl<T> QueueSender<T> {
    /// Whether the receiver has gone.
    pub(super) fn is_closed(&self) -> bool {
        self.receiver.strong_count() == 0
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.open.items.is_empty() && self.open.lost == 0
    }

    /// Returns whether the item was queued. If not, the caller counts what is lost.
    #[inline]
    pub(super) fn push(&mut self, item: T) -> bool {
        let has_room = self.open.items.len() < self.batch_size || self.make_room();
        if has_room {
            self.open.items.push(item);
        }
        has_room
    }

    /// Whether pushing `count` items could wait for the receiver.
    #[inline]
    pub(super) fn could_wait(&self, count: usize) -> bool {
        let items = self.open.items.len() + count;
        items > self.batch_size
            && Some(self.full.len() + items.div_ceil(self.batch_size)) > self.full.capacity()
            && self.backpressure.may_wait()
    }

    pub(super) fn count_loss(&mut self) {
        self.lost += 1;
        self.probe.count_loss(1);
    }

    /// Tells the receiver of more items that it will not get, which nobody misses.
    pub(super) fn extend_loss(&mut self, items: u64) {
        self.lost += items;
    }

    /// Sends the open batch unless the receiver is behind. Then [`retry_at`](Self::retry_at) is set.
    pub(super) fn flush(&mut self) {
        self.report();
        while !self.is_flushed() && self.full.len() < MAX_PARTIAL {
            self.send();
        }
    }

    /// Sends the open batch if there is any room.
    pub(super) fn send_now(&mut self) {
        if !self.is_full() {
            self.send();
        }
    }

    pub(super) fn retry_at(&self) -> Option<Instant> {
        let pause = if self.probe.is_stalled() { 50 * RETRY } else { RETRY };
        (!self.is_flushed()).then(|| Instant::now() + pause)
    }

    fn is_full(&self) -> bool {
        Some(self.full.len() + 1) >= self.full.capacity() && !self.is_closed()
    }

    #[cold]
    fn make_room(&mut self) -> bool {
        while self.is_full() && self.backpressure.may_wait() && !self.probe.is_stalled() {
            std::thread::sleep(RETRY);
        }
        let has_room = !self.is_full();
        if has_room {
            self.send();
        }
        has_room
    }

    /// Shows the open batch in the probe's depth.
    pub(super) fn report(&mut self) {
        let length = self.open.items.len();
        self.probe.count_queued(length - std::mem::replace(&mut self.reported, length));
    }

    fn send(&mut self) {
        self.report();
        self.reported = 0;
        let items = self.empty.try_recv().unwrap_or_else(|_| Vec::with_capacity(self.batch_size));
        let next = Batch { items, lost: std::mem::take(&mut self.lost) };
        // There is room, and a receiver that has gone reports why.
        let _ = self.full.try_send(std::mem::replace(&mut self.open, next));
    }
}

impl<T> Drop for QueueSender<T> {
    fn drop(&mut self) {
        self.send();
    }
}

impl<T> QueueReceiver<T> {
    /// Hands the next batch to `take`, with the number of items lost just before it.
    pub(super) fn receive<R>(
        &self,
        deadline: Option<Instant>,
        take: impl FnOnce(u64, std::vec::Drain<T>) -> R,
    ) -> Result<R, RecvTimeoutError> {
        let Batch { mut items, lost } = match deadline {
            Some(deadline) => self.full.recv_deadline(deadline)?,
            None => self.full.recv()?,
        };
        let count = items.len();
        let result = take(lost, items.drain(..));
        self.probe.count_done(count);
        // Buffers beyond those that the sender keeps are freed here, off its path.
        let _ = self.empty.try_send(items);
        Ok(result)
    }
}

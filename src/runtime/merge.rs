//! Carries the shards' output to the publisher thread, in batches from a pool of buffers.
//!
//! Ordered output has a queue for each shard, and is merged by key between two batch boundaries.
//! Otherwise all shards share one queue.

use std::collections::VecDeque;
use std::time::Instant;

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};

use super::publisher::{Delivery, Publisher};
use super::threads::Waiting;
use super::worker::OutputPort;
use crate::engine::MergeKey;

const BATCH_SIZE: usize = 128;
const BATCHES: usize = 8;

struct EventBatch {
    items: VecDeque<(MergeKey, Delivery)>,
    /// The shard has reached a batch boundary. Later items belong after every shard's earlier ones.
    ends_at_boundary: bool,
    sent: Instant,
    shard: usize,
}

/// A shard's end. It waits while the publisher has all its buffers.
pub(super) struct EventSender {
    /// None once the publisher has gone.
    batch: Option<EventBatch>,
    full: Sender<EventBatch>,
    empty: Receiver<EventBatch>,
    is_merged: bool,
    /// Whether a jump flag is sent at once.
    is_live: bool,
}

/// The publisher's end.
pub(super) struct Merger {
    queues: Vec<Receiver<EventBatch>>,
    returns: Vec<Sender<EventBatch>>,
}

pub(super) fn connect(
    shards: usize,
    is_ordered: bool,
    is_live: bool,
) -> (Vec<EventSender>, Merger) {
    let count = if is_ordered { shards } else { 1 };
    let (senders, queues): (Vec<_>, Vec<_>) =
        (0..count).map(|_| channel::bounded(shards * BATCHES)).unzip();
    let sender = |shard| {
        let (back, empty) = channel::bounded(BATCHES);
        let batch = || EventBatch {
            items: VecDeque::with_capacity(BATCH_SIZE),
            ends_at_boundary: false,
            sent: Instant::now(),
            shard,
        };
        (1..BATCHES).for_each(|_| drop(back.try_send(batch())));
        let full = Sender::clone(&senders[shard % count]);
        (EventSender { batch: Some(batch()), full, empty, is_merged: count > 1, is_live }, back)
    };
    let (event_senders, returns) = (0..shards).map(sender).unzip();
    (event_senders, Merger { queues, returns })
}

impl OutputPort for EventSender {
    fn push(&mut self, key: MergeKey, delivery: Delivery) {
        let Some(batch) = &mut self.batch else { return };
        let is_urgent = self.is_live && delivery.is_flag();
        batch.items.push_back((key, delivery));
        if is_urgent || batch.items.len() == BATCH_SIZE {
            self.send(false);
        }
    }

    fn has_failed(&self) -> bool {
        self.batch.is_none()
    }
}

impl EventSender {
    pub(super) fn gathered(&self) -> usize {
        self.batch.as_ref().map_or(0, |batch| batch.items.len())
    }

    pub(super) fn end_batch(&mut self) {
        if self.is_merged || self.gathered() > 0 {
            self.send(true);
        }
    }

    /// Sends what background work has made.
    pub(super) fn flush(&mut self) {
        if self.gathered() > 0 {
            self.send(false);
        }
    }

    fn send(&mut self, ends_at_boundary: bool) {
        if let Some(batch) = self.batch.take()
            && self
                .full
                .send(EventBatch { ends_at_boundary, sent: Instant::now(), ..batch })
                .is_ok()
        {
            self.batch = self.empty.recv().ok();
        }
    }
}

/// Where the publisher stands in one queue.
enum Cursor {
    Reading(EventBatch),
    AwaitingBatch,
    AtBoundary,
    Closed,
}

impl Merger {
    /// Publishes until the shards have gone, or the sink has failed.
    pub(super) fn run(&self, publisher: &mut Publisher, waiting: Waiting) {
        let mut cursors: Vec<_> = self.queues.iter().map(|_| Cursor::AwaitingBatch).collect();
        while !publisher.has_failed() {
            let mut first: Option<(MergeKey, usize)> = None;
            for (queue, cursor) in cursors.iter_mut().enumerate() {
                if let Some(key) = self.peek(queue, cursor, publisher, waiting) {
                    first = first.filter(|first| first.0 <= key).or(Some((key, queue)));
                }
            }
            if let Some(Cursor::Reading(batch)) = first.map(|(_, queue)| &mut cursors[queue]) {
                let Some((_, delivery)) = batch.items.pop_front() else { continue };
                publisher.deliver(delivery, || batch.sent);
            } else if cursors.iter().any(|cursor| matches!(cursor, Cursor::Closed)) {
                // Queues close together, unless a shard has failed.
                return;
            } else {
                cursors.fill_with(|| Cursor::AwaitingBatch);
            }
        }
    }

    /// The key of the queue's next item before the boundary, waiting for it if need be.
    fn peek(
        &self,
        queue: usize,
        cursor: &mut Cursor,
        publisher: &mut Publisher,
        waiting: Waiting,
    ) -> Option<MergeKey> {
        loop {
            match cursor {
                Cursor::AtBoundary | Cursor::Closed => return None,
                Cursor::Reading(batch) => {
                    if let Some((key, _)) = batch.items.front() {
                        return Some(*key);
                    }
                    let next = if batch.ends_at_boundary {
                        Cursor::AtBoundary
                    } else {
                        Cursor::AwaitingBatch
                    };
                    if let Cursor::Reading(batch) = std::mem::replace(cursor, next) {
                        // A shard that has finished needs no buffers.
                        let _ = self.returns[batch.shard].send(batch);
                    }
                }
                Cursor::AwaitingBatch => *cursor = self.receive(queue, publisher, waiting),
            }
        }
    }

    fn receive(&self, queue: usize, publisher: &mut Publisher, waiting: Waiting) -> Cursor {
        let queue = &self.queues[queue];
        let is_flush_due =
            |publisher: &Publisher| publisher.next_flush().is_some_and(|at| at <= Instant::now());
        loop {
            publisher.poll_stage(false);
            if (queue.is_empty() && publisher.has_unflushed()) || is_flush_due(publisher) {
                publisher.flush();
            }
            if publisher.has_failed() {
                return Cursor::Closed;
            }
            let stage_poll = publisher.next_stage_poll();
            if stage_poll.is_none() {
                waiting.spin_until(|| !queue.is_empty() || is_flush_due(publisher));
            }
            let received = match publisher.next_flush().into_iter().chain(stage_poll).min() {
                Some(deadline) => queue.recv_deadline(deadline),
                None => queue.recv().map_err(RecvTimeoutError::from),
            };
            match received {
                Ok(batch) => return Cursor::Reading(batch),
                Err(RecvTimeoutError::Disconnected) => return Cursor::Closed,
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
    }
}

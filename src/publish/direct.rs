//! Writes to the first few TCP subscribers from the thread that has the events.
//!
//! That saves waking two threads. The sockets never block: what one does not take waits in a bounded
//! backlog. A subscriber begins on the hub's log, and is handed over without a hole or a repeat:
//!
//! 1. Its task sends `Attach`. This sink keeps its events from then on, and answers with its position.
//! 2. The task delivers the log up to there, and sends `Start`.
//! 3. This sink writes until either side ends, and then returns what is unwritten to the task.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender, TrySendError};
use tokio::net::tcp::OwnedWriteHalf;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::hub::{HEARTBEAT, STALL};
use crate::market::{Event, EventKind, Timestamp};
use crate::runtime::Sink;
use crate::wire::{ControlMessage, Encoding, Filter, Progress};

/// Each costs a flag one system call.
const MAX_SUBSCRIBERS: usize = 8;
/// About as many events as the log keeps for a subscriber.
const MAX_BACKLOG: usize = 32 << 20;
/// So much is written at once, and as soon as it has gathered.
const WRITE_SIZE: usize = 1 << 16;
/// How soon to look again: at a socket that is full, and for new subscribers.
const RETRY: Duration = Duration::from_millis(1);
const CHECK_EVERY: Duration = Duration::from_millis(100);

enum Handover {
    Attach(Box<Subscriber>, oneshot::Sender<u64>),
    Start(u64),
    SetFilter(u64, Filter),
    Detach(u64),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    /// The run has ended, or the task asked for it.
    Detached,
    TooSlow,
    Stalled,
    Disconnected,
}

struct Subscriber {
    id: u64,
    socket: Arc<OwnedWriteHalf>,
    filter: Filter,
    backlog: Vec<u8>,
    /// The start of the backlog that has been written, and its length at the last attempt.
    written: usize,
    attempted: usize,
    is_started: bool,
    blocked_since: Option<Instant>,
    ending: Option<Ending>,
    ended: Option<oneshot::Sender<(Ending, Vec<u8>)>>,
}

impl Subscriber {
    fn push(&mut self, message: &[u8]) {
        if self.ending.is_some() {
            return;
        }
        self.backlog.extend_from_slice(message);
        if self.backlog.len() - self.written > MAX_BACKLOG {
            self.ending = Some(Ending::TooSlow);
        } else if self.backlog.len() - self.attempted >= WRITE_SIZE {
            self.write();
        }
    }

    fn write(&mut self) {
        self.attempted = self.backlog.len();
        let unwritten = &self.backlog[self.written..];
        if unwritten.is_empty() || !self.is_started || self.ending.is_some() {
            return;
        }
        match self.socket.try_write(&unwritten[..unwritten.len().min(2 * WRITE_SIZE)]) {
            Ok(count) => {
                self.written += count;
                self.blocked_since = None;
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                let blocked_for = self.blocked_since.get_or_insert_with(Instant::now).elapsed();
                self.ending = (blocked_for > STALL).then_some(Ending::Stalled);
            }
            Err(_) => self.ending = Some(Ending::Disconnected),
        }
        if 2 * self.written >= self.backlog.len() {
            self.backlog.drain(..std::mem::take(&mut self.written));
            self.backlog.shrink_to(4 * WRITE_SIZE.max(self.backlog.len()));
            self.attempted = self.backlog.len();
        }
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.backlog.drain(..self.written);
        let ending = (self.ending.unwrap_or(Ending::Detached), std::mem::take(&mut self.backlog));
        // The task may have ended first.
        if let Some(task) = self.ended.take() {
            let _ = task.send(ending);
        }
    }
}

pub(super) struct DirectSink {
    handovers: Receiver<Handover>,
    #[expect(clippy::vec_box, reason = "they come boxed, and moving them out would free here")]
    subscribers: Vec<Box<Subscriber>>,
    /// Of the last event.
    position: u64,
    /// The last event, without a cursor and with one.
    encoded: [Vec<u8>; 2],
    next_heartbeat: Instant,
}

/// The side of the subscribers' tasks.
pub(super) struct DirectPort {
    handovers: Sender<Handover>,
    permits: Arc<Semaphore>,
    next_id: AtomicU64,
}

/// `position` is the one before the first event.
pub(super) fn connect(position: u64) -> (DirectSink, DirectPort) {
    let (sender, handovers) = channel::bounded(4 * MAX_SUBSCRIBERS);
    let sink = DirectSink {
        handovers,
        subscribers: Vec::with_capacity(2 * MAX_SUBSCRIBERS),
        position,
        encoded: [(); 2].map(|()| Vec::with_capacity(WRITE_SIZE)),
        next_heartbeat: Instant::now() + HEARTBEAT,
    };
    let permits = Arc::new(Semaphore::new(MAX_SUBSCRIBERS));
    (sink, DirectPort { handovers: sender, permits, next_id: 0.into() })
}

impl DirectSink {
    fn take_handovers(&mut self) {
        while let Ok(handover) = self.handovers.try_recv() {
            let mut all = self.subscribers.iter_mut();
            let mut find = |id| all.find(|subscriber| subscriber.id == id);
            match handover {
                Handover::Start(id) => {
                    let Some(subscriber) = find(id) else { continue };
                    subscriber.is_started = true;
                }
                Handover::SetFilter(id, filter) => {
                    let Some(subscriber) = find(id) else { continue };
                    subscriber.filter = filter;
                }
                Handover::Detach(id) => {
                    let Some(subscriber) = find(id) else { continue };
                    subscriber.ending.get_or_insert(Ending::Detached);
                }
                Handover::Attach(subscriber, position) => {
                    self.subscribers.extend(position.send(self.position).ok().map(|()| subscriber))
                }
            }
        }
    }

    /// The last goes only to those that may resume.
    fn send_heartbeats(&mut self, is_last: bool) -> io::Result<()> {
        let encoded = &mut self.encoded[0];
        for subscriber in &mut self.subscribers {
            let progress =
                subscriber.filter.resumable.as_ref().map(|own| own.progress(self.position));
            let is_due = if is_last { progress.is_some() } else { subscriber.is_started };
            if is_due {
                let progress = progress.map(|own| Progress { is_last, ..own });
                encoded.clear();
                rmp_serde::encode::write(
                    encoded,
                    &ControlMessage::Heartbeat(Timestamp::now(), progress),
                )
                .map_err(io::Error::other)?;
                subscriber.push(encoded);
                subscriber.write();
            }
        }
        Ok(())
    }
}

impl Sink for DirectSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.take_handovers();
        self.position += 1;
        self.encoded.iter_mut().for_each(Vec::clear);
        for subscriber in &mut self.subscribers {
            if subscriber.filter.passes_live(event, self.position) {
                let cursor = subscriber.filter.cursor(self.position);
                let encoded = &mut self.encoded[usize::from(cursor.is_some())];
                if encoded.is_empty() {
                    Encoding::MessagePack.encode_with(event, cursor, encoded)?;
                }
                subscriber.push(encoded);
            }
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.subscribers.iter_mut().for_each(|subscriber| subscriber.write());
        self.take_handovers();
        let now = Instant::now();
        if now >= self.next_heartbeat {
            self.next_heartbeat = now + HEARTBEAT;
            self.send_heartbeats(false)?;
        }
        let has_task =
            |each: &Subscriber| each.ended.as_ref().is_some_and(|task| !task.is_closed());
        self.subscribers.retain(|each| each.ending.is_none() && has_task(each));
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.send_heartbeats(true)
    }

    fn next_flush(&self) -> Option<Instant> {
        let is_waiting = |each: &Subscriber| !each.is_started || each.written < each.backlog.len();
        let pause =
            if self.subscribers.iter().any(|each| is_waiting(each)) { RETRY } else { CHECK_EVERY };
        Some(self.next_heartbeat.min(Instant::now() + pause))
    }
}

/// A subscriber that the sink has been asked to take over.
pub(super) struct Attachment {
    id: u64,
    handovers: Sender<Handover>,
    /// Where the sink was when it began to keep this subscriber's.
    pub(super) position: oneshot::Receiver<u64>,
    /// With the bytes that were not written.
    pub(super) ended: oneshot::Receiver<(Ending, Vec<u8>)>,
    _permit: OwnedSemaphorePermit,
}

impl DirectPort {
    /// None if the sink has as many subscribers as it takes, or if this one wants matrices, whose
    /// encoding would hold up the ticks.
    pub(super) fn attach(
        &self,
        socket: &Arc<OwnedWriteHalf>,
        filter: &Filter,
    ) -> Option<Attachment> {
        let _permit = self.permits.clone().try_acquire_owned().ok();
        let _permit = _permit.filter(|_| !filter.takes(EventKind::Covariance))?;
        let id = self.next_id.fetch_add(1, Ordering::Relaxed);
        let (position_sender, position) = oneshot::channel();
        let (ended_sender, ended) = oneshot::channel();
        let subscriber = Subscriber {
            id,
            socket: socket.clone(),
            filter: filter.clone(),
            backlog: Vec::with_capacity(4 * WRITE_SIZE),
            written: 0,
            attempted: 0,
            is_started: false,
            blocked_since: None,
            ending: None,
            ended: Some(ended_sender),
        };
        self.handovers.try_send(Handover::Attach(subscriber.into(), position_sender)).ok()?;
        Some(Attachment { id, handovers: self.handovers.clone(), position, ended, _permit })
    }
}

impl Attachment {
    pub(super) async fn start(&self) {
        self.send(Handover::Start(self.id)).await;
    }

    pub(super) async fn set_filter(&self, filter: Filter) {
        self.send(Handover::SetFilter(self.id, filter)).await;
    }

    pub(super) async fn detach(&self) {
        self.send(Handover::Detach(self.id)).await;
    }

    /// A sink that has gone has ended the attachment.
    async fn send(&self, mut handover: Handover) {
        while let Err(TrySendError::Full(unsent)) = self.handovers.try_send(handover) {
            handover = unsent;
            tokio::time::sleep(CHECK_EVERY).await;
        }
    }
}

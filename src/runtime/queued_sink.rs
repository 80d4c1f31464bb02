//! Keeps a sink that may block off the tick's path.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{Builder, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError};

use super::queue::{self, Backpressure, QueueReceiver, QueueSender};
use super::sink::{Sink, SyncToken};
use super::threads::lower_priority;
use crate::market::{Event, EventKind, Rejection};
use crate::metrics::{Load, Probe};
use crate::portfolio::Report;

/// Events have one size, so this is about 50 MiB.
pub(super) const MAX_QUEUED: usize = 1 << 16;
/// Small, so that the receiver never keeps a core from a flag for long.
const BATCH: usize = 32;
/// How long events gather while nobody waits for them.
const LINGER: Duration = Duration::from_millis(10);

enum Call {
    /// After so many events that were not wanted.
    Publish(Event, u64),
    Skip(u64),
    Remember(Event),
    CarryOver(Event),
    NoteRejection(Rejection),
    Sync(SyncToken),
}

/// The near end of a bounded queue to another sink, which has a thread of its own.
pub(crate) struct QueuedSink {
    queue: QueueSender<Call>,
    /// The types of event to pass on. None means every call of a sink.
    kinds: Option<Vec<EventKind>>,
    failure: Receiver<io::Error>,
    has_readers: Option<Arc<AtomicBool>>,
    lingers_until: Option<Instant>,
    /// The events of other types since the last call, if the sink counts them.
    skipped: Option<u64>,
}

impl QueuedSink {
    /// The thread ends once this has been dropped and all is delivered, or when `sink` fails.
    pub(crate) fn start(
        sink: Box<dyn Sink>,
        kinds: Option<Vec<EventKind>>,
        probe: Arc<Probe>,
        backpressure: Backpressure,
    ) -> io::Result<(Self, JoinHandle<io::Result<()>>)> {
        let (queue, calls) = queue::bounded(MAX_QUEUED, BATCH, probe.clone(), backpressure);
        let (report, failure) = channel::bounded(1);
        let thread = Builder::new().name(probe.label.into()).spawn(move || {
            if probe.load == Load::History {
                lower_priority();
            }
            deliver_all(&calls, &mut ProbedSink { sink, probe }).inspect_err(|error| {
                // The pipeline may have ended, and then the thread's result says it.
                let _ = report.send(io::Error::new(error.kind(), error.to_string()));
            })
        })?;
        Ok((
            Self { queue, kinds, failure, has_readers: None, lingers_until: None, skipped: None },
            thread,
        ))
    }

    /// Waking the thread for each flag would take a core from those who do wait for it. So events
    /// gather for a moment unless `has_readers` is set.
    pub(crate) fn lingering_unless(self, has_readers: Arc<AtomicBool>) -> Self {
        Self { has_readers: Some(has_readers), ..self }
    }

    /// Tells the sink how many events of other types have passed.
    pub(crate) fn counting_skipped(self) -> Self {
        Self { skipped: Some(0), ..self }
    }

    /// A count that finds no room waits for the next call.
    fn push_with_skipped(&mut self, call: impl FnOnce(u64) -> Call) -> bool {
        let is_queued = self.queue.push(call(self.skipped.unwrap_or(0)));
        self.skipped = self.skipped.map(|count| if is_queued { 0 } else { count });
        is_queued
    }

    fn may_linger(&mut self) -> bool {
        let is_awaited = self.has_readers.as_ref().is_none_or(|flag| flag.load(Ordering::Relaxed));
        if is_awaited || self.queue.is_flushed() {
            return false;
        }
        let now = Instant::now();
        now < *self.lingers_until.get_or_insert(now + LINGER)
    }
}

fn deliver_all(calls: &QueueReceiver<Call>, sink: &mut impl Sink) -> io::Result<()> {
    loop {
        let received = calls.receive(sink.next_flush(), |lost, mut batch| {
            if lost > 0 {
                sink.note_loss(lost);
            }
            batch.try_for_each(|call| {
                match call {
                    Call::Publish(event, skipped) => {
                        sink.skip(skipped);
                        sink.publish(&event)?
                    }
                    Call::Skip(events) => sink.skip(events),
                    Call::Remember(event) => sink.remember(&event),
                    Call::CarryOver(verdict) => sink.carry_over(&verdict),
                    Call::NoteRejection(cause) => sink.note_rejection(cause),
                    Call::Sync(token) => sink.sync(&token)?,
                }
                io::Result::Ok(())
            })?;
            sink.flush()
        });
        match received {
            Ok(outcome) => outcome?,
            Err(RecvTimeoutError::Timeout) => sink.flush()?,
            Err(RecvTimeoutError::Disconnected) => return sink.close(),
        }
    }
}

impl Sink for QueuedSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        let is_wanted = self.kinds.as_ref().is_none_or(|kinds| kinds.contains(&event.kind()));
        if !is_wanted {
            self.skipped = self.skipped.map(|count| count + 1);
        } else if !self.push_with_skipped(|skipped| Call::Publish(event.clone(), skipped)) {
            // A loss must end at the position of its last event.
            self.queue.extend_loss(self.skipped.as_mut().map_or(0, std::mem::take));
            self.queue.count_loss();
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.skipped > Some(0) {
            self.push_with_skipped(Call::Skip);
        }
        if self.may_linger() {
            self.queue.report();
        } else {
            self.lingers_until = None;
            self.queue.flush();
        }
        // A failure is reported before the queue closes.
        let is_closed = self.queue.is_closed();
        match self.failure.try_recv() {
            Ok(error) => Err(error),
            Err(_) if is_closed => Err(io::Error::other("an outlet has failed")),
            Err(_) => Ok(()),
        }
    }

    fn next_flush(&self) -> Option<Instant> {
        self.lingers_until.or_else(|| self.queue.retry_at())
    }

    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        // If the queue is full, its depth shows what has not been delivered.
        self.queue.push(Call::Sync(token.clone()));
        // A checkpoint waits for this, so it must not linger.
        self.queue.flush();
        self.flush()
    }

    fn carry_over(&mut self, verdict: &Event) {
        if self.kinds.is_none() {
            self.queue.push(Call::CarryOver(verdict.clone()));
        }
    }

    fn remember(&mut self, event: &Event) {
        if self.kinds.is_none() {
            self.queue.push(Call::Remember(event.clone()));
        }
    }

    fn note_rejection(&mut self, cause: Rejection) {
        if self.kinds.is_none() {
            self.queue.push(Call::NoteRejection(cause));
        }
    }
}

/// A sink whose probe shows how long its current call has taken.
pub(crate) struct ProbedSink {
    pub(crate) sink: Box<dyn Sink>,
    pub(crate) probe: Arc<Probe>,
}

impl Sink for ProbedSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.probe.time(|| self.sink.publish(event))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.probe.time(|| self.sink.flush())
    }

    fn next_flush(&self) -> Option<Instant> {
        self.sink.next_flush()
    }

    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        self.probe.time(|| self.sink.sync(token))
    }

    fn forward(&mut self, report: Report) -> io::Result<()> {
        self.probe.time(|| self.sink.forward(report))
    }

    fn close(&mut self) -> io::Result<()> {
        self.probe.time(|| self.sink.close())
    }

    fn carry_over(&mut self, verdict: &Event) {
        self.sink.carry_over(verdict);
    }

    fn remember(&mut self, event: &Event) {
        self.sink.remember(event);
    }

    fn note_rejection(&mut self, cause: Rejection) {
        self.sink.note_rejection(cause);
    }

    fn note_loss(&mut self, events: u64) {
        self.sink.note_loss(events);
    }

    fn skip(&mut self, events: u64) {
        self.sink.skip(events);
    }
}

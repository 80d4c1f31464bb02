//! Writes events to the stream exactly once, however many workers repeat them.
//!
//! Each write names the last message of its subject, so it fails if another worker has got there
//! first. Whatever is already stored is then skipped.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use foldhash::HashMap;
use futures_util::StreamExt;
use tokio::sync::{mpsc, oneshot};

use super::Cluster;
use super::lease::LeaseGuard;
use super::reports::Note;
use super::retry::{RETRY, TIMEOUT, asked};
use crate::market::{Event, EventKind, Rejection, Symbol};
use crate::metrics::Metrics;
use crate::portfolio::Report;
use crate::publish::event_subject;
use crate::runtime::{Sink, SyncToken};
use crate::wire::Received;

const BATCH: usize = 1024;
/// Symbols whose writes are in flight at once. One symbol's go in order.
const CONCURRENT: usize = 128;

/// A subject's last message: its place in the stream, and its event's epoch and number.
type Last = (u64, i64, u64);
type Lasts = [Option<Last>; EventKind::ALL.len()];

pub(super) struct EventBatch(Vec<Event>, Vec<Report>, Option<oneshot::Sender<()>>);

pub(super) struct EventSink {
    pending: Vec<Event>,
    reports: Vec<Report>,
    queue: mpsc::Sender<EventBatch>,
    metrics: Arc<Metrics>,
}

impl EventSink {
    pub(super) fn new(metrics: Arc<Metrics>) -> (Self, mpsc::Receiver<EventBatch>) {
        let (queue, batches) = mpsc::channel(16);
        (Self { pending: Vec::new(), reports: Vec::new(), queue, metrics }, batches)
    }

    fn send(&mut self, done: Option<oneshot::Sender<()>>) -> io::Result<()> {
        self.queue
            .blocking_send(EventBatch(
                std::mem::take(&mut self.pending),
                std::mem::take(&mut self.reports),
                done,
            ))
            .map_err(|_| io::Error::other("the partition is lost"))
    }
}

impl Sink for EventSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.pending.push(event.clone());
        if self.pending.len() >= BATCH { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.pending.is_empty() && self.reports.is_empty() { Ok(()) } else { self.send(None) }
    }

    fn sync(&mut self, _: &SyncToken) -> io::Result<()> {
        let (done, is_done) = oneshot::channel();
        self.send(Some(done))?;
        is_done.blocking_recv().map_err(io::Error::other)
    }

    fn forward(&mut self, report: Report) -> io::Result<()> {
        self.reports.push(report);
        if self.reports.len() >= BATCH { self.flush() } else { Ok(()) }
    }

    fn note_rejection(&mut self, cause: Rejection) {
        self.metrics.role.count_rejection(cause);
    }
}

async fn last_of(cluster: &Cluster, subject: &str) -> anyhow::Result<Last> {
    match tokio::time::timeout(TIMEOUT, cluster.events.get_last_raw_message_by_subject(subject))
        .await?
    {
        Ok(message) => {
            let identity = Received::decode(&message.payload).and_then(|own| own.identity());
            let (epoch, seq) = identity.unwrap_or_default();
            Ok((message.sequence, epoch, seq))
        }
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok((0, 0, 0)),
        Err(error) => Err(error.into()),
    }
}

async fn write(cluster: &Cluster, guard: &LeaseGuard, event: &Event, last: &mut Option<Last>) {
    let subject = event_subject(&cluster.nats.prefix, event);
    let mut attempts = cluster.retries.begin("write to the stream of events");
    for failures in 0_u64.. {
        let (place, epoch, seq) = match *last {
            Some(known) => known,
            None => *last.insert(
                cluster
                    .retries
                    .until_done("read the stream of events", || last_of(cluster, &subject))
                    .await,
            ),
        };
        if epoch == event.epoch && seq >= event.seq {
            return;
        }
        guard.assured().await;
        // No message id: a replicated 2.11 stream remembers that of a refused write, and then
        // refuses the retry.
        let message = PublishMessage::build().payload(cluster.nats.payload(event));
        let send = async {
            cluster
                .jetstream
                .send_publish(subject.clone(), message.expected_last_subject_sequence(place))
                .await?
                .await
        };
        match asked(send).await {
            Ok(ack) => {
                cluster.metrics.role.count_event(event.kind());
                return *last = Some((ack.sequence, event.epoch, event.seq));
            }
            Err(error) => attempts.fail(&error),
        }
        *last = None;
        if failures > 0 {
            tokio::time::sleep(RETRY).await;
        }
    }
}

/// Ends once the sink has been dropped and all is written.
pub(super) async fn write_all(
    cluster: Cluster,
    partition: u32,
    guard: LeaseGuard,
    mut batches: mpsc::Receiver<EventBatch>,
) {
    let mut lasts = HashMap::<Symbol, Lasts>::default();
    let mut taken = Vec::new();
    while batches.recv_many(&mut taken, 16).await > 0 {
        let mut by_symbol = HashMap::<Symbol, Vec<Event>>::default();
        let (mut waiting, mut reports) = (Vec::new(), Vec::new());
        for EventBatch(events, own, done) in taken.drain(..) {
            events
                .into_iter()
                .for_each(|event| by_symbol.entry(event.symbol.clone()).or_default().push(event));
            waiting.extend(done);
            reports.extend(own);
        }
        let mut writes = Vec::new();
        for (symbol, events) in by_symbol {
            let mut own = lasts.remove(&symbol).unwrap_or_default();
            let cluster = &cluster;
            let guard = &guard;
            writes.push(async move {
                for event in &events {
                    write(cluster, guard, event, &mut own[event.kind() as usize]).await;
                }
                (symbol, own)
            });
        }
        lasts.extend(
            futures_util::stream::iter(writes)
                .buffer_unordered(CONCURRENT)
                .collect::<Vec<_>>()
                .await,
        );
        let has_reports = !reports.is_empty();
        for note in Note::of(partition, reports, cluster.max_message()) {
            note.publish(&cluster, &guard).await;
        }
        guard.progress.has_reported.fetch_or(has_reports, Ordering::Relaxed);
        // Whoever asked may have given up.
        waiting.into_iter().for_each(|done| _ = done.send(()));
    }
}

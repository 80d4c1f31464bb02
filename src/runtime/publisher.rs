//! Owns the sink, and counts what goes to it.

use std::time::{Duration, Instant};

use tokio::sync::mpsc;

use super::control::ShardStats;
use super::options::{PipelineError, Summary};
use super::sink::{Sink, SyncToken};
use super::snapshot::SyncWait;
use super::stage::{Done, Made, StageLink};
use crate::engine::{Output, PartJoiner, RecordedOrder, ReorderBuffer, RunCounters, StageInput};
use crate::market::Event;
use crate::metrics::{Latencies, Stage};

/// How soon to look again for what the portfolio stage has made.
const STAGE_POLL: Duration = Duration::from_millis(1);

/// What a shard hands to the publisher.
#[expect(clippy::large_enum_variant, reason = "a box would allocate on the hot path")]
pub(super) enum Delivery {
    Output(Output),
    Sync(SyncToken),
    /// One comes from each of so many shards.
    Recovered {
        shards: usize,
    },
    /// Answered by the publisher, so that the asker knows all earlier events to be flushed.
    Stats(Box<ShardStats>, mpsc::UnboundedSender<ShardStats>),
    /// Asks for the publisher's own latencies.
    OwnStats(mpsc::UnboundedSender<ShardStats>),
}

impl Delivery {
    pub(super) fn is_flag(&self) -> bool {
        matches!(self, Self::Output(Output::Event(event)) if event.kind().is_flag())
    }
}

pub(super) struct Publisher {
    sink: Box<dyn Sink>,
    reorder: ReorderBuffer,
    parts: PartJoiner,
    stage: StageLink,
    forwards_reports: bool,
    /// The place in the stage of the last portfolio event.
    last_place: u64,
    counters: RunCounters,
    latencies: Latencies,
    unflushed_since: Option<Instant>,
    /// When the sink wants its next flush.
    next_flush: Option<Instant>,
    recovered_shards: usize,
    /// After a failure nothing more is delivered.
    failure: Option<PipelineError>,
}

impl Publisher {
    pub(super) fn new(
        sink: Box<dyn Sink>,
        counters: RunCounters,
        stage: StageLink,
        forwards_reports: bool,
    ) -> Self {
        let latencies = Latencies::only(&[Stage::Publish]);
        let next_flush = sink.next_flush();
        Self {
            sink,
            reorder: ReorderBuffer::default(),
            parts: PartJoiner::default(),
            stage,
            forwards_reports,
            last_place: 0,
            counters,
            latencies,
            unflushed_since: None,
            next_flush,
            recovered_shards: 0,
            failure: None,
        }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    pub(super) fn has_unflushed(&self) -> bool {
        self.unflushed_since.is_some()
    }

    pub(super) fn next_flush(&self) -> Option<Instant> {
        self.next_flush
    }

    /// `made` tells when the shard handed it over.
    pub(super) fn deliver(&mut self, delivery: Delivery, made: impl FnOnce() -> Instant) {
        if self.failure.is_none() {
            self.unflushed_since.get_or_insert_with(made);
            self.failure = self.try_deliver(delivery).err();
        }
    }

    fn try_deliver(&mut self, delivery: Delivery) -> Result<(), PipelineError> {
        match delivery {
            Delivery::Output(Output::Event(event)) => {
                if let Some(event) = self.reorder.admit(event) {
                    self.publish(&event)?
                }
            }
            Delivery::Output(Output::Order(order)) => {
                self.reorder.release(order).try_for_each(|event| self.publish(&event))?
            }
            Delivery::Output(Output::Closed(symbol)) => self.reorder.note_closed(symbol),
            Delivery::Output(Output::History(event)) => self.sink.remember(&event),
            Delivery::Output(Output::Rejected(row)) => {
                self.sink.note_rejection(row.cause);
                self.counters.reject(&row)?;
            }
            Delivery::Output(Output::Stage(part)) => {
                self.parts.join(*part).map_or(Ok(()), |input| self.send_to_stage(input))?
            }
            Delivery::Sync(token) => {
                self.stage.sync(token).map_or(Ok(()), |token| self.sync(token))?
            }
            Delivery::Recovered { shards } => {
                self.recovered_shards += 1;
                if self.recovered_shards == shards {
                    self.sink.end_recovery().map_err(PipelineError::Sink)?;
                }
            }
            Delivery::Stats(stats, reply) => {
                self.sink.flush().map_err(PipelineError::Sink)?;
                let _ = reply.send(*stats);
            }
            Delivery::OwnStats(reply) => drop(reply.send(ShardStats::with(self.latencies.clone()))),
        }
        Ok(())
    }

    fn sync(&mut self, token: SyncToken) -> Result<(), PipelineError> {
        self.sink.sync(&token).map_err(PipelineError::Sink)?;
        // Whoever asked may have given up.
        let _ = token.0.send(true);
        Ok(())
    }

    fn send_to_stage(&mut self, input: StageInput) -> Result<(), PipelineError> {
        match input {
            StageInput::Report(report) if self.forwards_reports => {
                self.stage.skip();
                self.sink.forward(report).map_err(PipelineError::Sink)
            }
            input => self.stage.send(input)?.map_or(Ok(()), |made| self.publish_made(made)),
        }
    }

    fn publish_made(&mut self, (events, last_place): Made) -> Result<(), PipelineError> {
        self.last_place = last_place;
        for (place, event) in events {
            if let Some(event) = self.reorder.admit_of_portfolio(place, event) {
                self.unflushed_since.get_or_insert_with(Instant::now);
                self.publish(&event)?;
            }
        }
        Ok(())
    }

    /// When [`poll_stage`](Self::poll_stage) must next be called.
    pub(super) fn next_stage_poll(&self) -> Option<Instant> {
        self.stage.is_busy().then(|| Instant::now() + STAGE_POLL)
    }

    /// Publishes what the stage's thread has made. Returns the place of its last event, if it has
    /// numbered any.
    pub(super) fn poll_stage(&mut self, may_wait: bool) -> Option<u64> {
        let before = self.last_place;
        while let Some(done) = self.stage.poll(may_wait) {
            let outcome = match done {
                _ if self.has_failed() => continue,
                Done::Made(made) => self.publish_made(made),
                Done::Sync(token) => self.sync(token),
            };
            self.failure = outcome.err();
        }
        (self.last_place != before).then_some(self.last_place)
    }

    fn publish(&mut self, event: &Event) -> Result<(), PipelineError> {
        self.counters.count(event);
        self.sink.publish(event).map_err(PipelineError::Sink)
    }

    pub(super) fn flush(&mut self) {
        if self.failure.is_none() {
            self.failure = self.sink.flush().map_err(PipelineError::Sink).err();
        }
        self.next_flush = self.sink.next_flush();
        if let Some(since) = self.unflushed_since.take() {
            self.latencies.record(Stage::Publish, since.elapsed());
        }
    }

    /// Events from before a rejection under `--strict` are still written.
    pub(super) fn finish(mut self) -> Result<Summary, PipelineError> {
        self.poll_stage(true);
        self.failure = self.stage.stop().err().or(self.failure.take());
        self.deliver(Delivery::Output(Output::Order(RecordedOrder::End)), Instant::now);
        let synced = self.sink.finish(&SyncWait::new(1).1);
        let synced = synced.and(self.sink.close()).map_err(PipelineError::Sink);
        self.failure.map_or(synced, Err)?;
        let mut summary = Summary { counters: self.counters, ..Summary::default() };
        summary.latencies.add(&self.latencies);
        Ok(summary)
    }
}

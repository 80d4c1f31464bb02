//! The thread that merges the shards' output and hands it to the sink.

use std::io;
use std::sync::{Arc, Mutex};

use super::outbox::{Inbox, Order, Output, Parcel};
use super::{Metrics, PipelineError, SourcePosition, Stage, Waiting, locked};
use crate::market::{Event, EventKind, JumpState, Payload, Rejection, RejectionCounts};

/// Of each cause, this many rejections are reported one by one. All are counted.
const REPORTED: u64 = 3;

/// What a destination of events must offer.
pub(crate) trait Sink: Send {
    fn publish(&mut self, event: &Event) -> io::Result<()>;

    /// Called whenever no event is waiting.
    fn flush(&mut self) -> io::Result<()>;

    /// Flushes as far as that needs no waiting. False if [`flush`](Self::flush) has more to do.
    fn try_flush(&mut self) -> io::Result<bool> {
        Ok(false)
    }

    /// Returns once every event so far is safely delivered. A checkpoint waits for this.
    fn sync(&mut self) -> io::Result<()> {
        self.flush()
    }

    /// Takes an event that history would have caused, to show but not to publish.
    fn remember(&mut self, _event: &Event) {}

    fn note_rejection(&mut self, _cause: Rejection) {}
}

#[derive(Debug)]
pub(crate) struct RejectedRow {
    pub(crate) source: SourcePosition,
    pub(crate) cause: Rejection,
    /// More exact than the cause, where the decoder could say more.
    pub(crate) problem: Option<String>,
}

/// Counts what was published and what was rejected.
#[derive(Debug, Default)]
pub(crate) struct RunCounters {
    /// The names that places refer to.
    inputs: Vec<String>,
    strict: bool,
    pub(crate) rejected: RejectionCounts,
    published: [u64; EventKind::ALL.len()],
    pub(crate) confirmed_jumps: u64,
}

impl RunCounters {
    /// If `strict`, the first rejection is an error.
    pub(crate) fn new(inputs: Vec<String>, strict: bool) -> Self {
        Self { inputs, strict, ..Self::default() }
    }

    pub(crate) fn published(&self, kind: EventKind) -> u64 {
        self.published[kind as usize]
    }

    fn count(&mut self, event: &Event) {
        self.published[event.kind() as usize] += 1;
        self.confirmed_jumps +=
            u64::from(matches!(event.payload, Payload::Jump(j) if j.state == JumpState::Confirmed));
    }

    pub(crate) fn reject(&mut self, rejected: &RejectedRow) -> Result<(), PipelineError> {
        let RejectedRow { source, cause, problem } = rejected;
        self.rejected.record(*cause);
        let describe = || {
            let input = self.inputs.get(source.input as usize).map_or("input", String::as_str);
            let problem = problem.clone().unwrap_or_else(|| cause.to_string());
            match source.line {
                0 => format!("{input}: {problem}"),
                line => format!("{input}, line {line}: {problem}"),
            }
        };
        match self.rejected.of(*cause) {
            _ if *cause == Rejection::OutsideHours => {}
            _ if self.strict => return Err(PipelineError::Strict(describe())),
            ..REPORTED => tracing::warn!("{}; skipped", describe()),
            REPORTED => {
                tracing::warn!("{}; skipped, and more like it will only be counted", describe())
            }
            _ => {}
        }
        Ok(())
    }
}

/// Where the publisher stands in one lane.
enum Cursor {
    Reading(Parcel, usize),
    AwaitingParcel,
    AtBarrier,
    Closed,
}

/// The sink, which a live shard may use itself while the publisher has nothing of that shard's.
pub(super) struct Delivery {
    sink: Box<dyn Sink>,
    counters: RunCounters,
    /// Met by a shard, for the publisher to report.
    failure: Option<PipelineError>,
}

struct Publisher<'a> {
    inbox: Inbox,
    delivery: &'a Mutex<Delivery>,
    metrics: &'a Metrics,
    waiting: Waiting,
}

pub(super) fn run(
    inbox: Inbox,
    delivery: &Mutex<Delivery>,
    metrics: &Metrics,
    waiting: Waiting,
) -> Result<RunCounters, PipelineError> {
    let outcome = Publisher { inbox, delivery, metrics, waiting }.merge();
    let Delivery { sink, counters, .. } = &mut *locked(delivery);
    outcome.and(sink.sync().map_err(PipelineError::Sink)).map(|()| std::mem::take(counters))
}

impl Publisher<'_> {
    fn merge(&mut self) -> Result<(), PipelineError> {
        let mut cursors: Vec<_> = self.inbox.lanes.iter().map(|_| Cursor::AwaitingParcel).collect();
        loop {
            let mut first: Option<(Order, usize)> = None;
            for (lane, cursor) in cursors.iter_mut().enumerate() {
                if let Some(order) = self.peek(lane, cursor)? {
                    first = first.filter(|first| first.0 <= order).or(Some((order, lane)));
                }
            }
            if let Some(Cursor::Reading(parcel, next)) = first.map(|(_, lane)| &mut cursors[lane]) {
                locked(self.delivery).deliver(&parcel.items[*next].1)?;
                *next += 1;
            } else if cursors.iter().any(|cursor| matches!(cursor, Cursor::Closed)) {
                // Lanes close together, unless a shard has failed.
                return Ok(());
            } else {
                cursors.fill_with(|| Cursor::AwaitingParcel);
            }
        }
    }

    /// The order of the lane's next item in this section, waiting for it if need be.
    fn peek(&mut self, lane: usize, cursor: &mut Cursor) -> Result<Option<Order>, PipelineError> {
        loop {
            match cursor {
                Cursor::AtBarrier | Cursor::Closed => return Ok(None),
                Cursor::Reading(parcel, next) if *next < parcel.items.len() => {
                    return Ok(Some(parcel.items[*next].0));
                }
                Cursor::Reading(parcel, _) => {
                    let after = if parcel.ends_section {
                        Cursor::AtBarrier
                    } else {
                        Cursor::AwaitingParcel
                    };
                    if let Cursor::Reading(parcel, read) = std::mem::replace(cursor, after) {
                        if read > 0 {
                            self.metrics.latencies().record(Stage::Publish, parcel.sent.elapsed());
                        }
                        self.inbox.give_back(parcel);
                    }
                }
                Cursor::AwaitingParcel => {
                    let lane = &self.inbox.lanes[lane];
                    if lane.is_empty() {
                        locked(self.delivery).flush()?;
                        self.waiting.spin_until(|| !lane.is_empty());
                    }
                    *cursor =
                        lane.recv().map_or(Cursor::Closed, |parcel| Cursor::Reading(parcel, 0));
                }
            }
        }
    }
}

impl Delivery {
    pub(super) fn shared(sink: Box<dyn Sink>, counters: RunCounters) -> Arc<Mutex<Self>> {
        Arc::new(Mutex::new(Self { sink, counters, failure: None }))
    }

    /// False if the publisher must flush the sink, or report its failure.
    pub(super) fn hand_over(&mut self, items: &[(Order, Output)]) -> bool {
        let delivered = items.iter().try_for_each(|(_, output)| self.deliver(output));
        let flushed = delivered.and_then(|()| self.sink.try_flush().map_err(PipelineError::Sink));
        flushed.map_err(|failure| self.failure = Some(failure)).unwrap_or(false)
    }

    fn flush(&mut self) -> Result<(), PipelineError> {
        self.failure.take().map_or_else(|| self.sink.flush().map_err(PipelineError::Sink), Err)
    }

    fn deliver(&mut self, output: &Output) -> Result<(), PipelineError> {
        self.failure.take().map_or(Ok(()), Err)?;
        match output {
            Output::Event(event) => {
                self.counters.count(event);
                self.sink.publish(event).map_err(PipelineError::Sink)
            }
            Output::History(event) => {
                self.sink.remember(event);
                Ok(())
            }
            Output::RejectedRow(rejected) => {
                self.sink.note_rejection(rejected.cause);
                self.counters.reject(rejected)
            }
            // Nobody may be waiting for the answer.
            Output::Settle(asker) => {
                self.sink.sync().map(|()| _ = asker.send(())).map_err(PipelineError::Sink)
            }
        }
    }
}

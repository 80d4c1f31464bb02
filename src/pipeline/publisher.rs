//! The thread that merges the shards' output and hands it to the sink.

use std::io;

use super::outbox::{Inbox, Order, Output, Parcel};
use super::{Latencies, PipelineError, Place, Stage};
use crate::market::{Event, EventKind, JumpState, Payload, Rejection, RejectionCounts};

/// Of each cause, this many rejections are reported one by one. All are counted.
const REPORTED: u64 = 3;

/// What a destination of events must offer.
pub(crate) trait Sink: Send {
    fn publish(&mut self, event: &Event) -> io::Result<()>;

    /// Called whenever no event is waiting.
    fn flush(&mut self) -> io::Result<()>;
}

#[derive(Debug)]
pub(crate) struct Rejected {
    pub(crate) place: Place,
    pub(crate) cause: Rejection,
    /// More exact than the cause, where the decoder could say more.
    pub(crate) problem: Option<String>,
}

/// Counts what was published and what was rejected.
#[derive(Debug, Default)]
pub(crate) struct Ledger {
    /// The names that places refer to.
    inputs: Vec<String>,
    strict: bool,
    pub(crate) rejected: RejectionCounts,
    published: [u64; EventKind::ALL.len()],
    pub(crate) confirmed_jumps: u64,
}

impl Ledger {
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

    pub(crate) fn reject(&mut self, rejected: &Rejected) -> Result<(), PipelineError> {
        let Rejected { place, cause, problem } = rejected;
        self.rejected.record(*cause);
        let describe = || {
            let input = self.inputs.get(place.input as usize).map_or("input", String::as_str);
            let problem = problem.clone().unwrap_or_else(|| cause.to_string());
            format!("{input}, line {}: {problem}", place.line)
        };
        match self.rejected.of(*cause) {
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

struct Publisher {
    inbox: Inbox,
    sink: Box<dyn Sink>,
    ledger: Ledger,
    latencies: Latencies,
}

pub(super) fn run(
    inbox: Inbox,
    sink: Box<dyn Sink>,
    ledger: Ledger,
) -> Result<(Ledger, Latencies), PipelineError> {
    let mut publisher = Publisher { inbox, sink, ledger, latencies: Latencies::new() };
    let outcome = publisher.merge();
    let flushed = publisher.sink.flush().map_err(PipelineError::Sink);
    outcome.and(flushed).map(|()| (publisher.ledger, publisher.latencies))
}

impl Publisher {
    fn merge(&mut self) -> Result<(), PipelineError> {
        let mut cursors: Vec<_> = self.inbox.lanes.iter().map(|_| Cursor::AwaitingParcel).collect();
        loop {
            let mut first: Option<(Order, usize)> = None;
            for (lane, cursor) in cursors.iter_mut().enumerate() {
                if let Some(order) = self.peek(lane, cursor).map_err(PipelineError::Sink)? {
                    first = first.filter(|first| first.0 <= order).or(Some((order, lane)));
                }
            }
            if let Some(Cursor::Reading(parcel, next)) = first.map(|(_, lane)| &mut cursors[lane]) {
                self.deliver(&parcel.items[*next].1)?;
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
    fn peek(&mut self, lane: usize, cursor: &mut Cursor) -> io::Result<Option<Order>> {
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
                            self.latencies.record(Stage::Publish, parcel.sent.elapsed());
                        }
                        self.inbox.give_back(parcel);
                    }
                }
                Cursor::AwaitingParcel => {
                    let lane = &self.inbox.lanes[lane];
                    if lane.is_empty() {
                        self.sink.flush()?;
                    }
                    *cursor =
                        lane.recv().map_or(Cursor::Closed, |parcel| Cursor::Reading(parcel, 0));
                }
            }
        }
    }

    fn deliver(&mut self, output: &Output) -> Result<(), PipelineError> {
        match output {
            Output::Event(event) => {
                self.ledger.count(event);
                self.sink.publish(event).map_err(PipelineError::Sink)
            }
            Output::Rejected(rejected) => self.ledger.reject(rejected),
        }
    }
}

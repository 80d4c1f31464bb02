//! The threads between sources and a sink.
//!
//! ```text
//! sources (tokio streams) → router ─ ringbuf → shards ─ crossbeam → publisher → sink
//!                                                ↕ crossbeam
//!                                           refit workers
//! ```
//!
//! Every queue is bounded, and a full one makes its sender wait.

mod alarm;
mod connection;
mod latency;
mod leap;
mod outbox;
mod publisher;
mod refit;
mod ring;
mod router;
mod shard;
mod source;
#[cfg(test)]
mod tests;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel;

pub(crate) use latency::{Latencies, Stage};
pub(crate) use leap::LeapGuard;
pub(crate) use publisher::{Ledger, Rejected, Sink};
pub(crate) use source::{Batch, ConnectionId, Message, Place, Record, Source};

use crate::market::EventKind;
use crate::settings::Plan;
use alarm::Alarm;
use outbox::Outbox;
use router::Router;
use shard::Shard;

/// How time passes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Only with the input. Events come out in one order, whatever the number of workers.
    Replay,
    /// Also with the wall clock while the input is quiet. Events go out as they arise.
    Live {
        /// A connection that is silent this long is an outage.
        stale_after: Option<Duration>,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct Pipeline {
    pub(crate) plan: Plan,
    pub(crate) mode: Mode,
    /// The number of shards, and of refit workers.
    pub(crate) workers: usize,
    pub(crate) max_symbols: usize,
    /// The types of event that reach the sink.
    pub(crate) events: Vec<EventKind>,
}

/// What a finished run did.
#[derive(Debug)]
pub(crate) struct Summary {
    /// Ticks, candles and unreadable rows.
    pub(crate) rows: u64,
    pub(crate) symbols: usize,
    pub(crate) ledger: Ledger,
    /// Refits that a live shard did not wait for.
    pub(crate) late_refits: u64,
    pub(crate) latencies: Latencies,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PipelineError {
    #[error(transparent)]
    Source(anyhow::Error),
    #[error("cannot write events")]
    Sink(#[source] io::Error),
    #[error("{0}")]
    Strict(String),
    #[error("cannot start a thread")]
    Spawn(#[source] io::Error),
    #[error("internal error: the {0} thread panicked")]
    Panicked(&'static str),
}

/// A thread that raises the alarm if it panics.
struct Worker<T> {
    role: &'static str,
    handle: JoinHandle<T>,
}

impl<T: Send + 'static> Worker<T> {
    fn spawn(
        role: &'static str,
        alarm: &Arc<Alarm>,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<Self, PipelineError> {
        let guard = alarm.on_panic();
        let handle = thread::Builder::new().name(role.into()).spawn(move || {
            let _guard = guard;
            work()
        });
        Ok(Self { role, handle: handle.map_err(PipelineError::Spawn)? })
    }

    fn join(self) -> Result<T, PipelineError> {
        self.handle.join().map_err(|_| PipelineError::Panicked(self.role))
    }
}

impl Pipeline {
    /// Runs until `source` ends or `stop` completes, and then drains everything in flight.
    ///
    /// The last step joins threads, so give this a runtime of its own.
    pub(crate) async fn run(
        &self,
        source: Source,
        stop: impl Future<Output = ()>,
        sink: Box<dyn Sink>,
        ledger: Ledger,
    ) -> Result<Summary, PipelineError> {
        let alarm = Arc::new(Alarm::default());
        let (jobs, job_queue) = channel::bounded(self.max_symbols);
        let refitters = (0..self.workers).map(|_| {
            let queue = job_queue.clone();
            Worker::spawn("refit", &alarm, move || refit::work(&queue))
        });
        let refitters = refitters.collect::<Result<Vec<_>, _>>()?;
        drop(job_queue);

        let (outboxes, inbox) = Outbox::connect(self.workers, self.mode == Mode::Replay);
        let (mut rings, mut shards) = (Vec::new(), Vec::new());
        for outbox in outboxes {
            let (producer, consumer) = ring::channel();
            let shard = Shard::new(self, outbox, jobs.clone());
            let worker = Worker::spawn("shard", &alarm, move || shard.run(consumer))?;
            rings.push(producer.waking(worker.handle.thread().clone()));
            shards.push(worker);
        }
        drop(jobs);
        let publisher_alarm = alarm.clone();
        let publisher = Worker::spawn("publisher", &alarm, move || {
            publisher::run(inbox, sink, ledger).inspect_err(|_| publisher_alarm.raise())
        })?;

        let mut router = Router::new(self, rings);
        let read = tokio::select! {
            read = router.run(source, stop) => read,
            () = alarm.raised() => Ok(()),
        };
        let (rows, symbols, mut latencies) = router.close();

        let (mut late_refits, published) = (0, publisher.join());
        for shard in shards {
            let (late, shard_latencies) = shard.join()?;
            late_refits += late;
            latencies.add(&shard_latencies);
        }
        for refitter in refitters {
            latencies.add(&refitter.join()?);
        }
        let (ledger, publisher_latencies) = published??;
        latencies.add(&publisher_latencies);
        read.map_err(PipelineError::Source)?;
        Ok(Summary { rows, symbols, ledger, late_refits, latencies })
    }
}

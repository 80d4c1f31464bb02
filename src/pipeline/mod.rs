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
mod control;
mod dispatch;
mod journal;

mod leap;

mod outbox;

mod publisher;
mod refit;
pub(crate) mod ring;
mod router;
mod seen;
mod shard;
mod snapshot;
mod source;
#[cfg(test)]
mod tests;
mod waiting;

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam::channel;
use tokio::sync::mpsc;

pub(crate) use control::{Command, Control, ShardStats, SymbolStats};
pub(crate) use journal::{Entry, Journaled, LateRefits};

pub(crate) use leap::LeapGuard;

pub(crate) use publisher::{RejectedRow, RunCounters, Sink};
pub(crate) use snapshot::{Contents, PendingSnapshot, Snapshot};
pub(crate) use source::{Batch, ConnectionId, Message, Record, Source, SourcePosition};
pub(crate) use waiting::Waiting;

use crate::lock::locked;
use crate::market::{EventKind, Symbol};
use crate::metrics::{Latencies, Metrics, Stage};
use crate::monitor::Refit;
use crate::settings::SettingsBySymbol;
use alarm::Alarm;
use dispatch::Dispatch;
use outbox::Outbox;
use publisher::Delivery;
use router::Router;
use shard::{Shard, Station};

pub(crate) const DEFAULT_MAX_SYMBOLS: usize = 20_000;

/// What the ticks of more symbols touch does not stay in a core's own cache.
const CACHED_SYMBOLS: usize = 2048;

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
    pub(crate) settings: Arc<SettingsBySymbol>,
    pub(crate) mode: Mode,
    /// The number of shards, and of refit workers.
    pub(crate) workers: usize,
    pub(crate) max_symbols: usize,
    /// The types of event that reach the sink.
    pub(crate) events: Vec<EventKind>,
    /// Whether the sink also gets what history would have caused.
    pub(crate) keeps_history: bool,
    /// If not, the journal is all that comes out, and the monitors run elsewhere.
    pub(crate) runs_monitors: bool,
    /// Whether the end of the run closes the last bars, unless the state is kept.
    pub(crate) finishes: bool,
    pub(crate) waiting: Waiting,
    pub(crate) metrics: Arc<Metrics>,
}

/// What a run is attached to, besides its source and its sink.
#[derive(Default)]
pub(crate) struct Attachments {
    pub(crate) counters: RunCounters,
    pub(crate) commands: Option<mpsc::Receiver<Command>>,
    /// With a journal, live events come out in the order in which it will replay them.
    pub(crate) journal: Option<mpsc::Sender<Journaled>>,
    /// Is told of each late refit.
    pub(crate) witness: Option<channel::Sender<(Symbol, u64)>>,
    /// Takes the state at the end of the run.
    pub(crate) keeper: Option<Box<dyn FnMut(PendingSnapshot) + Send>>,
}

/// What a finished run did.
#[derive(Debug)]
pub(crate) struct Summary {
    /// Ticks, candles and unreadable rows.
    pub(crate) rows: u64,
    /// Of those, the ones that an earlier replay had taken.
    pub(crate) skipped: u64,
    pub(crate) symbols: usize,
    pub(crate) counters: RunCounters,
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
    /// One shard, and every type of event.
    pub(crate) fn new(settings: impl Into<Arc<SettingsBySymbol>>, mode: Mode) -> Self {
        Self {
            settings: settings.into(),
            mode,
            workers: 1,
            max_symbols: DEFAULT_MAX_SYMBOLS,
            events: EventKind::ALL.into(),
            keeps_history: false,
            runs_monitors: true,
            finishes: true,
            waiting: if mode == Mode::Replay { Waiting::Sleep } else { Waiting::Spin },
            metrics: Arc::default(),
        }
    }

    /// Runs until `source` ends or `stop` completes, and then drains everything in flight.
    ///
    /// The last step joins threads, so give this a runtime of its own.
    pub(crate) async fn run(
        &self,
        source: Source,
        stop: impl Future<Output = ()>,
        sink: Box<dyn Sink>,
        attached: Attachments,
    ) -> Result<Summary, PipelineError> {
        let Attachments { counters, commands, journal, witness, mut keeper } = attached;
        let alarm = Arc::new(Alarm::default());
        let (jobs, job_queue) = channel::bounded(self.max_symbols);
        let refitters = (0..self.workers).map(|_| {
            let queue = job_queue.clone();
            let metrics = self.metrics.clone();
            let is_live = self.mode != Mode::Replay;
            Worker::spawn("refit", &alarm, move || {
                if is_live {
                    waiting::give_way();
                }
                refit::serve(&queue, Refit::run, &metrics)
            })
        });
        let refitters = refitters.collect::<Result<Vec<_>, _>>()?;
        drop(job_queue);

        let (outboxes, inbox) =
            Outbox::connect(self.workers, self.mode == Mode::Replay || journal.is_some());
        let mut lanes = (Vec::new(), Vec::new());
        let mut shards = Vec::new();
        let delivery = Delivery::shared(sink, counters);
        for mut outbox in outboxes {
            outbox.express = (!outbox.is_ordered()).then(|| delivery.clone());
            let (producer, consumer) = ring::channel();
            let shard = Shard::new(self, outbox, jobs.clone(), witness.clone());
            let (station, stand_in) = Station::new(shard, consumer, self.waiting);
            let worker = Worker::spawn("shard", &alarm, move || station.run())?;
            lanes.extend([(producer.waking(worker.handle.thread().clone()), stand_in)]);
            shards.push(worker);
        }
        drop((jobs, witness));
        let publisher_alarm = alarm.clone();
        let metrics = self.metrics.clone();
        let waiting = self.waiting;
        let publisher = Worker::spawn("publisher", &alarm, move || {
            publisher::run(inbox, &delivery, &metrics, waiting)
                .inspect_err(|_| publisher_alarm.raise())
        })?;

        let mut router = Router::new(self, Dispatch::new(self, lanes, journal), keeper.is_some());
        let routing = async {
            let read = router.listen(source, commands, stop).await;
            router.end(keeper.as_mut().map(|keeper| &mut **keeper as _)).await;
            read
        };
        let read = tokio::select! {
            biased;
            read = routing => read,
            () = alarm.raised() => Ok(()),
        };
        let rows = router.rows;
        let skipped = router.skipped();
        let symbols = router.symbols();
        drop(router);

        let mut late_refits = 0;
        let mut latencies = Latencies::default();
        let published = publisher.join();
        for shard in shards {
            let (late, shard_latencies) = shard.join()?;
            late_refits += late;
            latencies.add(&shard_latencies);
        }
        refitters.into_iter().try_for_each(Worker::join)?;
        let counters = published??;
        latencies.add(&self.metrics.latencies());
        read.map_err(PipelineError::Source)?;
        Ok(Summary { rows, skipped, symbols, counters, late_refits, latencies })
    }
}

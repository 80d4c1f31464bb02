//! Drives the engine with threads and the machine's clock, in one of three ways.
//!
//! ```text
//! Inline:    feeds → sequencer → shard → sink                                    one thread
//! Threaded:  feeds → sequencer ─ ringbuf → shards ─ crossbeam → publisher → sink
//! Journal:   feeds → sequencer → journal
//! ```
//!
//! Shards send refits to the refit workers through crossbeam. No thread does another's work.

mod control;
mod driver;
mod inline;
mod journal;
mod merge;
mod options;
mod publisher;
mod queue;
mod queued_sink;
mod refit_pool;
pub(crate) mod ring;
mod sink;
mod snapshot;
mod source;
mod stage;
#[cfg(test)]
mod tests;
mod threaded;
mod threads;
mod worker;

use std::sync::Arc;

use tokio::sync::mpsc;

pub(crate) use control::{Command, Control, ShardStats};
pub(crate) use journal::{Journaled, RecorderLink, RecorderQueue};
pub(crate) use options::{Execution, Pipeline, PipelineError, Summary};
pub(crate) use queue::Backpressure;
pub(crate) use queued_sink::{ProbedSink, QueuedSink};
pub(crate) use sink::{Sink, SyncToken};
pub(crate) use snapshot::{Consistency, Delivered, PendingSnapshot, SnapshotRequest, SyncWait};
pub(crate) use source::{Message, Source};
pub(crate) use threads::{Waiting, lower_priority};

use crate::engine::{ClosePolicy, Entry, Mode, RunCounters, ShardOptions};
use crate::portfolio::Wanted;
use driver::Driver;
pub(crate) use driver::FinalSnapshot;
use inline::Inline;
use journal::{JournalOnly, JournalSender};
use publisher::Publisher;
use refit_pool::RefitPool;
use stage::{SharedStage, StageLink};
use threaded::Threaded;
use threads::Alarm;
use worker::ShardParts;

/// What a run is attached to, besides its source and its sink.
#[derive(Default)]
pub(crate) struct Attachments {
    pub(crate) counters: RunCounters,
    pub(crate) commands: Option<mpsc::Receiver<Command>>,
    pub(crate) recorder: Option<RecorderLink>,
    /// Takes the journal of [`Execution::JournalOnly`].
    pub(crate) journal: Option<mpsc::Sender<Vec<Entry>>>,
    /// Takes the state at the end of the run, which then leaves the last bars open.
    pub(crate) final_snapshot: Option<FinalSnapshot>,
}

impl Pipeline {
    /// Runs until `source` ends or `stop` completes, and then drains everything in flight.
    ///
    /// This blocks its thread while rings are full, so give it a tokio runtime of its own. In a
    /// live run, `sink` must never block.
    pub(crate) async fn run(
        &self,
        source: Source,
        stop: impl Future<Output = ()>,
        sink: Box<dyn Sink>,
        attached: Attachments,
    ) -> Result<Summary, PipelineError> {
        let Attachments { counters, commands, recorder, journal, final_snapshot } = attached;
        let stop = std::pin::pin!(stop);
        let alarm = Arc::new(Alarm::default());
        let stage = Arc::new(SharedStage::default());
        let run = driver::Run {
            source,
            stop,
            commands,
            final_snapshot,
            alarm: alarm.clone(),
            stage: stage.clone(),
        };
        if self.execution == Execution::JournalOnly {
            let runtime = JournalOnly::new(journal, counters, self.metrics.clone());
            return Driver::new(self, runtime, &run).run(run).await;
        }
        // A recording must repeat the order of events. Inline, that can be noted as they leave.
        let notes_event_order = recorder.is_some() && self.execution == Execution::Inline;
        let is_ordered = self.mode == Mode::Replay || (recorder.is_some() && !notes_event_order);
        let refits = RefitPool::start(self, &alarm)?;
        let parts = ShardParts {
            options: ShardOptions {
                policy: if is_ordered { ClosePolicy::InOrder } else { ClosePolicy::Sliced },
                events: self.events.clone(),
                keeps_history: self.keeps_history,
            },
            refits: &refits,
            late_refits: recorder.as_ref().map(|recorder| recorder.late_refits.clone()),
            notes_event_order,
            stage: stage.clone(),
            alarm: alarm.clone(),
        };
        let journal = JournalSender::new(recorder);
        let wanted = Wanted { events: self.events.clone(), max_matrix: self.max_matrix };
        let stage = StageLink::new(stage, wanted, (!is_ordered).then(|| alarm.clone()));
        let publisher = Publisher::new(sink, counters, stage, self.forwards_reports);
        let summary = match self.execution {
            Execution::Threaded { shards, waiting } => {
                let runtime = Threaded::start(parts, shards, waiting, publisher, journal)?;
                Driver::new(self, runtime, &run).run(run).await
            }
            _ => Driver::new(self, Inline::new(parts, publisher, journal), &run).run(run).await,
        };
        refits.stop()?;
        summary
    }
}

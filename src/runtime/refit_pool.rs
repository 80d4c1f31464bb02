//! Refits on worker threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Instant;

use crossbeam::channel::{self, Receiver, Sender};

use super::options::{Pipeline, PipelineError};
use super::threads::{Alarm, lower_priority};
use crate::engine::Mode;
use crate::metrics::Metrics;
use crate::monitor::Refit;

/// A slot and its finished refit; none if the worker panicked.
type Reply = (usize, Option<Box<Refit>>);

struct Job {
    slot: usize,
    refit: Box<Refit>,
    reply: Sender<Reply>,
}

pub(super) struct RefitPool {
    jobs: Sender<Job>,
    workers: Vec<JoinHandle<()>>,
}

impl RefitPool {
    pub(super) fn start(pipeline: &Pipeline, alarm: &Arc<Alarm>) -> Result<Self, PipelineError> {
        let (jobs, queue) = channel::bounded(pipeline.limit.max);
        let is_live = pipeline.mode != Mode::Replay;
        let worker = |_| {
            let queue = queue.clone();
            let metrics = pipeline.metrics.clone();
            alarm.spawn("refit", move || {
                if is_live {
                    lower_priority();
                }
                serve(&queue, Refit::run, &metrics);
            })
        };
        let workers = (0..pipeline.refit_workers).map(worker).collect::<Result<_, _>>();
        Ok(Self { jobs, workers: workers.map_err(PipelineError::Spawn)? })
    }

    pub(super) fn client(&self) -> RefitClient {
        RefitClient::new(self.jobs.clone())
    }

    /// Every client must have been dropped.
    pub(super) fn stop(self) -> Result<(), PipelineError> {
        drop(self.jobs);
        let outcomes: Vec<_> = self.workers.into_iter().map(JoinHandle::join).collect();
        outcomes.iter().all(Result::is_ok).then_some(()).ok_or(PipelineError::Panicked("refit"))
    }
}

fn serve(jobs: &Receiver<Job>, run: fn(&mut Refit), metrics: &Metrics) {
    let mut first_panic = None;
    for Job { slot, mut refit, reply } in jobs {
        let began = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&mut refit)));
        metrics.record_refit(began.elapsed());
        // A shard that has already gone needs no answer.
        let _ = reply.send((slot, outcome.is_ok().then_some(refit)));
        // Other shards may be waiting on jobs in the queue, so the panic waits until it closes.
        first_panic = first_panic.or(outcome.err());
    }
    if let Some(panic) = first_panic {
        resume_unwind(panic);
    }
}

/// A shard's side of the exchange.
pub(super) struct RefitClient {
    jobs: Sender<Job>,
    reply: Sender<Reply>,
    replies: Receiver<Reply>,
    /// By slot.
    finished: Vec<Option<Box<Refit>>>,
    has_failed: bool,
}

impl RefitClient {
    fn new(jobs: Sender<Job>) -> Self {
        // It holds one reply at most for each symbol, and only the workers allocate for it.
        let (reply, replies) = channel::unbounded();
        Self { jobs, reply, replies, finished: Vec::new(), has_failed: false }
    }

    pub(super) fn has_failed(&self) -> bool {
        self.has_failed
    }

    /// How many refits of all shards wait for a worker.
    pub(super) fn queued(&self) -> usize {
        self.jobs.len()
    }

    /// The queue has room for `--max-symbols`, so this waits only after a checkpoint with more.
    pub(super) fn submit(&mut self, slot: usize, refit: Box<Refit>) {
        if slot >= self.finished.len() {
            self.finished.resize_with(slot + 1, || None);
        }
        self.has_failed |= self.jobs.send(Job { slot, refit, reply: self.reply.clone() }).is_err();
    }

    /// Refits that are under way find nobody to answer.
    pub(super) fn forget_all(&mut self) {
        *self = Self { has_failed: self.has_failed, ..Self::new(self.jobs.clone()) };
    }

    pub(super) fn take(&mut self, slot: usize, may_wait: bool) -> Option<Box<Refit>> {
        while self.finished.get(slot)?.is_none() && !self.has_failed {
            let (slot, refit) =
                if may_wait { self.replies.recv().ok() } else { self.replies.try_recv().ok() }?;
            self.has_failed |= refit.is_none();
            self.finished[slot] = refit;
        }
        self.finished[slot].take()
    }
}

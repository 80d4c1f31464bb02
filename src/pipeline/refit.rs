//! Refits on worker threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use crossbeam::channel::{self, Receiver, Sender};

use super::{Metrics, Stage};
use crate::monitor::Refit;

/// A slot and its finished refit; none if the worker panicked.
type Reply = (usize, Option<Box<Refit>>);

pub(super) struct Job {
    slot: usize,
    refit: Box<Refit>,
    reply: Sender<Reply>,
}

pub(super) fn serve(jobs: &Receiver<Job>, run: fn(&mut Refit), metrics: &Metrics) {
    let mut first_panic = None;
    for Job { slot, mut refit, reply } in jobs {
        let began = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&mut refit)));
        metrics.latencies().record(Stage::Refit, began.elapsed());
        // A shard that has already gone needs no answer.
        let _ = reply.send((slot, outcome.is_ok().then_some(refit)));
        // Other shards may be waiting on jobs in the queue, so the panic waits until it closes.
        first_panic = first_panic.or(outcome.err());
    }
    if let Some(panic) = first_panic {
        resume_unwind(panic);
    }
}

/// A shard's side of the exchange. A symbol has one refit at most in flight, and both queues
/// have room for every symbol, so sending never blocks.
pub(super) struct Desk {
    jobs: Sender<Job>,
    reply: Sender<Reply>,
    replies: Receiver<Reply>,
    finished: Vec<Option<Box<Refit>>>,
    is_overdue: Vec<bool>,
    late: u64,
    is_broken: bool,
}

impl Desk {
    pub(super) fn new(jobs: Sender<Job>, max_slots: usize) -> Self {
        let (reply, replies) = channel::bounded(max_slots);
        Self {
            jobs,
            reply,
            replies,
            finished: Vec::new(),
            is_overdue: Vec::new(),
            late: 0,
            is_broken: false,
        }
    }

    pub(super) fn add_slot(&mut self) {
        self.finished.push(None);
        self.is_overdue.push(false);
    }

    /// How many refits were not done when they were due.
    pub(super) fn late(&self) -> u64 {
        self.late
    }

    pub(super) fn is_broken(&self) -> bool {
        self.is_broken
    }

    pub(super) fn submit(&mut self, slot: usize, refit: Box<Refit>) {
        self.is_overdue[slot] = false;
        self.is_broken |= self.jobs.send(Job { slot, refit, reply: self.reply.clone() }).is_err();
    }

    /// How many refits of all shards wait for a worker.
    pub(super) fn queued(&self) -> usize {
        self.jobs.len()
    }

    /// Forgets every slot. Refits that are under way find nobody to answer.
    pub(super) fn clear(&mut self) {
        let max_slots = self.replies.capacity().unwrap_or(1);
        *self = Self {
            late: self.late,
            is_broken: self.is_broken,
            ..Self::new(self.jobs.clone(), max_slots)
        };
    }

    pub(super) fn collect(&mut self, slot: usize, may_wait: bool) -> Option<Box<Refit>> {
        while self.finished[slot].is_none() && !self.is_broken {
            let reply =
                if may_wait { self.replies.recv().ok() } else { self.replies.try_recv().ok() };
            let Some((slot, refit)) = reply else {
                self.late += u64::from(!std::mem::replace(&mut self.is_overdue[slot], true));
                break;
            };
            self.is_broken |= refit.is_none();
            self.finished[slot] = refit;
        }
        self.finished[slot].take()
    }
}

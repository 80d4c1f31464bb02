//! Refits on worker threads.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use crossbeam::channel::{self, Receiver, Sender};

use super::{Latencies, Stage};
use crate::monitor::Refit;

/// A slot and its finished refit; none if the worker panicked.
type Reply = (usize, Option<Box<Refit>>);

pub(super) struct Job {
    slot: usize,
    refit: Box<Refit>,
    reply: Sender<Reply>,
}

pub(super) fn work(jobs: &Receiver<Job>) -> Latencies {
    serve(jobs, Refit::run)
}

pub(super) fn serve(jobs: &Receiver<Job>, run: fn(&mut Refit)) -> Latencies {
    let (mut latencies, mut first_panic) = (Latencies::new(), None);
    for Job { slot, mut refit, reply } in jobs {
        let began = Instant::now();
        let outcome = catch_unwind(AssertUnwindSafe(|| run(&mut refit)));
        latencies.record(Stage::Refit, began.elapsed());
        // A shard that has already gone needs no answer.
        let _ = reply.send((slot, outcome.is_ok().then_some(refit)));
        // Other shards may be waiting on jobs in the queue, so the panic waits until it closes.
        first_panic = first_panic.or(outcome.err());
    }
    first_panic.map_or(latencies, |panic| resume_unwind(panic))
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

    pub(super) fn collect(
        &mut self,
        slot: usize,
        may_wait: impl Fn() -> bool,
    ) -> Option<Box<Refit>> {
        while self.finished[slot].is_none() && !self.is_broken {
            let reply = self.replies.try_recv().ok();
            let Some((slot, refit)) =
                reply.or_else(|| may_wait().then(|| self.replies.recv().ok())?)
            else {
                self.late += u64::from(!std::mem::replace(&mut self.is_overdue[slot], true));
                break;
            };
            self.is_broken |= refit.is_none();
            self.finished[slot] = refit;
        }
        self.finished[slot].take()
    }
}

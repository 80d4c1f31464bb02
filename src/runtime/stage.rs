//! Runs the portfolio stage for the publisher, and copies it for snapshots.
//!
//! Where output has one order, the publisher runs the stage itself. Otherwise the stage has a
//! thread, so that no flag waits for a large portfolio.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use crossbeam::channel::{self, Receiver, Sender};

use super::options::PipelineError;
use super::sink::SyncToken;
use super::threads::{Alarm, lower_priority};
use crate::engine::StageInput;
use crate::lock::locked;
use crate::market::Event;
use crate::portfolio::{PortfolioStage, Wanted};
use crate::state::{Persist, v2};

/// Barriers come each second at most, so a live run waits only for a stage that is an hour behind.
const MAX_QUEUED: usize = 4096;

#[derive(Default)]
struct State {
    stage: PortfolioStage,
    /// The number of inputs that it has had.
    taken: u64,
    /// Each is owed a copy after so many.
    copies: Vec<(u64, Sender<v2::PortfolioStage>)>,
    has_ended: bool,
}

/// The stage, as all threads reach it.
#[derive(Default)]
pub(super) struct SharedStage {
    state: Mutex<State>,
    /// The number of inputs that have been sent to the shards.
    sent: AtomicU64,
}

impl std::fmt::Debug for SharedStage {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("SharedStage").finish_non_exhaustive()
    }
}

/// Events with their places, and the place of the last that was numbered.
pub(super) type Made = (Vec<(u64, Event)>, u64);

impl SharedStage {
    pub(super) fn holding(stage: PortfolioStage) -> Self {
        Self { state: State { stage, ..State::default() }.into(), sent: 0.into() }
    }

    pub(super) fn count_input(&self) {
        self.sent.fetch_add(1, Ordering::SeqCst);
    }

    /// A copy as of the inputs that have been sent so far. The channel closes if the run fails.
    pub(super) fn copy(&self) -> Receiver<v2::PortfolioStage> {
        let (sender, copy) = channel::bounded(1);
        let mut state = locked(&self.state);
        state.copies.push((self.sent.load(Ordering::SeqCst), sender));
        state.send_copies();
        copy
    }

    /// None stands for an input that another process has taken.
    fn take(&self, input: Option<StageInput>, wanted: &Wanted) -> Made {
        let mut state = locked(&self.state);
        let mut made = Made::default();
        match input {
            Some(StageInput::Report(report)) => {
                let output = state.stage.take_report(report, wanted);
                made = (output.events, output.count);
            }
            Some(StageInput::Restore(stage)) => state.stage = *stage.unwrap_or_default(),
            None => {}
        }
        state.taken += 1;
        state.send_copies();
        made
    }
}

impl State {
    fn send_copies(&mut self) {
        for (_, sender) in self.copies.extract_if(.., |(after, _)| *after <= self.taken) {
            // The writer may have given up.
            let _ = sender.send(self.stage.save());
        }
        self.copies.retain(|_| !self.has_ended);
    }
}

enum Job {
    Input(StageInput),
    Sync(SyncToken),
}

pub(super) enum Done {
    Made(Made),
    /// Every event before the token has come.
    Sync(SyncToken),
}

struct StageThread {
    jobs: Sender<Job>,
    done: Receiver<Done>,
    unanswered: usize,
    thread: JoinHandle<()>,
}

/// The publisher's way to the stage.
pub(super) struct StageLink {
    shared: Arc<SharedStage>,
    wanted: Wanted,
    /// Given if the stage is to have a thread, which starts with the first input.
    alarm: Option<Arc<Alarm>>,
    thread: Option<StageThread>,
}

impl StageLink {
    pub(super) fn new(shared: Arc<SharedStage>, wanted: Wanted, alarm: Option<Arc<Alarm>>) -> Self {
        Self { shared, wanted, alarm, thread: None }
    }

    /// Returns what the input has made, unless that will come from [`poll`](Self::poll).
    pub(super) fn send(&mut self, input: StageInput) -> Result<Option<Made>, PipelineError> {
        let Some(alarm) = &self.alarm else {
            return Ok(Some(self.shared.take(Some(input), &self.wanted)));
        };
        if self.thread.is_none() {
            let (jobs, queue) = channel::bounded(MAX_QUEUED);
            // It holds no more than the queue has taken.
            let (answers, done) = channel::unbounded();
            let (shared, wanted) = (self.shared.clone(), self.wanted.clone());
            let thread = alarm.spawn("portfolios", move || {
                lower_priority();
                for job in queue {
                    // The publisher may have failed.
                    let _ = answers.send(match job {
                        Job::Input(input) => Done::Made(shared.take(Some(input), &wanted)),
                        Job::Sync(token) => Done::Sync(token),
                    });
                }
            });
            let thread = thread.map_err(PipelineError::Spawn)?;
            self.thread = Some(StageThread { jobs, done, unanswered: 0, thread });
        }
        self.queue(Job::Input(input));
        Ok(None)
    }

    /// Counts an input that has gone to another process.
    pub(super) fn skip(&self) {
        self.shared.take(None, &self.wanted);
    }

    fn queue(&mut self, job: Job) {
        // A thread that has gone has raised the alarm.
        if let Some(own) = self.thread.as_mut().filter(|own| own.jobs.send(job).is_ok()) {
            own.unanswered += 1;
        }
    }

    pub(super) fn is_busy(&self) -> bool {
        self.thread.as_ref().is_some_and(|own| own.unanswered > 0)
    }

    /// Returns the token, unless it must wait for the stage.
    pub(super) fn sync(&mut self, token: SyncToken) -> Option<SyncToken> {
        if !self.is_busy() {
            return Some(token);
        }
        self.queue(Job::Sync(token));
        None
    }

    pub(super) fn poll(&mut self, may_wait: bool) -> Option<Done> {
        let own = self.thread.as_mut().filter(|own| own.unanswered > 0)?;
        let done = if may_wait { own.done.recv().ok() } else { own.done.try_recv().ok() }?;
        own.unanswered -= 1;
        Some(done)
    }

    pub(super) fn stop(&mut self) -> Result<(), PipelineError> {
        let Some(StageThread { jobs, thread, .. }) = self.thread.take() else { return Ok(()) };
        drop(jobs);
        thread.join().map_err(|_| PipelineError::Panicked("portfolios"))
    }
}

impl Drop for StageLink {
    fn drop(&mut self) {
        let mut state = locked(&self.shared.state);
        state.has_ended = true;
        state.send_copies();
    }
}

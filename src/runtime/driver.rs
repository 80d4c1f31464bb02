//! The event loop that every runtime shares: it reads messages, commands and the clock, and calls
//! the sequencer.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::yield_now;
use tokio::time::{sleep_until, timeout};
use tokio_stream::StreamExt;

use super::control::{Command, ShardStats};
use super::options::{Execution, Pipeline, PipelineError, Summary};
use super::snapshot::{Consistency, PendingSnapshot, SnapshotRequest, SyncWait};
use super::source::{Message, Source};
use super::stage::SharedStage;
use super::threads::Alarm;
use super::worker::Request;
use crate::engine::{Downstream, Entry, Mode, Now, Sequencer, SequencerOptions};
use crate::market::Timestamp;
use crate::metrics::{Latencies, Stage};

/// After a stop, live input is still taken until it pauses, but no longer than the limit.
const DRAIN_PAUSE: Duration = Duration::from_millis(30);
const DRAIN_LIMIT: Duration = Duration::from_millis(300);

/// By then, a live feed has named the symbols that trade at all often.
const NAME_CHECK_AFTER: Duration = Duration::from_secs(5);

/// When the event loop must next run, if no input comes. Sooner is less.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wake {
    Now,
    At(Instant),
    Never,
}

impl From<Option<Instant>> for Wake {
    fn from(deadline: Option<Instant>) -> Self {
        deadline.map_or(Self::Never, Self::At)
    }
}

/// The shards and the journal, wherever they run.
pub(super) trait Runtime: Downstream {
    fn request(&mut self, shard: usize, request: Request);

    fn start_segment(&mut self, snapshot: PendingSnapshot);

    /// Takes the time of a batch. Returns it if it was spent on routing alone.
    fn time_batch(&mut self, took: Duration) -> Option<Duration> {
        Some(took)
    }

    /// Waits until the journal has taken what is due to it.
    async fn send_journal(&mut self) {}

    /// Does a short slice of background work.
    fn poll(&mut self, now: Instant, last_batch: Duration) -> Wake;

    fn has_failed(&mut self) -> bool;

    fn finish(self) -> Result<Summary, PipelineError>;
}

/// How to take the state at the end of a run, and who gets it.
pub(crate) type FinalSnapshot = (SnapshotRequest, Box<dyn FnOnce(PendingSnapshot) + Send>);

/// What the event loop listens to.
pub(super) struct Run<'a> {
    pub(super) source: Source,
    pub(super) stop: Pin<&'a mut dyn Future<Output = ()>>,
    pub(super) commands: Option<mpsc::Receiver<Command>>,
    pub(super) final_snapshot: Option<FinalSnapshot>,
    pub(super) alarm: Arc<Alarm>,
    pub(super) stage: Arc<SharedStage>,
}

enum End {
    OfInput,
    Stopped,
    Failed,
}

/// When to look for sections and warm-up symbols that match no input.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NameCheck {
    AwaitsInput,
    /// A replay has no such time, and checks at its end.
    Due(Option<Instant>),
    Done,
}

pub(super) struct Driver<'a, R> {
    pipeline: &'a Pipeline,
    sequencer: Sequencer<R>,
    /// The zero of the sequencer's monotonic clock.
    origin: Instant,
    latencies: Latencies,
    last_batch: Duration,
    name_check: NameCheck,
    stage: Arc<SharedStage>,
}

impl<'a, R: Runtime> Driver<'a, R> {
    pub(super) fn new(pipeline: &'a Pipeline, runtime: R, run: &Run) -> Self {
        let options = SequencerOptions {
            settings: pipeline.settings.clone(),
            mode: pipeline.mode,
            limit: pipeline.limit.clone(),
            keeps_state: run.final_snapshot.is_some(),
        };
        Self {
            pipeline,
            sequencer: Sequencer::new(options, runtime),
            origin: Instant::now(),
            latencies: Latencies::only(&[Stage::Decode, Stage::Route]),
            last_batch: Duration::ZERO,
            name_check: NameCheck::AwaitsInput,
            stage: run.stage.clone(),
        }
    }

    pub(super) async fn run(mut self, run: Run<'_>) -> Result<Summary, PipelineError> {
        let Run { mut source, stop, commands, final_snapshot, alarm, .. } = run;
        let mut end = self.listen(&mut source, stop, commands, &alarm).await;
        if let Ok(End::Stopped) = end {
            end = self.drain(&mut source).await.and(end);
        }
        if !matches!(end, Ok(End::Failed)) {
            self.end(final_snapshot, matches!(end, Ok(End::Stopped))).await;
        }
        let rows = self.sequencer.rows;
        let skipped = self.sequencer.skipped();
        let symbols = self.sequencer.router.symbol_count();
        let mut summary = self.sequencer.router.downstream.finish()?;
        end.map_err(PipelineError::Source)?;
        summary.latencies.add(&self.latencies);
        summary.latencies.add(&self.pipeline.metrics.refit_latencies());
        Ok(Summary { rows, skipped, symbols, ..summary })
    }

    fn runtime(&mut self) -> &mut R {
        &mut self.sequencer.router.downstream
    }

    fn now(&self, instant: Instant) -> Now {
        Now { wall: Timestamp::now(), monotonic: (instant - self.origin).into() }
    }

    async fn listen(
        &mut self,
        source: &mut Source,
        mut stop: Pin<&mut dyn Future<Output = ()>>,
        mut commands: Option<mpsc::Receiver<Command>>,
        alarm: &Alarm,
    ) -> anyhow::Result<End> {
        let mut failure = pin!(alarm.raised());
        let mut timer = pin!(sleep_until(self.origin.into()));
        let mut is_timer_set = false;
        loop {
            let wake = self.poll_timers();
            if self.runtime().has_failed() {
                return Ok(End::Failed);
            }
            tokio::select! {
                biased;
                () = self.runtime().send_journal() => {}
                () = &mut stop => return Ok(End::Stopped),
            }
            // Setting a timer costs more than a tick, so one that is merely early is left to ring.
            if let Wake::At(deadline) = wake
                && (!is_timer_set || deadline < timer.deadline().into_std())
            {
                timer.as_mut().reset(deadline.into());
                is_timer_set = true;
            }
            tokio::select! {
                biased;
                () = &mut failure => return Ok(End::Failed),
                () = &mut stop => return Ok(End::Stopped),
                Some(command) = async { commands.as_mut()?.recv().await } => {
                    self.handle(Message::Command(command))?;
                }
                message = source.next() => match message {
                    Some(message) => self.handle(message)?,
                    None => return Ok(End::OfInput),
                },
                () = &mut timer, if is_timer_set => is_timer_set = false,
                // The first yield polls the sockets, and the second lets their tasks run.
                () = async { yield_now().await; yield_now().await }, if wake == Wake::Now => {}
            }
        }
    }

    /// Serves the sequencer's timer, and does a slice of the runtime's work.
    fn poll_timers(&mut self) -> Wake {
        let instant = Instant::now();
        let now = self.now(instant);
        if self.sequencer.on_timeout(now) {
            self.end_batch();
        }
        let deadline = self.sequencer.next_deadline(now);
        let deadline = deadline.and_then(|deadline| self.origin.checked_add(deadline.into()));
        let last_batch = std::mem::take(&mut self.last_batch);
        self.runtime()
            .poll(instant, last_batch)
            .min(deadline.into())
            .min(self.poll_name_check(instant))
    }

    fn poll_name_check(&mut self, now: Instant) -> Wake {
        match self.name_check {
            NameCheck::Due(Some(at)) if now < at => return Wake::At(at),
            NameCheck::Due(Some(_)) => {
                self.name_check = NameCheck::Done;
                self.warn_of_unmatched();
            }
            _ => {}
        }
        Wake::Never
    }

    fn warn_of_unmatched(&self) {
        self.sequencer.warn_of_unmatched();
        if self.pipeline.needs_portfolios
            && self.sequencer.router.settings().portfolios.is_none()
            && self.pipeline.execution != Execution::JournalOnly
        {
            tracing::warn!("--events asks for portfolios' events, but there are no --portfolios");
        }
    }

    async fn drain(&mut self, source: &mut Source) -> anyhow::Result<()> {
        let stopped = Instant::now();
        while self.pipeline.mode != Mode::Replay && stopped.elapsed() < DRAIN_LIMIT {
            let Ok(Some(message)) = timeout(DRAIN_PAUSE, source.next()).await else { break };
            self.handle(message)?;
        }
        Ok(())
    }

    fn end_input(&mut self, was_stopped: bool) {
        self.sequencer.end_input(self.now(Instant::now()));
        if matches!(self.name_check, NameCheck::Due(_)) && !was_stopped {
            self.warn_of_unmatched();
        }
    }

    /// With a final snapshot, the monitors are left as they stand.
    async fn end(&mut self, final_snapshot: Option<FinalSnapshot>, was_stopped: bool) {
        self.end_input(was_stopped);
        match final_snapshot {
            Some((request, take)) => self.snapshot(request, |_, snapshot| take(snapshot)),
            // Another process may carry on the journal of one that is stopped.
            None if was_stopped && self.pipeline.execution == Execution::JournalOnly => {}
            None if self.pipeline.finishes => self.sequencer.router.apply(Entry::Finish),
            None => {}
        }
        self.end_batch();
        self.runtime().send_journal().await;
    }

    fn end_batch(&mut self) {
        self.runtime().end_batch();
        self.pipeline.backpressure.set_real_time(self.sequencer.is_real_time());
    }

    fn handle(&mut self, message: Message) -> anyhow::Result<()> {
        let began = Instant::now();
        let now = self.now(began);
        match message {
            Message::Batch(id, batch) => {
                let decoded_in = batch.decoded_in;
                let is_history = batch.is_history;
                self.sequencer.handle_batch(id, batch, now);
                self.last_batch = began.elapsed();
                // History comes all at once, and would hide how long live ticks take.
                if !is_history {
                    self.time_batch(decoded_in);
                    if self.name_check == NameCheck::AwaitsInput {
                        let is_live = self.pipeline.mode != Mode::Replay;
                        self.name_check = NameCheck::Due(is_live.then(|| began + NAME_CHECK_AFTER));
                    }
                }
            }
            Message::Notice(id, symbol, notice) => {
                self.sequencer.handle_notice(id, symbol, notice, now)
            }
            Message::AwaitReplay(id, is_awaited) => {
                self.sequencer.await_replay(id, is_awaited, now)
            }
            Message::Closed(id) => self.sequencer.handle_close(id, now),
            Message::Failed(error) => return Err(error),
            Message::Restore(snapshot) => self.sequencer.restore(*snapshot, now),
            Message::Entries(entries) => self.sequencer.handle_entries(entries)?,
            Message::Import(part) => self.sequencer.import(part, self.now(Instant::now())),
            Message::ReplayLateRefits(late) => self.sequencer.router.replay_late_refits(&late),
            Message::ReplayOrder(runs) => self.sequencer.router.replay_order(&runs),
            Message::EndRecovery { rewinds } => {
                self.sequencer.end_recovery(rewinds.then_some(now.wall))
            }
            Message::Open(symbols) => self.sequencer.open(&symbols),
            Message::EndVerdicts => {
                let shards = self.runtime().shard_count();
                self.request_all(|_| Request::Recovered { shards });
            }
            Message::EndOfFeed => self.sequencer.router.send_barrier(true),
            Message::EndOfInput => {
                self.end_input(false);
                if self.pipeline.finishes {
                    self.sequencer.router.apply(Entry::Finish);
                }
            }
            Message::NoticeToAll(notice) => self.sequencer.notify_all(notice),
            Message::Command(command) => self.handle_command(command),
        }
        self.end_batch();
        Ok(())
    }

    fn time_batch(&mut self, decoded_in: Duration) {
        if !decoded_in.is_zero() {
            self.latencies.record(Stage::Decode, decoded_in);
        }
        let took = self.last_batch;
        if let Some(took) = self.runtime().time_batch(took) {
            self.latencies.record(Stage::Route, took);
        }
    }

    /// Whoever asked may have given up, so answers that cannot be sent are dropped.
    fn handle_command(&mut self, command: Command) {
        match command {
            Command::Reconfigure(settings) => {
                self.sequencer.reconfigure(settings);
                self.name_check = NameCheck::AwaitsInput;
            }
            Command::Edit(symbol, edit, reply) => {
                _ = reply.send(self.sequencer.edit(&symbol, edit))
            }
            Command::Warm(symbol, learned) => {
                self.sequencer.warm(&symbol, learned, self.now(Instant::now()))
            }
            Command::Snapshot(request, reply) => {
                self.snapshot(request, |_, snapshot| drop(reply.send(snapshot)))
            }
            Command::StartSegment(request) => self.snapshot(request, R::start_segment),
            Command::Sync(reply) => {
                let (wait, token) = SyncWait::new(self.runtime().shard_count());
                self.request_all(|_| Request::Sync(token.clone()));
                drop(reply.send(wait));
            }
            Command::Acknowledge(flag) => _ = flag.send_replace(true),
            Command::Stats { by_symbol, reply } => {
                drop(reply.send(ShardStats::with(self.latencies.clone())));
                self.request_all(|shard| Request::Stats {
                    by_symbol,
                    is_first_shard: shard == 0,
                    reply: reply.clone(),
                });
            }
            Command::DailyPattern(symbol, reply) => {
                if let Some((shard, slot)) = self.sequencer.router.address_of(&symbol) {
                    self.runtime().request(shard, Request::DailyPattern { slot, reply });
                }
            }
        }
    }

    fn request_all(&mut self, mut request: impl FnMut(usize) -> Request) {
        let runtime = self.runtime();
        // The answers then follow all earlier output.
        runtime.end_batch();
        (0..runtime.shard_count()).for_each(|shard| runtime.request(shard, request(shard)));
        runtime.end_batch();
    }

    /// The writer gets the snapshot first, since the shards may wait for it.
    fn snapshot(&mut self, request: SnapshotRequest, take: impl FnOnce(&mut R, PendingSnapshot)) {
        let is_exact = request.consistency != Consistency::Fuzzy;
        let contents = self.sequencer.contents(Timestamp::now());
        let (mut snapshot, job) = PendingSnapshot::new(contents, request, &self.stage);
        let (wait, token) = SyncWait::new(self.runtime().shard_count());
        snapshot.sync = is_exact.then_some(wait);
        take(self.runtime(), snapshot);
        self.request_all(|_| Request::Snapshot(job.clone()));
        if is_exact {
            self.request_all(|_| Request::Sync(token.clone()));
        }
    }
}

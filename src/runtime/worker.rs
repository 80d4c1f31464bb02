//! A shard with its queues to other threads. Both runtimes drive this.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};
use tokio::sync::{mpsc, oneshot};

use super::control::ShardStats;
use super::journal::LateRefitSender;
use super::options::Summary;
use super::publisher::Delivery;
use super::refit_pool::{RefitClient, RefitPool};
use super::sink::SyncToken;
use super::snapshot::{Progress, SnapshotJob};
use super::stage::SharedStage;
use super::threads::Alarm;
use crate::engine::{EventRun, LAST_RUN, MergeKey, Output, Shard, ShardIo, ShardOptions, SymbolId};
use crate::market::Symbol;
use crate::metrics::{Latencies, Stage};
use crate::monitor::{Refit, RollState};

/// How soon a shard looks again at work that waits for another thread.
pub(super) const RETRY: Duration = Duration::from_millis(1);

/// After a copy, a snapshot pauses this many times as long. Copying flat out would keep two cores
/// from the ticks, their senders and their subscribers.
const COPY_PAUSE: u32 = 2;
/// Bar closes go ahead of a copy for this long, so a shard that is never idle still ends a snapshot.
const MAX_COPY_DELAY: Duration = Duration::from_millis(5);

/// Where a shard's output goes: to the publisher itself, or to a queue to its thread.
pub(super) trait OutputPort {
    fn push(&mut self, key: MergeKey, delivery: Delivery);

    fn has_failed(&self) -> bool;
}

/// What is asked of a shard outside the journal.
pub(super) enum Request {
    Snapshot(SnapshotJob),
    Sync(SyncToken),
    Recovered { shards: usize },
    Stats { by_symbol: bool, is_first_shard: bool, reply: mpsc::UnboundedSender<ShardStats> },
    DailyPattern { slot: usize, reply: oneshot::Sender<Vec<(usize, f64)>> },
}

/// What all shards of a run are made from.
pub(super) struct ShardParts<'a> {
    pub(super) options: ShardOptions,
    pub(super) refits: &'a RefitPool,
    pub(super) late_refits: Option<LateRefitSender>,
    pub(super) notes_event_order: bool,
    pub(super) stage: Arc<SharedStage>,
    pub(super) alarm: Arc<Alarm>,
}

impl ShardParts<'_> {
    pub(super) fn build<P: OutputPort>(self, ports: Vec<P>) -> Vec<ShardWorker<P>> {
        // A contract rolls once, so these hold one state at most for each symbol.
        let (roll_senders, rolls): (Vec<_>, Vec<_>) =
            ports.iter().map(|_| channel::unbounded()).unzip();
        let worker = |(port, rolls)| {
            let link = Link {
                port,
                refits: self.refits.client(),
                late_refits: self.late_refits.clone(),
                event_order: self.notes_event_order.then(Vec::new),
                roll_senders: roll_senders.clone(),
                rolls,
                early_rolls: Vec::new(),
                alarm: self.alarm.clone(),
            };
            ShardWorker {
                shard: Shard::new(self.options.clone(), link),
                snapshots: Vec::new(),
                next_copy: Instant::now(),
                latencies: Latencies::only(&[Stage::Shard]),
            }
        };
        ports.into_iter().zip(rolls).map(worker).collect()
    }
}

pub(super) struct Link<P> {
    port: P,
    refits: RefitClient,
    late_refits: Option<LateRefitSender>,
    /// Not yet passed to the recorder.
    event_order: Option<Vec<EventRun>>,
    /// To each shard, and from all.
    roll_senders: Vec<Sender<(SymbolId, RollState)>>,
    rolls: Receiver<(SymbolId, RollState)>,
    early_rolls: Vec<(SymbolId, RollState)>,
    alarm: Arc<Alarm>,
}

impl<P: OutputPort> ShardIo for Link<P> {
    fn output(&mut self, key: MergeKey, output: Output) {
        self.port.push(key, Delivery::Output(output));
    }

    fn note_event(&mut self, run: EventRun) {
        if let Some(runs) = &mut self.event_order {
            runs.pop_if(|last| last.0 == run.0 && last.1 != LAST_RUN);
            runs.push(run);
        }
    }

    fn submit_refit(&mut self, slot: usize, refit: Box<Refit>) {
        self.refits.submit(slot, refit);
    }

    fn take_refit(&mut self, slot: usize, may_wait: bool) -> Option<Box<Refit>> {
        self.refits.take(slot, may_wait)
    }

    fn forget_refits(&mut self) {
        self.refits.forget_all();
    }

    fn note_late_refit(&mut self, symbol: &Symbol, bars: u64) {
        self.late_refits.iter().for_each(|recorder| recorder.send(symbol, bars));
    }

    fn send_roll(&mut self, shard: usize, successor: SymbolId, state: RollState) {
        // A shard that has gone has failed the run.
        let _ = self.roll_senders[shard].send((successor, state));
    }

    fn receive_roll(&mut self, successor: SymbolId) -> Option<RollState> {
        while !self.alarm.is_raised() {
            if let Some(index) = self.early_rolls.iter().position(|roll| roll.0 == successor) {
                return Some(self.early_rolls.swap_remove(index).1);
            }
            self.early_rolls.extend(self.rolls.recv_timeout(RETRY));
        }
        None
    }
}

pub(super) struct ShardWorker<P> {
    pub(super) shard: Shard<Link<P>>,
    /// The fuzzy ones that are under way.
    snapshots: Vec<SnapshotJob>,
    next_copy: Instant,
    latencies: Latencies,
}

impl<P: OutputPort> ShardWorker<P> {
    pub(super) fn port(&mut self) -> &mut P {
        &mut self.shard.io().port
    }

    pub(super) fn event_runs(&mut self) -> usize {
        self.shard.io().event_order.as_ref().map_or(0, Vec::len)
    }

    pub(super) fn drain_event_order(&mut self) -> impl Iterator<Item = EventRun> {
        self.shard.io().event_order.iter_mut().flat_map(|runs| runs.drain(..))
    }

    pub(super) fn has_failed(&mut self) -> bool {
        let link = self.shard.io();
        link.port.has_failed() || link.refits.has_failed()
    }

    pub(super) fn time_batch(&mut self, took: Duration) {
        // History comes all at once, and would hide how long live ticks take.
        if !self.shard.is_reading_history() {
            self.latencies.record(Stage::Shard, took);
        }
    }

    #[cold]
    pub(super) fn handle_request(&mut self, request: Request, ring_depth: usize) {
        match request {
            Request::Snapshot(mut job) => {
                job.begin(&self.shard);
                let is_fuzzy = job.is_fuzzy();
                self.snapshots.push(job);
                match is_fuzzy {
                    true => self.shard.keep_closed(true),
                    false => self.complete_snapshots(),
                }
            }
            Request::Sync(token) => self.port().push(MergeKey::FIRST, Delivery::Sync(token)),
            Request::Recovered { shards } => {
                self.port().push(MergeKey::FIRST, Delivery::Recovered { shards })
            }
            Request::Stats { by_symbol, is_first_shard, reply } => {
                let stats = ShardStats {
                    ticks: self.shard.ticks(),
                    symbols: if by_symbol { self.shard.stats().collect() } else { Vec::new() },
                    late_refits: self.shard.late_refits(),
                    ring_depth,
                    refit_queue: self.shard.io().refits.queued(),
                    latencies: self.latencies.clone(),
                };
                if is_first_shard {
                    self.port().push(MergeKey::FIRST, Delivery::OwnStats(reply.clone()));
                }
                self.port().push(MergeKey::FIRST, Delivery::Stats(stats.into(), reply));
            }
            Request::DailyPattern { slot, reply } => {
                drop(reply.send(self.shard.daily_pattern(slot)))
            }
        }
    }

    /// Waits for their writers. They go in order, since one writer may have several.
    #[cold]
    pub(super) fn complete_snapshots(&mut self) {
        self.shard.complete_reports();
        self.snapshots.drain(..).for_each(|job| job.complete(&mut self.shard));
        self.shard.keep_closed(false);
    }

    pub(super) fn has_work(&self) -> bool {
        self.shard.has_work() || !self.snapshots.is_empty()
    }

    /// Closes one symbol's bar, and copies one monitor for each snapshot if that is due.
    pub(super) fn poll_work(&mut self) -> Progress {
        let closes = if self.shard.poll_work() { Progress::Worked } else { Progress::Idle };
        if self.snapshots.is_empty() {
            return closes;
        }
        let began = Instant::now();
        let delay = if closes == Progress::Worked { MAX_COPY_DELAY } else { Duration::ZERO };
        if began < self.next_copy + delay {
            return closes.max(Progress::Blocked);
        }
        let mut best = closes;
        self.snapshots.retain_mut(|job| {
            let progress = job.poll(&mut self.shard);
            best = best.max(progress);
            progress != Progress::Idle
        });
        self.shard.keep_closed(!self.snapshots.is_empty());
        self.next_copy = Instant::now() + COPY_PAUSE * began.elapsed().min(RETRY);
        best
    }

    /// Does what is deferred, and adds this shard's figures to `summary`.
    pub(super) fn finish(mut self, summary: &mut Summary) -> P {
        while self.shard.poll_work() {}
        summary.late_refits += self.shard.late_refits();
        summary.latencies.add(&self.latencies);
        self.shard.into_io().port
    }
}

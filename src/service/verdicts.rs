//! Gives every flag one verdict, whenever the process dies.
//!
//! A flag leaves only once the flag log has it. After a restart the verdict that was logged stands,
//! and a flag that has none, and that no monitor can still judge, is retracted as lost.
//! A burst's verdict is its end.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, Sender};

use crate::market::{BurstState, Event, JumpReason, JumpState, Rejection, Span, Symbol, Timestamp};
use crate::runtime::{Delivered, Sink, SyncToken, SyncWait};
use crate::store::{Flag, FlagBody, FlagKey};

const QUEUE: usize = 1 << 14;
/// The log usually answers within this time. After that it is polled.
const MAX_WAIT: Duration = Duration::from_micros(500);
/// Waits are rate-limited to half of the time, with a burst of this much.
const WAIT_BURST: Duration = Duration::from_millis(5);
const POLL: Duration = Duration::from_millis(1);
/// A disk that takes longer has stalled, and events go on without it until it has caught up.
const MAX_HOLD: Duration = Duration::from_millis(250);
/// Time for a verdict to reach the subscribers' sockets. A crash before then repeats it.
const SETTLE_AFTER: Duration = Duration::from_millis(200);
/// Verdicts are settled in batches, so that flags seldom find the log busy with them.
const SETTLE_BATCH: Duration = Duration::from_millis(100);

/// An event that waits for the log to have written so many records, and since when.
type Held = (Event, u64, Instant);

pub(super) struct VerdictSink {
    outlets: Box<dyn Sink>,
    log: Sender<Flag>,
    sent: u64,
    written: u64,
    /// How many more records the log has written.
    acks: Receiver<u64>,
    waits_paid_until: Instant,
    is_log_stalled: bool,
    /// Later events wait behind a flag, so that the order is kept.
    held: VecDeque<Held>,
    /// Each waits like an event, for so many records.
    tokens: VecDeque<(u64, SyncToken)>,
    /// What earlier runs have logged. Here, a verdict is settled once this run owes it no more.
    earlier: BTreeMap<FlagKey, Flag>,
    /// Verdicts that have been passed on, each with the time.
    unsettled: VecDeque<(Flag, Instant)>,
    /// For so many of those.
    syncing: Option<(SyncWait, usize)>,
}

/// The log's side.
pub(super) type LogLink = (Receiver<Flag>, Sender<u64>);

impl VerdictSink {
    pub(super) fn new(outlets: Box<dyn Sink>, earlier: BTreeMap<FlagKey, Flag>) -> (Self, LogLink) {
        let (log, queue) = channel::bounded(QUEUE);
        // It holds no more than the queue has taken.
        let (ack, acks) = channel::unbounded();
        let sink = Self {
            outlets,
            log,
            sent: 0,
            written: 0,
            acks,
            waits_paid_until: Instant::now(),
            is_log_stalled: false,
            held: VecDeque::with_capacity(64),
            tokens: VecDeque::new(),
            earlier,
            unsettled: VecDeque::with_capacity(256),
            syncing: None,
        };
        (sink, (queue, ack))
    }

    /// The queue is full only if the disk has stalled, which its probe reports.
    fn write(&mut self, flag: Flag) {
        self.sent += u64::from(self.log.try_send(flag).is_ok());
    }

    fn hold(&mut self, event: Event, records: u64) {
        self.held.push_back((event, records, Instant::now()));
    }

    fn publish_flag(&mut self, flag: Flag) {
        let event = flag.event();
        match self.earlier.get_mut(&flag.key()) {
            // A recovery repeats the flag, so its verdict must follow again.
            Some(logged) if flag.is_open() => logged.is_settled = false,
            Some(logged) if !logged.is_open() && logged.event() != event => return,
            Some(logged) => {
                // Subscribers that saw the flag before the restart may not be back yet.
                self.outlets.carry_over(&event);
                *logged = Flag { is_settled: true, ..flag.clone() };
                self.write(flag);
            }
            None => self.write(flag),
        }
        self.wait_for_log();
        self.hold(event, self.sent);
    }

    /// A short wait frees this core for the log's thread, which polling would keep from running.
    /// Past the rate limit, a rush of flags is held and one write takes many.
    fn wait_for_log(&mut self) {
        let began = Instant::now();
        if self.is_log_stalled || self.waits_paid_until > began + WAIT_BURST {
            return;
        }
        while self.written < self.sent
            && let Ok(count) = self.acks.recv_deadline(began + MAX_WAIT)
        {
            self.written += count;
        }
        self.waits_paid_until = self.waits_paid_until.max(began) + 2 * began.elapsed();
    }

    /// Passes on the events that need wait no longer.
    fn release(&mut self) -> io::Result<()> {
        self.written += self.acks.try_iter().sum::<u64>();
        let written = self.written;
        self.is_log_stalled &= written < self.sent;
        while let Some((_, records, since)) = self.held.front() {
            self.is_log_stalled |= *records > written && since.elapsed() > MAX_HOLD;
            let is_free = *records <= written || self.is_log_stalled;
            let Some((event, ..)) = is_free.then(|| self.held.pop_front()).flatten() else { break };
            self.outlets.publish(&event)?;
            let verdict = Flag::of(&event).filter(|flag| !flag.is_open());
            self.unsettled.extend(verdict.map(|flag| (flag, Instant::now())));
        }
        let passed = if self.is_log_stalled { u64::MAX } else { written };
        let count =
            self.tokens.partition_point(|(records, _)| *records <= passed || self.held.is_empty());
        self.tokens.drain(..count).try_for_each(|(_, token)| self.outlets.sync(&token))
    }

    /// Logs which verdicts the outlets have made sure of, so that no restart repeats them.
    fn settle(&mut self) -> io::Result<()> {
        if let Some((_, count)) =
            self.syncing.take_if(|(sync, _)| sync.wait(Duration::ZERO) == Delivered::All)
        {
            self.mark_settled(count);
        }
        let is_due = |(_, since): &(_, Instant)| since.elapsed() >= SETTLE_AFTER + SETTLE_BATCH;
        if self.syncing.is_none() && self.unsettled.front().is_some_and(is_due) {
            let count =
                self.unsettled.partition_point(|(_, since)| since.elapsed() >= SETTLE_AFTER);
            let (sync, token) = SyncWait::new(0);
            self.outlets.sync(&token)?;
            self.syncing = Some((sync, count));
        }
        Ok(())
    }

    fn mark_settled(&mut self, count: usize) {
        for (flag, _) in self.unsettled.drain(..count).collect::<Vec<_>>() {
            self.write(Flag { is_settled: true, ..flag });
        }
    }
}

/// The retraction of a jump, or the end of a burst, that has none. After a crash each symbol skips
/// one number for every microsecond, so half as many fall between those of the two runs.
fn lost(flag: &Flag, last_seq: &mut u64) -> Flag {
    let since = Timestamp::now().since(flag.logged).max(Span::ZERO);
    *last_seq = (flag.seq + since.count(Span::NANOSECOND.times(2000)) as u64)
        .max(flag.seq.max(*last_seq) + 1);
    let mut lost = flag.clone();
    lost.seq = *last_seq;
    match &mut lost.body {
        FlagBody::Jump(jump) => {
            (jump.state, jump.reason) = (JumpState::Retracted, Some(JumpReason::Lost))
        }
        FlagBody::Burst(burst) => burst.state = BurstState::Ended,
    }
    lost
}

impl Sink for VerdictSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        match Flag::of(event) {
            Some(flag) => self.publish_flag(flag),
            None if self.held.is_empty() => return self.outlets.publish(event),
            None => self.hold(event.clone(), 0),
        }
        self.release()
    }

    fn flush(&mut self) -> io::Result<()> {
        self.release()?;
        self.outlets.flush()?;
        self.settle()
    }

    fn next_flush(&self) -> Option<Instant> {
        let release = self.held.front().map(|_| Instant::now() + POLL);
        let settle = self.unsettled.front().map(|&(_, since)| match self.syncing {
            Some(_) => Instant::now() + SETTLE_AFTER / 10,
            None => since + SETTLE_AFTER + SETTLE_BATCH,
        });
        [release, settle, self.outlets.next_flush()].into_iter().flatten().min()
    }

    /// A flag that is held delays only the token, so this never waits for the disk.
    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        self.release()?;
        match self.held.is_empty() {
            true => self.outlets.sync(token),
            false => {
                self.tokens.push_back((self.sent, token.clone()));
                Ok(())
            }
        }
    }

    fn finish(&mut self, token: &SyncToken) -> io::Result<()> {
        while !self.held.is_empty() {
            std::thread::sleep(POLL);
            self.release()?;
        }
        // From here on, the outlets are waited for.
        self.syncing = None;
        self.mark_settled(self.unsettled.len());
        self.outlets.sync(token)
    }

    fn close(&mut self) -> io::Result<()> {
        self.outlets.close()
    }

    fn end_recovery(&mut self) -> io::Result<()> {
        let mut owed: Vec<_> =
            self.earlier.values().filter(|flag| !flag.is_settled).cloned().collect();
        owed.sort_by_key(|flag| (flag.is_open(), flag.seq));
        let mut last_seqs = BTreeMap::<Symbol, u64>::new();
        for flag in owed {
            let last_seq = last_seqs.entry(flag.symbol.clone()).or_default();
            self.publish_flag(if flag.is_open() { lost(&flag, last_seq) } else { flag });
        }
        self.release()
    }

    fn remember(&mut self, event: &Event) {
        self.outlets.remember(event);
    }

    fn note_rejection(&mut self, cause: Rejection) {
        self.outlets.note_rejection(cause);
    }
}

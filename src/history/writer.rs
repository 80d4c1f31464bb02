//! The sink that gathers events, and commits them in batches.

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use rusqlite::{Connection, TransactionBehavior, params};

use super::retention::Retention;
use super::thinning::{Change, Row, SPARED, SessionTotals, Thinning};
use super::throttle::Throttle;
use super::{History, SharedConnection};
use crate::lock::locked;
use crate::market::{Event, EventKind, Payload, Symbol, Timestamp};
use crate::metrics::{Counter, Load, Metrics, Probe};
use crate::runtime::{Backpressure, Sink, SyncToken};
use crate::wire::Cursor;

/// A commit rewrites a page of the index for each symbol. So the time from one to the next is a multiple
/// of what it took, within these bounds.
const PAUSE_FACTOR: u32 = 20;
const MIN_PAUSE: Duration = Duration::from_millis(20);
const MAX_PAUSE: Duration = Duration::from_secs(1);
/// So much is committed without a pause.
const BATCH_BYTES: usize = 4 << 20;
/// While commits fail, so much waits for the next. The rest is dropped.
const MAX_PENDING_BYTES: usize = 32 << 20;

/// A row as it is stored.
struct Encoded {
    id: i64,
    time: Timestamp,
    kind: EventKind,
    symbol: Symbol,
    epoch: i64,
    seq: i64,
    state: Option<&'static str>,
    /// Of an alert, since each rule has a latest event.
    name: Option<Arc<str>>,
    level: u8,
    totals: Option<SessionTotals>,
    json: String,
}

impl Encoded {
    fn of(Row { id, level, totals, event }: &Row) -> Self {
        let (state, name) = match &event.payload {
            Payload::Status(status) => (Some(status.state.name()), None),
            Payload::Alert(alert) => (Some(alert.state.name()), Some(alert.name.clone())),
            other => (other.flag().map(|flag| flag.state), None),
        };
        Self {
            id: *id as i64,
            time: event.time,
            kind: event.kind(),
            symbol: event.symbol.clone(),
            epoch: event.epoch,
            seq: event.seq as i64,
            state,
            name,
            level: *level,
            totals: *totals,
            json: serde_json::to_string(event).unwrap_or_default(),
        }
    }
}

#[derive(Default)]
struct Pending {
    rows: Vec<Encoded>,
    spared: Vec<u64>,
    bytes: usize,
    lost: u64,
}

impl Pending {
    fn add(&mut self, change: Change) {
        match change {
            _ if self.bytes > MAX_PENDING_BYTES => self.lost += 1,
            Change::Insert(row) => {
                let row = Encoded::of(row);
                self.bytes += row.json.len();
                self.rows.push(row);
            }
            Change::Spare(id) => self.spared.push(id),
        }
    }

    fn write(&self, connection: &Connection) -> rusqlite::Result<()> {
        let mut insert = connection.prepare_cached(
            "INSERT OR IGNORE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        )?;
        let mut note_latest = connection.prepare_cached(
            "INSERT INTO latest VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET id = max(id, excluded.id)",
        )?;
        for row in &self.rows {
            let (kind, symbol) = (row.kind.name(), row.symbol.as_str());
            let (bars, variance) = row.totals.unzip();
            let time = row.time.as_nanos();
            insert.execute(params![
                row.id, time, kind, symbol, row.epoch, row.seq, row.state, row.level, bars,
                variance, row.json
            ])?;
            note_latest.execute(params![
                symbol,
                kind,
                row.name.as_deref().unwrap_or(""),
                row.epoch,
                row.id
            ])?;
        }
        let mut spare = connection.prepare_cached("UPDATE events SET level = ? WHERE id = ?")?;
        self.spared.iter().try_for_each(|&id| spare.execute(params![SPARED, id as i64]).map(drop))
    }
}

/// It never fails: a write that does is reported and tried again.
pub(crate) struct HistoryWriter {
    pub(crate) history: Arc<History>,
    pub(crate) probe: Arc<Probe>,
    /// Whether it has a thread of its own, behind a queue.
    is_queued: bool,
    throttle: Throttle,
    connection: SharedConnection,
    retention: Retention,
    thinning: Thinning,
    pending: Pending,
    tokens: Vec<SyncToken>,
    /// Of the last event, stored or not.
    position: u64,
    lost_through: u64,
    newest: Timestamp,
    repeats: u64,
    next_commit: Instant,
    is_failing: bool,
    metrics: Arc<Metrics>,
    _lock: Option<File>,
}

impl HistoryWriter {
    pub(super) fn new(
        history: Arc<History>,
        (connection, lock): (SharedConnection, Option<File>),
        retention: Retention,
        metrics: &Arc<Metrics>,
    ) -> Self {
        let probe = metrics.probe("the history", "history", Load::History);
        Self {
            is_queued: false,
            throttle: Throttle::new(Backpressure::default(), probe.clone()),
            probe,
            connection,
            retention,
            thinning: Thinning::new(history.names_matrices),
            pending: Pending::default(),
            tokens: Vec::new(),
            position: history.written.load(Ordering::Relaxed),
            lost_through: 0,
            newest: Timestamp::MIN,
            repeats: 0,
            next_commit: Instant::now(),
            is_failing: false,
            metrics: metrics.clone(),
            history,
            _lock: lock,
        }
    }

    /// For a writer that will have a thread of its own.
    pub(crate) fn set_queued(&mut self, backpressure: Backpressure) {
        self.is_queued = true;
        self.throttle = Throttle::new(backpressure, self.probe.clone());
    }

    /// Of the last event that it was given.
    pub(crate) fn cursor(&self) -> Cursor {
        Cursor { history: self.history.id, position: self.position }
    }

    fn is_behind(&self) -> bool {
        self.position > self.history.written.load(Ordering::Relaxed)
            || !self.pending.rows.is_empty()
    }

    fn write(&self) -> anyhow::Result<()> {
        let mut connection = locked(&self.connection);
        let connection = match &mut *connection {
            Some(open) => open,
            closed => closed.insert(self.history.location.open(self.history.id)?),
        };
        Ok(self.throttle.run(connection, |own| self.transact(own))?)
    }

    fn transact(&self, connection: &mut Connection) -> rusqlite::Result<()> {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        self.pending.write(&transaction)?;
        transaction
            .prepare_cached(
                "UPDATE history SET position = ?, thinned_through = max(thinned_through, ?),
                 lost_through = max(lost_through, ?)",
            )?
            .execute(
                [self.position, self.thinning.thinned_through, self.lost_through]
                    .map(|id| id as i64),
            )?;
        if self.newest.is_supported() {
            self.retention.apply(&transaction, self.newest)?;
        }
        transaction.commit()
    }

    pub(crate) fn commit(&mut self) {
        if !self.is_behind() {
            return self.tokens.clear();
        }
        let began = Instant::now();
        let (outcome, took) = self.throttle.time(|| self.write());
        self.is_failing = outcome.is_err();
        let pause = (PAUSE_FACTOR * took).clamp(MIN_PAUSE, MAX_PAUSE);
        self.next_commit = if self.is_failing { Instant::now() + MAX_PAUSE } else { began + pause };
        if !self.is_failing {
            self.pending = Pending::default();
            self.history.written.store(self.position, Ordering::Release);
        }
        // A checkpoint is worth more than the history, so it goes ahead after a failure too.
        self.tokens.clear();
        self.metrics.add(Counter::StorageFailures, self.is_failing.into());
        let name = || self.history.location.name();
        let describe = |error| format!("cannot write the history to {}: {error}", name());
        self.metrics.report("the history", outcome.map_err(describe));
    }
}

impl Sink for HistoryWriter {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.position += 1;
        if !self.history.keeps(event.kind()) {
            return Ok(());
        } else if self.history.stored_before.covers(event) {
            self.repeats += 1;
            return Ok(());
        }
        self.throttle.before_encoding(self.position);
        self.newest = self.newest.max(event.time);
        self.thinning.take(self.position, event, |change| self.pending.add(change));
        if self.pending.lost > 0 {
            self.probe.count_loss(std::mem::take(&mut self.pending.lost));
            self.lost_through = self.position;
        }
        if self.pending.bytes > BATCH_BYTES && !self.is_failing {
            self.commit();
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        if Instant::now() >= self.next_commit {
            self.commit();
        }
        Ok(())
    }

    fn next_flush(&self) -> Option<Instant> {
        self.is_behind().then_some(self.next_commit)
    }

    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        match self.is_queued && self.is_behind() {
            true => self.tokens.push(token.clone()),
            false => self.commit(),
        }
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.thinning.release_held().iter().for_each(|row| self.pending.add(Change::Insert(row)));
        self.commit();
        self.probe.count_loss(self.pending.rows.len() as u64);
        // The file alone then has everything. If this fails, the log still does.
        let _ = locked(&self.connection)
            .as_ref()
            .map(|own| own.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)"));
        if self.repeats > 0 {
            tracing::info!("the history had {} of this run's events already", self.repeats);
        }
        Ok(())
    }

    /// No subscriber can then resume from before them.
    fn note_loss(&mut self, events: u64) {
        self.position += events;
        self.lost_through = self.position;
    }

    fn skip(&mut self, events: u64) {
        self.position += events;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::{Location, Options};

    #[test]
    fn events_that_are_skipped_after_a_loss_are_no_part_of_it() {
        let options = Options {
            location: Location::Memory,
            age: None,
            max_bytes: None,
            named: Vec::new(),
            origin: Some(Cursor { history: 1, position: 100 }),
        };
        let mut writer = History::open(options, &Arc::default()).unwrap();
        writer.note_loss(5);
        writer.skip(2);
        writer.commit();
        let holes = writer.history.read_blocking(|reader| reader.holes(&[])).unwrap();
        assert_eq!((holes.lost_through, writer.history.written()), (105, 107));
    }
}

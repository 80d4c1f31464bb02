//! Turns batches, notices and the passing of time into journal entries.

mod symbols;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::connection::{Connection, MAX_SKEW};
use super::counters::RejectedRow;
use super::dedup::ReplayDeduplicator;
use super::import::{Imported, Importer};
use super::input::{Batch, ConnectionId, Record, SourcePosition};
use super::journal::Entry;
use super::limit::SymbolLimit;
use super::record_writer::RecordWriter;
use super::router::{Downstream, Router};
use super::shard::ShardCommand;
use super::snapshot::{Contents, Snapshot};
use super::time::{MAX_AHEAD, Now, Timer};
use crate::market::{Notice, Rejection, Span, Timestamp};
use crate::monitor::{Flush, FutureTimestampFilter};
use crate::settings::SettingsBySymbol;
use crate::state::Persist;
pub(crate) use symbols::Edit;

/// The records whose symbols are prefetched together.
const PREFETCH: usize = 64;

/// How time passes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Only with the input.
    Replay,
    /// Also with the machine's clock while the input is quiet.
    Live {
        /// A connection that is silent this long is an outage.
        stale_after: Option<Span>,
    },
}

#[derive(Debug, Clone)]
pub(crate) struct SequencerOptions {
    pub(crate) settings: Arc<SettingsBySymbol>,
    pub(crate) mode: Mode,
    pub(crate) limit: SymbolLimit,
    /// Whether a later run will resume from this one's state.
    pub(crate) keeps_state: bool,
}

pub(crate) struct Sequencer<D> {
    pub(crate) router: Router<D>,
    mode: Mode,
    pub(crate) limit: SymbolLimit,
    importer: Importer,
    /// The connections of warm-up files.
    warm_ups: BTreeSet<ConnectionId>,
    connections: BTreeMap<ConnectionId, Box<Connection>>,
    /// Only in a replay that keeps its state.
    dedup: Option<ReplayDeduplicator>,
    timer: Timer,
    is_real_time: bool,
    /// Ticks and candles, whether or not they could be used.
    pub(crate) rows: u64,
}

impl<D: Downstream> Sequencer<D> {
    pub(crate) fn new(options: SequencerOptions, downstream: D) -> Self {
        let SequencerOptions { settings, mode, limit, keeps_state } = options;
        Self {
            router: Router::new(settings, downstream),
            mode,
            limit,
            importer: Importer::default(),
            warm_ups: BTreeSet::new(),
            connections: BTreeMap::new(),
            dedup: (keeps_state && mode == Mode::Replay).then(ReplayDeduplicator::default),
            timer: Timer::default(),
            is_real_time: false,
            rows: 0,
        }
    }

    /// The rows that an earlier replay had taken.
    pub(crate) fn skipped(&self) -> u64 {
        self.dedup.as_ref().map_or(0, |dedup| dedup.skipped)
    }

    /// Whether some connection's stamps are those of the present. If so, nothing may wait.
    pub(crate) fn is_real_time(&self) -> bool {
        self.is_real_time
    }

    fn is_live(&self) -> bool {
        self.mode != Mode::Replay
    }

    /// A replay's events may not depend on when it is run.
    fn present(&self, now: Now) -> Timestamp {
        if self.is_live() { now.wall } else { Timestamp::from_nanos(0) }
    }

    pub(crate) fn handle_batch(&mut self, id: ConnectionId, mut batch: Batch, now: Now) {
        self.timer.observe(now.monotonic);
        let is_files = !self.is_live() && !batch.is_history;
        let id = if is_files { ConnectionId::FILES } else { id };
        self.rows += batch.records.len() as u64;
        if batch.is_warm_up_file {
            self.warm_ups.insert(id);
        }
        if let Some(first) = batch.records.first().filter(|_| is_files) {
            self.rewind_files(first, now);
        }
        if let Some(dedup) = self.dedup.as_mut().filter(|_| is_files) {
            dedup.filter(&mut batch);
        }
        self.with_connection(id, now, |sequencer, connection| {
            connection.announce(std::mem::take(&mut batch.new_symbols));
            if connection.in_history && !batch.is_history {
                sequencer.end_history(connection, now);
            }
            connection.in_history = batch.is_history;
            connection.venue = batch.venue;
            if sequencer.is_live() {
                sequencer.admit_live(connection, &mut batch.records, now);
            } else {
                sequencer.admit(connection, &batch.records, None, now);
            }
            if let Some(dedup) = sequencer.dedup.as_mut().filter(|_| is_files) {
                dedup.note(&batch.records, connection.filter.reached().unwrap_or(Timestamp::MIN));
            }
        });
        self.rows += batch.set_aside.len() as u64;
        for (source, cause) in batch.set_aside {
            self.router.reject(RejectedRow { source, cause, problem: None });
        }
        if let Some((source, problem)) = batch.unreadable {
            self.rows += 1;
            let cause = Rejection::Unreadable;
            self.router.reject(RejectedRow { source, cause, problem: Some(problem) });
        }
    }

    /// For one of the connection's symbols, or for all.
    pub(crate) fn handle_notice(
        &mut self,
        id: ConnectionId,
        symbol: Option<u32>,
        notice: Notice,
        now: Now,
    ) {
        self.with_connection(id, now, |sequencer, connection| {
            // A pending tick came before the notice.
            sequencer.flush(connection, now);
            let router = &mut sequencer.router;
            let name = symbol.and_then(|symbol| connection.names.get(symbol as usize));
            match name.and_then(|name| router.id_of(name)) {
                Some(symbol_id) => router.apply(Entry::Notice { symbol_id, notice }),
                None if symbol.is_none() => {
                    router.apply(Entry::Broadcast { connection: id, notice })
                }
                None => {}
            }
        });
    }

    /// In a replay, the caller's word that the market has reached `time`.
    pub(crate) fn handle_time(&mut self, time: Timestamp) {
        if !time.is_supported() {
            return;
        }
        self.with_connection(ConnectionId::FILES, Now::UNUSED, |sequencer, files| {
            files.filter.trust_until(time);
            let Self { router, limit, .. } = sequencer;
            let (filter, mut journal) = RecordWriter::of(files, router, true, limit, Now::UNUSED);
            filter.release(None, &mut |record, admission| journal.write(record, admission));
            // Bars stay open for what is still pending.
            let pending = filter.pending().iter().map(|record| record.observation.start());
            let reached = pending.fold(time, Timestamp::min);
            if let Some(now) = files.watermark.reach(reached) {
                router.apply(Entry::Clock { connection: files.id, now });
            }
        });
    }

    /// Ends every connection, and leaves the monitors as they stand.
    pub(crate) fn set_mode(&mut self, mode: Mode, now: Now) {
        for id in self.connections.keys().copied().collect::<Vec<_>>() {
            self.handle_close(id, now);
        }
        self.connections.clear();
        self.update_real_time(false);
        (self.mode, self.timer) = (mode, Timer::default());
        self.dedup = (mode == Mode::Replay).then(ReplayDeduplicator::default);
    }

    /// Ends the input for good, even if the state was to be kept.
    pub(crate) fn finish(&mut self, now: Now) {
        self.dedup = None;
        self.end_input(now);
        self.warn_of_unmatched();
        self.router.apply(Entry::Finish);
    }

    /// While a connection awaits the replay of ticks that it missed, no bar closes without them.
    pub(crate) fn await_replay(&mut self, id: ConnectionId, is_awaited: bool, now: Now) {
        self.with_connection(id, now, |_, connection| connection.awaits_replay = is_awaited);
    }

    pub(crate) fn notify_all(&mut self, notice: Notice) {
        for symbol_id in self.router.ids() {
            self.router.apply(Entry::Notice { symbol_id, notice });
        }
    }

    /// Nothing more will come on this connection.
    pub(crate) fn handle_close(&mut self, id: ConnectionId, now: Now) {
        let Some(mut connection) = self.connections.remove(&id) else { return };
        if connection.in_history {
            return self.end_history(&mut connection, now);
        }
        self.flush(&mut connection, now);
        connection.is_closed = true;
        self.connections.insert(id, connection);
        // A closed connection is kept only to tell its symbols the time.
        let symbols = self.router.ids().into_iter();
        let followed: BTreeSet<_> = symbols.map(|id| self.router.connection_of(id)).collect();
        self.connections.retain(|id, connection| !connection.is_closed || followed.contains(id));
        self.update_real_time(false);
    }

    /// Applies part of a journal that was written earlier or elsewhere.
    pub(crate) fn handle_entries(&mut self, entries: Vec<Entry>) -> anyhow::Result<()> {
        for entry in entries {
            self.rows += u64::from(matches!(entry, Entry::Input { .. }));
            self.router.apply_checked(entry)?;
        }
        Ok(())
    }

    /// Takes the ticks of a recording as input.
    pub(crate) fn import(&mut self, part: Imported, now: Now) {
        self.rows += self.importer.take(part, self.present(now), &mut self.router, &mut self.limit);
    }

    /// Takes new settings, and logs what the symbols lose by them.
    pub(crate) fn reconfigure(&mut self, settings: Arc<SettingsBySymbol>) {
        let current = self.router.settings();
        for change in current.describe_changes(&settings, self.router.symbols()) {
            tracing::warn!("{change}");
        }
        if settings.save() != current.save() {
            let step = settings.clock_step();
            self.connections.values_mut().for_each(|connection| connection.watermark.step = step);
            self.router.apply(Entry::Settings(settings));
        }
    }

    /// When [`on_timeout`](Self::on_timeout) must next be called, on the monotonic clock.
    pub(crate) fn next_deadline(&mut self, now: Now) -> Option<Span> {
        let Mode::Live { stale_after } = self.mode else { return None };
        let connections = self.connections.values();
        self.timer.set(|| connections.filter_map(|each| each.next_deadline(stale_after, now)).min())
    }

    /// Moves the clocks of quiet connections, and reports outages. Returns whether it was time to.
    pub(crate) fn on_timeout(&mut self, now: Now) -> bool {
        let Mode::Live { stale_after } = self.mode else { return false };
        if !self.timer.fires(now.monotonic) {
            return false;
        }
        let mut connections = std::mem::take(&mut self.connections);
        for connection in connections.values_mut().filter(|connection| !connection.in_history) {
            if connection.is_release_due(now) {
                self.flush(connection, now);
            }
            if let Some(cause) = connection.poll_outage(stale_after, now) {
                let notice = Notice::Outage(cause);
                self.router.apply(Entry::Broadcast { connection: connection.id, notice });
            }
            self.step_clock(connection, now);
        }
        self.connections = connections;
        self.update_real_time(false);
        true
    }

    /// Decides on the records that are still pending.
    pub(crate) fn end_input(&mut self, now: Now) {
        let mut connections = std::mem::take(&mut self.connections);
        for connection in connections.values_mut() {
            match self.dedup {
                Some(_) => self.admit(connection, &[], Some(Flush::Checkpoint), now),
                None => self.flush(connection, now),
            }
        }
        self.connections = connections;
    }

    /// All of a snapshot but the monitors.
    pub(crate) fn contents(&mut self, taken: Timestamp) -> Contents {
        let files = self.connections.get(&ConnectionId::FILES);
        let resume = self.dedup.as_mut().zip(files).map(|(dedup, files)| {
            let reached = files.filter.reached().unwrap_or(Timestamp::MIN);
            dedup.resume_position(reached, files)
        });
        Contents { resume, ..self.router.contents(taken) }
    }

    /// Replaces every monitor, and the settings.
    pub(crate) fn restore(&mut self, mut snapshot: Snapshot, now: Now) {
        let resume = snapshot.contents.resume.take().filter(|_| self.dedup.is_some());
        self.router.restore(snapshot);
        let Some(resume) = resume else { return };
        let dedup = ReplayDeduplicator::resume(resume.clone());
        self.with_connection(ConnectionId::FILES, now, |_, files| {
            files.announce(dedup.symbols().cloned());
            let known = files.symbols.len();
            let pending = resume.pending.iter().filter(|row| (row.0 as usize) < known);
            let source = SourcePosition::default();
            let pending =
                pending.map(|&(symbol, observation)| Record::new(observation, symbol, source));
            files.filter =
                FutureTimestampFilter::resume(resume.reached, known > 1, pending.collect());
            resume.trusted_until.into_iter().for_each(|time| files.filter.trust_until(time));
            files.watermark.next = resume.next_step;
            files.contracts = resume.contracts.into_iter().collect();
        });
        self.dedup = Some(dedup);
    }

    /// Ends the replaying of a journal after a restart. Given the `present`, any time in the future
    /// is taken back, since every tick would be late for it.
    pub(crate) fn end_recovery(&mut self, present: Option<Timestamp>) {
        self.router.broadcast(|| ShardCommand::EndRecovery);
        if let Some(present) = present {
            self.router.barriers.rewind(present);
            self.router.broadcast(|| ShardCommand::Rewind { present, resume_at: present });
        }
    }

    /// The same for a resumed replay, once its `first` row shows that the input is of the past.
    fn rewind_files(&mut self, first: &Record, now: Now) {
        let resume_at = first.observation.start();
        let rewind = |dedup: &mut ReplayDeduplicator| dedup.rewind(resume_at, now.wall + MAX_AHEAD);
        let Some(reached) = self.dedup.as_mut().and_then(rewind) else { return };
        self.with_connection(ConnectionId::FILES, now, |_, files| {
            files.filter =
                FutureTimestampFilter::resume(reached, files.symbols.len() > 1, [].into());
            files.watermark.next = Timestamp::MIN;
        });
        self.router.barriers.rewind(now.wall);
        self.router.broadcast(|| ShardCommand::Rewind { present: now.wall, resume_at });
    }

    /// Runs `work` on a connection, which is new if need be, without allocating for a known one.
    fn with_connection(
        &mut self,
        id: ConnectionId,
        now: Now,
        work: impl FnOnce(&mut Self, &mut Connection),
    ) {
        let mut connection = self.connections.remove(&id).unwrap_or_else(|| {
            let step = self.router.settings().clock_step();
            Box::new(Connection::new(id, step, self.is_live(), now))
        });
        work(self, &mut connection);
        self.connections.insert(id, connection);
    }

    fn admit_live(&mut self, connection: &mut Connection, records: &mut Vec<Record>, now: Now) {
        let ends_outage = connection.begin_live_batch(records, now);
        self.update_real_time(connection.is_running_in_real_time());
        let on_time_until = now.wall + MAX_SKEW;
        records.retain(|record| {
            record.observation.start() <= on_time_until || self.admit_ahead(connection, record, now)
        });
        self.admit(connection, records, None, now);
        if ends_outage {
            let notice = Notice::Restored;
            self.router.apply(Entry::Broadcast { connection: connection.id, notice });
        }
        if !connection.in_history {
            self.step_clock(connection, now);
        }
    }

    /// Whether a record that is ahead of the wall clock is used. Up to a minute is, unless the
    /// connection or the symbol's other sender has shown that this machine's clock is right.
    #[cold]
    fn admit_ahead(&mut self, connection: &mut Connection, record: &Record, now: Now) -> bool {
        let name = &connection.names[record.symbol as usize];
        let followed = self.router.id_of(name).map(|id| self.router.connection_of(id));
        let other = followed.and_then(|id| self.connections.get(&id));
        let is_clock_right = connection.is_synchronised(now)
            || other.is_some_and(|other| other.is_synchronised(now));
        let ahead = record.observation.start().since(now.wall);
        let problem =
            || format!("{name} is stamped {:.0} s ahead of this machine's clock", ahead.seconds());
        if is_clock_right || ahead > MAX_AHEAD {
            let cause = Rejection::Future;
            self.router.reject(RejectedRow {
                source: record.source,
                cause,
                problem: Some(problem()),
            });
            return false;
        }
        if !std::mem::replace(&mut connection.has_warned_of_skew, true) {
            tracing::warn!("{}; check both clocks", problem());
        }
        true
    }

    fn step_clock(&mut self, connection: &mut Connection, now: Now) {
        if let Some(watermark) = connection.poll_watermark(now) {
            self.router.apply(Entry::Clock { connection: connection.id, now: watermark });
        }
    }

    /// `is_known` is true if a connection outside the map is in real time.
    fn update_real_time(&mut self, is_known: bool) {
        let is_real_time =
            is_known || self.connections.values().any(|each| each.is_running_in_real_time());
        if std::mem::replace(&mut self.is_real_time, is_real_time) != is_real_time {
            self.router.broadcast(|| ShardCommand::SetRealTime(is_real_time));
        }
    }

    fn flush(&mut self, connection: &mut Connection, now: Now) {
        let flush = if self.is_live() { Flush::Idle } else { Flush::End };
        self.admit(connection, &[], Some(flush), now);
    }

    fn end_history(&mut self, connection: &mut Connection, now: Now) {
        self.flush(connection, now);
        let notice = Notice::HistoryEnds(self.present(now));
        self.router.apply(Entry::Broadcast { connection: connection.id, notice });
    }

    /// Takes records through the connection's filter, and into the journal.
    fn admit(
        &mut self,
        connection: &mut Connection,
        records: &[Record],
        flush: Option<Flush>,
        now: Now,
    ) {
        let before = connection.filter.reached();
        let is_file = !self.is_live() || connection.in_history;
        let (filter, mut journal) =
            RecordWriter::of(connection, &mut self.router, is_file, &mut self.limit, now);
        for mut chunk in records.chunks(PREFETCH) {
            journal.prefetch(chunk);
            loop {
                let (accepted, rest) = chunk.split_at(filter.accept_at_once(chunk));
                journal.write_accepted(accepted);
                let Some((record, rest)) = rest.split_first() else { break };
                filter.admit(record, &mut |record, admission| journal.write(record, admission));
                chunk = rest;
            }
        }
        if flush.is_some() {
            filter.release(flush, &mut |record, admission| journal.write(record, admission));
        }
        if self.is_live() {
            connection.note_admitted(before, now);
        }
    }
}

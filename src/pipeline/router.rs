//! Turns the sources' messages into journal entries.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::pin;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::{Instant as Deadline, sleep_until, timeout};
use tokio_stream::StreamExt;

use super::connection::{Alias, Connection};
use super::dispatch::{Dispatch, RUN};
use super::seen::Seen;
use super::shard::Errand;
use super::{
    Batch, CACHED_SYMBOLS, Command, ConnectionId, Entry, LeapGuard, Message, Mode, PendingSnapshot,
    Pipeline, Record, RejectedRow, Snapshot, Source, SourcePosition, Stage,
};
use crate::market::{Notice, Rejection, Timestamp};
use crate::stored::Stored;

/// After a stop, live input is still taken until it pauses, but no longer than the limit.
const DRAIN_PAUSE: Duration = Duration::from_millis(30);
const DRAIN_LIMIT: Duration = Duration::from_millis(300);

pub(super) struct Router<'a> {
    pipeline: &'a Pipeline,
    dispatch: Dispatch,
    connections: BTreeMap<ConnectionId, Connection>,
    /// Only in a replay that keeps its state.
    seen: Option<Seen>,
    pub(super) rows: u64,
    was_stopped: bool,
}

impl<'a> Router<'a> {
    pub(super) fn new(pipeline: &'a Pipeline, dispatch: Dispatch, keeps_state: bool) -> Self {
        let seen = (keeps_state && pipeline.mode == Mode::Replay).then(Seen::default);
        Self { pipeline, dispatch, connections: BTreeMap::new(), seen, rows: 0, was_stopped: false }
    }

    pub(super) fn symbols(&self) -> usize {
        self.dispatch.symbols().len()
    }

    pub(super) fn skipped(&self) -> u64 {
        self.seen.as_ref().map_or(0, |seen| seen.skipped)
    }

    /// Ends the run. With `keeper` the monitors are left as they stand, and it gets their state.
    pub(super) async fn end(&mut self, keeper: Option<&mut dyn FnMut(PendingSnapshot)>) {
        // A later replay brings the rows that decide a leap.
        while let Some((_, mut connection)) =
            self.seen.is_none().then(|| self.connections.pop_first()).flatten()
        {
            self.make_room().await;
            self.admit(&mut connection, None);
        }
        self.make_room().await;
        match keeper {
            Some(keeper) => keeper(self.snapshot()),
            // Another process may carry on the journal of one that is stopped.
            None if self.was_stopped && !self.pipeline.runs_monitors => {}
            None if self.pipeline.finishes => self.dispatch.apply(Entry::Finish),
            None => {}
        }
        self.end_batch().await;
    }

    pub(super) async fn listen(
        &mut self,
        mut source: Source,
        mut commands: Option<mpsc::Receiver<Command>>,
        stop: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let mut stop = pin!(stop);
        let mut alarm = pin!(sleep_until(Deadline::now()));
        let mut alarm_is_set = false;
        loop {
            // Setting a timer costs more than a tick, so one that is merely early is left to ring.
            if let Some(deadline) = self.next_deadline().map(Deadline::from)
                && (!alarm_is_set || deadline < alarm.deadline())
            {
                alarm.as_mut().reset(deadline);
                alarm_is_set = true;
            }
            tokio::select! {
                biased;
                () = &mut stop => break,
                Some(command) = async { commands.as_mut()?.recv().await } => self.handle(Message::Command(command)).await?,
                message = source.next() => match message {
                    Some(message) => self.handle(message).await?,
                    None => return Ok(()),
                },
                () = &mut alarm, if alarm_is_set => alarm_is_set = false,
            }
            if self.next_deadline().is_some_and(|deadline| deadline <= Instant::now()) {
                self.on_timeout().await;
            }
        }
        let stopped = Instant::now();
        self.was_stopped = true;
        while self.pipeline.mode != Mode::Replay && stopped.elapsed() < DRAIN_LIMIT {
            let Ok(Some(message)) = timeout(DRAIN_PAUSE, source.next()).await else { break };
            self.handle(message).await?;
        }
        Ok(())
    }

    async fn handle(&mut self, message: Message) -> anyhow::Result<()> {
        self.make_room().await;
        match message {
            Message::Batch(id, batch) => self.route(id, batch).await,
            Message::Notice(id, symbol, notice) => self.notify(id, symbol, notice),
            Message::Closed(id) => self.disconnect(id),
            Message::Failed(error) => return Err(error),
            Message::Restore(snapshot) => self.restore(*snapshot).await,
            Message::Entries(entries) => {
                for (index, entry) in entries.into_iter().enumerate() {
                    if index % RUN == RUN - 1 {
                        self.make_room().await;
                    }
                    self.rows += u64::from(matches!(entry, Entry::Input { .. }));
                    self.dispatch.apply_checked(entry)?;
                }
            }
            Message::Reenact(late) => self.dispatch.errand(|| Errand::Reenact(late.clone())),
            Message::NoticeToAll(notice) => {
                for symbol_id in 0..self.symbols() as u32 {
                    self.make_room().await;
                    self.dispatch.apply(Entry::Notice { symbol_id, notice });
                }
            }
            Message::Command(command) => self.obey(command).await,
        }
        self.end_batch().await;
        Ok(())
    }

    async fn obey(&mut self, command: Command) {
        match command {
            Command::Reconfigure(settings)
                if settings.to_bytes() == self.dispatch.settings.to_bytes() => {}
            Command::Reconfigure(settings) => {
                match self.dispatch.settings.incompatibility(&settings, self.dispatch.symbols()) {
                    Some(incompatibility) => tracing::error!(
                        "kept the old settings: {incompatibility}, which needs a fresh start"
                    ),
                    None => self.dispatch.apply(Entry::Settings(settings)),
                }
            }
            Command::PendingSnapshot(reply) => drop(reply.send(self.snapshot())),
            Command::Flag(flag) => flag.store(true, std::sync::atomic::Ordering::Release),
            Command::StartSegment => self.dispatch.cut_journal().await,
            Command::ShardStats(reply) => {
                self.dispatch.errand(|| Errand::ShardStats(reply.clone()))
            }
            Command::DailyPattern(symbol, reply) => {
                if let Some(symbol_id) = self.dispatch.id_of(&symbol) {
                    self.dispatch.send_to_symbol(symbol_id, |slot| {
                        Errand::DailyPattern { slot, reply }.into()
                    });
                }
            }
        }
    }

    fn snapshot(&mut self) -> PendingSnapshot {
        let mut snapshot = self.dispatch.snapshot();
        if let (Some(seen), Some(files)) =
            (&mut self.seen, self.connections.get(&ConnectionId::FILES))
        {
            let reached = files.guard.reached().unwrap_or(Timestamp::MIN);
            snapshot.contents.reading =
                Some(seen.reading(reached, files.guard.held(), files.watermark.next));
        }
        snapshot
    }

    async fn restore(&mut self, mut snapshot: Snapshot) {
        if let Some(reading) = snapshot.contents.reading.take().filter(|_| self.seen.is_some()) {
            let mut files = self.take_connection(ConnectionId::FILES);
            let seen = Seen::resume(reading.clone());
            files.announce(seen.symbols().cloned());
            let held = reading.held.iter().filter(|held| (held.0 as usize) < files.symbols.len());
            let record = |&(symbol, observation)| Record {
                observation,
                symbol,
                source: SourcePosition::default(),
            };
            files.guard = LeapGuard::resume(reading.reached, held.map(record));
            files.watermark.next = reading.next_step;
            self.connections.insert(files.id, files);
            self.seen = Some(seen);
        }
        self.dispatch.restore(snapshot).await;
    }

    fn take_connection(&mut self, id: ConnectionId) -> Connection {
        let new = || {
            Connection::new(
                id,
                self.dispatch.settings.clock_step(),
                self.pipeline.mode != Mode::Replay,
            )
        };
        self.connections.remove(&id).unwrap_or_else(new)
    }

    async fn route(&mut self, id: ConnectionId, mut batch: Batch) {
        let began = Instant::now();
        let is_files = self.pipeline.mode == Mode::Replay && !batch.is_history;
        let mut connection = self.take_connection(if is_files { ConnectionId::FILES } else { id });
        self.rows += batch.records.len() as u64;
        if let Some(seen) = self.seen.as_mut().filter(|_| is_files) {
            seen.filter(&mut batch);
        }
        connection.announce(batch.new_symbols);
        if connection.in_history && !batch.is_history {
            self.end_history(&mut connection);
        }
        connection.in_history = batch.is_history;
        connection.venue = batch.venue;
        for run in batch.records.chunks(RUN) {
            self.make_room().await;
            if connection.symbols.len() > CACHED_SYMBOLS {
                self.read_ahead(&connection, run);
            }
            self.admit(&mut connection, Some(run));
            self.dispatch.commit();
        }
        if let Some(seen) = self.seen.as_mut().filter(|_| is_files) {
            seen.note(&batch.records, connection.guard.reached().unwrap_or(Timestamp::MIN));
        }
        self.make_room().await;
        if let Some((source, problem)) = batch.unreadable {
            self.rows += 1;
            self.dispatch.reject(RejectedRow {
                source,
                cause: Rejection::Unreadable,
                problem: Some(problem),
            });
        }
        let now = Instant::now();
        if connection.heard(now) {
            self.dispatch
                .apply(Entry::Broadcast { connection: connection.id, notice: Notice::Restored });
        }
        self.connections.insert(connection.id, connection);
        // History comes all at once, and would hide how long live ticks take.
        if !batch.is_history {
            let mut latencies = self.pipeline.metrics.latencies();
            if !batch.decoded_in.is_zero() {
                latencies.record(Stage::Decode, batch.decoded_in);
            }
            latencies.record(Stage::Route, now - began);
        }
    }

    /// Looks the records' symbols up all at once, so that their cache misses overlap.
    fn read_ahead(&self, connection: &Connection, records: &[Record]) {
        for record in records {
            let symbol_id = connection.symbols[record.symbol as usize].symbol_id;
            std::hint::black_box(symbol_id.map(|symbol_id| self.dispatch.connection_of(symbol_id)));
        }
    }

    /// Takes records through the connection's leap guard. With none, releases what that holds.
    fn admit(&mut self, connection: &mut Connection, records: Option<&[Record]>) {
        let Connection { id, venue, symbols, guard, watermark, in_history, .. } = connection;
        let dispatch = &mut self.dispatch;
        let max_symbols = self.pipeline.max_symbols;
        let mut pass = |&Record { observation, symbol, source }: &Record,
                        refusal: Option<Rejection>| {
            let alias = &mut symbols[symbol as usize];
            let symbol_id = match (refusal, alias.symbol_id) {
                (None, Some(symbol_id)) => Ok(symbol_id),
                (None, None) => open(dispatch, alias, max_symbols),
                (Some(cause), _) => Err(cause),
            };
            let symbol_id = match symbol_id {
                Ok(symbol_id) => symbol_id,
                Err(cause) => return dispatch.reject(RejectedRow { source, cause, problem: None }),
            };
            if dispatch.connection_of(symbol_id) != *id {
                dispatch.apply(Entry::Follow { symbol_id, connection: *id, venue: *venue });
                if *in_history {
                    dispatch.apply(Entry::Notice { symbol_id, notice: Notice::HistoryBegins });
                }
            }
            if let Some(now) = watermark.reach(observation.start()) {
                dispatch.apply(Entry::Clock { connection: *id, now });
            }
            dispatch.input(symbol_id, observation, source);
        };
        let wall_clock = (self.pipeline.mode != Mode::Replay).then(Timestamp::now);
        match records {
            Some(records) => {
                records.iter().for_each(|record| guard.admit(record, wall_clock, &mut pass))
            }
            None => guard.flush(&mut pass),
        }
    }

    fn end_history(&mut self, connection: &mut Connection) {
        self.admit(connection, None);
        self.dispatch
            .apply(Entry::Broadcast { connection: connection.id, notice: Notice::HistoryEnds });
    }

    fn notify(&mut self, id: ConnectionId, symbol: Option<u32>, notice: Notice) {
        let mut connection = self.take_connection(id);
        // A tick that is held back came before the notice.
        if connection.guard.doubted().is_some_and(|time| time < Timestamp::now()) {
            self.admit(&mut connection, None);
        }
        let alias = symbol.and_then(|symbol| connection.symbols.get(symbol as usize));
        match alias.and_then(|alias| self.dispatch.id_of(&alias.symbol)) {
            Some(symbol_id) => self.dispatch.apply(Entry::Notice { symbol_id, notice }),
            None if symbol.is_none() => {
                self.dispatch.apply(Entry::Broadcast { connection: id, notice })
            }
            None => {}
        }
        self.connections.insert(id, connection);
    }

    fn disconnect(&mut self, id: ConnectionId) {
        let Some(mut connection) = self.connections.remove(&id) else { return };
        if connection.in_history {
            return self.end_history(&mut connection);
        }
        self.admit(&mut connection, None);
        connection.is_closed = true;
        self.connections.insert(id, connection);
        // A closed connection is kept only to tell its symbols the time.
        let followed: BTreeSet<_> = (0..self.symbols() as u32)
            .map(|symbol_id| self.dispatch.connection_of(symbol_id))
            .collect();
        self.connections.retain(|id, connection| !connection.is_closed || followed.contains(id));
    }

    fn next_deadline(&self) -> Option<Instant> {
        let Mode::Live { stale_after } = self.pipeline.mode else { return None };
        self.connections
            .values()
            .filter_map(|connection| connection.next_deadline(stale_after))
            .min()
    }

    async fn on_timeout(&mut self) {
        let Mode::Live { stale_after } = self.pipeline.mode else { return };
        let live = self.connections.values().filter(|connection| !connection.in_history);
        for id in live.map(|connection| connection.id).collect::<Vec<_>>() {
            self.make_room().await;
            let mut connection = self.take_connection(id);
            let now = Instant::now();
            if connection.should_release_leap(now) {
                self.admit(&mut connection, None);
            }
            if let Some(entry) = connection.silence(now, stale_after) {
                self.dispatch.apply(entry);
            }
            self.connections.insert(id, connection);
        }
        self.end_batch().await;
    }

    async fn make_room(&mut self) {
        let stall = self.dispatch.make_room().await;
        self.excuse(stall);
    }

    async fn end_batch(&mut self) {
        self.dispatch.barrier();
        let stall = self.dispatch.send_journal().await;
        self.excuse(stall);
    }

    fn excuse(&mut self, stall: Option<Duration>) {
        if let Some(stall) = stall {
            self.connections.values_mut().for_each(|connection| connection.excuse(stall));
        }
    }
}

#[cold]
fn open(dispatch: &mut Dispatch, alias: &mut Alias, max_symbols: usize) -> Result<u32, Rejection> {
    let next = dispatch.symbols().len();
    let symbol_id = match dispatch.id_of(&alias.symbol) {
        Some(symbol_id) => symbol_id,
        None if next >= max_symbols => return Err(Rejection::TooManySymbols),
        None => {
            dispatch.apply(Entry::Open(alias.symbol.clone()));
            next as u32
        }
    };
    Ok(*alias.symbol_id.insert(symbol_id))
}

//! The published events, kept in SQLite. `docs/history.md` describes the tables and the limits.
//!
//! Every event has a position, which the hub, the direct sink and the writer each find by counting.
//! A row's id is that position, and so is a subscriber's cursor.

mod database;
mod reader;
mod retention;
mod series;
mod thinning;
mod throttle;
mod writer;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};
use rusqlite::Connection;
use tokio::sync::Semaphore;

pub(crate) use database::Location;
pub(crate) use reader::{Holes, Reader, Selection};
pub(crate) use series::{Key, Series};
pub(crate) use thinning::SessionTotals;
pub(crate) use writer::HistoryWriter;

use crate::lock::locked;
use crate::market::{EventKind, Span, Timestamp};
use crate::metrics::Metrics;
use crate::wire::{Cursor, HighWaterMarks};
use retention::Retention;

pub(crate) const FILE_NAME: &str = "history.sqlite";
pub(crate) const DEFAULT_AGE: Span = Span::DAY.times(30);
const DEFAULT_BYTES: u64 = 4_000_000_000;
const DEFAULT_BYTES_IN_MEMORY: u64 = 32_000_000;
/// Subscribers may have had so many events that a crashed run never committed.
const MAX_UNCOMMITTED: u64 = 1 << 20;
const READ_TIMEOUT: Duration = Duration::from_secs(15);

/// None while it cannot be opened.
type SharedConnection = Arc<Mutex<Option<Connection>>>;

#[derive(Debug, Clone)]
pub(crate) struct Options {
    pub(crate) location: Location,
    pub(crate) age: Option<Span>,
    pub(crate) max_bytes: Option<u64>,
    /// The types that `--events` names, which are kept besides the usual ones.
    pub(crate) named: Vec<EventKind>,
    /// Where the positions begin, if they are those of a cluster's stream.
    pub(crate) origin: Option<Cursor>,
}

/// The side that readers share.
#[derive(Debug)]
pub(crate) struct History {
    id: u32,
    location: Location,
    /// The types that it keeps.
    pub(crate) kinds: Vec<EventKind>,
    names_matrices: bool,
    /// Whether a cursor stays valid when this process ends.
    pub(crate) is_durable: bool,
    /// What earlier runs have stored.
    pub(crate) stored_before: Arc<HighWaterMarks>,
    /// The position up to which all is committed.
    written: AtomicU64,
    /// A file has a second connection, so that no query holds the writer up.
    connection: SharedConnection,
    /// Queries wait here, and not on threads of their own.
    turn: Arc<Semaphore>,
}

impl History {
    /// Fails for a file that no retry would make usable.
    pub(crate) fn open(options: Options, metrics: &Arc<Metrics>) -> anyhow::Result<HistoryWriter> {
        let Options { location, age, max_bytes, named, origin } = options;
        let failed = || format!("cannot use {} for the history", location.name());
        let lock = location.lock().with_context(failed)?;
        let new_id = origin.map_or_else(|| fastrand::u32(..), |origin| origin.history);
        let read = |connection: Connection| {
            let reader = Reader(&connection);
            let (identity, marks) = (reader.identity()?, reader.high_water_marks()?);
            anyhow::Ok((Some(connection), identity, marks))
        };
        let (connection, (id, last), marks) = match location.open(new_id).and_then(read) {
            // The writer tries again, and reports it.
            Err(error) if database::is_transient(&error) => (None, (new_id, 0), Default::default()),
            opened => opened.map_err(|error| anyhow!("{error}")).with_context(failed)?,
        };
        // A run publishes less than an event a microsecond, so no position is used twice.
        let by_clock = Timestamp::now().steps(Span::NANOSECOND.times(1000)) as u64;
        let start = origin.map_or(by_clock.max(last + MAX_UNCOMMITTED), |origin| origin.position);
        let connection = Arc::new(Mutex::new(connection));
        let usual = [EventKind::Fit, EventKind::Covariance].into_iter().chain(EventKind::DEFAULT);
        let default_bytes =
            if location == Location::Memory { DEFAULT_BYTES_IN_MEMORY } else { DEFAULT_BYTES };
        let history = Self {
            id,
            names_matrices: named.contains(&EventKind::Covariance),
            kinds: usual.chain(named).collect(),
            is_durable: location.path().is_some() || origin.is_some(),
            stored_before: marks.into(),
            written: start.into(),
            connection: location.path().map_or_else(|| connection.clone(), |_| Arc::default()),
            turn: Semaphore::new(1).into(),
            location,
        };
        let retention = Retention { age, bytes: max_bytes.unwrap_or(default_bytes) };
        Ok(HistoryWriter::new(history.into(), (connection, lock), retention, metrics))
    }

    pub(crate) fn keeps(&self, kind: EventKind) -> bool {
        self.kinds.contains(&kind)
    }

    /// Fails unless it keeps every event of these types, as far as the rate allows.
    pub(crate) fn check_kinds(&self, kinds: &[EventKind]) -> Result<(), String> {
        let is_kept =
            |kind| self.keeps(kind) && (kind != EventKind::Covariance || self.names_matrices);
        match kinds.iter().find(|&&kind| !is_kept(kind)) {
            Some(kind) => {
                Err(format!("the history keeps {} events only if --events names them", kind.name()))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn written(&self) -> u64 {
        self.written.load(Ordering::Acquire)
    }

    /// Waits until all is committed up to `position`. False if no commit comes within `limit`.
    pub(crate) async fn reach(&self, position: u64, limit: Duration) -> bool {
        let mut last = (self.written(), Instant::now());
        while last.0 < position && last.1.elapsed() < limit {
            tokio::time::sleep(Duration::from_millis(2)).await;
            if self.written() > last.0 {
                last = (self.written(), Instant::now());
            }
        }
        self.written() >= position
    }

    pub(crate) fn read_blocking<T>(
        &self,
        query: impl FnOnce(&Reader) -> rusqlite::Result<T>,
    ) -> anyhow::Result<T> {
        let mut connection = locked(&self.connection);
        let connection = match (&mut *connection, self.location.path()) {
            (Some(open), _) => open,
            (closed, Some(path)) => closed.insert(database::open_reader(path)?),
            (None, None) => return Err(anyhow!("it has not been written yet")),
        };
        let snapshot = connection.transaction()?;
        Ok(query(&Reader(&snapshot))?)
    }

    /// The error is for the client.
    pub(crate) async fn read<T: Send + 'static>(
        self: &Arc<Self>,
        query: impl FnOnce(&Reader) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, String> {
        let history = self.clone();
        let read = async {
            let turn = self.turn.clone().acquire_owned().await?;
            let task = move || history.read_blocking(query).inspect(|_| drop(turn));
            tokio::task::spawn_blocking(task).await?
        };
        let outcome = tokio::time::timeout(READ_TIMEOUT, read).await;
        let outcome = outcome.unwrap_or_else(|_| Err(anyhow!("it does not answer")));
        outcome.map_err(|error| format!("cannot read the history: {error}"))
    }
}

//! Opens the SQLite database, and makes its tables if it is new.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::market::Timestamp;

/// "WVOL", which tells this database from those of other programs.
const APPLICATION_ID: i64 = 0x5756_4F4C;
const VERSION: i64 = 1;
/// Only a user's own write can hold a lock.
const BUSY_TIMEOUT: Duration = Duration::from_millis(250);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Location {
    /// Named by the user, so never moved.
    File(PathBuf),
    /// In the state folder. A damaged one is set aside.
    InState(PathBuf),
    Memory,
    /// On disk, and gone when the process ends.
    Temporary,
}

impl Location {
    pub(super) fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) | Self::InState(path) => Some(path),
            Self::Memory | Self::Temporary => None,
        }
    }

    pub(super) fn name(&self) -> String {
        self.path().map_or("the history".into(), |path| path.display().to_string())
    }

    /// Keeps other monitors out for as long as the file is held.
    pub(super) fn lock(&self) -> anyhow::Result<Option<File>> {
        let Some(path) = self.path() else { return Ok(None) };
        ensure!(!path.is_dir(), "it is a folder; name a file");
        let lock = File::options().create(true).append(true).open(with_ending(path, ".lock"))?;
        match lock.try_lock() {
            Ok(()) => Ok(Some(lock)),
            Err(TryLockError::WouldBlock) => bail!("another wavevol is using it"),
            Err(TryLockError::Error(error)) => Err(error.into()),
        }
    }

    /// A new database gets this `id`.
    pub(super) fn open(&self, id: u32) -> anyhow::Result<Connection> {
        match (self.try_open(id), self) {
            (Err(error), Self::InState(path)) if is_damage(&error) => {
                let time = Timestamp::now().to_jiff().strftime("%Y%m%dT%H%M%SZ");
                let kept = with_ending(path, &format!(".damaged-{time}"));
                std::fs::rename(path, &kept)?;
                // A crash may have left its latest events in a log, which belongs with it.
                let _ = std::fs::rename(with_ending(path, "-wal"), with_ending(&kept, "-wal"));
                tracing::error!("the history is damaged ({error}); kept it as {}", kept.display());
                self.try_open(id)
            }
            (opened, _) => opened,
        }
    }

    fn try_open(&self, id: u32) -> anyhow::Result<Connection> {
        let connection = match self {
            // An absolute path cannot be one of SQLite's special names.
            Self::File(path) | Self::InState(path) => Connection::open(std::path::absolute(path)?)?,
            Self::Memory => Connection::open_in_memory()?,
            Self::Temporary => Connection::open("")?,
        };
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(32);
        let number = |query: &str| connection.query_row(query, [], |row| row.get::<_, i64>(0));
        let is_new = number("SELECT count(*) FROM sqlite_schema")? == 0;
        if is_new {
            connection.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
        } else {
            let version = number("PRAGMA user_version")?;
            ensure!(
                number("PRAGMA application_id")? == APPLICATION_ID,
                "it is another program's database"
            );
            ensure!(version == VERSION, "it is of version {version}, from a later release");
        }
        // A crash loses no commit. A power cut may lose the last ones, and damages nothing.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
             PRAGMA journal_size_limit = 33554432",
        )?;
        if is_new {
            connection.execute_batch(&format!(
                "BEGIN; {} INSERT INTO history (id) VALUES ({id});
                 PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT",
                include_str!("schema.sql")
            ))?;
        }
        Ok(connection)
    }
}

pub(super) fn open_reader(path: &Path) -> anyhow::Result<Connection> {
    let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let connection = Connection::open_with_flags(std::path::absolute(path)?, flags)
        .context("it has not been written yet")?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    Ok(connection)
}

fn with_ending(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(ending);
    name.into()
}

fn code(error: &anyhow::Error) -> Option<ErrorCode> {
    error.downcast_ref::<rusqlite::Error>()?.sqlite_error_code()
}

fn is_damage(error: &anyhow::Error) -> bool {
    matches!(code(error), Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt))
}

/// Whether the same call may work later, as when the disk has room again.
pub(super) fn is_transient(error: &anyhow::Error) -> bool {
    use ErrorCode::{DatabaseBusy, DiskFull, SystemIoFailure};
    matches!(code(error), Some(DiskFull | SystemIoFailure | DatabaseBusy))
}

//! Deletes what is too old, and thins the oldest events of a history that is too large.

use rusqlite::{Connection, OptionalExtension, params};

use super::thinning::SPARED;
use crate::market::{Span, Timestamp};

/// A deletion rewrites a page of the index for each symbol, so it waits for a share of the limit.
const SHARES: i64 = 64;
/// Bounds on the work of one commit. The rest is done at the next.
const MAX_EXPIRED: i64 = 50_000;
const MAX_SLICE_BYTES: i64 = 8 << 20;
const MAX_FREED_BYTES: i64 = 128 << 20;

#[derive(Debug, Clone, Copy)]
pub(super) struct Retention {
    pub(super) age: Option<Span>,
    pub(super) bytes: u64,
}

fn number(connection: &Connection, query: &str) -> rusqlite::Result<i64> {
    connection.prepare_cached(query)?.query_row([], |row| row.get(0))
}

impl Retention {
    /// Age is counted back from `newest`, on the market's clock.
    pub(super) fn apply(self, connection: &Connection, newest: Timestamp) -> rusqlite::Result<()> {
        if let Some(age) = self.age {
            expire(connection, newest.min(Timestamp::now()), age)?;
        }
        let limit = self.bytes as i64;
        let page = number(connection, "PRAGMA page_size")?;
        let size = || number(connection, "PRAGMA page_count").map(|pages| pages * page);
        let free = || number(connection, "PRAGMA freelist_count").map(|pages| pages * page);
        let slice = (limit / SHARES).min(MAX_SLICE_BYTES);
        for _ in 0..MAX_FREED_BYTES / slice {
            if size()? - free()? <= limit {
                break;
            }
            delete_slice(connection, slice)?;
        }
        // Free pages are used again, so the file has to shrink only after a rush or a lower limit.
        let excess = (size()? - limit).min(free()?);
        if excess > limit / 8 {
            let pages = excess.min(MAX_FREED_BYTES) / page;
            let mut vacuum = connection.prepare(&format!("PRAGMA incremental_vacuum({pages})"))?;
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        }
        Ok(())
    }
}

/// Only the first ids go. A later event with an old time, such as the status of a dead symbol,
/// would take the cursors before it along.
fn expire(connection: &Connection, newest: Timestamp, age: Span) -> rusqlite::Result<()> {
    let cutoff = newest - age;
    let first = number(connection, "SELECT time_ns FROM events ORDER BY id LIMIT 1").optional()?;
    let unexpired = cutoff - age * (SHARES as f64).recip()..=Timestamp::now() + Span::DAY;
    if first.is_none_or(|first| unexpired.contains(&Timestamp::from_nanos(first))) {
        return Ok(());
    }
    let mut oldest =
        connection.prepare_cached("SELECT id, time_ns FROM events ORDER BY id LIMIT ?")?;
    let mut rows = oldest.query([MAX_EXPIRED])?;
    let mut through = None;
    while let Some(row) = rows.next()? {
        let (id, time) = (row.get::<_, i64>(0)?, Timestamp::from_nanos(row.get(1)?));
        if time < cutoff {
            through = Some(id);
        } else if time <= *unexpired.end() {
            break;
        }
    }
    drop(rows);
    connection.execute("DELETE FROM events WHERE id <= ?", [through])?;
    if through.is_some() {
        connection.execute("DELETE FROM latest WHERE id <= ?", [through])?;
    }
    Ok(())
}

/// Takes the oldest events of the level that has most. Spared ones go only once they are half of all.
fn delete_slice(connection: &Connection, bytes: i64) -> rusqlite::Result<()> {
    let level = number(
        connection,
        &format!(
            "SELECT level FROM levels WHERE level < {SPARED} OR 2 * size > (SELECT sum(size) FROM levels)
             ORDER BY size DESC LIMIT 1"
        ),
    )?;
    let mut oldest = connection.prepare_cached(
        "SELECT id, octet_length(event) FROM events INDEXED BY events_by_level WHERE level = ? ORDER BY id",
    )?;
    let mut rows = oldest.query([level])?;
    let (mut through, mut freed) = (0_i64, 0);
    while freed <= bytes
        && let Some(row) = rows.next()?
    {
        through = row.get(0)?;
        freed += row.get::<_, i64>(1)?;
    }
    drop(rows);
    connection.execute(
        "DELETE FROM events INDEXED BY events_by_level WHERE level = ? AND id <= ?",
        params![level, through],
    )?;
    Ok(())
}

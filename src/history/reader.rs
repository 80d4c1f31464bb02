//! The queries of subscribers, of `/v1/history` and of a restart.

use rusqlite::{Connection, OptionalExtension, Row, named_params, params};
use serde_json::json;

use super::thinning::{SPARED, is_periodic};
use crate::market::{Event, EventKind, Period, Symbol, Timestamp};
use crate::wire::{HighWaterMarks, Received};

/// A page ends early at this size, since one portfolio's event can take megabytes.
const MAX_PAGE_BYTES: usize = 16 << 20;

/// Sees the database as it was at its first query.
pub(crate) struct Reader<'a>(pub(super) &'a Connection);

/// Which events to read. With no symbols, those of all.
#[derive(Debug, Clone)]
pub(crate) struct Selection {
    pub(crate) symbols: Vec<String>,
    pub(crate) kinds: Vec<EventKind>,
    pub(crate) period: Period,
    /// The ids after the first, up to the second.
    pub(crate) ids: (u64, u64),
}

pub(crate) struct Page {
    /// Each after its id, in that order.
    pub(crate) events: Vec<(u64, Event)>,
    /// The id after which the next page begins, if there is one.
    pub(crate) next: Option<u64>,
}

/// The last ids that are missing, by the reason.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Holes {
    pub(crate) deleted_through: u64,
    pub(crate) lost_through: u64,
    pub(crate) thinned_through: u64,
}

/// None if only a later release knows it.
pub(super) fn event_at(row: &Row, column: usize) -> rusqlite::Result<Option<Event>> {
    let json = row.get_ref(column)?.as_bytes()?;
    Ok(Received::decode(json).and_then(|received| received.into_event().ok()?))
}

pub(super) fn id_at(row: &Row, column: usize) -> rusqlite::Result<u64> {
    row.get::<_, i64>(column).map(|id| id as u64)
}

impl Reader<'_> {
    /// The history's own id, and the position of the last commit.
    pub(super) fn identity(&self) -> rusqlite::Result<(u32, u64)> {
        self.0.query_row("SELECT id, position FROM history", [], |row| {
            Ok((row.get(0)?, id_at(row, 1)?))
        })
    }

    pub(super) fn high_water_marks(&self) -> rusqlite::Result<HighWaterMarks> {
        let mut statement = self.0.prepare(
            "SELECT events.symbol, events.type, events.epoch, seq, time_ns FROM latest CROSS JOIN events USING (id) ORDER BY id",
        )?;
        let mut rows = statement.query([])?;
        let mut marks = HighWaterMarks::default();
        while let Some(row) = rows.next()? {
            let symbol = Symbol::new(row.get_ref(0)?.as_str()?).ok();
            if let Some((symbol, kind)) = symbol.zip(EventKind::named(row.get_ref(1)?.as_str()?)) {
                let mark = (id_at(row, 3)?, Timestamp::from_nanos(row.get(4)?));
                marks.raise((symbol, row.get(2)?, kind), mark);
            }
        }
        Ok(marks)
    }

    pub(super) fn events(
        &self,
        query: &str,
        values: impl rusqlite::Params,
    ) -> rusqlite::Result<Vec<Event>> {
        let mut statement = self.0.prepare_cached(query)?;
        let events = statement.query_map(values, |row| event_at(row, 0))?;
        events.filter_map(Result::transpose).collect()
    }

    /// The last event of each symbol, type and alert, in order.
    pub(crate) fn latest(&self) -> rusqlite::Result<Vec<Event>> {
        self.events(
            "SELECT event FROM events
             WHERE id IN (SELECT max(id) FROM latest GROUP BY symbol, type, name) ORDER BY id",
            [],
        )
    }

    /// The last events of jumps and bursts, in order.
    pub(crate) fn recent_flags(&self, count: usize) -> rusqlite::Result<Vec<Event>> {
        let mut flags = self.events(
            "SELECT event FROM events INDEXED BY events_by_level
             WHERE level = ? AND type IN ('jump', 'burst') ORDER BY id DESC LIMIT ?",
            params![SPARED, count as i64],
        )?;
        flags.reverse();
        Ok(flags)
    }

    /// Among events of these types.
    pub(crate) fn holes(&self, kinds: &[EventKind]) -> rusqlite::Result<Holes> {
        let has_periodic = kinds.iter().copied().any(is_periodic);
        let query = "SELECT (SELECT max(deleted_through) FROM levels WHERE level >= ?), lost_through, thinned_through FROM history";
        self.0.prepare_cached(query)?.query_row([if has_periodic { 0 } else { SPARED }], |row| {
            Ok(Holes {
                deleted_through: id_at(row, 0)?,
                lost_through: id_at(row, 1)?,
                thinned_through: if has_periodic { id_at(row, 2)? } else { 0 },
            })
        })
    }

    /// Reads every row between the ids, which suits a subscriber that has missed a few.
    pub(crate) fn scan(&self, selection: &Selection, limit: usize) -> rusqlite::Result<Page> {
        self.page_by("NOT INDEXED WHERE 1", selection, limit)
    }

    pub(crate) fn page(&self, selection: &Selection, limit: usize) -> rusqlite::Result<Page> {
        let Selection { symbols, kinds, period, ids } = selection;
        if !symbols.is_empty() {
            let access = "INDEXED BY events_by_symbol WHERE level IN (0, 1, 2, 3, 4)
                          AND symbol IN (SELECT value FROM json_each(:symbols))";
            return self.page_by(access, selection, limit);
        } else if !kinds.iter().copied().any(is_periodic) {
            return self.page_by("INDEXED BY events_by_state WHERE level = 4", selection, limit);
        } else if *period == Period::ALWAYS {
            return self.scan(selection, limit);
        }
        let bounds = self.0.query_row(
            "SELECT min(id), max(id) FROM events INDEXED BY events_by_time WHERE time_ns BETWEEN ? AND ? GROUP BY NULL",
            [period.start.as_nanos(), period.end.as_nanos()],
            |row| Ok((ids.0.max(id_at(row, 0)? - 1), ids.1.min(id_at(row, 1)?))),
        );
        self.scan(
            &Selection { ids: bounds.optional()?.unwrap_or((0, 0)), ..selection.clone() },
            limit,
        )
    }

    fn page_by(&self, access: &str, selection: &Selection, limit: usize) -> rusqlite::Result<Page> {
        let Selection { symbols, kinds, period, ids } = selection;
        // The ids are sorted first, so that only this page's events are read.
        let mut statement = self.0.prepare_cached(&format!(
            "SELECT id, event FROM events WHERE id IN (
                 SELECT id FROM events {access}
                 AND type IN (SELECT value FROM json_each(:types))
                 AND (:symbols = '[]' OR symbol IN (SELECT value FROM json_each(:symbols)))
                 AND time_ns BETWEEN :from AND :to AND id > :after AND id <= :through
                 ORDER BY id LIMIT :limit
             ) ORDER BY id"
        ))?;
        let kinds: Vec<_> = kinds.iter().map(|kind| kind.name()).collect();
        let mut rows = statement.query(named_params! {
            ":symbols": json!(symbols).to_string(),
            ":types": json!(kinds).to_string(),
            ":from": period.start.as_nanos(),
            ":to": period.end.as_nanos(),
            ":after": ids.0 as i64,
            ":through": ids.1 as i64,
            ":limit": limit as i64 + 1,
        })?;
        let mut page = Page { events: Vec::new(), next: None };
        let (mut count, mut bytes, mut last) = (0, 0, ids.0);
        while let Some(row) = rows.next()? {
            if count == limit || bytes > MAX_PAGE_BYTES {
                page.next = Some(last);
                break;
            }
            (count, last) = (count + 1, id_at(row, 0)?);
            bytes += row.get_ref(1)?.as_bytes()?.len();
            page.events.extend(event_at(row, 1)?.map(|event| (last, event)));
        }
        Ok(page)
    }
}

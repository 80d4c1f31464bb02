//! The dashboard's queries. None reads more than a few thousand events, however long the period.

use rusqlite::{OptionalExtension, params};

use super::reader::{Reader, event_at};
use super::thinning::{SPARED, SessionTotals};
use crate::market::{Event, EventKind, Period, Span, Symbol, Timestamp};

/// A level with more events in the period is left out.
const MAX_PER_LEVEL: usize = 50_000;
const MAX_POINTS: usize = 2000;
/// Fewer points are read of large events, but no fewer than the least.
const MAX_BYTES: usize = 32 << 20;
const MIN_POINTS: usize = 50;
const BREAK_RATIO: i64 = 5;

/// An event's time and id, by which it is sorted and found.
pub(crate) type Key = (Timestamp, i64);

/// One symbol's events of one type.
pub(crate) struct Series<'a> {
    reader: &'a Reader<'a>,
    symbol: &'a Symbol,
    kind: EventKind,
}

#[derive(Default)]
pub(crate) struct Sampled {
    /// In the order of time.
    pub(crate) events: Vec<(Event, Option<SessionTotals>)>,
    /// Whether they are all that is stored.
    pub(crate) is_whole: bool,
    resumptions: Vec<Timestamp>,
}

impl Sampled {
    /// Whether a break lies between the two times.
    pub(crate) fn is_broken(&self, before: Timestamp, after: Timestamp) -> bool {
        is_broken(&self.resumptions, before, after)
    }
}

fn is_broken(resumptions: &[Timestamp], before: Timestamp, after: Timestamp) -> bool {
    resumptions
        .get(resumptions.partition_point(|&own| own < before))
        .is_some_and(|&own| own < after)
}

/// Where events resume after a gap that is far longer than those beside it.
fn ends_of_gaps(keys: &[(Key, bool)]) -> Vec<Timestamp> {
    let end_of_middle = |four: &[(Key, bool)]| {
        let [before, gap, after] = [0, 1, 2].map(|at| four[at + 1].0.0.since(four[at].0.0));
        (gap > before.max(after).times(BREAK_RATIO)).then(|| four[2].0.0 - Span::NANOSECOND)
    };
    keys.windows(4).filter_map(end_of_middle).collect()
}

#[derive(Clone, Copy)]
enum Order {
    OldestFirst,
    NewestFirst,
}

impl Reader<'_> {
    pub(crate) fn series<'a>(&'a self, symbol: &'a Symbol, kind: EventKind) -> Series<'a> {
        Series { reader: self, symbol, kind }
    }

    /// The newest so many flags, alerts or statuses in one state, from `since` to before `before`.
    pub(crate) fn newest_in_state(
        &self,
        symbol: Option<&Symbol>,
        (kind, state): (EventKind, Option<&str>),
        (since, before): (Timestamp, Key),
        count: usize,
    ) -> rusqlite::Result<Vec<(Key, Event)>> {
        let access = match symbol {
            Some(_) => "events_by_symbol WHERE symbol = ?1",
            None => "events_by_state WHERE ?1 IS NULL",
        };
        let mut statement = self.0.prepare_cached(&format!(
            "SELECT id, event FROM events INDEXED BY {access} AND level = {SPARED} AND type = ?2 AND state IS ?3
             AND time_ns BETWEEN ?4 AND ?5 AND (time_ns < ?5 OR id < ?6) ORDER BY time_ns DESC, id DESC LIMIT ?7"
        ))?;
        let (symbol, since, until) =
            (symbol.map(Symbol::as_str), since.as_nanos(), before.0.as_nanos());
        let values = params![symbol, kind.name(), state, since, until, before.1, count as i64];
        let rows = statement.query_map(values, |row| {
            let id = row.get(0)?;
            Ok(event_at(row, 1)?.map(|event| ((event.time, id), event)))
        })?;
        rows.filter_map(Result::transpose).collect()
    }
}

impl Series<'_> {
    fn keys_of_level(
        &self,
        level: u8,
        period: Period,
        order: Order,
        count: usize,
    ) -> rusqlite::Result<Vec<Key>> {
        let direction = match order {
            Order::OldestFirst => "ASC",
            Order::NewestFirst => "DESC",
        };
        let mut statement = self.reader.0.prepare_cached(&format!(
            "SELECT time_ns, id FROM events INDEXED BY events_by_symbol
             WHERE symbol = ? AND type = ? AND level = ? AND time_ns BETWEEN ? AND ?
             ORDER BY time_ns {direction}, id {direction} LIMIT ?"
        ))?;
        let (from, to) = (period.start.as_nanos(), period.end.as_nanos());
        let values = params![self.symbol.as_str(), self.kind.name(), level, from, to, count as i64];
        statement
            .query_map(values, |row| Ok((Timestamp::from_nanos(row.get(0)?), row.get(1)?)))?
            .collect()
    }

    fn keys(&self, period: Period, order: Order, count: usize) -> rusqlite::Result<Vec<Key>> {
        let mut keys = Vec::new();
        for level in 0..=SPARED {
            keys.extend(self.keys_of_level(level, period, order, count)?);
        }
        keys.sort_unstable();
        match order {
            Order::OldestFirst => keys.truncate(count),
            Order::NewestFirst => drop(keys.drain(..keys.len().saturating_sub(count))),
        }
        Ok(keys)
    }

    /// The first so many from `time` on, in order.
    pub(crate) fn first_from(&self, time: Timestamp, count: usize) -> rusqlite::Result<Vec<Key>> {
        self.keys(Period { start: time, end: Timestamp::MAX }, Order::OldestFirst, count)
    }

    /// The last so many up to `time`, in order.
    pub(crate) fn last_until(&self, time: Timestamp, count: usize) -> rusqlite::Result<Vec<Key>> {
        self.keys(Period { start: Timestamp::MIN, end: time }, Order::NewestFirst, count)
    }

    fn row(&self, (_, id): Key) -> rusqlite::Result<Option<(Event, Option<SessionTotals>)>> {
        let query = "SELECT event, session_bars, session_variance FROM events WHERE id = ?";
        let row = self.reader.0.prepare_cached(query)?.query_row([id], |row| {
            let totals = row.get::<_, Option<i64>>(1)?.zip(row.get(2)?);
            Ok(event_at(row, 0)?.map(|event| (event, totals)))
        });
        Ok(row.optional()?.flatten())
    }

    pub(crate) fn event(&self, key: Key) -> rusqlite::Result<Option<Event>> {
        Ok(self.row(key)?.map(|row| row.0))
    }

    /// The one in force at `time`.
    pub(crate) fn at(&self, time: Timestamp) -> rusqlite::Result<Option<Event>> {
        self.last_until(time, 1)?.pop().map_or(Ok(None), |key| self.event(key))
    }

    /// All in the period, or else an even sample with those beside flags. The silences that end at
    /// `resumptions`, which are in order, get no share of the sample. Without those, they are guessed.
    pub(crate) fn sample(
        &self,
        period: Period,
        resumptions: Option<Vec<Timestamp>>,
    ) -> rusqlite::Result<Sampled> {
        let mut keys = Vec::new();
        let mut is_whole = true;
        for level in 0..=SPARED {
            let own = self.keys_of_level(level, period, Order::OldestFirst, MAX_PER_LEVEL + 1)?;
            is_whole &= own.len() <= MAX_PER_LEVEL;
            if own.len() <= MAX_PER_LEVEL {
                keys.extend(own.into_iter().map(|key| (key, level == SPARED)));
            }
        }
        keys.sort_unstable();
        let resumptions = resumptions.unwrap_or_else(|| ends_of_gaps(&keys));
        let Some(&((_, last), _)) = keys.last() else {
            return Ok(Sampled { is_whole, ..Sampled::default() });
        };
        let query = "SELECT octet_length(event) FROM events WHERE id = ?";
        let bytes: i64 = self.reader.0.query_row(query, [last], |row| row.get(0))?;
        let most = (MAX_BYTES / bytes.max(1) as usize).clamp(MIN_POINTS, MAX_POINTS);
        if keys.len() > most {
            is_whole = false;
            keys = thinned(&keys, &resumptions, most / 2);
        }
        let rows = keys.into_iter().filter_map(|(key, _)| self.row(key).transpose());
        Ok(Sampled { events: rows.collect::<Result<_, _>>()?, is_whole, resumptions })
    }
}

/// The first key of each bucket of trading time, the spared ones, and the last of all. If the spared
/// outnumber the buckets, each keeps only its last.
fn thinned(keys: &[(Key, bool)], resumptions: &[Timestamp], buckets: usize) -> Vec<(Key, bool)> {
    let steps = keys.windows(2).map(|pair| {
        let (before, after) = (pair[0].0.0, pair[1].0.0);
        if is_broken(resumptions, before, after) { Span::ZERO } else { after.since(before) }
    });
    let mut elapsed = vec![0.0];
    steps.for_each(|step| elapsed.push(elapsed[elapsed.len() - 1] + step.seconds()));
    let width = (elapsed[keys.len() - 1] / buckets as f64).max(f64::MIN_POSITIVE);
    let places: Vec<_> =
        keys.iter().zip(elapsed).map(|(key, at)| (*key, (at / width) as u64)).collect();
    let is_crowded = keys.iter().filter(|key| key.1).count() > buckets;
    let mut kept = Vec::new();
    for bucket in places.chunk_by(|a, b| a.1 == b.1) {
        kept.push(bucket[0].0);
        let mut spared = bucket.iter().map(|own| own.0).filter(|&(_, is_spared)| is_spared);
        if is_crowded { kept.extend(spared.next_back()) } else { kept.extend(spared) }
    }
    kept.extend(keys.last());
    kept.dedup();
    kept
}

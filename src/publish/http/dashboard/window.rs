//! The period that a page shows.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::history::{Key, Reader, Series};
use crate::market::{EventKind, Period, Symbol, Timestamp};

/// Without a period, the last so many points are shown.
const USUAL_POINTS: usize = 720;
/// And so many on each side of a moment.
const POINTS_BESIDE: usize = 90;
const MAX_BREAKS: usize = 5000;

/// What a page of charts asks for.
#[derive(Deserialize)]
pub(super) struct Asked {
    pub(super) symbol: String,
    from: Option<i64>,
    to: Option<i64>,
    /// The length of a period that ends with the last point.
    span: Option<i64>,
    /// The middle of a period that has no other bounds.
    around: Option<i64>,
    /// A horizon in seconds, or a term.
    pub(super) reach: Option<String>,
}

pub(super) struct Window {
    /// From the first point that there is to the last.
    pub(super) extent: Period,
    pub(super) shown: Period,
}

pub(super) fn from_millis(millis: i64) -> Timestamp {
    Timestamp::from_nanos(millis.saturating_mul(1_000_000))
}

/// The times of all the points that a chart could have.
struct Times<'a> {
    stored: Option<Series<'a>>,
    others: &'a [Timestamp],
}

impl Times<'_> {
    fn merged(
        &self,
        stored: Option<Vec<Key>>,
        is_wanted: impl Fn(&Timestamp) -> bool,
    ) -> Vec<Timestamp> {
        let stored = stored.into_iter().flatten().map(|key| key.0);
        let all: BTreeSet<_> =
            stored.chain(self.others.iter().copied().filter(is_wanted)).collect();
        all.into_iter().collect()
    }

    /// So many points back from `time`, or as far as there are any.
    fn back(&self, time: Timestamp, count: usize) -> rusqlite::Result<Option<Timestamp>> {
        let stored = self.stored.as_ref().map(|own| own.last_until(time, count)).transpose()?;
        Ok(self.merged(stored, |&own| own <= time).into_iter().rev().take(count).next_back())
    }

    fn ahead(&self, time: Timestamp, count: usize) -> rusqlite::Result<Option<Timestamp>> {
        let stored = self.stored.as_ref().map(|own| own.first_from(time, count)).transpose()?;
        Ok(self.merged(stored, |&own| own >= time).into_iter().take(count).next_back())
    }
}

impl Asked {
    /// `others` are the times of points that the history lacks. None if there is no point at all.
    pub(super) fn window(
        &self,
        reader: Option<&Reader>,
        (symbol, kind): (&Symbol, EventKind),
        others: &[Timestamp],
    ) -> rusqlite::Result<Option<Window>> {
        let times = Times { stored: reader.map(|reader| reader.series(symbol, kind)), others };
        let ends = times.ahead(Timestamp::MIN, 1)?.zip(times.back(Timestamp::MAX, 1)?);
        let Some((first, last)) = ends else { return Ok(None) };
        let [from, to, around] = [self.from, self.to, self.around].map(|own| own.map(from_millis));
        // Each end moves out to a point, so that panning gets across a weekend.
        let (start, end) = match (from.zip(to), self.span, around) {
            (Some((from, to)), ..) => (times.back(from.min(to), 1)?, times.ahead(to.max(from), 1)?),
            (_, Some(span), _) => {
                (times.back(last - from_millis(span).since(from_millis(0)), 1)?, None)
            }
            (.., Some(time)) => {
                (times.back(time, POINTS_BESIDE)?, times.ahead(time, POINTS_BESIDE)?)
            }
            _ => (times.back(last, USUAL_POINTS)?, None),
        };
        let shown = Period { start: start.unwrap_or(first), end: end.unwrap_or(last) };
        Ok(Some(Window { extent: Period { start: first, end: last }, shown }))
    }
}

/// When the symbol went live after each break within the period, in order.
pub(super) fn resumptions(
    reader: &Reader,
    symbol: &Symbol,
    period: Period,
) -> rusqlite::Result<Vec<Timestamp>> {
    let (live, until) = ((EventKind::Status, Some("live")), (period.end, i64::MAX));
    let found = reader.newest_in_state(Some(symbol), live, (period.start, until), MAX_BREAKS)?;
    Ok(found.into_iter().rev().map(|(key, _)| key.0).collect())
}

//! `/v1/history`: pages of stored events, oldest first.

use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use jiff::civil::{Date, DateTime};
use jiff::tz::Offset;
use serde::Serialize;

use super::query::{list, value};
use super::{Server, Shared, refusal};
use crate::history::{History, Selection};
use crate::market::{Event, Period, Span, Timestamp};
use crate::wire::{Cursor, Request};

const DEFAULT_LIMIT: usize = 1000;
const MAX_LIMIT: usize = 10_000;
const COMMIT_WAIT: Duration = Duration::from_secs(2);
const KEYS: [&str; 7] = ["symbol", "type", "from", "to", "limit", "after", "token"];

#[derive(Serialize)]
struct Answer {
    events: Vec<Event>,
    next: Option<String>,
    /// From which a subscription goes on after these events.
    cursor: String,
    /// Some events that were published before the request are not stored yet.
    behind: bool,
}

/// The first and the last instant that the text names. A date is a whole day.
fn instants(text: &str) -> Option<(Timestamp, Timestamp)> {
    let in_utc = |time: DateTime| Timestamp::from_jiff(Offset::UTC.to_timestamp(time).ok()?);
    let time = if let Ok(number) = text.parse::<i64>() {
        // Seconds, or a thousandth of them as often as it takes to be a time of these centuries.
        let unit = [1_000_000_000, 1_000_000, 1000].into_iter().find_map(|unit: i64| {
            number.checked_mul(unit).filter(|&nanos| Timestamp::from_nanos(nanos).is_supported())
        });
        Timestamp::from_nanos(unit.unwrap_or(number))
    } else if let Ok(instant) = text.parse() {
        Timestamp::from_jiff(instant)?
    } else if let Some(instant) = text.rsplit_once(' ').and_then(|(time, offset)| {
        // A query turns the plus of an offset into a space.
        format!("{time}+{offset}").parse().ok()
    }) {
        Timestamp::from_jiff(instant)?
    } else if text.contains(['T', 't', ' ']) {
        in_utc(text.parse().ok()?)?
    } else {
        let start = in_utc(text.parse::<Date>().ok()?.into())?;
        return Some((start, start + Span::DAY - Span::NANOSECOND));
    };
    Some((time, time))
}

impl Server {
    /// The history, once it has what subscribers have been sent or a moment has passed.
    pub(super) async fn history(&self) -> Option<&Arc<History>> {
        let history = self.hub.history.as_ref()?;
        history.reach(self.hub.position(), COMMIT_WAIT).await;
        Some(history)
    }

    fn selection(&self, query: &str, through: u64) -> Result<(Selection, usize), String> {
        let mut keys = url::form_urlencoded::parse(query.as_bytes()).map(|pair| pair.0);
        if let Some(key) = keys.find(|key| !KEYS.contains(&&**key)) {
            return Err(format!("{key:?} is no parameter; they are {}", KEYS[..6].join(", ")));
        }
        let given = |key| value(query, key).filter(|text| !text.is_empty());
        let time = |key| {
            let expected = || {
                format!(
                    "{key} must be a time such as 2016-06-24T02:43:00Z, a date, or nanoseconds since 1970"
                )
            };
            given(key).map(|text| instants(&text).ok_or_else(expected)).transpose()
        };
        let period = Period {
            start: time("from")?.map_or(Timestamp::MIN, |own| own.0),
            end: time("to")?.map_or(Timestamp::MAX, |own| own.1),
        };
        if period.start > period.end {
            return Err("from is later than to".into());
        }
        let limit = given("limit").map_or(Some(DEFAULT_LIMIT), |text| text.parse().ok());
        let limit =
            limit.filter(|&limit| limit > 0).ok_or("limit must be a whole number above 0")?;
        let after = given("after").map(|text| text.parse::<Cursor>()).transpose()?;
        if after.is_some_and(|after| after.history != self.hub.origin.history) {
            return Err("the cursor is too old, or of another monitor".into());
        }
        let request = Request { events: list(query, "type"), ..Request::default() };
        let selection = Selection {
            symbols: list(query, "symbol"),
            kinds: request.filter(&self.hub.default_events)?.kinds,
            period,
            ids: (after.map_or(0, |after| after.position), through),
        };
        Ok((selection, limit.min(MAX_LIMIT)))
    }
}

pub(super) async fn page(State(server): Shared, RawQuery(query): RawQuery) -> Response {
    let published = server.hub.position();
    let Some(history) = server.history().await else {
        return refusal(StatusCode::NOT_FOUND, "this monitor has --history off");
    };
    let through = history.written();
    let (selection, limit) = match server.selection(&query.unwrap_or_default(), through) {
        Ok(asked) => asked,
        Err(problem) => return refusal(StatusCode::BAD_REQUEST, &problem),
    };
    let unkept = selection.kinds.iter().all(|&kind| !history.keeps(kind));
    let problem = history.check_kinds(&selection.kinds).err().filter(|_| unkept);
    match (history.read(move |reader| reader.page(&selection, limit)).await, problem) {
        (Err(problem), _) => refusal(StatusCode::SERVICE_UNAVAILABLE, &problem),
        // An earlier run may have stored them.
        (Ok(page), Some(problem)) if page.events.is_empty() => {
            refusal(StatusCode::BAD_REQUEST, &problem)
        }
        (Ok(page), _) => {
            let cursor = |position| server.hub.origin.at(position).to_string();
            Json(Answer {
                events: page.events.into_iter().map(|(_, event)| event).collect(),
                next: page.next.map(cursor),
                cursor: cursor(page.next.unwrap_or(through)),
                behind: through < published,
            })
            .into_response()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_can_be_written_in_each_usual_way() {
        let expected = Timestamp::from_nanos(1_466_736_180_000_000_000);
        for text in [
            "2016-06-24T02:43:00Z",
            "2016-06-24T11:43+09:00",
            "2016-06-24T11:43 09:00",
            "2016-06-24 02:43",
            "1466736180",
            "1466736180000",
            "1466736180000000000",
        ] {
            assert_eq!(instants(text), Some((expected, expected)), "{text}");
        }
        let (start, end) = instants("2016-06-24").unwrap();
        assert_eq!(
            (start, end + Span::NANOSECOND),
            (expected.floor(Span::DAY), expected.ceil(Span::DAY))
        );
        assert_eq!(instants("yesterday"), None);
    }
}

//! The list of jumps, bursts and alerts, and the forecasts around one of them.

use axum::extract::{Query, State};
use axum::response::Response;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::window::from_millis;
use crate::history::{Key, Reader};
use crate::market::{Event, EventKind, Payload, Period, Span, Symbol, Timestamp};
use crate::publish::http::{Shared, found};
use crate::publish::hub::millis;

const PAGE: usize = 15;
const MAX_MARKS: usize = 1000;
/// More than the alerts that one forecast can cause.
const MAX_AT_ONCE: usize = 512;

/// A type of event in one of its states.
type Class = (EventKind, Option<&'static str>);

const JUMP: Class = (EventKind::Jump, Some("confirmed"));
const RETRACTED: Class = (EventKind::Jump, Some("retracted"));
const BURST: Class = (EventKind::Burst, Some("ended"));
const COJUMP: Class = (EventKind::Cojump, None);
const RAISED: Class = (EventKind::Alert, Some("raised"));
const CLEARED: Class = (EventKind::Alert, Some("cleared"));

#[derive(Serialize)]
pub(super) struct Listed {
    /// Finds the event again, also in another run over the same input.
    pub(super) key: String,
    pub(super) event: Event,
}

impl Listed {
    pub(super) fn of(event: Event) -> Self {
        Self {
            key: format!("{}_{}_{}", event.kind().name(), event.time.as_nanos(), event.seq),
            event,
        }
    }
}

#[derive(Deserialize)]
pub(super) struct AskedPage {
    symbol: Option<String>,
    show: Option<String>,
    /// The page begins at this time, or where the one before says.
    until: Option<i64>,
    before: Option<String>,
}

impl AskedPage {
    fn classes(&self) -> &'static [Class] {
        match self.show.as_deref() {
            Some("jump") => &[JUMP],
            Some("burst") => &[BURST],
            Some("cojump") => &[COJUMP],
            Some("alert") => &[RAISED, CLEARED],
            Some("retracted") => &[RETRACTED],
            _ => &[JUMP, BURST, COJUMP, RAISED, CLEARED],
        }
    }

    fn before(&self) -> Option<Key> {
        let read = |text: &str| {
            let (nanos, id) = text.split_once('_')?;
            Some((Timestamp::from_nanos(nanos.parse().ok()?), id.parse().ok()?))
        };
        self.before.as_deref().and_then(read).or(self.until.map(|until| (from_millis(until), 0)))
    }
}

/// The confirmed jumps and the bursts that began within the period.
pub(super) fn marks(
    reader: &Reader,
    symbol: &Symbol,
    period: Period,
) -> rusqlite::Result<Vec<Listed>> {
    // A verdict comes after its move, for daily bars by days.
    let until = (period.end + Span::HOUR.max(period.end.since(period.start) * 0.1), 0);
    let of = |class| reader.newest_in_state(Some(symbol), class, (period.start, until), MAX_MARKS);
    Ok([of(JUMP)?, of(BURST)?].concat().into_iter().map(|(_, event)| Listed::of(event)).collect())
}

/// Each co-jump's time, and its key.
pub(super) fn cojumps(
    reader: &Reader,
    name: &Symbol,
    period: Period,
) -> rusqlite::Result<Vec<(i64, String)>> {
    let found = reader.newest_in_state(
        Some(name),
        COJUMP,
        (period.start, (period.end, i64::MAX)),
        MAX_MARKS,
    )?;
    Ok(found.into_iter().map(|(key, event)| (millis(key.0), Listed::of(event).key)).collect())
}

pub(super) async fn page(State(server): Shared, Query(asked): Query<AskedPage>) -> Response {
    let symbol = asked.symbol.as_deref().filter(|name| !name.is_empty()).map(Symbol::new);
    let Ok(symbol) = symbol.transpose() else { return found(None::<()>) };
    let (classes, before) = (asked.classes(), asked.before());
    let mut open = if before.is_none() { server.hub.open_flags() } else { Vec::new() };
    open.retain(|event| {
        classes.iter().any(|class| class.0 == event.kind() && *class != RETRACTED)
            && symbol.as_ref().is_none_or(|own| *own == event.symbol)
    });
    open.sort_by_key(|event| std::cmp::Reverse(event.time));
    open.truncate(PAGE);
    let recent = match server.hub.history {
        Some(_) => Vec::new(),
        None => server.hub.flags(None, symbol.as_ref().map(Symbol::as_str)),
    };
    let before = before.unwrap_or((Timestamp::MAX, 0));
    let query = move |reader: Option<&Reader>| {
        let class_of = |event: &Event| (event.kind(), event.payload.flag().map(|flag| flag.state));
        let recent = recent.into_iter().zip(0..).map(|(event, index)| ((event.time, index), event));
        let mut all: Vec<_> = recent
            .filter(|(key, event)| *key < before && classes.contains(&class_of(event)))
            .collect();
        for (reader, &class) in
            reader.into_iter().flat_map(|own| std::iter::repeat(own).zip(classes))
        {
            all.extend(reader.newest_in_state(
                symbol.as_ref(),
                class,
                (Timestamp::MIN, before),
                PAGE + 1,
            )?);
        }
        all.sort_by_key(|(key, _)| std::cmp::Reverse(*key));
        let next = (all.len() > PAGE).then(|| all[PAGE - 1].0);
        all.truncate(PAGE);
        // The verdict may have come since the hub was asked.
        let is_decided = |open: &Event| {
            let flags = all.iter().filter(|own| own.1.symbol == open.symbol);
            flags
                .filter_map(|own| own.1.payload.flag().zip(open.payload.flag()))
                .any(|(a, b)| a.is_same_flag(&b))
        };
        open.retain(|event| !is_decided(event));
        let events = open.into_iter().chain(all.into_iter().map(|(_, event)| event));
        Ok(json!({
            "flags": events.map(Listed::of).collect::<Vec<_>>(),
            "next": next.map(|(time, id)| format!("{}_{id}", time.as_nanos())),
        }))
    };
    server.answer(query).await
}

#[derive(Deserialize)]
pub(super) struct AskedMoment {
    symbol: String,
    key: String,
}

impl AskedMoment {
    fn parts(&self) -> Option<(Symbol, EventKind, Timestamp, u64)> {
        let [kind, nanos, seq] = self.key.split('_').collect::<Vec<_>>()[..] else { return None };
        let time = Timestamp::from_nanos(nanos.parse().ok()?);
        Some((Symbol::new(&self.symbol).ok()?, EventKind::named(kind)?, time, seq.parse().ok()?))
    }
}

/// The last event of `kind` from before the move, and the first that knows of it.
fn around(
    reader: &Reader,
    (key, flag): &(Key, Event),
    kind: EventKind,
) -> rusqlite::Result<[Option<Event>; 2]> {
    let series = reader.series(&flag.symbol, kind);
    let began = match &flag.payload {
        // The forecast that caused it has its time.
        Payload::Alert(_) => {
            return Ok([series.at(flag.time - Span::NANOSECOND)?, series.at(flag.time)?]);
        }
        Payload::Cojump(cojump) => cojump.at,
        other => other.flag().map_or(flag.time, |own| own.at),
    };
    let later = series.first_from(flag.time, 4)?.into_iter().find(|own| own > key);
    Ok([series.at(began)?, later.map_or(Ok(None), |own| series.event(own))?])
}

pub(super) async fn moment(State(server): Shared, Query(asked): Query<AskedMoment>) -> Response {
    let Some((symbol, kind, time, seq)) = asked.parts() else { return found(None::<()>) };
    let query = move |reader: Option<&Reader>| {
        let Some(reader) = reader else { return Ok(None) };
        let series = reader.series(&symbol, kind);
        for key in series.first_from(time, MAX_AT_ONCE)?.into_iter().take_while(|key| key.0 == time)
        {
            let Some(flag) = series.event(key)?.filter(|own| own.seq == seq).map(|own| (key, own))
            else {
                continue;
            };
            let mut pairs = Vec::new();
            for kind in [EventKind::Forecast, EventKind::Portfolio, EventKind::Outlook] {
                let pair = around(reader, &flag, kind)?;
                // Outlooks are too far apart to show one move, unless an alert is of theirs.
                let is_telling = kind != EventKind::Outlook
                    || (flag.1.kind() == EventKind::Alert
                        && pair[1].as_ref().is_some_and(|own| own.time == time));
                pairs.extend((is_telling && pair.iter().any(Option::is_some)).then_some(pair));
            }
            return Ok(Some(json!({"event": flag.1, "pairs": pairs})));
        }
        Ok(None)
    };
    server.answer(query).await
}

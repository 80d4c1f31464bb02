//! What a subscriber asks for.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Cursor, HighWaterMarks, Progress};
use crate::market::{Event, EventKind};

/// An empty list of symbols means all, and one of events the monitor's own choice.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Request {
    pub(crate) symbols: Vec<String>,
    pub(crate) events: Vec<String>,
    pub(crate) token: Option<String>,
    /// A cursor to resume from, or empty for now. Either way, each event then has a cursor.
    pub(crate) after: Option<String>,
    /// With `after`, whether the latest state comes first, as it does without.
    pub(crate) latest: bool,
}

/// Why a subscription cannot go on.
#[derive(Debug, Clone)]
pub(crate) struct Refusal {
    pub(crate) detail: String,
    /// Whether the same request may work later.
    pub(crate) is_temporary: bool,
}

impl Refusal {
    pub(crate) fn temporary(detail: impl Into<String>) -> Self {
        Self { detail: detail.into(), is_temporary: true }
    }
}

impl<T: Into<String>> From<T> for Refusal {
    fn from(detail: T) -> Self {
        Self { detail: detail.into(), is_temporary: false }
    }
}

/// What a subscriber that gave `after` is due.
#[derive(Debug, Clone)]
pub(crate) struct Resumable {
    pub(crate) after: Cursor,
    pub(crate) is_durable: bool,
    /// What earlier runs have published, and a recovery may publish again.
    pub(crate) repeats: Arc<HighWaterMarks>,
}

impl Resumable {
    pub(crate) fn progress(&self, position: u64) -> Progress {
        let cursor = self.after.at(position.max(self.after.position));
        Progress { cursor, is_durable: self.is_durable, is_thinned: false, is_last: false }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Filter {
    pub(crate) symbols: HashSet<String>,
    pub(crate) kinds: Vec<EventKind>,
    pub(crate) resumable: Option<Resumable>,
}

impl Request {
    pub(crate) fn filter(&self, usual: &[EventKind]) -> Result<Filter, String> {
        let kind = |name: &String| {
            let known: Vec<_> = EventKind::ALL.iter().map(|kind| kind.name()).collect();
            EventKind::named(name).ok_or_else(|| {
                format!("{name:?} is no type of event; the types are {}", known.join(", "))
            })
        };
        let asked = self
            .events
            .iter()
            .filter(|name| *name != "heartbeat")
            .map(kind)
            .collect::<Result<_, _>>()?;
        let kinds = if self.events.is_empty() { usual.into() } else { asked };
        Ok(Filter { symbols: self.symbols.iter().cloned().collect(), kinds, resumable: None })
    }
}

impl Filter {
    pub(crate) fn takes(&self, kind: EventKind) -> bool {
        self.kinds.contains(&kind)
    }

    pub(crate) fn passes(&self, event: &Event) -> bool {
        self.takes(event.kind())
            && (self.symbols.is_empty() || self.symbols.contains(event.symbol.as_str()))
    }

    /// The same for an event that is being published at this position.
    pub(crate) fn passes_live(&self, event: &Event, position: u64) -> bool {
        let is_new = |own: &Resumable| position > own.after.position && !own.repeats.covers(event);
        self.passes(event) && self.resumable.as_ref().is_none_or(is_new)
    }

    /// None unless the subscriber wants cursors.
    pub(crate) fn cursor(&self, position: u64) -> Option<Cursor> {
        self.resumable.as_ref().map(|own| own.after.at(position))
    }
}

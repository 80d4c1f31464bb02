//! What a subscriber asks for.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use crate::market::{Event, EventKind};

/// An empty list of symbols means all, and one of events the monitor's own choice.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Request {
    pub(crate) symbols: Vec<String>,
    pub(crate) events: Vec<String>,
    pub(crate) token: Option<String>,
}

#[derive(Debug, Clone)]
pub(crate) struct Filter {
    symbols: HashSet<String>,
    kinds: Vec<EventKind>,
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
        Ok(Filter { symbols: self.symbols.iter().cloned().collect(), kinds })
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
}

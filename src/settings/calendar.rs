//! Scheduled news.

use crate::market::{Symbol, Timestamp};
use crate::state::{persist, v2};

/// Every announced release, for all symbols.
#[derive(Debug, Clone, Default)]
pub(crate) struct Calendar {
    kinds: Vec<String>,
    entries: Vec<(Option<Symbol>, Release)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Release {
    pub(crate) time: Timestamp,
    /// Counts the calendar's kinds from 0.
    pub(crate) kind: usize,
}

impl Calendar {
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    /// Adds a release for `symbol`, or for every symbol.
    pub(crate) fn add(&mut self, time: Timestamp, symbol: Option<Symbol>, kind: &str) {
        let known = self.kinds.iter().position(|name| name.eq_ignore_ascii_case(kind));
        let kind = known.unwrap_or_else(|| {
            self.kinds.push(kind.into());
            self.kinds.len() - 1
        });
        self.entries.push((symbol, Release { time, kind }));
    }

    pub(crate) fn kind(&self, release: &Release) -> &str {
        self.kinds.get(release.kind).map_or("", String::as_str)
    }

    /// The releases that concern `symbol`, in time order.
    pub(crate) fn releases_of(&self, symbol: &Symbol) -> Vec<Release> {
        let concerns = |only: &Option<Symbol>| only.as_ref().is_none_or(|only| only == symbol);
        let mut releases: Vec<_> =
            self.entries.iter().filter(|(only, _)| concerns(only)).map(|entry| entry.1).collect();
        releases.sort_unstable();
        releases.dedup();
        releases
    }
}

persist!(struct Calendar as v2::Calendar { kinds, entries });
persist!(struct Release as v2::Release { time, kind });

//! What an operator does to single symbols, and what was configured for symbols that never came.

use std::collections::HashSet;
use std::sync::Arc;

use super::Sequencer;
use crate::engine::journal::Entry;
use crate::engine::router::Downstream;
use crate::engine::time::Now;
use crate::market::{Cause, Notice, Symbol, Timestamp, listed};
use crate::state::v2;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Edit {
    Remove,
    Reset,
}

impl Edit {
    pub(crate) fn past_tense(self) -> &'static str {
        match self {
            Self::Remove => "removed",
            Self::Reset => "reset",
        }
    }
}

impl<D: Downstream> Sequencer<D> {
    /// False if there is no such symbol.
    pub(crate) fn edit(&mut self, symbol: &Symbol, edit: Edit) -> bool {
        let Some(symbol_id) = self.router.id_of(symbol) else { return false };
        self.router.apply(match edit {
            Edit::Remove => Entry::Close { symbol_id, cause: Cause::Removed },
            Edit::Reset => Entry::Notice { symbol_id, notice: Notice::Reset },
        });
        tracing::info!("{} {symbol}", edit.past_tense());
        true
    }

    pub(crate) fn open(&mut self, symbols: &[Symbol]) {
        for symbol in symbols {
            self.router.find_or_open(symbol, Timestamp::MIN, &mut self.limit);
        }
    }

    /// Opens the symbol if it is new, and offers it what was learned under its present settings.
    pub(crate) fn warm(&mut self, symbol: &Symbol, learned: Arc<v2::Learned>, now: Now) {
        let last_tick = Timestamp::from_nanos(learned.last_tick);
        match self.router.find_or_open(symbol, last_tick, &mut self.limit) {
            Some(symbol_id) => {
                self.router.apply(Entry::Warm { symbol_id, learned });
                self.router.apply(Entry::Notice { symbol_id, notice: Notice::Started(now.wall) });
            }
            None => tracing::warn!("cannot warm {symbol} up: --max-symbols leaves no room for it"),
        }
    }

    /// Names the sections of the config, the alerts' symbols, the members and the symbols of the warm-up that no input has met.
    pub(crate) fn warn_of_unmatched(&self) {
        let symbols: HashSet<_> = self.router.symbols().collect();
        let sections = self.router.settings().unmatched(&symbols);
        if !sections.is_empty() {
            tracing::warn!(
                "no symbol so far matches the config's section for {}",
                listed(&sections)
            );
        }
        let watched = self.router.settings().unmatched_in_alerts(&symbols);
        if !watched.is_empty() {
            tracing::warn!(
                "no symbol or portfolio so far matches {} in an alert",
                listed(&watched)
            );
        }
        let members = self.router.settings().portfolios.iter().flat_map(|all| &all.members);
        let absent: Vec<_> = members.filter(|member| !symbols.contains(member)).collect();
        if !absent.is_empty() && self.router.downstream.shard_count() > 0 {
            tracing::warn!(
                "the portfolios hold {}, which the input has not named so far; their events list such members as missing",
                listed(&absent)
            );
        }
        let has_only_history = |symbol: &&Symbol| {
            let connection = self.router.id_of(symbol).map(|id| self.router.connection_of(id));
            connection
                .is_some_and(|id| self.warm_ups.contains(&id) || self.importer.has_as_history(id))
        };
        let unused: Vec<_> = self.router.symbols().filter(has_only_history).collect();
        if !unused.is_empty() {
            tracing::warn!(
                "the warm-up is of {}, which the input has not named so far; a file's rows take their symbol from a column, from --symbol or from the file's name",
                listed(&unused)
            );
        }
    }
}

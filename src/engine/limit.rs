//! How many symbols there may be, and which one makes room for another.

use std::collections::HashSet;

use super::journal::SymbolId;
use crate::market::{Span, Symbol, Timestamp};

pub(crate) const DEFAULT_MAX_SYMBOLS: usize = 20_000;
pub(crate) const DEFAULT_FORGET_AFTER: Span = Span::DAY.times(90);

#[derive(Debug, Clone)]
pub(crate) struct SymbolLimit {
    pub(crate) max: usize,
    /// A symbol that has been silent this long, in the market's time, may be retired.
    pub(crate) forget_after: Option<Span>,
    /// These get no monitor at all.
    pub(crate) excluded: HashSet<Symbol>,
    /// Spares each rejected tick a search.
    none_silent_until: Timestamp,
}

impl SymbolLimit {
    pub(crate) fn new(max: usize, forget_after: Option<Span>) -> Self {
        Self { max, forget_after, excluded: HashSet::new(), none_silent_until: Timestamp::MIN }
    }

    /// The symbol that has been silent longest at `now`, if that is long enough.
    pub(crate) fn retirable(
        &mut self,
        last_ticks: impl Iterator<Item = (SymbolId, Timestamp)>,
        now: Timestamp,
    ) -> Option<SymbolId> {
        let forget_after = self.forget_after.filter(|_| now >= self.none_silent_until)?;
        let (symbol_id, last_tick) = last_ticks.min_by_key(|&(_, last_tick)| last_tick)?;
        self.none_silent_until = last_tick + forget_after;
        (now >= self.none_silent_until).then_some(symbol_id)
    }

    /// A new symbol may be older than all others.
    pub(crate) fn note_opened(&mut self) {
        self.none_silent_until = Timestamp::MIN;
    }
}

//! The symbols that venues have been asked for, which are known before any of them ticks.

use std::collections::BTreeMap;
use std::sync::Mutex;

use crate::lock::locked;
use crate::market::Symbol;

/// Each symbol, with the reason while its venue refuses it.
#[derive(Debug, Default)]
pub(crate) struct Roster(Mutex<BTreeMap<Symbol, Option<String>>>);

impl Roster {
    pub(crate) fn add(&self, symbol: &Symbol) {
        locked(&self.0).insert(symbol.clone(), None);
    }

    pub(crate) fn remove(&self, symbol: &Symbol) {
        locked(&self.0).remove(symbol);
    }

    pub(crate) fn clear(&self) {
        locked(&self.0).clear();
    }

    /// Returns whether that is news.
    pub(crate) fn set_refusal(&self, symbol: &Symbol, reason: Option<&str>) -> bool {
        let mut all = locked(&self.0);
        let changed = all.get_mut(symbol).filter(|known| known.as_deref() != reason);
        changed.map(|known| *known = reason.map(String::from)).is_some()
    }

    pub(crate) fn all(&self) -> BTreeMap<Symbol, Option<String>> {
        locked(&self.0).clone()
    }

    pub(crate) fn refused(&self) -> usize {
        locked(&self.0).values().flatten().count()
    }
}

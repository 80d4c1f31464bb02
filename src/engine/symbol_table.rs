//! Values by symbol id. Whoever follows a journal numbers its symbols by this one rule.

use std::collections::BTreeSet;
use std::ops::{Index, IndexMut};

use super::journal::SymbolId;
use crate::state::{Loaded, Persist};

/// A new symbol takes the lowest id that is vacant.
#[derive(Debug, Clone)]
pub(crate) struct SymbolTable<T> {
    items: Vec<Option<T>>,
    vacant: BTreeSet<SymbolId>,
}

impl<T> Default for SymbolTable<T> {
    fn default() -> Self {
        Self { items: Vec::new(), vacant: BTreeSet::new() }
    }
}

impl<T> SymbolTable<T> {
    pub(crate) fn len(&self) -> usize {
        self.items.len() - self.vacant.len()
    }

    pub(crate) fn next_id(&self) -> SymbolId {
        self.vacant.first().copied().unwrap_or(self.items.len() as SymbolId)
    }

    pub(crate) fn insert(&mut self, item: T) -> SymbolId {
        let symbol_id = self.next_id();
        match self.vacant.pop_first() {
            Some(_) => self.items[symbol_id as usize] = Some(item),
            None => self.items.push(Some(item)),
        }
        symbol_id
    }

    pub(crate) fn remove(&mut self, symbol_id: SymbolId) -> Option<T> {
        let item = self.items.get_mut(symbol_id as usize)?.take()?;
        self.vacant.insert(symbol_id);
        Some(item)
    }

    pub(crate) fn get(&self, symbol_id: SymbolId) -> Option<&T> {
        self.items.get(symbol_id as usize)?.as_ref()
    }

    pub(crate) fn get_mut(&mut self, symbol_id: SymbolId) -> Option<&mut T> {
        self.items.get_mut(symbol_id as usize)?.as_mut()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (SymbolId, &T)> {
        (0..).zip(&self.items).filter_map(|(symbol_id, item)| Some((symbol_id, item.as_ref()?)))
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = (SymbolId, &mut T)> {
        (0..).zip(&mut self.items).filter_map(|(symbol_id, item)| Some((symbol_id, item.as_mut()?)))
    }

    /// With the same ids.
    pub(crate) fn map<U>(&self, mut convert: impl FnMut(SymbolId, &T) -> U) -> SymbolTable<U> {
        (0..)
            .zip(&self.items)
            .map(|(symbol_id, item)| Some(convert(symbol_id, item.as_ref()?)))
            .collect()
    }
}

impl<T> FromIterator<Option<T>> for SymbolTable<T> {
    fn from_iter<I: IntoIterator<Item = Option<T>>>(items: I) -> Self {
        let items: Vec<_> = items.into_iter().collect();
        let vacant =
            (0..).zip(&items).filter(|(_, item)| item.is_none()).map(|(id, _)| id).collect();
        Self { items, vacant }
    }
}

impl<T> Index<SymbolId> for SymbolTable<T> {
    type Output = T;

    fn index(&self, symbol_id: SymbolId) -> &T {
        self.get(symbol_id).expect("the symbol is open")
    }
}

impl<T> IndexMut<SymbolId> for SymbolTable<T> {
    fn index_mut(&mut self, symbol_id: SymbolId) -> &mut T {
        self.get_mut(symbol_id).expect("the symbol is open")
    }
}

impl<T: Persist> Persist for SymbolTable<T> {
    type State = Vec<Option<T::State>>;

    fn save(&self) -> Self::State {
        self.items.save()
    }

    fn restore(state: Self::State) -> Loaded<Self> {
        state.into_iter().map(Persist::restore).collect()
    }
}

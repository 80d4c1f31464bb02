//! Settings for many symbols.

use std::collections::HashMap;

use super::{Adjustment, Settings};
use crate::market::{Span, Symbol};
use crate::state::{Persist, persist_as, v2};

/// The common settings, and those of symbols that have their own.
#[derive(Debug, Clone, Default)]
pub(crate) struct SettingsBySymbol {
    pub(crate) common: Settings,
    pub(crate) by_symbol: HashMap<Symbol, Settings>,
}

impl SettingsBySymbol {
    pub(crate) fn of(&self, symbol: &Symbol) -> &Settings {
        self.by_symbol.get(symbol).unwrap_or(&self.common)
    }

    pub(crate) fn with_tail_index(&self, is_wanted: bool) -> Self {
        let mut all = self.clone();
        let each = all.by_symbol.values_mut().chain([&mut all.common]);
        each.for_each(|settings| settings.tail_index = is_wanted);
        all
    }

    /// The roll by which `symbol` takes over from an earlier contract.
    pub(crate) fn roll_into(&self, symbol: &Symbol) -> Option<&Adjustment> {
        let rolls = self.of(symbol).adjustments.iter();
        rolls.rev().find(|roll| roll.symbol == *symbol && roll.continues.is_some())
    }

    /// Why state learned under these settings cannot go on under `other`, if it cannot.
    pub(crate) fn incompatibility<'a>(
        &self,
        other: &Self,
        mut symbols: impl Iterator<Item = &'a Symbol>,
    ) -> Option<String> {
        let common = self.common.incompatibility(&other.common);
        symbols.find_map(|symbol| {
            let has_own =
                self.by_symbol.contains_key(symbol) || other.by_symbol.contains_key(symbol);
            let reason = match has_own {
                true => self.of(symbol).incompatibility(other.of(symbol)),
                false => common.clone(),
            };
            Some(format!("for {symbol}, {}", reason?))
        })
    }

    /// The coarsest step of the clock that meets the end of every bar and each whole second.
    pub(crate) fn clock_step(&self) -> Span {
        let all = self.by_symbol.values().chain([&self.common]);
        let step = all.fold(Span::SECOND, |step, settings| step.common_step(settings.bar));
        step.max(Span::MILLISECOND)
    }
}

persist_as!(
    SettingsBySymbol as v2::SettingsBySymbol,
    |settings| {
        let each = |(symbol, own): (&Symbol, &Settings)| (symbol.save(), own.save());
        let mut by_symbol: Vec<_> = settings.by_symbol.iter().map(each).collect();
        by_symbol.sort_by(|a, b| a.0.cmp(&b.0));
        v2::SettingsBySymbol { common: settings.common.save(), by_symbol }
    },
    |state| {
        let by_symbol = state.by_symbol.into_iter().map(Persist::restore).collect::<Result<_, _>>();
        Ok(SettingsBySymbol { common: Settings::restore(state.common)?, by_symbol: by_symbol? })
    }
);

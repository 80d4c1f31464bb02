//! Settings for many symbols.

use std::collections::HashMap;

use super::{Adjustment, Settings};
use crate::market::{Span, Symbol};
use crate::stored::stored_as;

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

stored_as!(
    SettingsBySymbol as (Settings, Vec<(Symbol, Settings)>),
    blank SettingsBySymbol::default(),
    |settings| {
        let mut by_symbol = Vec::from_iter(settings.by_symbol.clone());
        by_symbol.sort_by(|a, b| a.0.cmp(&b.0));
        (settings.common.clone(), by_symbol)
    },
    |(common, by_symbol)| Ok(SettingsBySymbol { common, by_symbol: by_symbol.into_iter().collect() })
);

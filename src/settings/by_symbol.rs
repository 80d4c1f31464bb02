//! Settings for many symbols.

use std::collections::{BTreeMap, HashMap};

use super::{Adjustment, Settings};
use crate::market::{Span, Symbol, listed};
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

    /// What `symbols` lose by going on under `after`: a line for each change that some share.
    pub(crate) fn describe_changes<'a>(
        &self,
        after: &Self,
        symbols: impl Iterator<Item = &'a Symbol>,
    ) -> Vec<String> {
        let mut affected = BTreeMap::<String, Vec<&Symbol>>::new();
        for symbol in symbols {
            for change in self.of(symbol).changes(after.of(symbol)) {
                affected.entry(format!("{change}: {}", change.loss)).or_default().push(symbol);
            }
        }
        let line =
            |(change, symbols): (String, Vec<_>)| format!("for {}, {change}", listed(&symbols));
        affected.into_iter().map(line).collect()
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

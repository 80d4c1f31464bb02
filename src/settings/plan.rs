//! Settings for many symbols.

use std::collections::HashMap;

use super::Settings;
use crate::market::{Span, Symbol};

/// The common settings, and those of symbols that have their own.
#[derive(Debug, Clone, Default)]
pub(crate) struct Plan {
    pub(crate) common: Settings,
    pub(crate) by_symbol: HashMap<Symbol, Settings>,
}

impl Plan {
    pub(crate) fn of(&self, symbol: &Symbol) -> &Settings {
        self.by_symbol.get(symbol).unwrap_or(&self.common)
    }

    /// The coarsest step of the clock that meets the end of every bar and each whole second.
    pub(crate) fn clock_step(&self) -> Span {
        let all = self.by_symbol.values().chain([&self.common]);
        let step = all.fold(Span::SECOND, |step, settings| step.common_step(settings.bar));
        step.max(Span::MILLISECOND)
    }
}

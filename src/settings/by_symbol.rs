//! Settings for many symbols.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::{Adjustment, AlertRule, Portfolios, Settings, SymbolPattern};
use crate::market::{Span, Symbol, listed};
use crate::state::{self, Persist, persist_as, v2};

/// The common settings, and those of symbols that have their own.
#[derive(Debug, Clone, Default)]
pub(crate) struct SettingsBySymbol {
    pub(crate) common: Settings,
    pub(crate) by_symbol: HashMap<Symbol, Settings>,
    /// For symbols without settings of their own. The first that matches holds.
    pub(crate) patterns: Vec<(SymbolPattern, Settings)>,
    /// They have the common horizons and terms.
    pub(crate) portfolios: Option<Arc<Portfolios>>,
}

impl SettingsBySymbol {
    pub(crate) fn of(&self, symbol: &Symbol) -> &Settings {
        let matching = || self.patterns.iter().find(|(pattern, _)| pattern.matches(symbol));
        self.by_symbol.get(symbol).or_else(|| Some(&matching()?.1)).unwrap_or(&self.common)
    }

    pub(crate) fn is_member(&self, symbol: &Symbol) -> bool {
        self.portfolios.as_ref().is_some_and(|all| all.members.contains(symbol))
    }

    pub(crate) fn longest_bar(&self) -> Span {
        self.all().fold(Span::ZERO, |longest, settings| longest.max(settings.bar))
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &Settings> {
        self.by_symbol
            .values()
            .chain(self.patterns.iter().map(|each| &each.1))
            .chain([&self.common])
    }

    /// A copy with `change` made to every symbol's settings.
    pub(crate) fn map(&self, change: impl FnMut(&mut Settings)) -> Self {
        let mut all = self.clone();
        let by_pattern = all.patterns.iter_mut().map(|each| &mut each.1);
        all.by_symbol.values_mut().chain(by_pattern).chain([&mut all.common]).for_each(change);
        all
    }

    /// The names of the sections that match none of `symbols`, in order.
    pub(crate) fn unmatched(&self, symbols: &HashSet<&Symbol>) -> Vec<String> {
        let names = self.by_symbol.keys().filter(|name| !symbols.contains(name));
        let patterns = self.patterns.iter().map(|each| &each.0);
        let patterns =
            patterns.filter(|pattern| !symbols.iter().any(|symbol| pattern.matches(symbol)));
        let mut all: Vec<_> =
            names.map(Symbol::to_string).chain(patterns.map(SymbolPattern::to_string)).collect();
        all.sort();
        all
    }

    pub(crate) fn with_tail_index(&self, is_wanted: bool) -> Self {
        self.map(|settings| settings.tail_index = is_wanted)
    }

    pub(crate) fn with_alerts(&self, rules: Vec<AlertRule>) -> Self {
        let rules = Arc::new(rules);
        self.map(|settings| Arc::make_mut(&mut settings.source).alerts = rules.clone())
    }

    /// The names and patterns in alerts that match none of `symbols`.
    pub(crate) fn unmatched_in_alerts(&self, symbols: &HashSet<&Symbol>) -> Vec<String> {
        let rules = || self.common.source.alerts.iter();
        let names = rules().flat_map(|rule| &rule.symbols).filter(|name| !symbols.contains(name));
        let patterns = rules().flat_map(|rule| &rule.patterns);
        let patterns = patterns.filter(|own| !symbols.iter().any(|symbol| own.matches(symbol)));
        names.map(Symbol::to_string).chain(patterns.map(SymbolPattern::to_string)).collect()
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
        let kept: BTreeSet<_> = after.portfolio_names().collect();
        let gone: Vec<_> = self.portfolio_names().filter(|name| !kept.contains(name)).collect();
        let of_portfolios = (!gone.is_empty()).then(|| {
            format!("--portfolios no longer has {}: its correlations are lost", listed(&gone))
        });
        affected.into_iter().map(line).chain(of_portfolios).collect()
    }

    pub(crate) fn portfolio_names(&self) -> impl Iterator<Item = &Symbol> {
        self.portfolios.iter().flat_map(|all| &all.definitions).map(|own| &own.name)
    }

    /// Where these differ from `other`, as "bar is 5m, not 1m". With `only_given`, defaults pass.
    pub(crate) fn differences(&self, other: &Self, only_given: bool) -> Vec<String> {
        let compare = |own: &Settings, other: &Settings| -> Vec<String> {
            let pairs = own.options().into_iter().zip(other.options());
            pairs
                .filter(|(own, other)| own.value != other.value && (own.is_given || !only_given))
                .map(|(own, other)| format!("{} is {}, not {}", own.option, own.value, other.value))
                .collect()
        };
        let common = compare(&self.common, &other.common);
        // A pattern's own text stands for the symbols that it matches.
        let patterns = self.patterns.iter().chain(&other.patterns);
        let patterns = patterns.filter_map(|(pattern, _)| Symbol::new(&pattern.to_string()).ok());
        let names = self.by_symbol.keys().chain(other.by_symbol.keys()).cloned();
        let mut all = common.clone();
        for name in names.chain(patterns).collect::<BTreeSet<_>>() {
            let own = compare(self.of(&name), other.of(&name)).into_iter();
            all.extend(
                own.filter(|line| !common.contains(line)).map(|line| format!("{line} for {name}")),
            );
        }
        let [own, others] = [self, other].map(|settings| match &settings.portfolios {
            Some(all) => {
                let checksum = crc32fast::hash(&state::to_bytes(&all.definitions));
                format!("a file with checksum {checksum:08x}, every {}", all.every)
            }
            None => "none".into(),
        });
        // Only workers use them.
        all.extend(
            (own != others && !only_given).then(|| format!("portfolios is {own}, not {others}")),
        );
        all
    }

    /// The coarsest step of the clock that meets the end of every bar and each whole second.
    pub(crate) fn clock_step(&self) -> Span {
        let step = self.all().fold(Span::SECOND, |step, settings| step.common_step(settings.bar));
        step.max(Span::MILLISECOND)
    }
}

persist_as!(
    SettingsBySymbol as v2::SettingsBySymbol,
    |settings| {
        let each = |(symbol, own): (&Symbol, &Settings)| (symbol.save(), own.save());
        let mut by_symbol: Vec<_> = settings.by_symbol.iter().map(each).collect();
        by_symbol.sort_by(|a, b| a.0.cmp(&b.0));
        v2::SettingsBySymbol {
            common: settings.common.save(),
            by_symbol,
            patterns: settings.patterns.save(),
            portfolios: settings.portfolios.save(),
        }
    },
    |state| {
        let by_symbol = state.by_symbol.into_iter().map(Persist::restore).collect::<Result<_, _>>();
        Ok(SettingsBySymbol {
            common: Settings::restore(state.common)?,
            by_symbol: by_symbol?,
            patterns: Persist::restore(state.patterns)?,
            portfolios: Persist::restore(state.portfolios)?,
        })
    }
);

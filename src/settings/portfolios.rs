//! The portfolios that `--portfolios` defines.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Context, bail, ensure};

use crate::market::{Span, Symbol};
use crate::state::{Loaded, Malformed, persist, persist_as, v2};

/// The most members for which a covariance matrix is published.
pub(crate) const MAX_MATRIX: usize = 500;
pub(crate) const DEFAULT_COVARIANCE_EVERY: Span = Span::MINUTE.times(5);
const MAX_WEIGHTS: usize = 100_000;
const MAX_WEIGHT: f64 = 1e18;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Definition {
    pub(crate) name: Symbol,
    /// In the order of their names, so that the order of a file's rows changes no sum.
    pub(crate) symbols: Vec<Symbol>,
    pub(crate) weights: Vec<f64>,
}

impl Definition {
    pub(crate) fn new(name: Symbol, weights: BTreeMap<Symbol, f64>) -> Self {
        let (symbols, weights) = weights.into_iter().unzip();
        Self { name, symbols, weights }
    }

    pub(crate) fn check(&self) -> Loaded {
        let is_sound = self.symbols.len() == self.weights.len()
            && self.symbols.is_sorted_by(|a, b| a < b)
            && !self.symbols.is_empty();
        Malformed::unless(is_sound, "has members that do not fit its weights")
    }
}

/// Portfolios' members, checked as they are added.
#[derive(Debug, Default)]
pub(crate) struct Weights {
    by_name: BTreeMap<Symbol, BTreeMap<Symbol, f64>>,
    count: usize,
}

impl Weights {
    pub(crate) fn add(&mut self, name: &str, symbol: &str, weight: f64) -> anyhow::Result<()> {
        self.count += 1;
        ensure!(
            self.count <= MAX_WEIGHTS,
            "the portfolios pass the limit of {MAX_WEIGHTS} weights"
        );
        let name = Symbol::new(name).context("the portfolio's name cannot be used")?;
        let symbol = Symbol::new(symbol)?;
        ensure!(weight.abs() <= MAX_WEIGHT, "the weight {weight:e} is not between -1e18 and 1e18");
        let earlier = self.by_name.entry(name.clone()).or_default().insert(symbol.clone(), weight);
        ensure!(earlier.is_none(), "{name} has {symbol} twice; add its weights up");
        Ok(())
    }

    pub(crate) fn into_definitions(self) -> anyhow::Result<Vec<Definition>> {
        let all = self.by_name;
        if let Some(name) = all.values().flat_map(BTreeMap::keys).find(|&own| all.contains_key(own))
        {
            bail!("{name} names both a portfolio and a member; events could not tell them apart");
        }
        Ok(all.into_iter().map(|(name, weights)| Definition::new(name, weights)).collect())
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Portfolios {
    /// Forecasts come on multiples of this.
    pub(crate) every: Span,
    /// In the order of their names.
    pub(crate) definitions: Vec<Definition>,
    pub(crate) members: BTreeSet<Symbol>,
}

impl Portfolios {
    pub(crate) fn new(mut definitions: Vec<Definition>, every: Span) -> Self {
        definitions.sort_by(|a, b| a.name.cmp(&b.name));
        let members = definitions.iter().flat_map(|own| own.symbols.iter().cloned()).collect();
        Self { every, definitions, members }
    }

    /// Fails if some portfolio is too large for `covariance` events.
    pub(crate) fn check_matrices(&self) -> Result<(), String> {
        match self.definitions.iter().find(|own| own.symbols.len() > MAX_MATRIX) {
            Some(Definition { name, symbols, .. }) => Err(format!(
                "the portfolio {name} has {} members, and covariance events are limited to {MAX_MATRIX}; \
                 leave covariance out of --events, or split the portfolio",
                symbols.len()
            )),
            None => Ok(()),
        }
    }
}

persist!(struct Definition as v2::Definition { name, symbols, weights });
persist_as!(
    Portfolios as v2::Portfolios,
    |own| v2::Portfolios { every: own.every.save(), definitions: own.definitions.save() },
    |state| {
        let definitions = Vec::<Definition>::restore(state.definitions)?;
        definitions.iter().try_for_each(Definition::check)?;
        Malformed::unless(state.every > 0, "has no interval")?;
        Ok(Portfolios::new(definitions, Span::restore(state.every)?))
    }
);

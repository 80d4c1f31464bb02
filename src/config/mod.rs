//! The options of many symbols, their portfolios and their alerts, and how they are checked together.

mod alerts;

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};

pub use alerts::AlertSpec;
pub(crate) use alerts::MAX_RULES;

use crate::engine::{DEFAULT_FORGET_AFTER, SymbolLimit};
use crate::error::{ErrorKind, Usage};
use crate::market::{EventKind, Span, Symbol};
use crate::options::check_range;
use crate::portfolio::memory_for;
use crate::resources::{affordable_portfolios, affordable_symbols};
use crate::settings::{
    DEFAULT_COVARIANCE_EVERY, Portfolios, Settings, SettingsBuilder, SettingsBySymbol,
    SymbolPattern, Weights,
};

/// What an [`Engine`](crate::Engine) or a backtest runs. It is checked by whatever takes it.
///
/// ```
/// use std::time::Duration;
/// use wavevol::{AlertField, AlertSpec, Config, Engine, Market, Settings};
///
/// let shares = Settings::builder().market(Market::Xnys);
/// let coins = Settings::builder().market(Market::Crypto).bar(Duration::from_secs(5));
/// let limit = AlertSpec::new("limit", AlertField::ValueAtRisk).symbols(["book"]).term("1day");
/// let config = Config::new(shares)
///     .section("*USDT", coins)
///     .portfolio("book", [("AAPL", 2e6), ("MSFT", -1e6)])
///     .alert(limit.above(50_000.0));
/// Engine::new(&config)?;
/// # Ok::<(), wavevol::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Config {
    pub(crate) common: SettingsBuilder,
    pub(crate) sections: Vec<(String, SettingsBuilder)>,
    /// Each a portfolio, a member and its weight.
    pub(crate) weights: Vec<(String, String, f64)>,
    pub(crate) covariance_every: Option<Span>,
    pub(crate) alerts: Vec<AlertSpec>,
    pub(crate) events: Vec<EventKind>,
    pub(crate) max_symbols: Option<usize>,
    pub(crate) forget_after: Option<Duration>,
    /// The file that some of it came from, for messages.
    pub(crate) file: Option<PathBuf>,
}

impl Default for Config {
    fn default() -> Self {
        Self::new(SettingsBuilder::default())
    }
}

impl Config {
    /// With the settings of every symbol that no [`section`](Self::section) covers. Portfolios
    /// have their horizons and terms.
    pub fn new(settings: impl Into<SettingsBuilder>) -> Self {
        Self {
            common: settings.into(),
            sections: Vec::new(),
            weights: Vec::new(),
            covariance_every: None,
            alerts: Vec::new(),
            events: EventKind::DEFAULT.into(),
            max_symbols: None,
            forget_after: None,
            file: None,
        }
    }

    /// The whole settings of one symbol, or of all that match a pattern with `*` or `?`. An exact
    /// name wins, and then the pattern that spells out most.
    pub fn section(mut self, name: &str, settings: impl Into<SettingsBuilder>) -> Self {
        self.sections.retain(|(own, _)| own != name);
        self.sections.push((name.into(), settings.into()));
        self
    }

    /// A portfolio's members, each with a signed exposure in any one unit.
    pub fn portfolio(
        mut self,
        name: &str,
        weights: impl IntoIterator<Item = (impl ToString, f64)>,
    ) -> Self {
        let rows = weights.into_iter().map(|own| (name.into(), own.0.to_string(), own.1));
        self.weights.extend(rows);
        self
    }

    /// Portfolios' forecasts come on multiples of this, from a second to a day. Default: 5 minutes.
    pub fn covariance_every(mut self, interval: Duration) -> Self {
        self.covariance_every = Some(interval.into());
        self
    }

    /// Adds a rule, up to 256 of them.
    pub fn alert(mut self, rule: AlertSpec) -> Self {
        self.alerts.push(rule);
        self
    }

    /// The types of event to put out. Default: all but bars, fits, tail indices and covariances.
    pub fn events(mut self, kinds: impl IntoIterator<Item = EventKind>) -> Self {
        self.events = kinds.into_iter().collect();
        self
    }

    /// Ticks of further symbols are rejected. Default: 20,000, or two for each MiB of memory.
    pub fn max_symbols(mut self, count: usize) -> Self {
        self.max_symbols = Some(count);
        self
    }

    /// A symbol that has been silent this long is retired when another needs its room. Default:
    /// 90 days.
    pub fn forget_after(mut self, silence: Duration) -> Self {
        self.forget_after = Some(silence);
        self
    }

    pub(crate) fn names_terms(&self) -> bool {
        self.sections.iter().map(|own| &own.1).chain([&self.common]).any(|own| own.terms.is_some())
    }

    pub(crate) fn limit(&self) -> SymbolLimit {
        symbol_limit(self.max_symbols, self.forget_after)
    }

    /// `default_bar` is for the symbols that name none.
    pub(crate) fn resolve(&self, default_bar: Option<Span>) -> anyhow::Result<SettingsBySymbol> {
        self.checked(default_bar).map_err(|error| ErrorKind::Options.mark(error))
    }

    fn checked(&self, default_bar: Option<Span>) -> anyhow::Result<SettingsBySymbol> {
        let common = self.settings(&self.common, default_bar)?;
        let mut all = SettingsBySymbol { common, ..SettingsBySymbol::default() };
        for (name, builder) in &self.sections {
            let symbol = Symbol::new(name).with_context(|| format!("the section {name:?}"))?;
            let own = self.settings(builder, default_bar);
            match SymbolPattern::new(name) {
                Some(pattern) => {
                    all.patterns.push((pattern, own.with_context(|| format!("symbols {name}"))?))
                }
                None => {
                    _ = all.by_symbol.insert(symbol, own.with_context(|| format!("symbol {name}"))?)
                }
            }
        }
        all.patterns.sort_by_key(|(pattern, _)| pattern.precedence());
        check_rolls(&all)?;
        all.portfolios = self.portfolios()?.map(Arc::new);
        Ok(all.with_alerts(alerts::checked(&self.alerts, &all)?))
    }

    fn settings(
        &self,
        builder: &SettingsBuilder,
        default_bar: Option<Span>,
    ) -> anyhow::Result<Settings> {
        let builder = SettingsBuilder {
            bar: builder.bar.or(default_bar),
            tail_index: builder.tail_index || self.events.contains(&EventKind::TailIndex),
            ..builder.clone()
        };
        builder.build().map_err(|error| match &self.file {
            Some(path) => anyhow!("{error} (from {} or the flags)", path.display()),
            None => Usage(format!("--{error}")).into(),
        })
    }

    fn portfolios(&self) -> anyhow::Result<Option<Portfolios>> {
        if self.weights.is_empty() {
            return Ok(None);
        }
        check_range("covariance_every", &self.covariance_every, Span::SECOND..=Span::DAY)?;
        let mut weights = Weights::default();
        for (name, symbol, weight) in &self.weights {
            weights.add(name, symbol, *weight)?;
        }
        let every = self.covariance_every.unwrap_or(DEFAULT_COVARIANCE_EVERY);
        let portfolios = Portfolios::new(weights.into_definitions()?, every);
        if self.events.contains(&EventKind::Covariance) {
            portfolios.check_matrices().map_err(anyhow::Error::msg)?;
        }
        let sizes = portfolios.definitions.iter().map(|own| memory_for(own.symbols.len()));
        let (needed, allowed) = (sizes.sum::<u64>(), affordable_portfolios());
        ensure!(
            needed <= allowed,
            "the portfolios would take {} MiB, and their limit is {} MiB, half of the memory allowed; give fewer",
            needed >> 20,
            allowed >> 20
        );
        Ok(Some(portfolios))
    }
}

pub(crate) fn symbol_limit(max: Option<usize>, forget_after: Option<Duration>) -> SymbolLimit {
    let forget_after = forget_after.map_or(DEFAULT_FORGET_AFTER, Span::from);
    SymbolLimit::new(max.unwrap_or_else(|| affordable_symbols(1)), Some(forget_after))
}

/// A contract can take over only what was learned under its own settings.
fn check_rolls(all: &SettingsBySymbol) -> anyhow::Result<()> {
    let mut seen = HashSet::new();
    let lists = all.all().map(|own| &own.adjustments).filter(|own| seen.insert(Arc::as_ptr(own)));
    for roll in lists.flat_map(|list| list.iter()) {
        let Some(earlier) = &roll.continues else { continue };
        if let Some(change) = all.of(earlier).changes(all.of(&roll.symbol)).first() {
            bail!("{} cannot continue {earlier}: {change}", roll.symbol);
        }
    }
    Ok(())
}

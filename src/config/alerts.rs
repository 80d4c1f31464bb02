//! Alerts as they are asked for, and their check against the settings.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};

use crate::market::{AlertField, Span, Symbol, listed};
use crate::settings::{AlertCondition, AlertRule, Settings, SettingsBySymbol, SymbolPattern};

pub(crate) const MAX_RULES: usize = 256;
/// Unless `clear-at` is given, the value must come back by this share of the threshold.
const HYSTERESIS: f64 = 0.1;
/// A higher threshold of a volatility, or of a loss as a log return, was probably meant in percent.
const HIGHEST_VOLATILITY: f64 = 10.0;
const HIGHEST_LOSS: f64 = 1.0;

/// A rule that raises an [`Alert`](crate::Alert). It needs [`above`](Self::above) or
/// [`below`](Self::below).
#[derive(Debug, Clone)]
#[must_use]
pub struct AlertSpec {
    pub(crate) name: Option<String>,
    pub(crate) symbols: Option<Vec<String>>,
    pub(crate) field: Option<AlertField>,
    pub(crate) horizon: Option<Span>,
    pub(crate) term: Option<String>,
    pub(crate) above: Option<f64>,
    pub(crate) below: Option<f64>,
    pub(crate) clear_at: Option<f64>,
    pub(crate) hold: Option<Span>,
    /// In a config file.
    pub(crate) place: Option<String>,
}

impl AlertSpec {
    /// A rule on every symbol's shortest horizon.
    pub fn new(name: &str, field: AlertField) -> Self {
        Self {
            name: Some(name.into()),
            symbols: None,
            field: Some(field),
            horizon: None,
            term: None,
            above: None,
            below: None,
            clear_at: None,
            hold: None,
            place: None,
        }
    }

    /// Only these symbols, patterns or portfolios.
    pub fn symbols(mut self, symbols: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.symbols = Some(symbols.into_iter().map(Into::into).collect());
        self
    }

    /// Watches this horizon of the forecasts.
    pub fn horizon(mut self, horizon: Duration) -> Self {
        self.horizon = Some(horizon.into());
        self
    }

    /// Watches this term of the outlook instead.
    pub fn term(mut self, term: &str) -> Self {
        self.term = Some(term.into());
        self
    }

    /// Raised while the value is above this.
    pub fn above(mut self, above: f64) -> Self {
        self.above = Some(above);
        self
    }

    /// Raised while the value is below this.
    pub fn below(mut self, below: f64) -> Self {
        self.below = Some(below);
        self
    }

    /// Cleared once the value is back at this. Default: a tenth short of the threshold.
    pub fn clear_at(mut self, clear_at: f64) -> Self {
        self.clear_at = Some(clear_at);
        self
    }

    /// The value must be past the threshold for this long. Default: no time.
    pub fn hold(mut self, hold: Duration) -> Self {
        self.hold = Some(hold.into());
        self
    }
}

/// Refuses a rule that could never be raised under these settings.
pub(super) fn checked(
    specs: &[AlertSpec],
    settings: &SettingsBySymbol,
) -> anyhow::Result<Vec<AlertRule>> {
    ensure!(specs.len() <= MAX_RULES, "the limit is {MAX_RULES} alerts");
    let mut rules: Vec<AlertRule> = Vec::new();
    for (number, spec) in (1..).zip(specs) {
        let place = spec.place.clone().unwrap_or_else(|| format!("alert {number}"));
        let rule = spec.rule(settings).with_context(|| format!("{place}: this alert"))?;
        let name = &rule.condition.name;
        ensure!(
            rules.iter().all(|own| own.condition.name != *name),
            "{place}: two alerts are named {name:?}"
        );
        warn_of_percent(&rule);
        rules.push(rule);
    }
    Ok(rules)
}

impl AlertSpec {
    fn condition(&self) -> anyhow::Result<AlertCondition> {
        let name = Symbol::new(self.name.as_deref().context("needs a name")?)
            .map_err(|_| anyhow!("needs a name of 1 to 128 bytes, on one line"))?;
        let (is_above, threshold) = match (self.above, self.below) {
            (Some(level), None) => (true, level),
            (None, Some(level)) => (false, level),
            _ => bail!("needs either above or below"),
        };
        let is_usable = |level: &f64| *level > 0.0 && level.is_finite();
        ensure!(self.clear_at.iter().chain([&threshold]).all(is_usable), "needs positive levels");
        let band = if is_above { 1.0 - HYSTERESIS } else { 1.0 + HYSTERESIS };
        ensure!(self.horizon.is_none() || self.term.is_none(), "has both a horizon and a term");
        let condition = AlertCondition {
            name: name.as_str().into(),
            field: self.field.context("needs a field, such as volatility")?,
            horizon: self.horizon,
            term: self.term.as_deref().map(|term| term.trim().into()),
            is_above,
            threshold,
            clear_at: self.clear_at.unwrap_or(band * threshold),
            hold: self.hold.unwrap_or(Span::ZERO),
        };
        ensure!(
            !condition.is_past(condition.clear_at, threshold),
            "has clear-at past its threshold"
        );
        Ok(condition)
    }

    fn rule(&self, settings: &SettingsBySymbol) -> anyhow::Result<AlertRule> {
        let mut rule = AlertRule {
            symbols: Vec::new(),
            patterns: Vec::new(),
            portfolios: Vec::new(),
            condition: self.condition()?.into(),
        };
        for name in self.symbols.as_deref().unwrap_or(&["*".into()]) {
            let symbol = Symbol::new(name)?;
            match SymbolPattern::new(name) {
                _ if settings.portfolio_names().any(|own| *own == symbol) => {
                    rule.portfolios.push(symbol)
                }
                Some(pattern) => rule.patterns.push(pattern),
                None => rule.symbols.push(symbol),
            }
        }
        check_field(&rule)?;
        for symbol in &rule.symbols {
            check_reach(&rule.condition, settings.of(symbol))
                .with_context(|| format!("for {symbol}"))?;
        }
        // A pattern may be meant for just the symbols of one section.
        let suits_section = settings.all().any(|own| check_reach(&rule.condition, own).is_ok());
        if !rule.portfolios.is_empty() || !suits_section {
            check_reach(&rule.condition, &settings.common)?;
        }
        Ok(rule)
    }
}

fn check_field(rule: &AlertRule) -> anyhow::Result<()> {
    use AlertField::*;
    let AlertCondition { field, term, .. } = &*rule.condition;
    let name = field.name();
    ensure!(
        rule.portfolios.is_empty()
            || matches!(field, Sigma | Variance | ValueAtRisk | ExpectedShortfall),
        "a portfolio has no {name}; use sigma, value_at_risk_99 or expected_shortfall_975"
    );
    let has_symbols = !rule.symbols.is_empty() || !rule.patterns.is_empty();
    match field {
        ValueAtRiskShort | ExpectedShortfall | ExpectedShortfallShort if has_symbols => {
            ensure!(term.is_some(), "a symbol's {name} needs a term, such as 1day")
        }
        RelativeVolatility => ensure!(term.is_none(), "{name} has no term"),
        _ => {}
    }
    Ok(())
}

fn check_reach(rule: &AlertCondition, settings: &Settings) -> anyhow::Result<()> {
    let Settings { horizons, terms, .. } = settings;
    if let Some(horizon) = rule.horizon {
        ensure!(
            horizons.contains(&horizon),
            "{horizon} is not among the horizons {}",
            listed(horizons)
        );
        ensure!(
            rule.field != AlertField::RelativeVolatility || horizon == horizons[0],
            "relative_volatility is of the shortest horizon, {}",
            horizons[0]
        );
    }
    match &rule.term {
        Some(term) if terms.iter().all(|own| own.name != *term) => {
            bail!("{term} is not among the terms {}", listed(terms))
        }
        _ => Ok(()),
    }
}

fn warn_of_percent(rule: &AlertRule) {
    let AlertCondition { name, field, threshold, .. } = &*rule.condition;
    let highest = match field {
        AlertField::RelativeVolatility => return,
        _ if !rule.portfolios.is_empty() => return,
        AlertField::Volatility => HIGHEST_VOLATILITY,
        _ => HIGHEST_LOSS,
    };
    if *threshold >= highest {
        tracing::warn!(
            "the alert {name:?} has a threshold of {}%; for {threshold}%, write \"{threshold}%\"",
            100.0 * threshold
        );
    }
}

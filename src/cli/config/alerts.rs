//! The `[[alerts]]` of a config file.

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use toml::Spanned;
use toml::de::DeValue;

use super::file::Source;
use crate::cli::options::one_of;
use crate::market::{AlertField, Span, Symbol, listed};
use crate::settings::{
    AlertCondition, AlertRule, BasisPoints, Settings, SettingsBySymbol, SymbolPattern,
};

pub(super) const ALERTS_KEY: &str = "alerts";
const MAX_RULES: usize = 256;
/// Unless `clear-at` is given, the value must come back by this share of the threshold.
const HYSTERESIS: f64 = 0.1;
/// A higher threshold of a volatility, or of a loss as a log return, was probably meant in percent.
const HIGHEST_VOLATILITY: f64 = 10.0;
const HIGHEST_LOSS: f64 = 1.0;

fn level(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().or_else(|_| text.parse().map(|share: BasisPoints| share.0));
    let is_usable = |value: &f64| *value > 0.0 && value.is_finite();
    value.ok().filter(is_usable).ok_or("expected a positive number, such as 0.8, 80% or 50bp")
}

#[derive(Args, Debug, Clone, Default)]
struct AlertKeys {
    #[arg(long)]
    name: Option<String>,
    #[arg(long)]
    symbols: Option<Vec<String>>,
    #[arg(long, value_parser = one_of(AlertField::ALL, AlertField::name))]
    field: Option<AlertField>,
    #[arg(long)]
    horizon: Option<Span>,
    #[arg(long)]
    term: Option<String>,
    #[arg(long, value_parser = level)]
    above: Option<f64>,
    #[arg(long, value_parser = level)]
    below: Option<f64>,
    #[arg(long, value_parser = level)]
    clear_at: Option<f64>,
    #[arg(long = "for")]
    hold: Option<Span>,
}

/// A rule as it was written, with its place in the file.
#[derive(Debug)]
pub(super) struct WrittenRule(AlertKeys, String);

pub(super) fn read(source: &Source, all: &Spanned<DeValue>) -> anyhow::Result<Vec<WrittenRule>> {
    let expected = || format!("{}: expected each rule under [[{ALERTS_KEY}]]", source.place(all));
    let rules = all.get_ref().as_array().with_context(expected)?;
    ensure!(rules.len() <= MAX_RULES, "{}: the limit is {MAX_RULES} alerts", source.place(all));
    let read = |rule: &Spanned<DeValue>| {
        let table = rule.get_ref().as_table().with_context(expected)?;
        Ok(WrittenRule(source.apply(table, AlertKeys::default())?, source.place(rule)))
    };
    rules.iter().map(read).collect()
}

/// Refuses a rule that could never be raised under these settings.
pub(super) fn checked(
    written: &[WrittenRule],
    settings: &SettingsBySymbol,
) -> anyhow::Result<Vec<AlertRule>> {
    let mut rules: Vec<AlertRule> = Vec::new();
    for WrittenRule(keys, place) in written {
        let rule = keys.rule(settings).with_context(|| format!("{place}: this alert"))?;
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

impl AlertKeys {
    fn condition(&self) -> anyhow::Result<AlertCondition> {
        let name = Symbol::new(self.name.as_deref().context("needs a name")?)
            .map_err(|_| anyhow!("needs a name of 1 to 128 bytes, on one line"))?;
        let (is_above, threshold) = match (self.above, self.below) {
            (Some(level), None) => (true, level),
            (None, Some(level)) => (false, level),
            _ => bail!("needs either above or below"),
        };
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

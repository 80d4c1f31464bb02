//! The `[[alerts]]` of a config file.

use anyhow::{Context, ensure};
use clap::Args;
use toml::Spanned;
use toml::de::DeValue;

use super::file::Source;
use crate::cli::options::one_of;
use crate::config::{AlertSpec, MAX_RULES};
use crate::market::{AlertField, Span};
use crate::settings::BasisPoints;

pub(super) const ALERTS_KEY: &str = "alerts";

fn level(text: &str) -> Result<f64, &'static str> {
    let value = text.parse().or_else(|_| text.parse().map(|share: BasisPoints| share.0));
    let is_usable = |value: &f64| *value > 0.0 && value.is_finite();
    value.ok().filter(is_usable).ok_or("expected a positive number, such as 0.8, 80% or 50bp")
}

#[derive(Args, Debug, Clone, Default)]
pub(in crate::cli) struct AlertKeys {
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

impl AlertKeys {
    pub(in crate::cli) fn into_spec(self, place: Option<String>) -> AlertSpec {
        let Self { name, symbols, field, horizon, term, above, below, clear_at, hold } = self;
        AlertSpec { name, symbols, field, horizon, term, above, below, clear_at, hold, place }
    }
}

pub(super) fn read(source: &Source, all: &Spanned<DeValue>) -> anyhow::Result<Vec<AlertSpec>> {
    let expected = || format!("{}: expected each rule under [[{ALERTS_KEY}]]", source.place(all));
    let rules = all.get_ref().as_array().with_context(expected)?;
    ensure!(rules.len() <= MAX_RULES, "{}: the limit is {MAX_RULES} alerts", source.place(all));
    let read = |rule: &Spanned<DeValue>| {
        let table = rule.get_ref().as_table().with_context(expected)?;
        Ok(source.apply(table, AlertKeys::default())?.into_spec(Some(source.place(rule))))
    };
    rules.iter().map(read).collect()
}

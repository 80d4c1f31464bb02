//! Reads a config file's keys exactly as the flags of the same names, so the two cannot drift apart.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail};
use clap::{Arg, Args, Command, ValueHint};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::alerts::ALERTS_KEY;
use super::keys::Keys;
use crate::cli::options::{HistoryOptions, MonitorOptions, PortfolioOptions, StartOptions};
use crate::cli::usage::gist;

pub(super) const SYMBOLS_KEY: &str = "symbols";

pub(in crate::cli) type FixedKeys = BTreeMap<String, Vec<String>>;

pub(super) struct Source<'a> {
    pub(super) path: &'a Path,
    pub(super) text: &'a str,
}

impl Source<'_> {
    pub(super) fn place<T>(&self, item: &Spanned<T>) -> String {
        format!(
            "{}, line {}",
            self.path.display(),
            1 + self.text[..item.span().start].matches('\n').count()
        )
    }

    pub(super) fn table<'a, 'i>(
        &self,
        value: &'a Spanned<DeValue<'i>>,
    ) -> anyhow::Result<&'a DeTable<'i>> {
        let expected =
            || format!("{}: expected a table, as in [{SYMBOLS_KEY}.\"BRK.B\"]", self.place(value));
        value.get_ref().as_table().with_context(expected)
    }

    /// Lays the table's keys over `options`.
    pub(super) fn apply<T: Args>(&self, table: &DeTable, mut options: T) -> anyhow::Result<T> {
        let mut command = T::augment_args_for_update(Command::new("config").no_binary_name(true));
        for (key, value) in table {
            let name = key.get_ref().replace('_', "-");
            let Some(arg) =
                command.get_arguments().find(|arg| arg.get_long() == Some(&name) && name != "help")
            else {
                bail!("{}: {}", self.place(key), unknown_key(&name, &command));
            };
            let failed = || format!("{}: {name}", self.place(key));
            let values = self.values(value.get_ref(), arg).with_context(failed)?;
            let matches = command
                .try_get_matches_from_mut(values.iter().map(|value| format!("--{name}={value}")));
            options.update_from_arg_matches(
                &matches.map_err(|error| anyhow!(gist(&error))).with_context(failed)?,
            )?;
        }
        Ok(options)
    }

    /// All but the monitors' options, the portfolios, the feeds and the warm-up, which a reload takes. The keys have been checked.
    pub(super) fn fixed_keys(&self, table: &DeTable) -> anyhow::Result<FixedKeys> {
        let reloaded =
            PortfolioOptions::augment_args(MonitorOptions::augment_args(Command::new("config")));
        let mut fixed = FixedKeys::new();
        for (key, value) in table {
            let name = key.get_ref().replace('_', "-");
            if !["feed", "warm-up"].contains(&&*name)
                && reloaded.get_arguments().all(|arg| arg.get_long() != Some(&name))
            {
                fixed.insert(name, self.values(value.get_ref(), &Arg::new("any"))?);
            }
        }
        Ok(fixed)
    }

    /// A value as it would be typed. Paths are relative to the config file.
    fn values(&self, value: &DeValue, arg: &Arg) -> anyhow::Result<Vec<String>> {
        let is_path = |text: &str| {
            matches!(arg.get_value_hint(), ValueHint::FilePath | ValueHint::DirPath)
                && !StartOptions::WARM_UP_WORDS.contains(&text)
                && (text != HistoryOptions::OFF || arg.get_long() != Some("history"))
        };
        Ok(vec![match value {
            DeValue::String(text) if is_path(text) => {
                self.path.parent().unwrap_or(self.path).join(text.as_ref()).display().to_string()
            }
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => {
                i64::from_str_radix(number.as_str(), number.radix())?.to_string()
            }
            DeValue::Float(number) => number.as_str().into(),
            DeValue::Datetime(date) => date.to_string(),
            DeValue::Boolean(truth) => truth.to_string(),
            DeValue::Array(items) if !items.is_empty() => {
                let each = items.iter().map(|item| self.values(item.get_ref(), arg));
                return Ok(each.collect::<anyhow::Result<Vec<_>>>()?.concat());
            }
            _ => bail!("expected text, a number, true, false or a list that is not empty"),
        }])
    }
}

fn unknown_key(name: &str, command: &Command) -> String {
    let everywhere = Keys::augment_args(Command::new("config"));
    let has =
        |command: &Command, key| command.get_arguments().any(|arg| arg.get_long() == Some(key));
    if has(&everywhere, name) {
        return match has(command, "field") {
            true => format!("{name} is no key of an alert; set it above the first table"),
            false => format!(
                "{name} cannot differ by symbol; set it above the first [{SYMBOLS_KEY}] table"
            ),
        };
    }
    let known = command.get_arguments().filter_map(Arg::get_long).chain([SYMBOLS_KEY, ALERTS_KEY]);
    let nearest = known
        .max_by(|a, b| strsim::jaro_winkler(a, name).total_cmp(&strsim::jaro_winkler(b, name)));
    format!("unknown key {name:?}; did you mean {:?}?", nearest.unwrap_or_default())
}

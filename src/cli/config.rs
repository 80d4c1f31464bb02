//! The config file, and its merging with the flags.
//!
//! A key is read exactly as the flag of the same name is, so the two cannot drift apart.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail};
use clap::{Arg, ArgMatches, Args, Command, FromArgMatches, ValueHint};
use toml::Spanned;
use toml::de::{DeTable, DeValue};

use super::Usage;
use super::options::{FeedOptions, InputOptions, MonitorOptions, OutputOptions, StartOptions};
use crate::feed::{decode, read_calendar};
use crate::market::{Span, Symbol};
use crate::service::Files;
use crate::settings::{Calendar, Plan, Settings, SettingsBuilder};

const SYMBOLS_KEY: &str = "symbols";

/// Every key. Commands ignore those that are not theirs, so one file serves them all.
#[derive(Args, Debug, Clone, Default)]
pub(super) struct Keys {
    #[command(flatten)]
    pub(super) monitor: MonitorOptions,
    #[command(flatten)]
    pub(super) input: InputOptions,
    #[command(flatten)]
    pub(super) start: StartOptions,
    #[command(flatten)]
    pub(super) output: OutputOptions,
    #[command(flatten)]
    pub(super) feeds: FeedOptions,
}

/// The options of every command that runs monitors.
#[derive(Args, Debug)]
pub(super) struct Configurable {
    /// A TOML file whose keys are these options; flags win
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    #[command(flatten)]
    monitor: MonitorOptions,
    #[command(flatten)]
    input: InputOptions,
    #[command(flatten)]
    start: StartOptions,
}

/// The config file with the flags laid over it.
#[derive(Debug, Default)]
pub(super) struct Config {
    pub(super) keys: Keys,
    by_symbol: Vec<(Symbol, MonitorOptions)>,
    path: Option<PathBuf>,
}

impl Configurable {
    pub(super) fn load(&self, flags: &ArgMatches) -> anyhow::Result<Config> {
        let mut config =
            self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::read)?;
        let Keys { monitor, input, start, .. } = &mut config.keys;
        monitor.update_from_arg_matches(flags)?;
        input.update_from_arg_matches(flags)?;
        start.update_from_arg_matches(flags)?;
        for (_, own) in &mut config.by_symbol {
            own.update_from_arg_matches(flags)?;
        }
        Ok(config)
    }
}

/// Files that are ready to be read, and the settings that suit them.
pub(super) struct Prepared {
    pub(super) plan: Plan,
    pub(super) files: Files,
    pub(super) history: Option<Files>,
    /// What messages call each input.
    pub(super) names: Vec<String>,
}

impl Config {
    pub(super) fn read(path: &Path) -> anyhow::Result<Self> {
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        let source = Source { path, text: text.trim_start_matches('\u{feff}') };
        let mut table =
            DeTable::parse(source.text).with_context(|| path.display().to_string())?.into_inner();
        let symbols = table.remove(SYMBOLS_KEY);
        let keys: Keys = source.apply(&table, Keys::default())?;
        let mut by_symbol = Vec::new();
        if let Some(symbols) = &symbols {
            for (name, own) in source.table(symbols)? {
                let symbol = Symbol::new(name.get_ref()).with_context(|| source.place(name))?;
                by_symbol.push((symbol, source.apply(source.table(own)?, keys.monitor.clone())?));
            }
        }
        Ok(Self { keys, by_symbol, path: Some(path.into()) })
    }

    pub(super) fn decode(&self) -> decode::Options {
        self.keys.input.decode(&self.keys.monitor)
    }

    /// Opens the input and warm-up files, and settles the bar, which may be theirs.
    pub(super) fn prepare(&self, paths: &[PathBuf]) -> anyhow::Result<Prepared> {
        let (mut names, options) = (Vec::new(), self.decode());
        let files = Files::open(paths, &options, &mut names)?;
        let warm_up = self.keys.start.warm_up_file().map(std::slice::from_ref);
        let history = warm_up.map(|paths| Files::open(paths, &options, &mut names)).transpose()?;
        let plan = self.plan(files.own_bar())?;
        let longest =
            plan.by_symbol.values().fold(plan.common.bar, |longest, own| longest.max(own.bar));
        files.check_bar(longest, false)?;
        history.iter().try_for_each(|history| history.check_bar(longest, true))?;
        Ok(Prepared { plan, files, history, names })
    }

    pub(super) fn plan(&self, default_bar: Option<Span>) -> anyhow::Result<Plan> {
        let mut calendars: HashMap<PathBuf, Arc<Calendar>> = HashMap::new();
        let mut settings = |options: &MonitorOptions| -> anyhow::Result<Settings> {
            let MonitorOptions {
                bar,
                horizons,
                market_tz,
                session_gap,
                calendar,
                jump_threshold,
                jump_confirm,
                model,
                price,
                window,
            } = options.clone();
            let calendar = match calendar {
                Some(path) if calendars.contains_key(&path) => calendars[&path].clone(),
                Some(path) => {
                    let read = read_calendar(&path, self.decode().zone)?;
                    calendars.entry(path).or_insert(read.into()).clone()
                }
                None => Arc::default(),
            };
            let bar = bar.or(default_bar);
            let builder = SettingsBuilder {
                bar,
                horizons,
                market_tz,
                session_gap,
                jump_threshold,
                jump_confirm,
                model,
                price,
                window,
                calendar,
                tail_index: self.keys.output.wants(crate::EventKind::TailIndex),
            };
            builder.build().map_err(|error| match &self.path {
                Some(path) => anyhow!("{error} (from {} or the flags)", path.display()),
                None => Usage(format!("--{error}")).into(),
            })
        };
        let common = settings(&self.keys.monitor)?;
        let own = self.by_symbol.iter().map(|(symbol, options)| {
            Ok((symbol.clone(), settings(options).with_context(|| format!("symbol {symbol}"))?))
        });
        Ok(Plan { common, by_symbol: own.collect::<anyhow::Result<_>>()? })
    }
}

struct Source<'a> {
    path: &'a Path,
    text: &'a str,
}

impl Source<'_> {
    fn place<T>(&self, item: &Spanned<T>) -> String {
        format!(
            "{}, line {}",
            self.path.display(),
            1 + self.text[..item.span().start].matches('\n').count()
        )
    }

    fn table<'a, 'i>(&self, value: &'a Spanned<DeValue<'i>>) -> anyhow::Result<&'a DeTable<'i>> {
        let expected =
            || format!("{}: expected a table, as in [{SYMBOLS_KEY}.\"BRK.B\"]", self.place(value));
        value.get_ref().as_table().with_context(expected)
    }

    /// Lays the table's keys over `options`.
    fn apply<T: Args>(&self, table: &DeTable, mut options: T) -> anyhow::Result<T> {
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

    /// A value as it would be typed. Paths are relative to the config file.
    fn values(&self, value: &DeValue, arg: &Arg) -> anyhow::Result<Vec<String>> {
        let is_path = |text: &str| {
            arg.get_value_hint() == ValueHint::FilePath
                && !StartOptions::WARM_UP_WORDS.contains(&text)
        };
        Ok(vec![match value {
            DeValue::String(text) if is_path(text) => {
                self.path.with_file_name(text.as_ref()).display().to_string()
            }
            DeValue::String(text) => text.to_string(),
            DeValue::Integer(number) => {
                i64::from_str_radix(number.as_str(), number.radix())?.to_string()
            }
            DeValue::Float(number) => number.as_str().into(),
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
    if everywhere.get_arguments().any(|arg| arg.get_long() == Some(name)) {
        return format!(
            "{name} cannot differ by symbol; set it above the first [{SYMBOLS_KEY}] table"
        );
    }
    let known = command.get_arguments().filter_map(Arg::get_long).chain([SYMBOLS_KEY]);
    let nearest = known
        .max_by(|a, b| strsim::jaro_winkler(a, name).total_cmp(&strsim::jaro_winkler(b, name)));
    format!("unknown key {name:?}; did you mean {:?}?", nearest.unwrap_or_default())
}

/// Clap's message without its advice on flags.
fn gist(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let first = text.split("\n\n").next().unwrap_or_default();
    first.trim_start_matches("error: ").split_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_example_loads() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let examples: Vec<_> =
            paths.filter(|path| path.extension().is_some_and(|ending| ending == "toml")).collect();
        assert!(examples.len() >= 3);
        for path in examples {
            Config::read(&path).and_then(|config| config.plan(None)).unwrap();
        }
    }

    #[test]
    fn the_reference_example_shows_every_key() {
        let reference = include_str!("../../configs/reference.toml");
        for arg in Keys::augment_args(Command::new("config")).get_arguments() {
            let key = format!("{} = ", arg.get_long().unwrap());
            assert!(
                reference.lines().any(|line| line.trim_start_matches("# ").starts_with(&key)),
                "{key}"
            );
        }
    }
}

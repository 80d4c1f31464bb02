//! The config file, and its merging with the flags.

mod alerts;
mod file;
mod keys;
mod settings;

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, FromArgMatches, ValueHint};
use toml::de::DeTable;

use super::options::{
    AccessOptions, ClusterOptions, FeedOptions, FixOptions, HistoryOptions, InputOptions,
    MonitorOptions, NatsOptions, OutputOptions, PortfolioOptions, RecordOptions, ServingOptions,
    StartOptions, StateOptions,
};
use crate::config::AlertSpec;
use crate::feed::decode;
use crate::market::{Symbol, Timestamp};
use crate::settings::{SettingsBySymbol, SymbolPattern};
use crate::source::{Prepared, Source, WarmUp};
use alerts::ALERTS_KEY;
pub(super) use alerts::AlertKeys;
use file::{FixedKeys, SYMBOLS_KEY};
pub(super) use keys::Keys;

/// The options of every command that runs monitors.
#[derive(Args, Debug, Clone)]
pub(super) struct Configurable {
    /// A TOML file whose keys are these options; flags win
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    #[command(flatten)]
    monitor: MonitorOptions,
    #[command(flatten)]
    portfolios: PortfolioOptions,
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
    /// In order of precedence.
    patterns: Vec<(SymbolPattern, MonitorOptions)>,
    pub(super) alerts: Vec<AlertSpec>,
    /// Portfolios that are in no file.
    pub(super) weights: Vec<(String, String, f64)>,
    path: Option<PathBuf>,
    /// The keys of the file that only a restart can change, with their values.
    pub(super) fixed_keys: FixedKeys,
}

impl Configurable {
    pub(super) fn load(&self, flags: &ArgMatches) -> anyhow::Result<Config> {
        let mut config =
            self.config.as_deref().map_or_else(|| Ok(Config::default()), Config::read)?;
        macro_rules! lay_over {
            ($($group:ident: $options:ty),+) => {$(
                // A command has only some of the groups.
                if <$options>::group_id().is_some_and(|group| flags.try_contains_id(group.as_str()).is_ok_and(|is_given| is_given)) {
                    config.keys.$group.update_from_arg_matches(flags)?;
                }
            )+};
        }
        lay_over!(
            monitor: MonitorOptions, portfolios: PortfolioOptions, input: InputOptions, start: StartOptions, output: OutputOptions,
            feeds: FeedOptions, fix: FixOptions, access: AccessOptions, serving: ServingOptions, nats: NatsOptions,
            state: StateOptions, record: RecordOptions, history: HistoryOptions, cluster: ClusterOptions
        );
        let by_pattern = config.patterns.iter_mut().map(|each| &mut each.1);
        for own in config.by_symbol.iter_mut().map(|each| &mut each.1).chain(by_pattern) {
            own.update_from_arg_matches(flags)?;
        }
        Ok(config)
    }
}

impl Config {
    pub(super) fn read(path: &Path) -> anyhow::Result<Self> {
        let text = std::fs::read_to_string(path)
            .with_context(|| format!("cannot read {}", path.display()))?;
        let source = file::Source { path, text: text.trim_start_matches('\u{feff}') };
        let mut table =
            DeTable::parse(source.text).with_context(|| path.display().to_string())?.into_inner();
        let symbols = table.remove(SYMBOLS_KEY);
        let alerts = table.remove(ALERTS_KEY).map(|all| alerts::read(&source, &all));
        let alerts = alerts.transpose()?.unwrap_or_default();
        let keys: Keys = source.apply(&table, Keys::default())?;
        let sections = symbols.as_ref().map(|symbols| source.table(symbols)).transpose()?;
        let fixed_keys = source.fixed_keys(&table)?;
        let mut config =
            Self { keys, alerts, path: Some(path.into()), fixed_keys, ..Self::default() };
        let mut all = Vec::new();
        for (name, own) in sections.into_iter().flatten() {
            let symbol = Symbol::new(name.get_ref()).with_context(|| source.place(name))?;
            all.push((symbol, source.table(own)?));
        }
        config.lay_sections(
            all,
            |own| own.contains_key("market"),
            |own, under| source.apply(own, under),
        )?;
        Ok(config)
    }

    /// Each is laid over the pattern that covers it, or else over the common options.
    fn lay_sections<T>(
        &mut self,
        mut sections: Vec<(Symbol, T)>,
        names_market: impl Fn(&T) -> bool,
        apply: impl Fn(&T, MonitorOptions) -> anyhow::Result<MonitorOptions>,
    ) -> anyhow::Result<()> {
        let lay = |own: &T, inherited: &MonitorOptions| {
            let mut inherited = inherited.clone();
            // The zone and hours of the other symbols are not those of this market.
            if names_market(own) {
                (inherited.market_tz, inherited.hours) = (None, None);
            }
            apply(own, inherited)
        };
        for (name, own) in &sections {
            if let Some(pattern) = SymbolPattern::new(name.as_str()) {
                self.patterns.retain(|earlier| earlier.0.to_string() != name.as_str());
                self.patterns.push((pattern, lay(own, &self.keys.monitor)?));
            }
        }
        self.patterns.sort_by_key(|(pattern, _)| pattern.precedence());
        sections.retain(|(name, _)| SymbolPattern::new(name.as_str()).is_none());
        for (symbol, own) in sections {
            let matching = self.patterns.iter().find(|(pattern, _)| pattern.matches(&symbol));
            let options = lay(&own, matching.map_or(&self.keys.monitor, |(_, options)| options))?;
            self.by_symbol.push((symbol, options));
        }
        Ok(())
    }

    /// Sections whose keys were parsed as flags.
    pub(super) fn add_sections(
        &mut self,
        sections: Vec<(String, ArgMatches)>,
    ) -> anyhow::Result<()> {
        let named = sections.into_iter().map(|(name, own)| anyhow::Ok((Symbol::new(&name)?, own)));
        self.lay_sections(
            named.collect::<Result<_, _>>()?,
            |own| own.contains_id("market"),
            |own, mut options| Ok(options.update_from_arg_matches(own).map(|()| options)?),
        )
    }

    /// Fails if a key that this command reads at its start alone differs from `before`.
    pub(super) fn check_reloadable(
        &self,
        before: &FixedKeys,
        flags: &ArgMatches,
    ) -> anyhow::Result<()> {
        let is_in_force = |key: &str| {
            let id = key.replace('-', "_");
            flags.try_contains_id(&id).is_ok()
                && flags.value_source(&id) != Some(ValueSource::CommandLine)
        };
        let mut keys = before.keys().chain(self.fixed_keys.keys());
        match keys.find(|&key| before.get(key) != self.fixed_keys.get(key) && is_in_force(key)) {
            Some(key) => bail!("{key} changes only at a restart"),
            None => Ok(()),
        }
    }

    pub(super) fn decode(&self) -> decode::Options {
        self.keys.input.decode(&self.keys.monitor)
    }

    /// Gives a source the options of the input, and the warm-up.
    pub(super) fn source(&self, source: Source) -> Source {
        let warm_up = self.warm_up_source().map(Box::new);
        Source { warm_up, ..self.keys.input.apply(source) }
    }

    pub(super) fn warm_up_source(&self) -> Option<Source> {
        self.keys.start.warm_up_file().map(|path| self.keys.input.apply(Source::file(path)))
    }

    pub(super) fn prepare(&self, paths: &[PathBuf]) -> anyhow::Result<Prepared> {
        self.source(Source::files(paths)).prepare(&self.library()?)
    }

    /// For a monitor that is running already.
    pub(super) fn warm_up(&self, settings: &SettingsBySymbol) -> anyhow::Result<Option<WarmUp>> {
        let common = self.keys.monitor.builder();
        let open = |own| WarmUp::open(own, &common, settings, &mut Vec::new(), Timestamp::now);
        self.warm_up_source().map(open).transpose()
    }
}

#[cfg(test)]
mod tests {
    use clap::Command;

    use super::*;

    #[test]
    fn every_example_loads() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
        let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
        let examples: Vec<_> =
            paths.filter(|path| path.extension().is_some_and(|ending| ending == "toml")).collect();
        assert!(examples.len() >= 3);
        for path in examples {
            Config::read(&path).and_then(|config| config.settings(None)).unwrap();
        }
    }

    #[test]
    fn the_reference_example_shows_every_key() {
        let reference = include_str!("../../../configs/reference.toml");
        for arg in Keys::augment_args(Command::new("config")).get_arguments() {
            let key = format!("{} = ", arg.get_long().unwrap());
            assert!(
                reference.lines().any(|line| line.trim_start_matches("# ").starts_with(&key)),
                "{key}"
            );
        }
    }
}

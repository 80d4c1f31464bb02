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
use crate::feed::{Files, decode};
use crate::market::{Symbol, Timestamp};
use crate::service::WarmUp;
use crate::settings::{SettingsBySymbol, SymbolPattern};
use alerts::{ALERTS_KEY, WrittenRule};
use file::{FixedKeys, SYMBOLS_KEY, Source};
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
    alerts: Vec<WrittenRule>,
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

/// Files that are ready to be read, and the settings that suit them.
pub(super) struct Prepared {
    pub(super) settings: SettingsBySymbol,
    pub(super) files: Files,
    pub(super) history: Option<WarmUp>,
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
        let alerts = table.remove(ALERTS_KEY).map(|all| alerts::read(&source, &all));
        let alerts = alerts.transpose()?.unwrap_or_default();
        let keys: Keys = source.apply(&table, Keys::default())?;
        let sections = symbols.as_ref().map(|symbols| source.table(symbols)).transpose()?;
        let section = |own: &DeTable, inherited: &MonitorOptions| {
            let mut inherited = inherited.clone();
            // The zone and hours of the other symbols are not those of this market.
            if own.contains_key("market") {
                (inherited.market_tz, inherited.hours) = (None, None);
            }
            source.apply(own, inherited)
        };
        let mut patterns = Vec::new();
        let mut named = Vec::new();
        for (name, own) in sections.into_iter().flatten() {
            let symbol = Symbol::new(name.get_ref()).with_context(|| source.place(name))?;
            let own = source.table(own)?;
            match SymbolPattern::new(symbol.as_str()) {
                Some(pattern) => patterns.push((pattern, section(own, &keys.monitor)?)),
                None => named.push((symbol, own)),
            }
        }
        patterns.sort_by_key(|(pattern, _)| pattern.precedence());
        let mut by_symbol = Vec::new();
        for (symbol, own) in named {
            let matching = patterns.iter().find(|(pattern, _)| pattern.matches(&symbol));
            let inherited = matching.map_or(&keys.monitor, |(_, options)| options);
            by_symbol.push((symbol, section(own, inherited)?));
        }
        let fixed_keys = source.fixed_keys(&table)?;
        Ok(Self { keys, by_symbol, patterns, alerts, path: Some(path.into()), fixed_keys })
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

    /// Whether `terms` is given anywhere.
    pub(super) fn names_terms(&self) -> bool {
        let sections =
            self.by_symbol.iter().map(|own| &own.1).chain(self.patterns.iter().map(|own| &own.1));
        sections.chain([&self.keys.monitor]).any(|own| own.terms.is_some())
    }

    pub(super) fn decode(&self) -> decode::Options {
        self.keys.input.decode(&self.keys.monitor)
    }

    /// Opens the input and warm-up files, and chooses the bar, which may be theirs.
    pub(super) fn prepare(&self, paths: &[PathBuf]) -> anyhow::Result<Prepared> {
        let mut names = Vec::new();
        let options = self.decode();
        let mut files = Files::open(paths, &options, &mut names)?;
        files.check_step()?;
        let settings = self.settings(files.own_bar())?;
        files.check_bar(settings.longest_bar(), false)?;
        let history = self.warm_up(&settings, &mut names, || files.start())?;
        Ok(Prepared { settings, files, history, names })
    }

    pub(super) fn warm_up(
        &self,
        settings: &SettingsBySymbol,
        names: &mut Vec<String>,
        start_of_input: impl FnOnce() -> Option<Timestamp>,
    ) -> anyhow::Result<Option<WarmUp>> {
        let Some(path) = self.keys.start.warm_up_file() else { return Ok(None) };
        let mut warm_up = WarmUp::open(path, &self.decode(), names)?;
        warm_up.check_bar(settings.longest_bar())?;
        if !settings.common.is_daily() {
            warm_up.end_days_at(|| start_of_input().unwrap_or_else(Timestamp::now));
        }
        Ok(Some(warm_up))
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

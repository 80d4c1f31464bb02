//! From options to settings, with the files that they name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;

use super::Config;
use crate::cli::options::MonitorOptions;
use crate::feed::{decode, read_adjustments, read_calendar, read_holidays, read_portfolios};
use crate::market::Span;
use crate::settings::{SettingsBuilder, SettingsBySymbol};

/// Files that symbols share are read once.
struct Cache<T> {
    read: fn(&Path, &decode::Options) -> anyhow::Result<T>,
    files: HashMap<PathBuf, Arc<T>>,
}

impl<T: Default> Cache<T> {
    fn of(read: fn(&Path, &decode::Options) -> anyhow::Result<T>) -> Self {
        Self { read, files: HashMap::new() }
    }

    fn get(&mut self, path: Option<PathBuf>, options: &decode::Options) -> anyhow::Result<Arc<T>> {
        let Some(path) = path else { return Ok(Arc::default()) };
        if !self.files.contains_key(&path) {
            self.files.insert(path.clone(), (self.read)(&path, options)?.into());
        }
        Ok(self.files[&path].clone())
    }
}

impl Config {
    pub(in crate::cli) fn settings(
        &self,
        default_bar: Option<Span>,
    ) -> anyhow::Result<SettingsBySymbol> {
        self.library()?.resolve(default_bar)
    }

    /// The library's config, with the files that the options name.
    pub(in crate::cli) fn library(&self) -> anyhow::Result<crate::Config> {
        let mut calendars = Cache::of(read_calendar);
        let mut holidays = Cache::of(read_holidays);
        let mut adjustments = Cache::of(read_adjustments);
        let mut settings = |options: &MonitorOptions| -> anyhow::Result<SettingsBuilder> {
            let decode = self.keys.input.decode(options);
            Ok(SettingsBuilder {
                calendar: calendars.get(options.calendar.clone(), &decode)?,
                holidays: holidays.get(options.holidays.clone(), &decode)?,
                adjustments: adjustments.get(options.adjustments.clone(), &decode)?,
                ..options.builder()
            })
        };
        let mut config = crate::Config {
            covariance_every: self.keys.portfolios.covariance_every,
            alerts: self.alerts.clone(),
            events: self.keys.output.events(),
            max_symbols: self.keys.start.max_symbols,
            forget_after: self.keys.start.forget_after,
            file: self.path.clone(),
            weights: self.weights.clone(),
            ..crate::Config::new(settings(&self.keys.monitor)?)
        };
        for (symbol, options) in &self.by_symbol {
            let own = settings(options).with_context(|| format!("symbol {symbol}"))?;
            config.sections.push((symbol.to_string(), own));
        }
        for (pattern, options) in &self.patterns {
            let own = settings(options).with_context(|| format!("symbols {pattern}"))?;
            config.sections.push((pattern.to_string(), own));
        }
        if let Some(path) = &self.keys.portfolios.portfolios {
            for own in read_portfolios(path, &self.decode())? {
                config = config.portfolio(own.name.as_str(), own.symbols.iter().zip(own.weights));
            }
        }
        Ok(config)
    }
}

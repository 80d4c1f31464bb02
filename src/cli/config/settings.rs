//! From options to settings, with the files that they name.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};

use super::{Config, alerts};
use crate::cli::options::MonitorOptions;
use crate::cli::usage::Usage;
use crate::feed::{decode, read_adjustments, read_calendar, read_holidays, read_portfolios};
use crate::market::{EventKind, Span};
use crate::portfolio::memory_for;
use crate::resources::affordable_portfolios;
use crate::settings::{
    DEFAULT_COVARIANCE_EVERY, Portfolios, Settings, SettingsBuilder, SettingsBySymbol,
};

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
        let mut calendars = Cache::of(read_calendar);
        let mut holidays = Cache::of(read_holidays);
        let mut adjustments = Cache::of(read_adjustments);
        let mut settings = |options: &MonitorOptions| -> anyhow::Result<Settings> {
            let decode = self.keys.input.decode(options);
            let options = options.clone();
            let builder = SettingsBuilder {
                bar: options.bar.or(default_bar),
                horizons: options.horizons,
                terms: options.terms,
                outlook_every: options.outlook_every,
                market: options.market,
                market_tz: options.market_tz,
                session_gap: options.session_gap,
                learns_session_gap: false,
                jump_threshold: options.jump_threshold,
                jump_confirm: options.jump_confirm,
                jump_floor: options.jump_floor.map(|floor| floor.0),
                jump_ceiling: options.jump_ceiling.map(|ceiling| ceiling.0),
                burst_threshold: options.burst_threshold,
                model: options.model,
                price: options.price,
                window: options.window,
                hours: options.hours,
                calendar: calendars.get(options.calendar, &decode)?,
                holidays: holidays.get(options.holidays, &decode)?,
                adjustments: adjustments.get(options.adjustments, &decode)?,
                alerts: Arc::default(),
                tail_index: self.keys.output.events().contains(&EventKind::TailIndex),
            };
            builder.build().map_err(|error| match &self.path {
                Some(path) => anyhow!("{error} (from {} or the flags)", path.display()),
                None => Usage(format!("--{error}")).into(),
            })
        };
        let common = settings(&self.keys.monitor)?;
        let mut all = SettingsBySymbol { common, ..SettingsBySymbol::default() };
        for (symbol, options) in &self.by_symbol {
            let own = settings(options).with_context(|| format!("symbol {symbol}"))?;
            all.by_symbol.insert(symbol.clone(), own);
        }
        for (pattern, options) in &self.patterns {
            let own = settings(options).with_context(|| format!("symbols {pattern}"))?;
            all.patterns.push((pattern.clone(), own));
        }
        for roll in adjustments.files.values().flat_map(|file| file.iter()) {
            if let Some((earlier, change)) = roll.continues.as_ref().and_then(|earlier| {
                Some((earlier, all.of(earlier).changes(all.of(&roll.symbol)).into_iter().next()?))
            }) {
                bail!("{} cannot continue {earlier}: {change}", roll.symbol);
            }
        }
        all.portfolios = self.portfolios()?.map(Arc::new);
        Ok(all.with_alerts(alerts::checked(&self.alerts, &all)?))
    }

    fn portfolios(&self) -> anyhow::Result<Option<Portfolios>> {
        let options = &self.keys.portfolios;
        let Some(path) = &options.portfolios else { return Ok(None) };
        let every = options.covariance_every.unwrap_or(DEFAULT_COVARIANCE_EVERY);
        let portfolios = Portfolios::new(read_portfolios(path, &self.decode())?, every);
        if self.keys.output.events().contains(&EventKind::Covariance) {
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

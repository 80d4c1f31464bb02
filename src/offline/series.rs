//! The input that `fit`, `analyze` and `measure` share.

use anyhow::{Context, bail, ensure};

use crate::config::Config;
use crate::engine::RunCounters;
use crate::error::ErrorKind;
use crate::estimate::Returns;
use crate::feed::{Files, SeriesFile};
use crate::market::{Period, Span, Symbol, Timestamp};
use crate::settings::{SettingsBuilder, SettingsBySymbol};
use crate::source::{Source, Watch};
use crate::study::driver::{BacktestDriver, Collector};
use crate::study::history::{History, Notes};

const MAX_SYMBOLS: usize = 1000;

#[derive(Debug, Clone)]
pub(crate) struct Series {
    pub(crate) name: String,
    pub(crate) returns: Vec<f64>,
    /// None if the source gave returns.
    pub(crate) bar: Option<Span>,
    /// The monitor's factor for each return's time of day. Empty unless they are intraday.
    pub(crate) pattern: Vec<f64>,
}

impl Series {
    pub(super) fn take_checked(&mut self) -> anyhow::Result<Returns> {
        Returns::new(std::mem::take(&mut self.returns)).map_err(|error| self.failure(error))
    }

    pub(super) fn failure(&self, error: impl Into<anyhow::Error>) -> anyhow::Error {
        ErrorKind::Estimation.mark(error).context(self.name.clone())
    }
}

/// Each symbol's returns, with the closes of their bars.
pub(super) struct Several {
    pub(super) bar: Span,
    pub(super) returns: Vec<(Symbol, Vec<(Timestamp, f64)>)>,
}

pub(super) enum Loaded {
    One(Series),
    Several(Several),
}

/// Which symbol of which input is wanted.
pub(super) struct Choice {
    pub(super) input: String,
    pub(super) symbol: Option<Symbol>,
}

impl Choice {
    /// The entry of the symbol, or the only one.
    pub(super) fn among<T>(
        &self,
        mut all: Vec<T>,
        symbol_of: impl Fn(&T) -> &Symbol,
    ) -> anyhow::Result<T> {
        let some: Vec<_> = all.iter().take(5).map(|own| symbol_of(own).to_string()).collect();
        all.retain(|own| self.symbol.as_ref().is_none_or(|symbol| symbol == symbol_of(own)));
        all.pop().filter(|_| all.is_empty()).with_context(|| {
            let (input, some) = (&self.input, some.join(", "));
            format!("choose one of the symbols in {input} with --symbol, such as {some}")
        })
    }
}

/// Prices that are ready to be read.
pub(super) struct Prices {
    files: Files,
    config: Config,
    counters: RunCounters,
    watch: Watch,
    pub(super) period: Period,
}

pub(super) enum Opened {
    Prices(Box<Prices>),
    Returns(Series),
}

pub(super) fn period(from: Option<Timestamp>, to: Option<Timestamp>) -> Period {
    Period { start: from.unwrap_or(Timestamp::MIN), end: to.unwrap_or(Timestamp::MAX) }
}

pub(super) fn open(
    source: Source,
    settings: &SettingsBuilder,
    period: Period,
) -> anyhow::Result<(Opened, Choice)> {
    ensure!(source.warm_up.is_none(), "only an engine and a backtest take a warm-up");
    let choice = Choice { input: source.name(), symbol: source.symbol.clone() };
    let Source { strict, watch, .. } = source;
    let name = choice.input.clone();
    let mut names = Vec::new();
    let returns = match source.open_series(settings, &mut names)? {
        SeriesFile::Prices(files) => {
            let (config, counters) =
                (Config::new(settings.clone()), RunCounters::new(names, strict));
            let prices = Prices { files, config, counters, watch, period };
            return Ok((Opened::Prices(prices.into()), choice));
        }
        _ if settings.bar.is_some() => bail!("{name} holds returns, so --bar does not apply"),
        SeriesFile::Returns { values, .. } if period == Period::ALWAYS => values,
        SeriesFile::Returns { values, times: Some(times) } => {
            let rows = values.into_iter().zip(times);
            rows.filter_map(|(value, time)| period.contains(time).then_some(value)).collect()
        }
        _ => bail!("--from and --to need a time or date column, and {name} has none"),
    };
    Ok((Opened::Returns(Series { name, returns, bar: None, pattern: Vec::new() }), choice))
}

impl Prices {
    /// `usual_bar` applies to ticks, unless another was asked for.
    pub(super) fn settings(&self, usual_bar: Option<Span>) -> anyhow::Result<SettingsBySymbol> {
        let settings = self.config.resolve(self.files.own_bar().or(usual_bar))?;
        self.files.check_bar(settings.common.bar, false)?;
        Ok(settings)
    }

    /// Uses the monitor's own cleaning and bars, so that a study sees what the monitor would.
    pub(super) fn read<C: Collector>(
        self,
        settings: &SettingsBySymbol,
        empty: C,
    ) -> anyhow::Result<BacktestDriver<C>> {
        let mut driver = BacktestDriver::for_bars(settings, empty, MAX_SYMBOLS, self.counters);
        driver.read((self.watch)(self.files, Files::into_batches))?;
        driver.check_rejections()?;
        Ok(driver)
    }
}

/// Several symbols are given as such only if `takes_several`, and none is chosen.
pub(super) fn load(
    source: Source,
    settings: &SettingsBuilder,
    period: Period,
    takes_several: bool,
) -> anyhow::Result<Loaded> {
    let (prices, choice) = match open(source, settings, period)? {
        (Opened::Returns(series), _) => return Ok(Loaded::One(series)),
        (Opened::Prices(prices), choice) => (prices, choice),
    };
    let settings = prices.settings(None)?;
    let bar = prices.files.long_step().unwrap_or(settings.common.bar);
    let read = || prices.read(&settings, Notes::with_openings())?.into_histories();
    let (histories, _) = crate::cancel::in_parallel(read)?;
    if takes_several && histories.len() > 1 && choice.symbol.is_none() {
        let of_symbol = |own: History| {
            let rows = own.rows_between(period.start, period.end).iter();
            (own.symbol.clone(), rows.map(|row| (row.close, row.log_return)).collect())
        };
        let returns = histories.into_iter().map(of_symbol).collect();
        return Ok(Loaded::Several(Several { bar, returns }));
    }
    let history = choice.among(histories, |own| &own.symbol)?;
    let rows = history.rows_between(period.start, period.end);
    Ok(Loaded::One(Series {
        name: history.symbol.to_string(),
        returns: rows.iter().map(|row| row.log_return).collect(),
        bar: Some(bar),
        pattern: history.pattern_of(rows),
    }))
}

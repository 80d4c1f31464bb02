//! The input and output that `fit`, `analyze` and `measure` share.

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use clap::{Args, ValueHint};
use serde_json::Value;

use super::config::Config;
use super::options::{self, InputOptions, MonitorOptions};
use super::output;
use crate::engine::RunCounters;
use crate::feed::{Files, Origin, SeriesFile};
use crate::market::{Market, Period, Span, Symbol, Timestamp, time_zone};
use crate::report::{Page, Plot, Table};
use crate::settings::{SettingsBySymbol, WeeklyHours};
use crate::study::driver::{BacktestDriver, Collector};
use crate::study::history::{History, Notes};

const MAX_SYMBOLS: usize = 1000;

#[derive(Args)]
pub(super) struct SeriesOptions {
    /// A file of trades, quotes, bars or closes, or one with a column named return; - is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Take returns over bars of this length [default: that of a file's own bars; for ticks 1m, and in measure 1s]
    #[arg(long, value_name = "DURATION")]
    bar: Option<Span>,
    /// Use returns from this time or date on
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Use returns up to this time, or to the end of this date
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Supplies the zone, the hours and the holidays
    #[arg(long, ignore_case = true, value_parser = options::one_of(Market::ALL, Market::name))]
    market: Option<Market>,
    /// The clock of dates and of daily bars [default: UTC]
    #[arg(long, value_name = "ZONE", allow_hyphen_values = true, value_parser = |name: &str| time_zone(name).map(|_| name.to_owned()))]
    market_tz: Option<String>,
    /// Trading hours on the market's clock, such as 09:30-16:00; other ticks are left out
    #[arg(long, value_name = "HOURS", value_parser = |text: &str| text.parse::<WeeklyHours>().map(|_| text.to_owned()))]
    hours: Option<String>,
    /// Splits and futures rolls, as CSV with the columns time,symbol,factor,continues
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    adjustments: Option<PathBuf>,
    /// The return across a longer silence is left out [default: 30m, or 3 bars if longer]
    #[arg(long, value_name = "DURATION")]
    session_gap: Option<Span>,
    /// Write the tables and plots as one self-contained page
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: InputOptions,
}

pub(super) struct Series {
    pub(super) name: String,
    pub(super) returns: Vec<f64>,
    /// None if the file gave returns.
    pub(super) bar: Option<Span>,
    /// The monitor's factor for each return's time of day. Empty unless they are intraday.
    pub(super) pattern: Vec<f64>,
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

/// A file of prices that is ready to be read.
pub(super) struct Prices {
    pub(super) files: Files,
    config: Config,
    names: Vec<String>,
    pub(super) period: Period,
}

pub(super) enum Input {
    Prices(Box<Prices>),
    Returns(Series),
}

/// The entry of the `wanted` symbol, or the only one.
pub(super) fn choose<T>(
    mut all: Vec<T>,
    symbol_of: impl Fn(&T) -> &Symbol,
    wanted: Option<&Symbol>,
    input: &str,
) -> anyhow::Result<T> {
    let some: Vec<_> = all.iter().take(5).map(|own| symbol_of(own).to_string()).collect();
    all.retain(|own| wanted.is_none_or(|symbol| symbol == symbol_of(own)));
    all.pop().filter(|_| all.is_empty()).with_context(|| {
        format!("choose one of the symbols in {input} with --symbol, such as {}", some.join(", "))
    })
}

impl Prices {
    /// `usual_bar` applies to ticks, unless another was asked for.
    pub(super) fn settings(&self, usual_bar: Option<Span>) -> anyhow::Result<SettingsBySymbol> {
        let settings = self.config.settings(self.files.own_bar().or(usual_bar))?;
        self.files.check_bar(settings.common.bar, false)?;
        Ok(settings)
    }

    /// Uses the monitor's own cleaning and bars, so that a study sees what the monitor would.
    pub(super) fn read<C: Collector>(
        self,
        settings: &SettingsBySymbol,
        empty: C,
    ) -> anyhow::Result<BacktestDriver<C>> {
        let counters = RunCounters::new(self.names, self.config.keys.input.strict == Some(true));
        let mut driver = BacktestDriver::for_bars(settings, empty, MAX_SYMBOLS, counters);
        driver.read(output::with_progress(self.files, Files::into_batches))?;
        crate::source::log_rejections(&driver.counters.rejected);
        crate::source::advise_of_hours(driver.rows(), &driver.counters.rejected, &settings.common);
        crate::source::ensure_mostly_used(driver.rows(), &driver.counters.rejected)?;
        Ok(driver)
    }
}

struct Bars {
    histories: Vec<History>,
    bar: Span,
    period: Period,
}

impl Bars {
    fn read(prices: Prices) -> anyhow::Result<Self> {
        let (settings, period) = (prices.settings(None)?, prices.period);
        let bar = prices.files.long_step().unwrap_or(settings.common.bar);
        let (histories, _) = prices.read(&settings, Notes::with_openings())?.into_histories()?;
        Ok(Self { histories, bar, period })
    }
}

impl SeriesOptions {
    pub(super) fn name(&self) -> String {
        Origin::of(&self.file).name()
    }

    pub(super) fn ensure_not_input(&self, path: &Path) -> anyhow::Result<()> {
        Ok(options::ensure_not_input(path, std::slice::from_ref(&self.file))?)
    }

    pub(super) fn choose<T>(
        &self,
        all: Vec<T>,
        symbol_of: impl Fn(&T) -> &Symbol,
    ) -> anyhow::Result<T> {
        choose(all, symbol_of, self.input.symbol.as_ref(), &self.name())
    }

    pub(super) fn open(&self) -> anyhow::Result<Input> {
        self.open_with(&[])
    }

    fn open_with(&self, more: &[PathBuf]) -> anyhow::Result<Input> {
        let paths = [std::slice::from_ref(&self.file), more].concat();
        self.report.iter().try_for_each(|path| options::ensure_not_input(path, &paths))?;
        let mut config = Config::default();
        config.keys.input = self.input.clone();
        config.keys.monitor = MonitorOptions {
            bar: self.bar,
            market: self.market,
            market_tz: self.market_tz.clone(),
            hours: self.hours.clone(),
            adjustments: self.adjustments.clone(),
            session_gap: self.session_gap,
            ..MonitorOptions::default()
        };
        let name = self.name();
        let decode = config.decode();
        let (from, to) = options::period(self.from.as_deref(), self.to.as_deref(), &decode)?;
        let mut names = Vec::new();
        let source = self.input.apply(crate::Source::files(&paths));
        let files = match source.open_series(&config.keys.monitor.builder(), &mut names)? {
            SeriesFile::Prices(files) => files,
            SeriesFile::Returns { .. } if self.bar.is_some() => {
                bail!("{name} holds returns, so --bar does not apply")
            }
            SeriesFile::Returns { values, times } => {
                let rows: Vec<_> = values
                    .into_iter()
                    .enumerate()
                    .map(|(i, own)| (times.as_ref().map(|all| all[i]), own))
                    .collect();
                if self.from.as_ref().or(self.to.as_ref()).is_some()
                    && rows.iter().any(|row| row.0.is_none())
                {
                    bail!("--from and --to need a time or date column, and {name} has none");
                }
                let chosen = rows
                    .into_iter()
                    .filter(|(time, _)| time.is_none_or(|time| (from..to).contains(&time)));
                let returns = chosen.map(|row| row.1).collect();
                return Ok(Input::Returns(Series {
                    returns,
                    name,
                    bar: None,
                    pattern: Vec::new(),
                }));
            }
        };
        let period = Period { start: from, end: to };
        Ok(Input::Prices(Box::new(Prices { files, config, names, period })))
    }

    pub(super) fn load(&self) -> anyhow::Result<Series> {
        match self.open()? {
            Input::Prices(prices) => self.series_of(Bars::read(*prices)?),
            Input::Returns(series) => Ok(series),
        }
    }

    /// The same with `more` files. Unless a symbol is chosen, it gives all that there are.
    pub(super) fn load_all(&self, more: &[PathBuf]) -> anyhow::Result<Loaded> {
        let bars = match self.open_with(more)? {
            Input::Prices(prices) => Bars::read(*prices)?,
            Input::Returns(series) => return Ok(Loaded::One(series)),
        };
        if bars.histories.len() < 2 || self.input.symbol.is_some() {
            return self.series_of(bars).map(Loaded::One);
        }
        let Bars { histories, bar, period } = bars;
        let of_symbol = |own: History| {
            let rows = own.rows_between(period.start, period.end).iter();
            (own.symbol.clone(), rows.map(|row| (row.close, row.log_return)).collect())
        };
        Ok(Loaded::Several(Several {
            bar,
            returns: histories.into_iter().map(of_symbol).collect(),
        }))
    }

    fn series_of(&self, Bars { histories, bar, period }: Bars) -> anyhow::Result<Series> {
        let history = self.choose(histories, |own| &own.symbol)?;
        let rows = history.rows_between(period.start, period.end);
        Ok(Series {
            name: history.symbol.to_string(),
            returns: rows.iter().map(|row| row.log_return).collect(),
            bar: Some(bar),
            pattern: history.pattern_of(rows),
        })
    }

    /// `plots` is called only if a page is wanted.
    pub(super) fn present(
        &self,
        title: &str,
        json: &Value,
        tables: &[Table],
        plots: impl FnOnce() -> Vec<Plot>,
    ) -> anyhow::Result<()> {
        if let Some(path) = &self.report {
            let mut page = Page::new(title, "");
            let (long, short): (Vec<_>, Vec<_>) = tables.iter().partition(|table| table.is_long());
            short.into_iter().for_each(|table| page.table(table));
            plots().iter().try_for_each(|plot| page.plot(plot))?;
            long.into_iter().for_each(|table| page.table(table));
            page.save(path)?;
        }
        output::print_report(self.json, json, tables)
    }
}

impl Series {
    /// Such as "2,048 returns of SPY over 1m".
    pub(super) fn describe(&self) -> String {
        let over = self.bar.map(|bar| format!(" over {bar}")).unwrap_or_default();
        format!(
            "{} returns of {}{over}",
            crate::market::thousands(self.returns.len() as u64),
            self.name
        )
    }
}

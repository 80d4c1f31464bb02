//! The input and output that `fit` and `analyze` share.

use std::path::PathBuf;

use anyhow::{Context, bail};
use clap::{Args, ValueHint};
use serde_json::Value;

use super::config::Config;
use super::options::{self, InputOptions, MonitorOptions};
use super::output;
use crate::engine::RunCounters;
use crate::feed::{Origin, SeriesFile, open_series};
use crate::market::{Market, Span, time_zone};
use crate::report::{Page, Plot, Table};
use crate::service::{Files, affordable_history};
use crate::study::driver::BacktestDriver;

const MAX_SYMBOLS: usize = 1000;

#[derive(Args)]
pub(super) struct SeriesOptions {
    /// A file of trades, quotes, bars or closes, or one with a column named return; - is standard input
    #[arg(value_name = "FILE", value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Take returns over bars of this length [default: 1m, or that of a file's own bars]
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
}

impl SeriesOptions {
    pub(super) fn load(&self) -> anyhow::Result<Series> {
        self.report.iter().try_for_each(|path| {
            options::ensure_not_input(path, std::slice::from_ref(&self.file))
        })?;
        let mut config = Config::default();
        config.keys.input = self.input.clone();
        config.keys.monitor = MonitorOptions {
            bar: self.bar,
            market: self.market,
            market_tz: self.market_tz.clone(),
            session_gap: self.session_gap,
            ..MonitorOptions::default()
        };
        let name = Origin::of(&self.file).name();
        let decode = config.decode();
        let (from, to) = options::period(self.from.as_deref(), self.to.as_deref(), &decode)?;
        let mut names = vec![name.clone()];
        let files = match open_series(&self.file, &decode, affordable_history())? {
            SeriesFile::Prices(Some(opened)) => Files::of(vec![opened], Default::default(), None),
            SeriesFile::Prices(None) => {
                Files::open(std::slice::from_ref(&self.file), &decode, &mut names)?
            }
            SeriesFile::Returns(_) if self.bar.is_some() => {
                bail!("{name} holds returns, so --bar does not apply")
            }
            SeriesFile::Returns(rows) => {
                if self.from.as_ref().or(self.to.as_ref()).is_some()
                    && rows.iter().any(|row| row.0.is_none())
                {
                    bail!("--from and --to need a time or date column, and {name} has none");
                }
                let chosen = rows
                    .into_iter()
                    .filter(|(time, _)| time.is_none_or(|time| (from..to).contains(&time)));
                return Ok(Series { returns: chosen.map(|row| row.1).collect(), name, bar: None });
            }
        };
        // The monitor's own cleaning and bars, so that a fit sees what the monitor would.
        let settings = config.settings(files.own_bar())?;
        files.check_bar(settings.common.bar, false)?;
        let bar = files.long_step().unwrap_or(settings.common.bar);
        let mut driver = BacktestDriver::for_bars(
            &settings,
            MAX_SYMBOLS,
            RunCounters::new(names, self.input.strict == Some(true)),
        );
        driver.read(files.into_batches())?;
        output::log_rejections(&driver.counters.rejected);
        output::advise_of_hours(driver.rows(), &driver.counters.rejected, &settings.common);
        output::ensure_mostly_used(driver.rows(), &driver.counters.rejected)?;
        let mut histories = driver.into_histories()?;
        let some: Vec<_> =
            histories.iter().take(5).map(|history| history.symbol.to_string()).collect();
        histories.retain(|history| {
            self.input.symbol.as_ref().is_none_or(|symbol| *symbol == history.symbol)
        });
        let history = histories.pop().filter(|_| histories.is_empty());
        let history = history.with_context(|| {
            format!(
                "choose one of the symbols in {name} with --symbol, such as {}",
                some.join(", ")
            )
        })?;
        Ok(Series {
            name: history.symbol.to_string(),
            returns: history.returns_between(from, to),
            bar: Some(bar),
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
            tables.iter().for_each(|table| page.table(table));
            plots().iter().try_for_each(|plot| page.plot(plot))?;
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
            crate::report::thousands(self.returns.len() as u64),
            self.name
        )
    }
}

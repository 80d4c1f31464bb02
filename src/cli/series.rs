//! The input and output that `fit`, `analyze` and `measure` share.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use serde::Serialize;

use super::config::Config;
use super::options::{self, InputOptions, MonitorOptions};
use super::output;
use crate::market::{Market, Span, Timestamp, thousands, time_zone};
use crate::offline::Series;
use crate::report::{Page, Plot, Table};
use crate::settings::{SettingsBuilder, WeeklyHours};
use crate::source::Source;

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

/// The source with its options, the settings, and the first and the last time.
type Prepared = (Source, SettingsBuilder, Option<Timestamp>, Option<Timestamp>);

impl SeriesOptions {
    pub(super) fn source(&self, more: &[PathBuf]) -> Source {
        Source::files([&self.file].into_iter().chain(more))
    }

    pub(super) fn prepare(&self, source: Source) -> anyhow::Result<Prepared> {
        options::ensure_not_input(self.report.as_deref(), &source)?;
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
        let (from, to) =
            options::period(self.from.as_deref(), self.to.as_deref(), &config.decode())?;
        Ok((self.input.apply(source), config.library()?.common, from, to))
    }

    /// `parts` is called only if a page is wanted, and gives its title first.
    pub(super) fn write_page(
        &self,
        parts: impl FnOnce() -> (String, Vec<Table>, Vec<Plot>),
    ) -> anyhow::Result<()> {
        let Some(path) = &self.report else { return Ok(()) };
        let (title, tables, plots) = parts();
        let mut page = Page::new(&title, "");
        let (long, short): (Vec<_>, Vec<_>) = tables.iter().partition(|table| table.is_long());
        short.into_iter().for_each(|table| page.table(table));
        plots.iter().try_for_each(|plot| page.plot(plot))?;
        long.into_iter().for_each(|table| page.table(table));
        page.save(path)
    }

    pub(super) fn print(
        &self,
        report: &impl Serialize,
        tables: impl FnOnce() -> Vec<Table>,
    ) -> anyhow::Result<()> {
        output::print_report(self.json, &serde_json::to_value(report)?, &tables())
    }
}

impl Series {
    /// Such as "2,048 returns of SPY over 1m".
    pub(super) fn describe(&self) -> String {
        let over = self.bar.map(|bar| format!(" over {bar}")).unwrap_or_default();
        format!("{} returns of {}{over}", thousands(self.returns.len() as u64), self.name)
    }
}

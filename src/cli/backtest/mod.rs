//! `wavevol backtest`.

mod flags;
mod plots;
mod portfolios;
mod tables;

use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{ArgMatches, Args, ValueHint};
use serde_json::json;

use super::config::{Config, Configurable};
use super::{options, output};
use crate::market::{Reach, Span};
use crate::offline::{BacktestOptions, BacktestReport, BurnIn, backtest};
use crate::report::Table;
use crate::source::Source;
use crate::wire::{Seconds, spreadsheet_text};

fn burn_in(text: &str) -> Result<BurnIn, &'static str> {
    match (text.parse(), text.parse::<Span>()) {
        (Ok(bars), _) => Ok(BurnIn::Bars(bars)),
        (_, Ok(span)) if span.is_multiple_of(Span::DAY) => {
            Ok(BurnIn::Days(span.count(Span::DAY) as usize))
        }
        (_, Ok(span)) => Ok(BurnIn::Time(span.into())),
        _ => Err("expected a number of bars, or a duration such as 25d"),
    }
}

#[derive(Args)]
pub(super) struct BacktestCommand {
    /// Files of trades, quotes or bars, as for replay, or one recording
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// What passes before scoring: a number of bars, or trading time such as 25d [default: 25d, or 200 bars of short input]
    #[arg(long, value_name = "LENGTH", value_parser = burn_in)]
    burn_in: Option<BurnIn>,
    /// Score only forecasts from this time or date on; earlier input still trains the models
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Score only forecasts up to this time, or to the end of this date
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// Write every scored forecast beside its outcome, as CSV; with --terms, the outlook's instead of the horizons'
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    output: Option<PathBuf>,
    /// Write the tables and plots as one self-contained page
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
    /// Print one JSON object instead of tables
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    pub(super) common: Configurable,
}

impl BacktestCommand {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let report = self.compute(Source::files(&self.files), &self.common.load(flags)?)?;
        output::print_report(self.json, &serde_json::to_value(&report)?, &all_tables(&report))
    }

    /// Also writes any page and any CSV file.
    pub(super) fn compute(
        &self,
        source: Source,
        config: &Config,
    ) -> anyhow::Result<BacktestReport> {
        let (from, to) =
            options::period(self.from.as_deref(), self.to.as_deref(), &config.decode())?;
        let source = config.source(source);
        options::ensure_not_input(self.output.as_deref(), &source)?;
        options::ensure_not_input(self.report.as_deref(), &source)?;
        let options =
            BacktestOptions { config: config.library()?, burn_in: self.burn_in, from, to };
        let report = backtest(source, &options)?;
        if let Some(path) = &self.output {
            write_forecasts(&report, path)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if let Some(path) = &self.report {
            let details = &report.details;
            plots::page(&details.backtest, &details.portfolios, &all_tables(&report))?
                .save(path)?;
        }
        Ok(report)
    }
}

fn all_tables(report: &BacktestReport) -> Vec<Table> {
    [tables::all(&report.details.backtest), portfolios::tables(&report.details.portfolios)].concat()
}

fn write_forecasts(report: &BacktestReport, path: &Path) -> anyhow::Result<()> {
    let mut out = csv::Writer::from_path(path)?;
    let reach = if report.details.scores_terms { "term" } else { "seconds" };
    out.write_record(["time", "symbol", reach, "realized"].iter().chain(report.forecast_models()))?;
    for own in report.forecasts() {
        let reach = match &own.reach {
            Reach::Horizon(horizon) => json!(Seconds(*horizon)),
            Reach::Term(term, _) => json!(**term),
        };
        let symbol = spreadsheet_text(own.symbol.as_str());
        out.serialize((own.time, symbol, reach, own.realized, own.variances))?;
    }
    Ok(out.flush()?)
}

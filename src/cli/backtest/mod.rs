//! `wavevol backtest`.

mod flags;
mod json;
mod plots;
mod portfolios;
mod tables;

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{ArgMatches, Args, ValueHint};
use serde::Serialize;

use super::config::Configurable;
use super::{options, output};
use crate::engine::RunCounters;
use crate::feed::Files;
use crate::settings::SettingsBySymbol;
use crate::source::{Prepared, WarmUp};
use crate::study::backtest::{
    Backtest, BurnIn, PortfolioResult, Scope, Scores, TERM_MODELS, portfolio,
};
use crate::study::driver::BacktestDriver;
use crate::wire::{Seconds, spreadsheet_text};

/// The blend, and each model alone.
const MONITORS_EACH: u64 = 4;

#[derive(Args)]
pub(super) struct BacktestCommand {
    /// Files of trades, quotes or bars, as for replay, or one recording
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    files: Vec<PathBuf>,
    /// What passes before scoring: a number of bars, or trading time such as 25d [default: 25d, or 200 bars of short input]
    #[arg(long, value_name = "LENGTH")]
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
    common: Configurable,
}

impl BacktestCommand {
    pub(super) fn run(self, flags: &ArgMatches) -> anyhow::Result<()> {
        let config = self.common.load(flags)?;
        let (from, to) =
            options::period(self.from.as_deref(), self.to.as_deref(), &config.decode())?;
        let inputs: Vec<_> =
            self.files.iter().chain(config.keys.start.warm_up_file()).cloned().collect();
        self.output
            .iter()
            .chain(&self.report)
            .try_for_each(|path| options::ensure_not_input(path, &inputs))?;
        let mut source = config.source(crate::Source::files(&self.files));
        let recording = source.take_recording()?;
        let library = config.library()?;
        let Prepared { settings, files, mut history, mut names } = source.prepare(&library)?;
        if let Some(recording) = &recording {
            let start = recording.first_contents()?.taken;
            history.iter_mut().for_each(|own| own.end_days_at(&settings, || start));
            names = vec!["the recording".into()];
        }
        let counters = RunCounters::new(names, config.keys.input.strict == Some(true));
        let scores_terms = library.names_terms();
        let max_symbols = library
            .max_symbols
            .unwrap_or_else(|| crate::resources::affordable_symbols(MONITORS_EACH));
        let mut driver = BacktestDriver::new(&settings, scores_terms, max_symbols, counters);
        match history {
            Some(WarmUp::Files(files)) => {
                driver.read(output::with_progress(files, Files::into_history))?
            }
            Some(WarmUp::Recording(recording)) => driver.import(recording.import(true))?,
            None => {}
        }
        match recording {
            Some(recording) => driver.import(recording.import(false))?,
            None => driver.read(output::with_progress(files, Files::into_batches))?,
        }
        crate::source::log_rejections(&driver.counters.rejected);
        crate::source::advise_of_hours(driver.rows(), &driver.counters.rejected, &settings.common);
        crate::source::ensure_mostly_used(driver.rows(), &driver.counters.rejected)?;

        let (mut histories, notes) = driver.into_histories()?;
        let scope = Scope { burn_in: self.burn_in, from, to };
        let portfolios = portfolio::score(&settings, &notes, &histories, scope);
        warn_of_portfolios(&settings, &portfolios);
        if let Some(symbol) = &config.keys.input.symbol {
            histories = vec![super::series::choose(
                histories,
                |own| &own.symbol,
                Some(symbol),
                "the input",
            )?];
        }
        let backtest = Backtest::score(histories, scope)?;
        for horizon in settings
            .common
            .horizons
            .iter()
            .filter(|&&h| backtest.horizons.iter().all(|result| result.horizon != h))
        {
            tracing::warn!("the input is too short to score the {horizon} horizon");
        }
        let is_scored = |name| backtest.terms.iter().any(|result| result.term == name);
        for term in
            settings.common.terms.iter().filter(|own| scores_terms && !is_scored(own.name.clone()))
        {
            tracing::warn!(
                "the input is too short to score the term {term}, which needs ten days before it and an outcome"
            );
        }
        let tables = [tables::all(&backtest), portfolios::tables(&portfolios)].concat();
        if let Some(path) = &self.output {
            write_forecasts(&backtest, scores_terms, path)
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        if let Some(path) = &self.report {
            plots::page(&backtest, &portfolios, &tables)?.save(path)?;
        }
        let mut json = json::of(&backtest);
        json["portfolios"] = portfolios::json(&portfolios);
        output::print_report(self.json, &json, &tables)
    }
}

fn warn_of_portfolios(settings: &SettingsBySymbol, results: &[PortfolioResult]) {
    for (own, result) in settings.portfolios.iter().flat_map(|all| &all.definitions).zip(results) {
        let (name, absent) = (&own.name, own.symbols.len() - result.members);
        if absent > 0 {
            tracing::warn!(
                "the input lacks {absent} of the members of {name}, which is scored without them"
            );
        }
        if result.reaches.is_empty() {
            tracing::warn!("the input is too short to score the portfolio {name}");
        }
    }
}

fn write_forecasts(backtest: &Backtest, of_terms: bool, path: &Path) -> anyhow::Result<()> {
    let mut out = csv::Writer::from_path(path)?;
    let (reach, models) =
        if of_terms { ("term", &TERM_MODELS[..]) } else { ("seconds", &backtest.models[..]) };
    out.write_record(["time", "symbol", reach, "realized"].iter().chain(models))?;
    if of_terms {
        for result in &backtest.terms {
            write_scores(&mut out, backtest, &*result.term, &result.scores)?;
        }
    } else {
        for result in &backtest.horizons {
            write_scores(&mut out, backtest, Seconds(result.horizon.into()), &result.scores)?;
        }
    }
    Ok(out.flush()?)
}

fn write_scores(
    out: &mut csv::Writer<File>,
    backtest: &Backtest,
    reach: impl Serialize,
    scores: &Scores,
) -> csv::Result<()> {
    for (scored, _) in &scores.by_symbol {
        let symbol = spreadsheet_text(backtest.histories[scored.symbol].symbol.as_str());
        for (i, period) in scored.periods.iter().enumerate() {
            let forecasts: Vec<f64> = scored.forecasts.iter().map(|series| series[i]).collect();
            out.serialize((
                period.start.to_string(),
                &symbol,
                &reach,
                scored.realized[i],
                forecasts,
            ))?;
        }
    }
    Ok(())
}

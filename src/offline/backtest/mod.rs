//! Scores the monitor on stored data.

mod report;

pub use report::{
    BacktestReport, ByModel, FlaggedMove, ModelLosses, PortfolioReachScores, PortfolioScores,
    ReachScores, ScoredForecast, Sides, SymbolScores,
};

use super::series::{self, Choice};
use crate::config::Config;
use crate::engine::RunCounters;
use crate::error::Error;
use crate::feed::Files;
use crate::market::{Period, Timestamp};
use crate::options::options;
use crate::resources::affordable_symbols;
use crate::settings::SettingsBySymbol;
use crate::source::{Prepared, Source, WarmUp};
use crate::study::backtest::{Backtest, BurnIn, PortfolioResult, Scope, portfolio};
use crate::study::driver::BacktestDriver;

/// The blend, and each model alone.
const MONITORS_EACH: u64 = 4;

options! {
    /// How to [`backtest`].
    BacktestOptions {
        /// What the monitors run. The outlook is scored if the settings give their terms.
        config: Config = Config::default(),
        /// What passes before scoring. Default: 25 days, or 200 bars of short input.
        burn_in: Option<BurnIn>,
        /// Score only forecasts from this time on. Earlier input still trains the models.
        from: Option<Timestamp>,
        /// Score only forecasts up to this time.
        to: Option<Timestamp>,
    }
}

/// Walks the monitors forward over the source, and scores them beside EWMA, GARCH and HAR.
///
/// ```
/// use wavevol::Source;
/// use wavevol::offline::{BacktestOptions, MarketOptions, backtest, simulate_market};
///
/// let ticks = simulate_market(&MarketOptions::default().symbols(1).rate(0.2))?;
/// let report = backtest(Source::new(ticks), &BacktestOptions::default())?;
/// let shortest = &report.horizons[0].losses;
/// println!("QLIKE: {} against HAR's {}", shortest.qlike["blend"], shortest.qlike["har"]);
/// assert!(shortest.n > 1000);
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If an option is wrong, the source cannot be read, or nothing is left after the burn-in.
pub fn backtest(source: Source, options: &BacktestOptions) -> Result<BacktestReport, Error> {
    crate::cancel::in_parallel(|| run(source, options)).map_err(Error::of)
}

fn run(mut source: Source, options: &BacktestOptions) -> anyhow::Result<BacktestReport> {
    let config = &options.config;
    let Source { strict, watch, .. } = source;
    let choice = Choice { input: "the input".into(), symbol: source.symbol.clone() };
    let recording = source.take_recording()?;
    let Prepared { settings, files, mut history, mut names } = source.prepare(config)?;
    if let Some(recording) = &recording {
        let start = recording.first_contents()?.taken;
        history.iter_mut().for_each(|own| own.end_days_at(&settings, || start));
        names = vec!["the recording".into()];
    }
    let scores_terms = config.names_terms();
    let max_symbols = config.max_symbols.unwrap_or_else(|| affordable_symbols(MONITORS_EACH));
    let counters = RunCounters::new(names, strict);
    let mut driver = BacktestDriver::new(&settings, scores_terms, max_symbols, counters);
    match history {
        Some(WarmUp::Files(files)) => driver.read(watch(files, Files::into_history))?,
        Some(WarmUp::Recording(recording)) => driver.import(recording.import(true))?,
        None => {}
    }
    match recording {
        Some(recording) => driver.import(recording.import(false))?,
        None => driver.read(watch(files, Files::into_batches))?,
    }
    driver.check_rejections()?;

    let (mut histories, notes) = driver.into_histories()?;
    let Period { start: from, end: to } = series::period(options.from, options.to);
    let scope = Scope { burn_in: options.burn_in, from, to };
    let portfolios = portfolio::score(&settings, &notes, &histories, scope);
    warn_of_portfolios(&settings, &portfolios);
    if choice.symbol.is_some() {
        histories = vec![choice.among(histories, |own| &own.symbol)?];
    }
    let backtest = Backtest::score(histories, scope)?;
    warn_of_unscored(&settings, &backtest, scores_terms);
    Ok(BacktestReport::new(backtest, portfolios, scores_terms))
}

fn warn_of_unscored(settings: &SettingsBySymbol, backtest: &Backtest, scores_terms: bool) {
    for horizon in &settings.common.horizons {
        if backtest.horizons.iter().all(|result| result.horizon != *horizon) {
            tracing::warn!("the input is too short to score the {horizon} horizon");
        }
    }
    for term in settings.common.terms.iter().filter(|_| scores_terms) {
        if backtest.terms.iter().all(|result| result.term != term.name) {
            tracing::warn!(
                "the input is too short to score the term {term}, which needs ten days before it and an outcome"
            );
        }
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

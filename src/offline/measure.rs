//! Each day's realised measures.

use std::time::Duration;

use anyhow::{bail, ensure};
use serde::Serialize;

use super::as_seconds;
use super::series::{self, Opened};
use crate::error::{Error, Usage};
use crate::market::{Span, Symbol, Timestamp};
use crate::options::options;
use crate::settings::SettingsBuilder;
use crate::source::Source;
use crate::study::measures::{DayMeasures, Measures};

const USUAL_SAMPLING: Span = Span::MINUTE.times(5);
const MAX_SAMPLING: Span = Span::HOUR;

options! {
    /// How to [`measure`].
    MeasureOptions {
        /// The returns of every measure but the kernel, which takes each bar. A multiple of the bar,
        /// up to an hour. Default: 5 minutes, or a longer bar.
        sampling: Option<Duration>,
        /// The market, its hours, the adjustments and the bar, which for ticks is a second by default.
        settings: SettingsBuilder = SettingsBuilder::default(),
        /// Use returns from this time on.
        from: Option<Timestamp>,
        /// Use returns up to this time.
        to: Option<Timestamp>,
    }
}

/// What [`measure`] found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct MeasureReport {
    /// The instrument.
    pub symbol: Symbol,
    /// The length of the kernel's returns.
    #[serde(rename = "bar_seconds", serialize_with = "as_seconds")]
    pub bar: Duration,
    /// The length of the other measures' returns.
    #[serde(rename = "sampling_seconds", serialize_with = "as_seconds")]
    pub sampling: Duration,
    /// Those of [`DayMeasures::by_scale`].
    pub scales: Vec<Scale>,
    /// Oldest first, and never none.
    pub days: Vec<DayMeasures>,
    /// By ascending interval.
    pub signature: Vec<SignaturePoint>,
}

/// A band of swings, by their length.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Scale {
    /// The shortest.
    #[serde(rename = "from_seconds", serialize_with = "as_seconds")]
    pub from: Duration,
    /// The longest. The last band has no end.
    #[serde(rename = "to_seconds", serialize_with = "as_seconds")]
    pub to: Option<Duration>,
}

/// A point of the signature plot.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct SignaturePoint {
    /// The length of the returns.
    #[serde(rename = "seconds", serialize_with = "as_seconds")]
    pub interval: Duration,
    /// The mean over all days.
    pub realized_variance: f64,
}

/// Measures each day of one symbol's ticks or intraday bars.
///
/// ```
/// use wavevol::Source;
/// use wavevol::offline::{MarketOptions, MeasureOptions, measure, simulate_market};
///
/// let ticks = simulate_market(&MarketOptions::default().symbols(1).rate(0.2))?;
/// let report = measure(Source::new(ticks), &MeasureOptions::default())?;
/// assert_eq!(report.days[0].date, "2026-01-05");
/// assert!(report.days[0].realized_kernel > 0.0);
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If an option is wrong, the source cannot be read, or it has no intraday prices.
pub fn measure(source: Source, options: &MeasureOptions) -> Result<MeasureReport, Error> {
    crate::cancel::in_parallel(|| run(source, options)).map_err(Error::of)
}

fn sampling(given: Option<Duration>, bar: Span) -> Result<Span, Usage> {
    match given.map_or(bar.times(USUAL_SAMPLING.count(bar).max(1)), Span::from) {
        own if own >= bar && own <= MAX_SAMPLING && own.is_multiple_of(bar) => Ok(own),
        own => Err(Usage(format!(
            "--sampling {own} must be a multiple of the bar, which is {bar}, and at most {MAX_SAMPLING}"
        ))),
    }
}

fn run(source: Source, options: &MeasureOptions) -> anyhow::Result<MeasureReport> {
    let period = series::period(options.from, options.to);
    let (opened, choice) = series::open(source, &options.settings, period)?;
    let name = &choice.input;
    let Opened::Prices(prices) = opened else {
        bail!("{name} holds returns, and a day's measures need ticks or intraday bars");
    };
    let settings = prices.settings(Some(Span::SECOND))?;
    let bar = settings.common.bar;
    ensure!(
        bar <= MAX_SAMPLING,
        "the bars are of {bar}, and a day's measures need ticks or bars of at most {MAX_SAMPLING}"
    );
    let sampling = sampling(options.sampling, bar)?;
    let empty = Measures::new(&settings.common, sampling, prices.period);
    let all = prices.read(&settings, empty)?.finish()?;
    let (symbol, mut by_model) = choice.among(all, |own| &own.0)?;
    let mut measures = by_model.swap_remove(0);
    let days = measures.finish();
    ensure!(!days.is_empty(), "{name} has no price between --from and --to");
    let starts: Vec<Duration> = measures.scales().into_iter().map(Into::into).collect();
    let scale = |(index, &from)| Scale { from, to: starts.get(index + 1usize).copied() };
    let point = |(index, interval): (usize, Span)| SignaturePoint {
        interval: interval.into(),
        realized_variance: days.iter().map(|day| day.signature[index]).sum::<f64>()
            / days.len() as f64,
    };
    Ok(MeasureReport {
        symbol,
        bar: bar.into(),
        sampling: sampling.into(),
        scales: starts.iter().enumerate().map(scale).collect(),
        signature: measures.signature_intervals().into_iter().enumerate().map(point).collect(),
        days,
    })
}

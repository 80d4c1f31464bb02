//! The wavelet correlations of several symbols.

use std::time::Duration;

use anyhow::ensure;
use rayon::prelude::*;
use serde::Serialize;

use super::as_seconds;
use super::series::Several;
use crate::estimate::correlation::{
    Lagged, LevelCorrelation, cross_correlations, strongest, wavelet_correlations,
};
use crate::market::{Span, Symbol, Timestamp};

const MAX_SYMBOLS: usize = 50;
/// Of the cross-correlation of the returns themselves.
const MAX_LAG: usize = 30;

/// How up to 50 symbols move together.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Correlations {
    /// In the order of the input.
    pub symbols: Vec<Symbol>,
    /// The length of each return.
    #[serde(rename = "bar_seconds", serialize_with = "as_seconds")]
    pub bar: Duration,
    /// Every pair, once.
    pub pairs: Vec<PairCorrelation>,
}

/// Two symbols, on the bars that both have. A lead is positive if the first moves first.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PairCorrelation {
    /// The first and the second.
    pub symbols: [Symbol; 2],
    /// The number of bars.
    pub n: usize,
    /// Of the same bar's returns. None unless both move.
    pub correlation: Option<f64>,
    /// The lead with the strongest correlation.
    pub lead_bars: Option<isize>,
    /// By the MODWT with LA8, finest level first.
    pub levels: Vec<ScaleCorrelation>,
    /// Of the returns, at leads of up to 30 bars either way.
    pub cross_correlation: Vec<LagCorrelation>,
}

/// Two symbols' wavelet coefficients of one level.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ScaleCorrelation {
    /// From 1, the finest.
    pub level: usize,
    /// The level measures changes between means over so long.
    #[serde(rename = "seconds", serialize_with = "as_seconds")]
    pub scale: Duration,
    /// Their mean product.
    pub covariance: f64,
    /// Their correlation.
    pub correlation: f64,
    /// The lower end of its 95% interval.
    pub correlation_low: f64,
    /// The upper end.
    pub correlation_high: f64,
    /// The lead with the strongest correlation.
    pub lead_bars: isize,
    /// The correlation there.
    pub lead_correlation: f64,
}

/// The correlation of one symbol's returns with another's later ones.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LagCorrelation {
    /// By how many bars the second's are later.
    pub lead_bars: isize,
    /// Their correlation.
    pub correlation: f64,
}

/// The returns of the bars that both have. A daily return also takes in the days that the other lacks.
fn aligned(
    first: &[(Timestamp, f64)],
    second: &[(Timestamp, f64)],
    is_daily: bool,
) -> [Vec<f64>; 2] {
    [(first, second), (second, first)].map(|(own, other)| {
        let (mut carried, mut has_begun) = (0.0, false);
        let shared = |&(close, log_return): &(Timestamp, f64)| {
            carried = log_return + if is_daily && has_begun { carried } else { 0.0 };
            other.binary_search_by_key(&close, |row| row.0).ok()?;
            has_begun = true;
            Some(std::mem::take(&mut carried))
        };
        own.iter().filter_map(shared).collect()
    })
}

fn of_pair(symbols: [Symbol; 2], [first, second]: [Vec<f64>; 2], bar: Span) -> PairCorrelation {
    crate::cancel::check();
    let by_lag = cross_correlations(&first, &second, MAX_LAG);
    let lagged = |own: &Lagged| LagCorrelation { lead_bars: own.lag, correlation: own.correlation };
    let level = |(level, own): (usize, LevelCorrelation)| ScaleCorrelation {
        level,
        scale: bar.times(1 << (level - 1)).into(),
        covariance: own.covariance,
        correlation: own.correlation,
        correlation_low: own.low,
        correlation_high: own.high,
        lead_bars: own.strongest.lag,
        lead_correlation: own.strongest.correlation,
    };
    PairCorrelation {
        symbols,
        n: first.len(),
        correlation: by_lag.iter().find(|own| own.lag == 0).map(|own| own.correlation),
        lead_bars: strongest(&by_lag).map(|own| own.lag),
        levels: (1..).zip(wavelet_correlations(&first, &second)).map(level).collect(),
        cross_correlation: by_lag.iter().map(lagged).collect(),
    }
}

pub(super) fn correlate(Several { bar, returns }: Several) -> anyhow::Result<Correlations> {
    let count = returns.len();
    ensure!(
        count <= MAX_SYMBOLS,
        "the input has {count} symbols, and correlations are limited to {MAX_SYMBOLS}; give fewer, or choose one with --symbol"
    );
    let places: Vec<_> = (0..count).flat_map(|i| (i + 1..count).map(move |j| [i, j])).collect();
    let pair = |&[i, j]: &[usize; 2]| {
        let series = aligned(&returns[i].1, &returns[j].1, bar >= Span::DAY);
        of_pair([i, j].map(|own| returns[own].0.clone()), series, bar)
    };
    let pairs: Vec<_> = places.par_iter().map(pair).collect();
    ensure!(
        pairs.iter().any(|pair| !pair.levels.is_empty()),
        "no two symbols move in enough of the same bars; for markets that never overlap use --bar 1d, or choose one symbol with --symbol"
    );
    let symbols = returns.into_iter().map(|own| own.0).collect();
    Ok(Correlations { symbols, bar: bar.into(), pairs })
}

//! The horizons of format 1.

use serde::Deserialize;

use super::models::Models;
use super::seasonality::Seasonality;
use super::{each, narrowed};
use crate::state::packed::{self, Packed};
use crate::state::v2::{self, Ewma, Nanos};

#[derive(Deserialize)]
pub(super) struct Forecaster {
    season: Seasonality,
    levels: v2::Levels,
    models: Models,
    horizons: Vec<Horizon>,
    totals: v2::Totals,
    breaks: v2::Breaks,
    deferred: (u64, Nanos),
    moving_bars: u64,
    still_bars: u64,
    price_step: f64,
}

impl From<Forecaster> for v2::Forecaster {
    fn from(old: Forecaster) -> Self {
        Self {
            seasonality: old.season.into(),
            levels: old.levels,
            models: old.models.into(),
            horizons: each(old.horizons),
            totals: old.totals,
            breaks: old.breaks,
            deferred: old.deferred,
            moving_bars: old.moving_bars,
            still_bars: old.still_bars,
            price_step: old.price_step,
            opening: Default::default(),
            suspect: None,
            days: None,
        }
    }
}

#[derive(Deserialize)]
struct Horizon {
    latest: f64,
    awaited: Vec<PendingForecast>,
    source: Source,
    spans_break: bool,
    quantiles: Vec<Quantiles>,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Source {
    Blend(Box<Blend>),
    Alone(Ewma),
}

impl From<Horizon> for v2::Horizon {
    fn from(old: Horizon) -> Self {
        Self {
            latest: old.latest,
            pending: each(old.awaited),
            source: match old.source {
                Source::Blend(blend) => v2::Source::Blend(Box::new((*blend).into())),
                Source::Alone(scale) => v2::Source::Alone(scale),
            },
            spans_break: old.spans_break,
            quantiles: each(old.quantiles),
            generation: 0,
            learned_head: 0,
            pending_whole: Vec::new(),
        }
    }
}

#[derive(Deserialize)]
struct PendingForecast {
    opened: v2::Totals,
    variance: f64,
    unit: f64,
    model_level: f64,
    spans_break: bool,
    #[serde(with = "packed")]
    multiples: Vec<f64>,
    case: Option<FeatureRow>,
}

impl From<PendingForecast> for v2::PendingForecast {
    fn from(old: PendingForecast) -> Self {
        Self {
            opened: old.opened,
            variance: old.variance,
            unit: old.unit,
            model_level: old.model_level,
            spans_break: old.spans_break,
            multiples: old.multiples,
            row: old.case.map(Into::into),
        }
    }
}

#[derive(Deserialize)]
struct FeatureRow {
    #[serde(with = "packed")]
    inputs: Vec<f64>,
    #[serde(with = "packed")]
    signals: Vec<f64>,
    sum: f64,
}

impl From<FeatureRow> for v2::FeatureRow {
    fn from(old: FeatureRow) -> Self {
        Self { inputs: narrowed(&old.inputs), signals: narrowed(&old.signals), sum: old.sum }
    }
}

#[derive(Deserialize)]
struct Blend {
    log_weights: OnlineNewton,
    correction: OnlineNewton,
    #[serde(with = "packed")]
    weights: Vec<f64>,
    dispersion: Ewma,
    misses: f64,
}

impl From<Blend> for v2::Blend {
    fn from(old: Blend) -> Self {
        Self {
            log_weights: old.log_weights.into(),
            correction: old.correction.into(),
            weights: old.weights,
            dispersion: old.dispersion,
            misses: old.misses,
        }
    }
}

#[derive(Deserialize)]
struct OnlineNewton {
    #[serde(with = "packed")]
    coefficients: Vec<f64>,
    covariance: Vec<Packed<f64>>,
    lessons: u32,
}

impl From<OnlineNewton> for v2::OnlineNewton {
    fn from(old: OnlineNewton) -> Self {
        Self {
            coefficients: old.coefficients,
            covariance: (1..)
                .zip(old.covariance)
                .flat_map(|(length, row)| row.0.into_iter().take(length))
                .collect(),
            samples: old.lessons,
        }
    }
}

#[derive(Deserialize)]
struct Quantiles {
    trackers: Vec<v2::Tracker>,
    spread: Ewma,
    lessons: f64,
}

impl From<Quantiles> for v2::Quantiles {
    fn from(old: Quantiles) -> Self {
        Self { trackers: old.trackers, spread: old.spread, samples: old.lessons }
    }
}

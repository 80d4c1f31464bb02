//! Levels, and what each horizon has learned.

use serde::{Deserialize, Serialize};

use super::{DayModel, Ewma, Models, Nanos, Seasonality};
use crate::state::packed;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Forecaster {
    pub(crate) seasonality: Seasonality,
    pub(crate) levels: Levels,
    pub(crate) models: Models,
    pub(crate) horizons: Vec<Horizon>,
    pub(crate) totals: Totals,
    pub(crate) breaks: Breaks,
    pub(crate) deferred: (u64, Nanos),
    pub(crate) moving_bars: u64,
    pub(crate) still_bars: u64,
    pub(crate) price_step: f64,
    #[serde(default)]
    pub(crate) opening: Opening,
    #[serde(default)]
    pub(crate) suspect: Option<(Nanos, Measured)>,
    #[serde(default)]
    pub(crate) days: Option<Box<DayModel>>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Opening {
    pub(crate) bars: Vec<OpeningBar>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OpeningBar {
    pub(crate) still_bars: u64,
    pub(crate) measured: Measured,
    pub(crate) repeats: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) variance: f64,
    pub(crate) log_return: f64,
    pub(crate) volume: f64,
    pub(crate) counts_ticks: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Levels {
    pub(crate) bars: f64,
    #[serde(with = "packed")]
    pub(crate) variance: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) capped: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) squares: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) plain: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) returns: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) volume: Vec<f64>,
    pub(crate) volume_bars: f64,
    pub(crate) counts_ticks: bool,
    #[serde(with = "packed")]
    pub(crate) to_high: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) to_low: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) factor: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) moving: Vec<f64>,
    pub(crate) last: f64,
    pub(crate) diffusion_scale: Ewma,
    pub(crate) reopening: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub(crate) bars: u64,
    pub(crate) squares: f64,
    pub(crate) log_return: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Breaks {
    pub(crate) ratios: Vec<Ewma>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Horizon {
    pub(crate) latest: f64,
    pub(crate) pending: Vec<PendingForecast>,
    pub(crate) source: Source,
    pub(crate) spans_break: bool,
    pub(crate) quantiles: Vec<Quantiles>,
    #[serde(default)]
    pub(crate) generation: u32,
    /// The bars that the rest was learned on, or zero for the whole horizon.
    #[serde(default)]
    pub(crate) learned_head: u64,
    #[serde(default)]
    pub(crate) pending_whole: Vec<PendingForecast>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Source {
    Blend(Box<Blend>),
    /// One model's scale.
    Alone(Ewma),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PendingForecast {
    pub(crate) opened: Totals,
    pub(crate) variance: f64,
    pub(crate) unit: f64,
    pub(crate) model_level: f64,
    pub(crate) spans_break: bool,
    #[serde(with = "packed")]
    pub(crate) multiples: Vec<f64>,
    pub(crate) row: Option<FeatureRow>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FeatureRow {
    #[serde(with = "packed")]
    pub(crate) inputs: Vec<f32>,
    #[serde(with = "packed")]
    pub(crate) signals: Vec<f32>,
    pub(crate) sum: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Blend {
    pub(crate) log_weights: OnlineNewton,
    pub(crate) correction: OnlineNewton,
    #[serde(with = "packed")]
    pub(crate) weights: Vec<f64>,
    pub(crate) dispersion: Ewma,
    pub(crate) misses: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct OnlineNewton {
    #[serde(with = "packed")]
    pub(crate) coefficients: Vec<f64>,
    /// The lower triangle, row by row.
    #[serde(with = "packed")]
    pub(crate) covariance: Vec<f64>,
    pub(crate) samples: u32,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Quantiles {
    pub(crate) trackers: Vec<Tracker>,
    pub(crate) spread: Ewma,
    pub(crate) samples: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Tracker {
    pub(crate) multiple: f64,
}

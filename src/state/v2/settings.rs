//! Settings, with the contents of the files that they name.

use serde::{Deserialize, Serialize};

use super::{AlertRule, Nanos, Period, Portfolios};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct SettingsBySymbol {
    pub(crate) common: Settings,
    pub(crate) by_symbol: Vec<(String, Settings)>,
    pub(crate) patterns: Vec<(String, Settings)>,
    #[serde(default)]
    pub(crate) portfolios: Option<Portfolios>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) bar: Option<Nanos>,
    pub(crate) horizons: Option<Vec<Nanos>>,
    pub(crate) market_tz: Option<String>,
    pub(crate) session_gap: Option<Nanos>,
    pub(crate) jump_threshold: Option<f64>,
    pub(crate) jump_confirm: Option<Nanos>,
    pub(crate) model: Option<String>,
    pub(crate) price: Option<u8>,
    pub(crate) window: Option<usize>,
    pub(crate) tail_index: bool,
    pub(crate) calendar: Calendar,
    pub(crate) hours: Option<String>,
    pub(crate) holidays: Vec<Holiday>,
    pub(crate) adjustments: Vec<Adjustment>,
    #[serde(default)]
    pub(crate) jump_floor: Option<f64>,
    #[serde(default)]
    pub(crate) jump_ceiling: Option<f64>,
    #[serde(default)]
    pub(crate) burst_threshold: Option<f64>,
    #[serde(default)]
    pub(crate) learns_session_gap: bool,
    #[serde(default)]
    pub(crate) market: Option<String>,
    #[serde(default)]
    pub(crate) terms: Option<Vec<String>>,
    #[serde(default)]
    pub(crate) outlook_every: Option<Nanos>,
    #[serde(default)]
    pub(crate) alerts: Vec<AlertRule>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calendar {
    pub(crate) kinds: Vec<String>,
    pub(crate) entries: Vec<(Option<String>, Release)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Release {
    pub(crate) time: Nanos,
    pub(crate) kind: usize,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holiday {
    pub(crate) closed: Period,
    pub(crate) symbol: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Adjustment {
    pub(crate) time: Nanos,
    pub(crate) symbol: String,
    pub(crate) factor: f64,
    pub(crate) continues: Option<String>,
}

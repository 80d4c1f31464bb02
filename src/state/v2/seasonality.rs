//! Trading hours, the pattern and news.

use serde::{Deserialize, Serialize};

use super::{Ewma, Grid, Period, Release};
use crate::state::packed::{self, Number};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Seasonality {
    pub(crate) slots: Vec<Slot>,
    pub(crate) grid: Grid,
    pub(crate) hours: Hours,
    pub(crate) pattern: Option<Pattern>,
    pub(crate) news: News,
    pub(crate) sample: Option<(f64, f64)>,
    pub(crate) mean_factor: Ewma,
    pub(crate) day: i64,
    pub(crate) next_break: Option<Period>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub(crate) period: Period,
    pub(crate) minute: u16,
    #[serde(with = "packed")]
    pub(crate) factors: Vec<f32>,
    pub(crate) news: Option<Effect>,
    pub(crate) factor: f64,
    pub(crate) sum_before: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Hours {
    #[serde(with = "packed")]
    pub(crate) week: Vec<u8>,
    #[serde(with = "packed")]
    pub(crate) day: Vec<u8>,
    pub(crate) has_nights: bool,
    pub(crate) year_seconds: f64,
    pub(crate) is_fixed: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pattern {
    pub(crate) tables: Vec<Table<f32>>,
    pub(crate) minute_of_week: Table<u16>,
    pub(crate) level: Ewma,
    pub(crate) local_level: Ewma,
    pub(crate) weekday: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Table<T: Number> {
    #[serde(with = "packed")]
    pub(crate) sums: Vec<T>,
    #[serde(with = "packed")]
    pub(crate) weights: Vec<T>,
    pub(crate) scale: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct News {
    pub(crate) releases: Vec<Release>,
    pub(crate) kinds: Vec<String>,
    pub(crate) learned: Vec<Vec<Ewma>>,
    pub(crate) quiet_level: Ewma,
    #[serde(default)]
    pub(crate) days_added: Vec<Ewma>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Effect {
    pub(crate) factor: f32,
    pub(crate) prior: f32,
    pub(crate) kind: u32,
    pub(crate) phase: u8,
}

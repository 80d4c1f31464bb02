//! The model of days.

use serde::{Deserialize, Serialize};

use super::{Breaks, Ewma, Nanos};
use crate::state::packed;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct DayModel {
    pub(crate) means: Means,
    pub(crate) profile: Profile,
    pub(crate) calibration: Calibration,
    pub(crate) step: Option<Step>,
    pub(crate) bar: Nanos,
    pub(crate) step_scale: Ratio,
    pub(crate) bar_scale: Ratio,
    pub(crate) day_scale: Ratio,
    pub(crate) overnight: Ratio,
    pub(crate) activity: Ewma,
    pub(crate) date: Nanos,
    pub(crate) seen_until: Nanos,
    pub(crate) days_until: Nanos,
    pub(crate) has_weekends: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Means {
    #[serde(with = "packed")]
    pub(crate) capped: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) open_minutes: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) whole: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) exposure: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) days: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) returns: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) squares: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) signed_squares: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Profile {
    pub(crate) week: Week,
    pub(crate) breaks: Breaks,
    pub(crate) by_cell: Vec<Evidence>,
    pub(crate) by_weekday: Vec<Evidence>,
    #[serde(with = "packed")]
    pub(crate) before_cell: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) weekday_factors: Vec<f64>,
    pub(crate) open_minutes: f64,
    pub(crate) day: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Evidence {
    pub(crate) sum: f64,
    pub(crate) weight: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Week {
    pub(crate) days: Vec<Vec<(u16, u16)>>,
    pub(crate) day_change: u16,
    pub(crate) longest: f64,
    pub(crate) daily_close: Option<u16>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Calibration {
    pub(crate) pending: PendingDay,
    pub(crate) level: Ewma,
    pub(crate) scatter: Ewma,
    pub(crate) spread: Ewma,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PendingDay {
    pub(crate) level: f64,
    pub(crate) days: f64,
    pub(crate) variance: f64,
    pub(crate) log_return: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Step {
    pub(crate) start: Nanos,
    pub(crate) length: Nanos,
    pub(crate) measure: f64,
    pub(crate) log_return: f64,
    pub(crate) squares: f64,
    pub(crate) with_news: Nanos,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Ratio {
    pub(crate) top: f64,
    pub(crate) bottom: f64,
    pub(crate) samples: f64,
}

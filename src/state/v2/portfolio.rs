//! Portfolios: their definitions, their members' samples, and the stage that learns from those.

use serde::{Deserialize, Serialize};

use super::{Alerts, Ewma, Nanos, Period};
use crate::state::packed;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Portfolios {
    pub(crate) every: Nanos,
    pub(crate) definitions: Vec<Definition>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Definition {
    pub(crate) name: String,
    pub(crate) symbols: Vec<String>,
    pub(crate) weights: Vec<f64>,
}

pub(crate) type MemberSample = (Nanos, SampleKind);

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SampleKind {
    Bar(BarSample),
    Resumed { log_return: f64, is_closure: bool },
    Day { log_return: f64 },
    Flag { at: Nanos, log_return: f64, is_jump: bool },
    Forecast(TermStructure),
    SkipNumbers(u64),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct BarSample {
    pub(crate) length: Nanos,
    pub(crate) log_return: f64,
    pub(crate) expected: f64,
    pub(crate) last_tick: Nanos,
    pub(crate) is_ready: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TermStructure {
    pub(crate) horizons: Vec<(Nanos, f64)>,
    pub(crate) sessions: Vec<Period>,
    pub(crate) knots: Vec<(Nanos, f64, f64)>,
    pub(crate) terms: Vec<TermTails>,
    pub(crate) hours: u8,
    pub(crate) is_history: bool,
    pub(crate) is_outlook_ready: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TermTails {
    pub(crate) name: String,
    pub(crate) until: Nanos,
    pub(crate) multiples: Vec<f64>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Barriers {
    pub(crate) number: u64,
    pub(crate) watermark: Option<Nanos>,
    pub(crate) clocks: Vec<(u64, Nanos)>,
    pub(crate) has_rewound: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PortfolioStage {
    pub(crate) members: Vec<Member>,
    pub(crate) portfolios: Vec<Portfolio>,
    pub(crate) queue: Vec<(String, MemberSample)>,
    pub(crate) watermark: Nanos,
    pub(crate) last_barrier: u64,
    pub(crate) events: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Member {
    pub(crate) symbol: String,
    pub(crate) points: Vec<Point>,
    pub(crate) expected: Option<f64>,
    pub(crate) is_ready: bool,
    pub(crate) scale: WindowScale,
    pub(crate) coarse_scale: WindowScale,
    pub(crate) bar_squares: Ewma,
    pub(crate) surprise: Ewma,
    pub(crate) daily_ratio: VarianceRatio,
    pub(crate) structure: Option<(Nanos, TermStructure)>,
    pub(crate) slots: Ring<i16>,
    pub(crate) days: Ring<f32>,
    pub(crate) breaks: Ring<f32>,
    pub(crate) daily_bars_until: i64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WindowScale {
    pub(crate) squares: Ewma,
    pub(crate) lengths: Ewma,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct VarianceRatio {
    pub(crate) pending: f64,
    pub(crate) sum: f64,
    pub(crate) squares: f64,
    pub(crate) mean: Ewma,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Point {
    pub(crate) time: Nanos,
    pub(crate) tick: Nanos,
    pub(crate) log_price: f64,
    pub(crate) standardised: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(bound = "")]
pub(crate) struct Ring<T: packed::Number> {
    #[serde(with = "packed")]
    pub(crate) values: Vec<T>,
    pub(crate) end: i64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Portfolio {
    pub(crate) definition: Definition,
    pub(crate) pairs: Option<Pairs>,
    pub(crate) quantiles: Vec<LossQuantile>,
    pub(crate) cojumps: Cojumps,
    pub(crate) last_step: Nanos,
    pub(crate) step_due: Nanos,
    pub(crate) forecast_due: Nanos,
    pub(crate) is_live: bool,
    pub(crate) has_late_bars: bool,
    pub(crate) last_backfill: Nanos,
    pub(crate) epoch: Option<i64>,
    pub(crate) seq: u64,
    #[serde(default)]
    pub(crate) alerts: Alerts,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Pairs {
    pub(crate) size: usize,
    pub(crate) sums: Vec<PairSums>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PairSums {
    #[serde(with = "packed")]
    pub(crate) products: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) overlaps: Vec<f64>,
    pub(crate) weight: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LossQuantile {
    pub(crate) horizon: Nanos,
    pub(crate) multiple: f64,
    pub(crate) outcomes: f64,
    pub(crate) pending: Vec<(Nanos, f64, f64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Cojumps {
    pub(crate) flags: Vec<(String, CojumpFlag)>,
    pub(crate) due: Nanos,
    pub(crate) reported: Vec<(String, f64)>,
    pub(crate) aftermath_until: Nanos,
    pub(crate) id: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CojumpFlag {
    pub(crate) time: Nanos,
    pub(crate) at: Nanos,
    pub(crate) log_return: f64,
    pub(crate) is_jump: bool,
}

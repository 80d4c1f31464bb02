//! The models' filters, fits and histories.

use serde::{Deserialize, Serialize};

use super::Ewma;
use crate::state::packed::{self, Packed};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Models {
    pub(crate) filters: Filters,
    pub(crate) fiegarch: Projection<FiegarchLead>,
    pub(crate) lmsv: Projection<LmsvLead>,
    #[serde(with = "packed")]
    pub(crate) next: Vec<f64>,
    pub(crate) scales: Vec<Ewma>,
    pub(crate) energy: SlidingEnergy,
    #[serde(with = "packed")]
    pub(crate) fresh: Vec<u16>,
    pub(crate) cycles: Option<Cycles>,
    pub(crate) tails: Option<PendingBars>,
    pub(crate) schedule: RefitSchedule,
    pub(crate) refit: Option<Refit>,
    pub(crate) awaits_adoption: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Filters {
    pub(crate) fiegarch: FiegarchFilter,
    pub(crate) fiegarch_is_fitted: bool,
    pub(crate) lmsv: LmsvFilter,
    pub(crate) last: (f64, f64),
    pub(crate) bars: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Projection<Lead> {
    pub(crate) leads: Vec<Lead>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Estimate<Model> {
    pub(crate) model: Model,
    /// Each one's name, value and standard error.
    pub(crate) parameters: Vec<(String, f64, Option<f64>)>,
    pub(crate) converged: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Fiegarch {
    pub(crate) d: f64,
    pub(crate) omega: f64,
    pub(crate) alpha: f64,
    pub(crate) beta: f64,
    pub(crate) theta: f64,
    pub(crate) gamma: f64,
    pub(crate) shock: Shock,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Shock {
    pub(crate) mean_size: f64,
    pub(crate) log_variance: f64,
    pub(crate) covariance: f64,
    pub(crate) limit: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FiegarchFilter {
    pub(crate) model: Fiegarch,
    pub(crate) centre: f64,
    pub(crate) fractional: FractionalFilter,
    pub(crate) last_fractional: f64,
    pub(crate) deviation: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FractionalFilter {
    #[serde(with = "packed")]
    pub(crate) weights: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) state: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct FiegarchLead {
    pub(crate) decay: Decay,
    pub(crate) convexity: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Decay {
    pub(crate) deviation: f64,
    pub(crate) last_fractional: f64,
    #[serde(with = "packed")]
    pub(crate) modes: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Lmsv {
    pub(crate) d: f64,
    pub(crate) phi: f64,
    pub(crate) shock_variance: f64,
    pub(crate) noise_variance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LmsvFilter {
    #[serde(with = "packed")]
    pub(crate) means: Vec<f64>,
    pub(crate) count: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LmsvLead {
    #[serde(with = "packed")]
    pub(crate) weights: Vec<f64>,
    pub(crate) error_variance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Glmsv {
    pub(crate) factors: Vec<Factor>,
    #[serde(with = "packed")]
    pub(crate) ar: Vec<f64>,
    #[serde(with = "packed")]
    pub(crate) ma: Vec<f64>,
    pub(crate) shock_variance: f64,
    pub(crate) noise_variance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Factor {
    pub(crate) d: f64,
    pub(crate) frequency: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct GlmsvLead {
    #[serde(with = "packed")]
    pub(crate) weights: Vec<f64>,
    pub(crate) weight_sum: f64,
    pub(crate) error_variance: f64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct SlidingEnergy {
    pub(crate) modwt: StreamingModwt,
    #[serde(with = "packed")]
    pub(crate) sums: Vec<f32>,
    pub(crate) samples: u64,
    pub(crate) known_from: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct StreamingModwt {
    pub(crate) rings: Vec<Packed<i16>>,
    pub(crate) samples: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct LevelVariance {
    pub(crate) variance: f64,
    pub(crate) count: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct RefitSchedule {
    pub(crate) next: u64,
    pub(crate) started: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Refit {
    #[serde(with = "packed")]
    pub(crate) history: Vec<u16>,
    #[serde(with = "packed")]
    pub(crate) fresh: Vec<u16>,
    pub(crate) levels: Vec<LevelVariance>,
    pub(crate) in_use: Fiegarch,
    pub(crate) fiegarch: Option<Estimate<Fiegarch>>,
    pub(crate) lmsv: Estimate<Lmsv>,
    pub(crate) new_fiegarch: Option<(FiegarchFilter, Projection<FiegarchLead>)>,
    pub(crate) new_lmsv: Option<Projection<LmsvLead>>,
    pub(crate) cycles: Option<CycleRefit>,
    pub(crate) tails: Option<History>,
    pub(crate) tail_index: Option<TailIndex>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Cycles {
    #[serde(with = "packed")]
    pub(crate) recent: Vec<f64>,
    pub(crate) pending: PendingBars,
    pub(crate) projection: Option<(Projection<GlmsvLead>, f64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct CycleRefit {
    pub(crate) history: History,
    pub(crate) last_good: Option<Estimate<Glmsv>>,
    pub(crate) projection: Option<(Projection<GlmsvLead>, f64)>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct PendingBars {
    #[serde(with = "packed")]
    pub(crate) fresh: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct History {
    pub(crate) pending: PendingBars,
    #[serde(with = "packed")]
    pub(crate) history: Vec<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct TailIndex {
    pub(crate) alpha: f64,
    pub(crate) alpha_low: f64,
    pub(crate) alpha_high: f64,
}

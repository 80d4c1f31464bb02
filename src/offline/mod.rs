//! Studies of stored data, and simulation. These are what the commands of the same names run.
//!
//! Each result serialises to the map that its command prints with `--json`. Doubts about the
//! input go to [`tracing`], and a [`Cancellation`](crate::Cancellation) ends any call early.

mod analyze;
mod backtest;
mod correlate;
mod fit;
mod measure;
mod series;
mod simulate;

use std::time::Duration;

use serde::{Serialize, Serializer};

pub(crate) use analyze::TAIL_NOTE;
pub use analyze::{Analysis, AnalyzeOptions, MemoryEstimates, SeriesAnalysis, Tails, analyze};
pub use backtest::{
    BacktestOptions, BacktestReport, ByModel, FlaggedMove, ModelLosses, PortfolioReachScores,
    PortfolioScores, ReachScores, ScoredForecast, Sides, SymbolScores, backtest,
};
pub use correlate::{Correlations, LagCorrelation, PairCorrelation, ScaleCorrelation};
pub use fit::{Band, FitOptions, FitReport, LeadForecast, OrderTried, fit};
pub(crate) use fit::{Fitted, MAX_LAGS};
pub use measure::{MeasureOptions, MeasureReport, Scale, SignaturePoint, measure};
pub(crate) use series::Series;
pub use simulate::{
    Fiegarch, Figarch, Glmsv, Larch, Lmsv, MarketOptions, MarketTicks, Process, SimulateOptions,
    SimulatedTick, simulate, simulate_market,
};

pub use crate::estimate::Method;
pub use crate::estimate::fiegarch::JumpTreatment;
pub use crate::estimate::glmsv::Basis;
pub use crate::estimate::residuals::{Residuals, Test};
pub use crate::model::Simulated;
pub use crate::study::backtest::{Breaches, BurnIn, Coverage};
pub use crate::study::measures::DayMeasures;
use crate::wire::Seconds;

fn as_seconds<S: Serializer>(
    duration: &(impl Copy + Into<Option<Duration>>),
    serializer: S,
) -> Result<S::Ok, S::Error> {
    (*duration).into().map(Seconds).serialize(serializer)
}

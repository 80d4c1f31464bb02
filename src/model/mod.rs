//! Volatility models: for each its spectrum, simulation, filter and forecasts.

pub(crate) mod fiegarch;
mod fractional;
mod frequencies;
pub(crate) mod glmsv;
pub(crate) mod larch;
mod leads;
pub(crate) mod lmsv;
pub(crate) mod market;
mod simulation;

pub(crate) use fractional::{FractionalFilter, MODES, Modes, exact_weights};
pub(crate) use frequencies::Frequencies;
pub(crate) use leads::Leads;
pub use simulation::Simulated;
pub(crate) use simulation::{DEFAULT_LAGS, Random};

/// The mean and the variance of `ln z²` for a standard normal `z`.
pub(crate) const LOG_SQUARE_MEAN: f64 = -1.270_362_845_461_478;
pub(crate) const LOG_SQUARE_VARIANCE: f64 = std::f64::consts::PI * std::f64::consts::PI / 2.0;

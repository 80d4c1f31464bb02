//! Volatility models: for each its spectrum, simulation, filter and forecasts.

pub(crate) mod fiegarch;
mod fractional;
mod frequencies;
mod leads;
pub(crate) mod lmsv;
mod simulation;

pub(crate) use fractional::{FractionalFilter, MODES, Modes};
pub(crate) use frequencies::Frequencies;
pub(crate) use leads::Leads;
pub(crate) use simulation::{DEFAULT_LAGS, Random, Simulated};

/// The variance of `ln z²` for a standard normal `z`.
pub(crate) const LOG_SQUARE_VARIANCE: f64 = std::f64::consts::PI * std::f64::consts::PI / 2.0;

//! Evidence about the monitor and the estimators: backtests, Monte Carlo experiments and benchmarks.

pub(crate) mod backtest;
#[cfg(feature = "cli")]
pub(crate) mod bench;
#[cfg(feature = "cli")]
mod catalogue;
pub(crate) mod driver;
#[cfg(feature = "cli")]
mod experiment;
#[cfg(feature = "cli")]
mod fiegarch;
#[cfg(feature = "cli")]
mod flags;
mod footprint;
#[cfg(feature = "cli")]
mod glmsv;
pub(crate) mod history;
#[cfg(feature = "cli")]
pub(crate) mod inspection;
pub(crate) mod measures;
mod portfolios;
#[cfg(feature = "cli")]
mod published;
#[cfg(feature = "cli")]
mod tails;

#[cfg(feature = "cli")]
pub(crate) use catalogue::STUDIES;
#[cfg(feature = "cli")]
pub(crate) use experiment::{Experiment, Grid};

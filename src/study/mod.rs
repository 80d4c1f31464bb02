//! Evidence about the monitor: backtests and Monte Carlo experiments.

pub(crate) mod backtest;
pub(crate) mod jumps;

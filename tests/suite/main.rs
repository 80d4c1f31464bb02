//! The product as its users meet it: the library's public interface, and the command.

mod backtest;
mod config;
mod estimation;
mod forecasts;
mod jumps;
mod live;
mod real_bars;
mod real_ticks;
mod replay;
mod sessions;
#[path = "../support/mod.rs"]
mod support;

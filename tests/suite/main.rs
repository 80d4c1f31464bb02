//! The product as its users meet it: the library's public interface, and the command.

mod backtest;
mod benchmarks;
mod calendars;
mod checkpoints;
mod clocks;
mod cluster;
mod config;
mod dashboard;
mod estimation;
mod faults;
mod files;
mod fix;
mod forecasts;
mod http;
mod jumps;
mod limits;
mod live;
mod manual;
mod pinned;
mod public_api;
mod real_bars;
mod real_ticks;
mod recordings;
mod reloads;
mod replay;
mod sessions;
mod stalls;
mod streams;
#[path = "../support/mod.rs"]
mod support;
mod venues;
mod warm_up;

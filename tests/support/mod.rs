//! Helpers for the tests.

pub mod browser;
pub mod cluster;
pub mod command;
pub mod exchange;
pub mod gateway;
pub mod history;
pub mod market;
pub mod nats;
pub mod portfolios;
pub mod process;
pub mod proxy;
pub mod quickfix;
pub mod sessions;
mod shared;
pub mod tables;
pub mod web;

pub use shared::shared;

#[track_caller]
pub fn assert_between(value: f64, low: f64, high: f64) {
    assert!((low..=high).contains(&value), "{value} is not between {low} and {high}");
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

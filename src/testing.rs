//! Helpers for unit tests.

use std::collections::HashMap;

use proptest::test_runner::{Config, RngSeed};

#[path = "../tests/support/shared.rs"]
mod shared;
pub(crate) use shared::shared;

use crate::model::Random;

pub(crate) fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(20_260_101),
        failure_persistence: None,
        ..Config::default()
    }
}

pub(crate) fn gaussian_noise(seed: u64, length: usize) -> Vec<f64> {
    Random::new(seed).normals(length)
}

/// One row of a reference table.
pub(crate) struct Row(HashMap<String, String>);

impl Row {
    pub(crate) fn text(&self, column: &str) -> &str {
        &self.0[column]
    }

    pub(crate) fn number(&self, column: &str) -> f64 {
        self.text(column).parse().unwrap()
    }
}

pub(crate) fn reference_rows(name: &str) -> Option<Vec<Row>> {
    let mut reader = csv::Reader::from_path(shared(&format!("reference/{name}"))?).unwrap();
    let rows: Vec<_> = reader.deserialize().map(|row| Row(row.unwrap())).collect();
    assert!(!rows.is_empty());
    Some(rows)
}

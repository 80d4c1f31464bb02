//! Markets whose correlation is known, and checks of a portfolio's events.

use serde_json::Value;

use super::command::*;

pub const PORTFOLIO_EVENTS: &str = "--events=portfolio,covariance,cojump";
/// Two portfolios that share a member.
pub const BOOKS: &str =
    "book,ALPHA,2\nbook,BRAVO,1\nbook,CHARLIE,-1\npair,CHARLIE,5\npair,DELTA,-5\n";

/// Writes a file of portfolios, and returns the option that names it.
pub fn portfolios(scratch: &Scratch, rows: &str) -> String {
    let path = scratch.write("portfolios.csv", format!("portfolio,symbol,weight\n{rows}"));
    format!("--portfolios {}", path.display())
}

/// Ticks whose correlation is 0.8.
pub fn correlated(options: &str) -> String {
    wavevol(&format!("simulate market --correlation 0.8 {options}")).text()
}

/// The rows of a tick file for whose time and symbol `keeps` holds.
pub fn rows_where(ticks: &str, mut keeps: impl FnMut(&str, &str) -> bool) -> String {
    let is_kept = |(index, row): &(usize, &str)| {
        let mut fields = row.split(',');
        *index == 0 || keeps(fields.next().unwrap(), fields.next().unwrap())
    };
    ticks.split_inclusive('\n').enumerate().filter(is_kept).map(|(_, row)| row).collect()
}

/// The horizons, and then the terms.
pub fn entries(event: &Value) -> impl Iterator<Item = &Value> {
    ["horizons", "terms"].into_iter().flat_map(|key| event[key].as_array().unwrap())
}

pub fn matrix(entry: &Value) -> Vec<Vec<f64>> {
    serde_json::from_value(entry["covariance"].clone()).unwrap()
}

pub fn correlation(entry: &Value, i: usize, j: usize) -> f64 {
    let matrix = matrix(entry);
    matrix[i][j] / (matrix[i][i] * matrix[j][j]).sqrt()
}

pub fn term<'a>(event: &'a Value, name: &str) -> &'a Value {
    event["terms"].as_array().unwrap().iter().find(|entry| entry["term"] == name).unwrap()
}

/// Gaussian elimination meets no negative pivot.
fn is_positive_semi_definite(mut rows: Vec<Vec<f64>>) -> bool {
    let size = rows.len();
    let is_symmetric = (0..size).all(|i| (0..size).all(|j| rows[i][j] == rows[j][i]));
    is_symmetric
        && (0..size).all(|k| {
            let pivot = rows[k].clone();
            for row in rows[k + 1..].iter_mut().filter(|_| pivot[k] > 0.0) {
                let factor = row[k] / pivot[k];
                row.iter_mut().zip(&pivot).for_each(|(cell, above)| *cell -= factor * above);
            }
            pivot[k] > 0.0 || pivot[k..].iter().all(|&cell| cell == 0.0)
        })
}

/// Every matrix is positive semi-definite, and every risk is the sum of its parts.
#[track_caller]
pub fn assert_sound(events: &[Value]) {
    assert_unbroken(events);
    for event in of_type(events, "covariance") {
        assert!(entries(event).all(|entry| is_positive_semi_definite(matrix(entry))), "{event}");
    }
    for event in of_type(events, "portfolio") {
        for entry in entries(event) {
            let [variance, sigma, limit, shortfall] =
                ["variance", "sigma", "value_at_risk_99", "expected_shortfall_975"]
                    .map(|key| number(&entry[key]));
            let sum: f64 = entry["contributions"].as_object().unwrap().values().map(number).sum();
            assert!(
                (sum - sigma).abs() <= 1e-9 * sigma
                    && (variance.sqrt() - sigma).abs() <= 1e-12 * sigma
            );
            assert!(sigma <= limit && limit <= shortfall && shortfall <= 20.0 * sigma, "{event}");
        }
    }
}

//! The events of a portfolio.

use std::sync::Arc;
use std::time::Duration;

use super::{Symbol, Timestamp};

/// How far a portfolio's forecast looks ahead.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reach {
    /// So much clock time.
    Horizon(Duration),
    /// A term by its name in the settings, and when it ends.
    Term(Arc<str>, Timestamp),
}

/// The members that a portfolio's forecast rests on.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// Those that are counted, in the order of their names.
    pub symbols: Vec<Symbol>,
    /// Those with no current forecast. One that has an earlier forecast is still counted by it.
    pub missing: Vec<Symbol>,
    /// False while a member is missing or warming up, or a correlation rests on too little.
    pub ready: bool,
    /// The same, and every member's outlook is ready too.
    pub terms_ready: bool,
}

/// The covariances of the members' log returns.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Covariance {
    /// The rows and columns of each matrix.
    pub members: Membership,
    /// For each horizon, and then for each term.
    pub matrices: Vec<CovarianceMatrix>,
}

/// A positive semi-definite matrix.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct CovarianceMatrix {
    /// What it covers.
    pub reach: Reach,
    /// In the order of the members' symbols.
    pub rows: Vec<Vec<f64>>,
}

/// The risk of the weighted sum of the members' log returns.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Portfolio {
    /// Whose contributions are given.
    pub members: Membership,
    /// For each horizon, and then for each term.
    pub risks: Vec<Risk>,
}

/// A portfolio's risk over one horizon or term, in the unit of its weights.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Risk {
    /// What it covers.
    pub reach: Reach,
    /// Of the portfolio's return, with breaks and jumps.
    pub variance: f64,
    /// The root of the variance.
    pub sigma: f64,
    /// The loss that is exceeded 1% of the time.
    pub value_at_risk_99: f64,
    /// The mean of the worst 2.5% of losses.
    pub expected_shortfall_975: f64,
    /// Each member's part of sigma, in the order of the symbols. A hedge's is negative.
    pub contributions: Vec<f64>,
}

/// Several members of a portfolio jumped or burst together.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Cojump {
    /// Counts this portfolio's co-jumps from 1.
    pub id: u64,
    /// When the prices began to move.
    pub at: Timestamp,
    /// Those that were flagged, each with its log return.
    pub members: Vec<(Symbol, f64)>,
    /// The portfolio's move, in the unit of its weights.
    pub weighted_return: f64,
}

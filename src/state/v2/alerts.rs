//! The rules of alerts, and how each stands for a symbol or a portfolio.

use serde::{Deserialize, Serialize};

use super::Nanos;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AlertRule {
    pub(crate) symbols: Vec<String>,
    pub(crate) patterns: Vec<String>,
    pub(crate) portfolios: Vec<String>,
    pub(crate) condition: AlertCondition,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct AlertCondition {
    pub(crate) name: String,
    pub(crate) field: String,
    pub(crate) horizon: Option<Nanos>,
    pub(crate) term: Option<String>,
    pub(crate) is_above: bool,
    pub(crate) threshold: f64,
    pub(crate) clear_at: f64,
    pub(crate) hold: Nanos,
}

/// Under the rules in force, and under those that are gone.
pub(crate) type Alerts = (Vec<WatchedRule>, Vec<WatchedRule>);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WatchedRule {
    pub(crate) rule: AlertCondition,
    pub(crate) is_raised: bool,
    pub(crate) past_since: Option<Nanos>,
    pub(crate) value: f64,
}

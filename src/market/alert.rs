//! A forecast that has passed a user's threshold, or has come back.

use std::sync::Arc;

use super::named::named;

named! {
    /// Whether an alert begins or ends.
    AlertState {
        /// The value has passed the threshold.
        Raised = "raised",
        /// It has come back, or the rule or the symbol is gone.
        Cleared = "cleared",
    }
}

named! {
    /// The number that a rule watches, by its name in the events.
    AlertField {
        /// Annualised.
        Volatility = "volatility",
        /// The shortest horizon's volatility over what is normal.
        RelativeVolatility = "relative_volatility",
        /// The root of the variance.
        Sigma = "sigma",
        /// Over the horizon or the term.
        Variance = "variance",
        /// The loss that is exceeded 1% of the time.
        ValueAtRisk = "value_at_risk_99",
        /// The same for a short position.
        ValueAtRiskShort = "value_at_risk_99_short",
        /// The mean of the worst 2.5% of losses.
        ExpectedShortfall = "expected_shortfall_975",
        /// The same for a short position.
        ExpectedShortfallShort = "expected_shortfall_975_short",
    }
}

/// A change in whether one rule holds for a symbol or a portfolio.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Alert {
    pub(crate) name: Arc<str>,
    /// Whether it begins or ends.
    pub state: AlertState,
    /// What the rule watches.
    pub field: AlertField,
    /// The field's latest value.
    pub value: f64,
    /// The rule's `above` or `below`.
    pub threshold: f64,
}

impl Alert {
    /// The rule's name.
    pub fn name(&self) -> &str {
        &self.name
    }
}

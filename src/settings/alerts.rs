//! The rules of alerts.

use std::sync::Arc;

use super::SymbolPattern;
use crate::market::{AlertField, Payload, Reach, Span, Symbol};
use crate::state::{persist, v2};

#[derive(Debug, Clone)]
pub(crate) struct AlertRule {
    pub(crate) symbols: Vec<Symbol>,
    pub(crate) patterns: Vec<SymbolPattern>,
    pub(crate) portfolios: Vec<Symbol>,
    pub(crate) condition: Arc<AlertCondition>,
}

#[derive(Debug, Clone)]
pub(crate) struct AlertCondition {
    pub(crate) name: Arc<str>,
    pub(crate) field: AlertField,
    /// With neither, the shortest horizon.
    pub(crate) horizon: Option<Span>,
    pub(crate) term: Option<Arc<str>>,
    pub(crate) is_above: bool,
    pub(crate) threshold: f64,
    /// A raised alert is cleared once the value is back at this.
    pub(crate) clear_at: f64,
    /// The value must be past the threshold for this long.
    pub(crate) hold: Span,
}

impl AlertRule {
    pub(crate) fn covers(&self, symbol: &Symbol) -> bool {
        self.symbols.contains(symbol) || self.patterns.iter().any(|own| own.matches(symbol))
    }
}

impl AlertCondition {
    pub(crate) fn is_past(&self, value: f64, level: f64) -> bool {
        if self.is_above { value > level } else { value < level }
    }

    /// Whether the event shows that the term's expiry has passed.
    pub(crate) fn has_expired(&self, payload: &Payload) -> bool {
        match (payload, &self.term) {
            (Payload::Outlook(outlook), Some(term)) => {
                outlook.terms().all(|own| own.term != &**term)
            }
            _ => false,
        }
    }

    /// None if the event lacks the field, or is too early to be trusted.
    pub(crate) fn value_in(&self, payload: &Payload) -> Option<f64> {
        use AlertField::*;
        let is_horizon = |span| self.term.is_none() && self.horizon.is_none_or(|own| own == span);
        let is_term = |name: &str| self.term.as_deref() == Some(name);
        match payload {
            Payload::Forecast(forecast) if forecast.ready => {
                let own = forecast.horizons().iter().find(|own| is_horizon(own.horizon.into()))?;
                match self.field {
                    Volatility => Some(own.volatility),
                    RelativeVolatility => forecast.relative_volatility,
                    Sigma => Some(own.sigma),
                    Variance => Some(own.variance),
                    ValueAtRisk => Some(own.value_at_risk_99),
                    _ => None,
                }
            }
            Payload::Outlook(outlook) if outlook.ready => {
                let own = outlook.terms().find(|own| is_term(own.term))?;
                match self.field {
                    Volatility => Some(own.volatility),
                    RelativeVolatility => None,
                    Sigma => Some(own.sigma),
                    Variance => Some(own.variance),
                    ValueAtRisk => Some(own.value_at_risk_99),
                    ValueAtRiskShort => Some(own.value_at_risk_99_short),
                    ExpectedShortfall => Some(own.expected_shortfall_975),
                    ExpectedShortfallShort => Some(own.expected_shortfall_975_short),
                }
            }
            Payload::Portfolio(portfolio) => {
                let members = &portfolio.members;
                let is_ready =
                    if self.term.is_some() { members.terms_ready } else { members.ready };
                let own = portfolio.risks.iter().find(|own| match &own.reach {
                    Reach::Horizon(horizon) => is_horizon((*horizon).into()),
                    Reach::Term(name, _) => is_term(name),
                })?;
                match self.field {
                    // One silent member must not switch a risk limit off.
                    _ if !is_ready && members.missing.is_empty() => None,
                    // A horizon within a closure has no risk, and the alert stays as it was.
                    _ if own.sigma == 0.0 => None,
                    Sigma => Some(own.sigma),
                    Variance => Some(own.variance),
                    ValueAtRisk => Some(own.value_at_risk_99),
                    ExpectedShortfall => Some(own.expected_shortfall_975),
                    _ => None,
                }
            }
            _ => None,
        }
    }
}

persist!(struct AlertRule as v2::AlertRule { symbols, patterns, portfolios, condition });
persist!(struct AlertCondition as v2::AlertCondition {
    name, field, horizon, term, is_above, threshold, clear_at, hold
});

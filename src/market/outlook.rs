//! The variance ahead on the calendar, with the breaks in it.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::{Span, Timestamp, Trigger};

pub(crate) const MAX_TERMS: usize = 12;

/// The year by which options' volatilities are quoted.
const YEAR: Span = Span::DAY.times(365);

/// The variance and the risk of the whole return over each term, nights and weekends included.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Outlook {
    /// What caused it.
    pub trigger: Trigger,
    /// The last accepted price.
    pub price: f64,
    /// The time of that price.
    pub last_tick: Timestamp,
    /// When the terms begin: now, or the last close if the market is closed.
    pub from: Timestamp,
    /// False until the monitor has seen a few days.
    pub ready: bool,
    /// Whether a term reaches into a year whose holidays the named market's calendar lacks.
    pub beyond_calendar: bool,
    pub(crate) terms: ArrayVec<StoredTerm, MAX_TERMS>,
}

/// A [`TermOutlook`] in no more room than a horizon takes, so that events do not grow.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct StoredTerm {
    pub(crate) name: Arc<str>,
    pub(crate) until: Timestamp,
    pub(crate) variance: f64,
    pub(crate) break_variance: f64,
    /// The fields of [`TermOutlook`] from `variance_q05` on.
    pub(crate) tails: [f32; 6],
}

/// The outlook over one term. Losses are positive log returns.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct TermOutlook<'a> {
    /// As the settings name it.
    pub term: &'a str,
    /// When it ends.
    pub until: Timestamp,
    /// Of the log return until then, with breaks and jumps.
    pub variance: f64,
    /// The part of that which comes across nights, weekends and other breaks.
    pub break_variance: f64,
    /// The root of the variance.
    pub sigma: f64,
    /// Sigma, annualised over calendar time as an option's implied volatility is.
    pub volatility: f64,
    /// The realised variance falls below this 5% of the time.
    pub variance_q05: f64,
    /// It exceeds this 5% of the time.
    pub variance_q95: f64,
    /// The fall that is exceeded 1% of the time.
    pub value_at_risk_99: f64,
    /// The rise that is exceeded 1% of the time.
    pub value_at_risk_99_short: f64,
    /// The mean of the worst 2.5% of falls.
    pub expected_shortfall_975: f64,
    /// The mean of the worst 2.5% of rises.
    pub expected_shortfall_975_short: f64,
}

impl Outlook {
    /// One for each term that has trading time left, in the order of the settings.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = TermOutlook<'_>> {
        self.terms.iter().map(|term| {
            let [low, high, fall, rise, shortfall, shortfall_short] = term.tails.map(f64::from);
            TermOutlook {
                term: &term.name,
                until: term.until,
                variance: term.variance,
                break_variance: term.break_variance,
                sigma: term.variance.sqrt(),
                volatility: (term.variance * YEAR.ratio(term.until.since(self.from))).sqrt(),
                variance_q05: low,
                variance_q95: high,
                value_at_risk_99: fall,
                value_at_risk_99_short: rise,
                expected_shortfall_975: shortfall,
                expected_shortfall_975_short: shortfall_short,
            }
        })
    }
}

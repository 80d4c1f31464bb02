//! The variance of the return across a night, a weekend or a pause.

use crate::market::Span;
use crate::numeric::Ewma;
use crate::state::{persist, v2};

/// Breaks shorter than the first are pauses, those longer than the second weekends.
const KIND_LIMITS: [Span; 2] = [Span::HOUR.times(4), Span::HOUR.times(30)];
/// One reopening counts as at most this many times the variance expected of it.
const CAP: f64 = 25.0;

/// Why ticks stopped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::monitor) enum Break {
    /// The session ended.
    Closure,
    /// The market may have gone on, unseen.
    Outage,
}

#[derive(Debug, Clone)]
pub(super) struct Breaks {
    /// For each kind of break, its variance over the prior's.
    ratios: [Ewma; KIND_LIMITS.len() + 1],
}

impl Breaks {
    /// The prior weighs as much as `prior` breaks of a kind, and about `memory` are remembered.
    pub(super) fn with_memory(prior: f64, memory: f64) -> Self {
        Self { ratios: [Ewma::with_prior(1.0, prior, memory); KIND_LIMITS.len() + 1] }
    }

    fn kind(length: Span) -> usize {
        KIND_LIMITS.partition_point(|&limit| limit < length)
    }

    /// How many trading minutes have the variance of such a break.
    pub(super) fn minutes_worth(&self, length: Span) -> f64 {
        let minutes = length.ratio(Span::MINUTE).max(0.0);
        // News arrives slowly while a market sleeps: a night is worth under three hours.
        (5.0 * minutes.sqrt()).min(minutes) * self.ratios[Self::kind(length)].get()
    }

    /// `surprise` is the squared return over its expectation.
    pub(super) fn update(&mut self, length: Span, surprise: f64) {
        let ratio = &mut self.ratios[Self::kind(length)];
        ratio.push((ratio.get() * surprise.min(CAP)).max(1e-3));
    }
}

persist!(
    enum Break {
        Closure = 0,
        Outage = 1,
    }
);
persist!(struct Breaks as v2::Breaks { ratios });

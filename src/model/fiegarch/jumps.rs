//! Jumps that are added to the returns but do not drive the variance.

use super::{Filter, Move};
use crate::model::Random;
use crate::numeric::{exp, square};

/// Normal jumps that come with some probability in each period.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Jumps {
    pub(crate) rate: f64,
    pub(crate) deviation: f64,
}

impl Jumps {
    /// The design of the published Monte Carlo experiments.
    pub(crate) const PUBLISHED: Self = Self { rate: 0.028, deviation: 0.2 };

    /// Adds a Poisson number of jumps to each return.
    pub(crate) fn add_to(&self, returns: &mut [f64], random: &mut Random) {
        let mut next = random.exponential() / self.rate;
        while let Some(r) = returns.get_mut(next as usize) {
            *r += self.deviation * random.normal();
            next += random.exponential() / self.rate;
        }
    }

    /// What jumps add to the variance of a return.
    pub(crate) fn variance(&self) -> f64 {
        self.rate * square(self.deviation)
    }
}

impl Filter {
    /// Takes a return that may hold a jump, and returns the probability that it does. The impact
    /// is the mean of what it would be with and without one.
    pub(crate) fn push_mixture(&mut self, observed: Move, jumps: &Jumps) -> f64 {
        let r = f64::from(observed.signed);
        let h = exp(self.log_variance());
        let limit = self.model.shock.limit;
        let wide = h + square(jumps.deviation);
        let calm = (1.0 - jumps.rate) / h.sqrt() * exp(0.5 * r * r * (1.0 / wide - 1.0 / h));
        let probability = 1.0 / (1.0 + calm * wide.sqrt() / jumps.rate);
        let z = (r / h.sqrt()).clamp(-limit, limit);
        let under_jump = self.model.theta * (r * h.sqrt() / wide).clamp(-limit, limit);
        self.push_impact(
            (1.0 - probability) * self.model.impact(z.abs(), z) + probability * under_jump,
        );
        probability
    }
}

//! The variance expected of each day ahead, and its tails, from the pooled coefficients.

use super::coefficients::{DAILY, INTRADAY};
use super::means::{Features, INPUTS, SIGNALS};
use crate::numeric::{dot, exp, ln};

/// The leads that have coefficients, in trading days. All between is linear in the lead's log.
const KNOTS: [f64; 7] = [0.04, 0.2, 1.0, 5.0, 25.0, 125.0, 625.0];
/// The log of one knot over the one before.
const SPACING: f64 = 1.609_437_912_434_100_3;
/// The correction lies between a fifth and five.
const MAX_LOG_CORRECTION: f64 = 1.6;

/// The 5% and 95% quantiles of realised variance over its forecast, and then in sigmas the value at
/// risk and the expected shortfall, each for a fall and for a rise.
pub(super) type Tails = [f64; 6];

/// The coefficients for one lead.
pub(super) struct Knot {
    pub(super) weights: [f64; INPUTS],
    pub(super) correction: [f64; SIGNALS],
    /// Of the whole time up to this lead.
    pub(super) tails: Tails,
}

pub(super) type Table = [Knot; KNOTS.len()];

#[derive(Debug, Clone, Copy)]
pub(super) struct Curve {
    is_daily: bool,
    /// A day's variance at each knot.
    levels: [f64; KNOTS.len()],
    /// The variance up to each knot.
    totals: [f64; KNOTS.len()],
}

/// The knot at or before `lead`, and the log of the lead over it.
fn locate(lead: f64) -> (usize, f64) {
    let knot = KNOTS[1..].partition_point(|&knot| knot <= lead);
    (knot, ln(lead.max(KNOTS[0]) / KNOTS[knot]))
}

fn table(is_daily: bool) -> &'static Table {
    if is_daily { &DAILY } else { &INTRADAY }
}

impl Curve {
    pub(super) fn new(features: &Features, is_daily: bool, scale: f64) -> Self {
        let level = |knot: &Knot| {
            let correction = dot(&knot.correction, &features.signals);
            let correction = exp(correction.clamp(-MAX_LOG_CORRECTION, MAX_LOG_CORRECTION));
            scale * dot(&knot.weights, &features.inputs) * correction
        };
        Self::through(table(is_daily).each_ref().map(level), is_daily)
    }

    pub(super) fn flat(level: f64, is_daily: bool) -> Self {
        Self::through([level; KNOTS.len()], is_daily)
    }

    fn through(levels: [f64; KNOTS.len()], is_daily: bool) -> Self {
        let mut curve = Self { is_daily, levels, totals: [levels[0] * KNOTS[0]; KNOTS.len()] };
        for (knot, &lead) in KNOTS.iter().enumerate().skip(1) {
            curve.totals[knot] = curve.total_from(knot - 1, lead, SPACING);
        }
        curve
    }

    fn total_from(&self, knot: usize, lead: f64, log_lead: f64) -> f64 {
        let level = self.levels[knot];
        let slope = self.levels.get(knot + 1).map_or(0.0, |next| (next - level) / SPACING);
        let width = lead - KNOTS[knot];
        self.totals[knot] + level * width + slope * (lead * log_lead - width)
    }

    /// Over the next `lead` average trading days.
    pub(super) fn variance(&self, lead: f64) -> f64 {
        if lead <= KNOTS[0] {
            return lead * self.levels[0];
        }
        let (knot, log_lead) = locate(lead);
        self.total_from(knot, lead, log_lead)
    }

    pub(super) fn tails(&self, lead: f64) -> Tails {
        let (knot, log_lead) = locate(lead);
        let table = table(self.is_daily);
        let (near, far) = (table[knot].tails, table[(knot + 1).min(KNOTS.len() - 1)].tails);
        std::array::from_fn(|i| near[i] + (far[i] - near[i]) * log_lead / SPACING)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn the_variance_is_the_sum_of_the_levels_on_the_way() {
        let levels = [90.0, 20.0, 3.0, 4.0, 1.0, 2.0, 0.5];
        let curve = Curve::through(levels, false);
        let level = |lead: f64| {
            let place = ((lead / KNOTS[0]).ln() / 5f64.ln()).clamp(0.0, 6.0);
            let knot = (place as usize).min(5);
            levels[knot] + (place - knot as f64) * (levels[knot + 1] - levels[knot])
        };
        for lead in [0.01, 0.04, 0.1, 1.0, 21.0, 625.0, 900.0] {
            let width = lead / 400_000.0;
            let sum: f64 = (0..400_000).map(|i| width * level((f64::from(i) + 0.5) * width)).sum();
            assert_close(curve.variance(lead), sum, 1e-5);
        }
    }
}

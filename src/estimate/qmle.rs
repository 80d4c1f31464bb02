//! The FIEGARCH quasi-likelihood and its derivatives in one pass.
//!
//! The filter runs in eight vector lanes at once: the model itself, and beside it one copy for
//! each nudged unknown. A gradient therefore costs about as much as a plain pass.

use std::array::from_fn;

use fearless_simd::prelude::*;

use super::scoring::{DIFFERENCE, Expansion};
use crate::model::fiegarch::{Fiegarch, LOG_VARIANCE_REACH, Move};
use crate::model::{MODES, Modes};
use crate::numeric::{Lanes, Matrix, exp, vectorised};

const LANES: usize = 8;
/// The first terms are left out, because the filter starts from rest.
const SETTLING: usize = 20;

/// A series, and how its likelihood is weighed.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sample<'a> {
    pub(super) moves: &'a [Move],
    /// A typical log variance.
    pub(super) centre: f64,
    /// Two over the variance of the standardised squares: 1 for normal returns.
    pub(super) precision: f64,
}

struct Sums {
    value: f64,
    gradient: [f64; LANES],
    information: [[f64; LANES]; LANES],
}

impl Sample<'_> {
    /// Expands `½ Σ (ln h + size² / h)` around `point`, which has at most seven unknowns.
    pub(super) fn expand(&self, point: &[f64], model: impl Fn(&[f64]) -> Fiegarch) -> Expansion {
        let models = from_fn(|lane| {
            let mut nudged = point.to_vec();
            if let Some(unknown) = lane.checked_sub(1).and_then(|k| nudged.get_mut(k)) {
                *unknown += DIFFERENCE;
            }
            model(&nudged)
        });
        let sums = vectorised!(simd => run(simd, &models, self.centre, self.moves));
        let half = 0.5 * self.precision;
        Expansion {
            value: half * sums.value,
            gradient: sums.gradient[1..=point.len()]
                .iter()
                .map(|g| half * g / DIFFERENCE)
                .collect(),
            information: Matrix::from_fn(point.len(), |i, j| {
                half * sums.information[i + 1][j + 1] / (DIFFERENCE * DIFFERENCE)
            }),
        }
    }
}

#[inline(always)]
fn run<S: Simd>(simd: S, models: &[Fiegarch; LANES], centre: f64, moves: &[Move]) -> Sums {
    let (modes, zero) = (Modes::get(), Lanes::splat(simd, 0.0));
    let each = |value: fn(&Fiegarch) -> f64| Lanes::load_array(simd, models.each_ref().map(value));
    let by_lane = models.map(|model| modes.weights(model.d));
    let weights: [_; MODES] =
        from_fn(|m| Lanes::load_array(simd, by_lane.map(|weights| weights[m])));
    let (omega, alpha, beta) = (each(|m| m.omega), each(|m| m.alpha), each(|m| m.beta));
    let (theta, gamma, mean_size) =
        (each(|m| m.theta), each(|m| m.gamma), each(|m| m.shock.mean_size));
    let limit = models[0].shock.limit;
    let (floor, ceiling) = (centre - LOG_VARIANCE_REACH, centre + LOG_VARIANCE_REACH);

    let mut state = [zero; MODES];
    let [mut memory, mut last_fractional, mut deviation] = [zero; 3];
    let (mut value, mut gradient, mut information) = (0.0, zero, [zero; LANES]);
    for (t, observed) in moves.iter().enumerate() {
        let log_variance = (omega + deviation).max(floor).min(ceiling);
        let scale = exp(log_variance * -0.5);
        let size = scale * f64::from(observed.size);
        let signed = (scale * f64::from(observed.signed)).max(-limit).min(limit);
        let impact = theta * signed + gamma * (size.min(limit) - mean_size);
        let fractional = impact + memory;
        deviation = beta * deviation + alpha * last_fractional + fractional;
        last_fractional = fractional;
        // Four sums, so that the additions do not wait for each other.
        let mut sums = [zero; 4];
        for m in 0..MODES {
            state[m] = (state[m] + impact) * modes.decay[m];
            sums[m % 4] += weights[m] * state[m];
        }
        memory = (sums[0] + sums[1]) + (sums[2] + sums[3]);
        if t >= SETTLING {
            let (standardised, slope) = (size[0] * size[0], log_variance - log_variance[0]);
            value += log_variance[0] - centre + standardised;
            gradient += slope * (1.0 - standardised);
            for (i, row) in information.iter_mut().enumerate().skip(1) {
                *row += slope * slope[i];
            }
        }
    }
    Sums {
        value,
        gradient: gradient.to_array(),
        information: information.map(|row| row.to_array()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use crate::model::fiegarch::Filter;
    use crate::numeric::assert_close;

    #[test]
    fn lanes_agree_with_the_plain_filter() {
        let returns = Fiegarch::PUBLISHED.simulate(3000, 1000, &mut Random::new(8)).returns;
        let moves: Vec<_> =
            returns.iter().map(|&r| Move { size: r.abs() as f32, signed: r as f32 }).collect();
        let model = |x: &[f64]| Fiegarch { d: x[0], gamma: x[1], ..Fiegarch::PUBLISHED };
        let plain = |x: &[f64]| {
            let mut filter = Filter::new(model(x), -7.0);
            let term = |observed: &Move| {
                let log_variance = filter.log_variance();
                filter.push(*observed);
                0.5 * (log_variance + 7.0 + f64::from(observed.size).powi(2) / log_variance.exp())
            };
            moves.iter().map(term).collect::<Vec<_>>()[SETTLING..].iter().sum::<f64>()
        };
        let local =
            Sample { moves: &moves, centre: -7.0, precision: 1.0 }.expand(&[0.4, 0.3], model);
        assert_close(local.value, plain(&[0.4, 0.3]), 1e-10);
        assert_close(
            local.gradient[0],
            (plain(&[0.40001, 0.3]) - plain(&[0.39999, 0.3])) / 2e-5,
            1e-3,
        );
        assert_close(
            local.gradient[1],
            (plain(&[0.4, 0.30001]) - plain(&[0.4, 0.29999])) / 2e-5,
            1e-3,
        );
    }
}

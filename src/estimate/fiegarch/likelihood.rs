//! The FIEGARCH likelihoods and their derivatives, in one pass each.
//!
//! The filter runs in eight vector lanes at once: the model itself, and beside it one copy for
//! each nudged unknown. A gradient therefore costs about as much as a plain pass.

use std::array::from_fn;

use fearless_simd::prelude::*;

use crate::estimate::scoring::{DIFFERENCE, Expansion, nudged};
use crate::model::fiegarch::{Fiegarch, Jumps, LOG_VARIANCE_REACH, Move};
use crate::model::{MODES, Modes, exact_weights};
use crate::numeric::{Lanes, Matrix, Real, exp, vectorised};

const LANES: usize = 8;
/// The first terms are left out, because the filter starts from rest.
const SETTLING: usize = 20;

/// A series, and how its filter is run.
#[derive(Debug, Clone, Copy)]
pub(in crate::estimate) struct Sample<'a> {
    pub(in crate::estimate) moves: &'a [Move],
    /// A typical log variance.
    pub(in crate::estimate) centre: f64,
    /// Sum this many lags directly, instead of using the fast filter.
    pub(in crate::estimate) lags: Option<usize>,
}

impl Sample<'_> {
    /// Expands `½ Σ (ln h + size² / h)` around `point`, which has at most seven unknowns.
    pub(in crate::estimate) fn expand(
        &self,
        point: &[f64],
        model: impl Fn(&[f64]) -> Fiegarch,
    ) -> Expansion {
        // The last lane is the model itself.
        let models = from_fn(|lane| model(&nudged(point, lane)));
        vectorised!(simd => self.plain(simd, &models, point.len()))
    }

    /// Expands the negative log-likelihood of returns with jumps, in eight unknowns. The
    /// information is the outer product of the scores.
    pub(super) fn expand_mixture(
        &self,
        point: &[f64],
        model: impl Fn(&[f64]) -> (Fiegarch, Jumps),
    ) -> Expansion {
        let groups = [from_fn(|_| model(point)), from_fn(|lane| model(&nudged(point, lane)))];
        vectorised!(simd => self.mixture(simd, &groups))
    }

    #[inline(always)]
    fn plain<S: Simd>(&self, simd: S, models: &[Fiegarch; LANES], unknowns: usize) -> Expansion {
        const OWN: usize = LANES - 1;
        let mut filter = LaneFilter::new(simd, models, self);
        let mut sums = Sums::new(simd);
        for (t, observed) in self.moves.iter().enumerate() {
            let log_variance = filter.log_variance();
            let scale = exp(log_variance * -0.5);
            let size = scale * f64::from(observed.size);
            filter.push(filter.impact(size, scale * f64::from(observed.signed)));
            if t >= SETTLING {
                let standardised = size[OWN] * size[OWN];
                sums.add(
                    log_variance[OWN] + standardised,
                    log_variance - log_variance[OWN],
                    1.0 - standardised,
                );
            }
        }
        sums.expansion(0.5, unknowns)
    }

    #[inline(always)]
    fn mixture<S: Simd>(&self, simd: S, groups: &[[(Fiegarch, Jumps); LANES]; 2]) -> Expansion {
        let [mut own, mut others] =
            groups.map(|group| LaneFilter::new(simd, &group.map(|lane| lane.0), self));
        let rates = groups.map(|group| Lanes::load_array(simd, group.map(|lane| lane.1.rate)));
        let extras = groups.map(|group| {
            Lanes::load_array(simd, group.map(|lane| lane.1.deviation * lane.1.deviation))
        });
        let mut sums = Sums::new(simd);
        for (t, observed) in self.moves.iter().enumerate() {
            let (own_exponent, own_density) =
                own.push_mixture(observed.signed.into(), rates[0], extras[0]);
            let (exponent, density) =
                others.push_mixture(observed.signed.into(), rates[1], extras[1]);
            if t >= SETTLING {
                let score = exponent - own_exponent + (own_density - density) / own_density;
                sums.add(own_exponent[0] - libm::log(own_density[0]), score, 1.0);
            }
        }
        sums.expansion(1.0, LANES)
    }
}

struct Sums<S: Simd> {
    value: f64,
    gradient: Lanes<S>,
    information: [Lanes<S>; LANES],
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self { value: 0.0, gradient: zero, information: [zero; LANES] }
    }

    #[inline(always)]
    fn add(&mut self, value: f64, change: Lanes<S>, residual: f64) {
        self.value += value;
        self.gradient += change * residual;
        for (i, row) in self.information.iter_mut().enumerate() {
            *row += change * change[i];
        }
    }

    #[inline(always)]
    fn expansion(self, weight: f64, unknowns: usize) -> Expansion {
        let gradient = self.gradient.to_array();
        let information = self.information.map(|row| row.to_array());
        Expansion {
            value: weight * self.value,
            gradient: gradient[..unknowns].iter().map(|sum| weight * sum / DIFFERENCE).collect(),
            information: Matrix::from_fn(unknowns, |i, j| {
                weight * information[i][j] / (DIFFERENCE * DIFFERENCE)
            }),
        }
    }
}

/// Eight copies of [`Filter`](crate::model::fiegarch::Filter).
struct LaneFilter<S: Simd> {
    omega: Lanes<S>,
    alpha: Lanes<S>,
    beta: Lanes<S>,
    theta: Lanes<S>,
    gamma: Lanes<S>,
    mean_size: Lanes<S>,
    limit: f64,
    centre: f64,
    decay: [f64; MODES],
    weights: [Lanes<S>; MODES],
    state: [Lanes<S>; MODES],
    /// For the direct sum: the exact weights from lag 1, and all impacts so far.
    direct: Option<[Vec<Lanes<S>>; 2]>,
    /// What earlier impacts add to the next output of the fractional filter.
    memory: Lanes<S>,
    last_fractional: Lanes<S>,
    deviation: Lanes<S>,
}

impl<S: Simd> LaneFilter<S> {
    fn new(simd: S, models: &[Fiegarch; LANES], sample: &Sample) -> Self {
        let modes = Modes::get();
        let zero = Lanes::splat(simd, 0.0);
        let each =
            |value: fn(&Fiegarch) -> f64| Lanes::load_array(simd, models.each_ref().map(value));
        let by_lane = models.map(|model| modes.weights(model.d));
        let direct = sample.lags.map(|lags| {
            let mut exact = models.map(|model| exact_weights(model.d).skip(1));
            let weights = (1..lags).map(|_| {
                Lanes::load_array(simd, exact.each_mut().map(|lane| lane.next().unwrap_or(0.0)))
            });
            [weights.collect(), Vec::with_capacity(sample.moves.len())]
        });
        Self {
            omega: each(|model| model.omega),
            alpha: each(|model| model.alpha),
            beta: each(|model| model.beta),
            theta: each(|model| model.theta),
            gamma: each(|model| model.gamma),
            mean_size: each(|model| model.shock.mean_size),
            limit: models[0].shock.limit,
            centre: sample.centre,
            decay: modes.decay,
            weights: from_fn(|m| Lanes::load_array(simd, by_lane.map(|weights| weights[m]))),
            state: [zero; MODES],
            direct,
            memory: zero,
            last_fractional: zero,
            deviation: zero,
        }
    }

    #[inline(always)]
    fn log_variance(&self) -> Lanes<S> {
        (self.omega + self.deviation)
            .max(self.centre - LOG_VARIANCE_REACH)
            .min(self.centre + LOG_VARIANCE_REACH)
    }

    #[inline(always)]
    fn impact(&self, size: Lanes<S>, signed: Lanes<S>) -> Lanes<S> {
        self.theta * signed.limited(self.limit)
            + self.gamma * (size.min(self.limit) - self.mean_size)
    }

    #[inline(always)]
    fn push(&mut self, impact: Lanes<S>) {
        let fractional = impact + self.memory;
        self.deviation =
            self.beta * self.deviation + self.alpha * self.last_fractional + fractional;
        self.last_fractional = fractional;
        // Four sums, so that the additions do not wait for each other.
        let mut sums = [Lanes::splat(impact.simd, 0.0); 4];
        if let Some([weights, past]) = &mut self.direct {
            crate::cancel::check();
            past.push(impact);
            for (weight, earlier) in weights.iter().zip(past.iter().rev()) {
                sums = [sums[1], sums[2], sums[3], sums[0] + *weight * *earlier];
            }
        } else {
            for m in 0..MODES {
                self.state[m] = (self.state[m] + impact) * self.decay[m];
                sums[m % 4] += self.weights[m] * self.state[m];
            }
        }
        self.memory = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

    /// Returns `(a, b)`, where the return's density is proportional to `b exp(-a)`. Keeping the
    /// jump's exponent apart means that no return makes the density underflow.
    #[inline(always)]
    fn push_mixture(
        &mut self,
        r: f64,
        rate: Lanes<S>,
        jump_variance: Lanes<S>,
    ) -> (Lanes<S>, Lanes<S>) {
        let one = Lanes::splat(rate.simd, 1.0);
        let scale = exp(self.log_variance() * -0.5);
        let z = scale * r;
        let sigma = one / scale;
        let wide_precision = one / (sigma * sigma + jump_variance);
        let exponent = wide_precision * (0.5 * r * r);
        let calm = (one - rate) * scale * exp(exponent - z * z * 0.5);
        let jump = rate * wide_precision.sqrt();
        let under_jump = self.theta * (sigma * wide_precision * r).limited(self.limit);
        self.push((calm * self.impact(z.abs(), z) + jump * under_jump) / (calm + jump));
        (exponent, calm + jump)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use crate::model::fiegarch::Filter;
    use crate::numeric::assert_close;

    fn model(x: &[f64]) -> (Fiegarch, Jumps) {
        let model = Fiegarch {
            d: x[0],
            omega: x[1],
            alpha: x[2],
            beta: x[3],
            theta: x[4],
            gamma: x[5],
            ..Fiegarch::PUBLISHED
        };
        (
            model,
            Jumps {
                rate: x.get(6).map_or(0.0, |&rate| rate),
                deviation: x.get(7).map_or(1.0, |&deviation| deviation),
            },
        )
    }

    /// The textbook likelihood, through the scalar filter.
    fn slow_twin(moves: &[Move], x: &[f64]) -> f64 {
        let (model, jumps) = model(x);
        let mut filter = Filter::new(model, -7.0);
        let term = |&observed: &Move| {
            let h = filter.log_variance().exp();
            let r = f64::from(observed.signed);
            let density = |variance: f64| (-0.5 * r * r / variance).exp() / variance.sqrt();
            if jumps.rate > 0.0 {
                _ = filter.push_mixture(observed, &jumps)
            } else {
                filter.push(observed)
            }
            -((1.0 - jumps.rate) * density(h) + jumps.rate * density(h + jumps.deviation.powi(2)))
                .ln()
        };
        moves.iter().map(term).collect::<Vec<_>>()[SETTLING..].iter().sum()
    }

    #[test]
    fn lanes_agree_with_the_scalar_filter() {
        let returns = Fiegarch::PUBLISHED.simulate(3000, 1000, &mut Random::new(8)).returns;
        let moves: Vec<_> = returns.into_iter().map(Move::of_return).collect();
        let sample = Sample { moves: &moves, centre: -7.0, lags: None };
        let point = [0.4, -6.5, 0.2, 0.3, -0.1, 0.3, 0.05, 0.2];
        let plain = sample.expand(&point[..6], |x| model(x).0);
        for local in [&plain, &sample.expand_mixture(&point, model)] {
            let point = &point[..local.gradient.len()];
            assert_close(local.value, slow_twin(&moves, point), 1e-10);
            for (unknown, &slope) in local.gradient.iter().enumerate() {
                let change = slow_twin(&moves, &nudged(point, unknown)) - slow_twin(&moves, point);
                assert_close(slope, change / DIFFERENCE, 2e-3);
            }
        }
        let direct = Sample { lags: Some(3000), ..sample }.expand(&point[..6], |x| model(x).0);
        assert!((direct.value - plain.value).abs() < 0.05);
    }
}

//! The FIEGARCH likelihoods and their derivatives, in one pass each.
//!
//! The filter runs in eight vector lanes at once: the model itself, and beside it one copy for
//! each nudged unknown. A gradient therefore costs about as much as a plain pass.

use std::array::from_fn;
use std::f64::consts::LOG2_E;

use fearless_simd::prelude::*;

use crate::estimate::scoring::{DIFFERENCE, Expansion, nudged};
use crate::model::fiegarch::{Fiegarch, Filter, Jumps, LOG_VARIANCE_REACH, Move};
use crate::model::{MODES, Modes, exact_weights};
use crate::numeric::{Lanes, Matrix, Real, ln, quick_exp2, square, vectorised};

const LANES: usize = 8;
/// The lane of the model itself, and one that up to six unknowns leave free.
const OWN: usize = LANES - 1;
const SPARE: usize = LANES - 2;
/// So many densities are multiplied before their log is taken. Each is over 1e-12.
const DENSITIES_PER_LOG: usize = 16;
/// The first terms are left out, because the filter starts from rest.
const SETTLING: usize = 20;
const _: () = assert!(MODES.is_multiple_of(4));

/// A series, and how its filter is run.
#[derive(Debug, Clone, Copy)]
pub(in crate::estimate) struct Sample<'a> {
    pub(in crate::estimate) moves: &'a [Move],
    /// A typical log variance.
    pub(in crate::estimate) centre: f64,
    /// Sum this many lags directly, instead of using the fast filter.
    pub(in crate::estimate) lags: Option<usize>,
}

/// What one pass over a series gives.
pub(in crate::estimate) struct Pass {
    pub(in crate::estimate) expansion: Expansion,
    /// The objective at the second point.
    pub(in crate::estimate) rival_value: f64,
    /// The variance of `size² / h`.
    pub(in crate::estimate) dispersion: f64,
    /// After the last move. It is at rest if the lags were summed directly.
    pub(in crate::estimate) filter: Filter,
}

impl Sample<'_> {
    /// Expands `½ Σ (ln h + size² / h)` around `point`, which has at most six unknowns. The
    /// objective at a `rival` point comes at no further cost.
    pub(in crate::estimate) fn pass(
        &self,
        point: &[f64],
        rival: &[f64],
        model: impl Fn(&[f64]) -> Fiegarch,
    ) -> Pass {
        let mut models = from_fn(|lane| model(&nudged(point, lane)));
        models[SPARE] = model(rival);
        self.run_plain(&models, point.len())
    }

    /// Not generic, so that it is compiled once for each instruction set.
    fn run_plain(&self, models: &[Fiegarch; LANES], unknowns: usize) -> Pass {
        vectorised!(simd => self.plain(simd, models, unknowns))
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
    fn plain<S: Simd>(&self, simd: S, models: &[Fiegarch; LANES], unknowns: usize) -> Pass {
        let mut filter = LaneFilter::new(simd, models, self);
        let mut sums = Sums::<S, SPARE>::new(simd);
        let [mut values, mut squares, mut fourths] = [Lanes::splat(simd, 0.0); 3];
        for (t, observed) in self.moves.iter().enumerate() {
            let log_variance = filter.log_variance();
            let (power, rest) = quick_exp2(log_variance * (-0.5 * LOG2_E));
            let size = power * f64::from(observed.size) * rest;
            filter.push(filter.impact(size, power * f64::from(observed.signed) * rest));
            let standardised = size * size;
            squares += standardised;
            fourths += standardised * standardised;
            if t >= SETTLING {
                values += log_variance + standardised;
                sums.add(log_variance - log_variance[OWN], 1.0 - standardised[OWN]);
            }
        }
        let length = self.moves.len() as f64;
        Pass {
            dispersion: (fourths[OWN] / length - square(squares[OWN] / length)).max(0.0),
            expansion: sums.expansion(values[OWN], 0.5, unknowns),
            rival_value: 0.5 * values[SPARE],
            filter: filter.own(models[OWN]),
        }
    }

    #[inline(always)]
    fn mixture<S: Simd>(&self, simd: S, groups: &[[(Fiegarch, Jumps); LANES]; 2]) -> Expansion {
        let mut own = LaneFilter::new(simd, &groups[0].map(|lane| lane.0), self);
        let mut others = LaneFilter::new(simd, &groups[1].map(|lane| lane.0), self);
        let rates = groups.map(|group| Lanes::load_array(simd, group.map(|lane| lane.1.rate)));
        let extras = groups.map(|group| {
            Lanes::load_array(simd, group.map(|lane| lane.1.deviation * lane.1.deviation))
        });
        let mut sums = Sums::<S, LANES>::new(simd);
        let (mut value, mut product) = (0.0, 1.0);
        for (t, observed) in self.moves.iter().enumerate() {
            // The two filters take turns, so that the processor overlaps their chains.
            let r = f64::from(observed.signed);
            let scaled = [own.scaled(r, extras[0]), others.scaled(r, extras[1])];
            let (own_impact, own_exponent, own_density) = own.mixed(scaled[0], rates[0]);
            let (impact, exponent, density) = others.mixed(scaled[1], rates[1]);
            own.push(own_impact);
            others.push(impact);
            if t >= SETTLING {
                sums.add(exponent - own_exponent + (own_density - density) / own_density, 1.0);
                value += own_exponent[0];
                product *= own_density[0];
            }
            if t % DENSITIES_PER_LOG == 0 {
                // A call of `libm` would take every register.
                value -= ln(std::mem::replace(&mut product, 1.0));
            }
        }
        sums.expansion(value - ln(product), 1.0, LANES)
    }
}

/// For up to `N` unknowns.
struct Sums<S: Simd, const N: usize> {
    gradient: Lanes<S>,
    information: [Lanes<S>; N],
}

impl<S: Simd, const N: usize> Sums<S, N> {
    #[inline(always)]
    fn new(simd: S) -> Self {
        let zero = Lanes::splat(simd, 0.0);
        Self { gradient: zero, information: [zero; N] }
    }

    #[inline(always)]
    fn add(&mut self, change: Lanes<S>, residual: f64) {
        self.gradient += change * residual;
        for (i, row) in self.information.iter_mut().enumerate() {
            *row += change * change[i];
        }
    }

    #[inline(always)]
    fn expansion(self, value: f64, weight: f64, unknowns: usize) -> Expansion {
        let gradient = self.gradient.to_array();
        let information = self.information.map(|row| row.to_array());
        Expansion {
            value: weight * value,
            gradient: gradient[..unknowns].iter().map(|sum| weight * sum / DIFFERENCE).collect(),
            information: Matrix::from_fn(unknowns, |i, j| {
                weight * information[i][j] / (DIFFERENCE * DIFFERENCE)
            }),
        }
    }
}

/// Eight copies of [`Filter`].
///
/// Each step waits for the one before, so the arithmetic is ordered to keep that chain short.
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
    /// Boxed, since a call that is given a field's address keeps all the fields out of registers.
    direct: Option<Box<DirectSum<S>>>,
    /// What earlier impacts add to the next output of the fractional filter.
    memory: Lanes<S>,
    last_fractional: Lanes<S>,
    deviation: Lanes<S>,
    /// With ω.
    unbounded: Lanes<S>,
}

/// The fractional filter as published, with exact weights up to some lag.
struct DirectSum<S: Simd> {
    /// From lag 1.
    weights: Vec<Lanes<S>>,
    impacts: Vec<Lanes<S>>,
}

impl<S: Simd> DirectSum<S> {
    #[inline(never)]
    fn new(simd: S, models: &[Fiegarch; LANES], lags: usize, length: usize) -> Box<Self> {
        let mut exact = models.map(|model| exact_weights(model.d).skip(1));
        let weights = (1..lags).map(|_| {
            Lanes::load_array(simd, exact.each_mut().map(|lane| lane.next().unwrap_or(0.0)))
        });
        Box::new(Self { weights: weights.collect(), impacts: Vec::with_capacity(length) })
    }
}

/// By mode, and then by lane.
fn mode_weights(models: &[Fiegarch; LANES]) -> [[f64; LANES]; MODES] {
    let by_lane = models.map(|model| Modes::get().weights(model.d));
    from_fn(|m| by_lane.map(|weights| weights[m]))
}

impl<S: Simd> LaneFilter<S> {
    #[inline(always)]
    fn new(simd: S, models: &[Fiegarch; LANES], sample: &Sample) -> Self {
        // With a vector on it, the stack is aligned, and no spilled register spans two cache lines.
        let zero = std::hint::black_box(Lanes::splat(simd, 0.0));
        let each =
            |value: fn(&Fiegarch) -> f64| Lanes::load_array(simd, models.each_ref().map(value));
        let direct = sample.lags.map(|lags| DirectSum::new(simd, models, lags, sample.moves.len()));
        Self {
            omega: each(|model| model.omega),
            alpha: each(|model| model.alpha),
            beta: each(|model| model.beta),
            theta: each(|model| model.theta),
            gamma: each(|model| model.gamma),
            mean_size: each(|model| model.shock.mean_size),
            limit: models[0].shock.limit,
            centre: sample.centre,
            decay: Modes::get().decay,
            weights: mode_weights(models).map(|lanes| Lanes::load_array(simd, lanes)),
            state: [zero; MODES],
            direct,
            memory: zero,
            last_fractional: zero,
            deviation: zero,
            unbounded: each(|model| model.omega),
        }
    }

    /// The lane of the model itself.
    #[inline(always)]
    fn own(&self, model: Fiegarch) -> Filter {
        let modes = self.state.map(|lanes| lanes[OWN]);
        Filter::new(model, self.centre).at(modes, self.last_fractional[OWN], self.deviation[OWN])
    }

    #[inline(always)]
    fn log_variance(&self) -> Lanes<S> {
        self.unbounded.max(self.centre - LOG_VARIANCE_REACH).min(self.centre + LOG_VARIANCE_REACH)
    }

    #[inline(always)]
    fn impact(&self, size: Lanes<S>, signed: Lanes<S>) -> Lanes<S> {
        self.theta * signed.limited(self.limit)
            + (self.gamma * size.min(self.limit) - self.gamma * self.mean_size)
    }

    #[inline(always)]
    fn push(&mut self, impact: Lanes<S>) {
        let known = self.beta * self.deviation + self.alpha * self.last_fractional + self.memory;
        self.unbounded = (self.omega + known) + impact;
        self.deviation = known + impact;
        self.last_fractional = self.memory + impact;
        // Four sums, so that the additions do not wait for each other.
        let mut sums = [Lanes::splat(impact.simd, 0.0); 4];
        if let Some(DirectSum { weights, impacts }) = self.direct.as_deref_mut() {
            crate::cancel::check();
            impacts.push(impact);
            for (weight, earlier) in weights.iter().zip(impacts.iter().rev()) {
                sums = [sums[1], sums[2], sums[3], sums[0] + *weight * *earlier];
            }
        } else {
            // Indices that are not constants would keep the sums in memory.
            let (states, weights) =
                (self.state.as_chunks_mut::<4>().0, self.weights.as_chunks::<4>().0);
            for ((state, weight), decay) in
                states.iter_mut().zip(weights).zip(self.decay.as_chunks::<4>().0)
            {
                for m in 0..4 {
                    state[m] = (state[m] + impact) * decay[m];
                    sums[m] += weight[m] * state[m];
                }
            }
        }
        self.memory = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    }

    /// Returns one over the deviation, the return in deviations, and the variance without a jump
    /// over that with one.
    #[inline(always)]
    fn scaled(&self, r: f64, jump_variance: Lanes<S>) -> [Lanes<S>; 3] {
        let one = Lanes::splat(jump_variance.simd, 1.0);
        let (power, rest) = quick_exp2(self.log_variance() * (-0.5 * LOG2_E));
        let share = one / (one + (jump_variance * power * power) * (rest * rest));
        [power * rest, power * r * rest, share]
    }

    /// Returns the impact, and `a` and `b`, where the return's density is proportional to
    /// `b exp(-a)`. Keeping the jump's exponent apart means that no return makes it underflow.
    #[inline(always)]
    fn mixed(
        &self,
        [scale, z, share]: [Lanes<S>; 3],
        rate: Lanes<S>,
    ) -> (Lanes<S>, Lanes<S>, Lanes<S>) {
        let one = Lanes::splat(rate.simd, 1.0);
        let half_square = z * z * 0.5;
        let (power, rest) = quick_exp2(((share - one) * (half_square * LOG2_E)).max(-900.0));
        let calm = (one - rate) * power * rest;
        let jump = rate * share.sqrt();
        let under_jump = self.theta * (z * share).limited(self.limit);
        let impact = (calm * self.impact(z.abs(), z) + jump * under_jump) / (calm + jump);
        (impact, half_square * share, (calm + jump) * scale)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use crate::model::fiegarch::Filter;
    use crate::numeric::{assert_close, variance};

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
        let expand = |sample: Sample| sample.pass(&point[..6], &point, |x| model(x).0).expansion;
        let plain = expand(sample);
        for local in [&plain, &sample.expand_mixture(&point, model)] {
            let point = &point[..local.gradient.len()];
            assert_close(local.value, slow_twin(&moves, point), 1e-9);
            for (unknown, &slope) in local.gradient.iter().enumerate() {
                let change = slow_twin(&moves, &nudged(point, unknown)) - slow_twin(&moves, point);
                assert_close(slope, change / DIFFERENCE, 2e-3);
            }
        }
        let direct = expand(Sample { lags: Some(3000), ..sample });
        assert!((direct.value - plain.value).abs() < 0.05);

        let rival = [0.2, -7.0, 0.0, 0.5, 0.1, 0.2];
        let pass = sample.pass(&point[..6], &rival, |x| model(x).0);
        assert_eq!(pass.expansion.gradient, plain.gradient);
        assert_close(pass.rival_value, slow_twin(&moves, &rival), 1e-9);
        let [mut lanes, mut scalar] = [pass.filter, Filter::new(model(&point).0, -7.0)];
        let standardised = |&observed: &Move| {
            let size = square(observed.size.into()) / scalar.log_variance().exp();
            scalar.push(observed);
            size
        };
        let sizes: Vec<f64> = moves.iter().map(standardised).collect();
        assert_close(pass.dispersion, variance(&sizes), 1e-7);
        for &observed in &moves[..50] {
            assert_close(lanes.log_variance(), scalar.log_variance(), 1e-8);
            [&mut lanes, &mut scalar].iter_mut().for_each(|filter| filter.push(observed));
        }
    }
}

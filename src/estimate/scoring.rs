//! Bounded Fisher scoring with Levenberg-Marquardt damping: the optimiser behind every fit.

use crate::numeric::{Matrix, dot, square};

/// The step of the forward differences that give gradients.
pub(crate) const DIFFERENCE: f64 = 1e-6;
const RETRIES: usize = 12;

/// One unknown: its box, and a normal prior if it has one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Unknown {
    low: f64,
    high: f64,
    prior_mean: f64,
    prior_precision: f64,
}

impl Unknown {
    pub(crate) const fn within(low: f64, high: f64) -> Self {
        Self { low, high, prior_mean: 0.0, prior_precision: 0.0 }
    }

    pub(crate) const fn prior(self, mean: f64, deviation: f64) -> Self {
        Self { prior_mean: mean, prior_precision: 1.0 / (deviation * deviation), ..self }
    }

    fn clamp(&self, value: f64) -> f64 {
        value.clamp(self.low, self.high)
    }

    /// Whether the value sits on a bound and the gradient pushes it outward.
    fn is_pinned(&self, value: f64, gradient: f64) -> bool {
        (value <= self.low && gradient >= 0.0) || (value >= self.high && gradient <= 0.0)
    }
}

/// A negative log-likelihood to second order around one point.
#[derive(Debug, Clone)]
pub(crate) struct Expansion {
    pub(crate) value: f64,
    pub(crate) gradient: Vec<f64>,
    pub(crate) information: Matrix,
}

impl Expansion {
    /// Adds half the sum of squares of standardised `errors`, which are a function of the point.
    pub(crate) fn with_errors(
        mut self,
        point: &[f64],
        errors: impl Fn(&[f64]) -> Vec<f64>,
    ) -> Self {
        let here = errors(point);
        let slope = |k| {
            errors(&nudged(point, k)).iter().zip(&here).map(|(a, b)| (a - b) / DIFFERENCE).collect()
        };
        let slopes: Vec<Vec<f64>> = (0..point.len()).map(slope).collect();
        self.value += 0.5 * dot(&here, &here);
        for (i, slope) in slopes.iter().enumerate() {
            self.gradient[i] += dot(slope, &here);
            slopes
                .iter()
                .enumerate()
                .for_each(|(j, other)| self.information[(i, j)] += dot(slope, other));
        }
        self
    }
}

/// `point` with one unknown moved by [`DIFFERENCE`], if it has that one.
pub(crate) fn nudged(point: &[f64], unknown: usize) -> Vec<f64> {
    point.iter().enumerate().map(|(i, x)| if i == unknown { x + DIFFERENCE } else { *x }).collect()
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Effort {
    /// A smaller gain ends the search.
    pub(crate) tolerance: f64,
    pub(crate) iterations: usize,
}

/// The best point found.
#[derive(Debug, Clone)]
pub(crate) struct Minimum {
    pub(crate) point: Vec<f64>,
    pub(crate) value: f64,
    /// From the inverse information; none for an unknown on its bound.
    pub(crate) stderr: Vec<Option<f64>>,
    pub(crate) is_on_bound: Vec<bool>,
    pub(crate) converged: bool,
}

struct Position {
    point: Vec<f64>,
    local: Expansion,
}

impl Position {
    fn at(
        point: Vec<f64>,
        unknowns: &[Unknown],
        expand: &mut impl FnMut(&[f64]) -> Expansion,
    ) -> Self {
        let point: Vec<f64> = point.iter().zip(unknowns).map(|(&x, u)| u.clamp(x)).collect();
        crate::cancel::check();
        let mut local = expand(&point);
        for (i, (x, unknown)) in point.iter().zip(unknowns).enumerate() {
            local.value += 0.5 * unknown.prior_precision * square(x - unknown.prior_mean);
            local.gradient[i] += unknown.prior_precision * (x - unknown.prior_mean);
            local.information[(i, i)] += unknown.prior_precision;
        }
        Self { point, local }
    }

    fn free(&self, unknowns: &[Unknown]) -> Vec<usize> {
        let is_free = |&i: &usize| !unknowns[i].is_pinned(self.point[i], self.local.gradient[i]);
        (0..unknowns.len()).filter(is_free).collect()
    }

    fn damped_information(&self, free: &[usize], damping: f64) -> Matrix {
        Matrix::from_fn(free.len(), |i, j| {
            let cell = self.local.information[(free[i], free[j])];
            if i == j { cell * (1.0 + damping) + 1e-9 } else { cell }
        })
    }

    /// The next point to try, and the gain that the expansion promises for it.
    fn step(&self, free: &[usize], damping: f64) -> Option<(Vec<f64>, f64)> {
        let gradient: Vec<f64> = free.iter().map(|&i| self.local.gradient[i]).collect();
        let step = self.damped_information(free, damping).cholesky()?.solve(&gradient);
        let mut point = self.point.clone();
        let mut gain = 0.0;
        for ((&i, step), gradient) in free.iter().zip(step).zip(gradient) {
            point[i] -= step;
            gain += 0.5 * step * gradient;
        }
        gain.is_finite().then_some((point, gain))
    }

    fn into_minimum(self, unknowns: &[Unknown], converged: bool) -> Minimum {
        let free = self.free(unknowns);
        let mut stderr = vec![None; unknowns.len()];
        if let Some(information) = self.damped_information(&free, 0.0).cholesky() {
            for (row, &i) in free.iter().enumerate() {
                stderr[i] =
                    Some(information.inverse_diagonal(row).sqrt()).filter(|se| se.is_finite());
            }
        }
        let is_on_bound = (0..unknowns.len()).map(|i| !free.contains(&i)).collect();
        let Expansion { value, gradient, .. } = self.local;
        let converged = converged && value.is_finite() && gradient.iter().all(|g| g.is_finite());
        Minimum { point: self.point, value, stderr, is_on_bound, converged }
    }
}

/// Minimises the objective plus the priors. Always returns the best point, converged or not.
pub(crate) fn minimise(
    unknowns: &[Unknown],
    start: &[f64],
    effort: Effort,
    mut expand: impl FnMut(&[f64]) -> Expansion,
) -> Minimum {
    let mut best = Position::at(start.to_vec(), unknowns, &mut expand);
    let mut damping = 1e-3;
    for _ in 0..effort.iterations {
        let free = best.free(unknowns);
        let mut gain = 0.0;
        for _ in 0..RETRIES {
            if let Some((point, promised)) = best.step(&free, damping) {
                if promised < effort.tolerance {
                    break;
                }
                let trial = Position::at(point, unknowns, &mut expand);
                if trial.local.value < best.local.value {
                    gain = best.local.value - trial.local.value;
                    best = trial;
                    damping /= 10.0;
                    break;
                }
            }
            damping = (damping * 10.0_f64).max(1e-3);
        }
        if gain < effort.tolerance {
            return best.into_minimum(unknowns, true);
        }
    }
    best.into_minimum(unknowns, false)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    const EFFORT: Effort = Effort { tolerance: 1e-12, iterations: 60 };

    /// Two independent measurements of 3, each with a standard error of ½.
    fn bowl(x: &[f64]) -> Expansion {
        Expansion {
            value: x.iter().map(|x| 2.0 * square(x - 3.0)).sum(),
            gradient: x.iter().map(|x| 4.0 * (x - 3.0)).collect(),
            information: Matrix::from_fn(2, |i, j| if i == j { 4.0 } else { 0.0 }),
        }
    }

    #[test]
    fn respects_bounds_and_priors() {
        let unknowns = [Unknown::within(0.0, 1.0), Unknown::within(-9.0, 9.0).prior(1.0, 0.5)];
        let found = minimise(&unknowns, &[0.0, 0.0], EFFORT, bowl);
        assert!(found.converged);
        assert_eq!((found.point[0], found.stderr[0]), (1.0, None));
        assert_eq!(found.is_on_bound, [true, false]);
        assert_close(found.point[1], 2.0, 1e-6);
        assert_close(found.stderr[1].unwrap(), 0.125f64.sqrt(), 1e-6);
    }

    #[test]
    fn an_objective_that_is_not_a_number_does_not_converge() {
        let unknowns = [Unknown::within(0.0, 1.0); 2];
        let found = minimise(&unknowns, &[0.5, 0.5], EFFORT, |_| bowl(&[f64::NAN; 2]));
        assert_eq!((found.converged, found.point), (false, vec![0.5, 0.5]));
    }
}

//! LARCH and FIGARCH, the heavy-tailed long-memory models that Jach and Kokoszka study.

use super::fractional::exact_weights;
use super::simulation::arma;
use super::{Random, Simulated};
use crate::numeric::{dot, vectorised};

/// As published: this many weights, and as many discarded draws.
pub(crate) const ARCH_LAGS: usize = 10_000;
const INTERCEPT: f64 = 0.1;

/// `σ = 0.1 + Σ b[j] r[t-j]`, with the weights of `(1 - B)^-d (1 + θB) / (1 - φB)`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Larch {
    pub(crate) d: f64,
    pub(crate) phi: f64,
    pub(crate) theta: f64,
}

impl Larch {
    fn weights(&self, lags: usize) -> Vec<f64> {
        let fractional: Vec<f64> = exact_weights(self.d).take(lags + 1).collect();
        arma(&fractional, &[self.phi], &[self.theta]).split_off(1)
    }

    /// `Σ b²`. The model is stationary below 1, and surely has a fourth moment below 0.0825.
    pub(crate) fn squared_weight(&self, lags: usize) -> f64 {
        let weights = self.weights(lags);
        dot(&weights, &weights)
    }

    pub(crate) fn simulate(&self, length: usize, lags: usize, random: &mut Random) -> Simulated {
        recurse(self.weights(lags), length, random, |sum| sum, |r| r)
    }
}

/// `σ² = 0.1 + Σ a[j] r²[t-j]`, with the weights of `1 - (1 - B)^d`.
pub(crate) fn simulate_figarch(
    d: f64,
    length: usize,
    lags: usize,
    random: &mut Random,
) -> Simulated {
    let weights = exact_weights(-d).skip(1).take(lags).map(|weight| -weight).collect();
    recurse(weights, length, random, f64::sqrt, |r| r * r)
}

fn recurse(
    mut weights: Vec<f64>,
    length: usize,
    random: &mut Random,
    sigma: fn(f64) -> f64,
    remembered: fn(f64) -> f64,
) -> Simulated {
    weights.reverse();
    let lags = weights.len();
    let mut past = vec![0.0; weights.len()];
    let draw = |_| {
        crate::cancel::check();
        let sigma = sigma(INTERCEPT + vectorised!(_ => dot(&weights, &past[past.len() - lags..])));
        let r = sigma * random.normal();
        past.push(remembered(r));
        (r, sigma * sigma)
    };
    let (mut returns, mut variances): (Vec<_>, Vec<_>) = (0..lags + length).map(draw).unzip();
    Simulated { returns: returns.split_off(lags), variances: variances.split_off(lags) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{assert_close, mean};
    use crate::testing::reference_rows;

    #[test]
    fn squared_weights_match_the_published_table() {
        let Some(rows) = reference_rows("larch_b2.csv") else { return };
        for row in rows {
            let model =
                Larch { d: row.number("d"), phi: row.number("phi"), theta: row.number("theta") };
            assert!(
                (model.squared_weight(ARCH_LAGS) - row.number("b2_printed")).abs() < 5.1e-5,
                "{model:?}"
            );
        }
    }

    #[test]
    fn simulations_have_the_variance_that_their_weights_imply() {
        let larch = Larch { d: 0.2, phi: 0.0, theta: 0.0 };
        let variances = larch.simulate(100_000, 200, &mut Random::new(1)).variances;
        assert_close(mean(&variances), 0.01 / (1.0 - larch.squared_weight(200)), 0.03);
        // Two lags of d = 0.2 have the weights 0.2 and 0.08.
        let variances = simulate_figarch(0.2, 100_000, 2, &mut Random::new(1)).variances;
        assert_close(mean(&variances), 0.1 / (1.0 - 0.28), 0.02);
    }
}

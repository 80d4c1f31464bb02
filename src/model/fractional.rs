//! The filter `(1 - B)^-d` at a constant cost a sample.
//!
//! Its weights are an integral of decaying exponentials (Euler's beta integral). The trapezoid
//! rule in the log of the decay rate turns that into a short sum, good to 0.2% out to lag 100,000.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::numeric::dot;
use crate::state::{persist, v2};

pub(crate) const MODES: usize = 20;
const FASTEST_LOG_RATE: f64 = 2.5;

/// The exponentials, whose rates fall by a factor of `e` from one to the next.
pub(crate) struct Modes {
    rate: [f64; MODES],
    log_expm1_rate: [f64; MODES],
    pub(crate) decay: [f64; MODES],
}

impl Modes {
    pub(crate) fn get() -> &'static Self {
        static TABLE: LazyLock<Modes> = LazyLock::new(|| {
            let rate = std::array::from_fn(|m| libm::exp(FASTEST_LOG_RATE - m as f64));
            Modes {
                rate,
                log_expm1_rate: rate.map(|s| libm::log(libm::expm1(s))),
                decay: rate.map(|s| libm::exp(-s)),
            }
        });
        &TABLE
    }

    /// The `w` for which the weight at lag `k >= 1` is `Σ w[m] decay[m]^k`. Needs `|d| < 1`.
    pub(crate) fn weights(&self, d: f64) -> [f64; MODES] {
        let scale = libm::sin(PI * d) / PI;
        let mut weights: [f64; MODES] =
            std::array::from_fn(|m| scale * self.rate[m] * libm::exp(-d * self.log_expm1_rate[m]));
        // The slowest mode stands in for all that are slower still.
        weights[MODES - 1] /= -libm::expm1(d - 1.0);
        weights
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct FractionalFilter {
    pub(super) weights: [f64; MODES],
    pub(super) state: [f64; MODES],
}

impl FractionalFilter {
    pub(crate) fn new(d: f64) -> Self {
        Self { weights: Modes::get().weights(d), state: [0.0; MODES] }
    }

    pub(crate) fn push(&mut self, input: f64) -> f64 {
        let output = input + dot(&self.weights, &self.state);
        for (state, decay) in self.state.iter_mut().zip(&Modes::get().decay) {
            *state = decay * (*state + input);
        }
        output
    }
}

/// The exact weights of `(1 - B)^-d`, from lag 0.
pub(crate) fn exact_weights(d: f64) -> impl Iterator<Item = f64> {
    (1u32..).scan(1.0, move |weight: &mut f64, k| {
        let next = *weight * (f64::from(k) - 1.0 + d) / f64::from(k);
        Some(std::mem::replace(weight, next))
    })
}

persist!(struct FractionalFilter as v2::FractionalFilter { weights, state });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::assert_close;

    #[test]
    fn impulse_response_follows_the_exact_weights() {
        for d in [-0.45, 0.05, 0.25, 0.45, 0.75] {
            let mut filter = FractionalFilter::new(d);
            for (lag, exact) in exact_weights(d).take(100_000).enumerate() {
                assert_close(filter.push(f64::from(lag == 0)), exact, 2e-3);
            }
        }
    }
}

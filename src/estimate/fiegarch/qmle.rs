//! FIEGARCH by Gaussian quasi-maximum likelihood, with or without jumps.

use super::Options;
use super::likelihood::Sample;
use crate::estimate::Estimate;
use crate::estimate::scoring::{DIFFERENCE, Effort, Unknown, minimise, nudged};
use crate::model::fiegarch::{Fiegarch, Jumps, Move, Shock};
use crate::numeric::exp;

const EFFORT: Effort = Effort { tolerance: 1e-3, iterations: 100 };

pub(super) struct Refined {
    pub(super) estimate: Estimate<Fiegarch>,
    pub(super) jumps: Option<Jumps>,
    /// The negative log-likelihood, with the prior.
    pub(super) value: f64,
}

/// Cox and Reid's adjustment for estimating ω: half the log of its information, less a constant.
///
/// A fitted mean absorbs the slowest swings of the variance, which biases `d` down. The filter
/// undoes an error in ω by its own feedback, the more so the greater its gain over the sample.
fn mean_adjustment(model: &Fiegarch, length: usize) -> f64 {
    let gain = (1.0 + model.alpha) / (1.0 - model.beta) * libm::pow(length as f64, model.d);
    -libm::log1p(0.5 * model.shock.mean_size * model.gamma * gain)
}

/// `centre` is a typical log variance of the moves.
pub(super) fn fit(
    moves: &[Move],
    centre: f64,
    start: &Fiegarch,
    with_jumps: bool,
    options: &Options,
) -> Refined {
    let model = |x: &[f64]| Fiegarch {
        d: x[0],
        omega: x[1],
        alpha: x[2],
        beta: x[3],
        theta: x[4],
        gamma: x[5],
        shock: Shock::NORMAL,
    };
    let jumps = |x: &[f64]| Jumps { rate: x[6], deviation: exp(x[7]) };
    let [d, alpha, beta, gamma] = options.unknowns();
    let omega = Unknown::within(centre - 5.0, centre + 5.0);
    let theta = Unknown::within(-options.theta_limit(), options.theta_limit());
    let mut unknowns = vec![d, omega, alpha, beta, theta, gamma];
    let Fiegarch { d, alpha, beta, theta, gamma, .. } = options.start.unwrap_or(*start);
    // With a smaller γ, shocks of one sign lower the variance, and the search can collapse.
    let mut point = vec![d, start.omega, alpha, beta, theta, gamma.max(theta.abs() + 0.05)];
    if with_jumps {
        let times_typical = |factor: f64| 0.5 * centre + libm::log(factor);
        unknowns.extend([
            Unknown::within(1e-4, 0.2),
            Unknown::within(times_typical(2.0), times_typical(100.0)),
        ]);
        point.extend([0.02, times_typical(5.0)]);
    }
    let sample = Sample { moves, centre, lags: options.lags };
    let mut dispersions = Vec::new();
    let found = minimise(&unknowns, &point, EFFORT, |x| {
        let mut local = match with_jumps {
            true => sample.expand_mixture(x, |x| (model(x), jumps(x))),
            false => {
                let pass = sample.pass(x, x, model);
                dispersions.push((x.to_vec(), pass.dispersion));
                pass.expansion
            }
        };
        if !options.as_published {
            let adjustment = |x: &[f64]| mean_adjustment(&model(x), moves.len());
            local.value += adjustment(x);
            for (k, slope) in local.gradient.iter_mut().enumerate() {
                *slope += (adjustment(&nudged(x, k)) - adjustment(x)) / DIFFERENCE;
            }
        }
        local
    });

    let names = ["d", "omega", "alpha", "beta", "theta", "gamma", "jump_probability", "jump_sd"];
    let mut parameters: Vec<_> =
        (0..6).zip(names).map(|(index, name)| found.parameter(name, index)).collect();
    if with_jumps {
        parameters.extend([found.parameter(names[6], 6), found.log_parameter(names[7], 7)]);
    } else if let Some((_, dispersion)) = dispersions.iter().find(|own| own.0 == found.point) {
        // Bollerslev and Wooldridge's correction, for residuals with heavier tails than the normal.
        let widening = (0.5 * dispersion).sqrt();
        parameters.iter_mut().for_each(|parameter| {
            parameter.stderr = parameter.stderr.map(|stderr| widening * stderr)
        });
    }
    let estimate = found.estimate(model(&found.point), parameters, &names);
    Refined { estimate, jumps: with_jumps.then(|| jumps(&found.point)), value: found.value }
}

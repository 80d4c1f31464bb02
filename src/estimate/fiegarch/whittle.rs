//! FIEGARCH from the spectrum of the log squared returns.

use std::f64::consts::{PI, TAU};

use super::Options;
use crate::estimate::scoring::Unknown;
use crate::estimate::spectral::Observed;
use crate::estimate::{Estimate, EstimateError, Returns};
use crate::market::Parameter;
use crate::model::fiegarch::{Fiegarch, Shock};
use crate::model::{Frequencies, LOG_SQUARE_MEAN};
use crate::numeric::{Cholesky, Matrix, demean, dot, square, sum_of, vectorised};

const NEUTRAL: Fiegarch = Fiegarch {
    d: 0.3,
    omega: 0.0,
    alpha: 0.0,
    beta: 0.4,
    theta: 0.2,
    gamma: 0.3,
    shock: Shock::NORMAL,
};
const SIGN_LAGS: usize = 20;

/// The spectrum shows only θ². But a return's sign predicts the log square `k` periods later with
/// a covariance of `θ E|z| φ[k-1]`, which shows θ itself, and the shape of the first weights too.
struct SignEffect {
    covariances: Vec<f64>,
    /// Their sampling covariance, which is that of the log squares over the sample size.
    noise: Cholesky,
}

/// The sum of squares of the centred signs; the sums of the log squares' products with themselves
/// from lag 0; and those with the signs from lag 1.
#[inline(always)]
fn lagged_products(returns: &[f64], centred: &[f64]) -> (f64, [f64; SIGN_LAGS], [f64; SIGN_LAGS]) {
    // A block stays in the cache while the lags go by.
    const BLOCK: usize = 1024;
    let sign = |r: f64| if r == 0.0 { 0.0 } else { 1.0_f64.copysign(r) };
    let mean = sum_of(returns, sign) / returns.len() as f64;
    let (mut spread, mut own, mut with_signs) = (0.0, [0.0; SIGN_LAGS], [0.0; SIGN_LAGS]);
    let mut signs = [0.0; BLOCK];
    for (start, block) in (0..).step_by(BLOCK).zip(returns.chunks(BLOCK)) {
        let signs = &mut signs[..block.len()];
        for (centred_sign, &r) in signs.iter_mut().zip(block) {
            *centred_sign = sign(r) - mean;
        }
        spread += dot(signs, signs);
        let later = |lag: usize| {
            let rest = centred.get(start + lag..).unwrap_or_default();
            &rest[..rest.len().min(BLOCK)]
        };
        for lag in 0..SIGN_LAGS {
            own[lag] += dot(&later(0)[..later(lag).len()], later(lag));
            with_signs[lag] += dot(&signs[..later(lag + 1).len()], later(lag + 1));
        }
    }
    (spread, own, with_signs)
}

impl SignEffect {
    fn new(returns: &Returns, centred: &[f64]) -> Option<Self> {
        let n = centred.len() as f64;
        let (spread, own, with_signs) = vectorised!(_ => lagged_products(&returns.values, centred));
        let scale = spread / square(n) / n;
        Some(Self {
            covariances: with_signs.iter().map(|sum| sum / n).collect(),
            noise: Matrix::from_fn(SIGN_LAGS, |i, j| scale * own[i.abs_diff(j)]).cholesky()?,
        })
    }

    /// The least-squares θ for the model's weights.
    fn theta(&self, model: &Fiegarch) -> f64 {
        let weights = self.noise.whiten(&model.weights(SIGN_LAGS));
        dot(&weights, &self.noise.whiten(&self.covariances))
            / (model.shock.mean_size * dot(&weights, &weights))
    }

    fn errors(&self, model: &Fiegarch) -> Vec<f64> {
        let mut errors = model.weights(SIGN_LAGS);
        for (weight, covariance) in errors.iter_mut().zip(&self.covariances) {
            *weight = model.theta * model.shock.mean_size * *weight - covariance;
        }
        self.noise.whiten(&errors)
    }
}

/// The standard error of the mean of `n` values with long memory; none unless they are stationary.
fn stderr_of_mean(model: &Fiegarch, n: f64) -> Option<f64> {
    let d = model.d;
    let mut spectrum = [0.0];
    model.spectrum(&Frequencies::new(vec![1.0 / (TAU * n)]), &mut spectrum);
    let shape = if d == 0.0 {
        1.0
    } else {
        libm::tgamma(1.0 - 2.0 * d) * libm::sin(PI * d) / (PI * d * (1.0 + 2.0 * d))
    };
    (d.abs() < 0.5).then(|| (spectrum[0] * shape / n).sqrt())
}

pub(super) fn fit(
    returns: &Returns,
    options: &Options,
) -> Result<Estimate<Fiegarch>, EstimateError> {
    let mut log_squares = returns.log_squares();
    let omega = demean(&mut log_squares) - LOG_SQUARE_MEAN;
    let signs = SignEffect::new(returns, &log_squares).ok_or(EstimateError::Constant)?;
    let observed = Observed::new(log_squares, options.method, options.wavelets)?;
    let model = |x: &[f64], theta: f64| Fiegarch {
        d: x[0],
        omega,
        alpha: x[1],
        beta: x[2],
        gamma: x[3],
        theta,
        ..NEUTRAL
    };

    let [d, alpha, beta, gamma] = options.unknowns();
    let first = options.start.unwrap_or(NEUTRAL);
    let limit = options.theta_limit();
    let start = |theta| [first.d, first.alpha, first.beta, first.gamma, theta];
    let (found, theta) = if options.as_published {
        let unknowns = [d, alpha, beta, gamma, Unknown::within(0.0, square(limit))];
        let spectrum = |x: &[f64], f: &_, out: &mut _| model(x, x[4].sqrt()).spectrum(f, out);
        let found = observed.fit(&unknowns, &start(square(first.theta)), spectrum, |_| Vec::new());
        let size = found.point[4].sqrt();
        let stderr = found.stderr[4].filter(|_| size > 0.0).map(|stderr| 0.5 * stderr / size);
        let value = size.copysign(signs.theta(&model(&found.point, 0.0)));
        (found, Parameter { name: "theta", value, stderr })
    } else {
        let unknowns = [d, alpha, beta, gamma, Unknown::within(-limit, limit)];
        let spectrum = |x: &[f64], f: &_, out: &mut _| model(x, x[4]).spectrum(f, out);
        let found = observed.fit(&unknowns, &start(signs.theta(&first)), spectrum, |x| {
            signs.errors(&model(x, x[4]))
        });
        let theta = found.parameter("theta", 4);
        (found, theta)
    };
    let model = model(&found.point, theta.value);
    let parameters = vec![
        found.parameter("d", 0),
        Parameter {
            name: "omega",
            value: omega,
            stderr: stderr_of_mean(&model, returns.len() as f64),
        },
        found.parameter("alpha", 1),
        found.parameter("beta", 2),
        theta,
        found.parameter("gamma", 3),
    ];
    Ok(found.estimate(model, parameters, &["d", "alpha", "beta", "gamma", "theta"]))
}

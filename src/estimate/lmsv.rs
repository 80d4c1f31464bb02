//! Whittle estimation of LMSV from returns.

use libm::log;

use super::scoring::{Minimum, Unknown};
use super::spectral::Observed;
use super::{Estimate, EstimateError, Method, Returns, WaveletChoice};
use crate::market::Parameter;
use crate::model::lmsv::{Filter, Lmsv, Projection};
use crate::model::{LOG_SQUARE_MEAN, LOG_SQUARE_VARIANCE};
use crate::numeric::{exp, mean};

/// The unknowns are `d`, `φ`, and the logs of the two variances. Without the last, the noise is
/// that of normal returns.
pub(super) fn model(x: &[f64]) -> Lmsv {
    Lmsv {
        d: x[0],
        phi: x[1],
        shock_variance: exp(x[2]),
        noise_variance: x.get(3).map_or(LOG_SQUARE_VARIANCE, |&x| exp(x)),
    }
}

pub(super) fn estimate(found: &Minimum) -> Estimate<Lmsv> {
    let noise = match found.point.len() {
        3 => Parameter::fixed("sigma_eta2", LOG_SQUARE_VARIANCE),
        _ => found.log_parameter("sigma_eta2", 3),
    };
    let parameters = vec![
        found.parameter("d", 0),
        found.parameter("phi", 1),
        found.log_parameter("sigma_eps2", 2),
        noise,
    ];
    found.estimate(model(&found.point), parameters, &["d", "phi", "sigma_eps2", "sigma_eta2"])
}

/// The typical size of a return, `σ`, from the mean of the log squares.
pub(super) fn sigma(returns: &Returns, log_squares: &[f64]) -> Parameter {
    Parameter::fixed("sigma", returns.unit * exp(0.5 * (mean(log_squares) - LOG_SQUARE_MEAN)))
}

pub(crate) fn fit(
    returns: &Returns,
    method: Method,
    choice: WaveletChoice,
    free_noise: bool,
) -> Result<Estimate<Lmsv>, EstimateError> {
    let log_squares = returns.log_squares();
    let observed = Observed::new(log_squares.clone(), method, choice)?;
    let unknowns = [
        Unknown::within(0.01, 0.95),
        Unknown::within(-0.95, 0.99),
        Unknown::within(-12.0, 4.0),
        Unknown::within(-4.0, 4.0),
    ];
    let count = 3 + usize::from(free_noise);
    // Memory and the AR term can stand in for each other, so each gets a start of its own.
    let [a, b] = [[0.4, 0.0, -1.0], [0.1, 0.9, -3.0]].map(|[d, phi, shock]| {
        let start = [d, phi, shock, log(LOG_SQUARE_VARIANCE)];
        observed.fit(
            &unknowns[..count],
            &start[..count],
            |x, f, out| model(x).spectrum(f, out),
            |_| Vec::new(),
        )
    });
    let mut fit = estimate(if b.value < a.value { &b } else { &a });
    fit.parameters.push(sigma(returns, &log_squares));
    Ok(fit)
}

/// Each return's variance, as forecast from those before it, in the unit of the `returns`.
pub(crate) fn one_step_variances(model: &Lmsv, returns: &Returns) -> Option<Vec<f64>> {
    let projection = Projection::new(model, [1].into_iter())?;
    let mut filter = Filter::default();
    let forecast_then_learn = |y| {
        let variance = projection.variances(&filter).next();
        filter.push(y - LOG_SQUARE_MEAN);
        variance
    };
    returns.log_squares().into_iter().map(forecast_then_learn).collect()
}

/// The variance of the return at each lead after the last of `returns`.
pub(crate) fn forecast(model: &Lmsv, returns: &Returns, leads: &[u64]) -> Option<Vec<f64>> {
    let mut filter = Filter::default();
    returns
        .log_squares()
        .into_iter()
        .for_each(|y| filter.push(y + returns.log_unit() - LOG_SQUARE_MEAN));
    Some(Projection::new(model, leads.iter().copied())?.variances(&filter).collect())
}

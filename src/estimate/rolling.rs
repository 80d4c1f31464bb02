//! The fits that a running monitor repeats, on bar measures that are less noisy than `r²`.
//!
//! Weak priors near what liquid markets show keep the fits on short windows sensible.

use libm::log;

use super::Estimate;
use super::bands::Bands;
use super::fiegarch::likelihood::Sample;
use super::scoring::{Effort, Unknown, minimise};
use super::whittle::Powers;
use crate::market::Parameter;
use crate::model::fiegarch::{Fiegarch, Filter, Move, Shock};
use crate::model::lmsv::Lmsv;
use crate::numeric::{exp, square};
use crate::wavelet::{LevelVariance, Wavelet};

pub(crate) const WAVELET: Wavelet = Wavelet::D4;
pub(crate) const LEVELS: usize = 11;

/// What a monitor assumes until its first fit.
pub(crate) const PRIOR_LMSV: Lmsv =
    Lmsv { d: 0.55, phi: 0.0, shock_variance: 0.1, noise_variance: 0.6 };

/// What a monitor assumes until its first fit; it supplies `omega` itself.
pub(crate) fn prior_fiegarch() -> Fiegarch {
    let shock = Shock::gamma(1.2);
    Fiegarch { d: 0.55, omega: 0.0, alpha: 0.0, beta: 0.0, theta: 0.0, gamma: 0.4, shock }
}

/// A series whose finest level varies less than this is constant, but for rounding.
pub(crate) const MIN_VARIANCE: f64 = 1e-4;
/// A tenth of a unit of log-likelihood moves no forecast noticeably.
const QMLE_EFFORT: Effort = Effort { tolerance: 0.1, iterations: 25 };

fn powers(levels: &[LevelVariance]) -> Option<Powers> {
    (levels.len() >= 3 && levels[0].variance > MIN_VARIANCE).then(|| Powers::from_modwt(levels))
}

impl Estimate<Lmsv> {
    pub(crate) fn assumed(model: Lmsv) -> Self {
        let parameters = vec![
            Parameter::fixed("d", model.d),
            Parameter::fixed("phi", model.phi),
            Parameter::fixed("sigma_eps2", model.shock_variance),
            Parameter::fixed("sigma_eta2", model.noise_variance),
        ];
        Self { model, parameters, converged: false, on_bound: Vec::new() }
    }
}

impl Estimate<Fiegarch> {
    pub(crate) fn assumed(model: Fiegarch) -> Self {
        let parameters = vec![
            Parameter::fixed("d", model.d),
            Parameter::fixed("omega", model.omega),
            Parameter::fixed("alpha", model.alpha),
            Parameter::fixed("beta", model.beta),
            Parameter::fixed("theta", model.theta),
            Parameter::fixed("gamma", model.gamma),
            Parameter::fixed("m", model.shock.mean_size),
        ];
        Self { model, parameters, converged: false, on_bound: Vec::new() }
    }
}

/// Wavelet Whittle for LMSV. `None` if the series has too little variation.
pub(crate) fn lmsv(levels: &[LevelVariance], previous: &Lmsv) -> Option<Estimate<Lmsv>> {
    let unknowns = [
        Unknown::within(0.02, 0.9).prior(PRIOR_LMSV.d, 0.1),
        Unknown::within(-0.5, 0.95).prior(PRIOR_LMSV.phi, 0.25),
        Unknown::within(-12.0, 3.0).prior(log(PRIOR_LMSV.shock_variance), 1.0),
        Unknown::within(-7.0, 3.0).prior(log(PRIOR_LMSV.noise_variance), 1.5),
    ];
    let model = super::lmsv::model;
    let start =
        [previous.d, previous.phi, log(previous.shock_variance), log(previous.noise_variance)];
    let bands = Bands::shared(WAVELET, LEVELS);
    let found =
        powers(levels)?.fit_bands(&bands, &unknowns, &start, |x, f, out| model(x).spectrum(f, out));
    Some(super::lmsv::estimate(&found))
}

fn fiegarch_unknowns() -> [Unknown; 3] {
    let prior = prior_fiegarch();
    [
        Unknown::within(0.02, 0.8).prior(prior.d, 0.1),
        Unknown::within(-0.5, 0.95).prior(prior.beta, 0.25),
        Unknown::within(0.01, 1.5).prior(prior.gamma, 0.2),
    ]
}

/// Wavelet Whittle for `d`, `β` and `γ`, with the shape of the noise free.
fn fiegarch_by_whittle(levels: &[LevelVariance], previous: &Fiegarch) -> Option<Fiegarch> {
    let [d, beta, gamma] = fiegarch_unknowns();
    let log_shape = Unknown::within(-2.0, 5.0).prior(0.5, 1.5);
    let model = |x: &[f64]| Fiegarch {
        d: x[0],
        beta: x[1],
        gamma: x[2],
        shock: Shock::gamma(exp(x[3])),
        ..*previous
    };
    let powers = powers(levels)?;
    // A gamma variable's log has a variance of about 1/shape + 1/(2 shape²).
    let noise = powers.observed[0];
    let shape = (1.0 + (1.0 + 2.0 * noise).sqrt()) / (2.0 * noise);
    let start = [previous.d, previous.beta, previous.gamma, log(shape)];
    let bands = Bands::shared(WAVELET, LEVELS);
    let unknowns = [d, beta, gamma, log_shape];
    let found = powers.fit_bands(&bands, &unknowns, &start, |x, f, out| model(x).spectrum(f, out));
    found.converged.then(|| model(&found.point))
}

/// FIEGARCH by QMLE, from the wavelet-Whittle estimate or the previous fit, whichever explains
/// `moves` better. `None` if the series has too little variation.
pub(crate) fn fiegarch(
    levels: &[LevelVariance],
    moves: &[Move],
    previous: &Fiegarch,
) -> Option<(Estimate<Fiegarch>, Filter)> {
    let whittle = fiegarch_by_whittle(levels, previous)?;
    let mean_square = moves.iter().map(|m| square(m.size.into())).sum::<f64>() / moves.len() as f64;
    let omega = Some(log(mean_square)).filter(|omega| omega.is_finite())?;
    let model = |x: &[f64]| {
        let mut model =
            Fiegarch { d: x[0], beta: x[1], gamma: x[2], theta: x[3], omega, ..whittle };
        model.shock.mean_size = x[4];
        model
    };
    let [d, beta, gamma] = fiegarch_unknowns();
    let theta = Unknown::within(-0.5, 0.5).prior(0.0, 0.03);
    let mean_size = Unknown::within(0.02, 1.2).prior(0.8, 0.3);
    // The normal likelihood weighs bar measures about right: their tails are as heavy as r²'s.
    let sample = Sample { moves, centre: omega, lags: None };
    let point = |m: &Fiegarch| vec![m.d, m.beta, m.gamma, m.theta, previous.shock.mean_size];
    let unknowns = [d, beta, gamma, theta, mean_size];
    let (old, new) = (point(previous), point(&whittle));
    let first = sample.pass(&old, &new, model);
    let start = if first.rival_value <= first.expansion.value { new } else { old.clone() };
    let mut passes = vec![(old, first)];
    let mut pass_at = |x: &[f64]| {
        let index = passes.iter().position(|(own, _)| own == x).unwrap_or_else(|| {
            passes.push((x.to_vec(), sample.pass(x, x, model)));
            passes.len() - 1
        });
        (passes[index].1.expansion.clone(), passes[index].1.filter)
    };
    let found = minimise(&unknowns, &start, QMLE_EFFORT, |x| pass_at(x).0);
    let parameters = vec![
        found.parameter("d", 0),
        Parameter::fixed("omega", omega),
        Parameter::fixed("alpha", whittle.alpha),
        found.parameter("beta", 1),
        found.parameter("theta", 3),
        found.parameter("gamma", 2),
        found.parameter("m", 4),
    ];
    let (model, filter) = (model(&found.point), pass_at(&found.point).1);
    Some((found.estimate(model, parameters, &["d", "beta", "gamma", "theta", "m"]), filter))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Random;
    use crate::numeric::assert_close;
    use crate::wavelet::SlidingEnergy;

    fn variances(series: impl Iterator<Item = f64>) -> Vec<LevelVariance> {
        let mut window = SlidingEnergy::<i16, f32>::new(WAVELET, LEVELS, 32_768);
        series.for_each(|y| window.push(y));
        window.variances().to_vec()
    }

    #[test]
    fn lmsv_is_recovered_from_sliding_energies() {
        for d in [0.3, 0.6] {
            let truth = Lmsv { d, phi: 0.2, shock_variance: 0.2, noise_variance: 0.4 };
            let mut random = Random::new(4);
            let latent = truth.simulate(0.01, 50_000, 65_536, &mut random).variances;
            let noisy =
                latent.iter().map(|h| h.ln() + truth.noise_variance.sqrt() * random.normal());
            let fit = lmsv(&variances(noisy), &PRIOR_LMSV).unwrap();
            assert!(fit.converged && (fit.model.d - d).abs() < 0.05, "{fit:?}");
            assert_close(fit.model.noise_variance, truth.noise_variance, 0.25);
        }
    }

    #[test]
    fn fiegarch_is_recovered_by_whittle_and_refined_by_qmle() {
        let truth = Fiegarch {
            d: 0.4,
            alpha: 0.0,
            beta: 0.3,
            theta: -0.05,
            gamma: 0.3,
            ..Fiegarch::PUBLISHED
        };
        let returns = truth.simulate(32_768, 65_536, &mut Random::new(6)).returns;
        let levels = variances(returns.iter().map(|r| (r * r).ln()));
        let whittle = fiegarch_by_whittle(&levels, &prior_fiegarch()).unwrap();
        assert!((whittle.d - truth.d).abs() < 0.1, "{whittle:?}");
        assert_close(whittle.shock.log_variance, Shock::NORMAL.log_variance, 0.05);
        let moves: Vec<_> = returns.into_iter().map(Move::of_return).collect();
        let (fit, _) = fiegarch(&levels, &moves, &prior_fiegarch()).unwrap();
        assert!(fit.converged && (fit.model.d - truth.d).abs() < 0.05, "{fit:?}");
        assert_close(fit.model.gamma, truth.gamma, 0.15);
        assert_close(fit.model.theta, truth.theta, 0.3);
    }

    #[test]
    fn a_constant_series_gives_no_fit() {
        let levels = variances(std::iter::repeat_n(-20.0, 1000));
        assert!(lmsv(&levels, &PRIOR_LMSV).is_none());
        assert!(fiegarch(&levels, &[], &prior_fiegarch()).is_none());
    }
}

//! Whittle estimation of GLMSV, on the periodogram or on wavelet packets.
//!
//! The likelihood is jagged in a cycle's frequency, so frequencies are found by scanning, one
//! factor at a time, and everything else by scoring.

mod basis;
mod domain;

use libm::log;

pub use basis::Basis;
use domain::Domain;

use super::scoring::{Minimum, Unknown};
use super::{Estimate, EstimateError, Returns};
use crate::market::Parameter;
use crate::model::glmsv::{Factor, Glmsv, ORDER, Pole, Projection};
use crate::model::{LOG_SQUARE_MEAN, LOG_SQUARE_VARIANCE};
use crate::numeric::{demeaned, exp, mean};
use crate::wavelet::Node;

pub(crate) const MAX_FACTORS: usize = 4;
pub(crate) const MAX_ARMA_ORDER: usize = 2;
/// The names of each factor's memory and frequency.
pub(crate) const FACTOR_NAMES: [[&str; 2]; MAX_FACTORS] =
    [["d", "frequency"], ["d2", "frequency2"], ["d3", "frequency3"], ["d4", "frequency4"]];
const ARMA_NAMES: [[&str; MAX_ARMA_ORDER]; 2] = [["phi", "phi2"], ["theta", "theta2"]];
const SCAN_STEPS: i32 = 8;

/// Each order that is not given is chosen by AIC.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Options {
    /// Wavelet packets on this basis, instead of the periodogram.
    pub(crate) basis: Option<Basis>,
    pub(crate) factors: Option<usize>,
    pub(crate) ar: Option<usize>,
    pub(crate) ma: Option<usize>,
    /// Estimate the noise variance, which is otherwise that of normal returns.
    pub(crate) free_noise: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct GlmsvFit {
    pub(crate) estimate: Estimate<Glmsv>,
    /// The numbers of factors, AR terms and MA terms of each model tried, and its AIC.
    pub(crate) tried: Vec<([usize; 3], f64)>,
    /// The basis with each node's mean square; empty for the periodogram.
    pub(crate) nodes: Vec<(Node, f64)>,
}

#[derive(Clone)]
struct Candidate {
    model: Glmsv,
    poles: Vec<Pole>,
    found: Minimum,
    aic: f64,
}

impl Candidate {
    fn orders(&self) -> [usize; 3] {
        [self.model.factors.len(), self.model.ar.len(), self.model.ma.len()]
    }
}

struct Search {
    domain: Domain,
    free_noise: bool,
}

impl Search {
    /// Frequencies at 0 and ½ are not parameters.
    fn parameter_count(&self, model: &Glmsv) -> usize {
        let frequencies = model.factors.iter().filter(|factor| !factor.is_double()).count();
        model.factors.len()
            + frequencies
            + model.ar.len()
            + model.ma.len()
            + 1
            + usize::from(self.free_noise)
    }

    /// Fits everything but the frequencies. The unknowns are each `d`, the AR and MA terms, and
    /// the logs of the variances.
    fn fit(&self, start: Glmsv, poles: Vec<Pole>) -> Candidate {
        let mut unknowns = Vec::new();
        let mut point = Vec::new();
        let mut add = |low, high, value| {
            unknowns.push(Unknown::within(low, high));
            point.push(value);
        };
        start.factors.iter().for_each(|factor| add(0.01, 0.98 * factor.d_limit(), factor.d));
        for terms in [&start.ar, &start.ma] {
            let limit = |lag| 0.95 * (terms.len() - lag) as f64;
            terms.iter().enumerate().for_each(|(lag, &term)| add(-limit(lag), limit(lag), term));
        }
        add(-8.0, 4.0, log(start.shock_variance));
        if self.free_noise {
            add(-7.0, 4.0, log(start.noise_variance));
        }
        let model = |x: &[f64]| {
            let mut model = start.clone();
            let mut values = x.iter().copied();
            let terms = model
                .factors
                .iter_mut()
                .map(|factor| &mut factor.d)
                .chain(&mut model.ar)
                .chain(&mut model.ma);
            terms.zip(&mut values).for_each(|(term, value)| *term = value);
            [&mut model.shock_variance, &mut model.noise_variance]
                .into_iter()
                .zip(values)
                .for_each(|(variance, log)| *variance = exp(log));
            model
        };
        let found = self
            .domain
            .powers
            .fit(&unknowns, &point, |x, out| self.domain.expect(&model(x), &poles, out));
        let model = model(&found.point);
        // A frequency is the best of many tried, so chance alone gains about the log of their
        // number. Plain AIC would charge 1 for it, and find cycles in noise.
        let searched = model.factors.iter().filter(|factor| !factor.is_double()).count() as f64;
        let charge = self.parameter_count(&model) as f64
            + searched * (log(self.domain.powers.observed.len() as f64) - 1.0).max(0.0);
        Candidate { aic: 2.0 * (found.value + charge), model, poles, found }
    }

    /// Moves one factor to the best frequency nearby, and refits.
    fn scan(&self, mut best: Candidate, factor: usize) -> Candidate {
        for &step in self
            .domain
            .scan_steps
            .iter()
            .filter(|_| !best.model.factors[factor].is_double())
            .collect::<Vec<_>>()
        {
            let mut model = best.model.clone();
            let mut poles = best.poles.clone();
            let centre = model.factors[factor].frequency;
            let frequencies = (-SCAN_STEPS..=SCAN_STEPS).map(|k| centre + f64::from(k) * step);
            let trial = |frequency| {
                model.factors[factor].frequency = frequency;
                poles[factor] = self.domain.cells.pole(&model.factors[factor]);
                (self.domain.objective(&model, &poles), frequency)
            };
            let lowest = frequencies
                .filter(|&f| self.domain.is_interior(f))
                .map(trial)
                .min_by(|a, b| a.0.total_cmp(&b.0));
            if let Some((_, frequency)) = lowest.filter(|lowest| lowest.1 != centre) {
                model.factors[factor].frequency = frequency;
                poles[factor] = self.domain.cells.pole(&model.factors[factor]);
                best = self.fit(model, poles);
            }
        }
        best
    }

    /// The best model with one more factor, placed where the present one explains least.
    fn add_factor(&self, model: &Glmsv, poles: &[Pole]) -> Option<Candidate> {
        let is_new = |f: &f64| {
            model
                .factors
                .iter()
                .all(|factor| (factor.frequency - f).abs() > 2.5 * self.domain.cells.width)
        };
        let with_factor = |frequency| {
            let mut factor = Factor { d: 0.0, frequency };
            factor.d = if poles.is_empty() { 0.5 } else { 0.25 } * factor.d_limit();
            let mut model = model.clone();
            let mut poles = poles.to_vec();
            poles.push(self.domain.cells.pole(&factor));
            model.factors.push(factor);
            let identified = self.parameter_count(&model) <= self.domain.powers.observed.len();
            identified.then(|| self.fit(model, poles))
        };
        let peaks = self.domain.peaks(model, poles).into_iter().filter(is_new);
        let mut candidates: Vec<_> = peaks.filter_map(with_factor).collect();
        candidates.sort_by(|a, b| a.aic.total_cmp(&b.aic));
        let best = candidates
            .into_iter()
            .take(3)
            .map(|c| self.scan(c, poles.len()))
            .min_by(|a, b| a.aic.total_cmp(&b.aic))?;
        Some((0..poles.len()).fold(best, |best, earlier| self.scan(best, earlier)))
    }

    fn estimate(&self, best: Candidate) -> Estimate<Glmsv> {
        let Candidate { mut model, found, .. } = best;
        let mut order: Vec<usize> = (0..model.factors.len()).collect();
        order.sort_by(|&a, &b| model.factors[b].d.total_cmp(&model.factors[a].d));
        let mut parameters = Vec::new();
        for (&index, [d, frequency]) in order.iter().zip(FACTOR_NAMES) {
            parameters.extend([
                found.parameter(d, index),
                Parameter::fixed(frequency, model.factors[index].frequency),
            ]);
        }
        model.factors = order.iter().map(|&index| model.factors[index]).collect();
        let terms = ARMA_NAMES[0][..model.ar.len()].iter().chain(&ARMA_NAMES[1][..model.ma.len()]);
        parameters.extend(
            (order.len()..).zip(terms.clone()).map(|(index, name)| found.parameter(name, index)),
        );
        let variances = order.len() + model.ar.len() + model.ma.len();
        parameters.push(found.log_parameter("sigma_eps2", variances));
        parameters.push(match self.free_noise {
            true => found.log_parameter("sigma_eta2", variances + 1),
            false => Parameter::fixed("sigma_eta2", model.noise_variance),
        });
        let mut unknowns = vec![""; order.len()];
        order.iter().zip(FACTOR_NAMES).for_each(|(&index, [d, _])| unknowns[index] = d);
        unknowns.extend(terms.chain(&["sigma_eps2", "sigma_eta2"]));
        found.estimate(model, parameters, &unknowns)
    }
}

/// Fits a series of log squared returns, or of other log measures of variance.
pub(crate) fn fit_log_series(series: &[f64], options: &Options) -> Result<GlmsvFit, EstimateError> {
    let (domain, nodes) = Domain::new(&demeaned(series), options.basis);
    let finest = mean(&domain.powers.observed[domain.powers.observed.len() / 2..]);
    let noise_variance = if options.free_noise { 0.7 * finest } else { LOG_SQUARE_VARIANCE };
    let search = Search { domain, free_noise: options.free_noise };
    // One AR term stands in for short memory while the cycles are sought, if there is room for it.
    let ar = options.ar.unwrap_or(usize::from(search.domain.powers.observed.len() > 8));
    let white = Glmsv {
        factors: Vec::new(),
        ar: vec![0.0; ar],
        ma: vec![0.0; options.ma.unwrap_or(0)],
        shock_variance: 0.2 * noise_variance,
        noise_variance,
    };
    let too_few = || {
        let problem = format!(
            "a basis of {} nodes cannot determine that many parameters; use the full basis or fwe, or lower the orders",
            nodes.len()
        );
        EstimateError::Unidentified(problem)
    };

    let mut best = search.add_factor(&white, &[]).ok_or_else(too_few)?;
    let mut tried = vec![(best.orders(), best.aic)];
    while best.poles.len() < options.factors.unwrap_or(MAX_FACTORS) {
        let next = search.add_factor(&best.model, &best.poles);
        tried.extend(next.iter().map(|next| (next.orders(), next.aic)));
        match next {
            Some(next) if options.factors.is_some() || next.aic < best.aic => best = next,
            None if options.factors.is_some() => return Err(too_few()),
            _ => break,
        }
    }
    let cyclic = best.clone();
    for ar in options.ar.map_or(0..=MAX_ARMA_ORDER, |ar| ar..=ar) {
        for ma in options.ma.map_or(0..=1, |ma| ma..=ma) {
            let mut model = cyclic.model.clone();
            model.ar.resize(ar, 0.0);
            model.ma.resize(ma, 0.0);
            if model != cyclic.model
                && search.parameter_count(&model) <= search.domain.powers.observed.len()
            {
                let candidate = search.fit(model, cyclic.poles.clone());
                tried.push((candidate.orders(), candidate.aic));
                if candidate.aic < best.aic && candidate.found.converged {
                    best = candidate;
                }
            }
        }
    }
    Ok(GlmsvFit { estimate: search.estimate(best), tried, nodes })
}

pub(crate) fn fit(returns: &Returns, options: &Options) -> Result<GlmsvFit, EstimateError> {
    let log_squares = returns.log_squares();
    let mut fit = fit_log_series(&log_squares, options)?;
    fit.estimate.parameters.push(super::lmsv::sigma(returns, &log_squares));
    Ok(fit)
}

/// Each return's variance, as forecast from those before it, in the unit of the `returns`.
pub(crate) fn one_step_variances(model: &Glmsv, returns: &Returns) -> Option<Vec<f64>> {
    let projection = Projection::new(model, [1].into_iter())?;
    let series: Vec<f64> = returns.log_squares().iter().map(|y| y - LOG_SQUARE_MEAN).collect();
    let centre = mean(&series);
    let padded = [&[centre; ORDER], &series[..series.len() - 1]].concat();
    let forecast = |recent: &[f64]| projection.variances(recent.try_into().ok()?, centre).next();
    padded.windows(ORDER).map(forecast).collect()
}

/// The variance of the return at each lead after the last of `returns`.
pub(crate) fn forecast(model: &Glmsv, returns: &Returns, leads: &[u64]) -> Option<Vec<f64>> {
    let series: Vec<f64> =
        returns.log_squares().iter().map(|y| y + returns.log_unit() - LOG_SQUARE_MEAN).collect();
    let centre = mean(&series);
    let projection = Projection::new(model, leads.iter().copied())?;
    let recent = std::array::from_fn(|i| {
        (series.len() + i).checked_sub(ORDER).map_or(centre, |t| series[t])
    });
    Some(projection.variances(&recent, centre).collect())
}

//! Estimation of FIEGARCH(1,d,2) from returns: as Kraicová and Baruník published it, and better.

pub(super) mod likelihood;
mod qmle;
#[cfg(test)]
mod tests;
mod whittle;

use super::residuals::Residuals;
use super::scoring::Unknown;
use super::{Estimate, EstimateError, Method, Returns, WaveletChoice};
use crate::market::named;
use crate::model::fiegarch::{Fiegarch, Filter, Jumps, Projection};
use crate::numeric::{MEDIAN_ABS_NORMAL, distance_at, exp, square};

/// Jumps must raise the log-likelihood by this much to be kept. Chance alone seldom does.
const EVIDENCE_FOR_JUMPS: f64 = 5.0;

named! {
    /// What a fit of FIEGARCH does about jumps.
    JumpTreatment {
        /// For QMLE, the mixture if it fits clearly better. Otherwise nothing.
        Auto = "auto",
        /// Nothing.
        None = "none",
        /// Returns beyond the universal threshold are replaced by their neighbours' mean.
        Threshold = "threshold",
        /// The likelihood of QMLE allows for them.
        Mixture = "mixture",
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Options {
    pub(crate) method: Method,
    pub(crate) wavelets: WaveletChoice,
    pub(crate) jumps: JumpTreatment,
    pub(crate) prior: bool,
    /// Wide bounds, and no use of the returns' signs but for the sign of θ.
    pub(crate) as_published: bool,
    /// QMLE sums this many lags directly, instead of using the fast filter.
    pub(crate) lags: Option<usize>,
    /// Where the search begins, if not at neutral values. Its `omega` is not used.
    pub(crate) start: Option<Fiegarch>,
}

impl Options {
    pub(crate) fn improved(method: Method) -> Self {
        let wavelets = WaveletChoice::default();
        let jumps = JumpTreatment::Auto;
        Self { method, wavelets, jumps, prior: true, as_published: false, lags: None, start: None }
    }

    pub(crate) fn published(method: Method) -> Self {
        let wavelets = WaveletChoice { ideal_band: true, ..WaveletChoice::default() };
        Self {
            method,
            wavelets,
            jumps: JumpTreatment::None,
            prior: false,
            as_published: true,
            lags: Some(1000),
            start: None,
        }
    }

    /// For `d`, `α`, `β` and `γ`. The priors are weak: they only choose among near-equal minima.
    fn unknowns(&self) -> [Unknown; 4] {
        let bounds = match self.as_published {
            true => [(-0.99, 0.99), (-0.99, 0.99), (-0.99, 0.99), (-2.0, 2.0)],
            false => [(-0.45, 0.75), (-0.99, 0.99), (-0.5, 0.98), (0.01, 1.5)],
        };
        let priors = [(0.35, 0.17), (0.0, 0.7), (0.4, 0.4), (0.3, 0.3)];
        std::array::from_fn(|i| {
            let unknown = Unknown::within(bounds[i].0, bounds[i].1);
            if self.prior { unknown.prior(priors[i].0, priors[i].1) } else { unknown }
        })
    }

    fn theta_limit(&self) -> f64 {
        if self.as_published { 2.0 } else { 1.0 }
    }
}

/// The estimate's parameters are in the unit of the data; its model is in that of the [`Returns`].
#[derive(Debug, Clone)]
pub(crate) struct FiegarchFit {
    pub(crate) estimate: Estimate<Fiegarch>,
    jumps: Option<Jumps>,
    /// The returns with their jumps replaced, and the places of those, if the fit was to them.
    cleaned: Option<(Returns, Vec<usize>)>,
    unit: f64,
}

/// A fitted model, run over its returns.
pub(crate) struct Filtered {
    /// The returns taken for jumps.
    pub(crate) jump_indices: Vec<usize>,
    /// How often the filter's variance sat on its bound. More than a few means a poor fit.
    pub(crate) clamp_hits: usize,
    /// Each return's `h`, in the unit of the [`Returns`].
    variances: Vec<f64>,
    filter: Filter,
}

impl FiegarchFit {
    /// The variance `h` at each lead after the last return, without jumps. Leads ascend from 1.
    pub(crate) fn forecast(&self, filtered: &Filtered, leads: &[u64]) -> Vec<f64> {
        let projection = Projection::new(&self.estimate.model, leads.iter().copied());
        projection
            .variances(&filtered.filter)
            .map(|variance| variance * square(self.unit))
            .collect()
    }

    /// `returns` are those that were fitted.
    pub(crate) fn filtered(&self, returns: &Returns) -> Filtered {
        let (data, mut jump_indices) = self
            .cleaned
            .as_ref()
            .map_or((returns, Vec::new()), |(cleaned, flagged)| (cleaned, flagged.clone()));
        let mut filter = Filter::new(self.estimate.model, centre(returns));
        let mut clamp_hits = 0;
        let mut variances = Vec::with_capacity(data.len());
        for (t, observed) in data.moves().into_iter().enumerate() {
            clamp_hits += usize::from(filter.is_clamped());
            variances.push(exp(filter.log_variance()));
            match &self.jumps {
                Some(jumps) => {
                    jump_indices.extend((filter.push_mixture(observed, jumps) > 0.5).then_some(t))
                }
                None => filter.push(observed),
            }
        }
        Filtered { jump_indices, clamp_hits, variances, filter }
    }

    /// Those of the returns that were fitted, which are without any jumps that were replaced.
    pub(crate) fn residuals(&self, returns: &Returns, filtered: &Filtered) -> Residuals {
        let data = self.cleaned.as_ref().map_or(returns, |cleaned| &cleaned.0);
        Residuals::new(data, &filtered.variances, self.jumps)
    }

    /// What jumps add to the variance of each return.
    pub(crate) fn jump_variance(&self) -> f64 {
        self.jumps.map_or(0.0, |jumps| jumps.variance() * square(self.unit))
    }
}

/// The standard deviation that the median size of the returns implies.
fn typical_deviation(returns: &Returns) -> f64 {
    let median = distance_at(&returns.values, 0.0, 0.5 * (returns.len() - 1) as f64);
    // The unit is the median of the sizes that are not zero.
    Some(median).filter(|&size| size > 0.0).unwrap_or(1.0) / MEDIAN_ABS_NORMAL
}

/// The log variance that a filter starts from.
fn centre(returns: &Returns) -> f64 {
    2.0 * libm::log(typical_deviation(returns))
}

/// Thresholds the finest Haar coefficients of the log price, which are the returns.
fn without_jumps(returns: &Returns) -> (Returns, Vec<usize>) {
    let n = returns.len();
    let raw = &returns.values;
    let threshold = typical_deviation(returns) * (4.0 * libm::log(n as f64)).sqrt();
    let flagged: Vec<usize> = (0..n).filter(|&t| raw[t].abs() > threshold).collect();
    let mut cleaned = returns.clone();
    for &t in &flagged {
        let before = if t > 0 { t - 1 } else { 1 };
        let after = if t + 1 < n { t + 1 } else { t - 1 };
        cleaned.values[t] = 0.5 * (raw[before] + raw[after]);
    }
    (cleaned, flagged)
}

pub(crate) fn fit(returns: &Returns, options: &Options) -> Result<FiegarchFit, EstimateError> {
    let cleaned = match (options.jumps, options.method) {
        (JumpTreatment::None, _) => None,
        (JumpTreatment::Auto, method) if method != Method::Qmle => None,
        _ => Some(without_jumps(returns)),
    };
    let mut estimate =
        whittle::fit(cleaned.as_ref().map_or(returns, |cleaned| &cleaned.0), options)?;
    let mut jumps = None;
    let cleaned = cleaned
        .filter(|_| options.jumps == JumpTreatment::Threshold || options.method != Method::Qmle);
    if options.method == Method::Qmle {
        let moves = cleaned.as_ref().map_or(returns, |cleaned| &cleaned.0).moves();
        let centre = centre(returns);
        let refine =
            |start: &Fiegarch, with_jumps| qmle::fit(&moves, centre, start, with_jumps, options);
        let best = match options.jumps {
            JumpTreatment::None | JumpTreatment::Threshold => refine(&estimate.model, false),
            JumpTreatment::Mixture => refine(&estimate.model, true),
            JumpTreatment::Auto => {
                // The mixture's fit is a good start for the plain one, whether or not there are jumps.
                let mixture = refine(&estimate.model, true);
                let plain = refine(&mixture.estimate.model, false);
                if mixture.value + EVIDENCE_FOR_JUMPS < plain.value { mixture } else { plain }
            }
        };
        estimate = best.estimate;
        jumps = best.jumps;
    }
    for parameter in &mut estimate.parameters {
        match parameter.name {
            "omega" => parameter.value += returns.log_unit(),
            "jump_sd" => {
                parameter.value *= returns.unit;
                parameter.stderr = parameter.stderr.map(|stderr| stderr * returns.unit);
            }
            _ => {}
        }
    }
    Ok(FiegarchFit { estimate, jumps, cleaned, unit: returns.unit })
}

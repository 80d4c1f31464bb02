//! `wavevol fit`.

mod findings;
mod present;

use std::time::Instant;

use anyhow::{Context, ensure};
use clap::Args;

use super::options::{count, one_of};
use super::series::SeriesOptions;
use crate::error::Usage;
use crate::estimate::fiegarch::{self, JumpTreatment};
use crate::estimate::glmsv::{self, Basis, MAX_ARMA_ORDER, MAX_FACTORS};
use crate::estimate::{EstimateError, Method, Returns, WaveletChoice, lmsv};
use crate::market::Model;

use crate::wavelet::Wavelet;
use findings::Findings;
use present::Fitted;

const WAVELETS: [(Wavelet, &str); 3] =
    [(Wavelet::Haar, "haar"), (Wavelet::D4, "d4"), (Wavelet::La8, "la8")];
const BANDS: [(bool, &str); 2] = [(false, "exact"), (true, "ideal")];
const BASES: [(Basis, &str); 2] = [(Basis::Tested, "tested"), (Basis::Full, "full")];
const JUMPS: [(JumpTreatment, &str); 4] = [
    (JumpTreatment::Auto, "auto"),
    (JumpTreatment::None, "none"),
    (JumpTreatment::Threshold, "threshold"),
    (JumpTreatment::Mixture, "mixture"),
];

/// A value with the name that it was given by.
type Named<T> = (T, &'static str);

#[derive(Args)]
pub(super) struct FitCommand {
    /// The model
    #[arg(long, default_value = "fiegarch", value_parser = one_of(&[Model::Fiegarch, Model::Lmsv, Model::Glmsv], Model::name))]
    model: Model,
    /// Wavelet Whittle by MODWT or DWT, Fourier Whittle, or QMLE [default: qmle for fiegarch, otherwise fwe]
    #[arg(long, value_parser = one_of(Method::ALL, Method::name))]
    method: Option<Method>,
    /// The method as its paper has it, without our improvements
    #[arg(long)]
    published: bool,
    /// The wavelet, for fiegarch and lmsv [default: d4]
    #[arg(long, value_parser = one_of(&WAVELETS, |named| named.1))]
    wavelet: Option<Named<Wavelet>>,
    /// Decompose only this far, for fiegarch and lmsv [default: as far as the series allows]
    #[arg(long, value_name = "COUNT", value_parser = count(3, 40))]
    levels: Option<usize>,
    /// The filter's exact gain or the ideal octave, for fiegarch and lmsv [default: exact]
    #[arg(long, value_parser = one_of(&BANDS, |named| named.1))]
    band: Option<Named<bool>>,
    /// Leave out the weak prior, for fiegarch
    #[arg(long)]
    no_prior: bool,
    /// Sum this many lags directly in QMLE, instead of using the fast filter
    #[arg(long, value_name = "COUNT", value_parser = count(1, 100_000))]
    lags: Option<usize>,
    /// The treatment of jumps, for fiegarch [default: auto, which is the mixture if QMLE prefers it]
    #[arg(long, value_parser = one_of(&JUMPS, |named| named.1))]
    jumps: Option<Named<JumpTreatment>>,
    /// The number of cycles, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT", value_parser = count(1, MAX_FACTORS as u64))]
    factors: Option<usize>,
    /// The number of AR terms, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT", value_parser = count(0, MAX_ARMA_ORDER as u64))]
    ar: Option<usize>,
    /// The number of MA terms, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT", value_parser = count(0, MAX_ARMA_ORDER as u64))]
    ma: Option<usize>,
    /// The packet basis, for glmsv by wwe [default: tested]
    #[arg(long, value_parser = one_of(&BASES, |named| named.1))]
    basis: Option<Named<Basis>>,
    /// Estimate the noise in the log squares instead of assuming normal shocks, for lmsv and glmsv
    #[arg(long)]
    free_noise: bool,
    /// Divide intraday returns by the daily pattern that the monitor learns from them
    #[arg(long)]
    divide_pattern: bool,
    /// Forecast the variance of the return this many periods ahead
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1,5,20", value_parser = clap::value_parser!(u64).range(1..=10_000_000))]
    leads: Vec<u64>,
    #[command(flatten)]
    series: SeriesOptions,
}

impl FitCommand {
    fn method(&self) -> Method {
        self.method.unwrap_or(match (self.model, self.published) {
            (_, true) => Method::Wwe,
            (Model::Fiegarch, false) => Method::Qmle,
            _ => Method::Fwe,
        })
    }

    /// An option that would do nothing is a mistake, and is not passed over.
    fn check(&self) -> Result<(), Usage> {
        let model = self.model;
        let method = self.method();
        let is_fiegarch = model == Model::Fiegarch;
        let is_glmsv = model == Model::Glmsv;
        let has_wavelets = method != Method::Fwe;
        let is_mixture = self.jumps.is_some_and(|jumps| jumps.0 == JumpTreatment::Mixture);
        let options = [
            ("--method qmle", method == Method::Qmle, is_fiegarch),
            ("--wavelet", self.wavelet.is_some(), has_wavelets && !is_glmsv),
            ("--levels", self.levels.is_some(), has_wavelets && !is_glmsv),
            ("--band", self.band.is_some(), has_wavelets && !is_glmsv),
            ("--no-prior", self.no_prior, is_fiegarch),
            ("--lags", self.lags.is_some(), method == Method::Qmle),
            ("--jumps", self.jumps.is_some(), is_fiegarch),
            ("--jumps mixture", is_mixture, method == Method::Qmle),
            ("--factors", self.factors.is_some(), is_glmsv),
            ("--ar", self.ar.is_some(), is_glmsv),
            ("--ma", self.ma.is_some(), is_glmsv),
            ("--basis", self.basis.is_some(), is_glmsv && has_wavelets),
            ("--free-noise", self.free_noise, !is_fiegarch),
        ];
        match options.iter().find(|(_, is_given, applies)| *is_given && !applies) {
            Some((option, ..)) => Err(Usage(format!(
                "{option} does not apply to {} by {}",
                model.name(),
                method.name()
            ))),
            None => Ok(()),
        }
    }

    fn estimate(&self, returns: &Returns) -> Result<Fitted, EstimateError> {
        let method = self.method();
        let usual = if self.published {
            fiegarch::Options::published(method)
        } else {
            fiegarch::Options::improved(method)
        };
        let wavelets = WaveletChoice {
            wavelet: self.wavelet.map_or(usual.wavelets.wavelet, |named| named.0),
            levels: self.levels,
            ideal_band: self.band.map_or(usual.wavelets.ideal_band, |named| named.0),
        };
        let free_noise = self.free_noise || self.published;
        Ok(match self.model {
            Model::Lmsv => Fitted::Lmsv(lmsv::fit(returns, method, wavelets, free_noise)?),
            Model::Glmsv => {
                let basis = (method != Method::Fwe)
                    .then(|| self.basis.map_or(Basis::Tested, |named| named.0));
                let options = glmsv::Options {
                    basis,
                    factors: self.factors,
                    ar: self.ar,
                    ma: self.ma,
                    free_noise,
                };
                Fitted::Glmsv(glmsv::fit(returns, &options)?)
            }
            _ => {
                let jumps = self.jumps.map_or(usual.jumps, |named| named.0);
                let prior = usual.prior && !self.no_prior;
                let options = fiegarch::Options {
                    wavelets,
                    jumps,
                    prior,
                    lags: self.lags.or(usual.lags),
                    ..usual
                };
                Fitted::Fiegarch(fiegarch::fit(returns, &options)?.into())
            }
        })
    }

    pub(super) fn run(mut self) -> anyhow::Result<()> {
        self.check()?;
        self.leads.sort_unstable();
        self.leads.dedup();
        let mut series = self.series.load()?;
        if self.divide_pattern {
            ensure!(
                !series.pattern.is_empty(),
                "--divide-pattern needs ticks or intraday bars, and {} has no time of day",
                series.name
            );
            series
                .returns
                .iter_mut()
                .zip(&series.pattern)
                .for_each(|(own, factor)| *own /= factor.sqrt());
        }
        let began = Instant::now();
        let returns = Returns::new(&series.returns).with_context(|| series.name.clone())?;
        let fitted = self.estimate(&returns).with_context(|| series.name.clone())?;
        let seconds = began.elapsed().as_secs_f64();
        let findings = Findings::new(&fitted, &series, &returns, self.divide_pattern);
        let result = present::Outcome {
            findings: &findings,
            model: self.model,
            method: self.method(),
            leads: &self.leads,
            series: &series,
            returns: &returns,
            fitted: &fitted,
            seconds,
        };
        if !result.converged() {
            tracing::warn!("the search did not converge; these are the best values that it found");
        }
        findings.warnings().for_each(|warning| tracing::warn!("{warning}"));
        self.series.present(&result.title(), &result.json(), &result.tables(), || result.plots())
    }
}

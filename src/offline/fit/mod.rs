//! Estimates one model.

mod report;

use std::time::Instant;

use anyhow::{bail, ensure};

pub(crate) use report::MAX_LAGS;
pub use report::{FitReport, LeadForecast, OrderTried};

use super::series::{self, Loaded};
use crate::error::{Error, Usage};
use crate::estimate::fiegarch::{self, FiegarchFit, JumpTreatment};
use crate::estimate::glmsv::{self, Basis, GlmsvFit, MAX_ARMA_ORDER, MAX_FACTORS};
use crate::estimate::{Estimate, EstimateError, Method, Returns, WaveletChoice, lmsv};
use crate::market::{Model, Timestamp, named};
use crate::model::lmsv::Lmsv;
use crate::options::options;
use crate::settings::SettingsBuilder;
use crate::source::Source;
use crate::wavelet::Wavelet;

named! {
    /// The frequencies that a wavelet level is taken to pass.
    Band {
        /// Those of the filter's own gain.
        Exact = "exact",
        /// Just its octave, as published. That biases short memory.
        Ideal = "ideal",
    }
}

options! {
    /// How to [`fit`]. An option that would do nothing for the model and the method is an error.
    FitOptions {
        /// FIEGARCH, which is the default, LMSV or GLMSV.
        model: Model = Model::Fiegarch,
        /// Default: QMLE for FIEGARCH, and otherwise Fourier Whittle.
        method: Option<Method>,
        /// The method as its paper has it, without our improvements.
        published: bool = false,
        /// For FIEGARCH and LMSV. Default: D4.
        wavelet: Option<Wavelet>,
        /// Decompose only this far, from 3 to 40. Default: as far as the series allows.
        levels: Option<usize>; 3..=40,
        /// For FIEGARCH and LMSV. Default: exact.
        band: Option<Band>,
        /// Leave out FIEGARCH's weak prior.
        no_prior: bool = false,
        /// QMLE sums this many lags directly, up to 100,000, instead of using the fast filter.
        lags: Option<usize>; 1..=100_000,
        /// For FIEGARCH. Default: automatic.
        jumps: Option<JumpTreatment>,
        /// GLMSV's number of cycles, from 1 to 4. Default: by AIC.
        factors: Option<usize>; 1..=MAX_FACTORS,
        /// GLMSV's number of AR terms, up to 2. Default: by AIC.
        ar: Option<usize>; 0..=MAX_ARMA_ORDER,
        /// GLMSV's number of MA terms, up to 2. Default: by AIC.
        ma: Option<usize>; 0..=MAX_ARMA_ORDER,
        /// For GLMSV by wavelet Whittle. Default: tested.
        basis: Option<Basis>,
        /// For LMSV and GLMSV, estimate the noise in the log squares instead of assuming normal shocks.
        free_noise: bool = false,
        /// Divide intraday returns by the daily pattern that the monitor learns from them.
        divide_pattern: bool = false,
        /// Forecast the variance of the return so many periods ahead. Default: 1, 5 and 20.
        leads: Vec<u64> = vec![1, 5, 20]; 1..=10_000_000,
        /// How prices become returns: the bar, the market, its hours and the adjustments.
        settings: SettingsBuilder = SettingsBuilder::default(),
        /// Use returns from this time on.
        from: Option<Timestamp>,
        /// Use returns up to this time.
        to: Option<Timestamp>,
    }
}

#[derive(Debug, Clone)]
pub(crate) enum Fitted {
    Fiegarch(Box<FiegarchFit>),
    Lmsv(Estimate<Lmsv>),
    Glmsv(GlmsvFit),
}

impl FitOptions {
    fn chosen_method(&self) -> Method {
        self.method.unwrap_or(match (self.model, self.published) {
            (_, true) => Method::Wwe,
            (Model::Fiegarch, false) => Method::Qmle,
            _ => Method::Fwe,
        })
    }

    fn check(&self) -> Result<(), Usage> {
        self.check_ranges()?;
        if self.model == Model::Blend {
            return Err(Usage("--model: a blend has no fit; give fiegarch, lmsv or glmsv".into()));
        }
        let model = self.model;
        let method = self.chosen_method();
        let is_fiegarch = model == Model::Fiegarch;
        let is_glmsv = model == Model::Glmsv;
        let has_wavelets = method != Method::Fwe;
        let is_mixture = self.jumps == Some(JumpTreatment::Mixture);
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
        let method = self.chosen_method();
        let usual = if self.published {
            fiegarch::Options::published(method)
        } else {
            fiegarch::Options::improved(method)
        };
        let wavelets = WaveletChoice {
            wavelet: self.wavelet.unwrap_or(usual.wavelets.wavelet),
            levels: self.levels,
            ideal_band: self.band.map_or(usual.wavelets.ideal_band, |band| band == Band::Ideal),
        };
        let free_noise = self.free_noise || self.published;
        Ok(match self.model {
            Model::Lmsv => Fitted::Lmsv(lmsv::fit(returns, method, wavelets, free_noise)?),
            Model::Glmsv => {
                let basis = (method != Method::Fwe).then(|| self.basis.unwrap_or(Basis::Tested));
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
                let jumps = self.jumps.unwrap_or(usual.jumps);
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
}

/// Estimates a model from returns, or from one symbol's prices.
///
/// ```
/// use wavevol::Source;
/// use wavevol::offline::{Fiegarch, FitOptions, SimulateOptions, fit, simulate};
///
/// let series = simulate(Fiegarch::default().d(0.4), &SimulateOptions::default())?;
/// let report = fit(Source::returns(series.returns), &FitOptions::default())?;
/// let d = report.parameter("d").expect("every model has a memory");
/// assert!(report.converged && (d.value - 0.4).abs() < 0.1);
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If an option is wrong, the source cannot be read, or it has under 128 returns that vary.
pub fn fit(source: Source, options: &FitOptions) -> Result<FitReport, Error> {
    run(source, options).map_err(Error::of)
}

fn run(source: Source, options: &FitOptions) -> anyhow::Result<FitReport> {
    options.check()?;
    let period = series::period(options.from, options.to);
    let Loaded::One(mut series) = series::load(source, &options.settings, period, false)? else {
        bail!("choose one symbol with --symbol");
    };
    if options.divide_pattern {
        ensure!(
            !series.pattern.is_empty(),
            "--divide-pattern needs ticks or intraday bars, and {} has no time of day",
            series.name
        );
        let pairs = series.returns.iter_mut().zip(&series.pattern);
        pairs.for_each(|(own, factor)| *own /= factor.sqrt());
    }
    let began = Instant::now();
    let returns = series.take_checked()?;
    let fitted = options.estimate(&returns).map_err(|error| series.failure(error))?;
    let seconds = began.elapsed().as_secs_f64();
    let report = FitReport::new(options, series, returns, fitted, seconds);
    if !report.converged {
        tracing::warn!("the search did not converge; these are the best values that it found");
    }
    report.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    Ok(report)
}

//! `wavevol fit`.

mod present;

use clap::Args;

use super::options::one_of;
use super::series::SeriesOptions;
use crate::market::Model;
use crate::offline::{Band, Basis, FitOptions, FitReport, JumpTreatment, Method, fit};
use crate::source::Source;
use crate::wavelet::Wavelet;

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
    #[arg(long, value_parser = one_of(&[Wavelet::Haar, Wavelet::D4, Wavelet::La8], Wavelet::name))]
    wavelet: Option<Wavelet>,
    /// Decompose only this far, for fiegarch and lmsv [default: as far as the series allows]
    #[arg(long, value_name = "COUNT")]
    levels: Option<usize>,
    /// The filter's exact gain or the ideal octave, for fiegarch and lmsv [default: exact]
    #[arg(long, value_parser = one_of(Band::ALL, Band::name))]
    band: Option<Band>,
    /// Leave out the weak prior, for fiegarch
    #[arg(long)]
    no_prior: bool,
    /// Sum this many lags directly in QMLE, instead of using the fast filter
    #[arg(long, value_name = "COUNT")]
    lags: Option<usize>,
    /// The treatment of jumps, for fiegarch [default: auto, which is the mixture if QMLE prefers it]
    #[arg(long, value_parser = one_of(JumpTreatment::ALL, JumpTreatment::name))]
    jumps: Option<JumpTreatment>,
    /// The number of cycles, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT")]
    factors: Option<usize>,
    /// The number of AR terms, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT")]
    ar: Option<usize>,
    /// The number of MA terms, for glmsv [default: by AIC]
    #[arg(long, value_name = "COUNT")]
    ma: Option<usize>,
    /// The packet basis, for glmsv by wwe [default: tested]
    #[arg(long, value_parser = one_of(Basis::ALL, Basis::name))]
    basis: Option<Basis>,
    /// Estimate the noise in the log squares instead of assuming normal shocks, for lmsv and glmsv
    #[arg(long)]
    free_noise: bool,
    /// Divide intraday returns by the daily pattern that the monitor learns from them
    #[arg(long)]
    divide_pattern: bool,
    /// Forecast the variance of the return this many periods ahead
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "1,5,20")]
    leads: Vec<u64>,
    #[command(flatten)]
    series: SeriesOptions,
}

impl FitCommand {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let report = self.compute(self.series.source(&[]))?;
        self.series.print(&report, || report.tables())
    }

    /// Also writes any page.
    pub(super) fn compute(&self, source: Source) -> anyhow::Result<FitReport> {
        let (source, settings, from, to) = self.series.prepare(source)?;
        let &Self {
            model, method, published, wavelet, levels, band, no_prior, lags, jumps, ..
        } = self;
        let &Self { factors, ar, ma, basis, free_noise, divide_pattern, .. } = self;
        let leads = self.leads.clone();
        let options = FitOptions {
            model,
            method,
            published,
            wavelet,
            levels,
            band,
            no_prior,
            lags,
            jumps,
            factors,
            ar,
            ma,
            basis,
            free_noise,
            divide_pattern,
            leads,
            settings,
            from,
            to,
        };
        let report = fit(source, &options)?;
        self.series.write_page(|| (report.title(), report.tables(), report.plots()))?;
        Ok(report)
    }
}

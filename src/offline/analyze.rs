//! The tails, the memory and the wavelet variance of a series.

use serde::Serialize;

use super::correlate::{Correlations, correlate};
use super::series::{self, Loaded, Series};
use crate::error::Error;
use crate::estimate::memory::Memory;
use crate::estimate::tail::{self, MIN_PERMUTATIONS, TailIndex, Variant};
use crate::estimate::variance::{WaveletVariance, wavelet_variances};
use crate::market::Timestamp;
use crate::model::Random;
use crate::options::options;
use crate::settings::SettingsBuilder;
use crate::source::Source;
use crate::wavelet::Wavelet;

pub(crate) const TAIL_NOTE: &str = "An index below 2 shows tails heavier than the normal's over the scales of this sample.\n\
    It does not prove that the variance of this series is infinite, nor, for squared returns, their fourth moment:\n\
    squared normal returns give about 1.8. An index above 2 says only that the tails are not heavy.\n\
    The calibrated interval holds for stable data. The two published intervals cover far less often than 95%.";

options! {
    /// How to [`analyze`].
    AnalyzeOptions {
        /// Analyse the absolute returns to this power, from 0.1 to 4. Default: 2.
        power: f64 = 2.0; 0.1..=4.0,
        /// Analyse the returns themselves, with their signs.
        raw: bool = false,
        /// Shuffles for the tail index and its bootstrap interval, from 21 to 100,000. Default: 1,000.
        permutations: usize = 1000; MIN_PERMUTATIONS..=100_000,
        /// The finest level of the tail regression. 3 lessens its bias but doubles its error.
        first_level: usize = 1; 1..=20,
        /// The seed of the shuffles.
        seed: u64 = 1,
        /// How prices become returns: the bar, the market, its hours and the adjustments.
        settings: SettingsBuilder = SettingsBuilder::default(),
        /// Use returns from this time on.
        from: Option<Timestamp>,
        /// Use returns up to this time.
        to: Option<Timestamp>,
    }
}

/// What [`analyze`] found.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Analysis {
    /// Of returns, or of one symbol's prices.
    Series(Box<SeriesAnalysis>),
    /// Of several symbols' prices.
    Correlations(Correlations),
}

/// Jach and Kokoszka's estimates for one series.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SeriesAnalysis {
    /// The number of returns.
    pub n: usize,
    /// How heavy the tails are.
    pub tail: Tails,
    /// How long the memory is.
    pub memory: MemoryEstimates,
    /// By the MODWT with LA8, finest level first.
    pub wavelet_variance: Vec<f64>,
    /// The lower ends of their 95% intervals.
    pub wavelet_variance_low: Vec<f64>,
    /// The upper ends.
    pub wavelet_variance_high: Vec<f64>,
    #[serde(skip)]
    pub(crate) series: Series,
    #[serde(skip)]
    pub(crate) indices: [TailIndex; 2],
    #[serde(skip)]
    pub(crate) estimators: Memory,
}

/// The tail index. Lower is heavier, and an interval's end is none where it is unbounded.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Tails {
    /// The direct estimate.
    pub alpha: f64,
    /// The lower end of its calibrated 95% interval, or else of the asymptotic one.
    pub alpha_low: Option<f64>,
    /// The upper end.
    pub alpha_high: Option<f64>,
    /// The estimate from partial sums. It is biased upward, but gives the paper's figures.
    pub alpha_partial_sum: f64,
    /// The published 95% interval of `alpha`. It covers far less often than that.
    pub asymptotic: [Option<f64>; 2],
    /// The other published one.
    pub bootstrap: [Option<f64>; 2],
    /// As `asymptotic`, from partial sums.
    pub partial_sum_asymptotic: [Option<f64>; 2],
    /// As `bootstrap`, from partial sums.
    pub partial_sum_bootstrap: [Option<f64>; 2],
    /// Standard normal if the finest wavelet coefficients are independent.
    pub difference_sign: f64,
    /// The same once they are shuffled.
    pub difference_sign_shuffled: f64,
    /// What the index does and does not show.
    pub note: String,
}

/// The memory parameter `d`, by each estimator.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct MemoryEstimates {
    /// FARIMA(1,d,1) by Fourier Whittle.
    pub farima: f64,
    /// Local Whittle.
    pub lw: f64,
    /// Geweke and Porter-Hudak's regression.
    pub gph: f64,
    /// Wavelet maximum likelihood.
    pub wmle: f64,
    /// The log-scale regression, with the tail index from partial sums.
    pub log: f64,
    /// The same if the variance is finite.
    pub log_finite_variance: f64,
}

/// Measures the tails and the memory of one series, or the wavelet correlations of several symbols.
///
/// ```
/// use wavevol::Source;
/// use wavevol::offline::{Analysis, AnalyzeOptions, Lmsv, SimulateOptions, analyze, simulate};
///
/// let series = simulate(Lmsv::default(), &SimulateOptions::default())?;
/// let options = AnalyzeOptions::default().power(0.5).permutations(50);
/// let Analysis::Series(found) = analyze(Source::returns(series.returns), &options)? else {
///     unreachable!("returns are one series");
/// };
/// assert!(found.memory.lw > 0.2);
/// # Ok::<(), wavevol::Error>(())
/// ```
///
/// # Errors
///
/// If an option is wrong, the source cannot be read, or the series is too short or too regular.
pub fn analyze(source: Source, options: &AnalyzeOptions) -> Result<Analysis, Error> {
    run(source, options).map_err(Error::of)
}

fn run(source: Source, options: &AnalyzeOptions) -> anyhow::Result<Analysis> {
    options.check_ranges()?;
    let period = series::period(options.from, options.to);
    let loaded = series::load(source, &options.settings, period, true)?;
    crate::cancel::in_parallel(|| match loaded {
        Loaded::One(series) => Ok(Analysis::Series(of_series(series, options)?.into())),
        Loaded::Several(several) => correlate(several).map(Analysis::Correlations),
    })
}

fn of_series(mut series: Series, options: &AnalyzeOptions) -> anyhow::Result<SeriesAnalysis> {
    let &AnalyzeOptions { raw, first_level, permutations, seed, .. } = options;
    let returns = series.take_checked()?;
    let power = if raw { 1.0 } else { options.power };
    let values: Vec<f64> =
        returns.values.iter().map(|&r| if raw { r } else { r.abs().powf(power) }).collect();
    let index = |variant, stream| {
        let random = &mut Random::stream(seed, stream);
        tail::tail_index(&values, variant, first_level, permutations, random)
    };
    let indices = rayon::join(|| index(Variant::Direct, 0), || index(Variant::PartialSum, 1));
    let ((Some(direct), Some(partial_sum)), Some(memory)) = (indices, Memory::of(&values)) else {
        let problem = "the series is too short or too regular for these estimators";
        return Err(series.failure(anyhow::anyhow!(problem)));
    };
    let mut finest = tail::finest_coefficients(&values);
    let difference_sign = tail::difference_sign(&finest);
    Random::stream(seed, 2).shuffle(&mut finest);
    let [alpha_low, alpha_high] =
        direct.calibrated.map_or(direct.asymptotic, |ends| ends.map(Some));
    let variances = wavelet_variances(&values, Wavelet::La8);
    let unit = returns.unit.powf(2.0 * power);
    let each = |value: fn(&WaveletVariance) -> f64| {
        variances.iter().map(|own| value(own) * unit).collect()
    };
    Ok(SeriesAnalysis {
        n: returns.len(),
        tail: Tails {
            alpha: direct.alpha,
            alpha_low,
            alpha_high,
            alpha_partial_sum: partial_sum.alpha,
            asymptotic: direct.asymptotic,
            bootstrap: direct.bootstrap,
            partial_sum_asymptotic: partial_sum.asymptotic,
            partial_sum_bootstrap: partial_sum.bootstrap,
            difference_sign,
            difference_sign_shuffled: tail::difference_sign(&finest),
            note: TAIL_NOTE.replace('\n', " "),
        },
        memory: MemoryEstimates {
            farima: memory.farima,
            lw: memory.local_whittle.d,
            gph: memory.gph.d,
            wmle: memory.wmle,
            // As in the paper's table of assets.
            log: memory.log_estimate(partial_sum.alpha),
            log_finite_variance: memory.log_estimate(2.0),
        },
        wavelet_variance: each(|level| level.variance),
        wavelet_variance_low: each(|level| level.low),
        wavelet_variance_high: each(|level| level.high),
        series,
        indices: [direct, partial_sum],
        estimators: memory,
    })
}

//! The ways of observing a spectrum that the Whittle estimators offer.

use std::sync::Arc;

use super::EstimateError;
use super::bands::Bands;
use super::scoring::{Expansion, Minimum, Unknown, minimise};
use super::whittle::{EFFORT, Powers};
use crate::market::named;
use crate::model::Frequencies;
use crate::numeric::{demean, fourier_frequencies, periodogram};
use crate::wavelet::{LevelVariance, Wavelet, dwt, modwt_variances};

named! {
    /// An estimator.
    Method {
        /// Wavelet Whittle by the MODWT.
        Wwe = "wwe",
        /// Wavelet Whittle by the DWT.
        WweDwt = "wwe-dwt",
        /// Fourier Whittle.
        Fwe = "fwe",
        /// Quasi-maximum likelihood, for FIEGARCH.
        Qmle = "qmle",
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct WaveletChoice {
    pub(crate) wavelet: Wavelet,
    /// A partial decomposition stops here. A full one has every level with an interior coefficient.
    pub(crate) levels: Option<usize>,
    /// Pretend that each level passes exactly its octave, as published. That biases short memory.
    pub(crate) ideal_band: bool,
}

impl Default for WaveletChoice {
    fn default() -> Self {
        Self { wavelet: Wavelet::D4, levels: None, ideal_band: false }
    }
}

/// Powers, and the frequencies that they come from.
pub(super) enum Observed {
    Levels(Powers, Arc<Bands>),
    Ordinates(Powers, Frequencies),
}

impl Observed {
    /// QMLE starts from the MODWT.
    pub(super) fn new(
        mut series: Vec<f64>,
        method: Method,
        choice: WaveletChoice,
    ) -> Result<Self, EstimateError> {
        demean(&mut series);
        if method == Method::Fwe {
            let frequencies = Frequencies::new(fourier_frequencies(series.len()));
            return Ok(Self::Ordinates(
                Powers::from_periodogram(periodogram(&series)),
                frequencies,
            ));
        }
        let deepest = choice.wavelet.max_level(series.len());
        let levels = choice.levels.unwrap_or(deepest);
        let length = series.len();
        let wavelet = choice.wavelet;
        let too_deep = || {
            EstimateError::Unidentified(format!(
                "{length} returns allow only {deepest} levels of this wavelet, not {levels}"
            ))
        };
        let powers = match method {
            _ if levels > deepest => return Err(too_deep()),
            Method::WweDwt => {
                let transform = dwt(&series, wavelet, levels).map_err(|_| too_deep())?;
                let level = |level| {
                    Some(LevelVariance {
                        variance: transform.variance(level)?,
                        count: transform.interior(level).len() as u64,
                    })
                };
                Powers::from_dwt(&(1..=levels).map_while(level).collect::<Vec<_>>())
            }
            _ => Powers::from_modwt(&modwt_variances(series, wavelet, levels)),
        };
        let bands = if choice.ideal_band {
            Bands::ideal(levels).into()
        } else {
            Bands::shared(choice.wavelet, levels)
        };
        Ok(Self::Levels(powers, bands))
    }

    /// Fits a spectrum, together with any further standardised `errors` that a point implies.
    pub(super) fn fit(
        &self,
        unknowns: &[Unknown],
        start: &[f64],
        spectrum: impl Fn(&[f64], &Frequencies, &mut [f64]),
        errors: impl Fn(&[f64]) -> Vec<f64>,
    ) -> Minimum {
        let search = |expand: &mut dyn FnMut(&[f64]) -> Expansion| {
            minimise(unknowns, start, EFFORT, |x| expand(x).with_errors(x, &errors))
        };
        match self {
            Self::Levels(powers, bands) => search(&mut powers.expander(bands.averaging(spectrum))),
            Self::Ordinates(powers, frequencies) => {
                search(&mut powers.expander(|x, out| spectrum(x, frequencies, out)))
            }
        }
    }
}

//! A series of returns, checked and put in a unit of its own.

use std::f64::consts::E;

use crate::model::fiegarch::Move;
use crate::numeric::{ln, median, select_quantile, variance, vectorised};

const MIN_LENGTH: usize = 128;
/// In standard deviations of the sign test.
const DRIFT_SIGNIFICANCE: f64 = 3.0;
/// In units of the typical return, anything smaller is rounding and anything larger a mistake.
const SIZES: (f64, f64) = (1e-9, 1e15);

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub(crate) enum EstimateError {
    #[error("{0} returns are too few; at least {MIN_LENGTH} are needed")]
    TooShort(usize),
    #[error("return {0} is not a finite number")]
    NotFinite(usize),
    #[error("return {0} is over 1e15 times the typical one")]
    Absurd(usize),
    #[error("the returns are of about {0:e}, outside the limits of 1e-100 to 1e100")]
    Unit(f64),
    #[error("the returns have too little variation: they are constant, or all of one size")]
    Constant,
    #[error("{0}")]
    Unidentified(String),
}

/// Returns over their median size. Estimates from them have no unit.
///
/// They are centred only if they clearly drift, since the error of a centre distorts the quiet
/// returns. The centre is the median: a few huge returns can make the mean dwarf the rest.
#[derive(Debug, Clone)]
pub(crate) struct Returns {
    pub(crate) values: Vec<f64>,
    pub(crate) unit: f64,
}

impl Returns {
    pub(crate) fn new(returns: &[f64]) -> Result<Self, EstimateError> {
        if let Some(index) = returns.iter().position(|r| !r.is_finite()) {
            return Err(EstimateError::NotFinite(index + 1));
        } else if returns.len() < MIN_LENGTH {
            return Err(EstimateError::TooShort(returns.len()));
        }
        let [ups, downs] =
            [1.0, -1.0].map(|sign| returns.iter().filter(|&r| sign * r > 0.0).count() as f64);
        let has_drift = (ups - downs).abs() > DRIFT_SIGNIFICANCE * (ups + downs).sqrt();
        // Halfway between two returns, so that centring makes no zero of its own.
        let centre = if has_drift { median(&returns[..returns.len() & !1]) } else { 0.0 };
        let mut sizes: Vec<f64> = returns.iter().map(|r| (r - centre).abs()).collect();
        sizes.retain(|&size| size > SIZES.0 * centre.abs());
        if sizes.len() < MIN_LENGTH / 8 {
            return Err(EstimateError::Constant);
        }
        let unit = select_quantile(&mut sizes, 0.5);
        if !(1e-100..=1e100).contains(&unit) {
            return Err(EstimateError::Unit(unit));
        }
        let values: Vec<f64> = returns
            .iter()
            .map(|r| (r - centre) / unit)
            .map(|r| if r.abs() < SIZES.0 { 0.0 } else { r })
            .collect();
        sizes.clear();
        sizes.extend(values.iter().map(|r| r.abs()));
        if let Some(index) = sizes.iter().position(|&size| size > SIZES.1) {
            return Err(EstimateError::Absurd(index + 1));
        } else if variance(&sizes) < SIZES.0 {
            return Err(EstimateError::Constant);
        }
        Ok(Self { values, unit })
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    /// What the unit adds to a log variance.
    pub(crate) fn log_unit(&self) -> f64 {
        2.0 * libm::log(self.unit)
    }

    /// `ln r²`. A zero gets the mean log of a return that was too small to show.
    pub(crate) fn log_squares(&self) -> Vec<f64> {
        let mut logs: Vec<f64> = self.values.iter().map(|r| r.abs()).collect();
        let smallest = logs
            .iter()
            .fold(1.0, |least, &size| if size < least && size > 0.0 { size } else { least });
        vectorised!(_ => double_logs(&mut logs, smallest / (2.0 * E)));
        logs
    }

    pub(super) fn moves(&self) -> Vec<Move> {
        self.values.iter().map(|&r| Move::of_return(r)).collect()
    }
}

#[inline(always)]
fn double_logs(sizes: &mut [f64], floor: f64) {
    for size in sizes {
        *size = 2.0 * ln(size.max(floor));
    }
}

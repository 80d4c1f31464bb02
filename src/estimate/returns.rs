//! A series of returns, checked and put in a unit of its own.

use std::f64::consts::E;

use crate::model::fiegarch::Move;
use crate::numeric::{count, distance_at, ln, median, smaller, square, sum_of, vectorised};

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
    /// Scales them in place, since fresh memory is a tenth of the quickest fit's time.
    pub(crate) fn new(returns: Vec<f64>) -> Result<Self, EstimateError> {
        vectorised!(_ => Self::checked(returns))
    }

    #[inline(always)]
    fn checked(mut values: Vec<f64>) -> Result<Self, EstimateError> {
        let returns = &values[..];
        // Sums are vectorised, and a search is not, so it waits until there is something to find.
        if count(returns, f64::is_finite) < returns.len() as f64 {
            let finite = returns.iter().take_while(|r| r.is_finite()).count();
            return Err(EstimateError::NotFinite(finite + 1));
        } else if returns.len() < MIN_LENGTH {
            return Err(EstimateError::TooShort(returns.len()));
        }
        let (ups, downs) = (count(returns, |r| r > 0.0), count(returns, |r| r < 0.0));
        let has_drift = (ups - downs).abs() > DRIFT_SIGNIFICANCE * (ups + downs).sqrt();
        // Halfway between two returns, so that centring makes no zero of its own.
        let centre = if has_drift { median(&returns[..returns.len() & !1]) } else { 0.0 };
        let moves = count(returns, |r| (r - centre).abs() > SIZES.0 * centre.abs());
        if moves < (MIN_LENGTH / 8) as f64 {
            return Err(EstimateError::Constant);
        }
        let unit = distance_at(returns, centre, returns.len() as f64 - 0.5 * (moves + 1.0));
        if !(1e-100..=1e100).contains(&unit) {
            return Err(EstimateError::Unit(unit));
        }
        for value in &mut values {
            let scaled = (*value - centre) / unit;
            *value = if scaled.abs() < SIZES.0 { 0.0 } else { scaled };
        }
        let (total, length) = (sum_of(&values, f64::abs), values.len() as f64);
        if total > SIZES.1
            && let Some(index) = values.iter().position(|r| r.abs() > SIZES.1)
        {
            return Err(EstimateError::Absurd(index + 1));
        } else if sum_of(&values, |r| square(r.abs() - total / length)) < SIZES.0 * length {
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
        let mut logs = self.values.clone();
        vectorised!(_ => log_squares(&mut logs));
        logs
    }

    pub(super) fn moves(&self) -> Vec<Move> {
        self.values.iter().map(|&r| Move::of_return(r)).collect()
    }
}

#[inline(always)]
fn log_squares(values: &mut [f64]) {
    let mut least = [1.0; 8];
    let size = |value: f64| if value == 0.0 { 1.0 } else { value.abs() };
    let (chunks, rest) = values.as_chunks::<8>();
    for chunk in chunks {
        for lane in 0..8 {
            least[lane] = smaller(size(chunk[lane]), least[lane]);
        }
    }
    let floor = rest.iter().copied().map(size).chain(least).fold(1.0, smaller) / (2.0 * E);
    for value in values {
        *value = 2.0 * ln(value.abs().max(floor));
    }
}

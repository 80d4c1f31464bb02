//! The monitor's incremental transform, in full precision and for any series.

use super::{SlidingEnergy, Wavelet};
use crate::error::Error;
use crate::market::MAX_LEVELS;
use crate::options::check_range;

/// The MODWT one sample at a time, with each level's variance over a sliding window.
///
/// A sample costs `2 × taps × levels` products, and allocates nothing. Once a level is
/// [free of the boundary](Self::interior_levels), its coefficients equal those of
/// [`modwt`](super::modwt). They lag the series by the filter's own delay.
///
/// ```
/// use wavevol::wavelet::{IncrementalModwt, Wavelet, modwt};
///
/// let series: Vec<f64> = (0..1000).map(|t| f64::from(t).sin()).collect();
/// let mut transform = IncrementalModwt::new(Wavelet::La8, 4, 1024)?;
/// for &sample in &series {
///     transform.push(sample)?;
/// }
/// let whole = modwt(&series, Wavelet::La8, 4)?;
/// assert!((transform.coefficients()[1] - whole.detail(2)[999]).abs() < 1e-12);
/// assert!((transform.variance(2).unwrap() - whole.variance(2).unwrap()).abs() < 1e-12);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct IncrementalModwt {
    energy: SlidingEnergy<f64, f64>,
    coefficients: Vec<f64>,
    smooth: f64,
}

/// Its square, summed over any window, stays finite.
const MAX_SAMPLE: f64 = 1e140;

impl IncrementalModwt {
    /// Earlier samples count as zero. The window moves in steps of a 128th of its length, to which
    /// it is rounded up.
    ///
    /// # Errors
    ///
    /// Unless there are 1 to 16 levels, and the window has 128 to 2^31 samples.
    pub fn new(wavelet: Wavelet, levels: usize, window: usize) -> Result<Self, Error> {
        check_range("levels", &levels, 1..=MAX_LEVELS).map_err(Error::of)?;
        check_range("window", &window, 128..=1 << 31).map_err(Error::of)?;
        let energy = SlidingEnergy::new(wavelet, levels, window);
        Ok(Self { energy, coefficients: vec![0.0; levels], smooth: 0.0 })
    }

    /// Takes the next sample, and returns the new [`coefficients`](Self::coefficients).
    ///
    /// # Errors
    ///
    /// If it is not a number within ±1e140. Nothing has changed then.
    pub fn push(&mut self, sample: f64) -> Result<&[f64], Error> {
        if !(-MAX_SAMPLE..=MAX_SAMPLE).contains(&sample) {
            return Err(Error::of(anyhow::anyhow!("a sample must be finite, and within ±1e140")));
        }
        self.smooth = self.energy.push_into(sample, &mut self.coefficients);
        Ok(&self.coefficients)
    }

    /// The newest wavelet coefficient of each level, finest first.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The newest scaling coefficient of the last level.
    pub fn smooth(&self) -> f64 {
        self.smooth
    }

    /// How many of the finest levels have had as many samples as their filters span.
    pub fn interior_levels(&self) -> usize {
        self.energy.interior_levels()
    }

    /// The mean square of the window's coefficients of `level`, where 1 is the finest. None until
    /// that level is free of the boundary.
    pub fn variance(&self, level: usize) -> Option<f64> {
        Some(self.energy.variances().get(level.checked_sub(1)?)?.variance)
    }
}

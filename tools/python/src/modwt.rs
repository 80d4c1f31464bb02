//! The wavelet transforms.

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use wavevol::wavelet::{self, Wavelet};

use crate::errors::{OptionError, exception};
use crate::worker::run;

fn named(name: &str) -> PyResult<Wavelet> {
    let all = [Wavelet::Haar, Wavelet::D4, Wavelet::La8];
    let found = all.into_iter().find(|own| own.name().eq_ignore_ascii_case(name));
    found.ok_or_else(|| OptionError::new_err(format!("{name:?} is not haar, d4 or la8")))
}

/// Each level's coefficients, and then the smooth.
#[pyfunction]
pub(crate) fn modwt<'py>(
    series: PyReadonlyArray1<'py, f64>,
    wavelet: &str,
    levels: Option<usize>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, wavelet, series) = (series.py(), named(wavelet)?, series.as_array().to_vec());
    let levels = levels.unwrap_or(wavelet.max_level(series.len()));
    let transform = run(py, move || Ok(wavelet::modwt(&series, wavelet, levels)))?;
    let transform = transform.map_err(|error| OptionError::new_err(error.to_string()))?;
    Ok(transform.into_coefficients().into_pyarray(py))
}

#[pyclass]
pub(crate) struct IncrementalModwt(wavelet::IncrementalModwt);

#[pymethods]
impl IncrementalModwt {
    #[new]
    fn new(wavelet: &str, levels: usize, window: usize) -> PyResult<Self> {
        wavelet::IncrementalModwt::new(named(wavelet)?, levels, window).map(Self).map_err(exception)
    }

    /// For each sample, its coefficients and then the smooth.
    fn push<'py>(
        &mut self,
        samples: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Bound<'py, PyArray1<f64>>> {
        let (py, samples, mut rows) = (samples.py(), samples.as_slice()?, Vec::new());
        for chunk in samples.chunks(1 << 16) {
            let push = |&sample: &f64| {
                rows.extend_from_slice(self.0.push(sample)?);
                rows.push(self.0.smooth());
                Ok(())
            };
            py.detach(|| chunk.iter().try_for_each(push)).map_err(exception)?;
            py.check_signals()?;
        }
        Ok(rows.into_pyarray(py))
    }

    fn variances(&self) -> Vec<f64> {
        (1..).map_while(|level| self.0.variance(level)).collect()
    }
}

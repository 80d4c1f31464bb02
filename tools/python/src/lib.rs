//! The native half of the Python package. Columns come as bytes, and events go as lines of JSON.

mod monitor;

use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use numpy::{IntoPyArray, PyArray1};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use wavevol::cli::embed;
use wavevol::wavelet::Wavelet;

/// Threads that log must not wait for the GIL, so Python fetches their lines after each call.
static LOG: Mutex<Vec<String>> = Mutex::new(Vec::new());

fn exception(error: impl Into<anyhow::Error>) -> PyErr {
    let error = error.into();
    let message = format!("{error:#}");
    match error.chain().find_map(|cause| cause.downcast_ref::<std::io::Error>()) {
        Some(cause) if cause.raw_os_error().is_some() => {
            std::io::Error::new(cause.kind(), message).into()
        }
        _ => PyValueError::new_err(message),
    }
}

fn words(bytes: &[u8]) -> &[[u8; 8]] {
    bytes.as_chunks().0
}

/// Runs a command on a thread of its own, so that Ctrl-C is heard meanwhile.
#[pyfunction]
fn run(py: Python<'_>, arguments: Vec<String>) -> PyResult<Vec<u8>> {
    let call = embed::Call::default();
    let (sender, mut outcome) = mpsc::channel();
    let running = call.clone();
    std::thread::Builder::new()
        .stack_size(8 << 20)
        .spawn(move || sender.send(running.run(&arguments)).is_ok())?;
    loop {
        let outcome = &mut outcome;
        match py.detach(move || outcome.recv_timeout(Duration::from_millis(50))) {
            Ok(written) => return written.map_err(exception),
            Err(mpsc::RecvTimeoutError::Timeout) => {
                py.check_signals().inspect_err(|_| call.stop())?
            }
            Err(_) => return Err(PyRuntimeError::new_err("internal error; please report it")),
        }
    }
}

#[pyfunction]
fn take_log() -> Vec<String> {
    std::mem::take(&mut LOG.lock().unwrap_or_else(PoisonError::into_inner))
}

/// Each level's coefficients, and then the smooth.
#[pyfunction]
fn modwt<'py>(
    py: Python<'py>,
    series: &[u8],
    wavelet: &str,
    levels: Option<usize>,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let wavelet = match wavelet.to_lowercase().as_str() {
        "haar" => Wavelet::Haar,
        "d4" => Wavelet::D4,
        "la8" => Wavelet::La8,
        _ => return Err(PyValueError::new_err(format!("{wavelet:?} is not haar, d4 or la8"))),
    };
    let transform = py.detach(|| {
        let series: Vec<f64> = words(series).iter().map(|&word| f64::from_ne_bytes(word)).collect();
        let levels = levels.unwrap_or(wavelet.max_level(series.len()));
        wavevol::wavelet::modwt(&series, wavelet, levels)
    });
    Ok(transform.map_err(exception)?.into_coefficients().into_pyarray(py))
}

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    embed::log_to(|line| {
        LOG.lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(String::from_utf8_lossy(line).trim_end().into())
    });
    module.add_class::<monitor::Monitor>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(take_log, module)?)?;
    module.add_function(wrap_pyfunction!(modwt, module)?)
}

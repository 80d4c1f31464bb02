//! Runs long work on a thread of its own, so that the GIL is free and Ctrl-C is heard.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use wavevol::cli::embed;
use wavevol::{Cancellation, Error};

use crate::errors::exception;

pub(crate) const SIGNAL_CHECK: Duration = Duration::from_millis(50);
/// Interrupted work gets this long to end. One that is blocked on a pipe ends when that does.
pub(crate) const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Threads that log must not wait for the GIL, so their lines wait here.
static LOG: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(crate) fn start_log() {
    embed::log_to(|line| locked(&LOG).push(String::from_utf8_lossy(line).trim_end().into()));
}

/// Passes the lines so far to the logger `wavevol`.
pub(crate) fn flush_log(py: Python<'_>) -> PyResult<()> {
    let lines = std::mem::take(&mut *locked(&LOG));
    for line in lines {
        let level =
            line.split_once(':').map(|own| own.0).filter(|own| ["error", "warning"].contains(own));
        let logger = py.import("logging")?.call_method1("getLogger", ("wavevol",))?;
        logger.call_method1(level.unwrap_or("info"), ("%s", &line))?;
    }
    Ok(())
}

pub(crate) fn spawn(work: impl FnOnce() + Send + 'static) -> PyResult<()> {
    std::thread::Builder::new().name("wavevol".into()).stack_size(8 << 20).spawn(work)?;
    Ok(())
}

/// For a thread that has panicked.
pub(crate) fn internal_error() -> PyErr {
    PyRuntimeError::new_err("internal error; please report it")
}

/// Waits for an answer, until a signal's handler raises.
pub(crate) fn receive<T: Send>(py: Python<'_>, answers: &mut Receiver<T>) -> PyResult<T> {
    loop {
        let answers = &mut *answers;
        let answer = py.detach(move || answers.recv_timeout(SIGNAL_CHECK));
        flush_log(py)?;
        match answer {
            Ok(answer) => return Ok(answer),
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            Err(_) => return Err(internal_error()),
        }
    }
}

/// `stop` is called at Ctrl-C, for work that a cancellation does not reach.
pub(crate) fn run_or_stop<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    stop: impl FnOnce(),
) -> PyResult<T> {
    let cancellation = Cancellation::new();
    let (sender, mut outcome) = mpsc::channel();
    let own = cancellation.clone();
    spawn(move || drop(sender.send(own.run(work))))?;
    match receive(py, &mut outcome) {
        Ok(result) => result.map_err(exception),
        Err(interruption) => {
            cancellation.cancel();
            stop();
            py.detach(move || drop(outcome.recv_timeout(SHUTDOWN_GRACE)));
            Err(interruption)
        }
    }
}

pub(crate) fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    run_or_stop(py, work, || {})
}

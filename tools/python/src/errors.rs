//! The exceptions. All but those of the system are `ValueError`s.

use pyo3::create_exception;
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};
use pyo3::prelude::*;
use wavevol::ErrorKind;

create_exception!(wavevol, Error, PyValueError, "Any failure but one of the system.");
create_exception!(wavevol, OptionError, Error, "An option is unknown, or its value is wrong.");
create_exception!(wavevol, InputError, Error, "The data cannot be understood, or does not suit.");
create_exception!(wavevol, EstimationError, Error, "The returns are too few or too regular.");
create_exception!(
    wavevol,
    StateError,
    Error,
    "Saved state is damaged, or the object is not usable now."
);
create_exception!(wavevol, FeedError, Error, "The feeds could not start, or have all failed.");

pub(crate) fn exception(error: wavevol::Error) -> PyErr {
    let message = error.to_string();
    match (error.kind(), error.io_kind()) {
        (ErrorKind::Io, Some(kind)) => std::io::Error::new(kind, message).into(),
        (ErrorKind::Options, _) => OptionError::new_err(message),
        (ErrorKind::Estimation, _) => EstimationError::new_err(message),
        (ErrorKind::State, _) => StateError::new_err(message),
        (ErrorKind::Feed, _) => FeedError::new_err(message),
        (ErrorKind::Cancelled, _) => PyKeyboardInterrupt::new_err(()),
        _ => InputError::new_err(message),
    }
}

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    macro_rules! add {
        ($($name:ident),+) => {$(module.add(stringify!($name), module.py().get_type::<$name>())?;)+};
    }
    add!(Error, OptionError, InputError, EstimationError, StateError, FeedError);
    Ok(())
}

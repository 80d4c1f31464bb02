//! The native half of the Python package. Data comes as Arrow or NumPy arrays, and goes back as
//! NumPy arrays and plain objects.

mod arguments;
mod columns;
mod engine;
mod errors;
mod follow;
mod functions;
mod modwt;
mod monitor;
mod worker;

use pyo3::prelude::*;

#[pymodule]
fn _core(module: &Bound<'_, PyModule>) -> PyResult<()> {
    worker::start_log();
    errors::register(module)?;
    functions::register(module)?;
    module.add_function(wrap_pyfunction!(modwt::modwt, module)?)?;
    module.add_class::<modwt::IncrementalModwt>()?;
    module.add_class::<monitor::Monitor>()?;
    module.add_class::<engine::Engine>()
}

//! One symbol's monitor.

use std::collections::BTreeMap;

use pyo3::prelude::*;
use pyo3::types::PyList;
use wavevol::cli::embed::Request;
use wavevol::{Event, EventKind, Timestamp};

use crate::arguments::{self, Options, Row, Rows, candle};
use crate::columns::event_list;
use crate::errors::{StateError, exception};
use crate::worker::flush_log;

#[pyclass]
pub(crate) struct Monitor {
    /// None once it has finished.
    monitor: Option<wavevol::Monitor>,
    kinds: Vec<EventKind>,
    /// Those of a call that was interrupted come with the next.
    events: Vec<Event>,
    #[pyo3(get)]
    rejected: BTreeMap<&'static str, u64>,
}

fn collect(kinds: &[EventKind], events: &mut Vec<Event>) -> impl FnMut(Event) {
    move |event| events.extend(kinds.contains(&event.kind()).then_some(event))
}

fn finished() -> PyErr {
    StateError::new_err("this monitor has finished")
}

impl Monitor {
    fn of(monitor: Option<wavevol::Monitor>, kinds: Vec<EventKind>) -> Self {
        Self { monitor, kinds, events: Vec::new(), rejected: BTreeMap::new() }
    }

    fn hand_over<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        flush_log(py)?;
        event_list(py, &self.events).inspect(|_| self.events.clear())
    }
}

#[pymethods]
impl Monitor {
    #[new]
    fn new(py: Python<'_>, symbol: &str, options: Options) -> PyResult<Self> {
        let symbol = arguments::symbol(symbol)?;
        let setup = Request::from(options).setup().map_err(exception)?;
        let settings = setup.settings(&symbol).map_err(exception)?;
        flush_log(py)?;
        Ok(Self::of(Some(wavevol::Monitor::new(symbol, &settings)), setup.events()))
    }

    /// No state stands for a monitor that has finished.
    #[staticmethod]
    fn restore(state: Option<&[u8]>, kinds: Vec<String>) -> PyResult<Self> {
        let monitor = state.map(wavevol::Monitor::restore).transpose().map_err(exception)?;
        Ok(Self::of(monitor, arguments::kinds(&kinds)?))
    }

    fn save(&mut self) -> PyResult<Option<Vec<u8>>> {
        let mut state = Vec::new();
        Ok(self.monitor.as_mut().map(|own| own.save(&mut state)).transpose()?.map(|()| state))
    }

    #[getter]
    fn kinds(&self) -> Vec<&'static str> {
        arguments::names(&self.kinds)
    }

    fn push<'py>(&mut self, py: Python<'py>, rows: Rows<'py>) -> PyResult<Bound<'py, PyList>> {
        let monitor = self.monitor.as_mut().ok_or_else(finished)?;
        let (bar, mut emit) = (monitor.settings().bar(), collect(&self.kinds, &mut self.events));
        // The monitor counts what it rejects.
        let outcome = rows.for_each(py, |_, row| match row {
            Row::Tick(tick) => _ = monitor.handle_tick(tick, &mut emit),
            Row::Candle(start, length, values) => {
                _ = monitor.handle_candle(candle(start, length.unwrap_or(bar), values), &mut emit)
            }
        });
        drop(emit);
        self.rejected = monitor.rejections().map(|(cause, count)| (cause.name(), count)).collect();
        outcome.and_then(|()| self.hand_over(py))
    }

    fn advance<'py>(&mut self, py: Python<'py>, nanos: i64) -> PyResult<Bound<'py, PyList>> {
        let monitor = self.monitor.as_mut().ok_or_else(finished)?;
        let emit = collect(&self.kinds, &mut self.events);
        py.detach(|| monitor.handle_time(Timestamp::from_nanos(nanos), emit));
        self.hand_over(py)
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        self.monitor.take().ok_or_else(finished)?.finish(collect(&self.kinds, &mut self.events));
        self.hand_over(py)
    }
}

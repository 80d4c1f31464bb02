//! One symbol's monitor.

use std::collections::BTreeMap;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use wavevol::cli::embed;
use wavevol::{Candle, Event, EventKind, Symbol, Tick, Timestamp};

use crate::{exception, words};

#[pyclass]
pub struct Monitor {
    /// None once it has finished.
    monitor: Option<wavevol::Monitor>,
    kinds: Vec<EventKind>,
    bar: Duration,
    #[pyo3(get)]
    rejected: BTreeMap<&'static str, u64>,
}

fn writer(kinds: &[EventKind], lines: &mut Vec<u8>) -> impl FnMut(Event) {
    move |event| {
        if kinds.contains(&event.kind()) && serde_json::to_writer(&mut *lines, &event).is_ok() {
            lines.push(b'\n');
        }
    }
}

fn finished() -> PyErr {
    PyValueError::new_err("this monitor has finished")
}

#[pymethods]
impl Monitor {
    #[new]
    fn new(symbol: &str, flags: Vec<String>) -> PyResult<Self> {
        let symbol = Symbol::new(symbol).map_err(exception)?;
        let (settings, kinds) = embed::settings(&symbol, &flags).map_err(exception)?;
        let bar = settings.bar();
        let monitor = Some(wavevol::Monitor::new(symbol, &settings));
        Ok(Self { monitor, kinds, bar, rejected: BTreeMap::new() })
    }

    /// `columns` are price and size, bid and ask, or a bar's five, and all as long as `times`.
    fn push(
        &mut self,
        py: Python<'_>,
        kind: &str,
        times: &[u8],
        columns: Vec<Bound<'_, PyAny>>,
        bar_nanos: Option<u64>,
    ) -> PyResult<Vec<u8>> {
        let columns = columns
            .iter()
            .map(|column| Ok(words(column.extract()?)))
            .collect::<PyResult<Vec<_>>>()?;
        let monitor = self.monitor.as_mut().ok_or_else(finished)?;
        let mut lines = Vec::new();
        let length = bar_nanos.map_or(self.bar, Duration::from_nanos);
        py.detach(|| {
            let mut emit = writer(&self.kinds, &mut lines);
            for (row, &time) in words(times).iter().enumerate() {
                let time = Timestamp::from_nanos(i64::from_ne_bytes(time));
                let value = |column: usize| f64::from_ne_bytes(columns[column][row]);
                // The monitor counts what it rejects.
                let _ = match kind {
                    "trades" => {
                        monitor.handle_tick(Tick::trade(time, value(0), value(1)), &mut emit)
                    }
                    "quotes" => {
                        monitor.handle_tick(Tick::quote(time, value(0), value(1)), &mut emit)
                    }
                    _ => monitor.handle_candle(
                        Candle::new(time, length, std::array::from_fn(value), value(4)),
                        &mut emit,
                    ),
                };
            }
        });
        self.rejected = monitor.rejections().map(|(cause, count)| (cause.name(), count)).collect();
        Ok(lines)
    }

    fn advance(&mut self, py: Python<'_>, nanos: i64) -> PyResult<Vec<u8>> {
        let monitor = self.monitor.as_mut().ok_or_else(finished)?;
        let mut lines = Vec::new();
        py.detach(|| {
            monitor.handle_time(Timestamp::from_nanos(nanos), writer(&self.kinds, &mut lines))
        });
        Ok(lines)
    }

    fn finish(&mut self) -> PyResult<Vec<u8>> {
        let mut lines = Vec::new();
        self.monitor.take().ok_or_else(finished)?.finish(writer(&self.kinds, &mut lines));
        Ok(lines)
    }
}

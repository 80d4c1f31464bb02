//! What the Python half hands over.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3_arrow::PyTable;
use wavevol::cli::embed::Request;
use wavevol::{Candle, EventKind, Source, Symbol, Tick, Timestamp};

use crate::errors::{InputError, OptionError};
use crate::worker::{SIGNAL_CHECK, flush_log};

#[derive(FromPyObject)]
pub(crate) struct Options {
    flags: Vec<String>,
    weights: Vec<(String, String, f64)>,
    alerts: Vec<Vec<String>>,
    sections: Vec<(String, Vec<String>)>,
}

impl From<Options> for Request {
    fn from(Options { flags, weights, alerts, sections }: Options) -> Self {
        let mut request = Self::default();
        (request.flags, request.weights) = (flags, weights);
        (request.alerts, request.sections) = (alerts, sections);
        request
    }
}

/// A list of paths, an array of returns, or an Arrow table.
pub(crate) fn source(data: &Bound<'_, PyAny>) -> PyResult<Source> {
    if data.is_instance_of::<pyo3::types::PyList>() {
        Ok(Source::files(data.extract::<Vec<PathBuf>>()?))
    } else if let Ok(returns) = data.extract::<PyReadonlyArray1<f64>>() {
        Ok(Source::returns(returns.as_array().to_vec()))
    } else {
        let (batches, schema) = data.extract::<PyTable>()?.into_inner();
        Ok(Source::arrow(schema, batches))
    }
}

pub(crate) fn symbol(name: &str) -> PyResult<Symbol> {
    Symbol::new(name).map_err(|error| InputError::new_err(format!("{name:?}: {error}")))
}

pub(crate) fn kinds(names: &[String]) -> PyResult<Vec<EventKind>> {
    let kind = |name: &String| {
        let found = EventKind::ALL.iter().copied().find(|own| own.name() == name);
        found.ok_or_else(|| OptionError::new_err(format!("{name:?} is no type of event")))
    };
    names.iter().map(kind).collect()
}

pub(crate) fn names(kinds: &[EventKind]) -> Vec<&'static str> {
    kinds.iter().map(|own| own.name()).collect()
}

/// The columns are price and size, bid and ask, or a bar's five, and all as long as the times.
#[derive(FromPyObject)]
pub(crate) struct Rows<'py> {
    kind: String,
    times: PyReadonlyArray1<'py, i64>,
    columns: Vec<PyReadonlyArray1<'py, f64>>,
    /// Of each bar. By default, that of the monitor.
    bar_nanos: Option<u64>,
}

pub(crate) enum Row {
    Tick(Tick),
    /// Given the monitor's bar.
    Candle(Timestamp, Option<Duration>, [f64; 5]),
}

pub(crate) fn candle(start: Timestamp, length: Duration, values: [f64; 5]) -> Candle {
    let [open, high, low, close, volume] = values;
    Candle::new(start, length, [open, high, low, close], volume)
}

impl Rows<'_> {
    /// Calls `take` with each row's place and values, without the GIL, until a signal's handler raises.
    pub(crate) fn for_each(
        &self,
        py: Python<'_>,
        mut take: impl FnMut(usize, Row) + Send,
    ) -> PyResult<()> {
        let times = self.times.as_array();
        let columns: Vec<_> = self.columns.iter().map(|own| own.as_array()).collect();
        let (kind, length) = (&*self.kind, self.bar_nanos.map(Duration::from_nanos));
        let mut rows = 0..times.len();
        while !rows.is_empty() {
            py.detach(|| {
                let began = Instant::now();
                for row in rows.by_ref() {
                    let time = Timestamp::from_nanos(times[row]);
                    let value = |column: usize| columns[column][row];
                    take(
                        row,
                        match kind {
                            "trades" => Row::Tick(Tick::trade(time, value(0), value(1))),
                            "quotes" => Row::Tick(Tick::quote(time, value(0), value(1))),
                            _ => Row::Candle(time, length, std::array::from_fn(value)),
                        },
                    );
                    if row % 16 == 0 && began.elapsed() > SIGNAL_CHECK {
                        break;
                    }
                }
            });
            flush_log(py)?;
            py.check_signals()?;
        }
        Ok(())
    }
}

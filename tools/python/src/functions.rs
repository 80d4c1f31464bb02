//! The commands, as functions.

use std::sync::mpsc::{self, SyncSender};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pythonize::pythonize;
use serde::Serialize;
use wavevol::cli::embed::{Call, Request, Simulation};
use wavevol::offline::{BacktestReport, MarketTicks};
use wavevol::{Event, Reach};

use crate::arguments::{Options, source};
use crate::columns::{Column, EventTable, PyColumns, Table, event_list};
use crate::worker::{internal_error, run, run_or_stop};

/// As the command's JSON would be read: with lists for tuples, and None for what is not finite.
fn report<'py>(py: Python<'py>, result: &impl Serialize) -> PyResult<Bound<'py, PyAny>> {
    let map =
        serde_json::to_value(result).map_err(|own| PyRuntimeError::new_err(own.to_string()))?;
    Ok(pythonize(py, &map)?)
}

/// Passes events to another thread, many at a time.
struct Batcher {
    events: Vec<Event>,
    sender: SyncSender<Vec<Event>>,
}

impl Batcher {
    const SIZE: usize = 256;

    fn push(&mut self, event: &Event) {
        self.events.push(event.clone());
        if self.events.len() == Self::SIZE {
            self.flush();
        }
    }

    fn flush(&mut self) {
        // If the other thread has panicked, joining it will tell.
        _ = self.sender.send(std::mem::replace(&mut self.events, Vec::with_capacity(Self::SIZE)));
    }
}

impl Drop for Batcher {
    fn drop(&mut self) {
        self.flush();
    }
}

/// `add` runs beside the engine, which it would otherwise slow by a fifth.
fn play<T: Default + Send + 'static>(
    data: &Bound<'_, PyAny>,
    options: Options,
    add: fn(&mut T, Event),
) -> PyResult<T> {
    let (source, call) = (source(data)?, Call::default());
    let (sender, batches) = mpsc::sync_channel::<Vec<Event>>(16);
    let collector = std::thread::Builder::new().name("collector".into()).spawn(move || {
        let mut collected = T::default();
        batches.into_iter().flatten().for_each(|event| add(&mut collected, event));
        collected
    })?;
    let (mut batcher, running) = (Batcher { events: Vec::new(), sender }, call.clone());
    let take = move |event: &Event| batcher.push(event);
    run_or_stop(
        data.py(),
        move || Request::from(options).replay(source, &running, take),
        || call.stop(),
    )?;
    data.py().detach(|| collector.join()).map_err(|_| internal_error())
}

#[pyfunction]
fn replay<'py>(data: &Bound<'py, PyAny>, options: Options) -> PyResult<PyColumns<'py>> {
    let events = play(data, options, |all: &mut EventTable, event| all.add(&event))?;
    events.table.into_python(data.py())
}

#[pyfunction]
fn events<'py>(data: &Bound<'py, PyAny>, options: Options) -> PyResult<Bound<'py, PyAny>> {
    let events = play(data, options, Vec::push)?;
    Ok(event_list(data.py(), &events)?.into_any())
}

macro_rules! study {
    ($($name:ident),+) => {$(
        #[pyfunction]
        fn $name<'py>(data: &Bound<'py, PyAny>, options: Options) -> PyResult<Bound<'py, PyAny>> {
            let source = source(data)?;
            report(data.py(), &run(data.py(), move || Request::from(options).$name(source))?)
        }
    )+};
}

study!(fit, analyze, measure);

fn forecasts(result: &BacktestReport) -> Table {
    let mut table = Table::default();
    for (row, own) in result.forecasts().enumerate() {
        table.column("time").set_integer(row, own.time.as_nanos());
        table.column("symbol").set_text(row, own.symbol.as_str());
        match &own.reach {
            Reach::Term(term, _) => table.column("term").set_text(row, term),
            Reach::Horizon(span) if span.subsec_nanos() == 0 => {
                table.column("seconds").set_integer(row, span.as_secs() as i64)
            }
            Reach::Horizon(span) => {
                table.column("seconds").set_float(row, span.as_nanos() as f64 / 1e9)
            }
            _ => {}
        }
        table.column("realized").set_float(row, own.realized);
        for (model, &variance) in result.forecast_models().iter().zip(&own.variances) {
            table.column(model).set_float(row, variance);
        }
    }
    table
}

#[pyfunction]
fn backtest<'py>(
    data: &Bound<'py, PyAny>,
    options: Options,
) -> PyResult<(Bound<'py, PyAny>, PyColumns<'py>)> {
    let (py, source) = (data.py(), source(data)?);
    let work = move || Request::from(options).backtest(source).map(|own| (forecasts(&own), own));
    let (table, result) = run(py, work)?;
    Ok((report(py, &result)?, table.into_python(py)?))
}

fn tick_table(py: Python<'_>, mut ticks: MarketTicks, truth: bool) -> PyResult<Table> {
    let (mut table, mut rows) = (Table::default(), 0);
    loop {
        let before = rows;
        py.detach(|| {
            for own in ticks.by_ref().take(1 << 16) {
                table.column("time").set_integer(rows, own.tick.time().as_nanos());
                table.column("symbol").set_text(rows, own.symbol.as_str());
                if let Some((bid, ask)) = own.tick.bid_and_ask() {
                    table.column("bid").set_float(rows, bid);
                    table.column("ask").set_float(rows, ask);
                } else {
                    table.column("price").set_float(rows, own.tick.price());
                    table.column("size").set_integer(rows, own.tick.size().unwrap_or(0.0) as i64);
                }
                if truth {
                    table.column("jump").set_float(rows, own.jump.unwrap_or(0.0));
                }
                rows += 1;
            }
        });
        py.check_signals()?;
        if rows == before {
            return Ok(table);
        }
    }
}

#[pyfunction]
fn simulate(py: Python<'_>, model: String, options: Options) -> PyResult<PyColumns<'_>> {
    let table = match run(py, move || Request::from(options).simulate(&model))? {
        (Simulation::Ticks(ticks, quotes), truth) => {
            let mut table = tick_table(py, *ticks, truth)?;
            // Even without a tick, the frame has its columns.
            let prices = if quotes { ["bid", "ask"] } else { ["price", "size"] };
            ["time", "symbol"].iter().chain(&prices).for_each(|name| _ = table.column(name));
            table
        }
        (Simulation::Returns(series), truth) => {
            let mut table = Table::default();
            *table.column("return") = Column::of_floats(series.returns);
            if truth {
                *table.column("variance") = Column::of_floats(series.variances);
            }
            table
        }
    };
    table.into_python(py)
}

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    macro_rules! add {
        ($($name:ident),+) => {$(module.add_function(wrap_pyfunction!($name, module)?)?;)+};
    }
    add!(replay, events, fit, analyze, measure, backtest, simulate);
    Ok(())
}

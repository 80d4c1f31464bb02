//! Many symbols and their portfolios.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, TryLockError};

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyList;
use wavevol::cli::embed::{Request, Setup};
use wavevol::{Error, Event, Feeds, Timestamp};

use crate::arguments::{self, Options, Row, Rows, candle, source};
use crate::columns::{EventTable, PyColumns, event_list};
use crate::errors::{StateError, exception};
use crate::follow::Follower;
use crate::worker::{flush_log, locked, run};

/// Shared with the thread of a long call.
pub(crate) struct State {
    /// None once it has finished.
    pub(crate) engine: Option<wavevol::Engine>,
    /// Those of a call that was interrupted or failed come with the next.
    pub(crate) events: Vec<Event>,
}

#[pyclass]
pub(crate) struct Engine {
    state: Arc<Mutex<State>>,
    setup: Setup,
    follower: Mutex<Option<Follower>>,
    rejected: BTreeMap<&'static str, u64>,
}

impl State {
    fn parts(&mut self) -> PyResult<(&mut wavevol::Engine, &mut Vec<Event>)> {
        let engine = self.engine.as_mut();
        Ok((
            engine.ok_or_else(|| StateError::new_err("this engine has finished"))?,
            &mut self.events,
        ))
    }

    fn hand_over<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        flush_log(py)?;
        event_list(py, &self.events).inspect(|_| self.events.clear())
    }
}

impl Engine {
    fn of(engine: Option<wavevol::Engine>, setup: Setup) -> Self {
        let state = Arc::new(Mutex::new(State { engine, events: Vec::new() }));
        Self { state, setup, follower: Mutex::default(), rejected: BTreeMap::new() }
    }

    fn state(&self) -> PyResult<MutexGuard<'_, State>> {
        let state = match self.state.try_lock() {
            // A cancellation unwinds, but only between two batches.
            Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
            other => other.ok(),
        };
        let busy = || StateError::new_err("this engine is still reading, or following feeds");
        state.filter(|_| locked(&self.follower).is_none()).ok_or_else(busy)
    }

    fn run_long(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut wavevol::Engine, &mut Vec<Event>) -> Result<(), Error> + Send + 'static,
    ) -> PyResult<()> {
        self.state()?.parts()?;
        let shared = self.state.clone();
        run(py, move || {
            let State { engine, events } = &mut *locked(&shared);
            engine.as_mut().map_or(Ok(()), |engine| work(engine, events))
        })
    }

    fn call<'py>(
        &self,
        py: Python<'py>,
        work: impl FnOnce(&mut wavevol::Engine, &mut dyn FnMut(Event)) + Send,
    ) -> PyResult<Bound<'py, PyList>> {
        let mut state = self.state()?;
        let (engine, events) = state.parts()?;
        py.detach(|| work(engine, &mut |event| events.push(event)));
        state.hand_over(py)
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(py: Python<'_>, options: Options) -> PyResult<Self> {
        let setup = Request::from(options).setup().map_err(exception)?;
        let engine = setup.config().and_then(|config| wavevol::Engine::new(&config));
        let own = Self::of(Some(engine.map_err(exception)?), setup);
        if let Some(history) = own.setup.warm_up() {
            own.run_long(py, |engine, _| engine.warm_up(history))?;
        }
        flush_log(py).map(|()| own)
    }

    /// No state stands for an engine that has finished. Of the options, the engine takes the types
    /// of event and those of the input.
    #[staticmethod]
    fn restore(py: Python<'_>, state: Option<Vec<u8>>, options: Options) -> PyResult<Self> {
        let setup = Request::from(options).setup().map_err(exception)?;
        let mut engine =
            run(py, move || state.map(|own| wavevol::Engine::restore(&own[..])).transpose())?;
        engine.iter_mut().for_each(|own| own.set_events(setup.events()));
        Ok(Self::of(engine, setup))
    }

    fn save(&mut self, py: Python<'_>) -> PyResult<Option<Vec<u8>>> {
        if let Some(follower) = &mut *locked(&self.follower) {
            return follower.save(py).map(Some);
        }
        let (mut state, mut saved) = (self.state()?, Vec::new());
        let Some(engine) = &mut state.engine else { return Ok(None) };
        py.detach(|| engine.save(&mut saved))?;
        Ok(Some(saved))
    }

    fn reconfigure(&mut self, py: Python<'_>, options: Options) -> PyResult<()> {
        let setup = Request::from(options).setup().map_err(exception)?;
        let config = setup.config().map_err(exception)?;
        self.state()?.parts()?.0.reconfigure(&config).map_err(exception)?;
        self.setup = setup;
        flush_log(py)
    }

    #[getter]
    fn kinds(&self) -> Vec<&'static str> {
        arguments::names(&self.setup.events())
    }

    #[getter]
    fn symbols(&self) -> PyResult<Vec<String>> {
        Ok(self.state()?.parts()?.0.symbols().map(ToString::to_string).collect())
    }

    /// Those so far, if it has finished or is busy.
    #[getter]
    fn rejected(&mut self) -> BTreeMap<&'static str, u64> {
        let counts = |own: &wavevol::Engine| {
            own.rejections().map(|(cause, count)| (cause.name(), count)).collect()
        };
        let current = self.state().ok().and_then(|state| state.engine.as_ref().map(counts));
        self.rejected = current.unwrap_or_else(|| self.rejected.clone());
        self.rejected.clone()
    }

    fn warm_up(&mut self, data: &Bound<'_, PyAny>) -> PyResult<()> {
        let history = self.setup.source(source(data)?);
        self.run_long(data.py(), |engine, _| engine.warm_up(history))
    }

    fn replay<'py>(&mut self, data: &Bound<'py, PyAny>) -> PyResult<PyColumns<'py>> {
        let source = self.setup.source(source(data)?);
        self.run_long(data.py(), |engine, events| engine.read(source, |event| events.push(event)))?;
        let (events, mut rows) = (std::mem::take(&mut self.state()?.events), EventTable::default());
        data.py().detach(|| events.iter().for_each(|event| rows.add(event)));
        rows.table.into_python(data.py())
    }

    /// Each row's code indexes `names`.
    fn push<'py>(
        &mut self,
        py: Python<'py>,
        names: Vec<String>,
        codes: PyReadonlyArray1<'py, i64>,
        rows: Rows<'py>,
    ) -> PyResult<Bound<'py, PyList>> {
        let symbols =
            names.iter().map(|own| arguments::symbol(own)).collect::<PyResult<Vec<_>>>()?;
        let (codes, mut state) = (codes.as_array(), self.state()?);
        let (engine, events) = state.parts()?;
        rows.for_each(py, |place, row| {
            let (symbol, emit) = (&symbols[codes[place] as usize], |event| events.push(event));
            match row {
                Row::Tick(tick) => engine.handle_tick(symbol, tick, emit),
                Row::Candle(start, length, values) => {
                    let length = length.unwrap_or_else(|| engine.settings(symbol).bar());
                    engine.handle_candle(symbol, candle(start, length, values), emit)
                }
            }
        })?;
        state.hand_over(py)
    }

    fn advance<'py>(&mut self, py: Python<'py>, nanos: i64) -> PyResult<Bound<'py, PyList>> {
        self.call(py, |engine, emit| engine.handle_time(Timestamp::from_nanos(nanos), emit))
    }

    /// None if there is no such symbol.
    fn edit<'py>(
        &mut self,
        py: Python<'py>,
        name: &str,
        removes: bool,
    ) -> PyResult<Option<Bound<'py, PyList>>> {
        let symbol = arguments::symbol(name)?;
        if self.state()?.parts()?.0.symbols().all(|own| *own != symbol) {
            return Ok(None);
        }
        let edit = |engine: &mut wavevol::Engine, emit: &mut dyn FnMut(Event)| {
            _ = if removes { engine.remove(&symbol, emit) } else { engine.reset(&symbol, emit) }
        };
        self.call(py, edit).map(Some)
    }

    fn finish<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        let mut state = self.state()?;
        state.parts()?;
        let State { engine, events } = &mut *state;
        let counts = py.detach(|| engine.take().map(|own| own.finish(|event| events.push(event))));
        let events = state.hand_over(py);
        drop(state);
        self.rejected = counts.into_iter().flatten().map(|own| (own.0.name(), own.1)).collect();
        events
    }

    /// Returns the events that were still to be handed over.
    fn start_following<'py>(
        &mut self,
        py: Python<'py>,
        specs: Vec<String>,
        urls: (Option<String>, Option<String>, Option<String>),
        warm_up: bool,
    ) -> PyResult<Bound<'py, PyList>> {
        let (feed_url, rest_url, nats) = urls;
        let mut feeds = Feeds::new(specs).warm_up(warm_up);
        feeds = feed_url.iter().fold(feeds, |all, url| all.feed_url(url));
        feeds = rest_url.iter().fold(feeds, |all, url| all.rest_url(url));
        feeds = nats.iter().fold(feeds, |all, url| all.nats(url));
        let earlier = self.call(py, |_, _| {})?;
        *locked(&self.follower) = Some(Follower::start(self.state.clone(), feeds)?);
        Ok(earlier)
    }

    /// None when the feeds have ended.
    fn next_event<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let next = locked(&self.follower).as_mut().map_or(Ok(None), |own| own.next(py))?;
        Ok(next.map(|event| pythonize::pythonize(py, &event)).transpose()?)
    }

    fn stop_following(&mut self, py: Python<'_>) {
        let follower = locked(&self.follower).take();
        py.detach(|| follower.map(|own| own.stop(&self.state)));
    }
}

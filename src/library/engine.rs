//! Many symbols and their portfolios, on the caller's thread.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use crate::cancel;
use crate::config::Config;
use crate::engine::{
    Batch, ConnectionId, Edit, Imported, InlineShard, Mode, Now, Output, PartJoiner, RunCounters,
    Sequencer, SequencerOptions, SourcePosition, StageInput, StrictError, SymbolIndex,
};
use crate::error::Error;
use crate::feed::{Batches, Files, MAX_BATCH, in_parts};
use crate::market::{
    Candle, Cause, Event, EventKind, Input, Notice, Observation, Rejection, RejectionCounts,
    Symbol, Tick, Timestamp,
};
use crate::portfolio::{PortfolioStage, Wanted};
use crate::settings::{Settings, SettingsBuilder, SettingsBySymbol};
use crate::source::{Source, WarmUp, check_rejections};

/// The whole monitor, for any number of symbols and portfolios. It has no thread, and reads no
/// clock unless it is made live.
///
/// Each method hands the events that it causes to `emit`, in order. They equal those of
/// `wavevol replay` on the same input, which must be in the order of time. A refit runs inside the
/// call that makes it due, and takes a few milliseconds. As with a [`Monitor`](crate::Monitor), a
/// tick that jumps ahead in time waits for the next to confirm it.
///
/// ```
/// use wavevol::offline::{MarketOptions, simulate_market};
/// use wavevol::{Config, Engine, EventKind, Payload};
///
/// let config = Config::default()
///     .portfolio("pair", [("ALPHA", 1e6), ("BRAVO", -5e5)])
///     .events([EventKind::Portfolio]);
/// let mut engine = Engine::new(&config)?;
/// let mut losses = Vec::new();
/// for own in simulate_market(&MarketOptions::default().symbols(2).rate(0.2))? {
///     engine.handle_tick(&own.symbol, own.tick, |event| {
///         if let Payload::Portfolio(portfolio) = event.payload {
///             losses.push(portfolio.risks[0].value_at_risk_99);
///         }
///     });
/// }
/// assert_eq!(losses.len(), 287);
/// # Ok::<(), wavevol::Error>(())
/// ```
pub struct Engine {
    pub(super) sequencer: Sequencer<InlineShard>,
    /// As the caller's ticks number them.
    pub(super) symbols: SymbolIndex,
    parts: PartJoiner,
    pub(super) stage: PortfolioStage,
    wanted: Wanted,
    /// Of the input that is being read.
    pub(super) counters: RunCounters,
    rejected: RejectionCounts,
    failure: Option<StrictError>,
    /// Made, and not yet handed over.
    pub(super) events: VecDeque<Event>,
}

impl Engine {
    /// An engine that has seen nothing yet.
    ///
    /// # Errors
    ///
    /// If an option is out of range, or does not fit the others.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Ok(Self::with(config.resolve(None).map_err(Error::of)?.into(), config))
    }

    /// Of `config`, it takes only the types of event and the limit on symbols.
    pub(super) fn with(settings: Arc<SettingsBySymbol>, config: &Config) -> Self {
        let (mode, limit) = (Mode::Replay, config.limit());
        let options = SequencerOptions { settings, mode, limit, keeps_state: true };
        Self {
            sequencer: Sequencer::new(options, InlineShard::default()),
            symbols: SymbolIndex::default(),
            parts: PartJoiner::default(),
            stage: PortfolioStage::default(),
            wanted: Wanted::of(&config.events),
            counters: RunCounters::default(),
            rejected: RejectionCounts::default(),
            failure: None,
            events: VecDeque::new(),
        }
    }

    /// Takes a trade or a quote. A new symbol gets a monitor, and an unusable tick is
    /// [counted](Self::rejections).
    pub fn handle_tick(&mut self, symbol: &Symbol, tick: Tick, emit: impl FnMut(Event)) {
        self.handle_one(symbol, Observation::Tick(tick), emit);
    }

    /// Takes a candle no longer than its symbol's bar.
    pub fn handle_candle(&mut self, symbol: &Symbol, candle: Candle, emit: impl FnMut(Event)) {
        self.handle_one(symbol, Observation::Candle(candle), emit);
    }

    /// Takes many ticks or candles, which is faster than one at a time.
    pub fn handle_all(
        &mut self,
        inputs: impl IntoIterator<Item: Into<Input>>,
        mut emit: impl FnMut(Event),
    ) {
        let mut inputs = inputs.into_iter().map(Into::into).fuse();
        loop {
            cancel::check();
            let batch = self.next_part(&mut inputs);
            if batch.is_empty() {
                return self.hand_over(emit);
            }
            self.apply(ConnectionId::FILES, batch, Now::UNUSED, &mut emit);
        }
    }

    /// Tells the engine that the market's time has reached `now`, so that bars close and sessions
    /// end without a tick. A time outside the years 1800 to 2199 does nothing.
    pub fn handle_time(&mut self, now: Timestamp, emit: impl FnMut(Event)) {
        self.step(|sequencer| sequencer.handle_time(now));
        self.hand_over(emit);
    }

    /// Tells the engine that its feed is down. Until a symbol's next tick it builds no bars, and
    /// the return across the outage is neither a jump nor part of a bar.
    pub fn handle_outage(&mut self, emit: impl FnMut(Event)) {
        let notice = Notice::Outage(Cause::FeedDown);
        self.step(|own| own.handle_notice(ConnectionId::FILES, None, notice, Now::UNUSED));
        self.hand_over(emit);
    }

    /// Takes all of a source, after its [warm-up](Source::warm_up) if it has one. The last bars
    /// stay open, for a later source or for [`finish`](Self::finish).
    ///
    /// ```
    /// use wavevol::offline::{MarketOptions, simulate_market};
    /// use wavevol::{Config, Engine, Source};
    ///
    /// let ticks = simulate_market(&MarketOptions::default().n(5000))?;
    /// let (mut engine, mut events) = (Engine::new(&Config::default())?, Vec::new());
    /// engine.read(Source::new(ticks), |event| events.push(event))?;
    /// engine.finish(|event| events.push(event));
    /// assert!(events.len() > 30);
    /// # Ok::<(), wavevol::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If it cannot be read, its bars are longer than the engine's, or most of its rows are
    /// rejected. What came before the failure has been taken.
    pub fn read(&mut self, source: Source, mut emit: impl FnMut(Event)) -> Result<(), Error> {
        self.counting(|engine| engine.read_source(source, &mut emit)).map_err(Error::of)
    }

    /// Learns from earlier data, which causes no events. Daily bars supply the years before
    /// shorter ones, and should end before the input begins.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn warm_up(&mut self, history: Source) -> Result<(), Error> {
        let learn = |engine: &mut Self| {
            let (mut names, strict) = (Vec::new(), history.strict);
            let history = engine.open_warm_up(history, &mut names, Timestamp::now)?;
            engine.counters = RunCounters::new(names, strict);
            engine.learn(history)
        };
        self.counting(learn).map_err(Error::of)
    }

    /// Takes a new config, and keeps all that is still valid under it. What is lost is logged.
    ///
    /// # Errors
    ///
    /// As for [`new`](Self::new). Nothing has changed then.
    pub fn reconfigure(&mut self, config: &Config) -> Result<(), Error> {
        let settings = config.resolve(None).map_err(Error::of)?;
        self.set_events(config.events.iter().copied());
        self.sequencer.limit = config.limit();
        self.step(|sequencer| sequencer.reconfigure(settings.into()));
        Ok(())
    }

    /// Chooses the types of event to put out. No event's number changes by it.
    pub fn set_events(&mut self, kinds: impl IntoIterator<Item = EventKind>) {
        self.wanted.events = kinds.into_iter().collect();
    }

    /// Drops a symbol and all that it has learned. False if there is none such.
    pub fn remove(&mut self, symbol: &Symbol, emit: impl FnMut(Event)) -> bool {
        self.edit(symbol, Edit::Remove, emit)
    }

    /// Lets a symbol learn anew, under a new epoch. False if there is none such.
    pub fn reset(&mut self, symbol: &Symbol, emit: impl FnMut(Event)) -> bool {
        self.edit(symbol, Edit::Reset, emit)
    }

    /// Ends the input: resolves undecided jumps and closes the last bars. Returns the final
    /// [`rejections`](Self::rejections), since ticks that were pending are judged only now.
    pub fn finish(mut self, emit: impl FnMut(Event)) -> Vec<(Rejection, u64)> {
        self.step(|sequencer| sequencer.finish(Now::UNUSED));
        self.hand_over(emit);
        self.rejections().collect()
    }

    /// The symbols that have a monitor.
    pub fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.sequencer.router.symbols()
    }

    /// Those that a symbol has, or would have.
    pub fn settings(&self, symbol: &Symbol) -> &Settings {
        self.sequencer.router.settings().of(symbol)
    }

    /// Each cause for which input was rejected, with its count since the engine was made or restored.
    pub fn rejections(&self) -> impl Iterator<Item = (Rejection, u64)> {
        self.rejected.iter()
    }

    fn edit(&mut self, symbol: &Symbol, edit: Edit, emit: impl FnMut(Event)) -> bool {
        let is_known = self.step(|sequencer| sequencer.edit(symbol, edit));
        self.hand_over(emit);
        is_known
    }

    fn handle_one(&mut self, symbol: &Symbol, input: Observation, mut emit: impl FnMut(Event)) {
        let mut batch = Batch::default();
        self.symbols.push(&mut batch, symbol, input, SourcePosition::default());
        self.apply(ConnectionId::FILES, batch, Now::UNUSED, &mut emit);
    }

    pub(super) fn batch_of(&mut self, inputs: impl Iterator<Item = Input>) -> Batch {
        let mut batch = Batch::default();
        for Input { symbol, observation } in inputs {
            self.symbols.push(&mut batch, &symbol, observation, SourcePosition::default());
        }
        batch
    }

    /// Takes inputs up to the first past one part's length, so that a cancellation is noticed soon
    /// and leaves the others with the caller.
    fn next_part(&mut self, inputs: &mut impl Iterator<Item = Input>) -> Batch {
        let router = &self.sequencer.router;
        let length = Batch::part_length(router.settings().common.bar, router.symbol_count());
        let (mut end, mut is_full) = (None, false);
        let part = std::iter::from_fn(|| {
            let input = if is_full { None } else { inputs.next() }?;
            let start = input.observation.start();
            is_full = start > *end.get_or_insert_with(|| start + length);
            Some(input)
        });
        self.batch_of(part.take(MAX_BATCH))
    }

    pub(super) fn apply(
        &mut self,
        connection: ConnectionId,
        mut batch: Batch,
        now: Now,
        emit: &mut dyn FnMut(Event),
    ) {
        let router = &self.sequencer.router;
        let (bar, symbols) = (router.settings().common.bar, router.symbol_count());
        loop {
            let head = batch.split_part(bar, symbols);
            let is_last = head.is_none();
            let part = head.unwrap_or_else(|| std::mem::take(&mut batch));
            self.step(|sequencer| sequencer.handle_batch(connection, part, now));
            self.hand_over(&mut *emit);
            if is_last {
                return;
            }
        }
    }

    /// Calls the sequencer, and queues the events that come of it.
    pub(super) fn step<T>(&mut self, call: impl FnOnce(&mut Sequencer<InlineShard>) -> T) -> T {
        let result = cancel::shielded(|| call(&mut self.sequencer));
        for output in self.sequencer.router.downstream.drain_outputs() {
            match output {
                Output::Event(event) if self.wanted.events.contains(&event.kind()) => {
                    self.events.push_back(event)
                }
                Output::Rejected(row) => {
                    self.rejected.record(row.cause);
                    let failure = self.counters.reject(&row).err();
                    self.failure = self.failure.take().or(failure);
                }
                Output::Stage(part) => match self.parts.join(*part) {
                    Some(StageInput::Report(report)) => {
                        let made = self.stage.take_report(report, &self.wanted).events;
                        self.events.extend(made.into_iter().map(|(_, event)| event));
                    }
                    Some(StageInput::Restore(stage)) => self.stage = *stage.unwrap_or_default(),
                    None => {}
                },
                _ => {}
            }
        }
        result
    }

    fn hand_over(&mut self, emit: impl FnMut(Event)) {
        self.events.drain(..).for_each(emit);
    }

    /// What the common settings were built from, with their bar.
    pub(super) fn common(&self) -> SettingsBuilder {
        self.sequencer.router.settings().common.clone().into()
    }

    /// Runs the reading of one source, which sets its own counters.
    fn counting(
        &mut self,
        read: impl FnOnce(&mut Self) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let before = self.sequencer.rows;
        self.failure = None;
        let outcome = read(self);
        let counters = std::mem::take(&mut self.counters);
        outcome?;
        let settings = &self.sequencer.router.settings().common;
        check_rejections(self.sequencer.rows - before, &counters.rejected, settings)
    }

    fn open_warm_up(
        &self,
        history: Source,
        names: &mut Vec<String>,
        start_of_input: impl FnOnce() -> Timestamp,
    ) -> anyhow::Result<WarmUp> {
        WarmUp::open(
            history,
            &self.common(),
            self.sequencer.router.settings(),
            names,
            start_of_input,
        )
    }

    fn read_source(
        &mut self,
        mut source: Source,
        emit: &mut dyn FnMut(Event),
    ) -> anyhow::Result<()> {
        let (earlier, strict, mut names) = (source.warm_up.take(), source.strict, Vec::new());
        let recording = source.take_recording()?;
        let mut files = source.open(&self.common(), &mut names)?;
        files.check_step()?;
        files.check_bar(self.sequencer.router.settings().longest_bar(), false)?;
        let recorded = recording.as_ref().map(|own| own.first_contents()).transpose()?;
        let start =
            || recorded.map(|own| own.taken).or(files.start()).unwrap_or_else(Timestamp::now);
        let history = earlier.map(|own| self.open_warm_up(*own, &mut names, start)).transpose()?;
        self.counters = RunCounters::new(names, strict);
        history.map_or(Ok(()), |own| self.learn(own))?;
        if let Some(recording) = recording {
            return self.import(recording.import(false), emit);
        }
        let mut indices = Vec::new();
        self.for_each_batch(Files::into_batches(files), |engine, mut batch| {
            engine.symbols.adopt(&mut batch, &mut indices);
            engine.apply(ConnectionId::FILES, batch, Now::UNUSED, emit);
        })
    }

    fn learn(&mut self, history: WarmUp) -> anyhow::Result<()> {
        // The history's own events are muted, and any others wait for the next call.
        let mut others = Vec::new();
        let keep = &mut |event| others.push(event);
        let outcome = match history {
            WarmUp::Recording(recording) => self.import(recording.import(true), keep),
            WarmUp::Files(files) => {
                let connection = ConnectionId::unique();
                let apply = |own: &mut Self, batch| own.apply(connection, batch, Now::UNUSED, keep);
                // A monitor that is left in its history would stay silent.
                let outcome = cancel::deferred(|| self.for_each_batch(files.into_history(), apply));
                self.step(|sequencer| sequencer.handle_close(connection, Now::UNUSED));
                outcome.resume()
            }
        };
        others.into_iter().rev().for_each(|event| self.events.push_front(event));
        outcome
    }

    fn for_each_batch(
        &mut self,
        batches: Batches,
        mut apply: impl FnMut(&mut Self, Batch),
    ) -> anyhow::Result<()> {
        for batch in in_parts(batches, self.sequencer.router.settings().common.bar) {
            cancel::check();
            apply(self, batch?);
            self.failure.take().map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    fn import(
        &mut self,
        parts: impl Iterator<Item = anyhow::Result<Imported>>,
        emit: &mut dyn FnMut(Event),
    ) -> anyhow::Result<()> {
        let outcome = cancel::deferred(|| {
            for part in parts {
                cancel::check();
                let part = part?;
                self.step(|sequencer| sequencer.import(part, Now::UNUSED));
                self.hand_over(&mut *emit);
                self.failure.take().map_or(Ok(()), Err)?;
            }
            Ok(())
        });
        if !outcome.is_ok() {
            self.step(|sequencer| sequencer.import(Imported::End, Now::UNUSED));
        }
        outcome.resume()
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let symbols = self.sequencer.router.symbol_count();
        f.debug_struct("Engine").field("symbols", &symbols).finish_non_exhaustive()
    }
}

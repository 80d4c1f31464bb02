//! One symbol's state machine. It has no I/O, thread or clock: time is an argument.
//!
//! ```text
//! tick → clean → jump test → bar → daily pattern → MODWT window → model filters → blend → forecast
//! ```

mod bar;
mod clean;
mod forecast;
mod grid;
mod host;
mod jump;
mod machine;
mod seasonality;

pub(crate) use forecast::{Need, Refit, RefitHost};
pub(crate) use host::Host;
pub(crate) use machine::{Effect, HotState, Machine, RollState};

use crate::market::{Candle, Cause, Event, Notice, Rejection, Symbol, Tick, Timestamp};
use crate::settings::Settings;
use host::Inline;

/// Turns one symbol's ticks or candles into events.
///
/// Each method hands the events that it causes to `emit`, in order. Re-estimation runs inside the
/// call that makes it due, about once in two thousand bars; no other call allocates. The events
/// equal those of `wavevol replay` on the same input.
#[derive(Debug)]
pub struct Monitor {
    machine: Box<Machine>,
    finished_refit: Option<Box<Refit>>,
}

impl Monitor {
    /// A monitor that has seen nothing yet.
    pub fn new(symbol: Symbol, settings: &Settings) -> Self {
        Self { machine: Box::new(Machine::new(symbol, settings)), finished_refit: None }
    }

    /// Takes a trade or a quote.
    ///
    /// # Errors
    ///
    /// The cause, if the tick is unusable. It is counted, and changes nothing else.
    #[inline]
    pub fn handle_tick(&mut self, tick: Tick, emit: impl FnMut(Event)) -> Result<(), Rejection> {
        self.drive(emit, |machine, host| machine.tick(&tick, host).map(drop))
    }

    /// Takes a candle no longer than the bar. If bars are shorter than a minute, one-minute
    /// candles serve as history: they train the level and the daily pattern, and cause no events.
    ///
    /// # Errors
    ///
    /// The cause, if the candle is unusable. It is counted, and changes nothing else.
    pub fn handle_candle(
        &mut self,
        candle: Candle,
        emit: impl FnMut(Event),
    ) -> Result<(), Rejection> {
        self.drive(emit, |machine, host| machine.candle(&candle, host))
    }

    /// Tells the monitor that the market's time has reached `now`, so that bars close and
    /// sessions end without a tick.
    pub fn handle_time(&mut self, now: Timestamp, emit: impl FnMut(Event)) {
        self.drive(emit, |machine, host| machine.advance(now, host));
    }

    /// Tells the monitor that its feed is down. Until the next tick it builds no bars, and the
    /// return across the outage is neither a jump nor part of a bar.
    pub fn handle_outage(&mut self, emit: impl FnMut(Event)) {
        self.drive(emit, |machine, host| machine.notice(Notice::Outage(Cause::FeedDown), host));
    }

    /// Ends the input: resolves undecided jumps and closes the last bar.
    pub fn finish(mut self, emit: impl FnMut(Event)) {
        self.drive(emit, Machine::finish);
    }

    /// Lends the state machine, with a host that refits inline, to drivers within the crate.
    pub(crate) fn drive<T>(
        &mut self,
        emit: impl FnMut(Event),
        step: impl FnOnce(&mut Machine, &mut dyn Host) -> T,
    ) -> T {
        step(&mut self.machine, &mut Inline { emit, refit: &mut self.finished_refit })
    }

    /// How many ticks and candles were rejected for this cause.
    pub fn rejected(&self, cause: Rejection) -> u64 {
        self.machine.rejected().of(cause)
    }
}

//! The library's monitor: one symbol, driven by its caller.

use super::clean;
use super::forecast::Refit;
use super::host::{Host, Inline};
use super::machine::Machine;
use super::timestamp_filter::{Admission, Flush, FutureTimestampFilter, Stamped};
use crate::market::{
    Candle, Cause, Event, Notice, Observation, Rejection, Span, Symbol, Tick, Timestamp,
};
use crate::settings::Settings;
use crate::state::v2;

/// A daily candle this soon after the last one's end follows a weekend and holidays.
const LONG_WEEKEND: Span = Span::DAY.times(5);

/// Turns one symbol's ticks or candles into events.
///
/// Each method hands the events that it causes to `emit`, in order. Re-estimation runs inside the
/// call that makes it due, about once in two thousand bars; no other call allocates. The events
/// equal those of `wavevol replay` on the same input.
///
/// # Stamps from the future
///
/// As in a replay, the first input, and any that is over a minute ahead of all before it, is
/// pending until the next one confirms it. Its events come with that call. If the next two
/// contradict it, it is counted as [`Rejection::Future`]. A jump of over ten days takes up to 16
/// inputs to confirm.
///
/// Nothing is pending that [`handle_time`](Self::handle_time) has reached, so a live program should
/// call that before each tick. Nor is a candle that follows the last without a break, or a daily
/// one that follows it within five days.
#[derive(Debug)]
pub struct Monitor {
    machine: Box<Machine>,
    finished_refit: Option<Box<Refit>>,
    filter: FutureTimestampFilter<Observation>,
}

/// Where a monitor's filter of stamps stands.
#[derive(Debug)]
pub(crate) struct PendingInput {
    pub(crate) reached: Timestamp,
    pub(crate) observations: Vec<Observation>,
    pub(crate) trusted_until: Option<Timestamp>,
}

impl Stamped for Observation {
    fn time(&self) -> Timestamp {
        self.start()
    }

    fn symbol(&self) -> u32 {
        0
    }
}

fn apply(
    machine: &mut Machine,
    observation: &Observation,
    admission: Admission,
    host: &mut dyn Host,
) -> Result<(), Rejection> {
    match admission {
        Admission::Rejected => Err(machine.reject(Rejection::Future)),
        Admission::Accepted | Admission::Skewed => match machine.observe(observation, host) {
            Err(cause) if !cause.is_cleaning() => Err(cause),
            _ => Ok(()),
        },
    }
}

impl Monitor {
    /// A monitor that has seen nothing yet.
    pub fn new(symbol: Symbol, settings: &Settings) -> Self {
        Self {
            machine: Box::new(Machine::new(symbol, settings)),
            finished_refit: None,
            filter: FutureTimestampFilter::new(),
        }
    }

    pub(crate) fn resume(machine: Box<Machine>, input: Option<PendingInput>) -> Self {
        let filter = input.map_or_else(FutureTimestampFilter::new, |own| {
            let mut filter =
                FutureTimestampFilter::resume(own.reached, false, own.observations.into());
            own.trusted_until.into_iter().for_each(|time| filter.trust_until(time));
            filter
        });
        Self { machine, finished_refit: None, filter }
    }

    pub(crate) fn snapshot(&mut self) -> (Box<v2::Monitor>, PendingInput) {
        let input = PendingInput {
            reached: self.filter.reached().unwrap_or(Timestamp::MIN),
            observations: self.filter.pending().iter().copied().collect(),
            trusted_until: self.filter.trusted_until(),
        };
        (self.machine.snapshot(&mut self.finished_refit), input)
    }

    /// The instrument.
    pub fn symbol(&self) -> &Symbol {
        self.machine.symbol()
    }

    /// Those in force.
    pub fn settings(&self) -> &Settings {
        self.machine.settings()
    }

    /// Takes a trade or a quote.
    ///
    /// # Errors
    ///
    /// The cause, if the tick is unusable. It is counted, and enters no bar. A pending tick that is
    /// rejected later is only counted.
    #[inline]
    pub fn handle_tick(&mut self, tick: Tick, emit: impl FnMut(Event)) -> Result<(), Rejection> {
        clean::check_tick(&tick).map_err(|cause| self.machine.reject(cause))?;
        self.admit(&Observation::Tick(tick), emit)
    }

    /// Takes a candle no longer than the bar. If bars are shorter than a minute, one-minute
    /// candles serve as history: they train the level and the daily pattern, and cause no events.
    ///
    /// # Errors
    ///
    /// As for [`handle_tick`](Self::handle_tick). What cleaning sets aside, such as a
    /// [`Rejection::FillerCandle`], is counted but is no error.
    pub fn handle_candle(
        &mut self,
        candle: Candle,
        mut emit: impl FnMut(Event),
    ) -> Result<(), Rejection> {
        self.machine.check_candle(&candle).map_err(|cause| self.machine.reject(cause))?;
        let slack = if candle.is_daily() { LONG_WEEKEND } else { Span::ZERO };
        self.filter.trust_until(self.machine.last_tick() + slack);
        let outcome = self.admit(&Observation::Candle(candle), &mut emit);
        // It may follow a candle that it has just confirmed.
        self.filter.trust_until(self.machine.last_tick() + slack);
        self.release(None, emit);
        outcome
    }

    /// Tells the monitor that the market's time has reached `now`, so that bars close and
    /// sessions end without a tick.
    pub fn handle_time(&mut self, now: Timestamp, mut emit: impl FnMut(Event)) {
        self.filter.trust_until(now);
        self.release(None, &mut emit);
        // Bars stay open for what is still pending.
        let now = self.filter.pending().iter().map(Observation::start).fold(now, Timestamp::min);
        self.drive(emit, |machine, host| machine.advance(now, host));
    }

    /// Tells the monitor that its feed is down. Until the next tick it builds no bars, and the
    /// return across the outage is neither a jump nor part of a bar.
    pub fn handle_outage(&mut self, mut emit: impl FnMut(Event)) {
        self.release(Some(Flush::End), &mut emit);
        self.drive(emit, |machine, host| machine.notice(Notice::Outage(Cause::FeedDown), host));
    }

    /// Ends the input: resolves undecided jumps and closes the last bar.
    pub fn finish(mut self, mut emit: impl FnMut(Event)) {
        self.release(Some(Flush::End), &mut emit);
        self.drive(emit, Machine::finish);
    }

    /// How many ticks and candles were rejected for this cause.
    pub fn rejected(&self, cause: Rejection) -> u64 {
        self.machine.rejected().of(cause)
    }

    /// Each cause for which input was rejected, with its count.
    pub fn rejections(&self) -> impl Iterator<Item = (Rejection, u64)> {
        self.machine.rejected().iter()
    }

    /// Runs `step` on the state machine, with a host that refits on this thread.
    pub(crate) fn drive<T>(
        &mut self,
        emit: impl FnMut(Event),
        step: impl FnOnce(&mut Machine, &mut dyn Host) -> T,
    ) -> T {
        step(&mut self.machine, &mut Inline { emit, refit: &mut self.finished_refit })
    }

    #[inline]
    fn admit(
        &mut self,
        observation: &Observation,
        emit: impl FnMut(Event),
    ) -> Result<(), Rejection> {
        let mut host = Inline { emit, refit: &mut self.finished_refit };
        let mut last_outcome = Ok(());
        self.filter.admit(observation, &mut |observation, admission| {
            last_outcome = apply(&mut self.machine, observation, admission, &mut host);
        });
        if self.filter.pending().is_empty() { last_outcome } else { Ok(()) }
    }

    fn release(&mut self, flush: Option<Flush>, emit: impl FnMut(Event)) {
        let mut host = Inline { emit, refit: &mut self.finished_refit };
        self.filter.release(flush, &mut |observation, admission| {
            // The machine counts a rejection.
            let _ = apply(&mut self.machine, observation, admission, &mut host);
        });
    }
}

//! An open-loop load: each tick is due at a fixed time, however late the one before it was.
//!
//! After a run-up, a thousand ticks a second are bad prints, each of which raises a flag. Then come
//! a few real jumps a second. Their flags find the code and its data out of the cache, as a real
//! one would, and they are confirmed.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::design::{Design, JUMP_CONFIRM};
use super::warm::Walks;
use crate::market::{Span, Tick, Timestamp};

/// Sent but not timed, while sessions open and caches fill.
const RUN_UP: Duration = Duration::from_secs(1);
const PRINTS_PER_SECOND: u64 = 1000;
const JUMPS_PER_SECOND: f64 = 10.0;
const NANOS: u128 = 1_000_000_000;

/// A tick that must raise a flag.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Probe {
    Print,
    Jump,
}

/// When each tick is due, on the monotonic clock and on the market's.
#[derive(Debug, Clone)]
pub(super) struct Timetable {
    start: Instant,
    pub(super) market_start: Timestamp,
    rate: u64,
    pub(super) symbols: u64,
    pub(super) ticks: u64,
    /// The ticks of each timed phase, and how far apart its probes are.
    prints: (Range<u64>, u64),
    jumps: (Range<u64>, u64),
}

impl Timetable {
    /// Starts soon enough to matter, and late enough for the monitors to be in place.
    pub(super) fn new(design: &Design) -> Self {
        let rate = design.rate;
        let symbols = design.symbols as u64;
        let ticks_in = |time: Duration| (rate as f64 * time.as_secs_f64()) as u64;
        // With no common factor, the probes go round all symbols and never come twice running.
        let coprime_from = |least: u64| {
            let has_factor =
                |every: u64, factor| every.is_multiple_of(factor) && symbols.is_multiple_of(factor);
            (least..)
                .find(|&every| !(2..=symbols).any(|factor| has_factor(every, factor)))
                .unwrap_or(least)
        };
        // A symbol's first tick sets its price, so it is never a probe.
        let first = ticks_in(RUN_UP).max(symbols);
        let length = ticks_in(design.length);
        // No symbol jumps twice, since the first jump raises its threshold.
        let jump_every = ((rate as f64 / JUMPS_PER_SECOND) as u64).max(length.div_ceil(symbols));
        let lead = Duration::from_millis(200);
        Self {
            start: Instant::now() + lead,
            market_start: Timestamp::now() + lead.into(),
            rate,
            symbols,
            // The last jump needs its time, and a few ticks, to be confirmed.
            ticks: first + 2 * length + ticks_in(JUMP_CONFIRM.into()) + 5 * symbols,
            prints: (first..first + length, coprime_from((rate / PRINTS_PER_SECOND).max(3))),
            jumps: (first + length..first + 2 * length, coprime_from(jump_every.max(1))),
        }
    }

    fn offset(&self, tick: u64) -> Duration {
        Duration::from_nanos((u128::from(tick) * NANOS / u128::from(self.rate)) as u64)
    }

    pub(super) fn due(&self, tick: u64) -> Instant {
        self.start + self.offset(tick)
    }

    pub(super) fn instant_of(&self, time: Timestamp) -> Instant {
        self.start + Duration::from(time.since(self.market_start).max(Span::ZERO))
    }

    /// The number of the first tick that is due at `time` or later.
    pub(super) fn first_from(&self, time: Timestamp) -> u64 {
        let nanos = Duration::from(time.since(self.market_start)).as_nanos();
        (nanos * u128::from(self.rate)).div_ceil(NANOS) as u64
    }

    /// The first tick from `time` on whose place in the order of symbols is `turn`.
    pub(super) fn next_of(&self, turn: u64, time: Timestamp) -> u64 {
        let first = self.first_from(time);
        first + (turn + self.symbols - first % self.symbols) % self.symbols
    }

    /// The second of the timed phases in which something was due; none in the run-up.
    pub(super) fn second_of(&self, due: Instant) -> Option<usize> {
        Some(due.checked_duration_since(self.due(self.prints.0.start))?.as_secs() as usize)
    }

    pub(super) fn probe(&self, tick: u64) -> Option<Probe> {
        let is_in = |(range, every): &(Range<u64>, u64)| {
            range.contains(&tick) && (tick - range.start).is_multiple_of(*every)
        };
        is_in(&self.prints).then_some(Probe::Print).or(is_in(&self.jumps).then_some(Probe::Jump))
    }

    pub(super) fn count(&self, probe: Probe) -> u64 {
        let (range, every) = if probe == Probe::Print { &self.prints } else { &self.jumps };
        (range.end - range.start).div_ceil(*every)
    }
}

/// Hands out the ticks as they fall due.
pub(super) struct Load {
    timetable: Timetable,
    walks: Walks,
    step: f64,
    next: u64,
    /// A pause of the sender halfway through the prints, to show that the figures would catch one.
    stall: Option<Duration>,
}

impl Load {
    pub(super) fn new(timetable: &Timetable, walks: Walks, stall: Option<Duration>) -> Self {
        let step = Walks::step_for(walks.symbols.len() as f64 / timetable.rate as f64);
        Self { timetable: timetable.clone(), walks, step, next: 0, stall }
    }

    /// None after the last tick.
    pub(super) fn next_due(&self) -> Option<Instant> {
        (self.next < self.timetable.ticks).then(|| self.timetable.due(self.next))
    }

    /// The next tick with its number and symbol, if it is due by `now`.
    pub(super) fn take(&mut self, now: Instant) -> Option<(u64, u32, Tick)> {
        self.next_due().filter(|&due| due <= now)?;
        let number = self.next;
        let Self { timetable, walks, .. } = self;
        if number >= timetable.prints.0.start.midpoint(timetable.prints.0.end) {
            self.stall.take().into_iter().for_each(std::thread::sleep);
        }
        self.next += 1;
        let symbol = walks.order[(number % timetable.symbols) as usize];
        let price = walks.next_price(symbol, self.step);
        let price = match timetable.probe(number) {
            Some(Probe::Print) => 1.25 * price,
            Some(Probe::Jump) => walks.jump(symbol, 0.95),
            None => price,
        };
        let time = timetable.market_start + timetable.offset(number).into();
        Some((number, symbol, Tick::trade(time, price, 1.0)))
    }
}

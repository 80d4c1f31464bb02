//! An open-loop load: each tick is due at a fixed time, however late the one before it was.

use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::latency::Design;
use super::warm::Walks;
use crate::market::{Span, Tick, Timestamp};

/// Sent but not timed, while sessions open and caches fill.
const RUN_UP: Duration = Duration::from_secs(1);
const PROBES_PER_SECOND: u64 = 1000;
const LONGEST: u64 = 3600 * 1_000_000_000;

/// When each tick is due, on the monotonic clock and on the market's.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timetable {
    start: Instant,
    pub(super) market_start: Timestamp,
    rate: u64,
    pub(super) ticks: u64,
    /// One tick in so many is a print far off the market, which must raise a flag.
    probe_every: u64,
    /// A symbol's first tick sets its price, so it is never one.
    first_probe: u64,
}

impl Timetable {
    /// Starts soon enough to matter, and late enough for the monitors to be in place.
    pub(super) fn new(design: &Design) -> Self {
        let rate = design.rate;
        let symbols = design.symbols as u64;
        // With no common factor, the probes go round all symbols and never come twice running.
        let is_coprime = |every: &u64| {
            (2..=*every)
                .all(|factor| !(every.is_multiple_of(factor) && symbols.is_multiple_of(factor)))
        };
        let lead = Duration::from_millis(200);
        Self {
            start: Instant::now() + lead,
            market_start: Timestamp::now() + lead.into(),
            rate,
            first_probe: symbols,
            ticks: (rate as f64 * (RUN_UP + design.length).as_secs_f64()) as u64,
            probe_every: ((rate / PROBES_PER_SECOND).max(3)..).find(is_coprime).unwrap_or(3),
        }
    }

    fn offset(&self, tick: u64) -> Duration {
        Duration::from_nanos(
            tick / self.rate * 1_000_000_000 + tick % self.rate * 1_000_000_000 / self.rate,
        )
    }

    pub(super) fn due(&self, tick: u64) -> Instant {
        self.start + self.offset(tick)
    }

    pub(super) fn instant_of(&self, time: Timestamp) -> Instant {
        self.start + Duration::from(time.since(self.market_start).max(Span::ZERO))
    }

    /// The number of the first tick that is due at `time` or later.
    pub(super) fn first_from(&self, time: Timestamp) -> u64 {
        (time.since(self.market_start).seconds() * self.rate as f64).ceil() as u64
    }

    pub(super) fn is_probe(&self, tick: u64) -> bool {
        tick >= self.first_probe && tick.is_multiple_of(self.probe_every)
    }

    pub(super) fn timed_probes(&self) -> u64 {
        let first = (self.rate * RUN_UP.as_secs()).max(self.first_probe).min(self.ticks);
        self.ticks.div_ceil(self.probe_every) - first.div_ceil(self.probe_every)
    }
}

/// Nanoseconds from when something was due until it came, for each second of the run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Delays(pub(crate) Vec<Histogram<u64>>);

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(LONGEST, 3).expect("the range is valid")
}

impl Delays {
    pub(super) fn new(design: &Design) -> Self {
        Self(vec![histogram(); design.length.as_secs_f64().ceil() as usize])
    }

    pub(super) fn record(&mut self, timetable: &Timetable, due: Instant, came: Instant) {
        let second = due.checked_duration_since(timetable.start + RUN_UP);
        if let Some(histogram) = second.and_then(|second| self.0.get_mut(second.as_secs() as usize))
        {
            histogram.saturating_record(came.saturating_duration_since(due).as_nanos() as u64);
        }
    }

    pub(crate) fn whole(&self) -> Histogram<u64> {
        self.0.iter().fold(histogram(), |all, second| all + second)
    }
}

/// Hands out the ticks as they fall due.
pub(super) struct Load {
    timetable: Timetable,
    walks: Walks,
    step: f64,
    next: u64,
    /// A pause of the sender halfway through, to show that the figures would catch one.
    stall: Option<Duration>,
}

impl Load {
    pub(super) fn new(timetable: Timetable, walks: Walks, stall: Option<Duration>) -> Self {
        let step = Walks::step_for(walks.symbols.len() as f64 / timetable.rate as f64);
        Self { timetable, walks, step, next: 0, stall }
    }

    /// None after the last tick.
    pub(super) fn next_due(&self) -> Option<Instant> {
        (self.next < self.timetable.ticks).then(|| self.timetable.due(self.next))
    }

    /// The next tick with its number and symbol, if it is due by `now`.
    pub(super) fn take(&mut self, now: Instant) -> Option<(u64, u32, Tick)> {
        self.next_due().filter(|&due| due <= now)?;
        let timetable = self.timetable;
        let number = self.next;
        let order = &self.walks.order;
        if number >= (timetable.ticks + timetable.rate) / 2 {
            self.stall.take().into_iter().for_each(std::thread::sleep);
        }
        self.next += 1;
        let symbol = order[(number % order.len() as u64) as usize];
        let price = self.walks.next_price(symbol, self.step)
            * if timetable.is_probe(number) { 1.25 } else { 1.0 };
        Some((
            number,
            symbol,
            Tick::trade(timetable.market_start + timetable.offset(number).into(), price, 1.0),
        ))
    }
}

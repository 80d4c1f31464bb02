//! The delays of what a monitor, or a floor, puts out.

use std::time::{Duration, Instant};

use anyhow::ensure;
use hdrhistogram::Histogram;

use super::design::{Design, JUMP_CONFIRM};
use super::load::{Probe, Timetable};
use crate::market::{Event, JumpState, Payload, Trigger};

const LONGEST: u64 = 3600 * 1_000_000_000;

/// Nanoseconds from when something was due until it came, for each second of the run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Delays(pub(crate) Vec<Histogram<u64>>);

fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(LONGEST, 3).expect("the range is valid")
}

impl Delays {
    fn new(length: Duration) -> Self {
        Self(vec![histogram(); length.as_secs_f64().ceil() as usize])
    }

    fn record(&mut self, timetable: &Timetable, due: Instant, came: Instant) {
        if let Some(second) = timetable.second_of(due) {
            let last = self.0.len() - 1;
            let delay = came.saturating_duration_since(due).as_nanos() as u64;
            self.0[second.min(last)].saturating_record(delay);
        }
    }

    pub(crate) fn whole(&self) -> Histogram<u64> {
        self.0.iter().fold(histogram(), |all, second| all + second)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Timed {
    pub(super) timetable: Timetable,
    /// Each symbol's place in the order of ticks.
    turns: Vec<u64>,
    /// Of the frequent flags, and of the rare ones.
    pub(crate) flags: Delays,
    pub(crate) rare_flags: Delays,
    /// From the first tick that finds the move to have held.
    pub(crate) confirmations: Delays,
    /// From a bar's end, and from the symbol's first tick after it.
    pub(crate) forecasts: Delays,
    pub(crate) closings: Delays,
}

impl Timed {
    pub(super) fn new(design: &Design, order: &[u32]) -> Self {
        let mut turns = vec![0; order.len()];
        (0..).zip(order).for_each(|(turn, &symbol)| turns[symbol as usize] = turn);
        let [rare_flags, confirmations, forecasts, closings] =
            [(); 4].map(|()| Delays::new(2 * design.length));
        let flags = Delays::new(design.length);
        let timetable = Timetable::new(design);
        Self { timetable, turns, flags, rare_flags, confirmations, forecasts, closings }
    }

    pub(crate) fn started_at(&self) -> Duration {
        Duration::from_nanos(self.timetable.market_start.as_nanos() as u64)
    }

    /// Notes that a tick has come through, or its flag.
    pub(super) fn note_tick(&mut self, tick: u64, came: Instant) {
        let delays = match self.timetable.probe(tick) {
            Some(Probe::Print) => &mut self.flags,
            Some(Probe::Jump) => &mut self.rare_flags,
            None => return,
        };
        delays.record(&self.timetable, self.timetable.due(tick), came);
    }

    pub(super) fn note(&mut self, event: &Event, came: Instant) {
        let timetable = &self.timetable;
        match &event.payload {
            Payload::Jump(jump) if jump.state == JumpState::Provisional => {
                self.note_tick(timetable.first_from(jump.at), came);
            }
            Payload::Jump(jump) if jump.state == JumpState::Confirmed => {
                let tick = timetable.first_from(jump.at);
                let held = event.time.max(jump.at + JUMP_CONFIRM);
                let due = timetable.due(timetable.next_of(tick % timetable.symbols, held));
                // For a symbol that seldom ticks, the clock confirms it first.
                let due = if due <= came { due } else { timetable.instant_of(held) };
                if timetable.probe(tick) == Some(Probe::Jump) {
                    self.confirmations.record(timetable, due, came);
                }
            }
            Payload::Forecast(forecast) if forecast.trigger == Trigger::Bar => {
                let turn = event.symbol.as_str()[1..]
                    .parse()
                    .map_or(0, |number: usize| self.turns[number]);
                let closer = timetable.next_of(turn, event.time);
                // The last bar is closed by the end of the run, and a quiet one by the clock.
                if closer < timetable.ticks {
                    self.forecasts.record(timetable, timetable.instant_of(event.time), came);
                }
                if closer < timetable.ticks && timetable.due(closer) <= came {
                    self.closings.record(timetable, timetable.due(closer), came);
                }
            }
            _ => {}
        }
    }

    /// A probe that never came would be missing from the tail.
    pub(super) fn ensure_complete(&self, has_confirmations: bool) -> anyhow::Result<()> {
        let jumps = self.timetable.count(Probe::Jump);
        for (what, delays, expected) in [
            ("flags of bad prints", &self.flags, self.timetable.count(Probe::Print)),
            ("flags of jumps", &self.rare_flags, jumps),
            ("confirmations", &self.confirmations, if has_confirmations { jumps } else { 0 }),
        ] {
            let count = delays.whole().len();
            ensure!(
                count == expected,
                "{count} of {expected} {what} came; this rate cannot be sustained, or symbols tick too seldom at it"
            );
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::Span;
    use crate::study::bench::design::{Path, Setup};

    #[test]
    fn one_lost_probe_fails_the_run() {
        let design = Design {
            path: Path::Tcp,
            setup: Setup::Inline,
            rate: 3000,
            symbols: 2,
            bar: Span::SECOND,
            length: Duration::from_secs(1),
            busy_poll: false,
            stall: None,
            seed: 1,
        };
        let without = |lost: Option<u64>| {
            let mut timed = Timed::new(&design, &[0, 1]);
            let ticks = (0..timed.timetable.ticks).filter(|&tick| Some(tick) != lost);
            ticks.for_each(|tick| timed.note_tick(tick, Instant::now()));
            timed.ensure_complete(false).map_err(|error| error.to_string())
        };
        assert_eq!(without(None), Ok(()));
        assert!(without(Some(3003)).unwrap_err().starts_with("999 of 1000 flags of bad prints"));
        assert!(without(Some(6000)).unwrap_err().starts_with("1 of 2 flags of jumps"));
    }
}

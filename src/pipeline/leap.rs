//! Keeps one wrong stamp from moving the clock, which would make every later tick late.

use arrayvec::ArrayVec;

use super::Record;
use crate::market::{Rejection, Span, Timestamp};

/// A stamp this far beyond all earlier ones needs a later one to back it.
pub(super) const LEAP: Span = Span::MINUTE;

/// Holds a leaping record back until the next two vote on it. One vote for it is enough.
#[derive(Debug)]
pub(crate) struct LeapGuard {
    /// The latest time let through.
    reached: Timestamp,
    /// The leap, and perhaps one record that contradicts it.
    held: ArrayVec<Record, 2>,
}

impl LeapGuard {
    pub(crate) fn new() -> Self {
        Self { reached: Timestamp::MIN, held: ArrayVec::new() }
    }

    pub(super) fn resume(reached: Timestamp, held: impl Iterator<Item = Record>) -> Self {
        Self { reached, held: held.take(2).collect() }
    }

    pub(super) fn held(&self) -> &[Record] {
        &self.held
    }

    pub(super) fn reached(&self) -> Option<Timestamp> {
        (self.reached != Timestamp::MIN).then_some(self.reached)
    }

    /// The time of the leap that awaits a vote.
    pub(super) fn doubted(&self) -> Option<Timestamp> {
        self.held.first().map(|record| record.observation.start())
    }

    /// Passes on, in order, each record whose fate is now known. A live stamp that agrees with
    /// `wall_clock` needs no backing.
    #[inline]
    pub(crate) fn admit(
        &mut self,
        record: &Record,
        wall_clock: Option<Timestamp>,
        pass: &mut impl FnMut(&Record, Option<Rejection>),
    ) {
        let time = record.observation.start();
        if self.held.is_empty() && time <= self.reached + LEAP {
            self.reached = self.reached.max(time);
            pass(record, None);
        } else {
            self.vote(record, wall_clock, pass);
        }
    }

    #[cold]
    fn vote(
        &mut self,
        record: &Record,
        wall_clock: Option<Timestamp>,
        pass: &mut impl FnMut(&Record, Option<Rejection>),
    ) {
        let time = record.observation.start();
        let Some(&leap) = self.held.first() else {
            self.held.push(*record);
            if wall_clock.is_some_and(|now| time.since(now).abs() < LEAP) {
                self.release(true, pass);
            }
            return;
        };
        let leap_time = leap.observation.start();
        let before = self.reached().unwrap_or(leap_time - LEAP.times(2));
        let follows = time.since(before) >= leap_time.since(time);
        // In a file that is grouped by symbol, each symbol starts again from the beginning.
        let starts_again = record.symbol != leap.symbol && time < before - LEAP;
        if follows || starts_again || self.held.is_full() {
            self.release(follows || starts_again, pass);
            self.admit(record, wall_clock, pass);
        } else {
            self.held.push(*record);
        }
    }

    fn release(&mut self, believed: bool, pass: &mut impl FnMut(&Record, Option<Rejection>)) {
        let held = self.held.take();
        let Some((leap, rest)) = held.split_first() else { return };
        if believed {
            self.reached = leap.observation.start();
        }
        pass(leap, (!believed).then_some(Rejection::Future));
        rest.iter().for_each(|record| self.admit(record, None, pass));
    }

    /// Decides without further votes: only an implausibly long leap is refused.
    pub(crate) fn flush(&mut self, pass: &mut impl FnMut(&Record, Option<Rejection>)) {
        while let Some(leap) = self.doubted() {
            let plausible = if self.held.is_full() { Span::DAY } else { Span::DAY.times(366) };
            self.release(self.reached().is_none_or(|reached| leap <= reached + plausible), pass);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{Observation, Tick};
    use crate::pipeline::SourcePosition;

    /// The seconds that are refused, after checking that the order is kept.
    fn refused(seconds: &[i64]) -> Vec<i64> {
        let mut guard = LeapGuard::new();
        let mut passed = Vec::new();
        let mut pass = |record: &Record, cause: Option<Rejection>| {
            passed.push((record.observation.start().steps(Span::SECOND), cause));
        };
        for &second in seconds {
            let tick = Tick::trade(Timestamp::from_nanos(second * 1_000_000_000), 1.0, 1.0);
            let record = Record {
                observation: Observation::Tick(tick),
                symbol: 0,
                source: SourcePosition::default(),
            };
            guard.admit(&record, None, &mut pass);
        }
        guard.flush(&mut pass);
        assert_eq!(passed.iter().map(|entry| entry.0).collect::<Vec<_>>(), seconds);
        passed.into_iter().filter_map(|(second, cause)| cause.map(|_| second)).collect()
    }

    #[test]
    fn a_lone_leap_is_refused_wherever_it_stands() {
        assert_eq!(refused(&[0, 1, 3600, 2, 3]), [3600]);
        assert_eq!(refused(&[3600, 1, 2, 3]), [3600]);
        assert_eq!(refused(&[0, 1, 4_000_000_000]), [4_000_000_000]);
        assert_eq!(refused(&[0, 4_000_000_000, 86_400, 172_800]), [4_000_000_000]);
    }

    #[test]
    fn real_gaps_pass_even_with_a_late_tick_after_them() {
        assert!(refused(&[0, 1, 86_400, 86_401]).is_empty());
        assert!(refused(&[0, 86_400, 172_800, 259_200]).is_empty());
        assert!(refused(&[0, 900, 300, 901]).is_empty());
        assert!(refused(&[900, 300, 901]).is_empty());
    }
}

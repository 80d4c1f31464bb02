//! Keeps wrong stamps from moving time forward, which would make every later tick late.
//!
//! A record that jumps ahead is pending until the records after it confirm or contradict it.
//! Records always leave in the order in which they came.

use std::collections::VecDeque;

use crate::market::{Period, Span, Timestamp};

/// Symbols that share a clock overtake each other by up to this much.
const MAX_SKEW: Span = Span::SECOND.times(5);
/// A larger forward jump is rejected if it is contradicted.
pub(crate) const MAX_JUMP: Span = Span::MINUTE;
/// No market closes for longer, so one further record does not confirm such a jump.
const LONG_JUMP: Span = Span::DAY.times(10);
/// A jump that so many records have followed is accepted: in one symbol's flow, and in a shared one.
const MAX_PENDING: usize = 16;
const MAX_PENDING_SHARED: usize = 1024;

pub(crate) trait Stamped: Copy {
    fn time(&self) -> Timestamp;

    fn symbol(&self) -> u32;
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Admission {
    Accepted,
    /// Usable by its own symbol, but it must not move a shared clock.
    Skewed,
    Rejected,
}

/// Why pending records must be decided without further ones.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Flush {
    End,
    /// A live input has paused. The wall clock has bounded its stamps already.
    Idle,
    /// A later run will go on, so a jump without any support stays pending.
    Checkpoint,
}

#[derive(Debug)]
pub(crate) struct FutureTimestampFilter<T> {
    /// The latest time accepted.
    reached: Timestamp,
    first_symbol: u32,
    is_shared: bool,
    /// In a shared flow, a larger jump needs confirming.
    shared_tolerance: Span,
    trusted: Period,
    pending: VecDeque<T>,
}

/// What the records after a jump say of it.
struct Evidence {
    jump: Span,
    supporting: usize,
    contradicting: usize,
}

impl<T: Stamped> FutureTimestampFilter<T> {
    /// For a flow whose clock is its latest stamp.
    pub(crate) fn new() -> Self {
        Self {
            reached: Timestamp::MIN,
            first_symbol: 0,
            is_shared: false,
            shared_tolerance: MAX_SKEW,
            trusted: Period::EMPTY,
            pending: VecDeque::with_capacity(MAX_PENDING),
        }
    }

    /// For a flow whose clock no single symbol can move, so that skew need not hold a record back.
    pub(crate) fn tolerating_skew() -> Self {
        Self { shared_tolerance: MAX_JUMP, ..Self::new() }
    }

    pub(crate) fn resume(reached: Timestamp, is_shared: bool, pending: VecDeque<T>) -> Self {
        Self { reached, is_shared, pending, ..Self::new() }
    }

    pub(crate) fn reached(&self) -> Option<Timestamp> {
        (self.reached != Timestamp::MIN).then_some(self.reached)
    }

    pub(crate) fn pending(&self) -> &VecDeque<T> {
        &self.pending
    }

    /// Stamps in this period need no confirming, since another clock agrees with them.
    pub(crate) fn trust(&mut self, period: Period) {
        self.trusted = period;
    }

    /// The same for every stamp up to a minute after `time`, from now on.
    pub(crate) fn trust_until(&mut self, time: Timestamp) {
        self.trusted = Period { start: Timestamp::MIN, end: self.trusted.end.max(time + MAX_JUMP) };
    }

    /// The latest time given to [`trust_until`](Self::trust_until).
    pub(crate) fn trusted_until(&self) -> Option<Timestamp> {
        (self.trusted != Period::EMPTY).then(|| self.trusted.end - MAX_JUMP)
    }

    /// Accepts the leading records that need no judging, and returns their number.
    /// [`admit`](Self::admit) the next.
    #[inline]
    pub(crate) fn accept_at_once(&mut self, records: &[T]) -> usize {
        if !self.pending.is_empty() {
            return 0;
        }
        let (mut reached, mut count) = (self.reached, 0);
        for time in records.iter().map(T::time) {
            if time > reached + MAX_SKEW {
                break;
            }
            (reached, count) = (reached.max(time), count + 1);
        }
        let is_other = |record: &T| record.symbol() != self.first_symbol;
        self.is_shared = self.is_shared || records[..count].iter().any(is_other);
        self.reached = reached;
        count
    }

    /// Passes on, in order, each record that can now be decided.
    #[inline(always)]
    pub(crate) fn admit(&mut self, record: &T, pass: &mut impl FnMut(&T, Admission)) {
        if self.accept_at_once(std::slice::from_ref(record)) == 1 {
            pass(record, Admission::Accepted);
        } else {
            self.pending.push_back(*record);
            self.release(None, pass);
        }
    }

    #[inline(always)]
    fn accept(&mut self, record: &T) {
        self.reached = self.reached.max(record.time());
        self.is_shared |= record.symbol() != self.first_symbol;
    }

    /// Passes on the pending records that can be decided.
    #[inline(never)]
    pub(crate) fn release(&mut self, flush: Option<Flush>, pass: &mut impl FnMut(&T, Admission)) {
        while let Some(&record) = self.pending.front() {
            if self.reached().is_none() {
                self.first_symbol = record.symbol();
            }
            let admission = match self.judge(&record) {
                Ok(admission) => Some(admission),
                Err(evidence) => flush.and_then(|flush| evidence.conclude(flush)),
            };
            let Some(admission) = admission else { return };
            self.pending.pop_front();
            if admission == Admission::Accepted {
                self.accept(&record);
            }
            pass(&record, admission);
        }
    }

    /// Decides on the first pending record, or says how the evidence stands.
    fn judge(&self, first: &T) -> Result<Admission, Evidence> {
        let time = first.time();
        let is_shared = self.is_shared || first.symbol() != self.first_symbol;
        let tolerance = if is_shared { self.shared_tolerance } else { MAX_JUMP };
        if time <= self.reached + tolerance || self.trusted.contains(time) {
            return Ok(Admission::Accepted);
        }
        let before = self.reached().unwrap_or(time - MAX_JUMP.times(2));
        let mut evidence = Evidence { jump: time.since(before), supporting: 0, contradicting: 0 };
        let is_long = evidence.jump > LONG_JUMP;
        let limit = if is_shared { MAX_PENDING_SHARED } else { MAX_PENDING };
        for later in self.pending.iter().skip(1) {
            let is_other_symbol = later.symbol() != first.symbol();
            if later.time().since(before) >= time.since(later.time()) {
                evidence.supporting += 1;
                // In a thin market or a file of bars, the next records are about as far apart.
                let keeps_pace = later.time().since(time).times(2) >= evidence.jump;
                let is_confirmed = match is_long {
                    true => keeps_pace && evidence.supporting >= 3,
                    false => keeps_pace || is_other_symbol || !is_shared,
                };
                if is_confirmed || evidence.supporting + evidence.contradicting + 1 >= limit {
                    return Ok(Admission::Accepted);
                }
            } else if is_other_symbol && !is_long && later.time() < before - MAX_JUMP {
                // In input that is grouped by symbol, each symbol starts again from the beginning.
                return Ok(self.reached().map_or(Admission::Skewed, |_| Admission::Accepted));
            } else {
                evidence.contradicting += 1;
                if evidence.contradicting == 2 {
                    return Ok(evidence.refusal());
                }
            }
        }
        Err(evidence)
    }
}

impl Evidence {
    fn refusal(&self) -> Admission {
        if self.jump <= MAX_JUMP { Admission::Skewed } else { Admission::Rejected }
    }

    fn conclude(&self, flush: Flush) -> Option<Admission> {
        let is_plausible = match (flush, self.contradicting) {
            (Flush::Checkpoint, 0) if self.jump <= MAX_JUMP => true,
            (Flush::Checkpoint, 0) if self.jump <= LONG_JUMP => self.supporting >= 1,
            (Flush::Checkpoint, 0) => self.supporting >= 3,
            (Flush::Checkpoint, _) => false,
            (Flush::Idle, 0) => true,
            (Flush::End, 0) => self.supporting >= 1 || self.jump <= Span::DAY.times(366),
            _ => self.jump > MAX_JUMP && self.jump <= Span::DAY,
        };
        match is_plausible {
            true => Some(Admission::Accepted),
            false => (flush != Flush::Checkpoint).then(|| self.refusal()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Admission::{Rejected, Skewed};
    use super::*;

    const YEAR: i64 = 365 * 86_400;

    impl Stamped for (u32, i64) {
        fn time(&self) -> Timestamp {
            Timestamp::from_nanos(0) + Span::SECOND.times(self.1)
        }

        fn symbol(&self) -> u32 {
            self.0
        }
    }

    /// The seconds that are not simply accepted, after checking that the order is kept.
    fn refused(records: &[(u32, i64)]) -> Vec<(i64, Admission)> {
        let mut filter = FutureTimestampFilter::new();
        let mut passed = Vec::new();
        let mut pass = |record: &(u32, i64), admission| passed.push((*record, admission));
        records.iter().for_each(|record| filter.admit(record, &mut pass));
        filter.release(Some(Flush::End), &mut pass);
        assert!(passed.iter().map(|entry| &entry.0).eq(records));
        passed.retain(|entry| entry.1 != Admission::Accepted);
        passed.into_iter().map(|(record, admission)| (record.1, admission)).collect()
    }

    fn refused_of_one(seconds: &[i64]) -> Vec<(i64, Admission)> {
        refused(&seconds.iter().map(|&second| (0, second)).collect::<Vec<_>>())
    }

    #[test]
    fn a_lone_jump_is_rejected_wherever_it_stands() {
        assert_eq!(refused_of_one(&[0, 1, 3600, 2, 3]), [(3600, Rejected)]);
        assert_eq!(refused_of_one(&[3600, 1, 2, 3]), [(3600, Rejected)]);
        assert_eq!(refused_of_one(&[0, 1, 9 * YEAR]), [(9 * YEAR, Rejected)]);
        assert_eq!(refused_of_one(&[0, 9 * YEAR, 86_400, 172_800]), [(9 * YEAR, Rejected)]);
        assert_eq!(refused(&[(9, YEAR), (0, 1), (1, 2), (0, 3)]), [(YEAR, Skewed)]);
    }

    #[test]
    fn real_gaps_pass_even_with_a_late_tick_after_them() {
        assert_eq!(refused_of_one(&[0, 1, 86_400, 86_401]), []);
        assert_eq!(refused_of_one(&[0, 86_400, 172_800, 259_200]), []);
        assert_eq!(refused_of_one(&[0, 900, 300, 901]), []);
        assert_eq!(refused_of_one(&[900, 300, 901]), []);
        assert_eq!(refused_of_one(&[0, 1, YEAR, YEAR + 1, YEAR + 2]), []);
        assert_eq!(refused(&[(0, 0), (1, 1), (0, 9000), (0, 9001), (1, 2), (1, 9002)]), []);
    }

    #[test]
    fn a_symbol_cannot_confirm_its_own_jump_against_the_others() {
        for (ahead, verdict) in [(30, Skewed), (3600, Rejected), (YEAR, Rejected)] {
            for (symbol, count) in [(9, 1), (9, 2), (0, 2), (9, 500)] {
                let wrong = vec![(symbol, ahead); count];
                let records = [&[(0, 0), (1, 1)], &wrong[..], &[(0, 2), (1, 3), (0, 4)]].concat();
                assert_eq!(refused(&records), vec![(ahead, verdict); count]);
            }
        }
    }

    #[test]
    fn a_few_stamps_in_a_row_cannot_confirm_a_jump_longer_than_any_holiday() {
        assert_eq!(refused_of_one(&[0, 1, YEAR, YEAR, YEAR, 2, 3]), [(YEAR, Rejected); 3]);
        let two_symbols = [(0, 0), (1, 1), (0, YEAR), (1, YEAR), (0, 2), (1, 3)];
        assert_eq!(refused(&two_symbols), [(YEAR, Rejected); 2]);
    }

    #[test]
    fn no_more_than_the_limit_is_ever_pending() {
        for (symbols, limit) in [(1, MAX_PENDING), (2, MAX_PENDING_SHARED)] {
            let mut filter = FutureTimestampFilter::new();
            let records = [(0, 0), (symbols - 1, 1)].into_iter().chain([(0, YEAR); 2000]);
            let pending = |record| {
                filter.admit(&record, &mut |_, admission| assert_ne!(admission, Rejected));
                filter.pending().len()
            };
            assert_eq!(records.map(pending).max(), Some(limit - 1));
        }
    }
}

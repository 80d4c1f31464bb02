//! An outline of a file's prices, to tell whether two files are of one instrument.

use crate::engine::Record;
use crate::market::{Observation, Period};

const MAX_STRETCHES: usize = 64;
/// Two venues' prices of one instrument differ by less than this factor.
const SAME_PRICE: f64 = 1.005;

/// Some consecutive rows.
#[derive(Debug, Clone, Copy)]
struct Stretch {
    period: Period,
    low: f64,
    high: f64,
}

impl Stretch {
    fn of(row: &Observation) -> Self {
        Self {
            period: Period { start: row.start(), end: row.end() },
            low: row.price(),
            high: row.price(),
        }
    }

    fn joined(self, other: Self) -> Self {
        let (a, b) = (self.period, other.period);
        let period = Period { start: a.start.min(b.start), end: a.end.max(b.end) };
        Self { period, low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Trace {
    stretches: Vec<Stretch>,
    /// A stretch has two to this power rows.
    halvings: u32,
    rows: usize,
}

impl Trace {
    pub(super) fn note(&mut self, records: &[Record]) {
        for row in records.iter().map(|record| &record.observation).filter(|row| row.price() > 0.0)
        {
            if self.rows >> self.halvings == MAX_STRETCHES {
                self.stretches =
                    self.stretches.chunks(2).map(|two| two[0].joined(two[1])).collect();
                self.halvings += 1;
            }
            match self.stretches.get_mut(self.rows >> self.halvings) {
                Some(last) => *last = last.joined(Stretch::of(row)),
                None => self.stretches.push(Stretch::of(row)),
            }
            self.rows += 1;
        }
    }

    pub(super) fn period(&self) -> Option<Period> {
        Some(self.stretches.iter().copied().reduce(Stretch::joined)?.period)
    }

    /// Whether over half of the shorter one lies within the other's time.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.period().zip(other.period()).is_some_and(|(a, b)| {
            let shared = a.end.min(b.end).since(a.start.max(b.start));
            shared.times(2) > a.end.since(a.start).min(b.end.since(b.start))
        })
    }

    /// Whether the two often have other prices at the same time.
    pub(super) fn contradicts(&self, other: &Self) -> bool {
        let is_apart = |own: &Stretch| {
            let meets = |theirs: &Stretch| {
                theirs.period.start <= own.period.end && own.period.start <= theirs.period.end
            };
            let theirs = other.stretches.iter().copied().filter(meets).reduce(Stretch::joined)?;
            Some(own.low > SAME_PRICE * theirs.high || theirs.low > SAME_PRICE * own.high)
        };
        let met: Vec<bool> = self.stretches.iter().filter_map(is_apart).collect();
        4 * met.iter().filter(|&&is_apart| is_apart).count() > met.len()
    }
}

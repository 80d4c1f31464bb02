//! Keeps the last version of a bar that a file has several times, as when it was saved while open.

use std::collections::VecDeque;

use jiff::tz::TimeZone;

use crate::engine::{Batch, Record};
use crate::feed::Batches;
use crate::feed::decode::MAX_NAMES;
use crate::market::{Candle, Observation, Rejection, Span, Timestamp};

/// Bars whose opens are further apart are of different instruments, not versions of one bar.
const SAME_OPEN: f64 = 0.05;
/// No later daily bar is of the same day.
const SHORTEST_DAY: Span = Span::HOUR.times(23);
/// One row for each of the most symbols that a file can name.
const MAX_HELD: usize = MAX_NAMES;

pub(super) struct LatestVersions {
    batches: Batches,
    zone: TimeZone,
    /// The rows that may yet be revised, in their order.
    held: VecDeque<Record>,
    /// How many rows have left `held`.
    released: usize,
    /// By symbol, the number of its latest row among all that were ever held.
    latest: Vec<Option<usize>>,
    failure: Option<anyhow::Error>,
}

/// The latest start that a newer version of the row can have.
fn revisable_until(record: &Record) -> Timestamp {
    match record.observation {
        Observation::Candle(candle) if candle.is_daily() => {
            candle.start + SHORTEST_DAY - Span::NANOSECOND
        }
        Observation::Candle(candle) => candle.start,
        Observation::Tick(_) => Timestamp::MIN,
    }
}

impl LatestVersions {
    /// Days are those of `zone`.
    pub(super) fn of(batches: Batches, zone: TimeZone) -> Batches {
        let held = VecDeque::new();
        Box::new(Self { batches, zone, held, released: 0, latest: Vec::new(), failure: None })
    }

    /// A live row may be stamped with the time at which it was saved.
    fn revises(&self, new: &Candle, old: &Candle) -> bool {
        let day = |candle: &Candle| candle.start.local_in(&self.zone).floor(Span::DAY);
        let is_same_bar = new.start == old.start || (new.start > old.start && day(new) == day(old));
        is_same_bar && (new.open / old.open - 1.0).abs() < SAME_OPEN && new.close > 0.0
    }

    fn take(&mut self, record: Record, out: &mut Batch) {
        let start = record.observation.start();
        // A row with a stamp from the future must not keep the rest of the file waiting.
        let is_final =
            |old: &Record| !(old.observation.start()..=revisable_until(old)).contains(&start);
        while self.held.len() >= MAX_HELD || self.held.front().is_some_and(is_final) {
            out.records.extend(self.held.pop_front());
            self.released += 1;
        }
        let symbol = record.symbol as usize;
        self.latest.resize(self.latest.len().max(symbol + 1), None);
        let place = self.latest[symbol].and_then(|number| number.checked_sub(self.released));
        if let Some(place) = place
            && let (Observation::Candle(new), Observation::Candle(old)) =
                (record.observation, self.held[place].observation)
            && start <= revisable_until(&self.held[place])
            && self.revises(&new, &old)
        {
            out.set_aside.push((self.held[place].source, Rejection::Superseded));
            let observation = Observation::Candle(Candle { start: old.start, ..new });
            self.held[place] = Record { observation, ..record };
        } else {
            self.latest[symbol] = Some(self.released + self.held.len());
            self.held.push_back(record);
        }
    }
}

impl Iterator for LatestVersions {
    type Item = anyhow::Result<Batch>;

    /// A failure comes after the rows before it.
    fn next(&mut self) -> Option<Self::Item> {
        while self.failure.is_none() {
            match self.batches.next() {
                Some(Ok(mut batch)) => {
                    for record in std::mem::take(&mut batch.records) {
                        self.take(record, &mut batch);
                    }
                    if !batch.is_empty() {
                        return Some(Ok(batch));
                    }
                }
                Some(Err(error)) => self.failure = Some(error),
                None => break,
            }
        }
        if self.held.is_empty() {
            return self.failure.take().map(Err);
        }
        self.released += self.held.len();
        Some(Ok(Batch { records: self.held.drain(..).collect(), ..Batch::default() }))
    }
}

//! Plays recorded input at a multiple of real time.

use std::time::{Duration, Instant};

use super::Batches;
use crate::engine::Batch;
use crate::market::{Span, Timestamp};

/// Records due this close together travel together.
const RESOLUTION: Duration = Duration::from_millis(1);

pub(crate) struct Pace {
    speed: f64,
    /// Longer gaps, such as nights, are skipped.
    longest_gap: Span,
    /// What comes earlier is played at full speed.
    start: Timestamp,
    /// The latest market time played, and when it was due.
    played: Option<(Timestamp, Instant)>,
}

impl Pace {
    pub(crate) fn new(speed: f64, longest_gap: Span) -> Self {
        Self { speed, longest_gap, start: Timestamp::MIN, played: None }
    }

    pub(crate) fn starting_at(self, start: Timestamp) -> Self {
        Self { start, ..self }
    }

    /// Whether the pace has yet to begin at this time.
    fn skips(&self, time: Timestamp) -> bool {
        self.played.is_none() && time < self.start
    }

    fn due(&self, time: Timestamp) -> (Timestamp, Instant) {
        let Some((last, at)) = self.played else { return (time, Instant::now()) };
        match time.since(last) {
            gap if gap.abs() > self.longest_gap => (time, at),
            gap => (time.max(last), at + Duration::from(gap * self.speed.recip())),
        }
    }

    pub(crate) fn sleep_until(&mut self, time: Timestamp) {
        if self.skips(time) {
            return;
        }
        let (_, due) = *self.played.insert(self.due(time));
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
    }
}

pub(crate) struct Paced {
    batches: Batches,
    pace: Pace,
    batch: Batch,
    next: usize,
}

impl Paced {
    pub(crate) fn new(batches: Batches, pace: Pace) -> Self {
        Self { batches, pace, batch: Batch::default(), next: 0 }
    }
}

impl Iterator for Paced {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.next == self.batch.records.len() {
            (self.batch, self.next) = match self.batches.next()? {
                Ok(batch) => (batch, 0),
                failure => return Some(failure),
            };
        }
        let mut out =
            Batch { new_symbols: std::mem::take(&mut self.batch.new_symbols), ..Batch::default() };
        let mut now = Instant::now();
        while let Some(&record) = self.batch.records.get(self.next) {
            if self.pace.skips(record.observation.end()) {
                out.records.push(record);
                self.next += 1;
                continue;
            }
            let (time, due) = self.pace.due(record.observation.end());
            if due > now + RESOLUTION {
                if !out.records.is_empty() {
                    return Some(Ok(out));
                }
                std::thread::sleep(due - now);
                now = Instant::now();
            }
            self.pace.played = Some((time, due));
            out.records.push(record);
            self.next += 1;
        }
        out.set_aside = std::mem::take(&mut self.batch.set_aside);
        out.unreadable = self.batch.unreadable.take();
        Some(Ok(out))
    }
}

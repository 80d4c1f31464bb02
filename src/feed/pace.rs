//! Plays recorded input at a multiple of real time.

use std::time::{Duration, Instant};

use super::Batches;
use crate::market::{Span, Timestamp};
use crate::pipeline::Batch;

/// Records due this close together travel together.
const RESOLUTION: Duration = Duration::from_millis(1);

pub(crate) struct Paced {
    batches: Batches,
    speed: f64,
    /// Longer gaps, such as nights, are skipped.
    longest_gap: Span,
    batch: Batch,
    next: usize,
    /// The latest market time played, and when it was due.
    played: Option<(Timestamp, Instant)>,
}

impl Paced {
    pub(crate) fn new(batches: Batches, speed: f64, longest_gap: Span) -> Self {
        Self { batches, speed, longest_gap, batch: Batch::default(), next: 0, played: None }
    }

    fn due(&self, time: Timestamp) -> (Timestamp, Instant) {
        let Some((last, at)) = self.played else { return (time, Instant::now()) };
        match time.since(last) {
            gap if gap.abs() > self.longest_gap => (time, at),
            gap => (time.max(last), at + Duration::from(gap * self.speed.recip())),
        }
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
            let (time, due) = self.due(record.observation.end());
            if due > now + RESOLUTION {
                if !out.records.is_empty() {
                    return Some(Ok(out));
                }
                std::thread::sleep(due - now);
                now = Instant::now();
            }
            self.played = Some((time, due));
            out.records.push(record);
            self.next += 1;
        }
        out.unreadable = self.batch.unreadable.take();
        Some(Ok(out))
    }
}

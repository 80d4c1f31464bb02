//! Keeps a study of bars within the memory that it may use.

use anyhow::ensure;

use crate::engine::{MergeKey, Output, Record};
use crate::market::{Span, Timestamp, thousands};
use crate::settings::Settings;

/// A bar's share of each model's notes and of the scores, as measured, with room for lists to grow.
const BYTES_PER_BAR: u64 = 150;
const BYTES_PER_HORIZON: u64 = 50;
/// A bar and its forecast, from when a monitor makes them until they are noted.
const BYTES_IN_FLIGHT: u64 = 2 * size_of::<(MergeKey, Output)>() as u64;
/// Sparse ticks make many short bars, so a batch is fed in parts of about so many.
const BARS_PER_PART: u64 = 8192;

#[derive(Debug)]
pub(super) struct Footprint {
    limit: u64,
    models: u64,
    bytes_per_bar: u64,
    bar: Span,
    session_gap: Span,
    latest: Option<Timestamp>,
}

impl Footprint {
    pub(super) fn new(settings: &Settings, models: usize, limit: u64) -> Self {
        let bytes_per_bar = BYTES_PER_BAR + BYTES_PER_HORIZON * settings.horizons.len() as u64;
        let (bar, session_gap) = (settings.bar, settings.session_gap);
        Self { limit, models: models as u64, bytes_per_bar, bar, session_gap, latest: None }
    }

    /// How many of the records to take next, and the most bars that they can close.
    pub(super) fn next_part(&mut self, records: &[Record], symbols: usize) -> (usize, u64) {
        let mut time = Span::ZERO;
        let bars = |time: Span| time.count(self.bar) as u64 * symbols as u64;
        let longest = self.bar.times((BARS_PER_PART / symbols.max(1) as u64).max(1) as i64);
        let mut taken = 0;
        while taken < records.len() && time < longest {
            let end = records[taken].observation.end();
            let step = end.since(self.latest.unwrap_or(end));
            // A stamp from the future must not hide the steps after it.
            self.latest = Some(end);
            time = time + step.clamp(Span::ZERO, self.session_gap);
            taken += 1;
        }
        (taken, bars(time))
    }

    pub(super) fn check(&self, held_bars: usize, coming_bars: u64) -> anyhow::Result<()> {
        let bytes = held_bars as u64 * self.bytes_per_bar + coming_bars * BYTES_IN_FLIGHT;
        ensure!(
            bytes * self.models <= self.limit,
            "this command keeps every bar, and after {} of them it has reached the limit of {} MiB \
             that the memory allows. Use a longer --bar, or fewer files or symbols",
            thousands(held_bars as u64),
            self.limit >> 20
        );
        Ok(())
    }
}

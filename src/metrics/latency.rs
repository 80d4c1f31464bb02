//! How long each stage takes.

use std::time::Duration;

use hdrhistogram::Histogram;

const LONGEST_NANOS: u64 = 3600 * 1_000_000_000;

/// Ticks travel in batches, and are timed by the batch: a clock read costs more than a tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Bytes to a batch of records.
    Decode,
    /// A batch into the shards' rings, waiting for room included. An inline run has none.
    Route,
    /// From a batch's being handed to a shard until that has worked through it.
    Shard,
    /// One symbol's re-estimation.
    Refit,
    /// From a shard's handing events over until the sink has been flushed.
    Publish,
}

impl Stage {
    pub(crate) const ALL: [Self; 5] =
        [Self::Decode, Self::Route, Self::Shard, Self::Refit, Self::Publish];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Decode => "decode",
            Self::Route => "route",
            Self::Shard => "shard",
            Self::Refit => "refit",
            Self::Publish => "publish",
        }
    }
}

/// Nanoseconds for each stage, to two digits. Recording does not allocate.
#[derive(Debug, Clone)]
pub(crate) struct Latencies([Histogram<u64>; Stage::ALL.len()]);

impl Default for Latencies {
    fn default() -> Self {
        Self::only(&Stage::ALL)
    }
}

impl Latencies {
    /// With room for these stages alone, which makes it quicker to copy.
    pub(crate) fn only(stages: &[Stage]) -> Self {
        Self(Stage::ALL.map(|stage| {
            let longest = if stages.contains(&stage) { LONGEST_NANOS } else { 2 };
            Histogram::new_with_max(longest, 2).expect("the range is valid")
        }))
    }

    pub(crate) fn record(&mut self, stage: Stage, took: Duration) {
        self.0[stage as usize].saturating_record(took.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            own.add(other).expect("the sum has room for every stage");
        }
    }

    pub(crate) fn of(&self, stage: Stage) -> &Histogram<u64> {
        &self.0[stage as usize]
    }
}

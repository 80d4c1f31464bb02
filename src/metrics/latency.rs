//! How long each stage takes.

use std::time::Duration;

use hdrhistogram::Histogram;

const LONGEST_NANOS: u64 = 3600 * 1_000_000_000;

/// Ticks travel in batches, and are timed by the batch: a clock read costs more than a tick.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stage {
    /// Bytes to a batch of records.
    Decode,
    /// A batch into the shards' rings, waiting for room included.
    Route,
    /// From a batch's entering a ring until the shard has worked through it.
    Shard,
    /// One symbol's re-estimation.
    Refit,
    /// From a shard's handing events over until the sink has taken them.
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
        Self(
            Stage::ALL
                .map(|_| Histogram::new_with_max(LONGEST_NANOS, 2).expect("the range is valid")),
        )
    }
}

impl Latencies {
    pub(crate) fn record(&mut self, stage: Stage, took: Duration) {
        self.0[stage as usize].saturating_record(took.as_nanos().try_into().unwrap_or(u64::MAX));
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for (own, other) in self.0.iter_mut().zip(&other.0) {
            own.add(other).expect("all histograms have the same range");
        }
    }

    pub(crate) fn of(&self, stage: Stage) -> &Histogram<u64> {
        &self.0[stage as usize]
    }
}

//! The health of a running monitor, which any part may report to and any other may read.

mod latency;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, MutexGuard};

pub(crate) use latency::{Latencies, Stage};

use crate::lock::locked;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Counter {
    Reconnects,
    DuplicateTicks,
    DroppedTicks,
    Gaps,
    Checkpoints,
    StorageFailures,
    SlowSubscribers,
    RefusedClients,
    UndeliveredEvents,
    Webhooks,
    WebhookFailures,
}

impl Counter {
    /// Each with its name and meaning.
    pub(crate) const ALL: [(Self, &str, &str); 11] = [
        (Self::Reconnects, "reconnects", "Connections to a venue that were lost"),
        (Self::DuplicateTicks, "duplicate_ticks", "Ticks that a venue sent again"),
        (Self::DroppedTicks, "dropped_ticks", "Ticks dropped because the monitor fell behind"),
        (Self::Gaps, "gaps", "Holes in a venue's trade ids"),
        (Self::Checkpoints, "checkpoints", "Checkpoints written"),
        (Self::StorageFailures, "storage_failures", "Failed writes of a checkpoint or a recording"),
        (Self::SlowSubscribers, "slow_subscribers", "Subscribers cut off for not reading"),
        (Self::RefusedClients, "refused_clients", "Clients turned away"),
        (
            Self::UndeliveredEvents,
            "undelivered_events",
            "Events dropped on the way to NATS or a webhook",
        ),
        (Self::Webhooks, "webhooks", "Webhook calls that succeeded"),
        (Self::WebhookFailures, "webhook_failures", "Webhook calls given up after their retries"),
    ];
}

/// From worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FeedState {
    Failed,
    Down,
    Connecting,
    WarmingUp,
    Up,
}

impl FeedState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Failed => "failed",
            Self::Down => "down",
            Self::Connecting => "connecting",
            Self::WarmingUp => "warming_up",
            Self::Up => "up",
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Metrics {
    counts: [AtomicU64; Counter::ALL.len()],
    feeds: Mutex<BTreeMap<String, FeedState>>,
    faults: Mutex<BTreeMap<&'static str, String>>,
    /// Of every stage but the shards', which take no lock.
    latencies: Mutex<Latencies>,
}

impl Metrics {
    pub(crate) fn add(&self, counter: Counter, count: u64) {
        self.counts[counter as usize].fetch_add(count, Ordering::Relaxed);
    }

    pub(crate) fn count(&self, counter: Counter) -> u64 {
        self.counts[counter as usize].load(Ordering::Relaxed)
    }

    /// None once the feed is no longer wanted.
    pub(crate) fn set_feed(&self, name: &str, state: Option<FeedState>) {
        let mut feeds = locked(&self.feeds);
        match state {
            Some(state) => feeds.insert(name.into(), state),
            None => feeds.remove(name),
        };
    }

    pub(crate) fn feeds(&self) -> BTreeMap<String, FeedState> {
        locked(&self.feeds).clone()
    }

    /// Notes how `part` last fared, and logs a change.
    pub(crate) fn report(&self, part: &'static str, outcome: Result<(), String>) {
        let mut faults = locked(&self.faults);
        match outcome {
            Ok(()) => {
                faults.remove(part).into_iter().for_each(|_| tracing::info!("{part} works again"))
            }
            Err(fault) if faults.get(part) == Some(&fault) => {}
            Err(fault) => {
                tracing::error!("{fault}");
                faults.insert(part, fault);
            }
        }
    }

    pub(crate) fn faults(&self) -> BTreeMap<&'static str, String> {
        locked(&self.faults).clone()
    }

    pub(crate) fn latencies(&self) -> MutexGuard<'_, Latencies> {
        locked(&self.latencies)
    }
}

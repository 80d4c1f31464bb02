//! The health of a running monitor, which any part may report to and any other may read.

mod latency;
mod probe;
mod role;
mod roster;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

pub(crate) use latency::{Latencies, Stage};
pub(crate) use probe::{Load, Probe};
pub(crate) use role::{PartitionLoad, Role, RoleMetrics};
pub(crate) use roster::Roster;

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
    Stalls,
    UnrecordedEntries,
    UnstoredEvents,
    DroppedLogLines,
}

impl Counter {
    /// Each with its name and meaning.
    pub(crate) const ALL: [(Self, &str, &str); 15] = [
        (Self::Reconnects, "reconnects", "Connections to a venue that were lost"),
        (Self::DuplicateTicks, "duplicate_ticks", "Ticks that a venue sent again"),
        (Self::DroppedTicks, "dropped_ticks", "Ticks dropped because the monitor fell behind"),
        (Self::Gaps, "gaps", "Holes in a venue's trade ids"),
        (Self::Checkpoints, "checkpoints", "Checkpoints written"),
        (
            Self::StorageFailures,
            "storage_failures",
            "Failed writes of a checkpoint, a recording or the history",
        ),
        (Self::SlowSubscribers, "slow_subscribers", "Subscribers cut off for not reading"),
        (Self::RefusedClients, "refused_clients", "Clients turned away"),
        (Self::UndeliveredEvents, "undelivered_events", "Events dropped on the way to an outlet"),
        (Self::Webhooks, "webhooks", "Webhook calls that succeeded"),
        (Self::WebhookFailures, "webhook_failures", "Webhook calls given up after their retries"),
        (Self::Stalls, "stalls", "Times that an outlet or the disk stopped taking writes"),
        (
            Self::UnrecordedEntries,
            "unrecorded_entries",
            "Ticks and other entries missing from the recording",
        ),
        (Self::UnstoredEvents, "unstored_events", "Events dropped on the way to the history"),
        (
            Self::DroppedLogLines,
            "dropped_log_lines",
            "Lines of the log that standard error did not take",
        ),
    ];
}

/// From worst to best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum FeedState {
    Failed,
    Down,
    /// Not connected, while its market seems closed.
    Closed,
    Connecting,
    WarmingUp,
    Up,
}

impl FeedState {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Failed => "failed",
            Self::Down => "down",
            Self::Closed => "closed",
            Self::Connecting => "connecting",
            Self::WarmingUp => "warming_up",
            Self::Up => "up",
        }
    }
}

/// A part counts as overflowing for this long after it has dropped something.
const OVERFLOW_SHOWN: Duration = Duration::from_secs(10);

/// A probe, and what was last seen of it.
#[derive(Debug)]
struct Watched {
    probe: Arc<Probe>,
    lost: u64,
    lost_at: Option<Instant>,
    was_stalled: bool,
}

impl Watched {
    fn problem(&self) -> Option<String> {
        let name = self.probe.name;
        let is_dropping = self.lost_at.is_some();
        match (self.was_stalled, is_dropping) {
            (true, false) => Some(format!("{name} has stalled")),
            (true, true) => {
                Some(format!("{name} has stalled, and what is meant for it is dropped"))
            }
            (false, true) => Some(format!("{name} is missing data, which is dropped and counted")),
            (false, false) => None,
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Metrics {
    counts: [AtomicU64; Counter::ALL.len()],
    feeds: Mutex<BTreeMap<String, FeedState>>,
    faults: Mutex<BTreeMap<String, String>>,
    probes: Mutex<Vec<Watched>>,
    /// Threads on the tick's path keep their own latencies, and take no lock.
    refit_latencies: Mutex<Latencies>,
    pub(crate) role: RoleMetrics,
    pub(crate) roster: Roster,
}

impl Metrics {
    pub(crate) fn add(&self, counter: Counter, count: u64) {
        self.counts[counter as usize].fetch_add(count, Ordering::Relaxed);
    }

    pub(crate) fn count(&self, counter: Counter) -> u64 {
        let lost = |load| self.probes(load).iter().map(|probe| probe.lost()).sum();
        let elsewhere: u64 = match counter {
            Counter::UndeliveredEvents => lost(Load::Events),
            Counter::UnrecordedEntries => lost(Load::JournalEntries),
            Counter::UnstoredEvents => lost(Load::History),
            Counter::DroppedLogLines => crate::log::dropped_lines(),
            _ => 0,
        };
        self.counts[counter as usize].load(Ordering::Relaxed) + elsewhere
    }

    /// Registers a part that may block.
    pub(crate) fn probe(&self, name: &'static str, label: &'static str, load: Load) -> Arc<Probe> {
        let probe = Arc::new(Probe::new(name, label, load));
        locked(&self.probes).push(Watched {
            probe: probe.clone(),
            lost: 0,
            lost_at: None,
            was_stalled: false,
        });
        probe
    }

    pub(crate) fn probes(&self, load: Load) -> Vec<Arc<Probe>> {
        let mut all = self.all_probes();
        all.retain(|probe| probe.load == load);
        all
    }

    pub(crate) fn all_probes(&self) -> Vec<Arc<Probe>> {
        locked(&self.probes).iter().map(|watched| watched.probe.clone()).collect()
    }

    /// Looks at every probe, and logs and counts what has changed.
    pub(crate) fn check_probes(&self, now: Instant) {
        for watched in locked(&self.probes).iter_mut() {
            let before = watched.problem();
            let is_stalled = watched.probe.is_stalled();
            if !std::mem::replace(&mut watched.was_stalled, is_stalled) && is_stalled {
                self.add(Counter::Stalls, 1);
                self.add(Counter::StorageFailures, (watched.probe.load != Load::Events).into());
            }
            let lost = watched.probe.lost();
            if std::mem::replace(&mut watched.lost, lost) < lost {
                watched.lost_at = Some(now);
            }
            watched.lost_at.take_if(|at| now - *at > OVERFLOW_SHOWN);
            match watched.problem() {
                problem if problem == before => {}
                Some(problem) => tracing::error!("{problem}"),
                None => {
                    tracing::info!("{} keeps up again; {lost} dropped so far", watched.probe.name)
                }
            }
        }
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

    pub(crate) fn have_all_feeds_failed(&self) -> bool {
        let feeds = locked(&self.feeds);
        !feeds.is_empty() && feeds.values().all(|&state| state == FeedState::Failed)
    }

    /// Notes how `part` last fared, and logs a change.
    pub(crate) fn report(&self, part: &str, outcome: Result<(), String>) {
        let mut faults = locked(&self.faults);
        match outcome {
            Ok(()) => {
                faults.remove(part).into_iter().for_each(|_| tracing::info!("{part} works again"))
            }
            Err(fault) if faults.get(part) == Some(&fault) => {}
            Err(fault) => {
                tracing::error!("{fault}");
                faults.insert(part.into(), fault);
            }
        }
    }

    /// For a part that is no longer this process's concern.
    pub(crate) fn forget_fault(&self, part: &str) {
        locked(&self.faults).remove(part);
    }

    pub(crate) fn faults(&self) -> Vec<String> {
        let mut faults: Vec<_> = locked(&self.faults).values().cloned().collect();
        faults.extend(locked(&self.probes).iter().filter_map(Watched::problem));
        faults
    }

    pub(crate) fn record_refit(&self, took: Duration) {
        locked(&self.refit_latencies).record(Stage::Refit, took);
    }

    pub(crate) fn refit_latencies(&self) -> Latencies {
        locked(&self.refit_latencies).clone()
    }
}

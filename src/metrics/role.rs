//! What a process in a cluster counts, since it has no hub to do so.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use crate::lock::locked;
use crate::market::{EventKind, Rejection, RejectionCounts};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Ingest,
    Worker,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct PartitionLoad {
    pub(crate) symbols: usize,
    /// The messages of the log that wait.
    pub(crate) lag: u64,
}

#[derive(Debug, Default)]
pub(crate) struct RoleMetrics {
    /// Whether an ingest holds its feed, or a worker has taken its first share.
    pub(crate) is_active: AtomicBool,
    /// Written to the log, or read from it.
    pub(crate) ticks: AtomicU64,
    pub(crate) lost_ticks: AtomicU64,
    pub(crate) events: [AtomicU64; EventKind::ALL.len()],
    pub(crate) rejected: Mutex<RejectionCounts>,
    pub(crate) partitions: Mutex<BTreeMap<u32, PartitionLoad>>,
}

impl RoleMetrics {
    pub(crate) fn count_event(&self, kind: EventKind) {
        self.events[kind as usize].fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn count_rejection(&self, cause: Rejection) {
        locked(&self.rejected).record(cause);
    }
}

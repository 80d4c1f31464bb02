//! Ids for new connections. They need a clock, which the engine does not have.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::engine::ConnectionId;
use crate::market::Timestamp;

impl ConnectionId {
    /// Counts from the wall clock, so that stored ids are not met again.
    pub(crate) fn unique() -> Self {
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| (Timestamp::now().as_nanos() as u64).into());
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

//! The state of all monitors at one place in the journal.

use std::sync::Arc;

use crossbeam::channel::Receiver;

use super::ConnectionId;
use super::seen::Reading;
use crate::market::{Symbol, Timestamp};
use crate::monitor::Machine;
use crate::settings::SettingsBySymbol;
use crate::stored::stored;

#[derive(Debug, Clone)]
pub(crate) struct Listing {
    pub(crate) symbol: Symbol,
    pub(super) connection: ConnectionId,
    /// Whether it has taken over from an earlier contract.
    pub(super) has_rolled: bool,
}

/// All but the monitors themselves.
#[derive(Debug, Clone)]
pub(crate) struct Contents {
    pub(crate) taken: Timestamp,
    /// The number of journal entries before this place.
    pub(crate) position: u64,
    pub(crate) settings: Arc<SettingsBySymbol>,
    /// By rank.
    pub(crate) listings: Vec<Listing>,
    pub(super) reading: Option<Reading>,
}

/// A snapshot on its way out. Shards copy each monitor when idle, or just before it changes.
#[derive(Debug)]
pub(crate) struct PendingSnapshot {
    pub(crate) contents: Contents,
    /// Each monitor's rank and bytes, in no order.
    pub(crate) monitors: Receiver<(u32, Vec<u8>)>,
    pub(super) settled: Receiver<()>,
    pub(super) shards: usize,
}

impl PendingSnapshot {
    /// Waits until the sink has made sure of all earlier events. False if it never will.
    pub(crate) fn is_published(&self) -> bool {
        self.settled.iter().take(self.shards).count() == self.shards
    }
}

/// A snapshot on its way in.
#[derive(Debug)]
pub(crate) struct Snapshot {
    pub(crate) contents: Contents,
    /// By rank.
    pub(crate) monitors: Vec<Box<Machine>>,
}

impl Snapshot {
    /// Of monitors that follow no connection yet.
    pub(crate) fn of(
        settings: Arc<SettingsBySymbol>,
        monitors: impl IntoIterator<Item = Box<Machine>>,
    ) -> Self {
        let monitors: Vec<_> = monitors.into_iter().collect();
        let symbols = monitors.iter().map(|monitor| monitor.symbol().clone());
        let listings = symbols
            .map(|symbol| Listing { symbol, connection: ConnectionId::NONE, has_rolled: false })
            .collect();
        Self {
            contents: Contents {
                taken: Timestamp::now(),
                position: 0,
                settings,
                listings,
                reading: None,
            },
            monitors,
        }
    }
}

stored!(struct Listing { symbol, connection, has_rolled });
stored!(struct Contents { taken, position, settings as "plan", listings, reading });

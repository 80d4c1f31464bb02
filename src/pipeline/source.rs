//! What a source of ticks must offer.

use std::pin::Pin;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio_stream::Stream;

use super::{Command, Entry, LateRefits, Snapshot};
use crate::market::{Notice, Observation, Symbol, Timestamp, Venue};
use crate::stored::stored_as;

pub(crate) type Source = Pin<Box<dyn Stream<Item = Message> + Send>>;

/// One ordered flow of ticks, with a clock and a list of symbols of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ConnectionId(u64);

impl ConnectionId {
    /// The input of a replay, which a later replay carries on.
    pub(super) const FILES: Self = Self(0);

    pub(crate) const NONE: Self = Self(1);

    /// Counts from the wall clock, so that stored ids are not met again.
    pub(crate) fn unique() -> Self {
        static NEXT: LazyLock<AtomicU64> =
            LazyLock::new(|| (Timestamp::now().as_nanos() as u64).into());
        Self(NEXT.fetch_add(1, Ordering::Relaxed))
    }
}

/// Where a row came from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SourcePosition {
    /// Indexes the names that the [`RunCounters`](super::RunCounters) was given.
    pub(crate) input: u32,
    /// From 1. Stops rising at the type's limit.
    pub(crate) line: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Record {
    pub(crate) observation: Observation,
    /// Indexes the symbols that this connection's batches have announced.
    pub(crate) symbol: u32,
    pub(crate) source: SourcePosition,
}

#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) new_symbols: Vec<Symbol>,
    pub(crate) records: Vec<Record>,
    /// A row after the records that could not be read, with the reason.
    pub(crate) unreadable: Option<(SourcePosition, String)>,
    /// The records teach the monitors, but cause no events.
    pub(crate) is_history: bool,
    pub(crate) venue: Option<Venue>,
    pub(crate) decoded_in: Duration,
}

impl Batch {
    pub(crate) fn is_empty(&self) -> bool {
        self.records.is_empty() && self.new_symbols.is_empty() && self.unreadable.is_none()
    }
}

#[derive(Debug)]
pub(crate) enum Message {
    Batch(ConnectionId, Batch),
    /// For one of the connection's symbols, or for all.
    Notice(ConnectionId, Option<u32>, Notice),
    /// Nothing more will come on this connection.
    Closed(ConnectionId),
    /// Ends the run with an error, after what came before it has been published.
    Failed(anyhow::Error),
    /// Replaces every monitor, and the settings.
    Restore(Box<Snapshot>),
    /// Part of a journal that was written earlier or elsewhere.
    Entries(Vec<Entry>),
    /// Makes just these refits late, as they were then. None returns to real time.
    Reenact(Option<LateRefits>),
    /// For every symbol.
    NoticeToAll(Notice),
    /// A command that must keep its place among the messages.
    Command(Command),
}

stored_as!(ConnectionId as u64, blank ConnectionId::FILES, |id| id.0, |id| Ok(ConnectionId(id)));

//! Takes the ticks of a recording into this journal, whatever settings it was made with.
//!
//! Its outages and its clocks come too, so that a move across a gap is still no return.

use foldhash::HashSet;

use super::counters::RejectedRow;
use super::input::{ConnectionId, SourcePosition};
use super::journal::{Entry, SymbolId};
use super::limit::SymbolLimit;
use super::router::{Downstream, Router};
use super::snapshot::Contents;
use super::symbol_table::SymbolTable;
use crate::market::{Cause, Notice, Rejection, Symbol, Timestamp, Venue};

/// A recording, part by part.
#[derive(Debug)]
pub(crate) enum Imported {
    /// Adding `offset` keeps the recording's connections apart from all others.
    Begin {
        offset: ConnectionId,
        is_history: bool,
    },
    Segment(Box<Contents>),
    Entries(Vec<Entry>),
    End,
}

/// A symbol as the recording knows it.
struct Recorded {
    symbol: Symbol,
    connection: ConnectionId,
    venue: Option<Venue>,
}

#[derive(Default)]
pub(super) struct Importer {
    offset: u64,
    is_history: bool,
    recorded: SymbolTable<Recorded>,
    /// In the recording's journal.
    position: Option<u64>,
    /// Those of this journal that the recording has stood for.
    connections: HashSet<ConnectionId>,
}

impl Importer {
    /// Whether it was a warm-up that had this connection.
    pub(super) fn has_as_history(&self, connection: ConnectionId) -> bool {
        self.is_history && self.connections.contains(&connection)
    }

    /// Returns the number of ticks and candles.
    pub(super) fn take(
        &mut self,
        part: Imported,
        present: Timestamp,
        router: &mut Router<impl Downstream>,
        limit: &mut SymbolLimit,
    ) -> u64 {
        match part {
            Imported::Begin { offset, is_history } => {
                *self = Self { offset: offset.0, is_history, ..Self::default() }
            }
            Imported::Segment(contents) => {
                if self.position.replace(contents.position) != Some(contents.position) {
                    self.notify_all(Notice::Outage(Cause::FeedDown), router);
                }
                self.recorded = contents.listings.map(|_, listing| Recorded {
                    symbol: listing.symbol.clone(),
                    connection: listing.connection,
                    venue: None,
                });
            }
            Imported::Entries(entries) => {
                self.position = self.position.map(|position| position + entries.len() as u64);
                let rows =
                    entries.iter().filter(|entry| matches!(entry, Entry::Input { .. })).count();
                entries.into_iter().for_each(|entry| _ = self.apply(entry, router, limit));
                return rows as u64;
            }
            Imported::End if self.is_history => {
                self.notify_all(Notice::HistoryEnds(present), router)
            }
            Imported::End => {}
        }
        0
    }

    fn apply(
        &mut self,
        entry: Entry,
        router: &mut Router<impl Downstream>,
        limit: &mut SymbolLimit,
    ) -> Option<()> {
        let own = match entry {
            Entry::Input { symbol_id, observation, source } => {
                let symbol_id = self.follow(symbol_id, observation.start(), router, limit)?;
                Entry::Input { symbol_id, observation, source }
            }
            Entry::Notice { symbol_id, notice: notice @ Notice::HistoryBegins } => Entry::Notice {
                symbol_id: self.follow(symbol_id, Timestamp::MIN, router, limit)?,
                notice,
            },
            Entry::Notice { symbol_id, notice } => {
                let symbol_id = router.id_of(&self.recorded.get(symbol_id)?.symbol)?;
                self.connections.get(&router.connection_of(symbol_id))?;
                Entry::Notice { symbol_id, notice: self.own_notice(notice)? }
            }
            Entry::Clock { connection, now } => {
                Entry::Clock { connection: self.own(connection), now }
            }
            Entry::Broadcast { connection, notice } => Entry::Broadcast {
                connection: self.own(connection),
                notice: self.own_notice(notice)?,
            },
            Entry::Open(symbol) => {
                self.recorded.insert(Recorded {
                    symbol,
                    connection: ConnectionId::NONE,
                    venue: None,
                });
                return None;
            }
            Entry::Follow { symbol_id, connection, venue } => {
                let recorded = self.recorded.get_mut(symbol_id)?;
                (recorded.connection, recorded.venue) = (connection, venue);
                return None;
            }
            Entry::Close { symbol_id, .. } => return self.recorded.remove(symbol_id).map(drop),
            Entry::Settings(_) | Entry::Warm { .. } | Entry::Finish => return None,
        };
        router.apply(own);
        Some(())
    }

    fn own(&self, connection: ConnectionId) -> ConnectionId {
        ConnectionId(connection.0.wrapping_add(self.offset))
    }

    /// What the notice says of the market. What it says of the monitor that recorded it is dropped.
    fn own_notice(&self, notice: Notice) -> Option<Notice> {
        match notice {
            Notice::Outage(Cause::Restarted) => Some(Notice::Outage(Cause::FeedDown)),
            Notice::HistoryEnds(_) if self.is_history => Some(Notice::Gap(Cause::Stalled)),
            Notice::SkipNumbers(_) | Notice::Started(_) | Notice::InputEnds | Notice::Reset => None,
            _ => Some(notice),
        }
    }

    /// This journal's id of a recorded symbol, which now follows the recording's clock.
    fn follow(
        &mut self,
        recorded_id: SymbolId,
        time: Timestamp,
        router: &mut Router<impl Downstream>,
        limit: &mut SymbolLimit,
    ) -> Option<SymbolId> {
        let Recorded { symbol, connection, venue } = self.recorded.get(recorded_id)?;
        let Some(symbol_id) = router.find_or_open(symbol, time, limit) else {
            let cause = Rejection::TooManySymbols;
            router.reject(RejectedRow { source: SourcePosition::default(), cause, problem: None });
            return None;
        };
        let (before, connection) = (router.connection_of(symbol_id), self.own(*connection));
        if before != connection {
            router.apply(Entry::Follow { symbol_id, connection, venue: *venue });
            if self.is_history && !self.connections.contains(&before) {
                router.apply(Entry::Notice { symbol_id, notice: Notice::HistoryBegins });
            }
            self.connections.insert(connection);
        }
        Some(symbol_id)
    }

    fn notify_all(&self, notice: Notice, router: &mut Router<impl Downstream>) {
        for symbol_id in router.ids() {
            if self.connections.contains(&router.connection_of(symbol_id)) {
                router.apply(Entry::Notice { symbol_id, notice });
            }
        }
    }
}

//! Writes one connection's filtered records to the journal, with the entries that they imply.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use super::connection::{Connection, LocalSymbol};
use super::counters::RejectedRow;
use super::input::{ConnectionId, Record};
use super::journal::{Entry, SymbolId};
use super::limit::SymbolLimit;
use super::router::{Downstream, Router};
use super::time::Now;
use super::watermark::Watermark;
use crate::market::{Cause, Notice, Rejection, Span, Symbol, Timestamp, Venue};
use crate::monitor::{Admission, FutureTimestampFilter};

/// What the ticks of more symbols touch does not stay in a core's own cache.
const CACHED_SYMBOLS: usize = 2048;

pub(super) struct RecordWriter<'a, D> {
    router: &'a mut Router<D>,
    names: &'a [Symbol],
    symbols: &'a mut [LocalSymbol],
    contracts: &'a mut BTreeMap<Symbol, u32>,
    watermark: &'a mut Watermark,
    connection: ConnectionId,
    venue: Option<Venue>,
    in_history: bool,
    /// Files are in the order of time, so each of their rows moves the clock.
    is_file: bool,
    limit: &'a mut SymbolLimit,
    received: Span,
}

/// A closed symbol's id may have gone to another.
#[cold]
fn forget_closed(names: &[Symbol], symbols: &mut [LocalSymbol], router: &Router<impl Downstream>) {
    for (name, local) in names.iter().zip(symbols) {
        local.id.take_if(|symbol_id| router.symbol(*symbol_id) != Some(name));
    }
}

impl<'a, D: Downstream> RecordWriter<'a, D> {
    /// With the connection's filter, which decides what to write.
    pub(super) fn of(
        connection: &'a mut Connection,
        router: &'a mut Router<D>,
        is_file: bool,
        limit: &'a mut SymbolLimit,
        now: Now,
    ) -> (&'a mut FutureTimestampFilter<Record>, Self) {
        if std::mem::replace(&mut connection.closes_seen, router.closes) != router.closes {
            forget_closed(&connection.names, &mut connection.symbols, router);
        }
        let writer = Self {
            router,
            names: &connection.names,
            symbols: &mut connection.symbols,
            contracts: &mut connection.contracts,
            watermark: &mut connection.watermark,
            connection: connection.id,
            venue: connection.venue,
            in_history: connection.in_history,
            is_file,
            limit,
            received: now.monotonic,
        };
        (&mut connection.filter, writer)
    }

    #[inline(always)]
    pub(super) fn prefetch(&self, records: &[Record]) {
        if self.symbols.len() > CACHED_SYMBOLS {
            let ids = records.iter().filter_map(|record| self.symbols[record.symbol as usize].id);
            ids.for_each(|symbol_id| self.router.prefetch(symbol_id));
        }
    }

    /// The same as [`write`](Self::write) for each, but faster for ticks that imply no other entry.
    #[inline(always)]
    pub(super) fn write_accepted(&mut self, mut records: &[Record]) {
        while !records.is_empty() {
            let until = if self.is_file { self.watermark.next } else { Timestamp::MAX };
            let symbols = &*self.symbols;
            let id_of = move |record: &Record| {
                let local = &symbols[record.symbol as usize];
                let is_same = record.contract.is_none() || record.contract == local.contract;
                local.id.filter(|_| is_same && record.observation.start() < until)
            };
            let count = self.router.ticks(self.connection, records, id_of);
            let (ticks, rest) = records.split_at(count);
            for tick in ticks.iter().take_while(|_| !self.is_file) {
                self.symbols[tick.symbol as usize]
                    .latest
                    .update(tick.observation.start(), self.received);
            }
            let Some((other, rest)) = rest.split_first() else { return };
            self.write(other, Admission::Accepted);
            records = rest;
        }
    }

    #[inline(never)]
    pub(super) fn write(&mut self, record: &Record, admission: Admission) {
        let Record { observation, symbol, source, contract } = *record;
        let symbol_id = match (admission, self.symbols[symbol as usize].id) {
            (Admission::Rejected, _) => Err(Rejection::Future),
            (_, Some(symbol_id)) => Ok(symbol_id),
            (_, None) => self.open(symbol as usize, observation.start()),
        };
        let symbol_id = match symbol_id {
            Ok(symbol_id) => symbol_id,
            Err(cause) => return self.router.reject(RejectedRow { source, cause, problem: None }),
        };
        if self.router.connection_of(symbol_id) != self.connection {
            self.follow(symbol_id);
        }
        if !self.is_file {
            self.symbols[symbol as usize].latest.update(observation.start(), self.received);
        } else if admission == Admission::Accepted
            && let Some(now) = self.watermark.reach(observation.start())
        {
            self.router.apply(Entry::Clock { connection: self.connection, now });
        }
        if let Some(contract) = contract {
            self.note_contract(symbol as usize, symbol_id, contract);
        }
        self.router.input(symbol_id, observation, source);
    }

    /// The step from one contract's price to the next's is no move.
    #[inline(never)]
    fn note_contract(&mut self, local: usize, symbol_id: SymbolId, contract: NonZeroU32) {
        if self.symbols[local].contract.replace(contract) == Some(contract) {
            return;
        }
        let before = self.contracts.insert(self.names[local].clone(), contract.get());
        if before.is_some_and(|before| before != contract.get()) {
            self.router.apply(Entry::Notice { symbol_id, notice: Notice::Gap(Cause::Rolled) });
        }
    }

    #[cold]
    fn open(&mut self, local: usize, time: Timestamp) -> Result<SymbolId, Rejection> {
        let closes = self.router.closes;
        let symbol_id = self.router.find_or_open(&self.names[local], time, self.limit);
        if self.router.closes != closes {
            forget_closed(self.names, self.symbols, self.router);
        }
        let symbol_id = symbol_id.ok_or(Rejection::TooManySymbols)?;
        self.symbols[local].id = Some(symbol_id);
        Ok(symbol_id)
    }

    #[cold]
    fn follow(&mut self, symbol_id: SymbolId) {
        let Self { connection, venue, .. } = *self;
        self.router.apply(Entry::Follow { symbol_id, connection, venue });
        if self.in_history {
            self.router.apply(Entry::Notice { symbol_id, notice: Notice::HistoryBegins });
        }
    }
}

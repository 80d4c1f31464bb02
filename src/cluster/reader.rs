//! Turns a partition's blocks into one journal, whichever ingests wrote them.
//!
//! It depends on nothing but the blocks, so a successor makes the same journal.

use foldhash::HashMap;

use super::block::{Block, BlockOrigin};
use crate::engine::{ConnectionId, Entry, MAX_AHEAD};
use crate::market::{Cause, Notice, Observation, Symbol, Timestamp};
use crate::state::{persist, v2};

/// More ticks at one instant than this are not told apart.
const MAX_AT_ONCE: usize = 1 << 14;

#[derive(Debug, Clone)]
struct Known {
    symbol: Symbol,
    connection: ConnectionId,
    feed: u64,
    latest: Timestamp,
    /// What came at that time.
    at_latest: Vec<Observation>,
    /// After a new run has begun and until it passes that time, which of those it has yet to repeat.
    unrepeated: Option<Vec<Observation>>,
}

impl Known {
    /// A new ingest may start before the old one stopped.
    fn is_new(&mut self, observation: &Observation) -> bool {
        let time = observation.start();
        if let Some(unrepeated) = &mut self.unrepeated {
            let repeat = unrepeated
                .iter()
                .position(|old| old == observation)
                .map(|at| unrepeated.swap_remove(at));
            if time < self.latest || repeat.is_some() {
                return false;
            }
        }
        if time > self.latest {
            self.latest = time;
            self.unrepeated = None;
            self.at_latest.clear();
        }
        if time == self.latest && self.at_latest.len() < MAX_AT_ONCE {
            self.at_latest.push(*observation);
        }
        true
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Reader {
    /// By symbol id.
    known: Vec<Known>,
    /// Of each feed's last block.
    origins: Vec<BlockOrigin>,
    symbol_ids: HashMap<Symbol, u32>,
}

impl Reader {
    /// Takes back times in the future. False if a feed is of files, where such a time may be right.
    pub(super) fn rewind(&mut self, present: Timestamp) -> bool {
        let is_live = self.origins.iter().all(|origin| origin.is_live);
        for known in
            self.known.iter_mut().filter(|known| is_live && known.latest > present + MAX_AHEAD)
        {
            known.latest = present - MAX_AHEAD;
        }
        is_live
    }

    /// Empty for a block from an ingest that has been replaced, or for one that came twice.
    pub(super) fn entries(
        &mut self,
        Block { origin, members, entries }: Block,
        max_symbols: usize,
    ) -> Vec<Entry> {
        let last = self
            .origins
            .iter()
            .position(|last| last.feed == origin.feed)
            .map(|at| self.origins.swap_remove(at));
        if let Some(last) = last.filter(|last| {
            origin.fence < last.fence || (origin.run == last.run && origin.number <= last.number)
        }) {
            self.origins.push(last);
            return Vec::new();
        }
        self.origins.push(origin);
        let mut out = Vec::with_capacity(entries.len());
        if last.is_some_and(|last| last.run != origin.run) {
            for (symbol_id, known) in
                (0..).zip(&mut self.known).filter(|(_, known)| known.feed == origin.feed)
            {
                known.unrepeated = Some(known.at_latest.clone());
                out.extend(origin.is_live.then_some(Entry::Notice {
                    symbol_id,
                    notice: Notice::Outage(Cause::FeedDown),
                }));
            }
        }
        if self.symbol_ids.len() < self.known.len() {
            self.symbol_ids =
                self.known.iter().map(|known| known.symbol.clone()).zip(0..).collect();
        }
        let mut symbol_ids = Vec::with_capacity(members.len());
        for (symbol, connection, venue) in members {
            let symbol_id = self.id_of(symbol, max_symbols, &mut out);
            if let Some((symbol_id, known)) =
                symbol_id.map(|symbol_id| (symbol_id, &mut self.known[symbol_id as usize]))
            {
                known.feed = origin.feed;
                if connection != ConnectionId::NONE
                    && std::mem::replace(&mut known.connection, connection) != connection
                {
                    out.push(Entry::Follow { symbol_id, connection, venue });
                }
            }
            symbol_ids.push(symbol_id);
        }
        for mut entry in entries {
            if let Some(symbol_id) = entry.symbol_id_mut() {
                let Some(own) = symbol_ids[*symbol_id as usize] else { continue };
                *symbol_id = own;
            }
            match entry {
                Entry::Input { symbol_id, observation, .. }
                    if !self.known[symbol_id as usize].is_new(&observation) =>
                {
                    continue;
                }
                Entry::Follow { symbol_id, connection, .. } => {
                    self.known[symbol_id as usize].connection = connection
                }
                Entry::Open(_) | Entry::Close { .. } | Entry::Settings(_) => continue,
                Entry::Finish => {
                    let own = (0..).zip(&self.known).filter(|(_, known)| known.feed == origin.feed);
                    out.extend(own.map(|(symbol_id, _)| Entry::Notice {
                        symbol_id,
                        notice: Notice::InputEnds,
                    }));
                    continue;
                }
                _ => {}
            }
            out.push(entry);
        }
        out
    }

    fn id_of(&mut self, symbol: Symbol, max_symbols: usize, out: &mut Vec<Entry>) -> Option<u32> {
        if !self.symbol_ids.contains_key(&symbol) && self.known.len() < max_symbols {
            self.symbol_ids.insert(symbol.clone(), self.known.len() as u32);
            out.push(Entry::Open(symbol.clone()));
            let connection = ConnectionId::NONE;
            let latest = Timestamp::MIN;
            self.known.push(Known {
                symbol: symbol.clone(),
                connection,
                feed: 0,
                latest,
                at_latest: Vec::new(),
                unrepeated: None,
            });
            if self.known.len() == max_symbols {
                tracing::warn!(
                    "a partition has as many symbols as --max-symbols allows; further ones are ignored"
                );
            }
        }
        self.symbol_ids.get(&symbol).copied()
    }
}

persist!(struct Known as v2::Known { symbol, connection, feed, latest, at_latest, unrepeated });
persist!(struct Reader as v2::Reader { known, origins; derived symbol_ids });

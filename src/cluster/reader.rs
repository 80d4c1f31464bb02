//! Turns a partition's blocks into one journal, whichever ingests wrote them.
//!
//! While there is room for every symbol it depends on nothing but the log, so a successor makes the
//! same journal.

use foldhash::HashMap;

use super::block::{Block, BlockOrigin};
use super::budget::Share;
use super::tally::Tally;
use crate::engine::{ConnectionId, Entry, MAX_AHEAD, SymbolId, SymbolLimit, SymbolTable};
use crate::market::{Cause, Notice, Observation, Symbol, Timestamp};
use crate::state::{persist, v2};

/// More ticks at one instant than this are not told apart.
const MAX_AT_ONCE: usize = 1 << 14;
/// An earlier owner may have numbered this many events for each tick or block that is now lost.
const EVENTS_EACH: u64 = 4;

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

/// What limits a partition's symbols.
#[derive(Debug)]
pub(super) struct Room {
    pub(super) share: Share,
    pub(super) limit: SymbolLimit,
}

/// What the log has dropped unread. Either count is zero where it is not known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Loss {
    pub(super) ticks: u64,
    pub(super) blocks: u64,
}

#[derive(Debug, Default)]
pub(super) struct Output {
    pub(super) entries: Vec<Entry>,
    pub(super) ticks: u64,
    /// The ticks of symbols for which there is no room.
    pub(super) rejected: u64,
    pub(super) losses: Vec<Loss>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Reader {
    known: SymbolTable<Known>,
    /// Of each feed's last block.
    origins: Vec<BlockOrigin>,
    /// The ticks that have been read or lost, for each feed whose last block was counted.
    tallies: Vec<Tally>,
    lossy_feeds: Vec<u64>,
    /// All the ticks that are known to be lost.
    pub(super) lost: u64,
    /// Of the settings, as the last marker gave it.
    pub(super) generation: u64,
    symbol_ids: HashMap<Symbol, SymbolId>,
}

fn notify(symbol_id: SymbolId, notice: Notice) -> Entry {
    Entry::Notice { symbol_id, notice }
}

impl Reader {
    pub(super) fn symbol_count(&self) -> usize {
        self.known.len()
    }

    pub(super) fn knows_all(&mut self, block: &Block) -> bool {
        self.index_symbols();
        block.members.iter().all(|(symbol, ..)| self.symbol_ids.contains_key(symbol))
    }

    /// A checkpoint has only the table.
    fn index_symbols(&mut self) {
        if self.symbol_ids.len() != self.known.len() {
            self.symbol_ids = self
                .known
                .iter()
                .map(|(symbol_id, known)| (known.symbol.clone(), symbol_id))
                .collect();
        }
    }

    fn ids_of(&self, feed: u64) -> impl Iterator<Item = SymbolId> {
        self.known
            .iter()
            .filter(move |(_, known)| known.feed == feed)
            .map(|(symbol_id, _)| symbol_id)
    }

    /// Takes back times in the future. False if a feed is of files, where such a time may be right.
    pub(super) fn rewind(&mut self, present: Timestamp) -> bool {
        let is_live = self.origins.iter().all(|origin| origin.is_live);
        for (_, known) in self.known.iter_mut() {
            if is_live && known.latest > present + MAX_AHEAD {
                known.latest = present - MAX_AHEAD;
            }
        }
        is_live
    }

    /// How many of the ticks that were `written` have not been read. None if that is not known.
    pub(super) fn unread(&self, written: Tally) -> Option<u64> {
        let is_new = self.origins.iter().all(|origin| origin.feed != written.feed);
        let tally = self.tallies.iter().find(|tally| tally.feed == written.feed);
        let read = tally.map(|tally| tally.ticks).or(is_new.then_some(0))?;
        Some(written.ticks.saturating_sub(read))
    }

    fn set_tally(&mut self, feed: u64, ticks: Option<u64>) {
        self.tallies.retain(|tally| tally.feed != feed);
        self.tallies.extend(ticks.map(|ticks| Tally { feed, ticks }));
    }

    /// Takes a marker's word that these ticks came before it.
    pub(super) fn take_written(&mut self, written: &[Tally], out: &mut Output) {
        for &tally in written {
            if let Some(ticks @ 1..) = self.unread(tally) {
                self.lose(tally.feed, Loss { ticks, blocks: 0 }, out);
                self.set_tally(tally.feed, Some(tally.ticks));
            }
        }
    }

    fn lose(&mut self, feed: u64, loss: Loss, out: &mut Output) {
        self.lost = self.lost.saturating_add(loss.ticks);
        if !self.lossy_feeds.contains(&feed) {
            self.lossy_feeds.push(feed);
        }
        let numbers = loss.ticks.saturating_add(loss.blocks).saturating_mul(EVENTS_EACH);
        let notices =
            [Notice::SkipNumbers(numbers), Notice::TicksLost, Notice::Gap(Cause::Retention)];
        let each = |symbol_id| notices.map(|notice| notify(symbol_id, notice));
        out.entries.extend(self.ids_of(feed).flat_map(each));
        out.losses.push(loss);
    }

    /// Notes what lies between the feed's last block and this one. False for a block from an ingest
    /// that has been replaced, or for one that came twice.
    fn follow(&mut self, block: &Block, ticks_before: Option<u64>, out: &mut Output) -> bool {
        let origin @ BlockOrigin { feed, .. } = block.origin;
        let last = self.origins.iter().find(|last| last.feed == feed).copied();
        let last_number = last.filter(|last| last.run == origin.run).map_or(0, |last| last.number);
        if last.is_some_and(|last| origin.fence < last.fence) || origin.number <= last_number {
            return false;
        }
        let ticks = ticks_before.and_then(|ticks| self.unread(Tally { feed, ticks }));
        let blocks = origin.number - last_number - 1;
        if ticks.unwrap_or(blocks) > 0 {
            self.lose(feed, Loss { ticks: ticks.unwrap_or(0), blocks }, out);
        }
        let own = block.entries.iter().filter(|entry| matches!(entry, Entry::Input { .. })).count();
        self.set_tally(feed, ticks_before.map(|ticks| ticks.saturating_add(own as u64)));
        self.origins.retain(|last| last.feed != feed);
        self.origins.push(origin);
        if last.is_some_and(|last| last.run != origin.run) {
            for (symbol_id, known) in self.known.iter_mut().filter(|(_, known)| known.feed == feed)
            {
                known.unrepeated = Some(known.at_latest.clone());
                out.entries.extend(
                    origin.is_live.then_some(notify(symbol_id, Notice::Outage(Cause::FeedDown))),
                );
            }
        }
        true
    }

    pub(super) fn take_block(
        &mut self,
        block: Block,
        ticks_before: Option<u64>,
        room: &mut Room,
        out: &mut Output,
    ) {
        if !self.follow(&block, ticks_before, out) {
            return;
        }
        let feed = block.origin.feed;
        let (symbol_ids, mut begins_in_gap) = self.take_members(&block, room, out);
        out.entries.reserve(block.entries.len());
        for mut entry in block.entries {
            let is_input = matches!(entry, Entry::Input { .. });
            if let Some(symbol_id) = entry.symbol_id_mut() {
                let Some(own) = symbol_ids[*symbol_id as usize] else {
                    out.rejected += u64::from(is_input);
                    continue;
                };
                *symbol_id = own;
            }
            match entry {
                Entry::Input { symbol_id, observation, .. } => {
                    if self.known[symbol_id].is_new(&observation) {
                        out.ticks += 1;
                        out.entries.push(entry);
                        // A monitor reports nothing before its first tick.
                        if let Some(at) = begins_in_gap.iter().position(|&id| id == symbol_id) {
                            begins_in_gap.swap_remove(at);
                            out.entries.push(notify(symbol_id, Notice::Gap(Cause::Retention)));
                        }
                    }
                }
                Entry::Follow { symbol_id, connection, .. } => {
                    self.known[symbol_id].connection = connection;
                    out.entries.push(entry);
                }
                Entry::Open(_) | Entry::Close { .. } | Entry::Warm { .. } | Entry::Settings(_) => {}
                Entry::Finish => {
                    out.entries.extend(self.ids_of(feed).map(|id| notify(id, Notice::InputEnds)))
                }
                _ => out.entries.push(entry),
            }
        }
    }

    /// Each member's id, if it has room, and the new ones whose first ticks were lost.
    fn take_members(
        &mut self,
        block: &Block,
        room: &mut Room,
        out: &mut Output,
    ) -> (Vec<Option<SymbolId>>, Vec<SymbolId>) {
        self.index_symbols();
        let feed = block.origin.feed;
        let time = block.entries.iter().find_map(|entry| match entry {
            Entry::Input { observation, .. } => Some(observation.start()),
            _ => None,
        });
        let mut begins_in_gap = Vec::new();
        for (symbol, connection, _) in &block.members {
            if !self.symbol_ids.contains_key(symbol) && self.make_room(block, time, room, out) {
                let symbol_id = self.open(symbol, out);
                room.limit.note_opened();
                let had_ticks =
                    *connection != ConnectionId::NONE && self.lossy_feeds.contains(&feed);
                begins_in_gap.extend((had_ticks || !out.losses.is_empty()).then_some(symbol_id));
            }
        }
        let mut symbol_ids = Vec::with_capacity(block.members.len());
        for &(ref symbol, connection, venue) in &block.members {
            let symbol_id = self.symbol_ids.get(symbol).copied();
            if let Some(symbol_id) = symbol_id {
                let known = &mut self.known[symbol_id];
                known.feed = feed;
                if connection != ConnectionId::NONE
                    && std::mem::replace(&mut known.connection, connection) != connection
                {
                    out.entries.push(Entry::Follow { symbol_id, connection, venue });
                }
            }
            symbol_ids.push(symbol_id);
        }
        (symbol_ids, begins_in_gap)
    }

    /// For one more of the block's members. `time` is that of its first tick.
    fn make_room(
        &mut self,
        block: &Block,
        time: Option<Timestamp>,
        room: &mut Room,
        out: &mut Output,
    ) -> bool {
        while !room.share.grow(1) {
            let Some(time) = time else { return false };
            let is_member =
                |symbol: &Symbol| block.members.iter().any(|member| member.0 == *symbol);
            if !self.retire(time, is_member, room, out) {
                room.share.ask_for_room(time);
                return false;
            }
        }
        true
    }

    /// Closes the symbol that has been silent longest at `now`, if that is long enough.
    pub(super) fn retire(
        &mut self,
        now: Timestamp,
        is_active: impl Fn(&Symbol) -> bool,
        room: &mut Room,
        out: &mut Output,
    ) -> bool {
        let last_tick = |known: &Known| if is_active(&known.symbol) { now } else { known.latest };
        let last_ticks = self.known.iter().map(|(symbol_id, known)| (symbol_id, last_tick(known)));
        let Some(symbol_id) = room.limit.retirable(last_ticks, now) else { return false };
        if let Some(Known { symbol, .. }) = self.known.remove(symbol_id) {
            tracing::info!("retired {symbol} to make room for another");
            self.symbol_ids.remove(&symbol);
        }
        out.entries.push(Entry::Close { symbol_id, cause: Cause::Retired });
        room.share.shrink();
        true
    }

    fn open(&mut self, symbol: &Symbol, out: &mut Output) -> SymbolId {
        out.entries.push(Entry::Open(symbol.clone()));
        let symbol_id = self.known.insert(Known {
            symbol: symbol.clone(),
            connection: ConnectionId::NONE,
            feed: 0,
            latest: Timestamp::MIN,
            at_latest: Vec::new(),
            unrepeated: None,
        });
        self.symbol_ids.insert(symbol.clone(), symbol_id);
        symbol_id
    }
}

persist!(struct Known as v2::Known { symbol, connection, feed, latest, at_latest, unrepeated });
persist!(struct Reader as v2::Reader { known, origins, tallies, lossy_feeds, lost, generation; derived symbol_ids });

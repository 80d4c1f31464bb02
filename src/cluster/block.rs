//! The messages of the log. A block is a run of a partition's journal that can be read on its own.

use foldhash::HashMap;

use super::Cluster;
use super::reports::Note;
use super::tally::Tally;
use crate::engine::{ConnectionId, Entry, SymbolId, SymbolTable};
use crate::market::{Symbol, Timestamp, Venue};
use crate::state::{self, Loaded, Malformed, persist, v2};

/// A message's first byte. A worker halts at one that it does not know, so anything new in a block
/// needs another.
const BLOCK: u8 = 1;
const MARKER: u8 = 2;
pub(super) const PORTFOLIO_NOTE: u8 = 3;
/// A server's work grows with the bytes, and packing leaves a third of them.
const FASTEST_LEVEL: i32 = 1;
/// Far above what an ingest writes.
const MAX_UNPACKED: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct BlockOrigin {
    /// A hash of what is being ingested.
    pub(super) feed: u64,
    /// Differs each time that the feed is started.
    pub(super) run: u64,
    pub(super) is_live: bool,
    /// The revision of the feed's lease.
    pub(super) fence: u64,
    /// Counts the run's blocks in this partition.
    pub(super) number: u64,
}

/// A symbol, and whose clock it follows as the block begins.
pub(super) type Member = (Symbol, ConnectionId, Option<Venue>);

#[derive(Debug)]
pub(super) struct Block {
    pub(super) origin: BlockOrigin,
    pub(super) members: Vec<Member>,
    /// Their symbol ids index the members.
    pub(super) entries: Vec<Entry>,
}

/// A worker's note in its partition's log. Every later owner acts on it at the same place.
#[derive(Debug, Default)]
pub(super) struct Marker {
    /// The settings that hold from here on.
    pub(super) generation: u64,
    /// What the ingests had written before it.
    pub(super) written: Vec<Tally>,
}

impl Marker {
    pub(super) fn to_bytes(&self) -> Vec<u8> {
        [&[MARKER][..], &state::to_bytes(self)].concat()
    }

    /// False if it may not have been written. One that is written twice does no harm.
    pub(super) async fn publish(&self, cluster: &Cluster, partition: u32) -> bool {
        cluster.append(partition, self.to_bytes().into()).await.is_ok()
    }
}

#[derive(Debug)]
pub(super) enum LogMessage {
    Block(Block),
    Marker(Marker),
    /// Only on the portfolios' subject.
    Note(Note),
}

impl LogMessage {
    pub(super) fn read(mut bytes: &[u8]) -> Loaded<Self> {
        match bytes.split_off_first() {
            Some(&BLOCK) => Block::read(bytes).map(Self::Block),
            Some(&MARKER) => state::read(&mut bytes).map(Self::Marker),
            Some(&PORTFOLIO_NOTE) => Note::read(bytes).map(Self::Note),
            _ => Err(Malformed::new("it is from a later release, or not wavevol's")),
        }
    }
}

impl Block {
    fn read(mut bytes: &[u8]) -> Loaded<Self> {
        let origin = state::read(&mut bytes)?;
        let body = zstd::bulk::decompress(bytes, MAX_UNPACKED).map_err(Malformed::new)?;
        let mut body = &body[..];
        let members: Vec<Member> = state::read(&mut body)?;
        let mut entries = Entry::unpack_all(body)?;
        let is_sound = entries
            .iter_mut()
            .filter_map(Entry::symbol_id_mut)
            .all(|symbol_id| (*symbol_id as usize) < members.len());
        is_sound
            .then_some(Self { origin, members, entries })
            .ok_or_else(|| Malformed::new("an entry has no symbol"))
    }
}

#[derive(Debug)]
pub(super) struct BlockBuilder {
    members: Vec<Member>,
    index: HashMap<u32, u32>,
    entries: Vec<u8>,
    before: Timestamp,
    /// The clock whose step ends the entries, and where that step begins.
    last_step: Option<(ConnectionId, usize)>,
    pub(super) ticks: u64,
}

impl Default for BlockBuilder {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            index: HashMap::default(),
            entries: Vec::new(),
            before: Timestamp::from_nanos(0),
            last_step: None,
            ticks: 0,
        }
    }
}

impl BlockBuilder {
    /// An upper bound on the bytes.
    pub(super) fn size(&self) -> usize {
        self.entries.len() + 160 * self.members.len()
    }

    /// `members` are all symbols, by the symbol ids that `entry` uses.
    pub(super) fn add(&mut self, mut entry: Entry, members: &SymbolTable<Member>) {
        if let Some(symbol_id) = entry.symbol_id_mut() {
            *symbol_id = *self.index.entry(*symbol_id).or_insert_with(|| {
                self.members.push(members[*symbol_id].clone());
                self.members.len() as u32 - 1
            });
        }
        self.ticks += u64::from(matches!(entry, Entry::Input { .. }));
        let before = self.last_step.take();
        if let Entry::Clock { connection, .. } = entry {
            // Of two steps with nothing between them, the later does the work of both.
            before
                .filter(|step| step.0 == connection)
                .into_iter()
                .for_each(|(_, start)| self.entries.truncate(start));
            self.last_step = Some((connection, self.entries.len()));
        }
        entry.pack(&mut self.before, &mut self.entries);
    }

    /// The id will go to another symbol.
    pub(super) fn forget(&mut self, symbol_id: SymbolId) {
        self.index.remove(&symbol_id);
    }

    pub(super) fn to_bytes(&self, origin: BlockOrigin) -> std::io::Result<Vec<u8>> {
        let body = zstd::bulk::compress(
            &[&state::to_bytes(&self.members)[..], &self.entries].concat(),
            FASTEST_LEVEL,
        )?;
        Ok([&[BLOCK][..], &state::to_bytes(&origin), &body].concat())
    }
}

persist!(struct BlockOrigin as v2::BlockOrigin { feed, run, is_live, fence, number });
persist!(struct Marker as v2::Marker { generation, written });

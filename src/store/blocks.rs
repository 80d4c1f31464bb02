//! Packs the journal into the blocks of a recording.

use crate::engine::{Entry, EventRun};
use crate::market::Timestamp;
use crate::metrics::Probe;
use crate::runtime::{Journaled, PendingSnapshot};

const BLOCK_BYTES: usize = 1 << 20;

pub(super) struct Block {
    /// The position of the first entry, and the entries.
    pub(super) packed: Vec<u8>,
    pub(super) entries: u64,
    /// Of the events that were published while these entries came.
    pub(super) event_order: Vec<EventRun>,
    /// The time of the latest input.
    before: Timestamp,
}

impl Block {
    fn from(position: u64) -> Self {
        let packed = position.to_le_bytes().into();
        Self { packed, entries: 0, event_order: Vec::new(), before: Timestamp::from_nanos(0) }
    }

    fn has_room(&self) -> bool {
        self.packed.len() + size_of_val(&self.event_order[..]) < BLOCK_BYTES
    }
}

/// A run of the journal without a hole, packed and not yet written.
pub(super) struct Blocks {
    pub(super) blocks: Vec<Block>,
    position: u64,
    /// Later entries do not follow on, until the next snapshot.
    pub(super) has_ended: bool,
}

impl Blocks {
    pub(super) fn from(position: u64) -> Self {
        Self { blocks: Vec::new(), position, has_ended: false }
    }

    fn open_block(&mut self) -> &mut Block {
        if !self.blocks.last().is_some_and(Block::has_room) {
            self.blocks.push(Block::from(self.position));
        }
        let last = self.blocks.len() - 1;
        &mut self.blocks[last]
    }

    fn add(&mut self, entry: &Entry) {
        let block = self.open_block();
        entry.pack(&mut block.before, &mut block.packed);
        block.entries += 1;
        self.position += 1;
    }

    /// Takes entries up to a snapshot, and returns that.
    pub(super) fn take_from(
        &mut self,
        batch: &mut dyn Iterator<Item = Journaled>,
        probe: &Probe,
    ) -> Option<Box<PendingSnapshot>> {
        for journaled in batch {
            match journaled {
                Journaled::Entry(_) if self.has_ended => probe.count_loss(1),
                Journaled::Entry(entry) => self.add(&entry),
                Journaled::EventRun(_) if self.has_ended => {}
                Journaled::EventRun(run) => self.open_block().event_order.push(run),
                Journaled::Snapshot(snapshot) => return Some(snapshot),
            }
        }
        None
    }

    /// The same while a snapshot is being written. A further one is dropped.
    pub(super) fn take_all(&mut self, batch: &mut dyn Iterator<Item = Journaled>, probe: &Probe) {
        while self.take_from(batch, probe).is_some() {}
    }
}

//! Packs the journal into the blocks of a recording.

use crate::engine::Entry;
use crate::market::Timestamp;
use crate::metrics::Probe;
use crate::runtime::{Journaled, PendingSnapshot};

const BLOCK_BYTES: usize = 1 << 20;

/// A run of the journal without a hole, packed and not yet written.
pub(super) struct Blocks {
    /// Each with its number of entries.
    pub(super) blocks: Vec<(Vec<u8>, u64)>,
    position: u64,
    before: Timestamp,
    /// Later entries do not follow on, until the next snapshot.
    pub(super) has_ended: bool,
}

impl Blocks {
    pub(super) fn from(position: u64) -> Self {
        Self { blocks: Vec::new(), position, before: Timestamp::MIN, has_ended: false }
    }

    fn add(&mut self, entry: &Entry) {
        if self.blocks.last().is_none_or(|(block, _)| block.len() >= BLOCK_BYTES) {
            self.blocks.push((self.position.to_le_bytes().into(), 0));
            self.before = Timestamp::from_nanos(0);
        }
        if let Some((block, count)) = self.blocks.last_mut() {
            entry.pack(&mut self.before, block);
            *count += 1;
        }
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

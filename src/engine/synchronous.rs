//! Shards for drivers that can wait, such as a backtest: refits run at once, and output is collected.

use foldhash::HashMap;

use super::journal::SymbolId;
use super::router::Downstream;
use super::shard::{Item, MergeKey, Output, Shard, ShardIo, ShardOptions};
use crate::monitor::{Refit, RollState};

#[derive(Default)]
pub(crate) struct SynchronousIo {
    outputs: Vec<(MergeKey, Output)>,
    refits: HashMap<usize, Box<Refit>>,
    rolls: HashMap<SymbolId, RollState>,
    /// With the shard that each is for.
    sent_rolls: Vec<(usize, SymbolId, RollState)>,
}

impl ShardIo for SynchronousIo {
    fn output(&mut self, key: MergeKey, output: Output) {
        self.outputs.push((key, output));
    }

    fn submit_refit(&mut self, slot: usize, mut refit: Box<Refit>) {
        refit.run();
        self.refits.insert(slot, refit);
    }

    fn take_refit(&mut self, slot: usize, _may_wait: bool) -> Option<Box<Refit>> {
        self.refits.remove(&slot)
    }

    fn forget_refits(&mut self) {
        self.refits.clear();
    }

    fn send_roll(&mut self, shard: usize, successor: SymbolId, state: RollState) {
        self.sent_rolls.push((shard, successor, state));
    }

    fn receive_roll(&mut self, successor: SymbolId) -> Option<RollState> {
        self.rolls.remove(&successor)
    }
}

/// A shard with the items that it has yet to work through.
pub(crate) struct BufferedShard {
    pub(crate) shard: Shard<SynchronousIo>,
    items: Vec<Item>,
}

impl BufferedShard {
    pub(crate) fn run(&mut self) {
        self.items.drain(..).for_each(|item| self.shard.handle(item));
    }
}

/// Shards that work only when they are told to, so that a driver can run them side by side.
pub(crate) struct BufferedShards(pub(crate) Vec<BufferedShard>);

impl BufferedShards {
    pub(crate) fn new(count: usize, options: &ShardOptions) -> Self {
        let shard = |_| Shard::new(options.clone(), SynchronousIo::default());
        Self(
            (0..count).map(shard).map(|shard| BufferedShard { shard, items: Vec::new() }).collect(),
        )
    }

    /// Each shard's output so far, in its own order.
    pub(crate) fn drain_outputs(&mut self) -> impl Iterator<Item = (MergeKey, Output)> {
        self.0.iter_mut().flat_map(|buffered| buffered.shard.io().outputs.drain(..))
    }
}

impl Downstream for BufferedShards {
    fn shard_count(&self) -> usize {
        self.0.len()
    }

    #[inline]
    fn send(&mut self, shard: usize, item: Item) {
        self.0[shard].items.push(item);
    }

    fn end_batch(&mut self) {
        for index in 0..self.0.len() {
            self.0[index].run();
            for (shard, successor, state) in
                std::mem::take(&mut self.0[index].shard.io().sent_rolls)
            {
                self.0[shard].shard.io().rolls.insert(successor, state);
            }
        }
    }
}

//! Shards for drivers that can wait, such as a backtest: refits run at once, and output is collected.

use foldhash::HashMap;

use super::input::SourcePosition;
use super::journal::SymbolId;
use super::router::Downstream;
use super::shard::{ClosePolicy, Item, MergeKey, Output, Shard, ShardIo, ShardOptions};
use crate::market::{EventKind, Tick};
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

/// One shard that works through each item at once, and makes every type of event.
pub(crate) struct InlineShard(pub(crate) Shard<SynchronousIo>);

impl Default for InlineShard {
    fn default() -> Self {
        let (policy, events) = (ClosePolicy::InOrder, EventKind::ALL.into());
        let options = ShardOptions { policy, events, keeps_history: false };
        Self(Shard::new(options, SynchronousIo::default()))
    }
}

impl InlineShard {
    pub(crate) fn drain_outputs(&mut self) -> impl Iterator<Item = Output> {
        self.0.io().outputs.drain(..).map(|(_, output)| output)
    }
}

impl Downstream for InlineShard {
    fn shard_count(&self) -> usize {
        1
    }

    #[inline]
    fn send(&mut self, _: usize, item: Item) {
        self.0.handle(item);
    }

    #[inline(always)]
    fn send_tick(
        &mut self,
        at: (usize, u32),
        input_seq: u64,
        tick: &Tick,
        source: &SourcePosition,
    ) {
        self.0.tick(at.1, input_seq, tick, source);
    }

    #[inline(always)]
    fn prefetch(&self, _: usize, slot: u32) {
        self.0.prefetch(slot);
    }

    fn end_batch(&mut self) {
        let SynchronousIo { rolls, sent_rolls, .. } = self.0.io();
        rolls.extend(sent_rolls.drain(..).map(|(_, successor, state)| (successor, state)));
    }
}

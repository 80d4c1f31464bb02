//! When bars are closed.
//!
//! All symbols' bars end together, and closing one takes as long as two hundred ticks. A jump flag
//! behind a thousand closes would suffer head-of-line blocking, so a live shard queues them and
//! does them between ticks. Each symbol's own input keeps its order, so its events do not change.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use crate::engine::input::SourcePosition;
use crate::market::{Tick, Timestamp};

/// A symbol that has so much queued is caught up at once.
const MAX_DEFERRED: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ClosePolicy {
    /// At once, so that the output of all symbols has one order.
    InOrder,
    /// Between ticks.
    Sliced,
}

#[derive(Clone, Copy)]
pub(super) enum Deferred {
    Tick(Tick, SourcePosition),
    Advance(Timestamp),
    /// Takes the shard's latest settings.
    Reconfigure,
    /// Adds the symbol's samples to the shard's part of this number.
    Barrier(u64),
}

#[derive(Default)]
struct SymbolQueue {
    work: ArrayVec<Deferred, MAX_DEFERRED>,
    is_scheduled: bool,
}

#[derive(Default)]
pub(super) struct CloseQueue {
    /// By slot.
    symbols: Vec<SymbolQueue>,
    /// Slots in the order in which to catch them up. Some may have been caught up since.
    schedule: VecDeque<usize>,
}

impl CloseQueue {
    pub(super) fn add_slot(&mut self) {
        self.symbols.push(SymbolQueue::default());
        self.schedule.reserve(self.symbols.len() - self.schedule.len());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.schedule.is_empty()
    }

    pub(super) fn has_work_for(&self, slot: usize) -> bool {
        !self.is_empty() && !self.symbols[slot].work.is_empty()
    }

    /// Returns whether the symbol has room for more. If not, its work must be taken now.
    pub(super) fn push(&mut self, slot: usize, work: Deferred) -> bool {
        let queue = &mut self.symbols[slot];
        queue.work.push(work);
        if !std::mem::replace(&mut queue.is_scheduled, true) {
            self.schedule.push_back(slot);
        }
        !queue.work.is_full()
    }

    pub(super) fn take(&mut self, slot: usize) -> impl Iterator<Item = Deferred> + use<> {
        self.symbols[slot].work.take().into_iter()
    }

    pub(super) fn pop_slot(&mut self) -> Option<usize> {
        self.schedule.pop_front().inspect(|&slot| self.symbols[slot].is_scheduled = false)
    }
}

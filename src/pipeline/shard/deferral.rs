//! Ordinary ticks that would close a bar, kept until the shard has nothing more urgent.
//!
//! When a thousand symbols tick just after a bar's end, their closes take longer than their ticks
//! take to come. Each symbol's own ticks keep their order, so its events do not change.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::Shard;
use crate::market::Observation;
use crate::pipeline::SourcePosition;

const MOST_EACH: usize = 6;

#[derive(Default)]
pub(super) struct Deferred {
    /// By slot, with whether the slot is in the queue.
    ticks: Vec<(ArrayVec<(Observation, SourcePosition), MOST_EACH>, bool)>,
    queue: VecDeque<usize>,
}

impl Deferred {
    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(super) fn add_slot(&mut self) {
        self.ticks.push(Default::default());
        self.queue.reserve(self.ticks.len());
    }
}

impl Shard {
    #[inline(never)]
    pub(super) fn defer(&mut self, slot: usize, observation: &Observation, source: SourcePosition) {
        let seat = &mut self.seats[slot];
        let (ticks, is_queued) = &mut self.deferred.ticks[slot];
        ticks.push((*observation, source));
        seat.has_deferred = true;
        if ticks.is_full() || !seat.peek().is_ordinary(observation) {
            self.catch_up(slot);
        } else if !std::mem::replace(is_queued, true) {
            self.deferred.queue.push_back(slot);
        }
    }

    pub(super) fn catch_up(&mut self, slot: usize) {
        self.seats[slot].has_deferred = false;
        for (observation, source) in self.deferred.ticks[slot].0.take() {
            self.observe(slot, &observation, 0, source);
        }
    }

    /// False if no tick was waiting.
    pub(super) fn catch_up_next(&mut self) -> bool {
        let Some(slot) = self.deferred.queue.pop_front() else { return false };
        self.deferred.ticks[slot].1 = false;
        self.catch_up(slot);
        self.end_section();
        true
    }
}

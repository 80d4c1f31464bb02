//! The bars that a refit works on, and those that wait for the next refit.

use std::collections::VecDeque;

use crate::state::{persist, v2};

pub(super) const MAX_REFIT_INTERVAL: u64 = 2048;
/// Nothing is estimated from a [`History`] of fewer bars.
pub(super) const MIN_HISTORY: usize = 512;

/// Of the bars since the last refit, no more are kept.
const MAX_FRESH: usize = 2 * MAX_REFIT_INTERVAL as usize;
/// Room for the bars between two refits. Only a long silence or a very late refit needs more.
pub(super) const FRESH_CAPACITY: usize = MAX_REFIT_INTERVAL as usize + 128;

/// Keeps a value for the next refit.
pub(super) fn push_fresh<T>(fresh: &mut Vec<T>, value: T) {
    if fresh.len() >= MAX_FRESH {
        fresh.drain(..MAX_FRESH / 2);
    }
    fresh.push(value);
}

/// Moves `fresh` to the end of a history that keeps its last `limit` values.
pub(super) fn append_bounded<T: Copy>(history: &mut VecDeque<T>, fresh: &mut Vec<T>, limit: usize) {
    let kept = &fresh[fresh.len().saturating_sub(limit)..];
    history.drain(..(history.len() + kept.len()).saturating_sub(limit));
    // Growing in steps would fragment the heap, and room that is not yet used is not resident.
    history.reserve_exact(limit - history.len());
    history.extend(kept);
    fresh.clear();
}

/// A series on its way from the monitor to the history that a refit keeps.
#[derive(Debug)]
pub(super) struct PendingBars {
    fresh: Vec<f64>,
}

impl PendingBars {
    pub(super) fn new() -> Self {
        Self { fresh: Vec::with_capacity(FRESH_CAPACITY) }
    }

    pub(super) fn push(&mut self, value: f64) {
        push_fresh(&mut self.fresh, value);
    }
}

/// The worker's side of a [`PendingBars`].
#[derive(Debug)]
pub(super) struct History {
    pending: PendingBars,
    history: VecDeque<f64>,
    pub(super) limit: usize,
}

impl History {
    pub(super) fn new(limit: usize) -> Self {
        Self { pending: PendingBars::new(), history: VecDeque::new(), limit }
    }

    pub(super) fn load(&mut self, pending: &mut PendingBars) {
        std::mem::swap(&mut self.pending, pending);
    }

    pub(super) fn series(&mut self) -> Option<&[f64]> {
        append_bounded(&mut self.history, &mut self.pending.fresh, self.limit);
        (self.history.len() >= MIN_HISTORY).then(|| &*self.history.make_contiguous())
    }
}

persist!(struct PendingBars as v2::PendingBars { fresh; derived });
persist!(struct History as v2::History { pending, history; derived limit });

//! One worker's `--max-symbols`, which its partitions share.

use std::sync::{Arc, Mutex};

use crate::lock::locked;
use crate::market::Timestamp;

#[derive(Debug, Default)]
struct Usage {
    symbols: usize,
    /// The time of the latest tick whose symbol found no room, until some is made.
    wanted_at: Option<Timestamp>,
    has_warned: bool,
}

#[derive(Debug, Clone)]
pub(super) struct SymbolBudget {
    max: usize,
    usage: Arc<Mutex<Usage>>,
}

/// A partition's part of the budget, which it gives back when dropped.
#[derive(Debug)]
pub(super) struct Share {
    budget: SymbolBudget,
    symbols: usize,
}

impl SymbolBudget {
    pub(super) fn new(max: usize) -> Self {
        Self { max, usage: Arc::default() }
    }

    pub(super) fn share(&self) -> Share {
        Share { budget: self.clone(), symbols: 0 }
    }
}

impl Share {
    pub(super) fn room(&self) -> usize {
        self.budget.max - locked(&self.budget.usage).symbols
    }

    /// False if there is no room for that many more.
    pub(super) fn grow(&mut self, symbols: usize) -> bool {
        let mut usage = locked(&self.budget.usage);
        let fits = usage.symbols + symbols <= self.budget.max;
        if fits {
            usage.symbols += symbols;
            self.symbols += symbols;
        }
        fits
    }

    pub(super) fn shrink(&mut self) {
        let mut usage = locked(&self.budget.usage);
        usage.symbols -= 1;
        usage.wanted_at = None;
        self.symbols -= 1;
    }

    /// Asks the other partitions to retire a symbol, as of `time`.
    pub(super) fn ask_for_room(&self, time: Timestamp) {
        let mut usage = locked(&self.budget.usage);
        usage.wanted_at = Some(time);
        if !std::mem::replace(&mut usage.has_warned, true) {
            tracing::warn!(
                "this worker has the {} symbols that --max-symbols allows; the ticks of further ones are rejected",
                self.budget.max
            );
        }
    }

    pub(super) fn room_wanted_at(&self) -> Option<Timestamp> {
        let usage = locked(&self.budget.usage);
        usage.wanted_at.filter(|_| usage.symbols == self.budget.max)
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        locked(&self.budget.usage).symbols -= self.symbols;
    }
}

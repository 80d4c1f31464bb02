//! One symbol's place in a shard.

use std::hint::black_box;

use crate::market::Tick;
use crate::monitor::{HotState, Machine};

pub(super) struct Seat {
    machine: Box<Machine>,
    hot_state: Option<HotState>,
    pub(super) ticks: u64,
    pub(super) symbol_id: u32,
    pub(super) owes_snapshot: bool,
    pub(super) has_deferred: bool,
}

impl Seat {
    pub(super) fn new(machine: Box<Machine>, symbol_id: u32) -> Self {
        Self {
            machine,
            hot_state: None,
            ticks: 0,
            symbol_id,
            owes_snapshot: false,
            has_deferred: false,
        }
    }

    /// The monitor, up to date.
    pub(super) fn machine(&mut self) -> &mut Machine {
        if let Some(hot_state) = self.hot_state.take() {
            self.machine.set_hot_state(hot_state);
        }
        &mut self.machine
    }

    /// For what no routine tick changes.
    pub(super) fn peek(&self) -> &Machine {
        &self.machine
    }

    /// Counts a tick that the monitor took, and lets routine ones pass it by from now on.
    pub(super) fn count_tick(&mut self) {
        if !self.machine.is_reading_history() {
            self.ticks += 1;
            self.hot_state = Some(self.machine.hot_state());
        }
    }

    /// Brings the seat into the cache.
    #[inline(always)]
    pub(super) fn touch(&self) {
        black_box((self.ticks, self.hot_state.clone()));
    }

    #[inline(always)]
    pub(super) fn take_hot(&mut self, tick: &Tick) -> bool {
        let is_taken = !self.owes_snapshot
            && self.hot_state.as_mut().is_some_and(|hot_state| hot_state.take(tick));
        self.ticks += u64::from(is_taken);
        is_taken
    }
}

//! One symbol's place in a shard.

use std::hint::black_box;

use crate::market::Tick;
use crate::monitor::{Machine, Routine};

pub(super) struct Seat {
    machine: Box<Machine>,
    routine: Option<Routine>,
    pub(super) ticks: u64,
    pub(super) rank: u32,
    pub(super) owes_snapshot: bool,
    pub(super) has_deferred: bool,
}

impl Seat {
    pub(super) fn new(machine: Box<Machine>, rank: u32) -> Self {
        Self { machine, routine: None, ticks: 0, rank, owes_snapshot: false, has_deferred: false }
    }

    /// The monitor, up to date.
    pub(super) fn machine(&mut self) -> &mut Machine {
        if let Some(routine) = self.routine.take() {
            self.machine.take_back(routine);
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
            self.routine = Some(self.machine.lend());
        }
    }

    /// Brings the seat into the cache.
    #[inline(always)]
    pub(super) fn touch(&self) {
        black_box((self.ticks, self.routine.clone()));
    }

    #[inline(always)]
    pub(super) fn take_routine(&mut self, tick: &Tick) -> bool {
        let is_taken =
            !self.owes_snapshot && self.routine.as_mut().is_some_and(|routine| routine.take(tick));
        self.ticks += u64::from(is_taken);
        is_taken
    }
}

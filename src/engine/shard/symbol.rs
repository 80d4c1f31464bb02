//! One symbol's state in a shard.

use std::hint::black_box;

use crate::engine::journal::SymbolId;
use crate::market::{Symbol, Tick, Timestamp};
use crate::monitor::{HotState, Machine};

#[derive(Debug, Clone)]
pub(crate) struct SymbolStats {
    pub(crate) symbol: Symbol,
    pub(crate) ticks: u64,
    pub(crate) rejected: u64,
    pub(crate) is_ready: bool,
    pub(crate) last_tick: Timestamp,
}

#[repr(C, align(64))]
pub(super) struct SymbolState {
    /// While this is set, it and not the machine has the current values of its fields.
    hot_state: Option<HotState>,
    /// None while the slot is vacant.
    machine: Option<Box<Machine>>,
    pub(super) ticks: u64,
    /// The journal's entries up to this one are in the restored state already.
    pub(super) applied: u64,
    pub(super) rejected: u32,
    pub(super) id: SymbolId,
}

// Among thousands of symbols, a tick's cost is the cache lines that it loads.
const _: () = assert!(size_of::<SymbolState>() <= 3 * 64);

impl SymbolState {
    pub(super) const VACANT: Self =
        Self { machine: None, hot_state: None, ticks: 0, rejected: 0, applied: 0, id: 0 };

    pub(super) fn new(machine: Box<Machine>, id: SymbolId, applied: u64) -> Self {
        Self { machine: Some(machine), applied, id, ..Self::VACANT }
    }

    pub(super) fn is_open(&self) -> bool {
        self.machine.is_some()
    }

    pub(super) fn stats(&self) -> Option<SymbolStats> {
        let machine = self.machine.as_ref()?;
        let (ticks, rejected) = (self.ticks, self.rejected.into());
        let is_ready = machine.standing().is_ready;
        let last_tick = self.hot_state.as_ref().map_or(machine.last_tick(), HotState::last_tick);
        Some(SymbolStats { symbol: machine.symbol().clone(), ticks, rejected, is_ready, last_tick })
    }

    /// The monitor, up to date. This ends the fast path until the next [`count_tick`](Self::count_tick).
    pub(super) fn machine(&mut self) -> &mut Machine {
        let machine = self.machine.as_mut().expect("the router names only open symbols");
        if let Some(hot_state) = self.hot_state.take() {
            machine.set_hot_state(hot_state);
        }
        machine
    }

    /// Counts a tick that the monitor took, and opens the fast path.
    pub(super) fn count_tick(&mut self) {
        if let Some(machine) = self.machine.as_ref().filter(|machine| !machine.is_reading_history())
        {
            self.ticks += 1;
            self.hot_state = Some(machine.hot_state());
        }
    }

    #[inline(always)]
    pub(super) fn prefetch(&self) {
        black_box(self.ticks);
        self.hot_state.iter().for_each(HotState::prefetch);
    }

    /// False, with nothing changed, if the tick needs the monitor itself.
    #[inline(always)]
    pub(super) fn try_fast_path(&mut self, tick: &Tick) -> bool {
        let is_taken = self.hot_state.as_mut().is_some_and(|hot_state| hot_state.take(tick));
        self.ticks += u64::from(is_taken);
        is_taken
    }
}

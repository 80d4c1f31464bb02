//! The monitors of some of the symbols.

mod close;
mod commands;
mod context;
mod item;
mod samples;
mod symbol;

pub(crate) use close::ClosePolicy;
pub(crate) use context::{MergeKey, Output, ShardIo};
pub(crate) use item::Item;
pub(super) use item::{ShardCommand, Work};
pub(crate) use symbol::SymbolStats;

use std::collections::VecDeque;
use std::sync::Arc;

use super::counters::RejectedRow;
use super::input::{ConnectionId, SourcePosition};
use crate::market::{EventKind, Observation, Rejection, Symbol, Tick, Timestamp};
use crate::monitor::{Effect, Host, Machine};
use crate::settings::SettingsBySymbol;
use crate::state::{Persist, v2};
use close::{CloseQueue, Deferred};
use context::ShardContext;
use samples::OpenPart;
use symbol::SymbolState;

#[derive(Debug, Clone)]
pub(crate) struct ShardOptions {
    pub(crate) policy: ClosePolicy,
    /// The types of event to put out.
    pub(crate) events: Vec<EventKind>,
    /// Whether to put out what history would have caused.
    pub(crate) keeps_history: bool,
}

/// Whose clock a symbol follows, and a time no later than its next work. Kept apart from the
/// monitors, so that a clock step scans little memory.
#[derive(Clone, Copy)]
struct Timetable {
    connection: ConnectionId,
    due: Timestamp,
}

impl Timetable {
    const VACANT: Self = Self { connection: ConnectionId::NONE, due: Timestamp::MAX };
}

pub(crate) struct Shard<Io> {
    symbols: Vec<SymbolState>,
    timetable: Vec<Timetable>,
    policy: ClosePolicy,
    closes: CloseQueue,
    context: ShardContext<Io>,
    /// Of the latest item.
    input_seq: u64,
    generation: u64,
    /// The latest that the journal has brought.
    settings: Arc<SettingsBySymbol>,
    /// While fuzzy snapshots are under way, the monitors closed meanwhile, each with its slot.
    closed: Option<Vec<(usize, v2::MonitorCopy)>>,
    closed_ticks: u64,
    /// The inputs to the portfolio stage that wait for deferred work, and the number before them.
    open_parts: VecDeque<OpenPart>,
    reported_parts: u64,
}

impl<Io: ShardIo> Shard<Io> {
    pub(crate) fn new(
        ShardOptions { policy, events, keeps_history }: ShardOptions,
        io: Io,
    ) -> Self {
        Self {
            symbols: Vec::new(),
            timetable: Vec::new(),
            policy,
            closes: CloseQueue::default(),
            context: ShardContext {
                io,
                events,
                keeps_history,
                symbols: Vec::new(),
                samples: Vec::new(),
                sampling: None,
                slot: 0,
                key: MergeKey::FIRST,
                is_real_time: false,
                replayed_late_refits: None,
                late_refits: 0,
                in_history: false,
            },
            input_seq: 0,
            generation: 0,
            settings: Arc::default(),
            closed: None,
            closed_ticks: 0,
            open_parts: VecDeque::new(),
            reported_parts: 0,
        }
    }

    pub(crate) fn io(&mut self) -> &mut Io {
        &mut self.context.io
    }

    pub(crate) fn into_io(self) -> Io {
        self.context.io
    }

    pub(crate) fn symbol_count(&self) -> usize {
        self.symbols.len()
    }

    pub(crate) fn open_slots(&self) -> Vec<usize> {
        (0..self.symbols.len()).filter(|&slot| self.symbols[slot].is_open()).collect()
    }

    /// A fuzzy snapshot needs every monitor that was open when it began.
    pub(crate) fn keep_closed(&mut self, is_needed: bool) {
        self.closed = is_needed.then(|| self.closed.take().unwrap_or_default());
    }

    /// The last state of the monitor that was in `slot` after so many entries, if it has closed.
    pub(crate) fn closed_since(&self, slot: usize, position: u64) -> Option<v2::MonitorCopy> {
        let mut closed = self.closed.iter().flatten();
        closed
            .find(|(own, copy)| *own == slot && copy.position > Some(position))
            .map(|each| each.1.clone())
    }

    /// Changes with each entry that cannot be skipped for one symbol, such as new settings or a
    /// roll. A fuzzy snapshot is valid only within one generation.
    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    /// How many refits were not done when they were due.
    pub(crate) fn late_refits(&self) -> u64 {
        self.context.late_refits
    }

    /// Whether the latest work was on history.
    pub(crate) fn is_reading_history(&self) -> bool {
        self.context.in_history
    }

    /// The ticks and candles that were accepted, history aside.
    pub(crate) fn ticks(&self) -> u64 {
        self.closed_ticks + self.symbols.iter().map(|state| state.ticks).sum::<u64>()
    }

    pub(crate) fn stats(&self) -> impl Iterator<Item = SymbolStats> {
        self.symbols.iter().filter_map(SymbolState::stats)
    }

    pub(crate) fn daily_pattern(&mut self, slot: usize) -> Vec<(usize, f64)> {
        self.symbols[slot].machine().daily_pattern()
    }

    pub(crate) fn export_learned(&mut self, slot: usize) -> (Symbol, Box<v2::Learned>) {
        self.drive(slot, |machine, host| (machine.symbol().clone(), machine.export_learned(host)))
    }

    /// Brings a symbol into the cache, so that the misses of a run of ticks overlap.
    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: u32) {
        self.symbols.get(slot as usize).into_iter().for_each(SymbolState::prefetch);
    }

    #[inline(always)]
    pub(crate) fn handle(&mut self, Item { input_seq, work }: Item) {
        match work {
            Work::Tick { tick, slot, source } => self.tick(slot, input_seq, &tick, &source),
            other => {
                self.input_seq = input_seq;
                self.handle_other(other);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn tick(&mut self, slot: u32, input_seq: u64, tick: &Tick, source: &SourcePosition) {
        self.input_seq = input_seq;
        if !self.symbols[slot as usize].try_fast_path(tick) {
            self.handle_tick(slot as usize, *tick, *source);
        }
    }

    pub(crate) fn has_work(&self) -> bool {
        !self.closes.is_empty()
    }

    /// Does one symbol's deferred work. False if there was none.
    pub(crate) fn poll_work(&mut self) -> bool {
        self.closes.pop_slot().map(|slot| self.catch_up(slot)).is_some()
    }

    /// A monitor's state, with the number of entries that it has had at least. None if its refit is
    /// in flight and may not be waited for.
    pub(crate) fn save(&mut self, slot: usize, may_wait: bool) -> Option<v2::MonitorCopy> {
        let monitor = self.drive(slot, |machine, host| {
            let is_whole = may_wait || machine.try_collect_refit(host);
            is_whole.then(|| machine.snapshot(host))
        })?;
        let symbol_id = self.symbols[slot].id;
        let samples = self.context.samples[slot].save().unwrap_or_default();
        Some(v2::MonitorCopy { symbol_id, position: Some(self.input_seq), monitor, samples })
    }

    /// Whether the symbol's restored state holds the current entry already.
    fn has_applied(&self, slot: usize) -> bool {
        self.input_seq <= self.symbols[slot].applied
    }

    #[inline(never)]
    fn handle_tick(&mut self, slot: usize, tick: Tick, source: SourcePosition) {
        if self.has_applied(slot) {
            return;
        }
        let machine = self.symbols[slot].machine();
        let can_wait = self.policy == ClosePolicy::Sliced
            && (self.closes.has_work_for(slot) || machine.would_close_bar(tick.time))
            && machine.is_ordinary(&tick);
        if can_wait {
            self.defer(slot, Deferred::Tick(tick, source));
        } else {
            self.catch_up(slot);
            self.observe(slot, &Observation::Tick(tick), source);
        }
    }

    #[inline(never)]
    fn handle_other(&mut self, work: Work) {
        match work {
            Work::Tick { tick, slot, source } => self.handle_tick(slot as usize, tick, source),
            Work::Candle { slot, .. } | Work::Notice { slot, .. }
                if self.has_applied(slot as usize) => {}
            Work::Candle { candle, slot, source } => {
                self.catch_up(slot as usize);
                self.observe(slot as usize, &Observation::Candle(*candle), source);
            }
            Work::Notice { slot, notice } => {
                self.drive(slot as usize, |machine, host| machine.notice(notice, host))
            }
            Work::Follow { slot, connection, venue } => {
                self.drive(slot as usize, |machine, _| machine.set_venue(venue));
                self.timetable[slot as usize].connection = connection;
            }
            Work::Clock { connection, now } => match self.policy {
                ClosePolicy::InOrder => self.advance_in_order(connection, now),
                ClosePolicy::Sliced => self.advance_later(connection, now),
            },
            Work::Broadcast { connection, notice } => {
                for slot in 0..self.symbols.len() {
                    if self.follows(slot, connection) && !self.has_applied(slot) {
                        self.drive(slot, |machine, host| machine.notice(notice, host));
                    }
                }
            }
            Work::Command(command) => self.handle_command(*command),
        }
    }

    fn is_due(&self, slot: usize, connection: ConnectionId, now: Timestamp) -> bool {
        self.timetable[slot].due <= now && self.follows(slot, connection) && !self.has_applied(slot)
    }

    fn follows(&self, slot: usize, connection: ConnectionId) -> bool {
        self.timetable[slot].connection == connection && self.symbols[slot].is_open()
    }

    /// Does all work that is due, earliest first, so that events leave in the order of time.
    fn advance_in_order(&mut self, connection: ConnectionId, now: Timestamp) {
        let slots = 0..self.timetable.len();
        loop {
            let due_slots = slots.clone().filter(|&slot| self.is_due(slot, connection, now));
            let Some(due) = due_slots.map(|slot| self.timetable[slot].due).min() else { return };
            for slot in slots.clone() {
                if self.is_due(slot, connection, due) {
                    self.step(slot, due, |machine, host| machine.advance(due, host));
                }
            }
        }
    }

    fn advance_later(&mut self, connection: ConnectionId, now: Timestamp) {
        for slot in 0..self.timetable.len() {
            if !self.is_due(slot, connection, now) {
                continue;
            }
            // A flag's verdict does not queue behind other symbols' bars.
            if self.symbols[slot].machine().has_undecided_jump() {
                self.drive(slot, |machine, host| machine.advance(now, host));
            } else {
                self.defer(slot, Deferred::Advance(now));
            }
        }
    }

    fn defer(&mut self, slot: usize, work: Deferred) {
        // Later ticks must queue behind this, so the fast path ends.
        self.symbols[slot].machine();
        // What is due is not known until the work is done.
        self.timetable[slot].due = Timestamp::MIN;
        if !self.closes.push(slot, work) {
            self.catch_up(slot);
        }
    }

    fn catch_up(&mut self, slot: usize) {
        if self.policy == ClosePolicy::InOrder {
            return;
        }
        for work in self.closes.take(slot) {
            match work {
                Deferred::Tick(tick, source) => {
                    self.observe(slot, &Observation::Tick(tick), source)
                }
                Deferred::Advance(now) => {
                    self.step(slot, now, |machine, host| machine.advance(now, host))
                }
                Deferred::Reconfigure => self.reconfigure(slot),
                Deferred::Barrier(number) => self.add_to_part(number, Some(slot)),
            }
        }
    }

    fn observe(&mut self, slot: usize, observation: &Observation, source: SourcePosition) {
        self.enter(slot, Timestamp::MIN);
        let state = &mut self.symbols[slot];
        let outcome = state.machine().observe(observation, &mut self.context);
        if outcome != Ok(Effect::Ordinary) || self.timetable[slot].due == Timestamp::MIN {
            self.timetable[slot].due = state.machine().due();
        }
        if outcome.err().is_none_or(Rejection::is_repair) {
            state.count_tick();
        }
        if let Err(cause) = outcome {
            if cause == Rejection::OutsideHours {
                let used = state.ticks;
                state.machine().advise_of_hours(observation.start(), used);
            }
            state.rejected = state.rejected.saturating_add(1);
            let row = RejectedRow { source, cause, problem: None };
            self.context.io.output(self.context.key, Output::Rejected(row));
        }
    }

    /// Runs `work` on a monitor, after all that was deferred for it.
    fn drive<T>(&mut self, slot: usize, work: impl FnOnce(&mut Machine, &mut dyn Host) -> T) -> T {
        self.catch_up(slot);
        self.step(slot, Timestamp::MIN, work)
    }

    fn step<T>(
        &mut self,
        slot: usize,
        due: Timestamp,
        work: impl FnOnce(&mut Machine, &mut dyn Host) -> T,
    ) -> T {
        self.enter(slot, due);
        let machine = self.symbols[slot].machine();
        let result = work(machine, &mut self.context);
        self.timetable[slot].due = machine.due();
        result
    }

    fn enter(&mut self, slot: usize, due: Timestamp) {
        let state = &mut self.symbols[slot];
        self.context.slot = slot;
        self.context.key = MergeKey { input_seq: self.input_seq, due, symbol_id: state.id };
        self.context.in_history = state.machine().is_reading_history();
    }
}

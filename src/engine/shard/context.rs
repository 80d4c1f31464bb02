//! How a shard's monitors reach the outside.

use super::samples::flag_sample;
use crate::engine::counters::RejectedRow;
use crate::engine::event_order::{EventRun, RecordedOrder};
use crate::engine::journal::{LateRefits, SymbolId};
use crate::engine::reports::StagePart;
use crate::market::{Event, EventKind, Sample, Symbol, Timestamp};
use crate::monitor::{Host, Need, Refit, RefitHost, RollState, Sampling};

/// Puts the output of several shards in one order: by entry, then due time, then symbol.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct MergeKey {
    pub(super) input_seq: u64,
    pub(super) due: Timestamp,
    pub(crate) symbol_id: SymbolId,
}

impl MergeKey {
    pub(crate) const FIRST: Self = Self { input_seq: 0, due: Timestamp::MIN, symbol_id: 0 };
}

pub(crate) enum Output {
    Event(Event),
    /// What history would have caused. It is shown, but never published.
    History(Event),
    Rejected(RejectedRow),
    Order(RecordedOrder),
    /// Follows the last event of a symbol that was removed or retired.
    Closed(Symbol),
    /// For the portfolio stage.
    Stage(Box<StagePart>),
}

/// What a shard needs from whoever drives it.
pub(crate) trait ShardIo {
    fn output(&mut self, key: MergeKey, output: Output);

    /// Called for every event, whether or not its type is put out.
    fn note_event(&mut self, _run: EventRun) {}

    /// Has [`Refit::run`] called, on any thread. A slot has one refit at most in flight.
    fn submit_refit(&mut self, slot: usize, refit: Box<Refit>);

    /// None if it is not done and may not be waited for, or if the run has failed.
    fn take_refit(&mut self, slot: usize, may_wait: bool) -> Option<Box<Refit>>;

    fn forget_refits(&mut self);

    /// A refit was not done at this bar, which a replay of the journal must know.
    fn note_late_refit(&mut self, _symbol: &Symbol, _bars: u64) {}

    fn send_roll(&mut self, shard: usize, successor: SymbolId, state: RollState);

    /// None only if the run has failed.
    fn receive_roll(&mut self, successor: SymbolId) -> Option<RollState>;
}

pub(super) struct ShardContext<Io> {
    pub(super) io: Io,
    pub(super) events: Vec<EventKind>,
    pub(super) keeps_history: bool,
    /// By slot, with whether the symbol's refit is overdue.
    pub(super) symbols: Vec<(Symbol, bool)>,
    /// By slot, those since the last barrier. None unless the symbol is in a portfolio.
    pub(super) samples: Vec<Option<Vec<Sample>>>,
    pub(super) sampling: Option<Sampling>,
    /// Whose work is being done, and its place in the output.
    pub(super) slot: usize,
    pub(super) key: MergeKey,
    pub(super) is_real_time: bool,
    pub(super) replayed_late_refits: Option<LateRefits>,
    pub(super) late_refits: u64,
    /// Whether the monitor at work is reading history, whose refits are late as a matter of course.
    pub(super) in_history: bool,
}

impl<Io: ShardIo> Host for ShardContext<Io> {
    fn emit(&mut self, event: Event) {
        self.io.note_event((self.key.symbol_id, event.seq));
        if let Some(samples) = &mut self.samples[self.slot] {
            samples.extend(flag_sample(&event));
        }
        if self.events.contains(&event.kind()) {
            self.io.output(self.key, Output::Event(event));
        }
    }

    fn remember(&mut self, event: Event) {
        if self.keeps_history {
            self.io.output(self.key, Output::History(event));
        }
    }

    fn remembers(&self) -> bool {
        self.keeps_history
    }

    fn sampling(&self) -> Option<&Sampling> {
        self.samples[self.slot].as_ref().and(self.sampling.as_ref())
    }

    fn sample(&mut self, sample: Sample) {
        if let Some(samples) = &mut self.samples[self.slot] {
            samples.push(sample);
        }
    }
}

impl<Io: ShardIo> RefitHost for ShardContext<Io> {
    fn submit(&mut self, refit: Box<Refit>) {
        self.symbols[self.slot].1 = false;
        self.io.submit_refit(self.slot, refit);
    }

    fn collect(&mut self, need: Need) -> Option<Box<Refit>> {
        let bars = match need {
            Need::OnTime { bars } => bars,
            Need::Now => return self.io.take_refit(self.slot, true),
            Need::IfDone => return self.io.take_refit(self.slot, false),
        };
        let (symbol, is_overdue) = &mut self.symbols[self.slot];
        if let Some(late) = &self.replayed_late_refits {
            let was_late = late.contains(&(symbol.clone(), bars));
            return if was_late { None } else { self.io.take_refit(self.slot, true) };
        }
        // Waiting makes the output repeatable, and only input in real time cannot afford it.
        let refit = self.io.take_refit(self.slot, !self.is_real_time);
        if refit.is_none() {
            self.late_refits += u64::from(!std::mem::replace(is_overdue, true) && !self.in_history);
            self.io.note_late_refit(symbol, bars);
        }
        refit
    }
}

//! The monitors' link to the other threads.

use crossbeam::channel::Sender;

use crate::market::{Event, EventKind, Span, Symbol, Timestamp};
use crate::monitor::{Host, Need, Refit, RefitHost};
use crate::pipeline::outbox::{Order, Outbox, Output};
use crate::pipeline::refit::{Desk, Job};
use crate::pipeline::{LateRefits, Mode, Pipeline};

/// Live input this far from the wall clock is a replay in all but name.
const NOT_REAL_TIME: Span = Span::MINUTE;

pub(super) struct Link {
    pub(super) outbox: Outbox,
    pub(super) desk: Desk,
    wanted: Vec<EventKind>,
    keeps_history: bool,
    is_replay: bool,
    /// By slot.
    pub(super) symbols: Vec<Symbol>,
    /// Whose work is being done, its place in the output, and the market's time.
    pub(super) slot: usize,
    pub(super) order: Order,
    pub(super) now: Timestamp,
    pub(super) reenacting: Option<LateRefits>,
    witness: Option<Sender<(Symbol, u64)>>,
}

impl Link {
    /// `witness` is told of each refit that is late.
    pub(super) fn new(
        pipeline: &Pipeline,
        outbox: Outbox,
        jobs: Sender<Job>,
        witness: Option<Sender<(Symbol, u64)>>,
    ) -> Self {
        Self {
            outbox,
            desk: Desk::new(jobs, pipeline.max_symbols.div_ceil(pipeline.workers)),
            wanted: pipeline.events.clone(),
            keeps_history: pipeline.keeps_history,
            is_replay: pipeline.mode == Mode::Replay,
            symbols: Vec::new(),
            slot: 0,
            order: Order::new(0, Timestamp::MIN, 0),
            now: Timestamp::MIN,
            reenacting: None,
            witness,
        }
    }

    pub(super) fn is_real_time(&self) -> bool {
        !self.is_replay
            && self.reenacting.is_none()
            && Timestamp::now().since(self.now).abs() <= NOT_REAL_TIME
    }
}

impl Host for Link {
    fn emit(&mut self, event: Event) {
        if self.wanted.contains(&event.kind()) {
            let is_flag = event.kind() == EventKind::Jump;
            self.outbox.push(self.order, Output::Event(event));
            if is_flag {
                self.outbox.hurry();
            }
        }
    }

    fn remember(&mut self, event: Event) {
        if self.keeps_history {
            self.outbox.push(self.order, Output::History(event));
        }
    }
}
impl RefitHost for Link {
    fn submit(&mut self, refit: Box<Refit>) {
        self.desk.submit(self.slot, refit);
    }

    fn collect(&mut self, need: Need) -> Option<Box<Refit>> {
        let Need::OnTime { bars } = need else { return self.desk.collect(self.slot, true) };
        let moment = (self.symbols[self.slot].clone(), bars);
        if self.reenacting.as_ref().is_some_and(|late| late.contains(&moment)) {
            return None;
        }
        // Waiting makes the output repeatable, and only input in real time cannot afford it.
        let refit = self.desk.collect(self.slot, !self.is_real_time());
        if let (None, Some(witness)) = (&refit, &self.witness) {
            // A recorder that has gone has reported why.
            let _ = witness.send(moment);
        }
        refit
    }
}

//! A live run whose clock, threads and refit workers do as a test says.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use crate::engine::SymbolLimit;
use crate::engine::*;
use crate::market::{Event, EventKind, Observation, Rejection, Span, Symbol, Tick, Timestamp};
use crate::monitor::{Refit, RollState};
use crate::settings::{Settings, SettingsBySymbol};

/// The wall clock when a simulation begins: Tuesday 2026-01-06 12:00 UTC.
pub(super) const START: Timestamp = Timestamp::from_nanos(1_767_700_800_000_000_000);

pub(super) type EventsBySymbol = BTreeMap<Symbol, Vec<Event>>;

pub(super) fn millis(count: i64) -> Span {
    Span::MILLISECOND.times(count)
}

pub(super) fn symbol(name: &str) -> Symbol {
    Symbol::new(name).unwrap()
}

pub(super) fn one_second_bars() -> Arc<SettingsBySymbol> {
    let common = Settings::builder().bar(Span::SECOND.into()).build().unwrap();
    SettingsBySymbol { common, ..Default::default() }.into()
}

pub(super) fn options(policy: ClosePolicy) -> ShardOptions {
    ShardOptions { policy, events: EventKind::ALL.into(), keeps_history: false }
}

#[derive(Default)]
pub(super) struct SimulatedIo {
    outputs: Vec<Output>,
    refits: HashMap<usize, (Box<Refit>, u32)>,
    /// A refit is done once it has been asked for so many times, or waited for.
    pub(super) refit_delay: u32,
    pub(super) waits: u32,
    pub(super) late: LateRefits,
    pub(super) event_order: Vec<EventRun>,
}

impl ShardIo for SimulatedIo {
    fn output(&mut self, _: MergeKey, output: Output) {
        self.outputs.push(output);
    }

    fn note_event(&mut self, run: EventRun) {
        self.event_order.push(run);
    }

    fn submit_refit(&mut self, slot: usize, refit: Box<Refit>) {
        self.refits.insert(slot, (refit, self.refit_delay));
    }

    fn take_refit(&mut self, slot: usize, may_wait: bool) -> Option<Box<Refit>> {
        let (mut refit, delay) = self.refits.remove(&slot)?;
        self.waits += u32::from(may_wait && delay > 0);
        if delay > 0 && !may_wait {
            self.refits.insert(slot, (refit, delay - 1));
            return None;
        }
        refit.run();
        Some(refit)
    }

    fn forget_refits(&mut self) {
        self.refits.clear();
    }

    fn note_late_refit(&mut self, symbol: &Symbol, bars: u64) {
        self.late.insert((symbol.clone(), bars));
    }

    fn send_roll(&mut self, _: usize, _: SymbolId, _: RollState) {
        unreachable!("these settings have no rolls")
    }

    fn receive_roll(&mut self, _: SymbolId) -> Option<RollState> {
        unreachable!("these settings have no rolls")
    }
}

/// Each shard with its ring.
pub(super) struct Threads {
    pub(super) shards: Vec<(Shard<SimulatedIo>, VecDeque<Item>)>,
    pub(super) journal: Vec<Entry>,
}

impl Downstream for Threads {
    fn shard_count(&self) -> usize {
        self.shards.len()
    }

    fn send(&mut self, shard: usize, item: Item) {
        self.shards[shard].1.push_back(item);
    }

    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        self.journal.push(entry());
    }
}

pub(super) struct Simulation {
    pub(super) sequencer: Sequencer<Threads>,
    pub(super) elapsed: Span,
    announced: HashMap<u64, Vec<Symbol>>,
    pub(super) events: EventsBySymbol,
    /// Whose each event was, in the order in which they came out.
    pub(super) interleaving: Vec<Symbol>,
    reorder: ReorderBuffer,
    pub(super) rejected: Vec<Rejection>,
    /// How far any event's time has been ahead of the wall clock when it was made.
    pub(super) greatest_lead: Span,
}

impl Simulation {
    pub(super) fn new(settings: Arc<SettingsBySymbol>, mode: Mode, shards: usize) -> Self {
        let policy = if mode == Mode::Replay { ClosePolicy::InOrder } else { ClosePolicy::Sliced };
        let shard = |_| (Shard::new(options(policy), SimulatedIo::default()), VecDeque::new());
        let threads = Threads { shards: (0..shards).map(shard).collect(), journal: Vec::new() };
        let options = SequencerOptions {
            settings,
            mode,
            limit: SymbolLimit::new(100, None),
            keeps_state: false,
        };
        Self {
            sequencer: Sequencer::new(options, threads),
            elapsed: Span::ZERO,
            announced: HashMap::new(),
            events: BTreeMap::new(),
            interleaving: Vec::new(),
            reorder: ReorderBuffer::default(),
            rejected: Vec::new(),
            greatest_lead: Span::ZERO,
        }
    }

    pub(super) fn live() -> Self {
        Self::new(one_second_bars(), Mode::Live { stale_after: None }, 1)
    }

    pub(super) fn threads(&mut self) -> &mut Threads {
        &mut self.sequencer.router.downstream
    }

    pub(super) fn now(&self) -> Now {
        Now { wall: START + self.elapsed, monotonic: self.elapsed }
    }

    /// One batch.
    pub(super) fn send(&mut self, connection: u64, ticks: &[(Symbol, Tick)]) {
        let names = self.announced.entry(connection).or_default();
        let mut batch = Batch::default();
        for (symbol, tick) in ticks {
            if !names.contains(symbol) {
                names.push(symbol.clone());
                batch.new_symbols.push(symbol.clone());
            }
            batch.records.push(Record::new(
                Observation::Tick(*tick),
                names.iter().position(|name| name == symbol).unwrap() as u32,
                SourcePosition::default(),
            ));
        }
        self.sequencer.handle_batch(ConnectionId(100 + connection), batch, self.now());
        self.serve_timer();
    }

    /// As the event loop does each time round.
    pub(super) fn serve_timer(&mut self) -> Option<Span> {
        self.sequencer.on_timeout(self.now());
        self.sequencer.next_deadline(self.now())
    }

    /// Lets time pass with no input, serving each timer when it is due.
    pub(super) fn idle_until(&mut self, elapsed: Span) {
        while let Some(deadline) = self.serve_timer().filter(|&deadline| deadline <= elapsed) {
            self.elapsed = self.elapsed.max(deadline);
        }
        self.elapsed = self.elapsed.max(elapsed);
    }

    /// Lets one shard take so many items, and do so many steps of deferred work.
    pub(super) fn run_shard(&mut self, index: usize, items: usize, steps: usize) {
        let (shard, ring) = &mut self.sequencer.router.downstream.shards[index];
        ring.drain(..items.min(ring.len())).for_each(|item| shard.handle(item));
        (0..steps).take_while(|_| shard.poll_work()).for_each(drop);
        for output in std::mem::take(&mut shard.io().outputs) {
            match output {
                Output::Event(event) => {
                    if let Some(event) = self.reorder.admit(event) {
                        self.publish(event)
                    }
                }
                Output::Order(order) => {
                    self.reorder.release(order).for_each(|event| self.publish(event))
                }
                Output::Closed(symbol) => self.reorder.note_closed(symbol),
                Output::Rejected(row) => self.rejected.push(row.cause),
                Output::History(_) | Output::Stage(_) => {}
            }
        }
    }

    fn publish(&mut self, event: Event) {
        self.greatest_lead = self.greatest_lead.max(event.time.since(self.now().wall));
        self.interleaving.push(event.symbol.clone());
        self.events.entry(event.symbol.clone()).or_default().push(event);
    }

    pub(super) fn run_shards(&mut self) {
        let count = self.threads().shards.len();
        (0..count).for_each(|index| self.run_shard(index, usize::MAX, usize::MAX));
    }

    pub(super) fn finish(&mut self) {
        self.sequencer.end_input(self.now());
        self.sequencer.router.apply(Entry::Finish);
        self.run_shards();
    }
}

//! Runs the engine over files once for each model, and keeps what the monitors said.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::footprint::Footprint;
use super::history::{History, Notes};
use crate::engine::{
    Batch, BufferedShard, BufferedShards, ClosePolicy, ConnectionId, Downstream, Entry, Imported,
    Item, MergeKey, Mode, Now, Output, RejectedRow, Router, RunCounters, Sequencer,
    SequencerOptions, ShardOptions, SymbolLimit,
};
use crate::feed::Batches;
use crate::market::{EventKind, Model, Symbol};
use crate::service::affordable_history;
use crate::settings::SettingsBySymbol;

/// Each clock step goes to every shard, so more would cost more than they save.
const MAX_SHARDS: usize = 8;

struct ModelRun {
    model: Model,
    router: Router<BufferedShards>,
    /// By symbol id.
    notes: Vec<Notes>,
}

impl ModelRun {
    /// Returns the rows that were rejected.
    fn apply(&mut self, steps: &[Step], keeps_openings: bool) -> Vec<(MergeKey, RejectedRow)> {
        let Self { router, notes, .. } = self;
        for step in steps {
            match step {
                Step::Entry(entry) => router.apply(entry.clone()),
                Step::Rejected(row) => router.reject(row.clone()),
            }
        }
        router.downstream.0.par_iter_mut().for_each(BufferedShard::run);
        notes.resize_with(router.symbol_count(), || Notes::new(keeps_openings));
        let mut rejections = Vec::new();
        for (key, output) in router.downstream.drain_outputs() {
            match output {
                Output::Event(event) => notes[key.symbol_id as usize].take(event),
                Output::Rejected(row) => rejections.push((key, row)),
                Output::History(_) | Output::Order(_) | Output::Closed(_) => {}
            }
        }
        rejections
    }
}

enum Step {
    Entry(Entry),
    Rejected(RejectedRow),
}

/// The part of the journal that the models have yet to get. All get the same, as a cluster's workers do.
#[derive(Default)]
struct PendingSteps(Vec<Step>);

impl Downstream for PendingSteps {
    fn shard_count(&self) -> usize {
        0
    }

    fn send(&mut self, _: usize, _: Item) {}

    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        self.0.push(Step::Entry(entry()));
    }

    fn reject(&mut self, _: u64, row: RejectedRow) {
        self.0.push(Step::Rejected(row));
    }
}

pub(crate) struct BacktestDriver {
    settings: Arc<SettingsBySymbol>,
    sequencer: Sequencer<PendingSteps>,
    runs: Vec<ModelRun>,
    /// A session's first bar has no close before it. It is left out, or counts from its open.
    keeps_openings: bool,
    /// The order in which the input named the symbols.
    order: HashMap<Symbol, usize>,
    footprint: Footprint,
    pub(crate) counters: RunCounters,
}

impl BacktestDriver {
    /// For the model of the settings, and then each of our others.
    pub(crate) fn new(
        settings: &SettingsBySymbol,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let tested = settings.common.model;
        let others = [Model::Blend, Model::Fiegarch, Model::Lmsv].into_iter();
        let models = [tested].into_iter().chain(others.filter(|&model| model != tested));
        Self::with_models(settings, models, max_symbols, counters)
    }

    /// Only for the cleaned bars. It keeps each day's first, so that cycles stay in step.
    pub(crate) fn for_bars(
        settings: &SettingsBySymbol,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let driver = Self::with_models(settings, [Model::Lmsv].into_iter(), max_symbols, counters);
        Self { keeps_openings: true, ..driver }
    }

    fn with_models(
        settings: &SettingsBySymbol,
        models: impl Iterator<Item = Model>,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let options = ShardOptions {
            policy: ClosePolicy::InOrder,
            events: EventKind::ALL.into(),
            keeps_history: false,
        };
        let run = |model| {
            let own = settings.map(|each| each.model = model);
            let shards =
                BufferedShards::new(rayon::current_num_threads().min(MAX_SHARDS), &options);
            ModelRun { model, router: Router::new(own.into(), shards), notes: Vec::new() }
        };
        let runs: Vec<_> = models.map(run).collect();
        let footprint = Footprint::new(&settings.common, runs.len(), affordable_history());
        let settings = Arc::new(settings.clone());
        let options = SequencerOptions {
            settings: settings.clone(),
            mode: Mode::Replay,
            limit: SymbolLimit::new(max_symbols, None),
            keeps_state: false,
        };
        let sequencer = Sequencer::new(options, PendingSteps::default());
        Self {
            settings,
            sequencer,
            runs,
            keeps_openings: false,
            order: HashMap::new(),
            footprint,
            counters,
        }
    }

    pub(crate) fn rows(&self) -> u64 {
        self.sequencer.rows
    }

    /// Takes any history first, and then the input.
    pub(crate) fn read(&mut self, mut batches: Batches) -> anyhow::Result<()> {
        let connection = ConnectionId::unique();
        let mut next = batches.next();
        while let Some(batch) = next {
            let mut batch = batch?;
            for symbol in &batch.new_symbols {
                let place = self.order.len();
                self.order.entry(symbol.clone()).or_insert(place);
            }
            loop {
                let (count, bars) = self
                    .footprint
                    .next_part(&batch.records, self.sequencer.router.symbol_count().max(1));
                self.footprint.check(self.held_bars(), bars)?;
                if count == batch.records.len() {
                    break;
                }
                let records = batch.records.drain(..count).collect();
                let new_symbols = std::mem::take(&mut batch.new_symbols);
                let part = Batch {
                    records,
                    new_symbols,
                    is_history: batch.is_history,
                    ..Batch::default()
                };
                self.sequencer.handle_batch(connection, part, Now::UNUSED);
                self.run_shards()?;
            }
            self.sequencer.handle_batch(connection, batch, Now::UNUSED);
            let (outcome, following) = rayon::join(|| self.run_shards(), || batches.next());
            outcome?;
            next = following;
        }
        self.sequencer.handle_close(connection, Now::UNUSED);
        self.sequencer.end_input(Now::UNUSED);
        self.run_shards()
    }

    /// The same for a recording.
    pub(crate) fn import(
        &mut self,
        parts: impl Iterator<Item = anyhow::Result<Imported>>,
    ) -> anyhow::Result<()> {
        for part in parts {
            self.footprint.check(self.held_bars(), 0)?;
            self.sequencer.import(part?, Now::UNUSED);
            self.run_shards()?;
        }
        Ok(())
    }

    fn held_bars(&self) -> usize {
        self.runs[0].notes.iter().map(Notes::bars).sum()
    }

    fn run_shards(&mut self) -> anyhow::Result<()> {
        let steps = &mut self.sequencer.router.downstream.0;
        let apply = |run: &mut ModelRun| run.apply(steps, self.keeps_openings);
        // They are the same for every model.
        let mut rejections = self.runs.par_iter_mut().map(apply).collect::<Vec<_>>().swap_remove(0);
        steps.clear();
        rejections.sort_by_key(|(key, _)| *key);
        Ok(rejections.iter().try_for_each(|(_, row)| self.counters.reject(row))?)
    }

    pub(crate) fn into_histories(mut self) -> anyhow::Result<Vec<History>> {
        self.sequencer.warn_of_unmatched();
        let symbols: Vec<Symbol> = self.sequencer.router.symbols().cloned().collect();
        let tested = &mut self.runs[0].router;
        let pattern = |symbol| {
            let address = tested.address_of(symbol);
            address.map(|(shard, slot)| tested.downstream.0[shard].shard.daily_pattern(slot))
        };
        let patterns: Vec<_> = symbols.iter().map(pattern).collect();
        self.sequencer.router.apply(Entry::Finish);
        self.run_shards()?;
        let runs = &mut self.runs;
        let models: Vec<_> = runs.iter().map(|run| run.model).collect();
        let history = |(index, (symbol, pattern)): (usize, (Symbol, Option<_>))| {
            let notes = runs.iter_mut().map(|run| std::mem::take(&mut run.notes[index])).collect();
            let settings = self.settings.of(&symbol).clone();
            History::new(symbol, settings, models.clone(), notes, pattern.unwrap_or_default())
        };
        let mut histories: Vec<_> =
            symbols.into_iter().zip(patterns).enumerate().map(history).collect();
        histories.sort_by_key(|history| self.order.get(&history.symbol).copied());
        Ok(histories)
    }
}

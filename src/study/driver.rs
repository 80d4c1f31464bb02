//! Runs the engine over files once for each model, and keeps what the monitors said.

use std::collections::HashMap;
use std::sync::Arc;

use rayon::prelude::*;

use super::footprint::Footprint;
use super::history::{History, Notes};
use super::portfolios::PortfolioNotes;
use crate::engine::{
    BufferedShard, BufferedShards, ClosePolicy, ConnectionId, Downstream, Entry, Imported, Item,
    MergeKey, Mode, Now, Output, RejectedRow, Router, RunCounters, Sequencer, SequencerOptions,
    ShardOptions, SymbolLimit,
};
use crate::feed::Batches;
use crate::market::{Event, EventKind, Model, Symbol};
use crate::resources::affordable_history;
use crate::settings::SettingsBySymbol;
use crate::source::check_rejections;

/// Each clock step goes to every shard, so more would cost more than they save.
const MAX_SHARDS: usize = 8;

/// Keeps what a study needs of one monitor's events.
pub(crate) trait Collector: Clone + Send {
    fn take(&mut self, event: Event);

    /// How many bars it holds.
    fn bars(&self) -> usize;
}

struct ModelRun<C> {
    model: Model,
    router: Router<BufferedShards>,
    /// What each symbol starts with.
    empty: C,
    /// By symbol id.
    notes: Vec<C>,
    portfolios: PortfolioNotes,
}

impl<C: Collector> ModelRun<C> {
    /// Returns the rows that were rejected.
    fn apply(&mut self, steps: &[Step]) -> Vec<(MergeKey, RejectedRow)> {
        let Self { router, empty, notes, portfolios, .. } = self;
        for step in steps {
            match step {
                Step::Entry(entry) => router.apply(entry.clone()),
                Step::Rejected(row) => router.reject(row.clone()),
            }
        }
        router.downstream.0.par_iter_mut().for_each(BufferedShard::run);
        notes.resize_with(router.symbol_count(), || empty.clone());
        let mut rejections = Vec::new();
        for (key, output) in router.downstream.drain_outputs() {
            match output {
                Output::Event(event) => notes[key.symbol_id as usize].take(event),
                Output::Rejected(row) => rejections.push((key, row)),
                Output::Stage(part) => portfolios.take(*part),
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

pub(crate) struct BacktestDriver<C = Notes> {
    settings: Arc<SettingsBySymbol>,
    sequencer: Sequencer<PendingSteps>,
    runs: Vec<ModelRun<C>>,
    /// The order in which the input named the symbols.
    order: HashMap<Symbol, usize>,
    footprint: Footprint,
    counters: RunCounters,
}

impl BacktestDriver {
    /// For the model of the settings, and then each of our others.
    pub(crate) fn new(
        settings: &SettingsBySymbol,
        keeps_outlooks: bool,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let tested = settings.common.model;
        let others = [Model::Blend, Model::Fiegarch, Model::Lmsv].into_iter();
        let others = others.filter(|&model| model != tested).map(|own| (own, Notes::default()));
        let notes = if keeps_outlooks { Notes::with_outlooks() } else { Notes::default() };
        Self::with_models(
            settings,
            [(tested, notes)].into_iter().chain(others),
            max_symbols,
            counters,
        )
    }

    pub(crate) fn into_histories(mut self) -> anyhow::Result<(Vec<History>, PortfolioNotes)> {
        let tested = &mut self.runs[0].router;
        let pattern = |symbol: &Symbol| {
            let (shard, slot) = tested.address_of(symbol)?;
            Some((symbol.clone(), tested.downstream.0[shard].shard.daily_pattern(slot)))
        };
        let mut patterns: HashMap<_, _> =
            self.sequencer.router.symbols().filter_map(pattern).collect();
        let models: Vec<_> = self.runs.iter().map(|run| run.model).collect();
        let all = self.finish()?;
        let history = |(symbol, notes)| {
            let settings = self.settings.of(&symbol).clone();
            let pattern = patterns.remove(&symbol).unwrap_or_default();
            History::new(symbol, settings, models.clone(), notes, pattern)
        };
        Ok((all.into_iter().map(history).collect(), self.runs.swap_remove(0).portfolios))
    }
}

impl<C: Collector> BacktestDriver<C> {
    /// Only for the cleaned bars.
    pub(crate) fn for_bars(
        settings: &SettingsBySymbol,
        empty: C,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        Self::with_models(settings, [(Model::Lmsv, empty)].into_iter(), max_symbols, counters)
    }

    fn with_models(
        settings: &SettingsBySymbol,
        models: impl Iterator<Item = (Model, C)>,
        max_symbols: usize,
        counters: RunCounters,
    ) -> Self {
        let options = ShardOptions {
            policy: ClosePolicy::InOrder,
            events: EventKind::ALL.into(),
            keeps_history: false,
        };
        let run = |(index, (model, empty))| {
            let mut own = settings.map(|each| each.model = model);
            // Portfolios rest on the model under test alone.
            own.portfolios.take_if(|_| index > 0);
            let shards =
                BufferedShards::new(rayon::current_num_threads().min(MAX_SHARDS), &options);
            ModelRun {
                model,
                router: Router::new(own.into(), shards),
                empty,
                notes: Vec::new(),
                portfolios: PortfolioNotes::default(),
            }
        };
        let runs: Vec<_> = models.enumerate().map(run).collect();
        let footprint = Footprint::new(&settings.common, runs.len(), affordable_history());
        let settings = Arc::new(settings.clone());
        let options = SequencerOptions {
            settings: settings.clone(),
            mode: Mode::Replay,
            limit: SymbolLimit::new(max_symbols, None),
            keeps_state: false,
        };
        let sequencer = Sequencer::new(options, PendingSteps::default());
        Self { settings, sequencer, runs, order: HashMap::new(), footprint, counters }
    }

    /// Logs what was rejected so far, and fails if that is most of the input.
    pub(crate) fn check_rejections(&self) -> anyhow::Result<()> {
        check_rejections(self.sequencer.rows, &self.counters.rejected, &self.settings.common)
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
                self.sequencer.handle_batch(connection, batch.split_head(count), Now::UNUSED);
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
        self.runs[0].notes.iter().map(C::bars).sum::<usize>() + self.runs[0].portfolios.len()
    }

    fn run_shards(&mut self) -> anyhow::Result<()> {
        crate::cancel::check();
        let steps = &mut self.sequencer.router.downstream.0;
        let apply = |run: &mut ModelRun<C>| run.apply(steps);
        // They are the same for every model.
        let mut rejections = self.runs.par_iter_mut().map(apply).collect::<Vec<_>>().swap_remove(0);
        steps.clear();
        rejections.sort_by_key(|(key, _)| *key);
        Ok(rejections.iter().try_for_each(|(_, row)| self.counters.reject(row))?)
    }

    /// Ends the input. Each symbol comes with what was kept for each model, in the input's order.
    pub(crate) fn finish(&mut self) -> anyhow::Result<Vec<(Symbol, Vec<C>)>> {
        self.sequencer.warn_of_unmatched();
        let symbols: Vec<Symbol> = self.sequencer.router.symbols().cloned().collect();
        self.sequencer.router.apply(Entry::Finish);
        self.run_shards()?;
        let mut runs: Vec<_> = self.runs.iter_mut().map(|run| run.notes.drain(..)).collect();
        let notes = |symbol| (symbol, runs.iter_mut().filter_map(Iterator::next).collect());
        let mut all: Vec<_> = symbols.into_iter().map(notes).collect();
        all.sort_by_key(|(symbol, _)| self.order.get(symbol).copied());
        Ok(all)
    }
}

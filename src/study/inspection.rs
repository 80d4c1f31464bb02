//! What a monitor would make of some input.

use std::collections::BTreeSet;

use crate::engine::{
    BufferedShards, ClosePolicy, ConnectionId, Downstream, Entry, Item, Mode, Now, Output,
    RunCounters, Sequencer, SequencerOptions, ShardOptions, StrictError, SymbolLimit,
};
use crate::feed::Batches;
use crate::market::{Observation, Pricing, Symbol};
use crate::settings::SettingsBySymbol;

#[derive(Debug)]
pub(crate) struct Inspection {
    /// Those that were accepted.
    pub(crate) rows: u64,
    pub(crate) first: Option<Observation>,
    pub(crate) last: Option<Observation>,
    pub(crate) symbols: BTreeSet<Symbol>,
    pub(crate) counters: RunCounters,
}

/// Runs each item at once, to see whether its row is accepted.
struct Inspector {
    shards: BufferedShards,
    current: Option<Observation>,
    found: Inspection,
    failure: Option<StrictError>,
}

impl Downstream for Inspector {
    fn shard_count(&self) -> usize {
        1
    }

    fn record(&mut self, entry: impl FnOnce() -> Entry) {
        if let Entry::Input { observation, .. } = entry() {
            self.current = Some(observation);
        }
    }

    fn send(&mut self, shard: usize, item: Item) {
        let mut is_accepted = item.input_slot().is_some();
        self.shards.send(shard, item);
        self.shards.end_batch();
        for (_, output) in self.shards.drain_outputs() {
            if let (Output::Rejected(row), None) = (output, &self.failure) {
                is_accepted &= row.cause.is_repair();
                self.failure = self.found.counters.reject(&row).err();
            }
        }
        if is_accepted {
            self.found.rows += 1;
            self.found.first = self.found.first.or(self.current);
            self.found.last = self.current;
        }
    }
}

impl Inspection {
    pub(crate) fn of(
        batches: Batches,
        settings: &SettingsBySymbol,
        max_symbols: usize,
        counters: RunCounters,
    ) -> anyhow::Result<Self> {
        let options =
            ShardOptions { policy: ClosePolicy::InOrder, events: Vec::new(), keeps_history: false };
        let inspector = Inspector {
            shards: BufferedShards::new(1, &options),
            current: None,
            found: Self { rows: 0, first: None, last: None, symbols: BTreeSet::new(), counters },
            failure: None,
        };
        let settings = settings.clone().into();
        let options = SequencerOptions {
            settings,
            mode: Mode::Replay,
            limit: SymbolLimit::new(max_symbols, None),
            keeps_state: false,
        };
        let mut sequencer = Sequencer::new(options, inspector);
        for batch in batches.map(Some).chain([None]) {
            match batch.transpose()? {
                Some(batch) => sequencer.handle_batch(ConnectionId::NONE, batch, Now::UNUSED),
                None => sequencer.end_input(Now::UNUSED),
            }
            sequencer.router.downstream.failure.take().map_or(Ok(()), Err)?;
        }
        let symbols = sequencer.router.symbols().cloned().collect();
        Ok(Self { symbols, ..sequencer.router.downstream.found })
    }

    pub(crate) fn kind(&self) -> &'static str {
        match self.last {
            Some(Observation::Candle(_)) => "bars",
            Some(Observation::Tick(tick)) if matches!(tick.pricing, Pricing::Quote { .. }) => {
                "quotes"
            }
            _ => "trades",
        }
    }
}

//! What a monitor would make of some input.

use std::collections::{BTreeSet, HashMap};

use crate::feed::Batches;
use crate::market::{Observation, Pricing, Rejection, Symbol};
use crate::monitor::Monitor;
use crate::pipeline::{LeapGuard, Record, RejectedRow, RunCounters};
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

impl Inspection {
    pub(crate) fn of(
        batches: Batches,
        settings: &SettingsBySymbol,
        max_symbols: usize,
        counters: RunCounters,
    ) -> anyhow::Result<Self> {
        let mut found =
            Self { rows: 0, first: None, last: None, symbols: BTreeSet::new(), counters };
        let mut guard = LeapGuard::new();
        let mut announced = Vec::<Symbol>::new();
        let mut monitors = HashMap::new();
        for batch in batches.map(Some).chain([None]) {
            let mut batch = batch.transpose()?;
            let mut passed = Vec::new();
            let mut pass = |record: &Record, refusal| passed.push((*record, refusal));
            match &mut batch {
                Some(batch) => {
                    announced.append(&mut batch.new_symbols);
                    batch.records.iter().for_each(|record| guard.admit(record, None, &mut pass));
                }
                None => guard.flush(&mut pass),
            }
            for (Record { observation, symbol, source }, refusal) in passed {
                let symbol = &announced[symbol as usize];
                let is_extra = monitors.len() >= max_symbols && !monitors.contains_key(symbol);
                let refusal =
                    refusal.or(is_extra.then_some(Rejection::TooManySymbols)).or_else(|| {
                        let monitor = monitors
                            .entry(symbol.clone())
                            .or_insert_with(|| Monitor::new(symbol.clone(), settings.of(symbol)));
                        monitor
                            .drive(drop, |machine, host| machine.observe(&observation, host))
                            .err()
                    });
                match refusal {
                    Some(cause) => {
                        found.counters.reject(&RejectedRow { source, cause, problem: None })?
                    }
                    None => {
                        (found.rows, found.first, found.last) =
                            (found.rows + 1, found.first.or(Some(observation)), Some(observation))
                    }
                }
            }
            if let Some((source, problem)) = batch.and_then(|batch| batch.unreadable) {
                found.counters.reject(&RejectedRow {
                    source,
                    cause: Rejection::Unreadable,
                    problem: Some(problem),
                })?;
            }
        }
        Ok(Self { symbols: monitors.into_keys().collect(), ..found })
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

//! What feeds hand to the sequencer.

use std::num::NonZeroU32;
use std::time::Duration;

use crate::market::{Observation, Rejection, Span, Symbol, Timestamp, Venue};
use crate::monitor::Stamped;
use crate::state::persist_as;

/// One ordered flow of ticks, with a clock and a list of symbols of its own.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct ConnectionId(pub(crate) u64);

impl ConnectionId {
    /// The input of a replay, which a later replay carries on.
    pub(crate) const FILES: Self = Self(0);

    pub(crate) const NONE: Self = Self(1);
}

/// Where a row came from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct SourcePosition {
    /// Indexes the names that the [`RunCounters`](super::RunCounters) were given.
    pub(crate) input: u32,
    /// From 1. Stops rising at the type's limit.
    pub(crate) line: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Record {
    pub(crate) observation: Observation,
    /// Indexes the symbols that this connection's batches have announced.
    pub(crate) symbol: u32,
    pub(crate) source: SourcePosition,
    /// The vendor's id of the contract behind a continuous symbol.
    pub(crate) contract: Option<NonZeroU32>,
}

impl Record {
    #[inline(always)]
    pub(crate) fn new(observation: Observation, symbol: u32, source: SourcePosition) -> Self {
        Self { observation, symbol, source, contract: None }
    }
}

impl Stamped for Record {
    #[inline(always)]
    fn time(&self) -> Timestamp {
        self.observation.start()
    }

    #[inline(always)]
    fn symbol(&self) -> u32 {
        self.symbol
    }
}

#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) new_symbols: Vec<Symbol>,
    pub(crate) records: Vec<Record>,
    /// A row after the records that could not be read, with the reason.
    pub(crate) unreadable: Option<(SourcePosition, String)>,
    /// Rows that were read, and are to be counted but not used.
    pub(crate) set_aside: Vec<(SourcePosition, Rejection)>,
    /// The records train the monitors, but cause no events.
    pub(crate) is_history: bool,
    /// The history is of `--warm-up`, and not a feed's own past.
    pub(crate) is_warm_up_file: bool,
    pub(crate) venue: Option<Venue>,
    pub(crate) decoded_in: Duration,
}

impl Batch {
    pub(crate) fn is_empty(&self) -> bool {
        self.records.is_empty()
            && self.new_symbols.is_empty()
            && self.set_aside.is_empty()
            && self.unreadable.is_none()
    }

    /// Takes the first records, if the batch would close many bars of so many symbols. A stop is
    /// noticed only between batches, and sparse ticks can close millions.
    pub(crate) fn split_part(&mut self, bar: Span, symbols: usize) -> Option<Self> {
        let end = self.records.first()?.observation.start() + Self::part_length(bar, symbols);
        let is_later = |record: &Record| record.observation.start() > end;
        self.records.last().filter(|last| is_later(last))?;
        Some(self.split_head(self.records.iter().position(is_later)?))
    }

    /// How much of the market's time one part may span.
    pub(crate) fn part_length(bar: Span, symbols: usize) -> Span {
        const BARS_PER_PART: usize = 4096;
        bar.times((BARS_PER_PART / symbols.max(1)).max(1) as i64)
    }

    /// Takes the first records, with the symbols that are announced.
    pub(crate) fn split_head(&mut self, count: usize) -> Self {
        Self {
            records: self.records.drain(..count).collect(),
            new_symbols: std::mem::take(&mut self.new_symbols),
            is_history: self.is_history,
            is_warm_up_file: self.is_warm_up_file,
            venue: self.venue,
            ..Self::default()
        }
    }
}

/// Numbers the symbols of one connection, and announces each in the batch that first has it.
#[derive(Debug, Default)]
pub(crate) struct SymbolIndex(foldhash::HashMap<Symbol, u32>);

impl SymbolIndex {
    fn index(&mut self, symbol: &Symbol, new_symbols: &mut Vec<Symbol>) -> u32 {
        self.0.get(symbol).copied().unwrap_or_else(|| {
            let index = self.0.len() as u32;
            self.0.insert(symbol.clone(), index);
            new_symbols.push(symbol.clone());
            index
        })
    }

    pub(crate) fn push(
        &mut self,
        batch: &mut Batch,
        symbol: &Symbol,
        observation: Observation,
        source: SourcePosition,
    ) {
        let index = self.index(symbol, &mut batch.new_symbols);
        batch.records.push(Record::new(observation, index, source));
    }

    /// Renumbers a batch of another input. `indices` has ours for that input's symbols so far.
    pub(crate) fn adopt(&mut self, batch: &mut Batch, indices: &mut Vec<u32>) {
        for symbol in std::mem::take(&mut batch.new_symbols) {
            indices.push(self.index(&symbol, &mut batch.new_symbols));
        }
        batch.records.iter_mut().for_each(|own| own.symbol = indices[own.symbol as usize]);
    }
}

persist_as!(ConnectionId as u64, |id| id.0, |id| Ok(ConnectionId(id)));

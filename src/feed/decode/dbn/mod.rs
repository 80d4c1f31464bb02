//! Databento's binary encoding: a file of one schema, or a saved live stream of several.

mod message;
mod publishers;

use std::collections::VecDeque;
use std::num::NonZeroU32;
use std::time::Instant;

use anyhow::{bail, ensure};
use dbn::decode::dbn::fsm::{DbnFsm, ProcessResult};
use dbn::{Metadata, Record as _, RecordRef, SType, SymbolMappingMsg, TsSymbolMap};
use foldhash::HashMap;

use super::roles::Role;
use super::symbols::Symbols;
use super::vendors::is_continuous;
use super::{Decode, Findings, MAX_BATCH, Options};
use crate::engine::{Batch, Record, SourcePosition};
use crate::feed::guard::guarded;
use crate::market::{Observation, Span};
use crate::settings::PriceSource;
pub(crate) use message::Interpreter;
use message::Rank;
pub(crate) use publishers::Consolidator;

const MAX_METADATA: usize = 256 << 20;

/// Checks the metadata's length first, since the framing would allocate whatever it claims.
pub(crate) fn next_message(
    framing: &mut DbnFsm,
    limit: usize,
) -> anyhow::Result<ProcessResult<()>> {
    if let (false, [b'D', b'B', b'N', _, a, b, c, d, ..]) =
        (framing.has_decoded_metadata(), framing.data())
    {
        let length = u32::from_le_bytes([*a, *b, *c, *d]) as usize;
        ensure!(length <= limit, "the DBN metadata is over the limit of {} MiB", limit >> 20);
    }
    guarded(|| Ok(framing.process()))
}

/// A record that gives a price, of one publisher.
#[derive(Debug, Clone, Copy)]
struct Message {
    record: Record,
    publisher: u16,
    rank: Rank,
}

/// The names of instruments.
#[derive(Default)]
struct Names {
    by_date: TsSymbolMap,
    /// From the mappings among a live stream's records.
    latest: HashMap<u32, String>,
    are_continuous: bool,
}

impl Names {
    fn note(&mut self, mapping: &SymbolMappingMsg) {
        let asked = mapping.stype_in_symbol().ok();
        let name = asked.filter(|name| is_continuous(name)).or(mapping.stype_out_symbol().ok());
        if let Some(name) = name.filter(|name| !name.is_empty()).or(asked) {
            self.latest.insert(mapping.hd.instrument_id, name.into());
        }
    }

    /// The symbol's index, and the contract if the symbol is continuous.
    fn of(
        &self,
        record: RecordRef,
        symbols: &mut Symbols,
    ) -> Result<(u32, Option<NonZeroU32>), String> {
        let id = record.header().instrument_id;
        match self.latest.get(&id).or_else(|| self.by_date.get_for_ts(record.raw_index_ts(), id)) {
            Some(name) => {
                let contract =
                    NonZeroU32::new(id).filter(|_| self.are_continuous || is_continuous(name));
                Ok((symbols.index(Some(name))?, contract))
            }
            None => Ok((symbols.index(Some(&id.to_string()))?, None)),
        }
    }
}

pub(crate) struct DbnDecoder {
    framing: DbnFsm,
    interpreter: Interpreter,
    names: Names,
    symbols: Symbols,
    /// By symbol. Several schemas tell of the same trades, so only the best one is used.
    best: Vec<Rank>,
    waiting: VecDeque<Message>,
    /// How many messages are to be seen before any is used, to know the best schemas.
    sample_size: usize,
    consolidator: Consolidator,
    source: SourcePosition,
    is_pipe: bool,
    candle_length: Option<Span>,
}

impl DbnDecoder {
    pub(crate) fn new(input: u32, options: &Options) -> Self {
        let is_chosen = |role| options.columns.iter().any(|choice| choice.role == role);
        let price = match (is_chosen(Role::Bid), is_chosen(Role::Price)) {
            (true, false) => PriceSource::Mid,
            (false, true) => PriceSource::Trade,
            _ => options.price,
        };
        Self {
            framing: DbnFsm::new(DbnFsm::DEFAULT_BUF_SIZE, 0),
            interpreter: Interpreter::new(price),
            names: Names::default(),
            symbols: Symbols::new(None),
            best: Vec::new(),
            waiting: VecDeque::new(),
            sample_size: 0,
            consolidator: Consolidator::default(),
            source: SourcePosition { input, line: 0 },
            is_pipe: options.is_pipe,
            candle_length: None,
        }
    }

    fn begin(&mut self, metadata: &Metadata) -> anyhow::Result<()> {
        match metadata.schema {
            Some(schema) if !message::has_prices(schema) => {
                bail!("the DBN file's schema is {schema}, which holds no trades, quotes or bars")
            }
            None if !self.is_pipe => self.sample_size = MAX_BATCH,
            _ => {}
        }
        self.names.by_date = guarded(|| Ok(metadata.symbol_map().unwrap_or_default()))?;
        self.names.are_continuous = metadata.stype_in == Some(SType::Continuous);
        Ok(())
    }

    /// Takes the record that was just framed.
    fn take(&mut self) -> Result<(), String> {
        let Some(record) = self.framing.last_record() else { return Ok(()) };
        self.source.line = self.source.line.saturating_add(1);
        if let Ok(mapping) = record.try_get() {
            self.names.note(mapping);
        } else if let Some((observation, rank)) = self.interpreter.read(record)? {
            let (symbol, contract) = self.names.of(record, &mut self.symbols)?;
            self.best.resize(self.best.len().max(symbol as usize + 1), rank);
            self.best[symbol as usize] = rank.min(self.best[symbol as usize]);
            let publisher = record.header().publisher_id;
            let record = Record { contract, ..Record::new(observation, symbol, self.source) };
            self.waiting.push_back(Message { record, publisher, rank });
        }
        Ok(())
    }

    /// False if more bytes are needed.
    fn step(&mut self, is_at_end: bool, batch: &mut Batch) -> anyhow::Result<bool> {
        let line = self.source.line;
        match next_message(&mut self.framing, MAX_METADATA)? {
            ProcessResult::Metadata(metadata) => self.begin(&metadata)?,
            ProcessResult::Record(()) => {
                batch.unreadable = self.take().err().map(|problem| (self.source, problem));
            }
            ProcessResult::Err(error) => bail!("it is damaged after record {line}: {error}"),
            ProcessResult::ReadMore(_) => {
                let is_whole =
                    self.framing.has_decoded_metadata() && self.framing.data().is_empty();
                ensure!(is_whole || !is_at_end, "it is damaged or cut short after record {line}");
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn release(&mut self, records: &mut Vec<Record>) {
        self.sample_size = 0;
        for Message { record, publisher, rank } in self.waiting.drain(..) {
            if rank == self.best[record.symbol as usize] {
                if let Observation::Candle(candle) = record.observation {
                    self.candle_length.get_or_insert(candle.length);
                }
                self.consolidator.add(record, publisher, records);
            }
        }
    }
}

impl Decode for DbnDecoder {
    fn space(&mut self) -> &mut [u8] {
        self.framing.space()
    }

    fn filled(&mut self, count: usize) {
        self.framing.fill(count);
    }

    fn line(&self) -> u32 {
        self.source.line
    }

    fn findings(&self) -> Findings {
        Findings {
            layout: "dbn",
            candle_length: self.candle_length,
            has_own_lengths: true,
            ..Findings::default()
        }
    }

    fn decode(&mut self, is_at_end: bool) -> anyhow::Result<Batch> {
        let began = Instant::now();
        let mut batch = Batch::default();
        while batch.records.len() < MAX_BATCH && batch.unreadable.is_none() {
            let step = self.step(is_at_end, &mut batch);
            let is_over = !step.as_ref().is_ok_and(|&has_more| has_more || !is_at_end);
            if is_over || self.waiting.len() >= self.sample_size {
                self.release(&mut batch.records);
            }
            if is_over {
                self.consolidator.flush(&mut batch.records);
            }
            match step {
                Ok(true) => {}
                Err(error) if batch.is_empty() => return Err(error),
                // A failure consumes nothing, so the next call meets it again.
                Ok(false) | Err(_) => break,
            }
        }
        batch.new_symbols = self.symbols.take_new();
        batch.decoded_in = began.elapsed();
        Ok(batch)
    }
}

//! Puts a file that is newest first, or grouped by symbol, into the order of time.
//!
//! The rows wait in a temporary file, so memory does not grow with their number.

use std::io;
use std::num::NonZeroU32;
use std::ops::Range;

use anyhow::Context;

use super::budget::Budget;
use crate::engine::{Batch, Record, SourcePosition};
use crate::feed::{Batches, Merged};
use crate::market::{Observation, Symbol, Timestamp};

const RECORD_BYTES: usize = 12 + Observation::PACKED_BYTES;
/// The rows held in memory, shared among the files and their groups.
const BUFFERED: usize = 1 << 17;
const MAX_GROUPS: usize = 500_000;

/// What the rows so far show of a file's order.
#[derive(Debug, Default)]
pub(super) struct RowOrder {
    /// By symbol.
    latest: Vec<Option<Timestamp>>,
    previous: Option<(u32, Timestamp)>,
    steps_back: u64,
    steps_forward: u64,
    /// Time has turned round from one symbol's rows to the next's.
    starts_again: bool,
    pub(super) is_interleaved: bool,
}

impl RowOrder {
    pub(super) fn note(&mut self, records: &[Record]) {
        for record in records {
            let symbol = record.symbol as usize;
            let time = record.observation.start();
            self.latest.resize(self.latest.len().max(symbol + 1), None);
            let own = self.latest[symbol].replace(time);
            self.steps_back += u64::from(own.is_some_and(|own| time < own));
            self.steps_forward += u64::from(own.is_some_and(|own| time > own));
            if let Some((_, before)) =
                self.previous.replace((record.symbol, time)).filter(|last| last.0 != record.symbol)
            {
                self.is_interleaved |= own.is_some() || symbol >= MAX_GROUPS;
                self.starts_again |=
                    if self.is_newest_first() { time > before } else { time < before };
            }
        }
    }

    pub(super) fn is_newest_first(&self) -> bool {
        self.steps_back > 2 * self.steps_forward
    }

    pub(super) fn is_grouped(&self) -> bool {
        self.starts_again && !self.is_interleaved
    }
}

struct Spill {
    budget: Budget,
    /// Where the rows begin in the temporary file.
    offset: Option<u64>,
    symbols: Vec<Symbol>,
    /// The first row of each group, with its symbol.
    groups: Vec<(u64, u32)>,
    rows: u64,
    input: u32,
}

impl Spill {
    fn add(&mut self, batch: &mut Batch, is_grouped: bool) -> io::Result<()> {
        self.symbols.append(&mut batch.new_symbols);
        let mut bytes = Vec::new();
        for Record { observation, symbol, source, contract } in batch.records.drain(..) {
            let has_room = self.groups.len() < MAX_GROUPS;
            if self.groups.last().is_none_or(|group| is_grouped && group.1 != symbol) {
                has_room
                    .then(|| self.groups.push((self.rows, symbol)))
                    .ok_or_else(|| io::Error::other("it has too many groups"))?;
            }
            let end = bytes.len() + RECORD_BYTES;
            let contract = contract.map_or(0, NonZeroU32::get);
            bytes.extend([symbol, source.line, contract].map(u32::to_le_bytes).as_flattened());
            observation.pack(Timestamp::MIN, &mut bytes);
            bytes.resize(end, 0);
            self.rows += 1;
            self.input = source.input;
        }
        if !bytes.is_empty() {
            self.offset.get_or_insert(self.budget.append(&bytes)?);
        }
        Ok(())
    }

    fn merged(self, is_grouped: bool, is_newest_first: bool) -> Batches {
        let ends = self.groups.iter().skip(1).map(|group| group.0).chain([self.rows]);
        let step =
            (BUFFERED / self.budget.files() / self.groups.len().max(1)).clamp(4, 4096) as u64;
        let group = |(&(start, symbol), end): (&(u64, u32), u64)| {
            let (symbols, first_symbol) = match is_grouped {
                true => (vec![self.symbols[symbol as usize].clone()], symbol),
                false => (self.symbols.clone(), 0),
            };
            let (budget, offset) = (self.budget.clone(), self.offset.unwrap_or(0));
            let rows = start..end;
            let input = self.input;
            (
                None,
                Box::new(Group {
                    budget,
                    offset,
                    rows,
                    step,
                    is_newest_first,
                    symbols,
                    first_symbol,
                    input,
                }) as Batches,
            )
        };
        Merged::of(self.groups.iter().zip(ends).map(group).collect())
    }
}

struct Group {
    budget: Budget,
    offset: u64,
    rows: Range<u64>,
    step: u64,
    is_newest_first: bool,
    symbols: Vec<Symbol>,
    first_symbol: u32,
    input: u32,
}

impl Group {
    fn read(&mut self) -> io::Result<Batch> {
        let count = self.step.min(self.rows.end - self.rows.start);
        let start = if self.is_newest_first { self.rows.end - count } else { self.rows.start };
        self.rows = if self.is_newest_first {
            self.rows.start..start
        } else {
            start + count..self.rows.end
        };
        let mut bytes = vec![0; count as usize * RECORD_BYTES];
        self.budget.read(self.offset + start * RECORD_BYTES as u64, &mut bytes)?;
        let record = |bytes: &[u8]| {
            let (symbol, rest) = bytes.split_first_chunk()?;
            let (line, rest) = rest.split_first_chunk()?;
            let (contract, mut rest) = rest.split_first_chunk()?;
            Some(Record {
                observation: Observation::unpack(Timestamp::MIN, &mut rest)?,
                symbol: u32::from_le_bytes(*symbol) - self.first_symbol,
                source: SourcePosition { input: self.input, line: u32::from_le_bytes(*line) },
                contract: NonZeroU32::new(u32::from_le_bytes(*contract)),
            })
        };
        let mut records: Vec<_> = bytes.chunks(RECORD_BYTES).filter_map(record).collect();
        if self.is_newest_first {
            records.reverse();
        }
        Ok(Batch { records, new_symbols: std::mem::take(&mut self.symbols), ..Batch::default() })
    }
}

impl Iterator for Group {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        (!self.rows.is_empty()).then(|| self.read().context("cannot read back a temporary file"))
    }
}

/// Reads the file to its end, and closes it. Unreadable rows come first, as they are met; a failure
/// comes after the rows before it. One file must be spilled before the next is begun.
pub(super) fn spilled(mut batches: Batches, order: &RowOrder, budget: Budget) -> Batches {
    let is_grouped = order.is_grouped();
    let is_newest_first = order.is_newest_first();
    let mut spill = Some(Spill {
        budget,
        offset: None,
        symbols: Vec::new(),
        groups: Vec::new(),
        rows: 0,
        input: 0,
    });
    Box::new(std::iter::from_fn(move || {
        while let Some(open) = &mut spill {
            match batches.next() {
                Some(Ok(mut batch)) => match open.add(&mut batch, is_grouped) {
                    Ok(()) if batch.is_empty() => {}
                    added => {
                        return Some(
                            added
                                .map(|()| batch)
                                .context("cannot keep the rows in a temporary file"),
                        );
                    }
                },
                failure => {
                    batches =
                        Box::new(spill.take()?.merged(is_grouped, is_newest_first).chain(failure))
                }
            }
        }
        batches.next()
    }))
}

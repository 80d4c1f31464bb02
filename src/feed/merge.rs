//! Several files as one flow, in the order in which their rows became known.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

use super::{Batches, MAX_BATCH};
use crate::engine::Batch;
use crate::market::{Observation, Timestamp};

struct Input {
    batches: Batches,
    batch: Batch,
    next: usize,
    /// For each of the input's symbols, its index in the merged flow.
    symbols: Vec<u32>,
    /// Its turn only marks the time at which to begin reading it.
    is_waiting: bool,
}

/// At equal times a candle's close comes before a tick, and then earlier files before later ones.
type Turn = Reverse<(Timestamp, bool, usize)>;

pub(crate) struct Merged {
    inputs: Vec<Input>,
    turns: BinaryHeap<Turn>,
    /// Inputs whose next record is not known yet.
    pending: Vec<usize>,
    symbols: u32,
    failure: Option<anyhow::Error>,
}

impl Merged {
    /// An input that is known to start after some time is left alone until then.
    pub(crate) fn of(mut inputs: Vec<(Option<Timestamp>, Batches)>) -> Batches {
        if inputs.len() == 1 {
            return inputs.remove(0).1;
        }
        let starts = || inputs.iter().map(|input| input.0).enumerate();
        let pending =
            starts().filter(|start| start.1.is_none()).map(|start| start.0).rev().collect();
        let turns =
            starts().filter_map(|(index, start)| Some(Reverse((start?, false, index)))).collect();
        let input = |(start, batches): (Option<_>, _)| Input {
            batches,
            batch: Batch::default(),
            next: 0,
            symbols: Vec::new(),
            is_waiting: start.is_some(),
        };
        Box::new(Self {
            pending,
            turns,
            inputs: inputs.into_iter().map(input).collect(),
            symbols: 0,
            failure: None,
        })
    }

    fn fill(&mut self, out: &mut Batch) -> anyhow::Result<()> {
        while out.records.len() + out.set_aside.len() < MAX_BATCH && out.unreadable.is_none() {
            if let Some(&index) = self.pending.last() {
                self.look_at(index, out)?;
                continue;
            }
            let Some(Reverse((_, _, index))) = self.turns.pop() else { break };
            let input = &mut self.inputs[index];
            if !std::mem::take(&mut input.is_waiting) {
                let mut record = input.batch.records[input.next];
                record.symbol = input.symbols[record.symbol as usize];
                out.records.push(record);
                input.next += 1;
            }
            self.pending.push(index);
        }
        Ok(())
    }

    /// Takes one step towards knowing the input's next record.
    fn look_at(&mut self, index: usize, out: &mut Batch) -> anyhow::Result<()> {
        let input = &mut self.inputs[index];
        if let Some(record) = input.batch.records.get(input.next) {
            let is_tick = matches!(record.observation, Observation::Tick(_));
            self.turns.push(Reverse((record.observation.end(), is_tick, index)));
            self.pending.pop();
        } else if input.batch.unreadable.is_some() {
            out.unreadable = input.batch.unreadable.take();
        } else if let Some(mut batch) = input.batches.next().transpose()? {
            let known = self.symbols;
            self.symbols += batch.new_symbols.len() as u32;
            input.symbols.extend(known..self.symbols);
            out.new_symbols.append(&mut batch.new_symbols);
            out.set_aside.append(&mut batch.set_aside);
            input.batch = batch;
            input.next = 0;
        } else {
            input.batch = Batch::default();
            input.batches = Box::new(std::iter::empty());
            self.pending.pop();
        }
        Ok(())
    }
}

impl Iterator for Merged {
    type Item = anyhow::Result<Batch>;

    fn next(&mut self) -> Option<Self::Item> {
        let began = Instant::now();
        let mut batch = Batch::default();
        if self.failure.is_none() {
            self.failure = self.fill(&mut batch).err();
        }
        batch.decoded_in = began.elapsed();
        if batch.is_empty() { self.failure.take().map(Err) } else { Some(Ok(batch)) }
    }
}

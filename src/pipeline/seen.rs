//! Knows input that an earlier replay has already taken, by its content.
//!
//! Times alone cannot tell: many ticks share a stamp, and a file may be cut between them. Nor can
//! one row, since equal ticks follow each other. So rows are skipped only once the input has shown
//! that it begins before the last stamp seen.

use foldhash::HashMap;

use super::{Batch, Record};
use crate::market::{Observation, Span, Symbol, Timestamp};
use crate::numeric::stable_hash;
use crate::stored::stored;

/// A monitor rejects a tick that is further behind its latest, so none needs remembering.
const MEMORY: Span = Span::SECOND.times(5);
const MAX_REMEMBERED: usize = 1 << 20;

/// The end of what one symbol has had.
#[derive(Debug, Clone)]
struct Trace {
    symbol: Symbol,
    earliest: Timestamp,
    latest: Timestamp,
    /// The time and the hash of each recent row.
    recent: Vec<(Timestamp, u64)>,
}

/// Where the reading of files stands.
#[derive(Debug, Clone)]
pub(super) struct Reading {
    traces: Vec<Trace>,
    pub(super) reached: Timestamp,
    /// Rows whose leap in time awaits a vote. They index the traces.
    pub(super) held: Vec<(u32, Observation)>,
    pub(super) next_step: Timestamp,
}

#[derive(Debug, Default)]
pub(super) struct Seen {
    traces: Vec<Trace>,
    index: HashMap<Symbol, u32>,
    /// For each symbol that this input has announced, its trace.
    announced: Vec<u32>,
    /// The earliest and latest time of each trace when the run began.
    known: Vec<(Timestamp, Timestamp)>,
    known_until: Option<Timestamp>,
    /// How often each recent row of the earlier runs has yet to come again.
    unmatched: HashMap<(u32, u64), u32>,
    is_overlapping: bool,
    pub(super) skipped: u64,
}

fn fingerprint(observation: &Observation, scratch: &mut Vec<u8>) -> u64 {
    scratch.clear();
    observation.pack(Timestamp::MIN, scratch);
    stable_hash(scratch)
}

impl Trace {
    fn forget_old(&mut self) {
        self.recent.retain(|&(time, _)| time >= self.latest - MEMORY);
        self.recent.drain(..self.recent.len().saturating_sub(MAX_REMEMBERED));
    }
}

impl Seen {
    pub(super) fn resume(reading: Reading) -> Self {
        let mut seen = Self { known_until: Some(reading.reached), ..Self::default() };
        for (number, trace) in (0..).zip(&reading.traces) {
            seen.index.insert(trace.symbol.clone(), number);
            seen.known.push((trace.earliest, trace.latest));
            for &(_, hash) in &trace.recent {
                *seen.unmatched.entry((number, hash)).or_default() += 1;
            }
        }
        Self { traces: reading.traces, ..seen }
    }

    pub(super) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.traces.iter().map(|trace| &trace.symbol)
    }

    /// Drops the rows already seen, and makes the others index [`symbols`](Self::symbols).
    pub(super) fn filter(&mut self, batch: &mut Batch) {
        batch.new_symbols.retain(|symbol| {
            let next = self.traces.len() as u32;
            let number = *self.index.entry(symbol.clone()).or_insert(next);
            self.announced.push(number);
            if number == next {
                let (earliest, latest) = (Timestamp::MAX, Timestamp::MIN);
                self.traces.push(Trace {
                    symbol: symbol.clone(),
                    earliest,
                    latest,
                    recent: Vec::new(),
                });
            }
            number == next
        });
        let before = batch.records.len();
        let mut scratch = Vec::new();
        batch.records.retain_mut(|record| {
            record.symbol = self.announced[record.symbol as usize];
            !self.has_seen(record, &mut scratch)
        });
        self.skipped += (before - batch.records.len()) as u64;
    }

    fn has_seen(&mut self, record: &Record, scratch: &mut Vec<u8>) -> bool {
        let Some(&(earliest, latest)) = self.known.get(record.symbol as usize) else {
            return false;
        };
        let time = record.observation.start();
        if time < latest - MEMORY {
            self.is_overlapping = true;
            return true;
        }
        let key = (record.symbol, fingerprint(&record.observation, scratch));
        let Some(count @ 1..) = self.unmatched.get_mut(&key) else { return false };
        self.is_overlapping |= Some(time) < self.known_until
            || matches!(record.observation, Observation::Candle(_))
            || (self.known.len() == 1 && earliest >= latest);
        *count -= u32::from(self.is_overlapping);
        self.is_overlapping
    }

    /// Remembers filtered rows. Those beyond `reached` are doubted, and move no symbol's time.
    pub(super) fn note(&mut self, records: &[Record], reached: Timestamp) {
        let mut scratch = Vec::new();
        for Record { observation, symbol, .. } in records {
            let trace = &mut self.traces[*symbol as usize];
            let time = observation.start();
            if time <= reached {
                (trace.earliest, trace.latest) = (trace.earliest.min(time), trace.latest.max(time));
            }
            if trace.recent.len() == trace.recent.capacity() {
                trace.forget_old();
                trace.recent.reserve(trace.recent.len());
            }
            trace.recent.push((time, fingerprint(observation, &mut scratch)));
        }
    }

    pub(super) fn reading(
        &mut self,
        reached: Timestamp,
        held: &[Record],
        next_step: Timestamp,
    ) -> Reading {
        self.traces.iter_mut().for_each(Trace::forget_old);
        let held = held.iter().map(|record| (record.symbol, record.observation)).collect();
        Reading { traces: self.traces.clone(), reached, held, next_step }
    }
}

stored!(struct Trace { symbol, earliest, latest, recent });
stored!(struct Reading { traces, reached, held, next_step });

//! Knows input that an earlier replay has already taken, by its content.
//!
//! Times alone cannot tell: many ticks share a stamp, and a file may be cut between them. Nor can
//! one row, since equal ticks follow each other. So rows are skipped only once the input has shown
//! that it begins before the last stamp seen.

use foldhash::HashMap;

use super::connection::Connection;
use super::input::{Batch, Record};
use crate::market::{Observation, Span, Symbol, Timestamp};
use crate::monitor::PendingInput;
use crate::numeric::stable_hash;
use crate::state::{persist, v2};

/// A monitor rejects a tick that is further behind its latest, so none needs remembering.
const MEMORY: Span = Span::SECOND.times(5);
const MAX_REMEMBERED: usize = 1 << 20;

/// The end of what one symbol has had.
#[derive(Debug, Clone)]
struct SymbolTail {
    symbol: Symbol,
    earliest: Timestamp,
    latest: Timestamp,
    /// The time and the hash of each recent row.
    recent: Vec<(Timestamp, u64)>,
}

/// Where the reading of files stands.
#[derive(Debug, Clone)]
pub(super) struct ResumePosition {
    tails: Vec<SymbolTail>,
    pub(super) reached: Timestamp,
    /// Rows whose jump in time awaits confirmation. They index the tails.
    pub(super) pending: Vec<(u32, Observation)>,
    pub(super) next_step: Timestamp,
    pub(super) contracts: Vec<(Symbol, u32)>,
    /// The time that a library's caller has vouched for.
    pub(super) trusted_until: Option<Timestamp>,
}

#[derive(Debug, Default)]
pub(super) struct ReplayDeduplicator {
    tails: Vec<SymbolTail>,
    index: HashMap<Symbol, u32>,
    /// For each symbol that this input has announced, its tail.
    announced: Vec<u32>,
    /// The earliest and latest time of each tail when the run began.
    known: Vec<(Timestamp, Timestamp)>,
    known_until: Option<Timestamp>,
    /// How often each recent row of the earlier runs has yet to come again.
    unmatched: HashMap<(u32, u64), u32>,
    is_overlapping: bool,
    has_had_input: bool,
    pub(super) skipped: u64,
}

fn fingerprint(observation: &Observation, scratch: &mut Vec<u8>) -> u64 {
    scratch.clear();
    observation.pack(Timestamp::MIN, scratch);
    stable_hash(scratch)
}

impl SymbolTail {
    fn new(symbol: Symbol) -> Self {
        Self { symbol, earliest: Timestamp::MAX, latest: Timestamp::MIN, recent: Vec::new() }
    }

    fn forget_old(&mut self) {
        self.recent.retain(|&(time, _)| time >= self.latest - MEMORY);
        self.recent.drain(..self.recent.len().saturating_sub(MAX_REMEMBERED));
    }
}

impl ResumePosition {
    pub(super) fn of_one(symbol: Symbol, input: PendingInput) -> Self {
        Self {
            tails: vec![SymbolTail::new(symbol)],
            reached: input.reached,
            pending: input.observations.into_iter().map(|own| (0, own)).collect(),
            next_step: Timestamp::MIN,
            contracts: Vec::new(),
            trusted_until: input.trusted_until,
        }
    }

    /// That of one symbol.
    pub(super) fn pending_input(&self, symbol: &Symbol) -> PendingInput {
        let is_own =
            |index: u32| self.tails.get(index as usize).is_some_and(|own| own.symbol == *symbol);
        let observations =
            self.pending.iter().filter(|row| is_own(row.0)).map(|row| row.1).collect();
        PendingInput { reached: self.reached, observations, trusted_until: self.trusted_until }
    }

    /// The symbol's rows are new again.
    pub(super) fn forget(&mut self, symbol: &Symbol) {
        for tail in self.tails.iter_mut().filter(|tail| tail.symbol == *symbol) {
            *tail = SymbolTail::new(symbol.clone());
        }
    }
}

impl ReplayDeduplicator {
    pub(super) fn resume(position: ResumePosition) -> Self {
        let mut dedup = Self { known_until: Some(position.reached), ..Self::default() };
        for (number, tail) in (0..).zip(&position.tails) {
            dedup.index.insert(tail.symbol.clone(), number);
            dedup.known.push((tail.earliest, tail.latest));
            for &(_, hash) in &tail.recent {
                *dedup.unmatched.entry((number, hash)).or_default() += 1;
            }
        }
        Self { tails: position.tails, ..dedup }
    }

    pub(super) fn symbols(&self) -> impl Iterator<Item = &Symbol> {
        self.tails.iter().map(|tail| &tail.symbol)
    }

    /// Forgets times after `limit` if the input's `first` row is not, since every row would pass
    /// for one already seen. Returns the latest time that is left, if there were any.
    pub(super) fn rewind(&mut self, first: Timestamp, limit: Timestamp) -> Option<Timestamp> {
        let is_first = !std::mem::replace(&mut self.has_had_input, true);
        self.known_until.filter(|&until| is_first && first <= limit && limit < until)?;
        for (tail, known) in self.tails.iter_mut().zip(&mut self.known) {
            if tail.latest > limit {
                *tail = SymbolTail::new(tail.symbol.clone());
                *known = (tail.earliest, tail.latest);
            }
        }
        self.known_until = self.tails.iter().map(|tail| tail.latest).max();
        self.known_until
    }

    /// Drops the rows already seen, and makes the others index [`symbols`](Self::symbols).
    pub(super) fn filter(&mut self, batch: &mut Batch) {
        batch.new_symbols.retain(|symbol| {
            let next = self.tails.len() as u32;
            let number = *self.index.entry(symbol.clone()).or_insert(next);
            self.announced.push(number);
            if number == next {
                self.tails.push(SymbolTail::new(symbol.clone()));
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

    /// Remembers filtered rows. Those beyond `reached` are pending or rejected, and move no symbol's time.
    pub(super) fn note(&mut self, records: &[Record], reached: Timestamp) {
        let mut scratch = Vec::new();
        for Record { observation, symbol, .. } in records {
            let tail = &mut self.tails[*symbol as usize];
            let time = observation.start();
            if time <= reached {
                (tail.earliest, tail.latest) = (tail.earliest.min(time), tail.latest.max(time));
            }
            if tail.recent.len() == tail.recent.capacity() {
                tail.forget_old();
                tail.recent.reserve(tail.recent.len());
            }
            tail.recent.push((time, fingerprint(observation, &mut scratch)));
        }
    }

    pub(super) fn resume_position(
        &mut self,
        reached: Timestamp,
        files: &Connection,
    ) -> ResumePosition {
        self.tails.iter_mut().for_each(SymbolTail::forget_old);
        let pending = files.filter.pending().iter();
        ResumePosition {
            tails: self.tails.clone(),
            reached,
            pending: pending.map(|record| (record.symbol, record.observation)).collect(),
            next_step: files.watermark.next,
            contracts: files.contracts.clone().into_iter().collect(),
            trusted_until: files.filter.trusted_until(),
        }
    }
}

persist!(struct SymbolTail as v2::SymbolTail { symbol, earliest, latest, recent });
persist!(struct ResumePosition as v2::ResumePosition { tails, reached, pending, next_step, contracts, trusted_until });

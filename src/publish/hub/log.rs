//! The events that some subscriber has yet to be sent. All subscribers share one copy.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use crate::market::Event;
use crate::wire::{Encoding, Filter};

/// A subscriber that is more events behind is cut off. They take about 100 MiB.
pub(super) const MAX_BACKLOG: usize = 1 << 16;

/// Where the events of a chunk are among all that were published.
#[derive(Debug)]
pub(super) enum Positions {
    /// One after the other, up to this one.
    Live(u64),
    /// Each as the history has it.
    Stored(Vec<u64>),
    /// They are the state of things at this one.
    Opening(u64),
}

/// Events that are sent together. Each encoding is made once, when it is first wanted.
#[derive(Debug)]
pub(in crate::publish) struct Chunk {
    events: Vec<Event>,
    positions: Positions,
    /// By whether it is JSON, and whether it has cursors.
    encodings: [[OnceLock<Vec<Bytes>>; 2]; 2],
}

impl Chunk {
    pub(super) fn new(events: Vec<Event>, positions: Positions) -> Arc<Self> {
        Arc::new(Self { events, positions, encodings: Default::default() })
    }

    fn position(&self, index: usize) -> u64 {
        match &self.positions {
            Positions::Live(end) => end - (self.events.len() - 1 - index) as u64,
            Positions::Stored(ids) => ids[index],
            Positions::Opening(position) => *position,
        }
    }

    /// The position of its last event. Those of the log are never empty.
    pub(super) fn end(&self) -> u64 {
        self.position(self.events.len() - 1)
    }

    /// Leaves out live events past the position `until`. JSON comes without its line's end.
    pub(in crate::publish) fn encoded<'a>(
        &'a self,
        encoding: Encoding,
        filter: &'a Filter,
        until: u64,
    ) -> impl Iterator<Item = &'a Bytes> {
        let is_json = encoding == Encoding::JsonLines;
        let encode = move || {
            let mut all = Vec::with_capacity(512 * self.events.len());
            let range = |(index, event)| {
                let start = all.len();
                // Writing to a `Vec` cannot fail.
                let _ = encoding.encode_with(event, filter.cursor(self.position(index)), &mut all);
                start..all.len() - usize::from(is_json)
            };
            let ranges: Vec<_> = self.events.iter().enumerate().map(range).collect();
            let all = Bytes::from(all);
            ranges.into_iter().map(|range| all.slice(range)).collect()
        };
        let is_due = move |&index: &usize| match (&self.events[index], self.position(index)) {
            (event, _) if !matches!(self.positions, Positions::Live(_)) => filter.passes(event),
            (event, position) => position <= until && filter.passes_live(event, position),
        };
        let encoded =
            &self.encodings[usize::from(is_json)][usize::from(filter.resumable.is_some())];
        (0..self.events.len()).filter(is_due).map(move |index| &encoded.get_or_init(encode)[index])
    }
}

#[derive(Debug, Default)]
pub(super) struct Log {
    chunks: VecDeque<Arc<Chunk>>,
    /// The number of the first chunk.
    first: u64,
    pub(super) events: usize,
    /// For each subscriber, the number of the next chunk that it needs.
    cursors: BTreeMap<u64, u64>,
    joined: u64,
    /// The position of the last event.
    pub(super) position: u64,
}

impl Log {
    /// Returns the subscriber's number, and the position at which it joins.
    pub(super) fn join(&mut self) -> (u64, u64) {
        self.joined += 1;
        self.cursors.insert(self.joined, self.end());
        (self.joined, self.position)
    }

    fn end(&self) -> u64 {
        self.first + self.chunks.len() as u64
    }

    pub(super) fn leave(&mut self, subscriber: u64) {
        self.cursors.remove(&subscriber);
        self.trim();
    }

    pub(super) fn has_readers(&self) -> bool {
        !self.cursors.is_empty()
    }

    pub(super) fn push(&mut self, events: &[Event]) {
        self.position += events.len() as u64;
        if self.has_readers() {
            self.events += events.len();
            self.chunks.push_back(Chunk::new(events.into(), Positions::Live(self.position)));
            self.trim();
        }
    }

    /// Passes over events that were lost, which leaves every subscriber behind.
    pub(super) fn note_loss(&mut self, events: u64) {
        self.position += events;
        self.first = self.end() + 1;
        self.chunks.clear();
        self.events = 0;
    }

    pub(super) fn trim(&mut self) {
        let needed = self
            .cursors
            .values()
            .copied()
            .filter(|&cursor| cursor >= self.first)
            .min()
            .unwrap_or(u64::MAX);
        while let Some(chunk) = (self.first < needed || self.events > MAX_BACKLOG)
            .then(|| self.chunks.pop_front())
            .flatten()
        {
            self.first += 1;
            self.events -= chunk.events.len();
        }
    }

    /// The subscriber's next chunks; none if some that it needed are gone.
    pub(super) fn take(&mut self, subscriber: u64) -> Option<Vec<Arc<Chunk>>> {
        let cursor = self.cursors.get_mut(&subscriber)?;
        let mut taken = 0;
        let has_room = |chunk: &&Arc<Chunk>| {
            taken += chunk.events.len();
            taken - chunk.events.len() < 256
        };
        let chunks: Vec<_> = self
            .chunks
            .range(cursor.checked_sub(self.first)? as usize..)
            .take_while(has_room)
            .cloned()
            .collect();
        *cursor += chunks.len() as u64;
        Some(chunks)
    }
}

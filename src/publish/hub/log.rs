//! The events that some subscriber has yet to be sent. All subscribers share one copy.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, OnceLock};

use bytes::Bytes;

use crate::market::Event;
use crate::wire::{Encoding, Filter};

/// A subscriber that is more events behind is cut off. They take about 100 MiB.
pub(super) const MAX_BACKLOG: usize = 1 << 16;

/// Events that were published together. Each encoding is made once, when it is first wanted.
#[derive(Debug)]
pub(in crate::publish) struct Chunk {
    events: Vec<Event>,
    /// The number of events published up to its end; zero for what opens a subscription.
    pub(super) end: u64,
    json: OnceLock<Vec<Bytes>>,
    message_pack: OnceLock<Vec<Bytes>>,
}

impl Chunk {
    pub(super) fn new(events: Vec<Event>, end: u64) -> Arc<Self> {
        Arc::new(Self { events, end, json: OnceLock::new(), message_pack: OnceLock::new() })
    }

    /// Those among the first `until` ever published. JSON comes without its line's end.
    pub(in crate::publish) fn encoded<'a>(
        &'a self,
        encoding: Encoding,
        filter: &'a Filter,
        until: u64,
    ) -> impl Iterator<Item = &'a Bytes> {
        let is_json = encoding == Encoding::JsonLines;
        let encode = || {
            let mut all = Vec::with_capacity(512 * self.events.len());
            let range = |event| {
                let start = all.len();
                // Writing to a `Vec` cannot fail.
                let _ = encoding.encode(event, &mut all);
                start..all.len() - usize::from(is_json)
            };
            let ranges: Vec<_> = self.events.iter().map(range).collect();
            let all = Bytes::from(all);
            ranges.into_iter().map(|range| all.slice(range)).collect()
        };
        let encoded = if is_json { &self.json } else { &self.message_pack };
        let is_wanted = self.events.iter().any(|event| filter.passes(event));
        let encoded = if is_wanted { &encoded.get_or_init(encode)[..] } else { &[] };
        self.events
            .iter()
            .zip(encoded)
            .take(self.events.len().saturating_sub(self.end.saturating_sub(until) as usize))
            .filter(|(event, _)| filter.passes(event))
            .map(|(_, bytes)| bytes)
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
    published: u64,
}

impl Log {
    /// Returns the subscriber's number, and how many events were published before it.
    pub(super) fn join(&mut self) -> (u64, u64) {
        self.joined += 1;
        self.cursors.insert(self.joined, self.end());
        (self.joined, self.published)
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
        self.published += events.len() as u64;
        if self.has_readers() {
            self.events += events.len();
            self.chunks.push_back(Chunk::new(events.into(), self.published));
            self.trim();
        }
    }

    /// Passes over events that were lost, which leaves every subscriber behind.
    pub(super) fn skip(&mut self, events: u64) {
        self.published += events;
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

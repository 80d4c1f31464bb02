//! What the partitions tell the portfolios' owner, on a subject of the log.
//!
//! The owner reads these in the log's order and nothing else, so a successor makes the same events.

use std::collections::BTreeMap;

use super::Cluster;
use super::block::PORTFOLIO_NOTE;
use super::lease::LeaseGuard;
use crate::market::{Sample, Symbol, Timestamp};
use crate::portfolio::{BarrierKind, Report};
use crate::state::{self, Loaded, Persist, persist, v2};

/// Part of a partition's report at one barrier. A large report has several.
#[derive(Debug, Clone)]
pub(super) struct Piece {
    number: u64,
    watermark: Timestamp,
    rewinds: bool,
    /// The report's samples before these, and in all.
    offset: usize,
    total: usize,
    samples: Vec<(Symbol, Sample)>,
}

/// Without pieces it says that the partition is idle: it has read its log, and has nothing new.
#[derive(Debug, Clone)]
pub(super) struct Note {
    partition: u32,
    pieces: Vec<Piece>,
}

impl Note {
    pub(super) fn idle(partition: u32) -> Self {
        Self { partition, pieces: Vec::new() }
    }

    /// The reports as notes of about `max_bytes` at most.
    pub(super) fn of(partition: u32, reports: Vec<Report>, max_bytes: usize) -> Vec<Self> {
        /// Of a piece without samples.
        const PIECE_BYTES: usize = 100;
        let (mut notes, mut pieces, mut bytes) = (Vec::new(), Vec::new(), 0);
        for Report { barrier, samples } in reports {
            let latest = samples.iter().map(|own| own.1.covered_at());
            let latest = latest.filter(|_| barrier.kind == BarrierKind::Last);
            let mut piece = Piece {
                number: barrier.number,
                watermark: latest.fold(barrier.watermark, Timestamp::max),
                rewinds: barrier.kind == BarrierKind::Rewind,
                offset: 0,
                total: samples.len(),
                samples: Vec::new(),
            };
            let sizes = samples.iter().map(|own| state::to_bytes(own).len()).collect::<Vec<_>>();
            let ends = samples.into_iter().zip(sizes).map(|(own, size)| (Some(own), size));
            for (sample, size) in ends.chain([(None, PIECE_BYTES)]) {
                if bytes + size + PIECE_BYTES > max_bytes && bytes > 0 {
                    let samples = std::mem::take(&mut piece.samples);
                    let sent = Piece { samples, ..piece };
                    piece.offset += sent.samples.len();
                    pieces.push(sent);
                    notes.push(Self { partition, pieces: std::mem::take(&mut pieces) });
                    bytes = 0;
                }
                bytes += size;
                piece.samples.extend(sample);
            }
            pieces.push(piece);
        }
        notes.extend((!pieces.is_empty()).then_some(Self { partition, pieces }));
        notes
    }

    pub(super) fn read(mut bytes: &[u8]) -> Loaded<Self> {
        state::read(&mut bytes)
    }

    /// The reader drops what comes twice, so this is simply tried again.
    pub(super) async fn publish(&self, cluster: &Cluster, guard: &LeaseGuard) {
        let payload = bytes::Bytes::from([&[PORTFOLIO_NOTE][..], &state::to_bytes(self)].concat());
        let attempt = || cluster.append(cluster.portfolio_role(), payload.clone());
        guard.assured().await;
        cluster.retries.until_done("report to the portfolios", attempt).await;
    }
}

/// How far one partition has reported.
#[derive(Debug, Clone)]
struct Source {
    /// Of its last whole report.
    number: u64,
    reported: Timestamp,
    /// That, or further while it is idle.
    watermark: Timestamp,
    /// The foremost watermark when it last said that it was idle.
    foremost_when_idle: Timestamp,
    partial: Option<Piece>,
}

/// A whole report that is new.
pub(super) struct Taken {
    pub(super) samples: Vec<(Symbol, Sample)>,
    pub(super) rewinds_to: Option<Timestamp>,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Sources(BTreeMap<u32, Source>);

impl Sources {
    /// The least of these partitions' watermarks.
    pub(super) fn watermark(&self, partitions: &[u32]) -> Timestamp {
        let own = |partition| self.0.get(partition).map_or(Timestamp::MIN, |own| own.watermark);
        partitions.iter().map(own).min().unwrap_or(Timestamp::MIN)
    }

    pub(super) fn take(&mut self, Note { partition, pieces }: Note) -> Vec<Taken> {
        let foremost = self.0.values().map(|own| own.reported).max().unwrap_or(Timestamp::MIN);
        let source = self.0.entry(partition).or_insert(Source {
            number: 0,
            reported: Timestamp::MIN,
            watermark: Timestamp::MIN,
            foremost_when_idle: Timestamp::MIN,
            partial: None,
        });
        if pieces.is_empty() {
            // One such note may have crossed the first blocks of an ingest, so it takes two.
            let before = std::mem::replace(&mut source.foremost_when_idle, foremost);
            source.watermark = source.watermark.max(before.min(foremost));
        }
        pieces.into_iter().filter_map(|piece| source.take(piece)).collect()
    }
}

impl Source {
    /// A new owner of the partition repeats reports, and may cut them differently.
    fn take(&mut self, mut piece: Piece) -> Option<Taken> {
        if piece.number <= self.number && piece.watermark <= self.reported {
            return None;
        }
        let samples = std::mem::take(&mut piece.samples);
        self.partial.take_if(|own| own.number != piece.number);
        let partial = self.partial.get_or_insert(Piece { samples: Vec::new(), ..piece });
        // If the log has dropped a piece, the rest is still of use.
        let known = (partial.offset + partial.samples.len()).saturating_sub(piece.offset);
        let is_last = piece.offset + samples.len() >= piece.total;
        partial.samples.extend(samples.into_iter().skip(known));
        let samples = self.partial.take_if(|_| is_last)?.samples;
        (self.number, self.reported) = (piece.number, piece.watermark);
        self.watermark =
            if piece.rewinds { self.reported } else { self.watermark.max(self.reported) };
        Some(Taken { samples, rewinds_to: piece.rewinds.then_some(piece.watermark) })
    }
}

persist!(struct Piece as v2::ReportPiece { number, watermark, rewinds, offset, total, samples });
persist!(struct Note as v2::PortfolioNote { partition, pieces });
persist!(struct Source as v2::ReportSource { number, reported, watermark, foremost_when_idle, partial });
state::persist_as!(Sources as Vec<(u32, v2::ReportSource)>, |own| own.0.save(), |state| {
    Persist::restore(state).map(Sources)
});

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::SampleKind;
    use crate::portfolio::Barrier;

    fn report(number: u64, count: u64) -> Report {
        let watermark = Timestamp::from_nanos(number as i64);
        let sample = |own| Sample { time: watermark, kind: SampleKind::SkipNumbers(own) };
        Report {
            barrier: Barrier {
                number,
                watermark,
                kind: BarrierKind::Ordinary,
                settings: Default::default(),
            },
            samples: (0..count).map(|own| (Symbol::new("A").unwrap(), sample(own))).collect(),
        }
    }

    #[test]
    fn repeated_reports_that_are_cut_differently_are_taken_once() {
        let reports = || vec![report(1, 40), report(2, 0), report(3, 100)];
        let (first, second) = (Note::of(0, reports(), 500), Note::of(0, reports(), 800));
        assert!(first.iter().all(|note| state::to_bytes(note).len() <= 550));
        for died_after in 0..=first.len() {
            let mut sources = Sources::default();
            let notes = first[..died_after].iter().chain(&second).cloned();
            let taken: Vec<_> =
                notes.flat_map(|note| sources.take(note)).map(|own| own.samples).collect();
            assert_eq!(taken, reports().into_iter().map(|own| own.samples).collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_partition_is_awaited_until_it_has_twice_said_that_it_is_idle() {
        let mut sources = Sources::default();
        let notes = [
            Note::idle(1),
            Note::of(0, vec![report(5, 1)], 1000).remove(0),
            Note::idle(1),
            Note::idle(1),
        ];
        let watermarks = notes.map(|note| {
            sources.take(note);
            sources.watermark(&[0, 1])
        });
        assert_eq!(watermarks[..3], [Timestamp::MIN; 3]);
        assert_eq!(watermarks[3], Timestamp::from_nanos(5));
    }
}

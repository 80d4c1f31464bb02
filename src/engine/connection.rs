//! One connection's symbols, clock and health.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use super::input::{ConnectionId, Record};
use super::journal::SymbolId;
use super::time::{MAX_AHEAD, Now};
use super::watermark::{LIVE_GRACE, LatestTick, MedianTime, Watermark};
use crate::market::{Cause, Period, Span, Symbol, Timestamp, Venue};
use crate::monitor::{FutureTimestampFilter, MAX_JUMP, Stamped};

/// A sender that comes back this soon after disconnecting has caused no outage.
const RECONNECTION: Span = Span::SECOND.times(5);
/// Stamps this close to the wall clock agree with it. It is also how far a monitor lets ticks
/// overtake each other, so a sender that is no further ahead cannot lock another out.
pub(super) const MAX_SKEW: Span = Span::SECOND.times(5);
/// How long such agreement is remembered.
const SYNCHRONISED_FOR: Span = Span::MINUTE;

/// A symbol as one connection numbers it.
#[derive(Debug, Clone, Copy)]
pub(super) struct LocalSymbol {
    /// None until its first accepted record.
    pub(super) id: Option<SymbolId>,
    pub(super) latest: LatestTick,
    pub(super) contract: Option<NonZeroU32>,
}

#[derive(Debug)]
pub(super) struct Connection {
    pub(super) id: ConnectionId,
    pub(super) venue: Option<Venue>,
    pub(super) names: Vec<Symbol>,
    pub(super) symbols: Vec<LocalSymbol>,
    /// The latest contract of each continuous symbol, which several files may name.
    pub(super) contracts: BTreeMap<Symbol, u32>,
    /// The router's count of closed symbols, when the ids here were last checked.
    pub(super) closes_seen: u64,
    pub(super) filter: FutureTimestampFilter<Record>,
    pub(super) watermark: Watermark,
    pub(super) in_history: bool,
    pub(super) is_closed: bool,
    /// Missed ticks are still to come, so only ticks move its clock.
    pub(super) awaits_replay: bool,
    /// Whether its latest stamp was within a minute of the wall clock when it came.
    pub(super) is_real_time: bool,
    pub(super) has_warned_of_skew: bool,
    median: MedianTime,
    is_stale: bool,
    /// These three are on the monotonic clock.
    last_heard: Span,
    pending_since: Option<Span>,
    synchronised_at: Option<Span>,
}

impl Connection {
    pub(super) fn new(id: ConnectionId, step: Span, is_live: bool, now: Now) -> Self {
        Self {
            id,
            venue: None,
            names: Vec::new(),
            symbols: Vec::new(),
            contracts: BTreeMap::new(),
            closes_seen: 0,
            filter: match is_live {
                true => FutureTimestampFilter::tolerating_skew(),
                false => FutureTimestampFilter::new(),
            },
            watermark: Watermark::new(step, is_live),
            in_history: false,
            is_closed: false,
            awaits_replay: false,
            is_real_time: false,
            has_warned_of_skew: false,
            median: MedianTime::default(),
            is_stale: false,
            last_heard: now.monotonic,
            pending_since: None,
            synchronised_at: None,
        }
    }

    pub(super) fn announce(&mut self, names: impl IntoIterator<Item = Symbol>) {
        self.names.extend(names);
        let unseen = LocalSymbol { id: None, latest: LatestTick::NONE, contract: None };
        self.symbols.resize(self.names.len(), unseen);
    }

    /// Whether its stamps have lately agreed with the wall clock, which shows both to be right.
    pub(super) fn is_synchronised(&self, now: Now) -> bool {
        self.synchronised_at.is_some_and(|at| now.monotonic - at <= SYNCHRONISED_FOR)
    }

    /// Whether it has ticks in real time, or may soon have them again.
    pub(super) fn is_running_in_real_time(&self) -> bool {
        self.is_real_time && !(self.is_closed && self.is_stale)
    }

    /// Prepares for a live batch. Returns whether that ends an outage.
    pub(super) fn begin_live_batch(&mut self, records: &[Record], now: Now) -> bool {
        let present = Period { start: now.wall - MAX_JUMP, end: now.wall + MAX_AHEAD };
        // Among past ticks, a stamp of the present is a jump like any other.
        let is_present = self.is_real_time || self.filter.reached().is_none();
        self.filter.trust(if is_present { present } else { Period::EMPTY });
        self.is_real_time |= is_present
            && !self.in_history
            && records.last().is_some_and(|last| present.contains(last.observation.start()));
        self.median.count_ticks(records.len());
        self.last_heard = now.monotonic;
        std::mem::take(&mut self.is_stale)
    }

    /// Notes what the filter has done with live records, having reached `before` without them.
    pub(super) fn note_admitted(&mut self, before: Option<Timestamp>, now: Now) {
        let has_moved = self.filter.reached() != before;
        if has_moved {
            let is_present = self.filter.reached() >= Some(now.wall - MAX_JUMP);
            self.is_real_time = is_present && !self.in_history;
        }
        let since = self.pending_since.filter(|_| !has_moved).unwrap_or(now.monotonic);
        self.pending_since = (!self.filter.pending().is_empty()).then_some(since);
    }

    fn stale_at(&self, stale_after: Option<Span>) -> Option<Span> {
        let timeout = stale_after.or(self.is_closed.then_some(RECONNECTION))?;
        (!self.is_stale).then(|| self.last_heard + timeout)
    }

    /// A live record is pending no longer than this.
    fn release_at(&self) -> Option<Span> {
        Some(self.pending_since? + LIVE_GRACE)
    }

    /// No watermark passes the latest stamp plus the silence since, or the wall clock.
    fn upper_bound(&self, now: Now) -> Option<Timestamp> {
        // The clock waits for a sender that may yet come back and carry on where it stopped.
        let reached = self.filter.reached().filter(|_| self.is_stale || !self.is_closed)?;
        let silence = if self.awaits_replay { Span::ZERO } else { now.monotonic - self.last_heard };
        let bound = (reached + silence).min(now.wall);
        // Bars stay open for what is still pending.
        Some(self.filter.pending().iter().map(Record::time).fold(bound, Timestamp::min))
    }

    fn next_step_at(&self, now: Now) -> Option<Span> {
        let bound = self.upper_bound(now).filter(|_| !self.awaits_replay)?;
        let wait = self.watermark.next.since(bound).max(Span::ZERO);
        Some((now.monotonic + wait).max(self.median.retry_at))
    }

    /// When the passing of time next matters to this connection, on the monotonic clock.
    pub(super) fn next_deadline(&self, stale_after: Option<Span>, now: Now) -> Option<Span> {
        let deadlines = [self.stale_at(stale_after), self.release_at(), self.next_step_at(now)];
        deadlines.into_iter().flatten().min().filter(|_| !self.in_history)
    }

    pub(super) fn is_release_due(&self, now: Now) -> bool {
        self.release_at().is_some_and(|at| at <= now.monotonic)
    }

    /// The cause, if the silence has just become an outage.
    pub(super) fn poll_outage(&mut self, stale_after: Option<Span>, now: Now) -> Option<Cause> {
        self.stale_at(stale_after).filter(|&at| at <= now.monotonic)?;
        self.is_stale = true;
        Some(if self.is_closed { Cause::SenderLeft } else { Cause::FeedSilent })
    }

    /// A live connection's new watermark, if it has moved.
    pub(super) fn poll_watermark(&mut self, now: Now) -> Option<Timestamp> {
        let bound = self.upper_bound(now).filter(|&bound| bound >= self.watermark.next)?;
        let median = self.median.estimate(self.symbols.iter().map(|symbol| symbol.latest), now)?;
        if median.since(now.wall).abs() <= MAX_SKEW {
            self.synchronised_at = Some(now.monotonic);
        }
        let step = self.watermark.reach(median.min(bound));
        let shortfall = step.map_or(self.watermark.next.since(median), |_| Span::ZERO);
        self.median.retry_at = now.monotonic + shortfall.min(LIVE_GRACE);
        step
    }
}

//! One connection's clock and health.

use std::time::{Duration, Instant};

use super::leap::{LEAP, LeapGuard};
use super::{ConnectionId, Entry};
use crate::market::{Cause, Notice, Span, Symbol, Timestamp, Venue};

/// A live clock trails the latest tick by this much, since symbols overtake each other on the way.
const LIVE_GRACE: Span = Span::MILLISECOND.times(250);
/// A sender that comes back this soon after disconnecting has caused no outage.
const RECONNECTION: Duration = Duration::from_secs(5);

/// The market's time on one connection, announced in whole steps.
#[derive(Debug)]
pub(super) struct Watermark {
    step: Span,
    grace: Span,
    /// The stamp that will move the clock to its next step.
    pub(super) next: Timestamp,
}

impl Watermark {
    /// The clock's new time, if a stamp of `time` moves it.
    #[inline]
    pub(super) fn reach(&mut self, time: Timestamp) -> Option<Timestamp> {
        (time >= self.next).then(|| {
            let now = (time - self.grace).floor(self.step);
            self.next = now + self.step + self.grace;
            now
        })
    }
}

/// A symbol that a connection has announced, with its rank once it has one.
#[derive(Debug)]
pub(super) struct Alias {
    pub(super) symbol: Symbol,
    pub(super) symbol_id: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Connection {
    pub(super) id: ConnectionId,
    pub(super) venue: Option<Venue>,
    pub(super) symbols: Vec<Alias>,
    pub(super) guard: LeapGuard,
    pub(super) watermark: Watermark,
    pub(super) in_history: bool,
    pub(super) is_closed: bool,
    is_stale: bool,
    /// Since when the input has been drained.
    quiet_since: Instant,
}

impl Connection {
    pub(super) fn new(id: ConnectionId, step: Span, is_live: bool) -> Self {
        let grace = if is_live { LIVE_GRACE } else { Span::ZERO };
        Self {
            id,
            venue: None,
            symbols: Vec::new(),
            guard: LeapGuard::new(),
            watermark: Watermark { step, grace, next: Timestamp::MIN },
            in_history: false,
            is_closed: false,
            is_stale: false,
            quiet_since: Instant::now(),
        }
    }

    pub(super) fn announce(&mut self, symbols: impl IntoIterator<Item = Symbol>) {
        self.symbols.extend(symbols.into_iter().map(|symbol| Alias { symbol, symbol_id: None }));
    }

    /// Returns whether this ends an outage.
    pub(super) fn heard(&mut self, now: Instant) -> bool {
        self.quiet_since = now;
        std::mem::take(&mut self.is_stale)
    }

    /// The router was not listening for this long, which says nothing of the connection.
    pub(super) fn excuse(&mut self, stall: Duration) {
        self.quiet_since += stall;
    }

    fn stale_at(&self, stale_after: Option<Duration>) -> Option<Instant> {
        let patience = stale_after.or(self.is_closed.then_some(RECONNECTION))?;
        self.quiet_since.checked_add(patience).filter(|_| !self.is_stale)
    }

    /// A leap into the past needs no second stamp once the input has run dry.
    fn leap_released_at(&self) -> Option<Instant> {
        let is_past = self.guard.doubted()? < Timestamp::now() + LEAP;
        is_past.then(|| self.quiet_since + Duration::from(LIVE_GRACE))
    }

    /// The clock waits for a sender that may yet come back and carry on where it stopped.
    fn next_step_at(&self) -> Option<Instant> {
        let reached = self.guard.reached().filter(|_| self.is_stale || !self.is_closed)?;
        self.quiet_since.checked_add(self.watermark.next.since(reached).into())
    }

    /// When the wall clock next matters to this connection.
    pub(super) fn next_deadline(&self, stale_after: Option<Duration>) -> Option<Instant> {
        let deadlines = [self.stale_at(stale_after), self.leap_released_at(), self.next_step_at()];
        deadlines.into_iter().flatten().min().filter(|_| !self.in_history)
    }

    pub(super) fn should_release_leap(&self, now: Instant) -> bool {
        self.leap_released_at().is_some_and(|at| at <= now)
    }

    /// What the silence until `now` means for the connection's symbols.
    pub(super) fn silence(&mut self, now: Instant, stale_after: Option<Duration>) -> Option<Entry> {
        if self.stale_at(stale_after).is_some_and(|at| at <= now) {
            self.is_stale = true;
            let cause = if self.is_closed { Cause::SenderLeft } else { Cause::FeedSilent };
            return Some(Entry::Broadcast { connection: self.id, notice: Notice::Outage(cause) });
        }
        self.next_step_at().filter(|&at| at <= now)?;
        let quiet = Span::from(now.saturating_duration_since(self.quiet_since));
        let now = self.watermark.reach(self.guard.reached()? + quiet)?;
        Some(Entry::Clock { connection: self.id, now })
    }
}

//! The market's time on one connection, announced in whole steps.

use super::time::Now;
use crate::market::{Span, Timestamp};

/// A live watermark trails the stamps by this much, since symbols overtake each other on the way.
pub(super) const LIVE_GRACE: Span = Span::MILLISECOND.times(250);
/// A symbol counts towards the median if it ticked this soon before the connection's last tick.
const ACTIVE_WINDOW: Span = Span::MINUTE;

#[derive(Debug)]
pub(super) struct Watermark {
    pub(super) step: Span,
    grace: Span,
    /// The time that will move the watermark to its next step.
    pub(super) next: Timestamp,
}

impl Watermark {
    pub(super) fn new(step: Span, is_live: bool) -> Self {
        Self { step, grace: if is_live { LIVE_GRACE } else { Span::ZERO }, next: Timestamp::MIN }
    }

    /// The new watermark, if the market's reaching `time` moves it.
    #[inline]
    pub(super) fn reach(&mut self, time: Timestamp) -> Option<Timestamp> {
        (time >= self.next).then(|| {
            let now = (time - self.grace).floor(self.step);
            self.next = now + self.step + self.grace;
            now
        })
    }
}

/// A symbol's latest stamp, and when it came on the monotonic clock.
#[derive(Debug, Clone, Copy)]
pub(super) struct LatestTick {
    stamp: Timestamp,
    received: Span,
}

impl LatestTick {
    pub(super) const NONE: Self = Self { stamp: Timestamp::MIN, received: Span::ZERO };

    #[inline(always)]
    pub(super) fn update(&mut self, stamp: Timestamp, received: Span) {
        if stamp >= self.stamp {
            *self = Self { stamp, received };
        }
    }
}

/// The time that a live connection's symbols agree on.
///
/// Each active symbol's estimate is its latest stamp plus the time since that came. The lower
/// median of those is taken, so no symbol can move another's clock. A watermark that is late only
/// delays the bars of symbols that are silent.
#[derive(Debug, Default)]
pub(super) struct MedianTime {
    estimates: Vec<Timestamp>,
    /// After a median that fell short, the next waits for this time, or for a tick a symbol.
    pub(super) retry_at: Span,
    ticks_since: usize,
}

impl MedianTime {
    pub(super) fn count_ticks(&mut self, ticks: usize) {
        self.ticks_since += ticks;
    }

    /// None if it is too soon to look again, or if no symbol has ticked.
    pub(super) fn estimate(
        &mut self,
        latest: impl ExactSizeIterator<Item = LatestTick> + Clone,
        now: Now,
    ) -> Option<Timestamp> {
        if now.monotonic < self.retry_at && self.ticks_since < latest.len() {
            return None;
        }
        self.ticks_since = 0;
        self.estimates.clear();
        self.estimates.reserve(latest.len());
        let ticked = latest.filter(|tick| tick.stamp != Timestamp::MIN);
        let active_from = ticked.clone().map(|tick| tick.received).max()? - ACTIVE_WINDOW;
        let active = ticked.filter(|tick| tick.received >= active_from);
        self.estimates.extend(active.map(|tick| tick.stamp + (now.monotonic - tick.received)));
        let middle = (self.estimates.len() - 1) / 2;
        Some(*self.estimates.select_nth_unstable(middle).1)
    }
}

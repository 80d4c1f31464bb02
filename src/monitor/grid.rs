//! Where periods begin and end.

use jiff::tz::TimeZone;

use crate::market::{Period, Span, Timestamp};
use crate::state::{persist, v2};

/// Reads the market's wall clock.
#[derive(Debug, Clone)]
pub(super) struct MarketClock {
    zone: TimeZone,
    quarter_hour: i64,
    offset: Span,
}

impl MarketClock {
    pub(super) fn new(zone: TimeZone) -> Self {
        Self { zone, quarter_hour: i64::MIN, offset: Span::ZERO }
    }

    /// What the wall clock shows at `time`, written as if it were UTC.
    pub(super) fn local(&mut self, time: Timestamp) -> Timestamp {
        // Clocks change only on the quarter hour.
        let quarter_hour = time.steps(Span::MINUTE.times(15));
        if quarter_hour != self.quarter_hour {
            self.quarter_hour = quarter_hour;
            self.offset = time.local_in(&self.zone).since(time);
        }
        time + self.offset
    }

    /// The midnight that begins the market's next day.
    fn next_midnight(&mut self, time: Timestamp) -> Timestamp {
        let midnight = self.local(time).floor(Span::DAY) + Span::DAY;
        midnight.instant_in(&self.zone).filter(|&exact| exact > time).unwrap_or(time + Span::DAY)
    }
}

/// Cuts time into bars: days on the market's clock, and anything shorter in steps from 1970.
#[derive(Debug, Clone)]
pub(super) struct Grid {
    length: Span,
    phase: Span,
    clock: MarketClock,
}

impl Grid {
    pub(super) fn new(length: Span, zone: TimeZone) -> Self {
        Self { length, phase: Span::ZERO, clock: MarketClock::new(zone) }
    }

    pub(super) fn set_zone(&mut self, zone: TimeZone) {
        self.clock = MarketClock::new(zone);
    }

    pub(super) fn period(&mut self, time: Timestamp) -> Period {
        if self.length == Span::DAY {
            let end = self.clock.next_midnight(time);
            return Period { start: self.clock.next_midnight(end - Span::HOUR.times(36)), end };
        }
        let start = (time - self.phase).floor(self.length) + self.phase;
        Period { start, end: start + self.length }
    }

    /// Shifts the bars so that one begins at `start`, for candles that are off the usual grid.
    /// Days stay those of the market's clock.
    pub(super) fn align(&mut self, start: Timestamp) {
        self.phase = start.since(start.floor(self.length));
    }

    /// The bar to expect from `time` on. Candles off the usual grid begin anew after a break.
    pub(super) fn next_period(&mut self, time: Timestamp) -> Period {
        match self.phase == Span::ZERO || self.length == Span::DAY {
            true => self.period(time),
            false => Period { start: time, end: time + self.length },
        }
    }

    /// The market's midnight for a daily candle that begins at `start`, which may be midnight in
    /// another zone. The start of a shorter bar is left as it is.
    pub(super) fn nominal_start(&mut self, start: Timestamp) -> Timestamp {
        // No zone's midnight is near this boundary, so a change of the clocks never crosses it.
        const FURTHEST_AHEAD: Span = Span::MINUTE.times(13 * 60 + 30);
        if self.length == Span::DAY { self.period(start + FURTHEST_AHEAD).start } else { start }
    }
}

persist!(struct Grid as v2::Grid { phase; derived length, clock });

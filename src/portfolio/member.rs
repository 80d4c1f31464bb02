//! What is learned of one member, whichever portfolios hold it.

use std::collections::VecDeque;

use super::ring::Ring;
use super::scale::{Scale, slow_mean};
use super::variance_ratio::VarianceRatio;
use crate::compact::Narrow;
use crate::market::{BarSample, Period, Span, Symbol, TermStructure, Timestamp, window_for};
use crate::numeric::{Ewma, ln, square};
use crate::state::{persist, v2};

/// Standardised returns are kept in slots of this length, for two weeks.
pub(super) const SLOT: Span = Span::MINUTE.times(5);
pub(super) const SLOTS: usize = 4096;
/// The business days of returns that are kept.
pub(super) const DAYS: usize = 512;
/// A standardised return counts as at most this many deviations.
pub(super) const CLIP: f64 = 5.0;
/// Makes up for the variance that clipping leaves out.
const CLIPPED_VARIANCE: f64 = 1.04;
/// The surprise remembers this long, and at least 20 bars.
const SURPRISE_MEMORY: Span = Span::MINUTE.times(20);

/// How far `horizon` lies from a shorter `window` towards [`SLOT`], in logs and from 0 to 1.
pub(super) fn coarse_share(window: Span, horizon: Span) -> f64 {
    match window < SLOT {
        true => (ln(horizon.ratio(window)) / ln(SLOT.ratio(window))).clamp(0.0, 1.0),
        false => 0.0,
    }
}

/// Counts weekdays in UTC. A weekend belongs to its Monday.
pub(super) fn business_day(time: Timestamp) -> i64 {
    // 1970 began on a Thursday.
    let since_monday = time.steps(Span::DAY) + 3;
    5 * since_monday.div_euclid(7) + since_monday.rem_euclid(7).min(5)
}

/// Running sums up to a bar's close.
#[derive(Debug, Clone, Copy)]
struct Point {
    time: Timestamp,
    /// When the price was set.
    tick: Timestamp,
    log_price: f64,
    standardised: f64,
}

/// A standardised return, whose variance is the seconds between its two prices.
#[derive(Debug, Clone, Copy)]
pub(super) struct Move {
    pub(super) value: f64,
    pub(super) period: Period,
}

impl Move {
    pub(super) const NONE: Self = Self { value: 0.0, period: Period::EMPTY };
}

#[derive(Debug, Clone)]
pub(super) struct Member {
    pub(super) symbol: Symbol,
    /// The recent closes of this session, oldest first.
    points: VecDeque<Point>,
    /// The variance that is expected of the next bar.
    expected: Option<f64>,
    pub(super) is_ready: bool,
    /// Over its window, and over [`SLOT`] relative to that if the window is shorter.
    scale: Scale,
    coarse_scale: Scale,
    /// The long and the short mean of a bar's squared return over its forecast.
    bar_squares: Ewma,
    surprise: Ewma,
    pub(super) daily_ratio: VarianceRatio,
    /// With when it was made.
    pub(super) structure: Option<(Timestamp, TermStructure)>,
    slots: Ring<i16, SLOTS>,
    /// Whole returns by business day, and their part that came across closures.
    pub(super) days: Ring<f32, DAYS>,
    pub(super) breaks: Ring<f32, DAYS>,
    /// Days up to this one came whole from a daily history.
    daily_bars_until: i64,
}

impl Member {
    pub(super) fn new(symbol: Symbol, bar: Span) -> Self {
        let window = window_for(bar);
        let memory = SURPRISE_MEMORY.ratio(bar).max(20.0);
        Self {
            symbol,
            points: VecDeque::new(),
            expected: None,
            is_ready: false,
            scale: Scale::new(window, bar),
            coarse_scale: Scale::new(window.max(SLOT), bar),
            bar_squares: slow_mean(window, bar),
            surprise: Ewma::with_prior(1.0, memory, memory),
            daily_ratio: VarianceRatio::new(bar),
            structure: None,
            slots: Ring::new(),
            days: Ring::new(),
            breaks: Ring::new(),
            daily_bars_until: i64::MIN,
        }
    }

    /// The time of its last bar, or of its resuming since.
    pub(super) fn last_seen(&self) -> Timestamp {
        self.points.back().map_or(Timestamp::MIN, |point| point.time)
    }

    /// Puts the monitor's forecasts, which are of bars' returns, on the scale of longer returns.
    pub(super) fn intraday_ratio(&self, bar: Span, horizon: Span) -> f64 {
        let coarse = coarse_share(window_for(bar), horizon) * (self.coarse_scale.get() - 1.0);
        CLIPPED_VARIANCE * self.scale.get() * (1.0 + coarse)
    }

    /// Its recent squared returns over their forecasts.
    pub(super) fn surprise(&self) -> f64 {
        self.surprise.get()
    }

    /// The sum of its log returns so far.
    pub(super) fn log_price(&self) -> f64 {
        self.points.back().map_or(0.0, |point| point.log_price)
    }

    /// The last close up to `time`, or else the first that is known.
    fn point_at(&self, time: Timestamp) -> Option<&Point> {
        self.points.get(self.points.partition_point(|point| point.time <= time).max(1) - 1)
    }

    pub(super) fn return_since(&self, time: Timestamp) -> f64 {
        self.point_at(time).map_or(0.0, |point| self.log_price() - point.log_price)
    }

    fn unscaled_move(&self, since: Timestamp) -> Move {
        match self.point_at(since).zip(self.points.back()) {
            Some((first, last)) if last.tick > first.tick => Move {
                value: last.standardised - first.standardised,
                period: Period { start: first.tick, end: last.tick },
            },
            _ => Move::NONE,
        }
    }

    /// Its move over the `window` up to `now`.
    pub(super) fn recent_move(&self, now: Timestamp, window: Span) -> Move {
        let Move { value, period } = self.unscaled_move(now - window);
        let limit = CLIP * period.length().max(window).seconds().sqrt();
        Move { value: (value / self.scale.get().sqrt()).clamp(-limit, limit), period }
    }

    /// The standardised return over `count` slots, with a variance of 1. Zero if there is none.
    pub(super) fn slot_return(&self, first: i64, count: i64) -> f64 {
        let sum: f64 = (first..first + count).map(|slot| self.slots.get(slot).wide()).sum();
        (sum / (count as f64 * self.scale.get()).sqrt()).clamp(-CLIP, CLIP)
    }

    /// Closes are kept for `lookback`, and at least for a slot, which covers any co-jump. Returns
    /// the bar's business day, unless it is a repeat.
    pub(super) fn take_bar(
        &mut self,
        time: Timestamp,
        bar: &BarSample,
        lookback: Span,
    ) -> Option<i64> {
        if time <= self.last_seen() || bar.length <= Span::ZERO {
            return None;
        }
        let start = time - bar.length;
        let before = self.points.back().copied().unwrap_or_else(|| self.restart(start, 0.0));
        let expected = self.expected.replace(bar.expected).unwrap_or(bar.expected);
        let shock = (bar.log_return / expected.max(1e-30).sqrt()).clamp(-1e3, 1e3);
        let standardised = shock * bar.length.seconds().sqrt();
        self.points.push_back(Point {
            time,
            tick: bar.last_tick.max(before.tick),
            log_price: before.log_price + bar.log_return,
            standardised: before.standardised + standardised,
        });
        let window = window_for(bar.length);
        let oldest = time - lookback.max(window.max(SLOT) + bar.length);
        while self.points.get(1).is_some_and(|second| second.time <= oldest) {
            self.points.pop_front();
        }
        self.is_ready = bar.is_ready;
        // A Monday's daily bar spans three days and is forecast as one, so it tells no scale.
        if bar.length < Span::DAY {
            if bar.is_ready {
                self.learn_scales(shock, time, window);
            }
            self.daily_ratio.add_bar(time, bar.length, bar.log_return);
            let last = (time - Span::NANOSECOND).steps(SLOT);
            let count = bar.length.count(SLOT).max(1);
            let share = standardised / SLOT.seconds().sqrt() / count as f64;
            for slot in last + 1 - count..=last {
                self.slots.update(slot, |sum| i16::narrow(sum.wide() + share));
            }
        }
        Some(self.add_to_day(time - bar.length * 0.5, bar.log_return))
    }

    fn learn_scales(&mut self, shock: f64, time: Timestamp, window: Span) {
        let recent = self.unscaled_move(time - window);
        // Otherwise the bars are empty, and the session may have ended.
        if recent.period.length() > Span::ZERO {
            self.scale.learn(recent, window);
            if window < SLOT {
                self.coarse_scale.learn(self.recent_move(time, SLOT), SLOT);
            }
            self.bar_squares.push(square(shock).min(square(CLIP)));
            let usual = self.bar_squares.get().max(1e-9);
            self.surprise.push((square(shock) / usual).min(square(CLIP)));
        }
    }

    fn add_to_day(&mut self, time: Timestamp, log_return: f64) -> i64 {
        let day = business_day(time);
        if day > self.daily_bars_until {
            self.days.update(day, |sum| f32::narrow(sum.wide() + log_return));
        }
        day
    }

    /// No window reaches back across a break.
    fn restart(&mut self, time: Timestamp, log_return: f64) -> Point {
        let log_price = self.log_price() + log_return;
        let point = Point { time, tick: time, log_price, standardised: 0.0 };
        (self.points, self.expected) = ([point].into(), None);
        point
    }

    /// Returns the business day, unless it is a repeat.
    pub(super) fn resume(
        &mut self,
        time: Timestamp,
        log_return: f64,
        is_closure: bool,
    ) -> Option<i64> {
        if time < self.last_seen() {
            return None;
        }
        // No forecast was for the move across an outage, so it is not scored against one.
        self.restart(time, if is_closure { log_return } else { 0.0 });
        let day = self.add_to_day(time, log_return);
        if is_closure {
            self.daily_ratio.add_break(log_return);
            self.breaks.update(day, |sum| f32::narrow(sum.wide() + log_return));
        }
        Some(day)
    }

    /// Takes a daily bar of the history, and returns its business day.
    pub(super) fn take_day(&mut self, end: Timestamp, log_return: f64) -> i64 {
        let day = business_day(end - Span::DAY * 0.5);
        let is_same_day = std::mem::replace(&mut self.daily_bars_until, day) == day;
        self.days.update(day, |sum| {
            f32::narrow(log_return + if is_same_day { sum.wide() } else { 0.0 })
        });
        day
    }

    /// Forgets what is stamped after `time`.
    pub(super) fn rewind(&mut self, time: Timestamp) {
        self.points.retain(|point| point.time <= time);
        self.structure.take_if(|(made, _)| *made > time);
        self.slots.rewind(time.steps(SLOT));
        self.days.rewind(business_day(time));
        self.breaks.rewind(business_day(time));
        self.daily_bars_until = self.daily_bars_until.min(business_day(time));
    }
}

persist!(struct Point as v2::Point { time, tick, log_price, standardised });
persist!(struct Member as v2::Member {
    symbol, points, expected, is_ready, scale, coarse_scale, bar_squares, surprise,
    daily_ratio, structure, slots, days, breaks, daily_bars_until
});

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_weekend_belongs_to_its_monday() {
        let friday = Timestamp::midnight(jiff::civil::date(2026, 1, 2));
        let days = [-1, 0, 1, 2, 3, 4].map(|n| business_day(friday + Span::DAY.times(n)));
        assert_eq!(days.map(|day| day - days[1]), [-1, 0, 1, 1, 1, 2]);
    }

    #[test]
    fn windows_are_whole_bars() {
        let windows = [Span::SECOND, Span::MINUTE, Span::HOUR].map(window_for);
        assert_eq!(windows, [Span::SECOND.times(39), Span::MINUTE.times(5), Span::HOUR]);
    }
}

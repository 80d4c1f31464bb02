//! How a week's variance is spread over its half hours, its days and its breaks.
//!
//! *Exposure* is the number of average trading minutes that have the same variance. The pattern is
//! fixed for a day at a time, so that the present level of volatility cannot leak into it.

use super::super::breaks::Breaks;
use super::week::{Week, weekday};
use crate::market::{Period, Span, Timestamp};
use crate::settings::{DAY_MINUTES, WEEK_MINUTES};
use crate::state::{persist, v2};

const CELL_MINUTES: usize = 30;
const CELLS: usize = DAY_MINUTES / CELL_MINUTES;
/// The days of evidence that move a factor halfway from 1.
const CELL_PRIOR_DAYS: f64 = 2.0;
const WEEKDAY_PRIOR_DAYS: f64 = 12.0;
/// What is left of that evidence after a day.
const CELL_KEPT: f64 = 0.985;
const WEEKDAY_KEPT: f64 = 0.997;
/// A sample counts as at most this many times what was expected of it.
const CAP: f64 = 15.0;
/// A daily bar is a far noisier measure of its day than many short ones.
const DAILY_BAR_WEIGHT: f64 = 0.1;
/// The breaks that the prior weighs, and those that are remembered.
const BREAK_MEMORY: (f64, f64) = (4.0, 125.0);

/// Outcomes over what was expected, and their weight in days.
#[derive(Debug, Clone, Copy, Default)]
struct Evidence {
    sum: f64,
    weight: f64,
}

impl Evidence {
    fn add(&mut self, ratio: f64, weight: f64) {
        self.sum += ratio * weight;
        self.weight += weight;
    }

    fn factor(&self, prior: f64) -> f64 {
        (self.sum + prior) / (self.weight + prior)
    }

    fn fade(&mut self, kept: f64) {
        (self.sum, self.weight) = (kept * self.sum, kept * self.weight);
    }
}

/// All times are on the market's clock.
#[derive(Debug, Clone)]
pub(super) struct Profile {
    pub(super) week: Week,
    pub(super) breaks: Breaks,
    by_cell: [Evidence; CELLS],
    by_weekday: [Evidence; 7],
    /// The exposure from midnight to the start of each cell, but for the weekday's factor.
    before_cell: [f64; CELLS + 1],
    weekday_factors: [f64; 7],
    /// Of an average trading day.
    pub(super) open_minutes: f64,
    /// The same with its share of the breaks.
    pub(super) day: f64,
}

impl Profile {
    pub(super) fn new() -> Self {
        Self {
            week: Week::always_open(),
            breaks: Breaks::with_memory(BREAK_MEMORY.0, BREAK_MEMORY.1),
            by_cell: [Evidence::default(); CELLS],
            by_weekday: [Evidence::default(); 7],
            before_cell: std::array::from_fn(|cell| (cell * CELL_MINUTES) as f64),
            weekday_factors: [1.0; 7],
            open_minutes: DAY_MINUTES as f64,
            day: DAY_MINUTES as f64,
        }
    }

    pub(super) fn age_a_day(&mut self) {
        self.by_cell.iter_mut().for_each(|cell| cell.fade(CELL_KEPT));
        self.by_weekday.iter_mut().for_each(|day| day.fade(WEEKDAY_KEPT));
    }

    /// For a clock that is so many minutes ahead.
    pub(super) fn shift(&mut self, minutes: i64) {
        let cells = (minutes as f64 / CELL_MINUTES as f64).round() as i64;
        self.by_cell.rotate_right(cells.rem_euclid(CELLS as i64) as usize);
    }

    /// Fixes the factors by what has been learned, with a mean of 1 over the hours of `week`.
    pub(super) fn fix(&mut self, week: Week) {
        let is_daily = week.daily_close.is_some();
        for (index, cell) in self.by_cell.iter().enumerate() {
            let factor = if is_daily { 1.0 } else { cell.factor(CELL_PRIOR_DAYS) };
            self.before_cell[index + 1] = self.before_cell[index] + factor * CELL_MINUTES as f64;
        }
        self.weekday_factors = self.by_weekday.map(|day| day.factor(WEEKDAY_PRIOR_DAYS));
        let (mut minutes, mut exposure, mut breaks) = (0.0, 0.0, 0.0);
        let week_minute = |day: usize, minute: u16| (day * DAY_MINUTES) as i64 + i64::from(minute);
        let last = week.sessions().last().map_or(0, |(day, _, to)| week_minute(day, to));
        let mut close = last - WEEK_MINUTES as i64;
        for (day, from, to) in week.sessions() {
            minutes += f64::from(to - from);
            exposure += self.within_date(day, from.into(), to.into());
            breaks += self.breaks.minutes_worth(Span::MINUTE.times(week_minute(day, from) - close));
            close = week_minute(day, to);
        }
        self.before_cell.iter_mut().for_each(|sum| *sum *= minutes / exposure);
        self.open_minutes = minutes / week.trading_days();
        self.day = self.open_minutes + if is_daily { 0.0 } else { breaks / week.trading_days() };
        self.week = week;
    }

    fn before(&self, minute: f64) -> f64 {
        let place = minute / CELL_MINUTES as f64;
        let cell = (place as usize).min(CELLS - 1);
        let (start, end) = (self.before_cell[cell], self.before_cell[cell + 1]);
        start + (end - start) * (place - cell as f64)
    }

    /// The exposure between two minutes of one date.
    pub(super) fn within_date(&self, weekday: usize, from: f64, to: f64) -> f64 {
        self.weekday_factors[weekday] * (self.before(to) - self.before(from))
    }

    /// The exposure of trading time that lasts a day at most.
    pub(super) fn exposure(&self, period: Period) -> f64 {
        let (day, from, to) = minutes_of(period);
        let midnight = DAY_MINUTES as f64;
        let next_day =
            if to > midnight { self.within_date((day + 1) % 7, 0.0, to - midnight) } else { 0.0 };
        self.within_date(day, from, to.min(midnight)) + next_day
    }

    /// Learns from a period's variance over what was expected of it, by the level of about the last
    /// day and by that of the last week.
    pub(super) fn learn(&mut self, period: Period, [by_day, by_week]: [f64; 2]) {
        let (day, from, to) = minutes_of(period);
        let cell_minutes = CELL_MINUTES as f64;
        for cell in (from / cell_minutes) as usize..(to / cell_minutes).ceil() as usize {
            let share =
                (to / cell_minutes).min(cell as f64 + 1.0) - (from / cell_minutes).max(cell as f64);
            let cell = cell % CELLS;
            let factor = (self.before_cell[cell + 1] - self.before_cell[cell]) / cell_minutes;
            self.by_cell[cell].add(factor * by_day.min(CAP), share);
        }
        let ratio = by_week * (CAP / by_day).min(1.0);
        self.by_weekday[day]
            .add(self.weekday_factors[day] * ratio, (to - from) / self.open_minutes);
    }

    pub(super) fn weekday_factor(&self, date: Timestamp) -> f64 {
        self.weekday_factors[weekday(date)]
    }

    /// Learns from a daily bar's variance over what was expected of it.
    pub(super) fn learn_day(&mut self, date: Timestamp, ratio: f64) {
        let factor = self.weekday_factor(date);
        self.by_weekday[weekday(date)].add(factor * ratio.min(CAP), DAILY_BAR_WEIGHT);
    }
}

/// The weekday on which a period starts, and the minutes from that midnight to its start and end.
fn minutes_of(period: Period) -> (usize, f64, f64) {
    let date = period.start.floor(Span::DAY);
    let minute = |time: Timestamp| time.since(date).ratio(Span::MINUTE);
    (weekday(date), minute(period.start), minute(period.end))
}

persist!(struct Evidence as v2::Evidence { sum, weight });
persist!(struct Profile as v2::Profile {
    week, breaks, by_cell, by_weekday, before_cell, weekday_factors, open_minutes, day; derived
});

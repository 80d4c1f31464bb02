//! How variance depends on the clock: trading hours, the daily and weekly pattern, and news.

mod hours;
mod news;
mod pattern;
mod table;

use std::collections::VecDeque;

use super::grid::{Grid, MarketClock};
use crate::market::{Period, Span, Symbol, Timestamp};
use crate::numeric::Ewma;
use crate::settings::{DAY_MINUTES, Schedule, Settings, WEEK_MINUTES, week_minute};
use crate::state::{Loaded, Malformed, persist, v2};
use hours::Hours;
use news::Effect;
pub(super) use news::News;
use pattern::{Factors, Pattern};

/// Beyond this many slots ahead, the pattern is taken at its mean.
const MAX_SLOTS_AHEAD: i64 = 2880;
/// A slot with this many times the mean variance is one in which large moves are expected.
const VOLATILE_FACTOR: f64 = 3.0;

/// A minute, or a bar if that is longer, with its share of variance.
#[derive(Debug, Clone, Copy)]
struct Slot {
    period: Period,
    /// Of the week.
    minute: u16,
    factors: Factors,
    news: Option<Effect>,
    factor: f64,
    /// The sum of `factor` over the earlier slots.
    sum_before: f64,
}

/// The slots of trading time ahead, and what they are learned from.
///
/// A slot's factor is fixed an hour or more before it begins. That makes a horizon's sum cheap,
/// and keeps the present level of volatility from leaking into the pattern.
#[derive(Debug)]
pub(super) struct Seasonality {
    /// Begins with the slot of the last bar that was learned.
    slots: VecDeque<Slot>,
    slot_length: Span,
    least_ahead: usize,
    most_ahead: usize,
    grid: Grid,
    clock: MarketClock,
    hours: Hours,
    schedule: Option<Schedule>,
    /// None for daily bars.
    pattern: Option<Pattern>,
    news: News,
    /// The sum and count of the measures in the first slot, once that has had a bar.
    sample: Option<(f64, f64)>,
    mean_factor: Ewma,
    day: i64,
    next_break: Option<Period>,
}

/// How far ahead a forecast can look.
fn reach(settings: &Settings) -> Span {
    settings.horizons.iter().fold(Span::ZERO, |a, &b| a.max(b)) + settings.session_gap
}

impl Seasonality {
    pub(super) fn new(symbol: &Symbol, settings: &Settings) -> Self {
        let slot_length = settings.bar.max(Span::MINUTE);
        let least_ahead = Span::HOUR.count(slot_length) + 2;
        let most_ahead =
            (reach(settings).count(slot_length).min(MAX_SLOTS_AHEAD) + least_ahead + 2) as usize;
        let mut seasonality = Self {
            slots: VecDeque::with_capacity(most_ahead),
            slot_length,
            least_ahead: least_ahead as usize,
            most_ahead,
            grid: Grid::new(slot_length, settings.market_zone.clone()),
            clock: MarketClock::new(settings.market_zone.clone()),
            hours: Hours::new(),
            schedule: None,
            pattern: (!settings.is_daily()).then(|| Pattern::new(slot_length)),
            news: News::new(slot_length),
            sample: None,
            mean_factor: Ewma::with_prior(1.0, 1.0, 10_000.0),
            day: i64::MIN,
            next_break: None,
        };
        seasonality.follow_calendars(symbol, settings);
        seasonality
    }

    /// Moves what was learned to the new clock and the new slots. `now` is the market's time.
    pub(super) fn reconfigure(
        &mut self,
        symbol: &Symbol,
        before: &Settings,
        after: &Settings,
        now: Timestamp,
    ) {
        let is_same_clock = before.zone_name() == after.zone_name();
        if is_same_clock && before.bar == after.bar && reach(before) == reach(after) {
            return self.follow_calendars(symbol, after);
        }
        let mut old = std::mem::replace(self, Self::new(symbol, after));
        // Days and shorter bars have neither hours nor a pattern in common.
        if before.is_daily() != after.is_daily() || !now.is_supported() {
            return;
        }
        if is_same_clock && old.slot_length == self.slot_length {
            old.most_ahead = self.most_ahead;
            old.slots.truncate(old.most_ahead);
            old.slots.reserve_exact(old.most_ahead - old.slots.len());
            *self = old;
            return self.follow_calendars(symbol, after);
        }
        old.finish_sample();
        let shift = match after.is_daily() {
            true => 0,
            false => self.clock.local(now).since(old.clock.local(now)).count(Span::MINUTE),
        };
        let shift = shift.rem_euclid(WEEK_MINUTES as i64) as usize;
        if let (Some(own), Some(learned)) = (&mut self.pattern, &old.pattern) {
            own.start_from(learned, shift);
        }
        self.hours = old.hours.shifted(shift);
        self.hours.fix(self.schedule.as_ref().and_then(Schedule::hours));
        self.news.start_from(&old.news);
        self.mean_factor = old.mean_factor;
    }

    /// Takes the calendar, hours and holidays, and plans the time ahead anew if they have changed.
    fn follow_calendars(&mut self, symbol: &Symbol, settings: &Settings) {
        let schedule = Schedule::of(symbol, settings).filter(|_| !settings.is_daily());
        if self.news.follow(&settings.calendar, symbol) | (schedule != self.schedule) {
            self.hours.fix(schedule.as_ref().and_then(Schedule::hours));
            self.slots.truncate(1);
            self.schedule = schedule;
            self.day = i64::MIN;
        }
    }

    /// Keeps only the hours and the calendar.
    pub(super) fn forget_variances(&mut self) {
        self.pattern.iter_mut().for_each(|pattern| *pattern = Pattern::new(self.slot_length));
        self.news.forget_level(self.slot_length);
        self.sample = self.sample.map(|_| (0.0, 0.0));
    }

    pub(super) fn rewind(&mut self) {
        self.slots.clear();
        self.sample = None;
        self.day = i64::MIN;
        self.next_break = None;
    }

    pub(super) fn usually_trades(&mut self, period: Period) -> bool {
        let minutes = period.length().count(Span::MINUTE).max(1) as usize;
        self.hours.is_surely_open(week_minute(self.clock.local(period.start)), minutes)
    }

    /// Whether `time` follows a scheduled release, or is in a slot that is usually volatile.
    pub(super) fn foresees_move(&self, time: Timestamp) -> bool {
        let slot = self.slots.iter().find(|slot| slot.period.contains(time));
        slot.is_some_and(|slot| {
            slot.news.is_some() || slot.factor >= VOLATILE_FACTOR * self.mean_factor()
        })
    }

    /// The share of the factor at `time` that remains if one outlier is taken from the pattern.
    pub(super) fn recurring_share(&mut self, time: Timestamp) -> f64 {
        let Some(pattern) = &self.pattern else { return 1.0 };
        pattern.recurring_share(week_minute(self.clock.local(time.floor(self.slot_length))))
    }

    pub(super) fn news(&self) -> &News {
        &self.news
    }

    pub(super) fn news_mut(&mut self) -> &mut News {
        &mut self.news
    }

    /// The part of the factor of the bar last entered that is due to scheduled news.
    pub(super) fn news_factor(&self) -> f64 {
        self.slots.front().and_then(|slot| slot.news).map_or(1.0, |effect| effect.factor.into())
    }

    /// Marks the minutes of the week in which the market is expected to trade.
    pub(super) fn fill_expected_hours(
        &self,
        open: &mut [bool; WEEK_MINUTES],
        rests_at_weekends: bool,
    ) {
        self.hours.fill_expected(open, rests_at_weekends);
    }

    pub(super) fn year_seconds(&self) -> f64 {
        self.hours.year_seconds()
    }

    /// The trading time of an average day on which the market opens.
    pub(super) fn trading_day(&self) -> Span {
        self.hours.trading_day()
    }

    /// The long-run mean of the factor over trading time.
    pub(super) fn mean_factor(&self) -> f64 {
        self.mean_factor.get()
    }

    /// The next break in the learned hours.
    pub(super) fn next_break(&self) -> Option<Period> {
        self.next_break
    }

    pub(super) fn daily_pattern(&self) -> Vec<(usize, f64)> {
        self.pattern.as_ref().map(Pattern::by_time_of_day).unwrap_or_default()
    }

    /// Makes the slots those of the candles, of which one begins at `start`.
    pub(super) fn align(&mut self, start: Timestamp) {
        if self.slot_length > Span::MINUTE
            && self.pattern.is_some()
            && self.grid.period(start).start != start
        {
            self.grid.align(start);
            self.slots.truncate(1);
        }
    }

    /// The factor of the bar that begins at `start`, which is now known to be trading time.
    pub(super) fn enter(&mut self, start: Timestamp) -> f64 {
        let start = self.grid.nominal_start(start);
        if self.slots.front().is_some_and(|slot| start >= slot.period.end) {
            self.finish_sample();
            while self.slots.front().is_some_and(|slot| start >= slot.period.end) {
                self.slots.pop_front();
            }
        }
        if self.slots.front().is_none_or(|slot| start < slot.period.start) {
            self.slots.clear();
            let period = self.grid.period(start);
            self.push(period, 0.0);
        }
        self.extend(self.least_ahead);
        self.look_for_break(start);
        self.slots[0].factor
    }

    /// Learns that the bar last entered was trading time, and its variance scaled to one minute.
    pub(super) fn update(&mut self, variance: Option<f64>) {
        let (sum, count) = self.sample.get_or_insert_default();
        if let Some(variance) = variance {
            (*sum, *count) = (*sum + variance, *count + 1.0);
        }
    }

    /// 1 if the coming time of day has never been seen, and falling with each day that it has.
    pub(super) fn novelty(&self) -> f64 {
        self.slots
            .get(1)
            .zip(self.pattern.as_ref())
            .map_or(0.0, |(slot, pattern)| pattern.novelty(slot.minute.into()))
    }

    fn finish_sample(&mut self) {
        let (Some((sum, count)), Some(&slot)) = (self.sample.take(), self.slots.front()) else {
            return;
        };
        self.hours.mark_open(slot.minute.into(), self.slot_length.count(Span::MINUTE) as usize);
        if count == 0.0 {
            return;
        }
        self.mean_factor.push(slot.factors.product());
        self.news.update(slot.news, sum / count / slot.factors.product());
        if let (Some(pattern), None) = (&mut self.pattern, slot.news) {
            pattern.update(slot.minute.into(), &slot.factors, sum / count, self.mean_factor.get());
        }
    }

    /// Learns that the market was closed throughout `pause`.
    pub(super) fn learn_closure(&mut self, pause: Period) {
        self.finish_sample();
        // The slots of the last tick and of the next are trading time.
        let from = match self.slots.front() {
            Some(slot) if slot.period.end == pause.start => pause.start,
            _ => self.grid.period(pause.start - Span::NANOSECOND).end,
        };
        let to = self.grid.period(pause.end).start;
        if from < to {
            let (from, to) = (self.clock.local(from), self.clock.local(to));
            self.hours
                .mark_closed(week_minute(from), to.since(from).count(Span::MINUTE).max(0) as usize);
            self.slots.clear();
            self.day = i64::MIN;
        }
    }

    /// How much of `pause` the market is usually open.
    pub(super) fn trading_time(&mut self, pause: Period) -> Span {
        let length = pause.length();
        let minutes = length.count(Span::MINUTE) as usize;
        length * self.hours.open_share(week_minute(self.clock.local(pause.start)), minutes)
    }

    fn look_for_break(&mut self, now: Timestamp) {
        let local = self.clock.local(now);
        let is_new_day = std::mem::replace(&mut self.day, local.steps(Span::DAY)) != self.day;
        if is_new_day {
            self.hours.recount();
        }
        if is_new_day || self.next_break.is_some_and(|pause| now >= pause.end) {
            let at = |minutes: usize| now + Span::MINUTE.times(minutes as i64);
            let next = self.hours.next_break(week_minute(local));
            let learned = next.map(|run| Period { start: at(run.start), end: at(run.end) });
            let given = self.schedule.as_ref().and_then(|schedule| schedule.next_break(now));
            self.next_break = given
                .into_iter()
                .chain(learned)
                .min_by_key(|pause| pause.start.floor(Span::MINUTE));
        }
    }

    /// The mean factor over `span` of trading time from `from`.
    pub(super) fn ahead(&mut self, from: Timestamp, span: Span) -> f64 {
        let from = self.grid.nominal_start(from);
        if self.slots.is_empty() {
            self.enter(from);
        }
        while self.slots.back().is_some_and(|slot| slot.period.end <= from)
            && self.extend(self.slots.len() + 1)
        {}
        let first = match self.slots.get(1) {
            Some(second) if from < second.period.end => {
                usize::from(from >= self.slots[0].period.end)
            }
            _ => self.slots.partition_point(|slot| slot.period.end <= from),
        };
        let Some(slot) = self.slots.get(first) else { return self.mean_factor() };
        // Only bars under a minute begin within a slot; longer ones are their slots.
        let passed = match self.slot_length {
            Span::MINUTE => from.since(slot.period.start).ratio(Span::MINUTE).max(0.0),
            _ => 0.0,
        };
        let start = first as f64 + passed;
        let length = span.ratio(self.slot_length);
        self.extend((start + length) as usize + 1);
        (self.sum_to(start + length) - self.sum_to(start)) / length
    }

    /// The sum of the factor over the first `position` slots.
    fn sum_to(&self, position: f64) -> f64 {
        let index = (position as usize).min(self.slots.len() - 1);
        let slot = &self.slots[index];
        let rest = position - index as f64;
        slot.sum_before + slot.factor * rest.min(1.0) + self.mean_factor() * (rest - 1.0).max(0.0)
    }

    /// Lengthens the queue to `length` slots, skipping closed time. False if it has no room.
    fn extend(&mut self, length: usize) -> bool {
        while self.slots.len() < length.min(self.most_ahead) {
            let Some(&last) = self.slots.back() else { break };
            let mut next = last.period.end;
            let minute = week_minute(self.clock.local(next));
            // A market that trades outside its hours is assumed to go on trading.
            if self.hours.is_open(last.minute.into()) && !self.hours.is_open(minute) {
                let closed = self.hours.next_break(minute).map_or(0, |run| run.end);
                let opening = self.clock.local(next) + Span::MINUTE.times(closed as i64);
                let guess = next + Span::MINUTE.times(closed as i64);
                // The clocks may change during the break.
                next = next.max(guess + opening.since(self.clock.local(guess)));
            }
            let next = self.schedule.as_ref().map_or(next, |schedule| schedule.next_open(next));
            let period = self.grid.next_period(next);
            self.push(period, last.sum_before + last.factor);
        }
        self.slots.len() >= length
    }

    fn push(&mut self, period: Period, sum_before: f64) {
        let minute = week_minute(self.clock.local(period.start));
        let factors =
            self.pattern.as_ref().map_or(Factors::NEUTRAL, |pattern| pattern.factors(minute));
        let news = self.news.effect(period);
        let factor = factors.product() * news.map_or(1.0, |effect| effect.factor.into());
        self.slots.push_back(Slot {
            period,
            minute: minute as u16,
            factors,
            news,
            factor,
            sum_before,
        });
    }

    fn check(&self) -> Loaded {
        let mut effects = self.slots.iter().filter_map(|slot| slot.news);
        Malformed::unless(effects.all(|effect| self.news.knows(effect)), "has unknown news")
    }
}

persist!(struct Slot as v2::Slot { period, minute, factors, news, factor, sum_before });
persist!(struct Seasonality as v2::Seasonality {
    slots, grid, hours, pattern, news, sample, mean_factor, day, next_break; derived slot_length,
    least_ahead, most_ahead, clock, schedule; checked by Self::check
});

//! How steps, breaks and daily bars enter the means.

use super::DayModel;
use super::means::{Lookback::*, Means, Sample};
use super::steps::{Ratio, Step};
use super::week::weekday;
use crate::market::{Period, Span, Timestamp};
use crate::monitor::bar::Measured;
use crate::monitor::seasonality::Seasonality;
use crate::numeric::square;

/// In the capped means, a sample counts as at most this many times what was expected of it.
const CAP: f64 = 6.0;
/// In the whole means, a step or a break counts as at most this many days.
const MAX_DAYS: f64 = 2.0;
/// The same for a daily bar. A crash is worth this much, and an unadjusted split more.
const MAX_DAYS_OF_DAILY_BAR: f64 = 300.0;
/// A smaller move is no split, so it counts in full. A peg that breaks says much of the years ahead.
const LEAST_CAPPED_MOVE: f64 = 0.1;
/// The ratios of measures remember this many days, and a step counts there as at most this many.
const RATIO_DAYS: f64 = 60.0;
const RATIO_CAP_DAYS: f64 = 0.25;
const DAILY_RATIO_KEPT: f64 = 0.998;
/// A range from a few ticks understates the variance by about this factor.
const PRIOR_SCALE: f64 = 1.2;

fn clipped(log_return: f64, max_variance: f64) -> f64 {
    log_return.clamp(-max_variance.sqrt(), max_variance.sqrt())
}

impl DayModel {
    /// Takes an intraday bar, or a candle of `length` that stands for several.
    pub(in crate::monitor::forecast) fn learn_bar(
        &mut self,
        start: Timestamp,
        length: Span,
        bar: Measured,
        seasonality: &mut Seasonality,
    ) {
        if self.step.is_some_and(|step| start >= step.end()) || length != self.bar {
            self.finish_step(seasonality);
        }
        if std::mem::replace(&mut self.bar, length) != length {
            (self.step_scale, self.bar_scale) = (Ratio::default(), Ratio::default());
        }
        let step = self.step.get_or_insert(Step::new(start));
        step.add(length, bar, seasonality.news_factor());
        self.seen_until = start + length;
        if self.seen_until >= step.end() {
            self.finish_step(seasonality);
        }
    }

    /// The variance of an average day lately, by which samples are capped. After a standstill the
    /// fast means say nothing of the size of a move.
    fn typical(&self, fast: f64) -> f64 {
        let day = self.profile.day;
        fast.max(0.1 * self.means.whole(Month, day)).max(0.02 * self.means.whole(HalfYear, day))
    }

    fn finish_step(&mut self, seasonality: &mut Seasonality) {
        let Some(step) = self.step.take() else { return };
        let start = self.clock.local(step.start);
        self.enter_date(start, seasonality);
        let period = Period { start, end: start + step.length };
        let day = self.profile.day;
        let minutes = step.length.ratio(Span::MINUTE);
        let exposure = self.profile.exposure(period) * step.with_news.ratio(step.length);
        let elapsed = minutes / self.profile.open_minutes;
        let [by_hours, by_day, by_week] =
            [Hours, Day, Week].map(|over| self.means.capped(over, day));
        let level = self.typical(0.5 * (by_hours + by_day));

        let share = (level * RATIO_CAP_DAYS.max(CAP * elapsed) / step.measure).min(1.0);
        let kept = RATIO_DAYS / (RATIO_DAYS + elapsed);
        self.step_scale.push(share * square(step.log_return), share * step.measure, kept);
        self.bar_scale.push(share * step.squares, share * square(step.log_return), kept);
        let variance = step.measure * self.step_scale.get(PRIOR_SCALE);

        // Where most steps are empty, the others are many times the mean.
        self.activity.push(f64::from(u8::from(variance > 0.0)));
        let most = CAP * level * exposure / day / self.activity.get().max(0.01);
        let most_whole = most.max(MAX_DAYS * level);
        let sample = Sample {
            capped: variance.min(most) * minutes / exposure,
            open_minutes: minutes,
            whole: variance.min(most_whole),
            exposure,
            days: 0.0,
            log_return: clipped(step.log_return, most_whole),
        };
        if step.with_news == step.length {
            let over = |level| variance * day / (self.typical(level) * exposure);
            self.profile.learn(period, [over(0.5 * (by_day + by_week)), over(by_week)]);
        }
        self.calibration.add(exposure / day, variance, step.log_return);
        self.push(sample, elapsed);
    }

    fn push(&mut self, sample: Sample, elapsed: f64) {
        self.means.push(sample, elapsed);
        self.curve = None;
    }

    /// Takes the return across a closure, once the hours have learned from it.
    pub(in crate::monitor::forecast) fn learn_break(
        &mut self,
        pause: Period,
        log_return: f64,
        seasonality: &mut Seasonality,
    ) {
        self.finish_step(seasonality);
        let local =
            Period { start: self.clock.local(pause.start), end: self.clock.local(pause.end) };
        if !self.enter_date(local.end, seasonality) {
            self.fix_profile(seasonality);
        }
        if self.means.is_empty() {
            return;
        }
        let day = self.profile.day;
        let level =
            self.typical((self.means.capped(Day, day) * self.means.capped(Week, day)).sqrt());
        let ordinary = self.profile.breaks.minutes_worth(pause.length());
        if ordinary <= 0.0 {
            return;
        }
        let days = square(log_return) / level;
        let news = self.learn_news(local, days - ordinary / day, seasonality);
        if news == 0.0 {
            self.profile.breaks.update(pause.length(), days * day / ordinary);
        }
        let most = level * (MAX_DAYS + CAP * news / day);
        let (whole, exposure) = (square(log_return).min(most), ordinary + news);
        self.calibration.add(exposure / day, square(log_return), log_return);
        let log_return = clipped(log_return, most);
        self.push(Sample { whole, exposure, log_return, ..Sample::default() }, 0.0);
    }

    /// Tells the releases across `period` that they added so many days' variance, and returns the
    /// exposure that was expected of them.
    fn learn_news(&mut self, period: Period, days: f64, seasonality: &mut Seasonality) -> f64 {
        let calendar = self.calendar(seasonality);
        let expected = calendar.news_across(period);
        let added = |release: &&_| calendar.news.days_added(release);
        let strongest =
            calendar.releases_across(period).max_by(|a, b| added(a).total_cmp(&added(b)));
        if let Some(&release) = strongest {
            seasonality.news_mut().learn_days_added(&release, days);
        }
        expected
    }

    /// Takes the two parts of a daily bar's return.
    pub(in crate::monitor::forecast) fn learn_overnight(&mut self, night: f64, day: f64) {
        let (night, both) = (square(night), square(night) + square(day));
        let share = (CAP * self.means.whole(Month, self.profile.day) / both).min(1.0);
        self.overnight.push(share * night, share * both, DAILY_RATIO_KEPT);
    }

    /// Takes a daily bar that begins at `start`.
    pub(in crate::monitor::forecast) fn learn_day(
        &mut self,
        start: Timestamp,
        measured: Measured,
        seasonality: &mut Seasonality,
    ) {
        let date = self.local(start, true);
        let from = std::mem::replace(&mut self.days_until, date + Span::DAY);
        self.has_weekends |= weekday(date) >= 5;
        let square_return = square(measured.log_return);
        if self.means.is_empty() {
            let seen = Sample { days: 1.0, ..Sample::default() };
            self.means = Means::seeded(seen, 1.0, |_| square_return.max(measured.variance));
            self.curve = None;
            return;
        }
        let day = self.profile.day;
        let recent = self.means.capped(Week, day) + self.means.capped(Month, day);
        // The first few returns may be far smaller than the usual one.
        let doubt = 1.0 + 100.0 / square(self.means.weight(Decade, day));
        let level = (recent + self.means.whole(HalfYear, day)) / 3.0;

        let share = (CAP * doubt * level / measured.variance).min(1.0);
        self.day_scale.push(share * square_return, share * measured.variance, DAILY_RATIO_KEPT);
        let variance = measured.variance * self.day_scale.get(PRIOR_SCALE);

        let ordinary = self.profile.weekday_factor(date);
        let covered =
            Period { start: from.clamp(date - Span::DAY.times(7), date), end: self.days_until };
        let news = self.learn_news(covered, variance / level - ordinary, seasonality) / day;
        if news == 0.0 {
            self.profile.learn_day(date, variance / (level * ordinary));
        }
        let days = ordinary + news;
        let most = (MAX_DAYS_OF_DAILY_BAR * doubt * level).max(square(LEAST_CAPPED_MOVE));
        let sample = Sample {
            capped: (variance / days).min(CAP * doubt * level),
            whole: (variance / days).min(most),
            days: 1.0,
            log_return: clipped(measured.log_return, most),
            ..Sample::default()
        };
        self.calibration.add(days, variance, measured.log_return);
        self.push(sample, 1.0);
        self.enter_date(self.days_until, seasonality);
    }
}

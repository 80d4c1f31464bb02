//! When each term ends, and the exposure that lies before that.

use arrayvec::ArrayVec;
use jiff::tz::TimeZone;

use super::profile::Profile;
use super::week::{at_minute, weekday};
use crate::market::{MAX_TERMS, Period, Span, Timestamp};
use crate::monitor::seasonality::News;
use crate::settings::{Release, Schedule, Term, TermEnd};

/// An expiry that is further off is left out until it has come nearer.
const MAX_DATES: i64 = 3700;
/// A horizon is forecast at every bar, so its time after so many dates is taken as average.
const DETAILED_DATES: i64 = 15;
/// No zone is further from UTC.
const MAX_OFFSET: Span = Span::HOUR.times(15);

/// In average trading minutes.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Exposure {
    pub(super) open: f64,
    pub(super) breaks: f64,
}

impl Exposure {
    pub(super) fn total(self) -> f64 {
        self.open + self.breaks
    }
}

/// One term, as far as it is known.
#[derive(Debug, Clone, Copy)]
pub(super) struct Reach {
    /// On the market's clock.
    pub(super) until: Timestamp,
    pub(super) exposure: Option<Exposure>,
}

/// All that decides a term's exposure. Times are on the market's clock.
pub(super) struct Calendar<'a> {
    pub(super) profile: &'a Profile,
    pub(super) schedule: Option<&'a Schedule>,
    pub(super) news: &'a News,
    pub(super) zone: &'a TimeZone,
}

impl Calendar<'_> {
    /// The releases within `period`, each with its time.
    fn releases(&self, period: Period) -> impl Iterator<Item = (Timestamp, &Release)> {
        let near = Period { start: period.start - MAX_OFFSET, end: period.end + MAX_OFFSET };
        let all = self.news.releases(near).iter().map(|own| (own.time.local_in(self.zone), own));
        all.filter(move |(time, _)| period.contains(*time))
    }

    /// The releases that first show in the price after `period`, which is a break or a daily bar.
    pub(super) fn releases_across(&self, period: Period) -> impl Iterator<Item = &Release> {
        // News after the close belongs to the next day's bar.
        let close = self.profile.week.daily_close;
        let lag = close.map_or(Span::ZERO, |close| Span::DAY - Span::MINUTE.times(close.into()));
        self.releases(Period { start: period.start - lag, end: period.end - lag }).map(|own| own.1)
    }

    /// The exposure that those add.
    pub(super) fn news_across(&self, period: Period) -> f64 {
        let days = self.releases_across(period).map(|release| self.news.days_added(release));
        self.profile.day * days.fold(0.0, f64::max)
    }

    /// The exposure that releases add to trading time.
    fn news_within(&self, period: Period) -> f64 {
        let added = |(time, release): (Timestamp, &Release)| {
            let ordinary = self.profile.exposure(Period { start: time, end: time + Span::MINUTE });
            ordinary
                * self.news.minutes_added(release, period.start.since(time), period.end.since(time))
        };
        self.releases(Period { start: period.start - News::DURATION, ..period }).map(added).sum()
    }

    /// Adds to `sum` the break from `close` on, and then `session`, which lies within `date`.
    fn add(
        &self,
        mut sum: Exposure,
        close: Timestamp,
        date: Timestamp,
        session: Period,
    ) -> Exposure {
        let minute = |time: Timestamp| time.since(date).ratio(Span::MINUTE);
        sum.open +=
            self.profile.within_date(weekday(date), minute(session.start), minute(session.end));
        let pause = Period { start: close, end: session.start };
        let is_daily = self.profile.week.daily_close.is_some();
        if !is_daily && pause.start < pause.end {
            sum.breaks += self.profile.breaks.minutes_worth(pause.length());
        }
        match (self.news.is_empty(), is_daily) {
            (true, _) => {}
            (false, true) => sum.open += self.news_across(Period { start: close, ..session }),
            (false, false) => {
                sum.breaks += self.news_across(pause);
                sum.open += self.news_within(session);
            }
        }
        sum
    }

    /// The exposure of the next `span` of trading time, without its breaks.
    pub(super) fn open_exposure(&self, from: Timestamp, span: Span) -> f64 {
        let (mut sum, mut left) = (Exposure::default(), span);
        for date in (0..DETAILED_DATES).map(|days| from.floor(Span::DAY) + Span::DAY.times(days)) {
            let closures = self.schedule.map_or(&[][..], |schedule| schedule.closures_on(date));
            for (start, end) in self.profile.week.sessions_on(date, closures) {
                let start = at_minute(date, start).max(from);
                let length = at_minute(date, end).since(start).min(left);
                if length > Span::ZERO {
                    sum = self.add(sum, start, date, Period { start, end: start + length });
                    left = left - length;
                }
            }
            if left == Span::ZERO {
                break;
            }
        }
        sum.open + left.ratio(Span::MINUTE)
    }

    /// One for each of `terms`. Those that are too far off have no exposure.
    pub(super) fn reaches(&self, from: Timestamp, terms: &[Term]) -> ArrayVec<Reach, MAX_TERMS> {
        let week = &self.profile.week;
        let reach = |term: &Term| Reach {
            until: match term.end {
                TermEnd::Close => week.next_close(from, self.schedule),
                TermEnd::TradingDays(_) => Timestamp::MAX,
                TermEnd::Date(date) => week.close_of(date, self.schedule),
                TermEnd::Local(time) => time,
                TermEnd::Instant(time) => time.local_in(self.zone),
            },
            exposure: None,
        };
        let mut all: ArrayVec<_, MAX_TERMS> = terms.iter().map(reach).collect();
        // Midnight ends a date.
        let today = (from - Span::NANOSECOND).floor(Span::DAY);
        let last_date = today + Span::DAY.times(MAX_DATES);
        let is_pending = |own: &Reach| {
            own.exposure.is_none() && (own.until < last_date || own.until == Timestamp::MAX)
        };
        let (mut sum, mut close, mut trading_days) = (Exposure::default(), from, 0);
        let mut date = today;
        while date < last_date && all.iter().any(is_pending) {
            let closures = self.schedule.map_or(&[][..], |schedule| schedule.closures_on(date));
            let sessions = week.sessions_on(date, closures);
            if date > today && week.is_trading_day(&sessions) {
                trading_days += 1;
                for (own, term) in all.iter_mut().zip(terms) {
                    if term.end == TermEnd::TradingDays(trading_days) {
                        own.until = date + from.since(today);
                    }
                }
            }
            for (start, end) in sessions {
                let session =
                    Period { start: at_minute(date, start).max(close), end: at_minute(date, end) };
                if session.end <= close {
                    continue;
                }
                for own in
                    all.iter_mut().filter(|own| own.until < session.end && own.exposure.is_none())
                {
                    // A break's return comes when the market reopens.
                    own.exposure = Some(match own.until < session.start {
                        true => sum,
                        false => self.add(sum, close, date, Period { end: own.until, ..session }),
                    });
                }
                (sum, close) = (self.add(sum, close, date, session), session.end);
            }
            date = date + Span::DAY;
            for own in all.iter_mut().filter(|own| own.until <= date) {
                own.exposure.get_or_insert(sum);
            }
        }
        all
    }
}

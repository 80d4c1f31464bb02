//! The trading hours of a week as sessions, and of any date with its holiday taken out.

use std::ops::Range;

use arrayvec::ArrayVec;

use crate::market::{Period, Span, Timestamp};
use crate::settings::{DAY_MINUTES, Schedule, WEEK_MINUTES, week_minute};
use crate::state::{Loaded, Malformed, persist, v2};

const MAX_SESSIONS: usize = 6;
/// A date is a trading day if it has this share of the longest day's hours. A Sunday evening has
/// less, and a half day more.
const TRADING_SHARE: f64 = 0.4;
/// A shorter break, once a week, does not tell when the market's days begin.
const WEEKEND_MINUTES: usize = 12 * 60;
/// How far back a close is looked for.
const LONGEST_CLOSURE_DAYS: i64 = 31;

const WHOLE_DAY: (u16, u16) = (0, DAY_MINUTES as u16);

/// Of one date: the first minute of each, and the minute after its last.
pub(super) type Sessions = ArrayVec<(u16, u16), MAX_SESSIONS>;

pub(super) fn weekday(local: Timestamp) -> usize {
    week_minute(local) / DAY_MINUTES
}

pub(super) fn at_minute(date: Timestamp, minute: u16) -> Timestamp {
    date + Span::MINUTE.times(minute.into())
}

fn open_minutes(sessions: &Sessions) -> f64 {
    sessions.iter().map(|(start, end)| f64::from(end - start)).sum()
}

/// The longest run of a cycle's minutes that are not open. It may wrap around.
fn longest_break(cycle: usize, is_open: impl Fn(usize) -> bool) -> Range<usize> {
    let Some(first) = (0..cycle).find(|&minute| is_open(minute)) else { return 0..0 };
    let (mut longest, mut start) = (0..0, first);
    for minute in (first..=first + cycle).filter(|minute| is_open(minute % cycle)) {
        if minute - start > longest.len() {
            longest = start..minute;
        }
        start = minute + 1;
    }
    longest
}

/// All times are on the market's clock.
#[derive(Debug, Clone)]
pub(super) struct Week {
    /// From Monday on.
    days: [Sessions; 7],
    /// The minute of the day at which one day's trading gives way to the next's.
    day_change: u16,
    /// The open minutes of the longest day.
    longest: f64,
    /// For daily bars, whose sessions are whole dates: the minute at which their prices are taken.
    pub(super) daily_close: Option<u16>,
}

impl Week {
    pub(super) fn always_open() -> Self {
        let days = std::array::from_fn(|_| [WHOLE_DAY].into_iter().collect());
        Self { days, day_change: 0, longest: DAY_MINUTES as f64, daily_close: None }
    }

    /// From whether each minute of the week is open.
    pub(super) fn new(open: &[bool; WEEK_MINUTES]) -> Self {
        if !open.contains(&false) || !open.contains(&true) {
            return Self::always_open();
        }
        let mut ever_open = [false; DAY_MINUTES];
        let days: [Sessions; 7] = std::array::from_fn(|day| {
            let (mut sessions, mut start) = (Sessions::new(), 0);
            for run in open[day * DAY_MINUTES..][..DAY_MINUTES].chunk_by(|a, b| a == b) {
                let end = start + run.len();
                if run[0] {
                    ever_open[start..end].fill(true);
                    // The further pauses of a thin symbol count as trading time.
                    if sessions.try_push((start as u16, end as u16)).is_err() {
                        sessions[MAX_SESSIONS - 1].1 = end as u16;
                    }
                }
                start = end;
            }
            sessions
        });
        let night = longest_break(DAY_MINUTES, |minute| ever_open[minute]);
        let day_change = match night.is_empty() {
            true => Some(longest_break(WEEK_MINUTES, |minute| open[minute]))
                .filter(|weekend| weekend.len() >= WEEKEND_MINUTES)
                .map_or(0, |weekend| weekend.start),
            false => night.start.midpoint(night.end),
        };
        let longest = days.iter().map(open_minutes).fold(0.0, f64::max);
        Self { days, day_change: (day_change % DAY_MINUTES) as u16, longest, daily_close: None }
    }

    /// The same trading days, each as one whole date.
    pub(super) fn into_daily(self) -> Self {
        let closes = self.days.iter().filter_map(|sessions| Some(sessions.last()?.1));
        let close = closes.max().filter(|&close| usize::from(close) < DAY_MINUTES);
        let evening = Some(self.day_change).filter(|&change| usize::from(change) > DAY_MINUTES / 2);
        let whole = |sessions| self.is_trading_day(sessions).then_some(WHOLE_DAY);
        Self {
            days: self.days.each_ref().map(|sessions| whole(sessions).into_iter().collect()),
            daily_close: close.or(evening).or(Some(WHOLE_DAY.1)),
            ..Self::always_open()
        }
    }

    pub(super) fn is_trading_day(&self, sessions: &Sessions) -> bool {
        open_minutes(sessions) >= TRADING_SHARE * self.longest
    }

    pub(super) fn trading_days(&self) -> f64 {
        self.days.iter().filter(|sessions| self.is_trading_day(sessions)).count() as f64
    }

    /// Each session of the week, with its weekday.
    pub(super) fn sessions(&self) -> impl Iterator<Item = (usize, u16, u16)> + Clone {
        let each = |day: usize| self.days[day].iter().map(move |&(from, to)| (day, from, to));
        (0..7).flat_map(each)
    }

    /// `date` is a midnight, and `closures` lie within that date.
    pub(super) fn sessions_on(&self, date: Timestamp, closures: &[Period]) -> Sessions {
        let mut sessions = self.days[weekday(date)].clone();
        for closed in closures.iter().filter(|closed| closed.start < closed.end) {
            let [from, to] =
                [closed.start, closed.end].map(|time| time.since(date).count(Span::MINUTE) as u16);
            let parts = |&(start, end): &(u16, u16)| [(start, end.min(from)), (start.max(to), end)];
            let left = sessions.iter().flat_map(parts).filter(|(start, end)| start < end);
            sessions = left.take(MAX_SESSIONS).collect();
        }
        if self.daily_close.is_some() && !closures.is_empty() {
            sessions = self.is_trading_day(&sessions).then_some(WHOLE_DAY).into_iter().collect();
        }
        sessions
    }

    fn periods_on(
        &self,
        date: Timestamp,
        schedule: Option<&Schedule>,
    ) -> impl DoubleEndedIterator<Item = Period> + use<> {
        let closures = schedule.map_or(&[][..], |schedule| schedule.closures_on(date));
        let period =
            move |(from, to)| Period { start: at_minute(date, from), end: at_minute(date, to) };
        self.sessions_on(date, closures).into_iter().map(period)
    }

    /// The sessions that end after `time`, from then on.
    pub(super) fn sessions_after(
        &self,
        time: Timestamp,
        schedule: Option<&Schedule>,
    ) -> impl Iterator<Item = Period> {
        let date = move |ahead| time.floor(Span::DAY) + Span::DAY.times(ahead);
        let all = (0..=LONGEST_CLOSURE_DAYS).flat_map(move |n| self.periods_on(date(n), schedule));
        all.filter(move |own| own.end > time)
            .map(move |own| Period { start: own.start.max(time), ..own })
    }

    /// `time` if the market is open up to it, and otherwise the close before it.
    pub(super) fn last_open(&self, time: Timestamp, schedule: Option<&Schedule>) -> Timestamp {
        let dates =
            (0..=LONGEST_CLOSURE_DAYS).map(|back| time.floor(Span::DAY) - Span::DAY.times(back));
        let mut earlier = dates.flat_map(|date| self.periods_on(date, schedule).rev());
        earlier.find(|session| session.start < time).map_or(time, |session| session.end.min(time))
    }

    /// The end of the day's trading that is under way at `time`, or comes next.
    pub(super) fn next_close(&self, time: Timestamp, schedule: Option<&Schedule>) -> Timestamp {
        let open = self.sessions_after(time, schedule).next().map_or(time, |own| own.start);
        let change = Span::MINUTE.times(self.day_change.into());
        self.last_open((open - change).floor(Span::DAY) + change + Span::DAY, schedule)
    }

    /// The close of a date, or the last one before it.
    pub(super) fn close_of(&self, date: Timestamp, schedule: Option<&Schedule>) -> Timestamp {
        let is_after_midnight = usize::from(self.day_change) < DAY_MINUTES / 2;
        let change = at_minute(date, self.day_change) + Span::DAY.times(is_after_midnight.into());
        self.last_open(change, schedule)
    }

    fn check(&self) -> Loaded {
        let is_sound = |(_, from, to)| from < to && usize::from(to) <= DAY_MINUTES;
        let has_days = || self.longest >= 1.0 && self.trading_days() > 0.0;
        Malformed::unless(self.sessions().all(is_sound) && has_days(), "has an impossible session")
    }
}

persist!(struct Week as v2::Week { days, day_change, longest, daily_close; derived; checked by Self::check });

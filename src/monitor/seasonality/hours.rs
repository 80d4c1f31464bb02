//! Trading hours, learned from when ticks come.

use std::ops::Range;

use super::{DAY_MINUTES, WEEK_MINUTES};
use crate::market::Span;
use crate::settings::WeeklyHours;
use crate::state::{persist, v2};

const CALENDAR_WEEKS: f64 = 365.25 / 7.0;
/// Markets that close at weekends also keep holidays: this gives the usual 252 days.
const TRADING_WEEKS: f64 = 252.0 / 5.0;
/// A market that rests this long each day is assumed to rest at weekends until it shows otherwise.
const NIGHT_MINUTES: usize = 4 * 60;

/// Whether a minute is trading time. It takes two surprises in a row to change a settled belief,
/// so a holiday changes nothing.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Belief {
    Unknown,
    Open,
    ProbablyOpen,
    ProbablyClosed,
    Closed,
}

impl Belief {
    fn observe(&mut self, open: bool) {
        *self = match (*self, open) {
            (Self::Unknown | Self::ProbablyOpen | Self::Open, true) => Self::Open,
            (Self::ProbablyClosed, true) | (Self::Open, false) => Self::ProbablyOpen,
            (Self::Closed, true) | (Self::Unknown | Self::ProbablyOpen, false) => {
                Self::ProbablyClosed
            }
            (Self::ProbablyClosed | Self::Closed, false) => Self::Closed,
        };
    }

    fn is_closed(self) -> bool {
        matches!(self, Self::ProbablyClosed | Self::Closed)
    }
}

/// Without branches, so that a count is vectorised.
#[inline(always)]
fn is_open(in_week: Belief, in_day: Belief, is_rest_day: bool) -> bool {
    let is_unknown = in_week == Belief::Unknown;
    !(in_week.is_closed() | (is_unknown & (is_rest_day | in_day.is_closed())))
}

/// Minutes are counted from Monday midnight on the market's clock, and wrap around the week.
#[derive(Debug)]
pub(super) struct Hours {
    week: Box<[Belief]>,
    /// Stands in for days of the week that have not been seen yet.
    day: Box<[Belief]>,
    has_nights: bool,
    year_seconds: f64,
    /// The hours were given, so nothing is learned.
    is_fixed: bool,
}

impl Hours {
    pub(super) fn new() -> Self {
        Self {
            week: vec![Belief::Unknown; WEEK_MINUTES].into(),
            day: vec![Belief::Unknown; DAY_MINUTES].into(),
            has_nights: false,
            is_fixed: false,
            year_seconds: CALENDAR_WEEKS * WEEK_MINUTES as f64 * 60.0,
        }
    }

    /// Takes the hours as given; with none, learning goes on from what is believed.
    pub(super) fn fix(&mut self, given: Option<&WeeklyHours>) {
        self.is_fixed = given.is_some();
        if let Some(given) = given {
            for (minute, belief) in self.week.iter_mut().enumerate() {
                *belief = if given.is_open(minute) { Belief::Open } else { Belief::Closed };
            }
        }
    }

    /// The same hours on a clock that is so many minutes ahead.
    pub(super) fn shifted(mut self, minutes: usize) -> Self {
        self.week.rotate_right(minutes % WEEK_MINUTES);
        self.day.rotate_right(minutes % DAY_MINUTES);
        self
    }

    pub(super) fn trading_day(&self) -> Span {
        let open_minutes = self.open_minutes_by_day();
        let days = open_minutes.iter().filter(|&&minutes| minutes > 0).count();
        Span::MINUTE.times((open_minutes.iter().sum::<usize>() / days.max(1)).max(1) as i64)
    }

    pub(super) fn is_surely_open(&self, first: usize, minutes: usize) -> bool {
        (first..first + minutes).all(|minute| self.week[minute % WEEK_MINUTES] == Belief::Open)
    }

    pub(super) fn year_seconds(&self) -> f64 {
        self.year_seconds
    }

    pub(super) fn is_open(&self, minute: usize) -> bool {
        let minute = minute % WEEK_MINUTES;
        is_open(
            self.week[minute],
            self.day[minute % DAY_MINUTES],
            self.rests_on(minute / DAY_MINUTES),
        )
    }

    /// Whether a day of the week is taken to be closed until it has been seen.
    fn rests_on(&self, day: usize) -> bool {
        self.has_nights && day >= 5
    }

    /// Like [`is_open`](Self::is_open) for weeks ahead, where a weekday that was closed once or
    /// twice is more likely to have had holidays.
    pub(super) fn fill_expected(&self, open: &mut [bool; WEEK_MINUTES], rests_at_weekends: bool) {
        let rests = rests_at_weekends || self.has_nights;
        let days = open.chunks_mut(DAY_MINUTES).zip(self.week.chunks(DAY_MINUTES));
        for (weekday, (open, beliefs)) in days.enumerate() {
            let is_weekend = weekday >= 5;
            for ((open, &belief), &usual) in open.iter_mut().zip(beliefs).zip(&self.day) {
                let is_in_doubt = (belief == Belief::Unknown) & !(rests & is_weekend)
                    | (belief == Belief::ProbablyClosed) & !is_weekend;
                let is_seen = (belief == Belief::Open) | (belief == Belief::ProbablyOpen);
                *open = is_seen | is_in_doubt & !usual.is_closed();
            }
        }
    }

    pub(super) fn mark_open(&mut self, first: usize, minutes: usize) {
        self.mark(first, minutes, true);
    }

    /// A silence of a week or more says nothing about the usual hours.
    pub(super) fn mark_closed(&mut self, first: usize, minutes: usize) {
        if minutes < WEEK_MINUTES {
            self.mark(first, minutes, false);
        }
    }

    fn mark(&mut self, first: usize, minutes: usize, open: bool) {
        for minute in (first..first + minutes).filter(|_| !self.is_fixed) {
            self.week[minute % WEEK_MINUTES].observe(open);
            if minutes < DAY_MINUTES {
                self.day[minute % DAY_MINUTES].observe(open);
            }
        }
    }

    pub(super) fn recount(&mut self) {
        self.has_nights =
            self.day.iter().filter(|belief| belief.is_closed()).count() >= NIGHT_MINUTES;
        let open_minutes = self.open_minutes_by_day();
        let weeks = if open_minutes.contains(&0) { TRADING_WEEKS } else { CALENDAR_WEEKS };
        self.year_seconds =
            (weeks * 60.0 * open_minutes.iter().sum::<usize>().max(1) as f64).round();
    }

    fn open_minutes_by_day(&self) -> [usize; 7] {
        std::array::from_fn(|day| {
            let (minutes, rests) =
                (self.week[day * DAY_MINUTES..].iter().zip(&self.day), self.rests_on(day));
            minutes.map(|(&own, &usual)| u16::from(is_open(own, usual, rests))).sum::<u16>().into()
        })
    }

    pub(super) fn open_share(&self, first: usize, minutes: usize) -> f64 {
        let minutes = minutes.clamp(1, WEEK_MINUTES);
        (first..first + minutes).filter(|&minute| self.is_open(minute)).count() as f64
            / minutes as f64
    }

    /// The next run of closed minutes, counted from `now`.
    pub(super) fn next_break(&self, now: usize) -> Option<Range<usize>> {
        let start = (0..WEEK_MINUTES).find(|ahead| !self.is_open(now + ahead))?;
        let end = (start..start + WEEK_MINUTES).find(|ahead| self.is_open(now + ahead))?;
        Some(start..end)
    }
}

persist!(
    enum Belief {
        Unknown = 0,
        Open = 1,
        ProbablyOpen = 2,
        ProbablyClosed = 3,
        Closed = 4,
    }
);
persist!(struct Hours as v2::Hours { week, day, has_nights, year_seconds, is_fixed; derived });

//! One year's closures, and the date arithmetic that holiday rules need.

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};

use crate::market::{Period, Span, Timestamp};

/// Hours and minutes on the market's clock.
pub(super) type Time = (i64, i64);

pub(super) const DAY_START: Time = (0, 0);
pub(super) const DAY_END: Time = (24, 0);

pub(super) struct Year {
    pub(super) number: i16,
    closures: Vec<(Date, Time, Time)>,
}

pub(super) fn is_weekend(day: Date) -> bool {
    matches!(day.weekday(), Weekday::Saturday | Weekday::Sunday)
}

/// The Friday before a Saturday, and the Monday after a Sunday.
pub(super) fn nearest_weekday(day: Date) -> Date {
    match day.weekday() {
        Weekday::Saturday => day - 1.day(),
        _ => monday_if_sunday(day),
    }
}

pub(super) fn monday_if_sunday(day: Date) -> Date {
    if day.weekday() == Weekday::Sunday { day + 1.day() } else { day }
}

impl Year {
    pub(super) fn new(number: i16) -> Self {
        Self { number, closures: Vec::new() }
    }

    pub(super) fn date(&self, month: i8, day: i8) -> Date {
        date(self.number, month, day)
    }

    /// A negative `nth` counts from the month's end.
    pub(super) fn nth(&self, nth: i8, weekday: Weekday, month: i8) -> Date {
        self.date(month, 1).nth_weekday_of_month(nth, weekday).expect("a month has four of each")
    }

    /// By the Gregorian computus.
    pub(super) fn good_friday(&self) -> Date {
        let year = i32::from(self.number);
        let century = year / 100;
        let moon = (19 * (year % 19) + century - century / 4 - (8 * century + 13) / 25 + 15) % 30;
        let full_moon = moon - i32::from(moon == 29 || (moon == 28 && year % 19 > 10));
        let easter = (self.date(3, 21) + full_moon.days()).nth_weekday(1, Weekday::Sunday);
        easter.expect("the year is in range") - 2.days()
    }

    /// This year's dates in a table with lines such as `2018: 02-16 02-19`.
    pub(super) fn listed(&self, table: &str) -> Vec<Date> {
        let prefix = format!("{}:", self.number);
        let days = table.lines().filter_map(|line| line.trim().strip_prefix(&prefix));
        let parse = |day| format!("{}-{day}", self.number).parse().expect("the tables hold dates");
        days.flat_map(str::split_whitespace).map(parse).collect()
    }

    pub(super) fn is_closed(&self, day: Date) -> bool {
        self.closures.contains(&(day, DAY_START, DAY_END))
    }

    fn is_trading(&self, day: Date) -> bool {
        !is_weekend(day) && !self.is_closed(day)
    }

    /// The first trading day from `day` on, going by `step` days.
    pub(super) fn trading_day(&self, day: Date, step: i32) -> Date {
        day.series(step.days()).find(|&day| self.is_trading(day)).expect("a year has trading days")
    }

    pub(super) fn close(&mut self, days: impl IntoIterator<Item = Date>) {
        days.into_iter().for_each(|day| self.pause(day, DAY_START, DAY_END));
    }

    /// Does nothing to a weekend or a holiday.
    pub(super) fn close_early(&mut self, at: Time, days: impl IntoIterator<Item = Date>) {
        for day in days {
            if self.is_trading(day) {
                self.pause(day, at, DAY_END);
            }
        }
    }

    pub(super) fn pause(&mut self, day: Date, from: Time, to: Time) {
        self.closures.push((day, from, to));
    }

    pub(super) fn into_closures(self) -> impl Iterator<Item = Period> {
        self.closures.into_iter().map(|(day, from, to)| {
            let at = |(hour, minute): Time| {
                Timestamp::midnight(day) + Span::MINUTE.times(60 * hour + minute)
            };
            Period { start: at(from), end: at(to) }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn good_friday_is_right_at_both_ends_of_its_range() {
        for (year, month, day) in [(2008, 3, 21), (2011, 4, 22), (2038, 4, 23), (2049, 4, 16)] {
            assert_eq!(Year::new(year).good_friday(), date(year, month, day));
        }
    }
}

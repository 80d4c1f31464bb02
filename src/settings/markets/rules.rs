//! Each market's holidays and early closes.

use jiff::ToSpan;
use jiff::civil::Weekday::{Friday, Monday, Sunday, Thursday};
use jiff::civil::{Date, date};

use super::announced;
use super::year::{DAY_END, DAY_START, Time, Year, is_weekend, monday_if_sunday, nearest_weekday};

/// The US holidays on which shares do not trade, but futures do until noon.
fn lesser_us_holidays(year: &Year) -> Vec<Date> {
    let mut days = vec![
        year.nth(3, Monday, 2),
        year.nth(-1, Monday, 5),
        nearest_weekday(year.date(7, 4)),
        year.nth(1, Monday, 9),
        thanksgiving(year),
    ];
    days.extend((year.number >= 1998).then(|| year.nth(3, Monday, 1)));
    days.extend((year.number >= 2022).then(|| nearest_weekday(year.date(6, 19))));
    days
}

fn thanksgiving(year: &Year) -> Date {
    year.nth(4, Thursday, 11)
}

/// New Year's Day on a Saturday is not made up for, since that would close the old year's last day.
fn new_year_and_christmas(year: &Year) -> [Date; 2] {
    [monday_if_sunday(year.date(1, 1)), nearest_weekday(year.date(12, 25))]
}

fn us_half_days(year: &Year) -> [Date; 3] {
    let in_july = if year.number == 2002 { year.date(7, 5) } else { year.date(7, 3) };
    [in_july, thanksgiving(year) + 1.day(), year.date(12, 24)]
}

pub(super) fn new_york(year: &mut Year) {
    year.close(new_year_and_christmas(year));
    year.close(lesser_us_holidays(year));
    year.close([year.good_friday()]);
    year.close(year.listed(announced::NEW_YORK));
    year.close_early((13, 0), us_half_days(year));
    year.close_early((13, 0), year.listed(announced::NEW_YORK_HALF_DAYS));
}

/// For a market whose day begins on the evening before.
const EVENING: Time = (17, 0);

/// Closes `day` from `at` until the next day's session begins.
fn halt(year: &mut Year, day: Date, at: Time) {
    year.pause(day, at, if day.weekday() == Friday { DAY_END } else { EVENING });
}

fn cancel_session(year: &mut Year, day: Date) {
    year.pause(day - 1.day(), EVENING, DAY_END);
    halt(year, day, DAY_START);
}

pub(super) fn globex(year: &mut Year) {
    let closed = new_year_and_christmas(year);
    let shortened = lesser_us_holidays(year);
    closed.into_iter().filter(|&day| !is_weekend(day)).for_each(|day| cancel_session(year, day));
    shortened.iter().for_each(|&day| halt(year, day, (12, 0)));
    for day in us_half_days(year) {
        if !is_weekend(day) && !closed.contains(&day) && !shortened.contains(&day) {
            halt(year, day, (12, 15));
        }
    }
    // The jobs report comes on a month's first Friday, and the market opens for it.
    match year.good_friday() {
        day if day.day() <= 7 => halt(year, day, (8, 15)),
        day => cancel_session(year, day),
    }
    year.listed(announced::GLOBEX_MOURNING).into_iter().for_each(|day| halt(year, day, (8, 30)));
}

pub(super) fn currencies(year: &mut Year) {
    let days = [year.date(1, 1), year.date(12, 25)];
    days.into_iter().filter(|&day| !is_weekend(day)).for_each(|day| cancel_session(year, day));
}

pub(super) fn london(year: &mut Year) {
    let easter = [year.good_friday(), year.good_friday() + 3.days()];
    let mondays = [year.nth(1, Monday, 5), year.nth(-1, Monday, 5), year.nth(-1, Monday, 8)];
    let moved = year.listed(announced::LONDON_MOVED);
    year.close(easter.into_iter().chain(mondays).filter(|day| !moved.contains(day)));
    year.close(year.listed(announced::LONDON));
    for (month, day) in [(1, 1), (12, 25), (12, 26)] {
        year.close([year.trading_day(year.date(month, day), 1)]);
    }
    year.close_early((12, 30), [24, 31].map(|day| year.trading_day(year.date(12, day), -1)));
}

pub(super) fn xetra(year: &mut Year) {
    let fixed = [(1, 1), (5, 1), (12, 24), (12, 25), (12, 26), (12, 31)];
    year.close(fixed.map(|(month, day)| year.date(month, day)));
    year.close([year.good_friday(), year.good_friday() + 3.days()]);
    year.close(year.listed(announced::XETRA));
    year.close_early((14, 0), [year.trading_day(year.date(12, 31), -1)]);
}

fn japanese_holidays(year: &Year) -> Vec<Date> {
    // The equinoxes, by the approximation that holds from 1980 to 2099.
    let since = f64::from(year.number - 1980);
    let equinox = |first: f64| (first + 0.242_194 * since - (since / 4.0).floor()) as i8;
    let fixed = [(1, 1), (2, 11), (4, 29), (5, 3), (5, 4), (5, 5), (11, 3), (11, 23)];
    let mut days = Vec::from(fixed.map(|(month, day)| year.date(month, day)));
    days.extend([year.date(3, equinox(20.8431)), year.date(9, equinox(23.2488))]);
    days.extend([year.nth(2, Monday, 1), year.nth(3, Monday, 9)]);
    // The Olympic Games moved these.
    if !(2020..=2021).contains(&year.number) {
        days.extend([year.nth(3, Monday, 7), year.nth(2, Monday, 10)]);
        days.extend((year.number >= 2016).then(|| year.date(8, 11)));
    }
    // The emperor's birthday.
    days.extend((year.number <= 2018).then(|| year.date(12, 23)));
    days.extend((year.number >= 2020).then(|| year.date(2, 23)));
    days
}

pub(super) fn tokyo(year: &mut Year) {
    let holidays = japanese_holidays(year);
    for &day in &holidays {
        // A Sunday's holiday is made up for, and a day between two holidays is one too.
        let next = day.series(1.day()).find(|later| !holidays.contains(later));
        let is_between = next == Some(day + 1.day()) && holidays.contains(&(day + 2.days()));
        year.close(next.filter(|_| day.weekday() == Sunday || is_between));
    }
    year.close(holidays);
    year.close([year.date(1, 2), year.date(1, 3), year.date(12, 31)]);
    year.close(year.listed(announced::TOKYO));
}

pub(super) fn former_tokyo_hours(year: &mut Year) {
    let end = date(2024, 11, 5).min(date(year.number + 1, 1, 1));
    year.close_early((15, 0), year.date(1, 1).series(1.day()).take_while(|&day| day < end));
}

pub(super) fn hong_kong(year: &mut Year) {
    let fixed = [(1, 1), (5, 1), (7, 1), (10, 1), (12, 25), (12, 26)];
    year.close(fixed.map(|(month, day)| monday_if_sunday(year.date(month, day))));
    year.close([year.good_friday(), year.good_friday() + 3.days()]);
    year.close(year.listed(announced::HONG_KONG));
    year.close_early((12, 0), [year.date(12, 24), year.date(12, 31)]);
    year.close_early((12, 0), year.listed(announced::LUNAR_NEW_YEARS_EVES));
}

pub(super) fn india(year: &mut Year) {
    let fixed = [(1, 26), (4, 14), (5, 1), (8, 15), (10, 2), (12, 25)];
    year.close(fixed.map(|(month, day)| year.date(month, day)));
    year.close([year.good_friday()]);
    year.close(year.listed(announced::INDIA));
}

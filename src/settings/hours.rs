//! Trading hours within a week, as written after `--hours`.

use std::str::FromStr;

use crate::market::{Span, Timestamp};

pub(crate) const DAY_MINUTES: usize = 24 * 60;
pub(crate) const WEEK_MINUTES: usize = 7 * DAY_MINUTES;
const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// Minutes since Monday midnight, of a time on the market's clock.
pub(crate) fn week_minute(local: Timestamp) -> usize {
    // 1970 began on a Thursday.
    (local.steps(Span::MINUTE) + 3 * DAY_MINUTES as i64).rem_euclid(WEEK_MINUTES as i64) as usize
}

/// `09:30` as minutes since midnight, up to `24:00`.
pub(crate) fn day_minute(text: &str) -> Option<usize> {
    let mut parts = text.trim().split(':').map(|part| part.parse::<u8>().ok().map(usize::from));
    let hour = parts.next()??;
    let minute = parts.next()??;
    let second = parts.next().unwrap_or(Some(0))?;
    Some(60 * hour + minute).filter(|&total| minute < 60 && second == 0 && total <= DAY_MINUTES)
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct WeeklyHours {
    /// Each session's first minute of the week, and its length. One may wrap around the week.
    sessions: Vec<(usize, usize)>,
}

impl WeeklyHours {
    pub(crate) fn is_open(&self, minute: usize) -> bool {
        self.open_for(minute) > 0
    }

    /// Marks the minutes of the week that are open.
    pub(crate) fn fill(&self, open: &mut [bool; WEEK_MINUTES]) {
        for &(start, length) in &self.sessions {
            let (start, end) = (start % WEEK_MINUTES, start % WEEK_MINUTES + length);
            open[start..end.min(WEEK_MINUTES)].fill(true);
            open[..end.saturating_sub(WEEK_MINUTES)].fill(true);
        }
    }

    /// The minutes left of the session that `minute` is in. Another may follow at once.
    pub(super) fn open_for(&self, minute: usize) -> usize {
        let left = |&(start, length): &(usize, usize)| {
            length.saturating_sub((minute + WEEK_MINUTES - start % WEEK_MINUTES) % WEEK_MINUTES)
        };
        self.sessions.iter().map(left).max().unwrap_or(0)
    }

    pub(super) fn closed_for(&self, minute: usize) -> usize {
        let wait = |&(start, _): &(usize, usize)| {
            (start % WEEK_MINUTES + WEEK_MINUTES - minute) % WEEK_MINUTES
        };
        if self.is_open(minute) { 0 } else { self.sessions.iter().map(wait).min().unwrap_or(0) }
    }
}

fn day(text: &str) -> Option<usize> {
    DAYS.iter().position(|day| text.trim() == *day)
}

/// From `start` to the next time that the cycle reaches `end`.
fn length(start: usize, end: usize, cycle: usize) -> usize {
    (end + 2 * cycle - start - 1) % cycle + 1
}

fn sessions(part: &str, days: &mut (usize, usize)) -> Option<Vec<(usize, usize)>> {
    let of_week = |text: &str| {
        let (name, time) = text.trim().split_once(' ')?;
        Some(day(name)? * DAY_MINUTES + day_minute(time)?)
    };
    let (from, to) = part.split_once('-')?;
    if let (Some(start), Some(end)) = (of_week(from), of_week(to)) {
        return Some(vec![(start, length(start, end, WEEK_MINUTES))]);
    }
    let (names, times) = part.split_at(part.find(|c: char| c.is_ascii_digit())?);
    if !names.trim().is_empty() {
        let (first, last) = names.split_once('-').unwrap_or((names, names));
        *days = (day(first)?, day(last)?);
    }
    let (open, close) = times.split_once('-')?;
    let open = day_minute(open)?;
    let close = day_minute(close)?;
    let each = |nth| ((days.0 + nth) % 7 * DAY_MINUTES + open, length(open, close, DAY_MINUTES));
    Some((0..=(days.1 + 7 - days.0) % 7).map(each).collect())
}

impl FromStr for WeeklyHours {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.to_lowercase().replace("24/7", "mon-sun 00:00-24:00");
        let mut days = (0, 4);
        let all: Option<Vec<_>> = lower.split(',').map(|part| sessions(part, &mut days)).collect();
        all.map(|all| Self { sessions: all.concat() }).ok_or_else(|| {
            format!("{text:?} is not like 09:30-16:00, 'sun-thu 18:00-17:00', 'sun 17:00-fri 17:00' or 24/7")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_gives_its_hours_of_the_week() {
        for (text, hours, sunday_evening) in [
            ("09:30-16:00", 32.5, false),
            ("09:00-11:30,12:30-15:00", 25.0, false),
            ("Sun-Thu 18:00-17:00", 115.0, true),
            ("sun 17:00-fri 17:00", 120.0, true),
            ("mon-fri 9:00-17:00, sat 9:00-12:00", 43.0, false),
            ("24/7", 168.0, true),
        ] {
            let week: WeeklyHours = text.parse().unwrap();
            let open = (0..WEEK_MINUTES).filter(|&minute| week.is_open(minute)).count();
            assert_eq!(
                (open as f64 / 60.0, week.is_open(WEEK_MINUTES - 60)),
                (hours, sunday_evening),
                "{text}"
            );
        }
        for text in ["", "9-16", "09:30", "25:00-26:00", "funday 09:00-10:00", "é-é"] {
            assert!(text.parse::<WeeklyHours>().is_err(), "{text}");
        }
    }
}

//! Rewrites dates and times, as people and vendors spell them, into ISO 8601.

use std::borrow::Cow;

use jiff::civil::Date;

const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Abbreviations that stand for one offset, or for one zone, wherever they are used.
const ZONES: [(&str, &str); 25] = [
    ("ET", "[America/New_York]"),
    ("CT", "[America/Chicago]"),
    ("PT", "[America/Los_Angeles]"),
    ("EST", "-05"),
    ("EDT", "-04"),
    ("CDT", "-05"),
    ("MST", "-07"),
    ("MDT", "-06"),
    ("PST", "-08"),
    ("PDT", "-07"),
    ("WET", "+00"),
    ("WEST", "+01"),
    ("BST", "+01"),
    ("CET", "+01"),
    ("CEST", "+02"),
    ("MET", "+01"),
    ("EET", "+02"),
    ("EEST", "+03"),
    ("MSK", "+03"),
    ("HKT", "+08"),
    ("SGT", "+08"),
    ("JST", "+09"),
    ("KST", "+09"),
    ("AEST", "+10"),
    ("AEDT", "+11"),
];

/// Which comes first in a date such as `01/02/2024`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// Why a stamp cannot be rewritten.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Doubt {
    Malformed,
    DateOrder,
    NoDate,
    /// An abbreviation such as CST, which Chicago shares with Shanghai.
    Zone,
}

impl DateOrder {
    fn of(first: u32, second: u32) -> Option<Self> {
        match (first, second) {
            (13..=31, 1..=12) => Some(Self::DayFirst),
            (1..=12, 13..=31) => Some(Self::MonthFirst),
            _ => None,
        }
    }

    /// The order shown by the first date in `text` that can be read only one way.
    pub(crate) fn evident_in(text: &[u8]) -> Option<Self> {
        text.split(|byte| !byte.is_ascii_digit() && !b"/-".contains(byte)).find_map(|word| {
            let mut parts = std::str::from_utf8(word).ok()?.split(['/', '-']);
            let first = parts.next()?;
            let second = parts.next()?;
            let _year = parts.next()?;
            Self::of(first.parse().ok()?, second.parse().ok()?)
        })
    }
}

/// Takes the next run of digits or of letters, and any marks before it.
fn word<'a>(rest: &mut &'a str) -> &'a str {
    let text = rest.trim_start_matches(['-', '/', '.', ',', ' ']);
    let is_digit = text.starts_with(|c: char| c.is_ascii_digit());
    let end = text.find(|c: char| if is_digit { !c.is_ascii_digit() } else { !c.is_alphabetic() });
    let word;
    (word, *rest) = text.split_at(end.unwrap_or(text.len()));
    word
}

fn month_number(word: &str) -> Option<u32> {
    let named = MONTHS
        .iter()
        .position(|month| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(month)));
    named.map(|index| index as u32 + 1)
}

/// Takes the date from the start of `rest`. A date that shows the `order` settles it.
fn date(rest: &mut &str, order: &mut Option<DateOrder>) -> Result<Date, Doubt> {
    let number = |text: &str| text.parse::<u32>().map_err(|_| Doubt::Malformed);
    let whole = *rest;
    let first = word(rest);
    let (year, month, day) = if first.len() >= 8
        && whole.starts_with(first)
        && first.is_ascii()
        && month_number(first).is_none()
    {
        *rest = &whole[8..];
        (&first[..4], number(&first[4..6])?, number(&first[6..8])?)
    } else {
        // No country writes the month first with points.
        let is_dotted = rest.starts_with('.');
        let second = word(rest);
        let third = word(rest);
        match (month_number(first), month_number(second)) {
            (Some(month), _) => (third, month, number(second)?),
            (_, month) if first.len() == 4 => {
                (first, month.map_or_else(|| number(second), Ok)?, number(third)?)
            }
            (_, Some(month)) => (third, month, number(first)?),
            _ => {
                let first = number(first)?;
                let second = number(second)?;
                number(third)?;
                *order = order
                    .or(is_dotted.then_some(DateOrder::DayFirst))
                    .or(DateOrder::of(first, second));
                match order.or((first == second).then_some(DateOrder::DayFirst)) {
                    Some(DateOrder::DayFirst) => (third, second, first),
                    Some(DateOrder::MonthFirst) => (third, first, second),
                    None if first.max(second) > 12 => return Err(Doubt::Malformed),
                    None => return Err(Doubt::DateOrder),
                }
            }
        }
    };
    let year = match (year.len(), number(year)?) {
        (2, year) => year + if year < 70 { 2000 } else { 1900 },
        (4, year) => year,
        _ => return Err(Doubt::Malformed),
    };
    Date::new(year as i16, month.min(99) as i8, day.min(99) as i8).map_err(|_| Doubt::Malformed)
}

/// A time of day and whatever follows it, such as `2:30:05 PM`, `143005250` or `14:30 GMT+0300`.
fn time(text: &str) -> Option<String> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let clock = &text[..end];
    let suffix = text[end..].replace(' ', "").to_ascii_uppercase();
    let mut parts: Vec<&str> = clock.split([':', '.', ',']).collect();
    if !clock.contains(':') {
        let packed = parts.remove(0);
        let (hour, rest) = packed.split_at_checked(2)?;
        let (minute, rest) = rest.split_at_checked(2)?;
        let (second, fraction) = rest.split_at(rest.len().min(2));
        parts.splice(
            ..0,
            [hour, minute, second, fraction].into_iter().filter(|part| !part.is_empty()),
        );
    }
    let mut hour = parts.first()?.parse::<u8>().ok()?;
    let mut zone = suffix.as_str();
    for (half, added) in [("AM", 0), ("PM", 12)] {
        if let Some(after) = zone.strip_prefix(half).filter(|_| hour <= 12) {
            hour = hour % 12 + added;
            zone = after;
        }
    }
    let zone = match zone.strip_prefix("UTC").or(zone.strip_prefix("GMT")) {
        Some("") => "Z",
        Some(offset) => offset,
        None => zone.trim_end_matches("UTC"),
    };
    let zone = standard_zone(zone);
    let minute = parts.get(1)?;
    let second = parts.get(2).unwrap_or(&"0");
    let fraction = parts.get(3).unwrap_or(&"0");
    (parts.len() <= 4).then(|| format!("{hour:02}:{minute:0>2}:{second:0>2}.{fraction:.9}{zone}"))
}

/// An offset stays as it is, and a name goes in brackets.
fn standard_zone(zone: &str) -> Cow<'_, str> {
    match ZONES.iter().find(|(abbreviation, _)| *abbreviation == zone) {
        Some(&(_, standard)) => standard.into(),
        None if zone.len() > 1 && zone.starts_with(|c: char| c.is_ascii_alphabetic()) => {
            format!("[{zone}]").into()
        }
        // Go writes an abbreviation after the offset.
        None if zone.starts_with(['+', '-']) => {
            zone.trim_end_matches(|c: char| c.is_ascii_alphabetic()).into()
        }
        None => zone.into(),
    }
}

/// kdb+ and pandas write a time of day as a span of no days.
pub(super) fn without_days(text: &str) -> &str {
    ["0D", "0 days "].iter().find_map(|days| text.strip_prefix(days)).unwrap_or(text)
}

pub(super) fn is_time_of_day(text: &str) -> bool {
    without_days(text).find(':').is_some_and(|colon| colon <= 2)
}

/// `default_date` is that of a time without one.
pub(super) fn standardised(
    text: &str,
    default_date: Option<Date>,
    order: &mut Option<DateOrder>,
) -> Result<String, Doubt> {
    let mut rest = without_days(text);
    let date = if is_time_of_day(text) {
        default_date.ok_or(Doubt::NoDate)?
    } else {
        date(&mut rest, order)?
    };
    match rest.trim_start_matches(['T', 't', 'D', ' ', '-', '_', ',', ';']) {
        "" => Ok(date.to_string()),
        rest => Ok(format!("{date}T{}", time(rest).ok_or(Doubt::Malformed)?)),
    }
}

/// The first date in a file's name, written `2024-01-31` or `20240131`.
pub(crate) fn date_in_name(name: &str) -> Option<Date> {
    let starts = name.char_indices().filter(|&(at, c)| {
        c.is_ascii_digit() && !name[..at].ends_with(|c: char| c.is_ascii_digit())
    });
    starts.into_iter().find_map(|(at, _)| {
        let is_whole = |length: &usize| {
            name.get(at + length..)
                .is_some_and(|after| !after.starts_with(|c: char| c.is_ascii_digit()))
        };
        let found = [10, 8]
            .into_iter()
            .filter(is_whole)
            .find_map(|length| name[at..at + length].parse::<Date>().ok());
        found.filter(|date| (1970..2200).contains(&date.year()))
    })
}

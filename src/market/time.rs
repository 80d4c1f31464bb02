//! Instants and lengths of time, in whole nanoseconds.

use std::fmt;
use std::ops::{Add, Mul, Sub};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use jiff::tz::TimeZone;
use serde::{Serialize, Serializer};

use super::quoted;
use crate::error::Error;
use crate::state::{persist, persist_as, v2};

/// An instant, in nanoseconds since 1970-01-01 UTC. Displays as RFC 3339.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub(crate) const MIN: Self = Self(i64::MIN);
    pub(crate) const MAX: Self = Self(i64::MAX);

    /// The instant `nanos` after the start of 1970.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the start of 1970.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// The wall clock.
    pub fn now() -> Self {
        Self(0) + SystemTime::UNIX_EPOCH.elapsed().map_or(Span::ZERO, Span::from)
    }

    /// Whether the year is from 1800 to 2199, which leaves room for arithmetic on either side.
    pub(crate) fn is_supported(self) -> bool {
        (-5_364_662_400 * Span::SECOND.0..7_258_118_400 * Span::SECOND.0).contains(&self.0)
    }

    pub(crate) fn since(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }

    /// Whole `step`s since 1970, rounded down.
    pub(crate) fn steps(self, step: Span) -> i64 {
        self.0.div_euclid(step.0)
    }

    pub(crate) fn floor(self, step: Span) -> Self {
        Self(self.steps(step).saturating_mul(step.0))
    }

    pub(crate) fn ceil(self, step: Span) -> Self {
        (self - Span::NANOSECOND).floor(step) + step
    }

    pub(crate) fn from_jiff(time: jiff::Timestamp) -> Option<Self> {
        let time = Self(time.as_nanosecond().try_into().ok()?);
        time.is_supported().then_some(time)
    }

    /// The start of a date on a clock that is written as if it were UTC.
    pub(crate) fn midnight(date: jiff::civil::Date) -> Self {
        let seconds = date.duration_since(jiff::civil::date(1970, 1, 1)).as_secs();
        Self(0) + Span::SECOND.times(seconds)
    }

    /// What the wall clock of `zone` shows at this instant, written as if it were UTC.
    pub(crate) fn local_in(self, zone: &TimeZone) -> Self {
        self + Span::SECOND.times(zone.to_offset(self.to_jiff()).seconds().into())
    }

    /// The inverse of [`local_in`](Self::local_in).
    pub(crate) fn instant_in(self, zone: &TimeZone) -> Option<Self> {
        Self::from_jiff(zone.to_timestamp(TimeZone::UTC.to_datetime(self.to_jiff())).ok()?)
    }

    pub(crate) fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).expect("jiff covers every i64")
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_jiff().fmt(f)
    }
}

/// Reads RFC 3339, such as `2026-01-05T14:30:00Z`.
impl FromStr for Timestamp {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let time = text.parse().ok().and_then(Self::from_jiff);
        let problem =
            "is not a time from 1800 to 2199 with an offset, such as 2026-01-05T14:30:00Z";
        time.ok_or_else(|| Error::of(anyhow::anyhow!("{} {problem}", quoted(text))))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Add<Span> for Timestamp {
    type Output = Self;

    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Timestamp {
    type Output = Self;

    fn sub(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

/// A signed length of time, written `250ms`, `1s`, `5m`, `2h` or `1d`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span(i64);

impl Span {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const NANOSECOND: Self = Self(1);
    pub(crate) const MILLISECOND: Self = Self(1_000_000);
    pub(crate) const SECOND: Self = Self::MILLISECOND.times(1000);
    pub(crate) const MINUTE: Self = Self::SECOND.times(60);
    pub(crate) const HOUR: Self = Self::MINUTE.times(60);
    pub(crate) const DAY: Self = Self::HOUR.times(24);

    const UNITS: [(&str, Self); 6] = [
        ("d", Self::DAY),
        ("h", Self::HOUR),
        ("m", Self::MINUTE),
        ("s", Self::SECOND),
        ("ms", Self::MILLISECOND),
        ("ns", Self::NANOSECOND),
    ];

    pub(crate) const fn times(self, count: i64) -> Self {
        Self(self.0.saturating_mul(count))
    }

    pub(crate) fn seconds(self) -> f64 {
        self.ratio(Self::SECOND)
    }

    pub(crate) fn ratio(self, unit: Self) -> f64 {
        self.0 as f64 / unit.0 as f64
    }

    /// How many whole `unit`s fit.
    pub(crate) fn count(self, unit: Self) -> i64 {
        self.0 / unit.0
    }

    pub(crate) fn is_multiple_of(self, unit: Self) -> bool {
        self.0 % unit.0 == 0
    }

    pub(crate) fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// The longest span that divides both.
    pub(crate) fn common_step(self, other: Self) -> Self {
        match other.0 {
            0 => self,
            _ => other.common_step(Self(self.0 % other.0)),
        }
    }
}

impl Add for Span {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Span {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<f64> for Span {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as i64)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(duration.as_nanos().try_into().unwrap_or(i64::MAX))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_nanos(span.0.try_into().unwrap_or(0))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let trimmed = text.trim();
        let (number, unit) = trimmed.split_at(trimmed.find(char::is_alphabetic).unwrap_or(0));
        let unit = Self::UNITS.iter().find(|(name, _)| *name == unit);
        match (number.trim().parse::<f64>(), unit) {
            (Ok(number), Some((_, unit))) if (0.0..9e18).contains(&(number * unit.0 as f64)) => {
                Ok(Self((number * unit.0 as f64).round() as i64))
            }
            _ => Err(format!("{text:?} is not a duration such as 250ms, 1s, 5m, 2h or 1d")),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::UNITS.iter().find(|(_, unit)| self.is_multiple_of(*unit)) {
            Some((name, unit)) if self.0 != 0 => f.pad(&format!("{}{name}", self.count(*unit))),
            _ => f.pad("0s"),
        }
    }
}

/// A half-open interval of time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Period {
    pub(crate) start: Timestamp,
    pub(crate) end: Timestamp,
}

impl Period {
    pub(crate) const ALWAYS: Self = Self { start: Timestamp::MIN, end: Timestamp::MAX };
    pub(crate) const EMPTY: Self = Self { start: Timestamp::MAX, end: Timestamp::MIN };

    pub(crate) fn contains(&self, time: Timestamp) -> bool {
        self.start <= time && time < self.end
    }

    pub(crate) fn length(&self) -> Span {
        self.end.since(self.start)
    }
}

/// Looks up an IANA zone, or reads a fixed offset such as `+05:30`.
///
/// Abbreviations are refused: `EST` is in the database, but ignores daylight saving.
pub(crate) fn time_zone(name: &str) -> Result<TimeZone, String> {
    let upper = name.to_ascii_uppercase();
    let abbreviation = name.len() <= 4 && upper.ends_with('T') && upper != "GMT";
    match jiff::fmt::temporal::DateTimeParser::new().parse_time_zone(name) {
        Ok(zone) if !abbreviation => Ok(zone),
        _ => Err(format!(
            "{name:?} is not a time zone; give a name such as America/New_York or UTC, or an offset such as +05:30"
        )),
    }
}

persist_as!(Timestamp as i64, |time| time.0, |nanos| Ok(Timestamp(nanos)));
persist_as!(Span as i64, |span| span.0, |nanos| Ok(Span(nanos)));
persist!(struct Period as v2::Period { start, end });

persist_as!(Duration as i64, |duration| Span::from(*duration).0, |nanos| Ok(Span(nanos).into()));

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_round_trip() {
        for text in ["250ms", "1s", "90s", "5m", "2h", "1d"] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), text);
        }
        assert_eq!("1.5h".parse(), Ok(Span::MINUTE.times(90)));
    }

    #[test]
    fn malformed_durations_are_refused() {
        for text in ["", "5", "m", "-1s", "1y", "1e30d", "5m3s", "é"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn zone_abbreviations_are_refused() {
        for name in ["EDT", "EST", "cet", "Mars/Olympus"] {
            assert!(time_zone(name).is_err(), "{name}");
        }
        for name in ["UTC", "GMT", "America/New_York", "+05:30"] {
            assert!(time_zone(name).is_ok(), "{name}");
        }
    }
}

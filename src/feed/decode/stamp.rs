//! Times as files write them.

use jiff::civil::{DateTime, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::quoted;
use crate::market::{Span, Timestamp};

/// The hour of the last stamp, and how it was written: `PREFIX`, then `MM:SS[.f]`, then `SUFFIX`.
#[derive(Debug, Clone, Copy)]
pub(super) struct Hour {
    pub(super) prefix: [u8; 14],
    /// Up to seven bytes, little-endian.
    pub(super) suffix: u64,
    pub(super) suffix_length: usize,
    pub(super) start: Timestamp,
}

/// Reads RFC 3339 and its relatives, and epoch numbers in any of the usual units.
#[derive(Debug, Clone)]
pub(crate) struct StampParser {
    zone: Option<TimeZone>,
    date_zone: TimeZone,
    last: Timestamp,
    in_repeated_hour: bool,
    day_length: Option<Span>,
    hour: Option<Hour>,
}

/// An epoch number with `length` digits before its point, and `billionths` after.
/// The number of digits gives the unit, which is unambiguous from 1973 on.
#[inline]
pub(super) fn from_epoch(whole: u64, length: usize, billionths: u64) -> Option<Timestamp> {
    let unit: u64 = match length {
        9..=11 => 1_000_000_000,
        12..=14 => 1_000_000,
        15..=17 => 1000,
        18..=19 => 1,
        _ => return None,
    };
    let nanos = whole.checked_mul(unit)?.checked_add(billionths * unit / 1_000_000_000)?;
    Some(Timestamp::from_nanos(nanos.try_into().ok()?)).filter(|time| time.is_supported())
}

impl StampParser {
    /// `zone` is that of stamps without an offset. Without it times are UTC, and dates are those
    /// of `market_zone`.
    pub(crate) fn new(zone: Option<TimeZone>, market_zone: TimeZone) -> Self {
        let date_zone = zone.clone().unwrap_or(market_zone);
        Self {
            zone,
            date_zone,
            last: Timestamp::MIN,
            in_repeated_hour: false,
            day_length: None,
            hour: None,
        }
    }

    pub(super) fn hour(&self) -> Option<&Hour> {
        self.hour.as_ref()
    }

    /// If the last stamp was a date without a time, the length of that day.
    pub(crate) fn day_length(&self) -> Option<Span> {
        self.day_length
    }

    pub(super) fn was_date(&self) -> bool {
        self.day_length.is_some()
    }

    pub(crate) fn parse(&mut self, text: &str) -> Result<Timestamp, String> {
        let (whole, part) = text.split_once(['.', ',']).unwrap_or((text, "0"));
        let is_number =
            [whole, part].iter().all(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
        // Eight digits are a date, as in 20240131.
        let time = if is_number && whole.len() != 8 {
            (self.day_length, self.hour) = (None, None);
            let billionths = format!("{part:0<9.9}").parse().unwrap_or(0);
            let time =
                whole.parse().ok().and_then(|number| from_epoch(number, whole.len(), billionths));
            time.ok_or(
                "is no count of seconds, ms, µs or ns since 1970 that lies between 1973 and 2199",
            )
        } else {
            self.civil(text)
        };
        self.last = time.map_err(|problem| format!("the time {} {problem}", quoted(text)))?;
        Ok(self.last)
    }

    fn civil(&mut self, text: &str) -> Result<Timestamp, &'static str> {
        let standard = standardised(text);
        let pieces = Pieces::parse(&standard).map_err(|_| match text.find(['/', '.', '-']) {
            Some(1 | 2) => "does not begin with the year, so day and month could be confused; write it as 2024-01-31",
            _ => "is not a time such as 2024-01-31T14:30:00.250Z",
        })?;
        let civil = DateTime::from_parts(pieces.date(), pieces.time().unwrap_or(Time::midnight()));
        let zone = match (pieces.to_numeric_offset(), pieces.time()) {
            (Some(offset), _) => offset.to_time_zone(),
            (None, Some(_)) => self.zone.clone().unwrap_or(TimeZone::UTC),
            (None, None) => self.date_zone.clone(),
        };
        let out_of_range = "is outside the years 1800 to 2199";
        let exact = |time: Result<jiff::Timestamp, _>| {
            time.ok().and_then(Timestamp::from_jiff).ok_or(out_of_range)
        };
        let candidates = zone.to_ambiguous_timestamp(civil);
        let mut time = exact(candidates.compatible())?;
        // When the clocks go back, an hour comes twice. Input runs forward.
        let repeat = exact(candidates.later())?;
        if time + Span::MINUTE.times(10) < self.last
            || (self.in_repeated_hour && repeat.since(self.last) < Span::HOUR)
        {
            time = repeat;
        }
        self.in_repeated_hour = time != exact(candidates.compatible())?;
        (self.day_length, self.hour) = (None, None);
        if pieces.time().is_none() {
            let next = civil.tomorrow().and_then(|next| zone.to_timestamp(next));
            self.day_length = Some(exact(next)?.since(time));
        } else if matches!(candidates.offset(), AmbiguousOffset::Unambiguous { .. }) {
            self.hour = Hour::of(text, time, civil.time(), &zone);
        }
        Ok(time)
    }
}

/// Rewrites `2024/01/31`, `2024.01.31`, a one-digit hour, a spaced offset and a trailing `UTC`.
fn standardised(text: &str) -> String {
    let (date, time) = text.split_once(['T', 't', ' ']).unwrap_or((text, ""));
    let mut standard = date.replace(['/', '.'], "-");
    if !time.is_empty() {
        let time = time.replace(' ', "").replace("UTC", "Z");
        standard += if time.find(':') == Some(1) { "T0" } else { "T" };
        standard += &time;
    }
    standard
}

impl Hour {
    fn of(text: &str, time: Timestamp, clock: Time, zone: &TimeZone) -> Option<Self> {
        let (head, rest) = text.as_bytes().split_first_chunk::<19>()?;
        let fraction =
            rest.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
        let (suffix_text, mut suffix) = (&rest[fraction..], [0; 8]);
        suffix[..7].get_mut(..suffix_text.len())?.copy_from_slice(suffix_text);
        let seconds = 60 * i64::from(clock.minute()) + i64::from(clock.second());
        let start = time
            - Span::SECOND.times(seconds)
            - Span::NANOSECOND.times(clock.subsec_nanosecond().into());
        let [first, last] =
            [start, start + Span::SECOND.times(3599)].map(|t| zone.to_offset(t.to_jiff()));
        let is_plain =
            head[13] == b':' && head[16] == b':' && !suffix_text.starts_with(b",") && first == last;
        let (prefix, suffix) = (*head.first_chunk()?, u64::from_le_bytes(suffix));
        is_plain.then_some(Self { prefix, suffix, suffix_length: suffix_text.len(), start })
    }
}

//! Times as files write them.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::spelling::{DateOrder, Doubt, is_time_of_day, standardised, without_days};
use super::vendors::{Clock, Vendor};
use super::{Options, quoted};
use crate::market::{Span, Timestamp, time_zone};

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
    /// The zone that stands in for one that was not given, and whether a stamp has needed it.
    assumed: Option<(&'static str, bool)>,
    date: Option<Date>,
    pub(super) order: Option<DateOrder>,
    /// What only an option could settle about the last stamp.
    pub(super) doubt: Option<Doubt>,
    last: Timestamp,
    in_repeated_hour: bool,
    day_length: Option<Span>,
    hour: Option<Hour>,
}

/// An epoch number with `length` digits before its point, and `billionths` after.
/// The number of digits gives the unit, which is unambiguous from 1977 on.
#[inline]
pub(crate) fn from_epoch(whole: u64, length: usize, billionths: u64) -> Option<Timestamp> {
    let unit: u64 = match length {
        9..=11 => 1_000_000_000,
        // Lower numbers of twelve digits are a date and a time, as in 202401311430.
        12..=14 if whole >= 220_000_000_000 => 1_000_000,
        // Lower numbers of fifteen digits are a time of day, as in 093000445000000.
        15..=17 if whole >= 240_000_000_000_000 => 1000,
        18..=19 => 1,
        _ => return None,
    };
    let nanos = whole.checked_mul(unit)?.checked_add(billionths * unit / 1_000_000_000)?;
    Some(Timestamp::from_nanos(nanos.try_into().ok()?)).filter(|time| time.is_supported())
}

/// Writes out a number such as `1.710322200058e+12`, unless it has been rounded to over a second.
fn without_exponent(text: &str) -> Option<String> {
    let (mantissa, exponent) = text.split_once(['e', 'E'])?;
    let places = exponent.parse::<u8>().ok().map(usize::from).filter(|&places| places < 20)?;
    let (first, fraction) = mantissa.split_once('.')?;
    let is_exact = first.len() == 1 && fraction.len() >= 7;
    let padded = format!("{fraction:0<places$}0");
    let (whole, part) = padded.split_at_checked(places)?;
    (is_exact && text.parse::<f64>().is_ok()).then(|| format!("{first}{whole}.{part}"))
}

impl StampParser {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            zone: options.zone.clone(),
            date_zone: options.zone.clone().unwrap_or(options.market_zone.clone()),
            assumed: options.zone.is_none().then_some(("UTC", false)),
            date: options.date,
            order: options.date_order,
            doubt: None,
            last: Timestamp::MIN,
            in_repeated_hour: false,
            day_length: None,
            hour: None,
        }
    }

    /// Takes what the vendor's layout implies, where no option says otherwise.
    pub(super) fn follow(&mut self, vendor: &Vendor) {
        if let Some(name) = vendor.zone.filter(|_| self.zone.is_none()) {
            self.zone = time_zone(name).ok();
            self.assumed = Some((name, false));
        }
        self.order =
            self.order.or((vendor.clock == Clock::DayFirstStamp).then_some(DateOrder::DayFirst));
    }

    pub(super) fn assumed_zone(&self) -> Option<&'static str> {
        self.assumed.and_then(|(name, was_needed)| was_needed.then_some(name))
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

    /// A time of day takes its date from the `date` column, if there is one.
    pub(super) fn parse_with_date(
        &mut self,
        date: Option<&str>,
        time: &str,
    ) -> Result<Timestamp, String> {
        let is_packed =
            (3..=6).contains(&time.len()) && time.bytes().all(|byte| byte.is_ascii_digit());
        match date {
            Some(date) if is_time_of_day(time) || time.is_empty() => {
                self.parse(format!("{date} {}", without_days(time)).trim_end())
            }
            Some(date) if is_packed && time.len() > 4 => self.parse(&format!("{date} {time:0>6}")),
            _ => self.parse(time),
        }
    }

    /// `text` counts units from midnight, of which `per_second` make a second.
    pub(super) fn parse_since_midnight(
        &mut self,
        text: &str,
        per_second: u32,
    ) -> Result<Timestamp, String> {
        let (whole, part) = text.split_once(['.', ',']).unwrap_or((text, ""));
        let numbers = whole.parse::<u32>().ok().zip(format!("{part:0<9.9}").parse::<u64>().ok());
        let (whole, billionths) = numbers
            .ok_or_else(|| format!("the time {} is not a count from midnight", quoted(text)))?;
        let nanos = (u64::from(whole) * 1_000_000_000 + billionths) / u64::from(per_second);
        let seconds = nanos / 1_000_000_000;
        let nanos = nanos % 1_000_000_000;
        self.parse(&format!(
            "{:02}:{:02}:{:02}.{nanos:09}",
            seconds / 3600,
            seconds / 60 % 60,
            seconds % 60
        ))
    }

    pub(crate) fn parse(&mut self, text: &str) -> Result<Timestamp, String> {
        if let Some(digits) = without_exponent(text) {
            return self.parse(&digits);
        }
        let (whole, part) = text.split_once(['.', ',']).unwrap_or((text, "0"));
        let is_number =
            [whole, part].iter().all(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()));
        self.day_length = None;
        self.hour = None;
        self.doubt = None;
        let epoch = || {
            let billionths = format!("{part:0<9.9}").parse().unwrap_or(0);
            whole.parse().ok().and_then(|number| from_epoch(number, whole.len(), billionths))
        };
        let time = match is_number.then(epoch) {
            Some(Some(time)) => Ok(time),
            Some(None) if whole.len() == 5 => Err(
                "could be a spreadsheet's day number or seconds since midnight; format the column as dates, or give --layout",
            ),
            Some(None) if ![8, 12, 14, 17].contains(&whole.len()) => Err(
                "is no count of seconds, ms, µs or ns since 1970 that lies between 1977 and 2199",
            ),
            _ => self.civil(text),
        };
        self.last = time.map_err(|problem| format!("the time {} {problem}", quoted(text)))?;
        Ok(self.last)
    }

    fn civil(&mut self, text: &str) -> Result<Timestamp, &'static str> {
        const MALFORMED: &str = "is not a time such as 2024-01-31T14:30:00.250Z";
        let standard = standardised(text, self.date, &mut self.order).map_err(|doubt| {
            self.doubt = Some(doubt).filter(|&doubt| doubt != Doubt::Malformed);
            match doubt {
                Doubt::Malformed | Doubt::Zone => MALFORMED,
                Doubt::DateOrder => "could have the day or the month first; say which with --date-order dmy or --date-order mdy",
                Doubt::NoDate => "has no date; give it with --date, as in --date 2024-01-31",
            }
        })?;
        let pieces = Pieces::parse(&standard).map_err(|_| MALFORMED)?;
        let zone = match (pieces.to_numeric_offset(), pieces.to_time_zone()) {
            (Some(offset), _) => Some(offset.to_time_zone()),
            (None, Ok(named)) => named,
            (None, Err(_)) if self.assumed.is_none() => None,
            (None, Err(_)) => {
                self.doubt = Some(Doubt::Zone);
                return Err("names a zone that is unknown or ambiguous; say which with --tz");
            }
        };
        let (time, zone) = self.instant(pieces.date(), pieces.time(), zone)?;
        if let Some((zone, clock)) = zone.zip(pieces.time()) {
            self.hour = Hour::of(text, time, clock, &zone);
        }
        Ok(time)
    }

    /// With the zone that the clock was read in, unless that time came twice or never there.
    fn instant(
        &mut self,
        date: Date,
        clock: Option<Time>,
        zone: Option<TimeZone>,
    ) -> Result<(Timestamp, Option<TimeZone>), &'static str> {
        let civil = DateTime::from_parts(date, clock.unwrap_or(Time::midnight()));
        let zone = match (zone, clock) {
            (Some(zone), _) => zone,
            (None, Some(_)) => {
                self.assumed.iter_mut().for_each(|(_, was_needed)| *was_needed = true);
                self.zone.clone().unwrap_or(TimeZone::UTC)
            }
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
        if clock.is_none() {
            let next = civil.tomorrow().and_then(|next| zone.to_timestamp(next));
            self.day_length = Some(exact(next)?.since(time));
        }
        let is_plain = matches!(candidates.offset(), AmbiguousOffset::Unambiguous { .. });
        Ok((time, is_plain.then_some(zone)))
    }
}

impl Hour {
    fn of(text: &str, time: Timestamp, clock: Time, zone: &TimeZone) -> Option<Self> {
        let (head, rest) = text.as_bytes().split_first_chunk::<19>()?;
        let fraction =
            rest.iter().take_while(|byte| byte.is_ascii_digit() || **byte == b'.').count();
        let suffix_text = &rest[fraction..];
        let mut suffix = [0; 8];
        suffix[..7].get_mut(..suffix_text.len())?.copy_from_slice(suffix_text);
        let seconds = 60 * i64::from(clock.minute()) + i64::from(clock.second());
        let start = time
            - Span::SECOND.times(seconds)
            - Span::NANOSECOND.times(clock.subsec_nanosecond().into());
        let [first, last] =
            [start, start + Span::SECOND.times(3599)].map(|t| zone.to_offset(t.to_jiff()));
        let has_marks = head[13] == b':' && head[16] == b':' && !head[..13].contains(&b':');
        let is_plain = has_marks
            && head[17..].iter().all(u8::is_ascii_digit)
            && !matches!(suffix_text, [b',' | b':', ..])
            && first == last;
        let prefix = *head.first_chunk()?;
        let suffix = u64::from_le_bytes(suffix);
        is_plain.then_some(Self { prefix, suffix, suffix_length: suffix_text.len(), start })
    }
}

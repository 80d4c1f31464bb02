//! Times as files write them.

use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::cell::Cell;
use super::layout::Layout;
use super::spelling::{DateOrder, Doubt, is_time_of_day, standardised, without_days};
use super::vendors::Clock;
use super::{Options, quoted};
use crate::market::{Period, Span, Timestamp, time_zone};

const OUT_OF_RANGE: &str = "is outside the years 1800 to 2199";
/// A spreadsheet's number for 1 January 1970.
const SERIAL_OF_1970: f64 = 25_569.0;

/// The hour of the last stamp, and how it was written: `PREFIX`, then `MM:SS[.f]`, then `SUFFIX`.
#[derive(Debug, Clone, Copy, PartialEq)]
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
    is_newest_first: bool,
    in_repeated_hour: bool,
    /// The hour on the wall clock of the last typed stamp, and what to add to get the instant.
    local_hour: (Period, Span),
    day_length: Option<Span>,
    hour: Option<Hour>,
}

/// An epoch number with `length` digits before its point, and `billionths` after.
/// The number of digits gives the unit, which is unambiguous from 1977 on.
#[inline]
pub(crate) fn from_epoch(whole: u64, length: usize, billionths: u64) -> Option<Timestamp> {
    let unit: u64 = match length {
        // Lower numbers of nine digits are a time of day, as in 093000445.
        9..=11 if whole >= 240_000_000 => 1_000_000_000,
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

/// A whole epoch number.
#[inline]
pub(super) fn from_count(count: i64) -> Option<Timestamp> {
    from_epoch(count.try_into().ok()?, count.checked_ilog10()? as usize + 1, 0)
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

/// A time of day of `width` digits, such as `93000` or `093000.25` for six.
pub(super) fn unpacked(text: &str, width: u32) -> Option<Span> {
    let (whole, part) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let digits = format!("{whole:0>0$}{part}", width as usize);
    let digits = format!("{digits:0<15.15}").parse::<u64>().ok()? as i64;
    let (clock, nanos) = (digits / 1_000_000_000, digits % 1_000_000_000);
    let (hour, minute, second) = (clock / 10_000, clock / 100 % 100, clock % 100);
    let fits = (1..=width as usize).contains(&whole.len()) && (part.is_empty() || width == 6);
    (fits && hour < 24 && minute < 60 && second < 60).then(|| {
        Span::SECOND.times(3600 * hour + 60 * minute + second) + Span::NANOSECOND.times(nanos)
    })
}

/// `text` counts units from midnight, of which `per_second` make a second.
fn since_midnight(text: &str, per_second: u32) -> Option<Span> {
    let (whole, part) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let billionths = format!("{part:0<9.9}").parse::<u128>().ok()?;
    let nanos = (u128::from(whole.parse::<u64>().ok()?) * 1_000_000_000 + billionths)
        / u128::from(per_second);
    Some(Span::NANOSECOND.times(nanos.try_into().ok()?))
}

/// A spreadsheet's count of days, whose fraction has too few digits to be exact.
fn from_serial(text: &str) -> Option<Cell<'static>> {
    let days =
        text.replace(',', ".").parse::<f64>().ok().filter(|days| (1.0..1e5).contains(days))?;
    let unit = if text.len() > "45323.123456789".len() { Span::MILLISECOND } else { Span::SECOND };
    let units = ((days - SERIAL_OF_1970) * Span::DAY.ratio(unit)).round();
    let time = Timestamp::from_nanos(0) + unit.times(units as i64);
    Some(match days.fract() {
        0.0 => Cell::Date(TimeZone::UTC.to_datetime(time.to_jiff()).date()),
        _ => Cell::Local(time),
    })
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
            is_newest_first: false,
            in_repeated_hour: false,
            local_hour: (Period::EMPTY, Span::ZERO),
            day_length: None,
            hour: None,
        }
    }

    /// Takes what the layout implies, where no option says otherwise.
    pub(super) fn follow(&mut self, layout: &Layout) {
        let vendor = layout.vendor;
        self.is_newest_first = layout.is_newest_first;
        // Among days, a time alone is today's, whatever date the file's name has.
        self.date = self.date.filter(|_| layout.is_daily != Some(true));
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

    /// A time of day takes its date from the `date` column, if there is one.
    pub(super) fn read(
        &mut self,
        clock: Clock,
        date: Option<&Cell>,
        time: &Cell,
    ) -> Result<Timestamp, String> {
        let problem = |problem: &str| format!("the time {} {problem}", quoted(&time.text()));
        let converted = match clock {
            Clock::Stamp | Clock::DayFirstStamp => return self.read_stamp(date, time),
            Clock::SinceMidnight(per_second) => since_midnight(&time.text(), per_second)
                .map(Cell::Clock)
                .ok_or("is not a count from midnight"),
            Clock::Packed(width) => unpacked(&time.text(), width)
                .map(Cell::Clock)
                .ok_or("is not a time of day like the first rows'"),
            Clock::Serial => from_serial(&time.text()).ok_or("is not a spreadsheet's day number"),
        };
        self.read_stamp(date, &converted.map_err(problem)?)
    }

    pub(crate) fn read_stamp(
        &mut self,
        date: Option<&Cell>,
        time: &Cell,
    ) -> Result<Timestamp, String> {
        self.day_length = None;
        if let &Cell::Whole(count) = time
            && let Some(time) = from_count(count)
        {
            return Ok(time);
        }
        let instant = match (date, time) {
            (_, &Cell::Instant(time)) => {
                Some(time).filter(|t| t.is_supported()).ok_or(OUT_OF_RANGE)
            }
            (_, &Cell::Local(time)) => self.local(time),
            (_, &Cell::Date(date)) => self.instant(date, None, None).map(|found| found.0),
            (_, &Cell::Clock(span)) if !(Span::ZERO..Span::DAY).contains(&span) => {
                return Err("the time of day is not within a day".into());
            }
            (Some(&Cell::Date(date)), &Cell::Clock(span)) => {
                let midnight = TimeZone::UTC.to_timestamp(date.into()).ok();
                let midnight = midnight.and_then(Timestamp::from_jiff).ok_or(OUT_OF_RANGE);
                midnight.and_then(|midnight| self.local(midnight + span))
            }
            (None, Cell::Null) => return Err("the time is missing".into()),
            _ => return self.read_text(date.map(Cell::text).as_deref(), &time.text()),
        };
        self.last =
            instant.map_err(|problem| format!("the time {} {problem}", quoted(&time.text())))?;
        Ok(self.last)
    }

    fn read_text(&mut self, date: Option<&str>, time: &str) -> Result<Timestamp, String> {
        let is_packed =
            (5..=6).contains(&time.len()) && time.bytes().all(|byte| byte.is_ascii_digit());
        // A data frame's dates are stamps at midnight.
        let date = date.map(|date| match date.find("00:00:00") {
            Some(midnight) => date[..midnight].trim_end_matches([' ', 'T']),
            None => date,
        });
        match date {
            Some(date) if is_time_of_day(time) || time.is_empty() => {
                self.parse(format!("{date} {}", without_days(time)).trim_end())
            }
            Some(date) if is_packed => self.parse(&format!("{date} {time:0>6}")),
            _ => self.parse(time),
        }
    }

    /// The instant at which the wall clock shows `wall`.
    #[inline]
    pub(super) fn local(&mut self, wall: Timestamp) -> Result<Timestamp, &'static str> {
        let (hour, shift) = self.local_hour;
        self.last = if hour.contains(wall) { wall + shift } else { self.local_anew(wall)? };
        Ok(self.last)
    }

    /// For how long the clocks are known not to change, from the last stamp given to `local`.
    pub(super) fn steady_time(&self, wall: Timestamp) -> Option<Span> {
        let (hour, _) = self.local_hour;
        hour.contains(wall).then(|| hour.end.since(wall))
    }

    #[cold]
    fn local_anew(&mut self, wall: Timestamp) -> Result<Timestamp, &'static str> {
        let civil = TimeZone::UTC.to_datetime(wall.to_jiff());
        let (time, zone) = self.instant(civil.date(), Some(civil.time()), None)?;
        let start = wall.floor(Span::HOUR);
        let hour = Period { start, end: start + Span::HOUR };
        let shift = time.since(wall);
        // The clocks must not change within an hour of this one.
        let is_steady = zone.is_some_and(|zone| {
            let shows = |wall: Timestamp| (wall + shift).local_in(&zone) == wall;
            shows(hour.start - Span::HOUR) && shows(hour.end + Span::HOUR)
        });
        self.local_hour = (if is_steady { hour } else { Period::EMPTY }, shift);
        Ok(time)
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
        let exact = |time: Result<jiff::Timestamp, _>| {
            time.ok().and_then(Timestamp::from_jiff).ok_or(OUT_OF_RANGE)
        };
        let candidates = zone.to_ambiguous_timestamp(civil);
        // When the clocks go back, an hour comes twice. Input runs one way.
        let (earlier, later) = (exact(candidates.compatible())?, exact(candidates.later())?);
        let (first, second) =
            if self.is_newest_first { (later, earlier) } else { (earlier, later) };
        let ahead = |time: Timestamp| match self.is_newest_first {
            true => self.last.since(time),
            false => time.since(self.last),
        };
        let is_second = self.last != Timestamp::MIN
            && (ahead(first) < Span::MINUTE.times(-10)
                || (self.in_repeated_hour && ahead(second) < Span::HOUR));
        let time = if is_second { second } else { first };
        self.in_repeated_hour = time != first;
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

//! Plainly written rows, eight bytes at a time.
//!
//! Anything unusual stops it, and goes to the general decoder, which gives the same values.

use super::layout::{Label, Layout};
use super::roles::{Numbers, Role, check_mark};
use super::stamp::{Hour, from_epoch};
use super::symbols::ShortNames;
use super::{MAX_BATCH, Options};
use crate::engine::{Record, SourcePosition};
use crate::market::{Span, Timestamp};

const ONES: u64 = u64::MAX / 0xff;
const POWERS_OF_TEN: [u64; 20] = {
    let mut powers = [1; 20];
    let mut i = 1;
    while i < powers.len() {
        powers[i] = 10 * powers[i - 1];
        i += 1;
    }
    powers
};

/// A row's numbers. Side by side, two would be loaded at once, and that waits until both are stored.
type Spaced = [[f64; 2]; 8];

/// All that a plain row's record depends on, besides its bytes.
#[derive(Clone, Copy)]
pub(super) struct PlainRows<'a> {
    pub(super) layout: &'a Layout,
    pub(super) delimiter: u8,
    pub(super) options: &'a Options,
    pub(super) hour: Option<&'a Hour>,
    pub(super) names: &'a ShortNames,
    /// The index of rows without a symbol.
    pub(super) unnamed: Option<u32>,
}

impl PlainRows<'_> {
    /// Decodes rows from the start of `bytes`, and returns how many bytes they took.
    pub(super) fn decode(
        self,
        bytes: &[u8],
        source: &mut SourcePosition,
        records: &mut Vec<Record>,
    ) -> usize {
        let (before, mut place) = (records.len(), *source);
        let taken = self.decode_as(bytes, records, move |time, symbol, numbers| {
            place.line = place.line.saturating_add(1);
            Record::new(self.layout.kind.observation(time, numbers, self.options), symbol, place)
        });
        source.line = source.line.saturating_add((records.len() - before) as u32);
        taken
    }

    /// The same, with whatever `make` keeps of a row's time, symbol and numbers.
    #[inline(never)]
    pub(super) fn decode_as<T>(
        self,
        bytes: &[u8],
        rows: &mut Vec<T>,
        mut make: impl FnMut(Timestamp, u32, &Numbers) -> T,
    ) -> usize {
        rows.reserve((bytes.len() / 32).min(MAX_BATCH - rows.len()));
        let (mut rest, mut numbers, mut minute) = (bytes, Spaced::default(), Minute::NONE);
        while rows.len() < MAX_BATCH
            && let Some((time, symbol, after)) = self.row(rest, &mut numbers, &mut minute)
        {
            rows.push(make(time, symbol, &std::array::from_fn(|role| numbers[role][0])));
            rest = after;
        }
        bytes.len() - rest.len()
    }

    #[inline(always)]
    fn row<'b>(
        self,
        mut rest: &'b [u8],
        numbers: &mut Spaced,
        minute: &mut Minute,
    ) -> Option<(Timestamp, u32, &'b [u8])> {
        let Self { layout, delimiter, .. } = self;
        let (mut time, mut symbol) = (Timestamp::MIN, self.unnamed);
        if rest.first() == Some(&b'#') {
            return None;
        }
        for (column, role) in layout.roles.iter().enumerate() {
            if column > 0 {
                rest = rest.strip_prefix(&[delimiter])?;
            }
            match *role {
                Some(Role::Time) => time = stamp(&mut rest, self.hour, minute)?,
                Some(Role::Symbol) => {
                    symbol = Some(self.names.get(short_text(&mut rest, delimiter)?)?)
                }
                Some(Role::Date | Role::Suffix) => return None,
                Some(mark @ (Role::Conditions | Role::Correction)) => {
                    check_mark(mark, unquoted_text(&mut rest, delimiter)?, layout.digits).ok()?
                }
                Some(number) => numbers.get_mut(number as usize)?[0] = decimal(&mut rest)?,
                None => {
                    let text = unquoted_text(&mut rest, delimiter)?;
                    let differs =
                        |own: &Label| own.column == column && own.value.as_bytes() != text;
                    if layout.labels.iter().any(differs) {
                        return None;
                    }
                }
            }
        }
        match rest {
            [b'\n', after @ ..] | [b'\r', b'\n', after @ ..] => Some((time, symbol?, after)),
            _ => None,
        }
    }
}

/// Takes a field, up to any quote.
#[inline(always)]
fn unquoted_text<'a>(rest: &mut &'a [u8], delimiter: u8) -> Option<&'a [u8]> {
    let is_special = |byte: &u8| [delimiter, b'\n', b'\r', b'"'].contains(byte);
    rest.split_off(..rest.iter().position(is_special)?)
}

/// Each byte less `'0'`, and the top bit of the first that is no digit.
#[inline(always)]
fn digit_values(bytes: [u8; 8]) -> (u64, u64) {
    let values = u64::from_le_bytes(bytes) ^ (ONES * u64::from(b'0'));
    // Adding 0x76 sets a byte's top bit if it is above 9. A carry only spoils later bytes.
    (values, (values.wrapping_add(ONES * 0x76) | values) & (ONES * 0x80))
}

/// The number that eight digits spell.
#[inline(always)]
fn number(values: u64) -> u64 {
    let pairs = (values.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    quads.wrapping_mul(10_000 << 32 | 1) >> 32
}

/// Takes up to eight digits, and returns their value and their number.
#[inline(always)]
fn eight_digits(rest: &mut &[u8]) -> Option<(u64, usize)> {
    let (values, others) = digit_values(*rest.first_chunk()?);
    let count = others.trailing_zeros() as usize / 8;
    *rest = &rest[count..];
    Some((number(values.checked_shl(64 - 8 * count as u32).unwrap_or(0)), count))
}

/// Takes up to 19 digits.
#[inline(always)]
fn digits(rest: &mut &[u8]) -> Option<(u64, usize)> {
    let (mut value, mut count) = eight_digits(rest)?;
    let mut last = count;
    while last == 8 {
        let more;
        (more, last) = eight_digits(rest)?;
        count += last;
        if count > 19 {
            return None;
        }
        value = value * POWERS_OF_TEN[last] + more;
    }
    Some((value, count))
}

/// Takes the digits after a point, if there is one.
#[inline(always)]
fn fraction(rest: &mut &[u8]) -> Option<(u64, usize)> {
    match rest.strip_prefix(b".") {
        Some(after) => {
            *rest = after;
            digits(rest).filter(|&(_, count)| count > 0)
        }
        None => Some((0, 0)),
    }
}

/// Takes a number of under eight bytes, in one word. Others are left.
#[inline(always)]
fn short_decimal(rest: &mut &[u8]) -> Option<f64> {
    const DIVISORS: [f64; 8] = [1.0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7];
    let bytes = rest.first_chunk::<8>()?;
    let (values, others) = digit_values(*bytes);
    let whole = Some(others.trailing_zeros() as usize / 8).filter(|own| (1..8).contains(own))?;
    if bytes[whole] != b'.' {
        *rest = &rest[whole..];
        return Some(number(values << (64 - 8 * whole)) as i64 as f64);
    }
    // A point causes no carry, so the next bit is sound too.
    let end = (others & (others - 1)).trailing_zeros() as usize / 8;
    let places = Some(end - whole - 1).filter(|&own| own > 0 && end < 8)?;
    let before = (1 << (8 * whole)) - 1;
    let joined = (values & before) << 8 | (values & !before << 8);
    *rest = &rest[end..];
    Some(number(joined << (64 - 8 * end)) as i64 as f64 / DIVISORS[places])
}

#[inline(always)]
fn decimal(rest: &mut &[u8]) -> Option<f64> {
    if let Some(value) = short_decimal(rest) {
        return Some(value);
    }
    let text = *rest;
    let (whole, length) = digits(rest)?;
    let (part, places) = fraction(rest)?;
    match length + places {
        0 => None,
        1..=15 if places == 0 => Some(whole as i64 as f64),
        // Both operands are exact, so the one division rounds correctly.
        1..=15 => Some(
            (whole * POWERS_OF_TEN[places] + part) as i64 as f64
                / POWERS_OF_TEN[places] as i64 as f64,
        ),
        _ => fast_float2::parse(&text[..text.len() - rest.len()]).ok(),
    }
}

/// The first 16 bytes of the last stamp, and the time at which its minute began.
struct Minute {
    text: Option<[u8; 16]>,
    start: i64,
}

impl Minute {
    const NONE: Self = Self { text: None, start: 0 };

    #[inline(never)]
    fn within(hour: &Hour, text: [u8; 16]) -> Option<Self> {
        let minutes = under_sixty(text[14], text[15]).filter(|_| text[..14] == hour.prefix)?;
        Some(Self {
            text: Some(text),
            start: (hour.start + Span::MINUTE.times(minutes)).as_nanos(),
        })
    }
}

#[inline(always)]
fn under_sixty(tens: u8, units: u8) -> Option<i64> {
    let (tens, units) = (tens.wrapping_sub(b'0'), units.wrapping_sub(b'0'));
    (tens < 6 && units < 10).then(|| i64::from(10 * tens + units))
}

/// Takes what follows the seconds, as nanoseconds.
#[inline(always)]
fn nanoseconds(rest: &mut &[u8]) -> Option<u64> {
    if let Some((&[b'.'], after)) = rest.split_first_chunk()
        && let (values, others @ 1..) = digit_values(*after.first_chunk()?)
        && let count @ 1..8 = others.trailing_zeros() as usize / 8
    {
        *rest = &after[count..];
        return Some(10 * number(values & ((1 << (8 * count)) - 1)));
    }
    let (part, places) = fraction(rest)?;
    Some(part * POWERS_OF_TEN[9usize.checked_sub(places)?])
}

/// Takes a stamp in the same hour and style as the last one, or a whole epoch number.
#[inline(always)]
fn stamp(rest: &mut &[u8], hour: Option<&Hour>, minute: &mut Minute) -> Option<Timestamp> {
    let Some(hour) = hour else {
        return digits(rest).and_then(|(value, count)| from_epoch(value, count, 0));
    };
    let (&[ref text @ .., b':', tens, units], after) = rest.split_first_chunk::<19>()? else {
        return None;
    };
    if minute.text != Some(*text) {
        *minute = Minute::within(hour, *text)?;
    }
    *rest = after;
    let nanos = 1_000_000_000 * under_sixty(tens, units)? + nanoseconds(rest)? as i64;
    let suffix = u64::from_le_bytes(*rest.first_chunk()?) & ((1 << (8 * hour.suffix_length)) - 1);
    *rest = &rest[hour.suffix_length..];
    (suffix == hour.suffix).then(|| Timestamp::from_nanos(minute.start + nanos))
}

/// Takes a field of under 16 bytes, and returns its key.
#[inline(always)]
fn short_text(rest: &mut &[u8], delimiter: u8) -> Option<u128> {
    let length = |word: u64| {
        let below = |word: u64, limit: u64| word.wrapping_sub(ONES * limit) & !word & (ONES * 0x80);
        let ends = below(word ^ (ONES * u64::from(delimiter)), 1) | below(word, 0x20);
        (ends != 0).then(|| ends.trailing_zeros() as usize / 8)
    };
    let word = u128::from_le_bytes(*rest.first_chunk()?);
    if let Some(length) = length(word as u64) {
        *rest = &rest[length..];
        return Some((word as u64 & ((1 << (8 * length)) - 1)).into());
    }
    let length = 8 + length((word >> 64) as u64)?;
    *rest = &rest[length..];
    Some(word & ((1 << (8 * length)) - 1))
}

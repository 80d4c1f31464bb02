//! Plainly written rows, eight bytes at a time and without a look at any byte twice.
//!
//! Anything unusual stops it, and goes to the general decoder, which gives the same values.

use super::layout::{Label, Layout};
use super::roles::{Numbers, Role, check_mark};
use super::stamp::{Hour, from_epoch};
use super::{Context, MAX_BATCH};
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

/// Decodes rows from the start of `bytes`, and returns how many bytes they took.
#[inline(never)]
pub(super) fn decode(
    bytes: &[u8],
    layout: &Layout,
    delimiter: u8,
    context: &Context,
    source: &mut SourcePosition,
    records: &mut Vec<Record>,
) -> usize {
    let mut rest = bytes;
    records.reserve((bytes.len() / 32).min(MAX_BATCH - records.len()));
    while records.len() < MAX_BATCH {
        let mut numbers = Numbers::default();
        let Some((time, symbol, after)) = row(rest, layout, delimiter, context, &mut numbers)
        else {
            break;
        };
        source.line = source.line.saturating_add(1);
        let observation = layout.kind.observation(time, &numbers, &context.options);
        records.push(Record::new(observation, symbol, *source));
        rest = after;
    }
    bytes.len() - rest.len()
}

#[inline(always)]
fn row<'a>(
    mut rest: &'a [u8],
    layout: &Layout,
    delimiter: u8,
    context: &Context,
    numbers: &mut Numbers,
) -> Option<(Timestamp, u32, &'a [u8])> {
    let mut time = Timestamp::MIN;
    let mut symbol = context.symbols.default_index();
    if rest.first() == Some(&b'#') {
        return None;
    }
    for (column, role) in layout.roles.iter().enumerate() {
        if column > 0 {
            rest = rest.strip_prefix(&[delimiter])?;
        }
        match *role {
            Some(Role::Time) => time = stamp(&mut rest, context.stamps.hour())?,
            Some(Role::Symbol) => {
                symbol = Some(context.symbols.short(short_text(&mut rest, delimiter)?)?)
            }
            Some(Role::Date | Role::Suffix) => return None,
            Some(mark @ (Role::Conditions | Role::Correction)) => {
                check_mark(mark, unquoted_text(&mut rest, delimiter)?, layout.digits).ok()?
            }
            Some(number) => *numbers.get_mut(number as usize)? = decimal(&mut rest)?,
            None => {
                let text = unquoted_text(&mut rest, delimiter)?;
                let differs = |own: &Label| own.column == column && own.value.as_bytes() != text;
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

/// Takes a field, up to any quote.
#[inline(always)]
fn unquoted_text<'a>(rest: &mut &'a [u8], delimiter: u8) -> Option<&'a [u8]> {
    let is_special = |byte: &u8| [delimiter, b'\n', b'\r', b'"'].contains(byte);
    rest.split_off(..rest.iter().position(is_special)?)
}

/// Takes up to eight digits, and returns their value and their number.
#[inline(always)]
fn eight_digits(rest: &mut &[u8]) -> Option<(u64, usize)> {
    let digits = u64::from_le_bytes(*rest.first_chunk()?) ^ (ONES * u64::from(b'0'));
    // Adding 0x76 sets a byte's top bit if it is above 9. A carry only spoils later bytes.
    let others = (digits.wrapping_add(ONES * 0x76) | digits) & (ONES * 0x80);
    let count = others.trailing_zeros() as usize / 8;
    let aligned = digits.checked_shl(64 - 8 * count as u32).unwrap_or(0);
    let pairs = (aligned.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let quads = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    *rest = &rest[count..];
    Some((quads.wrapping_mul(10_000 << 32 | 1) >> 32, count))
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

#[inline(always)]
fn decimal(rest: &mut &[u8]) -> Option<f64> {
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

/// Takes a stamp in the same hour and style as the last one, or a whole epoch number.
#[inline(always)]
fn stamp(rest: &mut &[u8], hour: Option<&Hour>) -> Option<Timestamp> {
    let Some(hour) = hour else {
        return digits(rest).and_then(|(value, count)| from_epoch(value, count, 0));
    };
    let (head, after) = rest.split_first_chunk::<19>()?;
    let digit = |place: usize| head[place].wrapping_sub(b'0');
    let (m1, m2, s1, s2) = (digit(14), digit(15), digit(17), digit(18));
    if head[..14] != hour.prefix || head[16] != b':' || m1 > 5 || m2 > 9 || s1 > 5 || s2 > 9 {
        return None;
    }
    *rest = after;
    let (part, places) = fraction(rest)?;
    let nanos = part * POWERS_OF_TEN[9usize.checked_sub(places)?];
    let suffix = u64::from_le_bytes(*rest.first_chunk()?) & ((1 << (8 * hour.suffix_length)) - 1);
    *rest = &rest[hour.suffix_length..];
    let seconds = 60 * i64::from(10 * m1 + m2) + i64::from(10 * s1 + s2);
    (suffix == hour.suffix)
        .then(|| hour.start + Span::NANOSECOND.times(seconds * 1_000_000_000 + nanos as i64))
}

/// Takes a field of under 16 bytes, and returns its key.
#[inline(always)]
fn short_text(rest: &mut &[u8], delimiter: u8) -> Option<u128> {
    const WIDE_ONES: u128 = u128::MAX / 0xff;
    let word = u128::from_le_bytes(*rest.first_chunk()?);
    let below =
        |word: u128, limit: u128| word.wrapping_sub(WIDE_ONES * limit) & !word & (WIDE_ONES * 0x80);
    let ends = below(word ^ (WIDE_ONES * u128::from(delimiter)), 1) | below(word, 0x20);
    let length = ends.trailing_zeros() as usize / 8;
    *rest = &rest[length..];
    Some(word & (1u128.checked_shl(8 * length as u32)? - 1))
}

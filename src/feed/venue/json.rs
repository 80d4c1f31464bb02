//! Values as venues write them in JSON, read without allocating.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;

use serde::Deserialize;
use serde::de::{Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;
use simdutf8::compat::from_utf8;

use super::candles::Complaint;
use crate::market::{Candle, Span, Timestamp};

/// A string, borrowed unless it has escapes.
#[derive(Debug, Default, Deserialize)]
pub(super) struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl Deref for Text<'_> {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

/// None for the dates that stand for no time at all.
pub(super) fn rfc3339(text: &str) -> Option<Timestamp> {
    let general = || Timestamp::from_jiff(text.parse().ok()?);
    plain_utc(text).or_else(general).filter(|time| time.as_nanos() > 0)
}

/// The one spelling that venues use, without the general parser.
fn plain_utc(text: &str) -> Option<Timestamp> {
    let (head, rest) = text.as_bytes().strip_suffix(b"Z")?.split_first_chunk::<19>()?;
    let number = |digits: &[u8]| {
        digits.iter().try_fold(0, |sum, digit| {
            digit.is_ascii_digit().then(|| 10 * sum + i32::from(digit - b'0'))
        })
    };
    let pair = |at: usize| number(&head[at..at + 2]).map(|value| value as i8);
    let nanos = match rest {
        _ if [head[4], head[7], head[10], head[13], head[16]] != *b"--T::" => return None,
        [] => 0,
        [b'.', digits @ ..] if (1..=9).contains(&digits.len()) => {
            number(digits)? * 10_i32.pow(9 - digits.len() as u32)
        }
        _ => return None,
    };
    let time = jiff::civil::DateTime::new(
        number(&head[..4])? as i16,
        pair(5)?,
        pair(8)?,
        pair(11)?,
        pair(14)?,
        pair(17)?,
        nanos,
    );
    Timestamp::from_jiff(jiff::tz::Offset::UTC.to_timestamp(time.ok()?).ok()?)
}

/// A number, whether or not it is in quotes. The same key can hold anything in another message.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(super) enum Number {
    Whole(u64),
    Real(f64),
    #[default]
    Missing,
}

impl Number {
    /// NaN if missing, which the monitor rejects and counts.
    pub(super) fn real(self) -> f64 {
        match self {
            Self::Whole(number) => number as f64,
            Self::Real(number) => number,
            Self::Missing => f64::NAN,
        }
    }

    /// As one side of a quote, where none means an empty book.
    pub(super) fn side(self) -> Option<f64> {
        Some(if self == Self::Missing { 0.0 } else { self.real() })
    }

    pub(super) fn whole(self) -> Option<u64> {
        if let Self::Whole(number) = self { Some(number) } else { None }
    }

    /// As a time since 1970, in whichever unit its size implies.
    pub(super) fn time(self) -> Option<Timestamp> {
        let count = self.whole()?;
        crate::feed::decode::from_epoch(count, count.checked_ilog10()? as usize + 1, 0)
    }
}

impl<'de> Visitor<'de> for Number {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number")
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self, E> {
        Ok(Self::Whole(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Self, E> {
        Ok(Self::Real(number as f64))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self, E> {
        Ok(Self::Real(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        let real = |_| fast_float2::parse(text).map_or(Self::Missing, Self::Real);
        Ok(text.parse().map_or_else(real, Self::Whole))
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(Self::Missing)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Self, E> {
        Ok(Self::Missing)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| Self::Missing)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Self::Missing)
    }
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::Missing)
    }
}

/// Checking the text once is faster than checking each string in it.
pub(super) fn parse<'a, T: Deserialize<'a>>(frame: &'a [u8]) -> anyhow::Result<T> {
    Ok(serde_json::from_str(from_utf8(frame)?)?)
}

/// Hands over each item of a frame that is a list, as it is read.
pub(super) fn parse_each<'a, T: Deserialize<'a>>(
    frame: &'a [u8],
    take: impl FnMut(&T),
) -> anyhow::Result<()> {
    let mut reader = serde_json::Deserializer::from_str(from_utf8(frame)?);
    reader.deserialize_seq(Each(take, PhantomData))?;
    Ok(reader.end()?)
}

struct Each<F, T>(F, PhantomData<T>);

impl<'de, F: FnMut(&T), T: Deserialize<'de>> Visitor<'de> for Each<F, T> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<(), A::Error> {
        while let Some(item) = &items.next_element()? {
            self.0(item);
        }
        Ok(())
    }
}

/// Candles from a list of rows. `keys` are where a row has its opening time, open, high, low,
/// close and volume.
pub(super) fn candles<K: serde_json::value::Index>(
    rows: &Value,
    keys: [K; 6],
) -> Result<Vec<Candle>, Complaint> {
    let candle = |row: &Value| {
        let [time, open, high, low, close, volume] =
            keys.each_ref().map(|key| Number::deserialize(&row[key]).unwrap_or_default());
        let start = time.time().or_else(|| rfc3339(row[&keys[0]].as_str()?))?;
        Some(Candle::new(
            start,
            Span::MINUTE.into(),
            [open, high, low, close].map(Number::real),
            volume.real(),
        ))
    };
    let all = rows.as_array().and_then(|rows| rows.iter().map(candle).collect());
    all.ok_or_else(|| Complaint::Other("the answer holds no list of candles".into()))
}

/// For a path or a query.
pub(super) fn escaped(symbol: &str) -> String {
    url::form_urlencoded::byte_serialize(symbol.as_bytes())
        .collect::<String>()
        .replace("..", "%2E%2E")
}

//! One value of a table, as text or as the type that its format gives it.

use std::borrow::Cow;

use jiff::civil::Date;

use super::Numerals;
use crate::market::{Span, Timestamp};

/// What programs write for a value that is not there.
const NO_VALUE: [&str; 9] = ["", "nan", "na", "n/a", "#n/a", "null", "none", ".", "-"];

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Cell<'a> {
    Null,
    Text(Cow<'a, str>),
    Whole(i64),
    Number(f64),
    Instant(Timestamp),
    /// What a wall clock showed, written as if it were UTC.
    Local(Timestamp),
    Date(Date),
    /// A time of day.
    Clock(Span),
}

impl Cell<'_> {
    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Null => true,
            Self::Text(text) => text.is_empty(),
            _ => false,
        }
    }

    pub(super) fn is_missing(&self) -> bool {
        match self {
            Self::Text(text) => is_among(text, &NO_VALUE),
            Self::Number(number) => number.is_nan(),
            _ => self.is_empty(),
        }
    }

    pub(crate) fn text(&self) -> Cow<'_, str> {
        match self {
            Self::Null => "".into(),
            Self::Text(text) => Cow::Borrowed(text),
            Self::Whole(number) => number.to_string().into(),
            Self::Number(number) => number.to_string().into(),
            Self::Instant(time) => time.to_string().into(),
            Self::Local(time) => time.to_string().replace('Z', "").into(),
            Self::Date(date) => date.to_string().into(),
            Self::Clock(span) => {
                let time = Timestamp::from_nanos(0) + *span;
                time.to_jiff().strftime("%T%.f").to_string().into()
            }
        }
    }

    pub(crate) fn number(&self, numerals: &mut Numerals) -> Result<f64, &'static str> {
        match *self {
            Self::Whole(number) => Ok(number as f64),
            Self::Number(number) => Ok(number),
            Self::Text(ref text) => numerals.parse(text),
            _ => Err("is not a number"),
        }
    }

    /// Writes an item of a list as a data frame does, with text in quotes.
    pub(super) fn add_to_list(&self, list: &mut String) {
        match self {
            Self::Whole(number) => *list += &format!("{number},"),
            Self::Text(text) => *list += &format!("'{text}',"),
            _ => {}
        }
    }

    pub(super) fn to_static(&self) -> Cell<'static> {
        match *self {
            Self::Null => Cell::Null,
            Self::Text(ref text) => Cell::Text(text.to_string().into()),
            Self::Whole(number) => Cell::Whole(number),
            Self::Number(number) => Cell::Number(number),
            Self::Instant(time) => Cell::Instant(time),
            Self::Local(time) => Cell::Local(time),
            Self::Date(date) => Cell::Date(date),
            Self::Clock(span) => Cell::Clock(span),
        }
    }
}

/// Whatever the case.
pub(super) fn is_among(text: &str, words: &[&str]) -> bool {
    words.iter().any(|word| text.eq_ignore_ascii_case(word))
}

//! Rows as maps or lists: in JSON lines, in one JSON array, or in MessagePack.

use std::fmt;
use std::io::{Cursor, ErrorKind};

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::cell::Cell;
use super::split::first_line;

const MAX_DEPTH: usize = 32;
const MAX_KEYS: usize = 16_384;

enum Value {
    /// Senders write times and numbers both as numbers and as text.
    Scalar(Cell<'static>),
    /// The items, as a data frame writes them: text is in quotes.
    List(String),
}

#[derive(Clone, Copy)]
struct ValueVisitor {
    /// A list within a list is skipped, which takes no recursion however deep it is.
    is_in_list: bool,
}

const VALUE: ValueVisitor = ValueVisitor { is_in_list: false };

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number or a string")
    }

    fn visit_u64<E>(self, number: u64) -> Result<Value, E> {
        Ok(Value::Scalar(number.try_into().map_or(Cell::Number(number as f64), Cell::Whole)))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Value, E> {
        Ok(Value::Scalar(Cell::Whole(number)))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Value, E> {
        Ok(Value::Scalar(Cell::Number(number)))
    }

    fn visit_str<E>(self, text: &str) -> Result<Value, E> {
        Ok(Value::Scalar(Cell::Text(text.to_owned().into())))
    }

    fn visit_bool<E>(self, truth: bool) -> Result<Value, E> {
        Ok(Value::Scalar(Cell::Text(if truth { "true" } else { "false" }.into())))
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Scalar(Cell::Null))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        if self.is_in_list {
            return IgnoredAny.visit_seq(items).map(|_| Value::Scalar(Cell::Null));
        }
        let mut list = String::new();
        while let Some(item) = items.next_element_seed(Self { is_in_list: true })? {
            if let Value::Scalar(cell) = item {
                cell.add_to_list(&mut list);
            }
        }
        Ok(Value::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Value, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Value::Scalar(Cell::Null))
    }
}

impl<'de> DeserializeSeed<'de> for ValueVisitor {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Value, D::Error> {
        deserializer.deserialize_any(self)
    }
}

/// A map's keys and values, or a list's items, whose keys are empty.
#[derive(Default)]
pub(super) struct Fields {
    pub(super) keys: Vec<String>,
    pub(super) cells: Vec<Cell<'static>>,
}

impl Fields {
    fn add<E: serde::de::Error>(&mut self, key: String, value: Value) -> Result<(), E> {
        let (key, cell) = match value {
            // Alpaca and Massive list a trade's conditions under the key of a bar's close.
            Value::List(list) if key == "c" || key == "conditions" => {
                ("conditions".into(), Cell::Text(list.into()))
            }
            Value::List(_) => (key, Cell::Null),
            Value::Scalar(cell) => (key, cell),
        };
        if self.keys.len() == MAX_KEYS {
            return Err(E::custom(format!("more fields than the limit of {MAX_KEYS}")));
        }
        self.keys.push(key);
        self.cells.push(cell);
        Ok(())
    }
}

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map with time, symbol and price")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(key) = entries.next_key()? {
            self.add(key, entries.next_value_seed(VALUE)?)?;
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(value) = items.next_element_seed(VALUE)? {
            self.add(String::new(), value)?;
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

/// A row, or why it cannot be read, and the number of bytes that it took.
pub(super) type Frame = (Result<Fields, String>, usize);

pub(super) fn json(line: &[u8]) -> Result<Fields, String> {
    serde_json::from_slice(line).map_err(bad_json)
}

fn bad_json(error: serde_json::Error) -> String {
    format!("bad JSON: {}", error.to_string().replace(" line 1", ""))
}

/// How one row is parted from the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    JsonLines,
    /// The next byte that is no space parts items, or opens or closes the array.
    JsonArray,
    MessagePack,
}

impl Framing {
    /// For those that are not made of lines. No line of text begins as they do.
    pub(super) fn begun_by(bytes: &[u8]) -> Option<Self> {
        let mut marks = bytes.iter().filter(|byte| !byte.is_ascii_whitespace());
        // Looking past an empty line, once for each, would take quadratic time.
        match bytes.iter().find(|byte| !b" \t".contains(byte))? {
            0x80..=0x8f | 0xde | 0xdf if !bytes[0].is_ascii() => Some(Self::MessagePack),
            b'[' if matches!(marks.nth(1), Some(b'{' | b'[')) => Some(Self::JsonArray),
            _ => None,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::JsonLines => "jsonl",
            Self::JsonArray => "json",
            Self::MessagePack => "msgpack",
        }
    }

    /// The first row; none if more bytes are needed, or there are no more rows.
    ///
    /// Only lines have a separator, so any other row that is malformed ends the input.
    pub(super) fn first(self, bytes: &[u8], is_at_end: bool) -> Result<Option<Frame>, String> {
        match self {
            Self::JsonLines => Ok(first_line(bytes, is_at_end).map(|line| (json(line.0), line.1))),
            Self::JsonArray => array_item(bytes, is_at_end),
            Self::MessagePack => message_pack(bytes, is_at_end),
        }
    }

    /// The rows that can be read at the start of `bytes`.
    pub(super) fn rows(self, mut bytes: &[u8], is_at_end: bool) -> impl Iterator<Item = Fields> {
        let frames = std::iter::from_fn(move || {
            let (fields, length) = self.first(bytes, is_at_end).ok()??;
            bytes = &bytes[length..];
            Some(fields)
        });
        frames.flatten()
    }
}

fn array_item(bytes: &[u8], is_at_end: bool) -> Result<Option<Frame>, String> {
    let cut = || if is_at_end { Err("the JSON array is cut short".into()) } else { Ok(None) };
    let item = match bytes.trim_ascii_start() {
        [b'[' | b',', item @ ..] => item,
        // Pages of an API's answers are saved end to end.
        [b']', after @ ..] => match after.trim_ascii_start() {
            [] => return Ok(None),
            [b'[', item @ ..] => item,
            _ => return Err("bad JSON: text follows the array".into()),
        },
        [] => return cut(),
        _ => return Err("bad JSON: expected a comma".into()),
    };
    let mut items = serde_json::Deserializer::from_slice(item).into_iter::<Fields>();
    match items.next() {
        Some(Ok(fields)) => Ok(Some((Ok(fields), bytes.len() - item.len() + items.byte_offset()))),
        Some(Err(error)) if !error.is_eof() => Err(bad_json(error)),
        _ => cut(),
    }
}

fn message_pack(bytes: &[u8], is_at_end: bool) -> Result<Option<Frame>, String> {
    use rmp_serde::decode::Error::{DepthLimitExceeded, InvalidDataRead, InvalidMarkerRead};
    if bytes.is_empty() {
        return Ok(None);
    }
    let mut skipper = rmp_serde::Deserializer::new(Cursor::new(bytes));
    skipper.set_max_depth(MAX_DEPTH);
    match IgnoredAny::deserialize(&mut skipper) {
        Ok(_) => {}
        Err(DepthLimitExceeded) => {
            return Err(format!("it is nested deeper than the limit of {MAX_DEPTH}"));
        }
        Err(InvalidMarkerRead(error) | InvalidDataRead(error))
            if error.kind() == ErrorKind::UnexpectedEof =>
        {
            return Ok(is_at_end.then(|| (Err("the message is cut short".into()), bytes.len())));
        }
        Err(error) => return Err(format!("bad MessagePack: {error}")),
    }
    let length = skipper.position() as usize;
    let fields = rmp_serde::from_slice(&bytes[..length]);
    Ok(Some((fields.map_err(|error| format!("bad message: {error}")), length)))
}

//! Ticks as maps, in JSON lines or in MessagePack.

use std::fmt;
use std::io::{Cursor, ErrorKind};

use serde::Deserialize;
use serde::de::{DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};

use super::headings::simplified;
use super::roles::{Kind, Numbers, Role, adjust, assign, check_mark, condition_digits};
use super::{Context, Row, Unused, quoted};
use crate::feed::conditions::Digits;

const MAX_DEPTH: usize = 32;
const MAX_KEYS: usize = 256;

/// Senders write times and numbers both as numbers and as text.
enum Scalar {
    Whole(u64),
    Number(f64),
    Text(String),
    /// The items, as a data frame writes them: text is in quotes.
    List(String),
    Other,
}

impl Scalar {
    fn text(&self) -> Option<String> {
        match self {
            Self::Whole(number) => Some(number.to_string()),
            Self::Number(number) => Some(number.to_string()),
            Self::Text(text) | Self::List(text) => Some(text.clone()),
            Self::Other => None,
        }
    }
}

#[derive(Clone, Copy)]
struct ScalarVisitor {
    /// A list within a list is skipped, which takes no recursion however deep it is.
    is_in_list: bool,
}

impl<'de> Visitor<'de> for ScalarVisitor {
    type Value = Scalar;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number or a string")
    }

    fn visit_u64<E>(self, number: u64) -> Result<Scalar, E> {
        Ok(Scalar::Whole(number))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Scalar, E> {
        Ok(number.try_into().map_or(Scalar::Number(number as f64), Scalar::Whole))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Scalar, E> {
        Ok(Scalar::Number(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<Scalar, E> {
        Ok(Scalar::Text(text.into()))
    }

    fn visit_bool<E>(self, _: bool) -> Result<Scalar, E> {
        Ok(Scalar::Other)
    }

    fn visit_unit<E>(self) -> Result<Scalar, E> {
        Ok(Scalar::Other)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Scalar, A::Error> {
        if self.is_in_list {
            return IgnoredAny.visit_seq(items).map(|_| Scalar::Other);
        }
        let mut list = String::new();
        while let Some(item) = items.next_element_seed(Self { is_in_list: true })? {
            match item {
                Scalar::Whole(number) => list += &format!("{number},"),
                Scalar::Text(text) => list += &format!("'{text}',"),
                _ => {}
            }
        }
        Ok(Scalar::List(list))
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Scalar, A::Error> {
        IgnoredAny.visit_map(entries).map(|_| Scalar::Other)
    }
}

impl<'de> DeserializeSeed<'de> for ScalarVisitor {
    type Value = Scalar;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Scalar, D::Error> {
        deserializer.deserialize_any(self)
    }
}

/// The keys that have a number or text, and their values.
#[derive(Default)]
struct Fields(Vec<String>, Vec<Scalar>);

impl<'de> Visitor<'de> for Fields {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map with time, symbol and price")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut entries: A) -> Result<Self, A::Error> {
        while let Some(key) = entries.next_key::<String>()? {
            let value = entries.next_value_seed(ScalarVisitor { is_in_list: false })?;
            let key = match value {
                // Alpaca and Massive list a trade's conditions under the key of a bar's close.
                Scalar::List(_) if key == "c" || key == "conditions" => "conditions".into(),
                Scalar::List(_) | Scalar::Other => continue,
                _ => key,
            };
            if self.0.len() < MAX_KEYS {
                self.0.push(key);
                self.1.push(value);
            }
        }
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for Fields {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

/// The roles of the last map's keys, which the next usually shares.
#[derive(Debug, Default)]
pub(super) struct KeyRoles(Vec<String>, Vec<Option<Role>>, Digits);

impl Fields {
    fn row(self, context: &mut Context) -> Row {
        let Self(keys, values) = self;
        let known = &mut context.key_roles;
        if keys != known.0 {
            let headings: Vec<String> = keys.iter().map(|key| simplified(key)).collect();
            let roles = assign(&headings, &context.options.columns)
                .ok_or("a key given with --columns is missing")?;
            *known = KeyRoles(keys, roles, condition_digits(&headings));
        }
        let value = |role: Role| {
            known.1.iter().position(|own| *own == Some(role)).map(|index| &values[index])
        };
        let kind = Kind::having(context.options.price, |role| value(role).is_some())
            .ok_or("expected a price, or a bid and an ask")?;
        let mut numbers = Numbers::default();
        for &role in kind.needs().iter().chain(&[Role::Size]) {
            numbers[role as usize] = match value(role) {
                Some(&Scalar::Whole(number)) => number as f64,
                Some(&Scalar::Number(number)) => number,
                Some(Scalar::Text(text)) if role == Role::Size => text.parse().unwrap_or(0.0),
                Some(Scalar::Text(text)) => text
                    .parse()
                    .map_err(|_| format!("the {} {} is not a number", role.name(), quoted(text)))?,
                _ => 0.0,
            };
        }
        let text = |role| value(role).and_then(Scalar::text);
        if let Some(close) = text(Role::Adjusted).filter(|_| kind.has_close()) {
            let problem = |_| format!("the adjusted close {} is not a number", quoted(&close));
            adjust(&mut numbers, close.parse().map_err(problem)?);
        }
        for role in Role::MARKS.into_iter().filter(|_| kind == Kind::Trades) {
            let field = text(role).unwrap_or_default();
            check_mark(role, field.as_bytes(), known.2).map_err(Unused::SetAside)?;
        }
        let time = context.stamps.parse_with_date(
            text(Role::Date).as_deref(),
            &text(Role::Time).ok_or("the time is missing")?,
        )?;
        let observation = match context.stamps.day_length() {
            Some(day) => kind.candle(time, day, &numbers),
            None => kind.observation(time, &numbers, &context.options),
        };
        Ok(Some((context.symbols.index(text(Role::Symbol).as_deref())?, observation)))
    }
}

pub(super) fn json(line: &[u8], context: &mut Context) -> Row {
    match serde_json::from_slice::<Fields>(line) {
        Ok(fields) => fields.row(context),
        Err(error) => Err(format!("bad JSON: {}", error.to_string().replace(" line 1", "")).into()),
    }
}

/// Whether the byte opens a MessagePack map. None of these opens a line of text.
pub(super) fn starts_message_pack(first: u8) -> bool {
    matches!(first, 0x80..=0x8f | 0xde | 0xdf)
}

/// The first message and its length; none if more bytes are needed.
///
/// Messages have no separator, so one that is malformed ends the input.
pub(super) fn message_pack(
    bytes: &[u8],
    is_at_end: bool,
    context: &mut Context,
) -> Result<Option<(Row, usize)>, String> {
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
    let row = match rmp_serde::from_slice::<Fields>(&bytes[..length]) {
        Ok(fields) => fields.row(context),
        Err(error) => Err(format!("bad message: {error}").into()),
    };
    Ok(Some((row, length)))
}

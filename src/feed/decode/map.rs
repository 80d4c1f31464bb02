//! Ticks as maps, in JSON lines or in MessagePack.

use std::io::{Cursor, ErrorKind};

use serde::Deserialize;

use super::layout::{Kind, Numbers, Role};
use super::{Context, Row, quoted};

const MAX_DEPTH: usize = 32;

/// Senders write times and numbers both as numbers and as text.
#[derive(Deserialize)]
#[serde(untagged, expecting = "a number or a string")]
enum Scalar {
    Whole(u64),
    Number(f64),
    Text(String),
}

impl Scalar {
    fn text(self) -> String {
        match self {
            Self::Whole(number) => number.to_string(),
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text,
        }
    }
}

#[derive(Deserialize)]
#[serde(expecting = "a map with time, symbol and price")]
struct Fields {
    time: Option<Scalar>,
    symbol: Option<Scalar>,
    price: Option<Scalar>,
    size: Option<Scalar>,
    bid: Option<Scalar>,
    ask: Option<Scalar>,
}

impl Fields {
    fn row(self, context: &mut Context) -> Row {
        let (mut numbers, mut present) = (Numbers::default(), Vec::new());
        for (role, value) in [
            (Role::Price, self.price),
            (Role::Size, self.size),
            (Role::Bid, self.bid),
            (Role::Ask, self.ask),
        ] {
            numbers[role as usize] = match value {
                None => continue,
                Some(Scalar::Whole(number)) => number as f64,
                Some(Scalar::Number(number)) => number,
                Some(Scalar::Text(text)) => text.parse().map_err(|_| {
                    format!("the {} {} is not a number", role.name(), quoted(&text))
                })?,
            };
            present.push(role);
        }
        let kind = Kind::having(|role| present.contains(&role))
            .ok_or("expected a price, or a bid and an ask")?;
        let time = context.stamps.parse(&self.time.ok_or("the time is missing")?.text())?;
        let symbol = context.symbols.index(self.symbol.map(Scalar::text).as_deref())?;
        Ok(Some((symbol, kind.observation(time, &numbers, &context.options))))
    }
}

pub(super) fn json(line: &[u8], context: &mut Context) -> Row {
    match serde_json::from_slice::<Fields>(line) {
        Ok(fields) => fields.row(context),
        Err(error) => Err(format!("bad JSON: {}", error.to_string().replace(" line 1", ""))),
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
    use rmp_serde::decode::Error::{InvalidDataRead, InvalidMarkerRead};
    if bytes.is_empty() {
        return Ok(None);
    }
    let mut skipper = rmp_serde::Deserializer::new(Cursor::new(bytes));
    skipper.set_max_depth(MAX_DEPTH);
    match serde::de::IgnoredAny::deserialize(&mut skipper) {
        Ok(_) => {}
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
        Err(error) => Err(format!("bad message: {error}")),
    };
    Ok(Some((row, length)))
}

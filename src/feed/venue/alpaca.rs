//! Alpaca's US stocks, version 2.

use std::fmt;
use std::time::Duration;

use anyhow::Context;
use serde::Deserialize;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::{Value, json};

use super::json::{Number, Text, candles, escaped, parse_each, rfc3339};
use super::protocol::{
    CandleApi, Complaint, Dialect, Identity, Out, Protocol, Request, TradeId, Update,
};
use crate::feed::conditions::{character_sets_price, sets_price_on_nasdaq_tape};
use crate::market::{Candle, Span, Venue};
use crate::numeric::stable_hash;

pub(super) static PROTOCOL: Protocol = Protocol {
    // Most plans allow only one.
    symbols_per_connection: usize::MAX,
    keep_alive: Duration::from_secs(10),
    closes: true,
    candles: Some(CandleApi {
        base: "https://data.alpaca.markets",
        request: |page| {
            let symbol = escaped(page.symbol);
            let first = page.period.start;
            let last = page.period.end - Span::MINUTE;
            let feed = if page.stream == "sip" { "sip" } else { "iex" };
            format!(
                "/v2/stocks/bars?symbols={symbol}&timeframe=1Min&start={first}&end={last}&feed={feed}&adjustment=split&limit=10000"
            )
        },
        read: read_candles,
        page_minutes: 10_000,
        max_pages: i64::MAX,
        spacing: Duration::from_millis(350),
        login_headers: Some(["APCA-API-KEY-ID", "APCA-API-SECRET-KEY"]),
    }),
    sample: r#"[{"T":"t","S":"AAPL","i":52983525029461,"x":"V","p":187.25,"s":100,"c":["@"],"z":"C","t":"2026-01-05T15:00:00.123456789Z"}]"#,
    ..Protocol::of(Venue::Alpaca, ("wss://stream.data.alpaca.markets", "/v2/iex"), dialect)
};

fn dialect(identity: &Identity) -> anyhow::Result<Box<dyn Dialect>> {
    let (key, secret) =
        identity.login.as_ref().context("set APCA_API_KEY_ID and APCA_API_SECRET_KEY")?;
    Ok(Box::new(Alpaca {
        login: json!({"action": "auth", "key": key, "secret": secret}).to_string(),
    }))
}

fn read_candles(body: &Value) -> Result<Vec<Candle>, Complaint> {
    match body["bars"].as_object().and_then(|by_symbol| by_symbol.values().next()) {
        Some(rows) => candles(rows, ["t", "o", "h", "l", "c", "v"]),
        None if body.get("bars").is_some() => Ok(Vec::new()),
        None => Err(Complaint::Other(body["message"].to_string())),
    }
}

/// Whether a trade's conditions keep it from setting a price. In a bar the same key holds the close.
#[derive(Default)]
struct OffBook {
    on_nasdaq_tape: bool,
    on_other_tapes: bool,
}

impl<'de> Visitor<'de> for OffBook {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("conditions or a price")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut conditions: A) -> Result<Self, A::Error> {
        while let Some(condition) = conditions.next_element::<Text>()? {
            if let &[code] = condition.as_bytes() {
                self.on_nasdaq_tape |= !sets_price_on_nasdaq_tape(code);
                self.on_other_tapes |= !character_sets_price(code);
            }
        }
        Ok(self)
    }

    fn visit_f64<E>(self, _: f64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for OffBook {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    #[serde(rename = "T")]
    kind: Text<'a>,
    #[serde(rename = "S")]
    symbol: Text<'a>,
    t: Text<'a>,
    i: Number,
    x: Text<'a>,
    p: Number,
    s: Number,
    c: OffBook,
    /// The tape.
    z: Text<'a>,
    bp: Number,
    ap: Number,
    code: Number,
    msg: Text<'a>,
}

struct Alpaca {
    login: String,
}

impl Dialect for Alpaca {
    fn open(&mut self, _: Out) {}

    fn requests(&mut self, request: Request) -> Vec<String> {
        let mut message = json!({"action": request.verb()});
        request
            .channels("trades", "quotes")
            .into_iter()
            .for_each(|channel| message[channel] = json!(request.symbols));
        vec![message.to_string()]
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        parse_each(frame, |item: &Item| {
            let symbol = &*item.symbol;
            let time = rfc3339(&item.t);
            let complaint = || format!("{} (code {})", &*item.msg, item.code.real());
            match (&*item.kind, &*item.msg, item.code.whole()) {
                ("t", ..) => {
                    // An id is unique only within its exchange and its day.
                    let scope = stable_hash(item.x.as_bytes())
                        ^ time.map_or(0, |time| time.as_nanos() as u64).rotate_left(32);
                    let id = item.i.whole().map_or(TradeId::None, |id| TradeId::Opaque(id ^ scope));
                    let on_book = !if &*item.z == "C" {
                        item.c.on_nasdaq_tape
                    } else {
                        item.c.on_other_tapes
                    };
                    out(Update::Trade {
                        symbol,
                        id,
                        time,
                        price: item.p.real(),
                        size: item.s.real(),
                        on_book,
                    });
                }
                ("q", ..) => out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: item.bp.side(),
                    ask: item.ap.side(),
                }),
                ("success", "connected", _) => out(Update::Reply(self.login.clone())),
                ("success", "authenticated", _) | ("error", _, Some(403)) => out(Update::Welcome),
                ("error", _, Some(401 | 402)) => out(Update::Fatal(format!(
                    "the key was refused: {}; check APCA_API_KEY_ID and APCA_API_SECRET_KEY",
                    complaint()
                ))),
                ("error", _, Some(400 | 405 | 408 | 409)) => out(Update::Fatal(complaint())),
                ("error", ..) => out(Update::Reconnect(complaint())),
                _ => {}
            }
        })
    }
}

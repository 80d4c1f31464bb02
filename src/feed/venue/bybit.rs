//! Bybit spot and linear contracts, version 5.

use std::fmt;
use std::hash::BuildHasher;

use foldhash::quality::FixedState;
use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::json;

use super::candles::{CandleApi, CandlePage, Complaint};
use super::json::{Number, Text, candles, escaped, parse};
use super::protocol::{Dialect, Out, Outgoing, Protocol, Request, TradeId, Update};
use crate::market::{Span, Venue};

const HOST: &str = "wss://stream.bybit.com";
/// An unchanged book is sent again and again. Once this old it takes the time of sending, so as
/// not to be rejected as late.
const REPEAT: Span = Span::SECOND.times(30);

const BARRED: &str = "it does not serve the US or China, and a ban lasts ten minutes; --feed-url can name a regional host";

const SPOT_CANDLES: CandleApi = CandleApi::of(
    "https://api.bybit.com",
    |page| klines("spot", page),
    |body| match body["retCode"].as_i64() {
        Some(0) => candles(&body["result"]["list"], [0, 1, 2, 3, 4, 5]),
        Some(10_006) => Err(Complaint::TooFast),
        _ => Err(Complaint::Other(body["retMsg"].to_string())),
    },
);

pub(super) static SPOT: Protocol = Protocol {
    barred_advice: BARRED,
    candles: Some(SPOT_CANDLES),
    sample: r#"{"topic":"publicTrade.BTCUSDT","ts":1767571200124,"type":"snapshot","data":[{"i":"2290000000900000001","T":1767571200123,"p":"61234.5","v":"0.012","S":"Buy","seq":90000000001,"s":"BTCUSDT","BT":false,"RPI":false}]}"#,
    ..Protocol::of(Venue::Bybit, (HOST, "/v5/public/spot"), |_| Ok(Box::new(Bybit)))
};

pub(super) static LINEAR: Protocol = Protocol {
    barred_advice: BARRED,
    candles: Some(CandleApi { request: |page| klines("linear", page), ..SPOT_CANDLES }),
    sample: r#"{"topic":"publicTrade.BTCUSDT","type":"snapshot","ts":1767571200124,"data":[{"T":1767571200123,"s":"BTCUSDT","S":"Buy","v":"0.012","p":"61234.50","L":"PlusTick","i":"00000000-1111-5222-8333-444444444444","BT":false,"RPI":false,"seq":600000000001}]}"#,
    ..Protocol::of(Venue::BybitLinear, (HOST, "/v5/public/linear"), |_| Ok(Box::new(Bybit)))
};

fn klines(category: &str, page: &CandlePage) -> String {
    let (first, last) = page.millis();
    let symbol = escaped(page.symbol);
    format!(
        "/v5/market/kline?category={category}&symbol={symbol}&interval=1&start={first}&end={last}&limit=1000"
    )
}

/// A trade or a book.
#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    s: Text<'a>,
    i: Text<'a>,
    #[serde(rename = "T")]
    time: Number,
    p: Number,
    v: Number,
    #[serde(rename = "BT")]
    is_block_trade: bool,
    b: Vec<(Number, Number)>,
    a: Vec<(Number, Number)>,
}

/// Trades come as a list, and a book on its own.
#[derive(Default)]
struct Items<'a>(Vec<Item<'a>>);

impl<'de: 'a, 'a> Visitor<'de> for Items<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("trades or a book")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(Self)
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<Self, A::Error> {
        Item::deserialize(MapAccessDeserializer::new(entries)).map(|book| Self(vec![book]))
    }
}

impl<'de: 'a, 'a> Deserialize<'de> for Items<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    topic: Text<'a>,
    r#type: Text<'a>,
    data: Items<'a>,
    ts: Number,
    cts: Number,
    success: Option<bool>,
    ret_msg: Text<'a>,
    req_id: Text<'a>,
}

struct Bybit;

impl Dialect for Bybit {
    /// One for each symbol, so that a bad one fails alone.
    fn requests(&mut self, request: Request) -> Vec<String> {
        let each = |symbol: &&str| {
            let args: Vec<_> = request
                .channels("publicTrade", "orderbook.1")
                .iter()
                .map(|topic| format!("{topic}.{symbol}"))
                .collect();
            json!({"op": request.verb(), "args": args, "req_id": symbol}).to_string()
        };
        request.symbols.iter().map(each).collect()
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Text(json!({"op": "ping"}).to_string()))
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let message: Message = parse(frame)?;
        if message.success == Some(false) && !message.ret_msg.contains("already") {
            out(Update::Refused {
                symbol: Some(&*message.req_id).filter(|id| !id.is_empty()),
                reason: &message.ret_msg,
            });
        }
        for item in &message.data.0 {
            let symbol = &*item.s;
            if message.topic.starts_with("publicTrade.") {
                out(Update::Trade {
                    symbol,
                    id: TradeId::Opaque(FixedState::default().hash_one(&*item.i)),
                    time: item.time.time(),
                    price: item.p.real(),
                    size: item.v.real(),
                    on_book: !item.is_block_trade,
                });
            } else if message.topic.starts_with("orderbook.1.") {
                let side = |levels: &[(Number, Number)]| match levels
                    .iter()
                    .find(|level| level.1.real() > 0.0)
                {
                    None if levels.is_empty() && &*message.r#type == "delta" => None,
                    best => Some(best.map_or(0.0, |level| level.0.real())),
                };
                let sent = message.ts.time();
                let time = message
                    .cts
                    .time()
                    .filter(|&changed| sent.is_none_or(|sent| sent <= changed + REPEAT))
                    .or(sent);
                out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: side(&item.b),
                    ask: side(&item.a),
                });
            }
        }
        Ok(())
    }
}

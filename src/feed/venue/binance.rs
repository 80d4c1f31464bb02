//! Binance spot and USD-margined futures.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::json::{Number, Text, candles, escaped, parse};
use super::protocol::{CandleApi, CandlePage, Dialect, Out, Protocol, Request, TradeId, Update};
use crate::market::Venue;

const SPOT_CANDLES: CandleApi = CandleApi {
    base: "https://api.binance.com",
    request: |page| klines("/api/v3", page),
    read: |body| candles(body, [0, 1, 2, 3, 4, 5]),
    page_minutes: 1000,
    max_pages: i64::MAX,
    spacing: Duration::from_millis(50),
    login_headers: None,
};

pub(super) static SPOT: Protocol = Protocol {
    candles: Some(SPOT_CANDLES),
    sample: r#"{"stream":"btcusdt@trade","data":{"e":"trade","E":1767571200124,"s":"BTCUSDT","t":5000000001,"p":"61234.56000000","q":"0.01200000","T":1767571200123,"m":false,"M":true}}"#,
    ..Protocol::of(Venue::Binance, ("wss://stream.binance.com:9443", "/stream"), |_| {
        Ok(Box::new(Binance))
    })
};

pub(super) static FUTURES: Protocol = Protocol {
    symbols_per_connection: 100,
    candles: Some(CandleApi {
        base: "https://fapi.binance.com",
        request: |page| klines("/fapi/v1", page),
        spacing: Duration::from_millis(170),
        ..SPOT_CANDLES
    }),
    sample: r#"{"stream":"btcusdt@trade","data":{"e":"trade","E":1767571200124,"T":1767571200123,"s":"BTCUSDT","t":5000000001,"p":"61234.50","q":"0.012","X":"MARKET","m":false}}"#,
    ..Protocol::of(Venue::BinanceFutures, ("wss://fstream.binance.com", "/public/stream"), |_| {
        Ok(Box::new(Binance))
    })
};

fn klines(api: &str, page: &CandlePage) -> String {
    let (first, last) = page.millis();
    let symbol = escaped(&page.symbol.to_uppercase());
    format!("{api}/klines?symbol={symbol}&interval=1m&startTime={first}&endTime={last}&limit=1000")
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Event<'a> {
    e: Text<'a>,
    s: Text<'a>,
    #[serde(rename = "T")]
    time: Number,
    t: Number,
    u: Number,
    p: Number,
    q: Number,
    /// An aggregate trade's id, or a quote's ask.
    a: Number,
    b: Number,
    #[serde(rename = "X")]
    origin: Text<'a>,
    msg: Text<'a>,
}

#[derive(Deserialize)]
#[serde(bound(deserialize = "'de: 'a"))]
struct Wrapped<'a> {
    #[serde(alias = "error")]
    data: Option<Event<'a>>,
}

struct Binance;

impl Dialect for Binance {
    fn requests(&mut self, request: Request) -> Vec<String> {
        let channels = request.channels("trade", "bookTicker");
        let streams = request.symbols.iter().flat_map(|symbol| {
            channels.iter().map(|channel| format!("{}@{channel}", symbol.to_lowercase()))
        });
        vec![json!({"method": request.verb().to_uppercase(), "params": streams.collect::<Vec<_>>(), "id": 1}).to_string()]
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let event = parse::<Wrapped>(frame)?.data.map_or_else(|| parse(frame), Ok)?;
        let symbol = &*event.s;
        let time = event.time.time();
        let trade = |id: Number| Update::Trade {
            symbol,
            id: id.whole().map_or(TradeId::None, |last| TradeId::Counted { last, count: 1 }),
            time,
            price: event.p.real(),
            size: event.q.real(),
            // Orders for retail price improvement are real fills.
            on_book: matches!(&*event.origin, "" | "MARKET" | "RPI"),
        };
        match &*event.e {
            "trade" => out(trade(event.t)),
            "aggTrade" => out(trade(event.a)),
            "serverShutdown" => out(Update::Reconnect("the venue is about to close it".into())),
            "" if !event.msg.is_empty() => {
                out(Update::Refused { symbol: None, reason: &event.msg })
            }
            "" | "bookTicker" if !symbol.is_empty() => {
                out(Update::Quote {
                    symbol,
                    id: event.u.whole(),
                    time,
                    bid: event.b.side(),
                    ask: event.a.side(),
                });
            }
            _ => {}
        }
        Ok(())
    }
}

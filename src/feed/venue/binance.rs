//! Binance spot and USD-margined futures.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::candles::{CandleApi, CandlePage};
use super::json::{Number, Text, candles, escaped, parse};
use super::protocol::{Dialect, Out, Protocol, Request, TradeId, Update};
use crate::market::Venue;

/// The server does not answer a message of over 4,088 bytes.
const MAX_MESSAGE: usize = 3500;
/// It allows five messages a second, pings and pongs included.
const MESSAGE_SPACING: Duration = Duration::from_millis(350);
/// It closes every connection after 24 hours.
const LIFETIME: Duration = Duration::from_secs(23 * 3600 + 1800);

const SPOT_CANDLES: CandleApi = CandleApi {
    unknown_symbol: Some("Invalid symbol"),
    ..CandleApi::of(
        "https://api.binance.com",
        |page| klines("/api/v3", page),
        |body| candles(body, [0, 1, 2, 3, 4, 5]),
    )
};

pub(super) static SPOT: Protocol = Protocol {
    message_spacing: MESSAGE_SPACING,
    barred_advice: "in the US give --feed-url wss://stream.binance.us:9443 and --rest-url https://api.binance.us",
    candles: Some(SPOT_CANDLES),
    sample: r#"{"stream":"btcusdt@trade","data":{"e":"trade","E":1767571200124,"s":"BTCUSDT","t":5000000001,"p":"61234.56000000","q":"0.01200000","T":1767571200123,"m":false,"M":true}}"#,
    ..Protocol::of(Venue::Binance, ("wss://stream.binance.com:9443", "/stream"), |_| {
        Ok(Box::new(Binance))
    })
};

pub(super) static FUTURES: Protocol = Protocol {
    symbols_per_connection: 100,
    message_spacing: MESSAGE_SPACING,
    candles: Some(CandleApi {
        base: "https://fapi.binance.com",
        request: |page| klines("/fapi/v1", page),
        // A page weighs 5 of the 2,400 that are allowed a minute.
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

fn compose(request: Request) -> String {
    let channels = request.channels("trade", "bookTicker");
    let streams = request.symbols.iter().flat_map(|symbol| {
        channels.iter().map(|channel| format!("{}@{channel}", symbol.to_lowercase()))
    });
    json!({"method": request.verb().to_uppercase(), "params": streams.collect::<Vec<_>>(), "id": 1})
        .to_string()
}

impl Dialect for Binance {
    fn requests(&mut self, request: Request) -> Vec<String> {
        request.split(MAX_MESSAGE, &compose).into_iter().map(compose).collect()
    }

    fn lifetime(&self) -> Option<Duration> {
        Some(LIFETIME)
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
            "serverShutdown" => out(Update::Closing),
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

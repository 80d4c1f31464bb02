//! Coinbase Exchange.

use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use super::candles::{CandleApi, CandlePage};
use super::json::{Number, Text, candles, escaped, parse, rfc3339};
use super::protocol::{Dialect, Out, Protocol, Request, TradeId, Update};
use crate::market::{Span, Venue};

pub(super) static PROTOCOL: Protocol = Protocol {
    symbols_per_connection: 100,
    refuses_whole_requests: true,
    candles: Some(CandleApi {
        // More are refused.
        page_minutes: 300,
        // Ten requests a second are allowed.
        spacing: Duration::from_millis(125),
        ..CandleApi::of("https://api.exchange.coinbase.com", candle_request, |body| {
            candles(body, [0, 3, 2, 1, 4, 5])
        })
    }),
    sample: r#"{"type":"match","trade_id":900000001,"maker_order_id":"00000000-1111-4222-8333-444444444444","taker_order_id":"55555555-6666-4777-8888-999999999999","side":"buy","size":"0.012","price":"61234.56","product_id":"BTC-USD","sequence":120000000001,"time":"2026-01-05T00:00:00.123456Z"}"#,
    ..Protocol::of(Venue::Coinbase, ("wss://ws-feed.exchange.coinbase.com", "/"), |_| {
        Ok(Box::new(Coinbase))
    })
};

fn candle_request(page: &CandlePage) -> String {
    let (first, last) = (page.period.start, page.period.end - Span::MINUTE);
    format!("/products/{}/candles?granularity=60&start={first}&end={last}", escaped(page.symbol))
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    r#type: Text<'a>,
    product_id: Text<'a>,
    time: Option<Text<'a>>,
    #[serde(alias = "last_trade_id")]
    trade_id: Number,
    price: Number,
    size: Number,
    best_bid: Number,
    best_ask: Number,
    message: Text<'a>,
    reason: Text<'a>,
}

struct Coinbase;

impl Dialect for Coinbase {
    fn requests(&mut self, request: Request) -> Vec<String> {
        let channels = [request.channels("matches", "ticker"), vec!["heartbeat"]].concat();
        vec![
            json!({"type": request.verb(), "product_ids": request.symbols, "channels": channels})
                .to_string(),
        ]
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let message: Message = parse(frame)?;
        let symbol = &*message.product_id;
        let id = message.trade_id.whole();
        let time = || rfc3339(message.time.as_ref()?);
        match (&*message.r#type, id) {
            ("match", _) => out(Update::Trade {
                symbol,
                id: id.map_or(TradeId::None, |last| TradeId::Counted { last, count: 1 }),
                time: time(),
                price: message.price.real(),
                size: message.size.real(),
                on_book: true,
            }),
            ("ticker", _) => out(Update::Quote {
                symbol,
                id,
                time: time(),
                bid: message.best_bid.side(),
                ask: message.best_ask.side(),
            }),
            (kind @ ("last_match" | "heartbeat"), Some(id)) => {
                out(Update::LatestTrade { symbol, id, is_opening: kind == "last_match" })
            }
            ("error", _) => out(Update::Refused {
                symbol: None,
                reason: &format!("{}: {}", &*message.message, &*message.reason),
            }),
            _ => {}
        }
        Ok(())
    }
}

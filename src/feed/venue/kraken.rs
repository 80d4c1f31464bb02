//! Kraken spot, version 2.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use super::candles::{CandleApi, CandlePage, Complaint};
use super::json::{Number, Text, candles, escaped, parse, rfc3339};
use super::protocol::{Dialect, Out, Outgoing, Protocol, Request, TradeId, Update};
use crate::market::{Candle, Venue};

pub(super) static PROTOCOL: Protocol = Protocol {
    first_retry: Duration::from_secs(5),
    candles: Some(CandleApi {
        // It serves only the latest, at one request a second.
        page_minutes: 720,
        max_pages: 1,
        spacing: Duration::from_millis(1100),
        ..CandleApi::of("https://api.kraken.com", candle_request, read_candles)
    }),
    sample: r#"{"channel":"trade","type":"update","data":[{"symbol":"BTC/USD","side":"sell","price":61234.5,"qty":0.01200000,"ord_type":"market","trade_id":90000001,"timestamp":"2026-01-05T00:00:00.123456Z"}]}"#,
    ..Protocol::of(Venue::Kraken, ("wss://ws.kraken.com", "/v2"), |_| Ok(Box::new(Kraken)))
};

fn candle_request(page: &CandlePage) -> String {
    format!("/0/public/OHLC?pair={}&interval=1", escaped(&rest_name(page.symbol)))
}

/// REST still goes by Kraken's older names for two coins.
fn rest_name(symbol: &str) -> String {
    let older = |coin| match coin {
        "BTC" => "XBT",
        "DOGE" => "XDG",
        other => other,
    };
    symbol.split('/').map(older).collect()
}

fn read_candles(body: &Value) -> Result<Vec<Candle>, Complaint> {
    if let Some(error) = body["error"][0].as_str() {
        let is_throttled = error.contains("Too many requests") || error.contains("Rate limit");
        return Err(if is_throttled { Complaint::TooFast } else { Complaint::Other(error.into()) });
    }
    let rows = body["result"]
        .as_object()
        .and_then(|result| result.values().find(|value| value.is_array()));
    let mut all = candles(rows.unwrap_or(&Value::Null), [0, 1, 2, 3, 4, 6])?;
    // The last is still forming.
    all.pop();
    Ok(all)
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    symbol: Text<'a>,
    timestamp: Text<'a>,
    trade_id: Number,
    price: Number,
    qty: Number,
    bid: Number,
    ask: Number,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    channel: Text<'a>,
    data: Vec<Item<'a>>,
    error: Text<'a>,
    symbol: Option<Text<'a>>,
}

struct Kraken;

impl Dialect for Kraken {
    fn requests(&mut self, request: Request) -> Vec<String> {
        let each = |channel| {
            let mut params = json!({"channel": channel, "symbol": request.symbols});
            match (channel, request.cancels) {
                ("ticker", _) => params["event_trigger"] = "bbo".into(),
                (_, false) => params["snapshot"] = false.into(),
                (_, true) => {}
            }
            json!({"method": request.verb(), "params": params}).to_string()
        };
        request.channels("trade", "ticker").into_iter().map(each).collect()
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Text(json!({"method": "ping"}).to_string()))
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let message: Message = parse(frame)?;
        if !message.error.is_empty() && !message.error.starts_with("Already") {
            out(Update::Refused { symbol: message.symbol.as_deref(), reason: &message.error });
        }
        for item in &message.data {
            let symbol = &*item.symbol;
            let time = rfc3339(&item.timestamp);
            let id = item
                .trade_id
                .whole()
                .map_or(TradeId::None, |last| TradeId::Counted { last, count: 1 });
            match &*message.channel {
                "trade" => out(Update::Trade {
                    symbol,
                    id,
                    time,
                    price: item.price.real(),
                    size: item.qty.real(),
                    on_book: true,
                }),
                "ticker" => out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: item.bid.side(),
                    ask: item.ask.side(),
                }),
                _ => {}
            }
        }
        Ok(())
    }
}

//! OKX, version 5.

use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use super::candles::{CandleApi, CandlePage, Complaint};
use super::json::{Number, Text, candles, escaped, parse};
use super::protocol::{Dialect, Ending, Out, Outgoing, Protocol, Request, TradeId, Update};
use crate::market::{Candle, Span, Venue};

pub(super) static PROTOCOL: Protocol = Protocol {
    spacing: Duration::from_millis(350),
    refuses_whole_requests: true,
    barred_advice: "--feed-url can name wss://wseea.okx.com:8443 for Europe, or wss://wsus.okx.com:8443 for the US",
    candles: Some(CandleApi {
        page_minutes: 100,
        spacing: Duration::from_millis(110),
        ..CandleApi::of("https://www.okx.com", candle_request, read_candles)
    }),
    sample: r#"{"arg":{"channel":"trades","instId":"BTC-USDT"},"data":[{"instId":"BTC-USDT","tradeId":"700000003","px":"61234.5","sz":"0.012","side":"buy","ts":"1767571200123","count":"3","source":"0","seqId":40000000001}]}"#,
    ..Protocol::of(Venue::Okx, ("wss://ws.okx.com:8443", "/ws/v5/public"), |_| Ok(Box::new(Okx)))
};

fn candle_request(page: &CandlePage) -> String {
    let (instrument, end) = (escaped(page.symbol), page.period.end.steps(Span::MILLISECOND));
    format!("/api/v5/market/history-candles?instId={instrument}&bar=1m&after={end}&limit=100")
}

fn read_candles(body: &Value) -> Result<Vec<Candle>, Complaint> {
    let all = match body["code"].as_str() {
        Some("0") => candles(&body["data"], [0, 1, 2, 3, 4, 5])?,
        Some("50011") => return Err(Complaint::TooFast),
        _ => return Err(Complaint::Other(body["msg"].to_string())),
    };
    let closed = all.into_iter().enumerate().filter(|(row, _)| body["data"][row][8] != "0");
    Ok(closed.map(|(_, candle)| candle).collect())
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase", bound(deserialize = "'de: 'a"))]
struct Topic<'a> {
    channel: Text<'a>,
    inst_id: Text<'a>,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Item {
    ts: Number,
    trade_id: Number,
    count: Number,
    px: Number,
    sz: Number,
    bids: Vec<Vec<Number>>,
    asks: Vec<Vec<Number>>,
    bid_px: Number,
    ask_px: Number,
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Message<'a> {
    arg: Topic<'a>,
    data: Vec<Item>,
    event: Text<'a>,
    code: Number,
    msg: Text<'a>,
}

struct Okx;

impl Dialect for Okx {
    fn requests(&mut self, request: Request) -> Vec<String> {
        let channels = request.channels("trades", "bbo-tbt");
        let args = request.symbols.iter().flat_map(|symbol| {
            channels.iter().map(move |channel| json!({"channel": channel, "instId": symbol}))
        });
        vec![json!({"op": request.verb(), "args": args.collect::<Vec<_>>()}).to_string()]
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Text("ping".into()))
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        let message: Message = if frame == b"pong" { return Ok(()) } else { parse(frame)? };
        match (&*message.event, message.code.whole()) {
            ("notice", Some(64_008)) => out(Update::Closing),
            ("error", Some(60_014)) => out(Update::End(Ending::Busy, message.msg.to_string())),
            ("error", _) => out(Update::Refused { symbol: None, reason: &message.msg }),
            _ => {}
        }
        for item in &message.data {
            let symbol = &*message.arg.inst_id;
            let time = item.ts.time();
            let count = item.count.whole().unwrap_or(1);
            let id = item
                .trade_id
                .whole()
                .map_or(TradeId::None, |last| TradeId::Counted { last, count });
            let best = |levels: &[Vec<Number>]| {
                levels.first().and_then(|level| level.first().copied()).unwrap_or_default()
            };
            let quote = |bid: Number, ask: Number| Update::Quote {
                symbol,
                id: None,
                time,
                bid: bid.side(),
                ask: ask.side(),
            };
            match &*message.arg.channel {
                "trades" => out(Update::Trade {
                    symbol,
                    id,
                    time,
                    price: item.px.real(),
                    size: item.sz.real(),
                    on_book: true,
                }),
                "bbo-tbt" => out(quote(best(&item.bids), best(&item.asks))),
                "tickers" => out(quote(item.bid_px, item.ask_px)),
                _ => {}
            }
        }
        Ok(())
    }
}

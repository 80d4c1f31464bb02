//! Massive, formerly Polygon: US stocks and futures.

use std::collections::VecDeque;
use std::fmt;
use std::hash::BuildHasher;
use std::time::Duration;

use anyhow::Context;
use foldhash::quality::FixedState;
use serde::Deserialize;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::{Value, json};
use url::{Position, Url};

use super::candles::{Authorization, CandleApi, CandlePage, Complaint};
use super::json::{Number, Text, candles, escaped, parse_each};
use super::protocol::{Dialect, Ending, Identity, Out, Protocol, Request, TradeId, Update};
use crate::feed::conditions::number_sets_price;
use crate::market::{Candle, Span, Venue};

const HOST: &str = "wss://socket.massive.com";
const MAX_MESSAGE: usize = 16 << 10;
const DELAY: Span = Span::MINUTE.times(15);

const COMMON: Protocol = Protocol {
    keep_alive: Duration::from_secs(12),
    delay: |url| match url.host_str().is_some_and(|host| host.starts_with("delayed")) {
        true => DELAY,
        false => Span::ZERO,
    },
    candles: Some(CandleApi {
        // Only the path and the query, so that the key goes to no other host.
        next: |body, _| {
            Some(Url::parse(body["next_url"].as_str()?).ok()?[Position::BeforePath..].into())
        },
        page_minutes: 30 * 24 * 60,
        spacing: Duration::from_millis(100),
        authorization: Authorization::Bearer,
        ..CandleApi::of("https://api.massive.com", candle_request, read_candles)
    }),
    ..Protocol::of_single_session(Venue::Massive, (HOST, "/stocks"), dialect)
};

pub(super) static STOCKS: Protocol = Protocol {
    sample: r#"[{"ev":"T","sym":"AAPL","i":"52983525029461","x":11,"p":187.25,"s":100,"c":[14,41],"t":1767625200123,"q":3681328,"z":3}]"#,
    ..COMMON
};

pub(super) static FUTURES: Protocol = Protocol {
    venue: Venue::MassiveFutures,
    socket: (HOST, "/futures"),
    sample: r#"[{"ev":"T","sym":"ESH6","p":6912.25,"s":3,"t":1767625200123,"q":32599461}]"#,
    ..COMMON
};

fn dialect(identity: &Identity) -> anyhow::Result<Box<dyn Dialect>> {
    let (key, _) = identity.login.as_ref().context("set MASSIVE_API_KEY")?;
    let login = json!({"action": "auth", "params": key}).to_string();
    Ok(Box::new(Massive { login, asked: VecDeque::new() }))
}

fn candle_request(page: &CandlePage) -> String {
    let ticker = escaped(page.symbol);
    if page.stream.starts_with("/futures") {
        let [start, end] = [page.period.start, page.period.end].map(|time| time.as_nanos());
        return format!(
            "/futures/v1/aggs/{ticker}?resolution=1min&window_start.gte={start}&window_start.lt={end}&limit=50000"
        );
    }
    let ((first, last), adjusted) = (page.millis(), page.is_adjusted);
    format!(
        "/v2/aggs/ticker/{ticker}/range/1/minute/{first}/{last}?adjusted={adjusted}&sort=asc&limit=50000"
    )
}

fn read_candles(body: &Value) -> Result<Vec<Candle>, Complaint> {
    let rows = &body["results"];
    match body["status"].as_str() {
        _ if rows[0].get("window_start").is_some() => {
            candles(rows, ["window_start", "open", "high", "low", "close", "volume"])
        }
        _ if rows.is_array() => candles(rows, ["t", "o", "h", "l", "c", "v"]),
        Some("OK" | "DELAYED") => Ok(Vec::new()),
        _ => Err(Complaint::Other(body.get("error").unwrap_or(&body["message"]).to_string())),
    }
}

/// Whether a trade's conditions keep it from setting a price. In a quote the same key holds a number.
#[derive(Default)]
struct OffBook(bool);

impl<'de> Visitor<'de> for OffBook {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("conditions")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut conditions: A) -> Result<Self, A::Error> {
        while let Some(code) = conditions.next_element::<u64>()? {
            self.0 |= u8::try_from(code).is_ok_and(|code| !number_sets_price(code));
        }
        Ok(self)
    }

    fn visit_u64<E>(self, _: u64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_i64<E>(self, _: i64) -> Result<Self, E> {
        Ok(self)
    }

    fn visit_unit<E>(self) -> Result<Self, E> {
        Ok(self)
    }
}

impl<'de> Deserialize<'de> for OffBook {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self(false))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, bound(deserialize = "'de: 'a"))]
struct Item<'a> {
    ev: Text<'a>,
    sym: Text<'a>,
    t: Number,
    q: Number,
    p: Number,
    s: Number,
    /// The size with its fraction of a share.
    ds: Number,
    c: OffBook,
    bp: Number,
    ap: Number,
    status: Text<'a>,
    message: Text<'a>,
}

struct Massive {
    login: String,
    /// The topics that have had no answer yet. Answers come in order, and an error may name none.
    asked: VecDeque<String>,
}

fn topics(request: Request) -> Vec<String> {
    let channels = request.channels("T", "Q");
    let each = |symbol| channels.iter().map(move |channel| format!("{channel}.{symbol}"));
    request.symbols.iter().flat_map(each).collect()
}

fn compose(request: Request) -> String {
    json!({"action": request.verb(), "params": topics(request).join(",")}).to_string()
}

impl Massive {
    fn take_status(&mut self, status: &str, message: &str, out: Out) {
        let is_named = |topic: &String| message.split([' ', ',']).any(|word| word == topic);
        let (ending, reason) = match status {
            "connected" => return out(Update::Reply(self.login.clone())),
            "auth_success" => return out(Update::Welcome),
            "success" if message.starts_with("unsubscribed") => return,
            "success" => {
                let answered = self.asked.iter().position(is_named).unwrap_or(0);
                return drop(self.asked.remove(answered));
            }
            "error" => {
                let answered = self.asked.iter().position(is_named).unwrap_or(0);
                let Some(topic) = self.asked.remove(answered) else {
                    return out(Update::Warning(format!("the venue says: {message}")));
                };
                let (channel, symbol) = topic.split_at(2);
                let kind = if channel == "T." { "trades" } else { "quotes" };
                let reason = &format!(
                    "{message}; the plan may lack {kind}, or have them only at wss://delayed.massive.com"
                );
                return out(Update::Refused { symbol: Some(symbol), reason });
            }
            "auth_failed" => (
                Ending::LoginRefused,
                format!(
                    "the key was refused: {message}; check MASSIVE_API_KEY, and that its plan has this stream"
                ),
            ),
            "max_connections" => {
                (Ending::Busy, format!("{message}; another program may be using this key"))
            }
            "auth_timeout" | "force_disconnect" => (Ending::Busy, message.into()),
            _ => return out(Update::Warning(format!("the venue says: {status}: {message}"))),
        };
        out(Update::End(ending, reason));
    }
}

impl Dialect for Massive {
    fn open(&mut self, _: Out) {
        self.asked.clear();
    }

    fn requests(&mut self, request: Request) -> Vec<String> {
        self.asked.extend(topics(request).into_iter().filter(|_| !request.cancels));
        request.split(MAX_MESSAGE, &compose).into_iter().map(compose).collect()
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        parse_each(frame, |item: &Item| {
            let (symbol, time) = (&*item.sym, item.t.time());
            match &*item.ev {
                "T" => {
                    let price = item.p.real();
                    let size = if item.ds == Number::Missing { item.s } else { item.ds }.real();
                    // The sequence number restarts each day, and one of a future's may cover several trades.
                    let key = |q| (q, item.t.whole(), price.to_bits(), size.to_bits());
                    let id = item.q.whole().map(|q| FixedState::default().hash_one(key(q)));
                    let id = id.map_or(TradeId::None, TradeId::Opaque);
                    out(Update::Trade { symbol, id, time, price, size, on_book: !item.c.0 });
                }
                "Q" => out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: item.bp.side(),
                    ask: item.ap.side(),
                }),
                "status" => self.take_status(&item.status, &item.message, out),
                _ => {}
            }
        })
    }
}

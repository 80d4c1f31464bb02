//! Alpaca's US stocks, version 2.

use std::collections::VecDeque;
use std::fmt;
use std::time::Duration;

use anyhow::Context;
use serde::Deserialize;
use serde::de::{Deserializer, SeqAccess, Visitor};
use serde_json::{Value, json};

use super::candles::{Authorization, CandleApi, CandlePage, Complaint};
use super::json::{Number, Text, candles, escaped, parse_each, rfc3339};
use super::protocol::{Dialect, Ending, Identity, Out, Protocol, Request, TradeId, Update};
use crate::feed::conditions::{character_sets_price, sets_price_on_nasdaq_tape};
use crate::market::{Candle, Span, Venue};
use crate::numeric::stable_hash;

/// Frames of over 32,768 bytes have been refused.
const MAX_MESSAGE: usize = 16 << 10;
const DELAY: Span = Span::MINUTE.times(15);
const LIMIT: &str =
    "the plan's limit on symbols is reached; the free plan allows 30, and quotes count too";

pub(super) static PROTOCOL: Protocol = Protocol {
    keep_alive: Duration::from_secs(10),
    delay: |url| match stream_name(url.path()) {
        "delayed_sip" | "overnight" => DELAY,
        _ => Span::ZERO,
    },
    candles: Some(CandleApi {
        next: |body, page| {
            Some(format!("{page}&page_token={}", escaped(body["next_page_token"].as_str()?)))
        },
        page_minutes: 10_000,
        spacing: Duration::from_millis(350),
        authorization: Authorization::Headers(["APCA-API-KEY-ID", "APCA-API-SECRET-KEY"]),
        ..CandleApi::of("https://data.alpaca.markets", candle_request, read_candles)
    }),
    sample: r#"[{"T":"t","S":"AAPL","i":52983525029461,"x":"V","p":187.25,"s":100,"c":["@"],"z":"C","t":"2026-01-05T15:00:00.123456789Z"}]"#,
    ..Protocol::of_single_session(
        Venue::Alpaca,
        ("wss://stream.data.alpaca.markets", "/v2/iex"),
        dialect,
    )
};

fn dialect(identity: &Identity) -> anyhow::Result<Box<dyn Dialect>> {
    let (key, secret) =
        identity.login.as_ref().context("set APCA_API_KEY_ID and APCA_API_SECRET_KEY")?;
    let login = json!({"action": "auth", "key": key, "secret": secret}).to_string();
    Ok(Box::new(Alpaca { login, ..Alpaca::default() }))
}

fn stream_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or_default()
}

fn candle_request(page: &CandlePage) -> String {
    let symbol = escaped(page.symbol);
    let (first, last) = (page.period.start, page.period.end - Span::MINUTE);
    // The delayed streams have no candles under their own names.
    let feed = match stream_name(page.stream) {
        "sip" | "delayed_sip" => "sip",
        "boats" | "overnight" => "boats",
        "otc" => "otc",
        _ => "iex",
    };
    let adjustment = if page.is_adjusted { "split" } else { "raw" };
    format!(
        "/v2/stocks/bars?symbols={symbol}&timeframe=1Min&start={first}&end={last}&feed={feed}&adjustment={adjustment}&limit=10000"
    )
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

/// A request that has had no answer yet.
#[derive(Debug, Clone)]
struct Asked {
    symbols: Vec<String>,
    with_quotes: bool,
    cancels: bool,
}

#[derive(Default)]
struct Alpaca {
    login: String,
    /// Answers come in order, and an error names neither its request nor a symbol.
    asked: VecDeque<Asked>,
    /// The halves of requests that were refused, which are tried one at a time from the end.
    halves: Vec<Asked>,
}

fn compose(request: Request) -> String {
    let mut message = json!({"action": request.verb()});
    for channel in request.channels("trades", "quotes") {
        message[channel] = json!(request.symbols);
    }
    message.to_string()
}

impl Alpaca {
    /// Earlier subscriptions stand after an error, so the request is halved to find what fits.
    fn take_refusal(&mut self, reason: &str, is_full: bool, out: Out) {
        let Some(mut asked) = self.asked.pop_front().filter(|asked| !asked.cancels) else {
            return out(Update::Warning(format!("the venue says: {reason}")));
        };
        if asked.symbols.len() > 1 {
            let back = asked.symbols.split_off(asked.symbols.len() / 2);
            return self.halves.extend([Asked { symbols: back, ..asked }, asked]);
        }
        let rest = self.halves.drain(..if is_full { self.halves.len() } else { 0 });
        for symbol in asked.symbols.into_iter().chain(rest.flat_map(|half| half.symbols)) {
            out(Update::Refused { symbol: Some(&symbol), reason });
        }
    }

    fn try_next_half(&mut self, out: Out) {
        if let Some(Asked { symbols, with_quotes, cancels }) =
            self.halves.pop_if(|_| self.asked.is_empty())
        {
            let symbols = &symbols.iter().map(String::as_str).collect::<Vec<_>>();
            let requests = self.requests(Request { symbols, with_quotes, cancels });
            requests.into_iter().for_each(|request| out(Update::Reply(request)));
        }
    }

    fn take_error(&mut self, item: &Item, out: Out) {
        let said = format!("{} (code {})", &*item.msg, item.code.real());
        let (ending, reason) = match item.code.whole() {
            Some(403) => return out(Update::Welcome),
            Some(400) => return self.take_refusal(&said, false, out),
            Some(405) => return self.take_refusal(&format!("{said}; {LIMIT}"), true, out),
            Some(401 | 402) => (
                Ending::LoginRefused,
                format!(
                    "the key was refused: {said}; check APCA_API_KEY_ID and APCA_API_SECRET_KEY"
                ),
            ),
            Some(408..=411) => (
                Ending::LoginRefused,
                format!(
                    "the key's plan does not cover this stream: {said}; check the path in --feed-url"
                ),
            ),
            Some(406) => (Ending::Busy, format!("{said}; another program may be using this key")),
            _ => (Ending::Lost, said),
        };
        out(Update::End(ending, reason));
    }
}

impl Dialect for Alpaca {
    fn open(&mut self, _: Out) {
        self.asked.clear();
        self.halves.clear();
    }

    fn requests(&mut self, request: Request) -> Vec<String> {
        let each = |part: Request| {
            let Request { symbols, with_quotes, cancels } = part;
            let symbols = symbols.iter().map(|&symbol| symbol.into()).collect();
            self.asked.push_back(Asked { symbols, with_quotes, cancels });
            compose(part)
        };
        request.split(MAX_MESSAGE, &compose).into_iter().map(each).collect()
    }

    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()> {
        parse_each(frame, |item: &Item| {
            let symbol = &*item.symbol;
            let time = rfc3339(&item.t);
            match (&*item.kind, &*item.msg) {
                ("t", _) => {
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
                ("q", _) => out(Update::Quote {
                    symbol,
                    id: None,
                    time,
                    bid: item.bp.side(),
                    ask: item.ap.side(),
                }),
                ("success", "connected") => out(Update::Reply(self.login.clone())),
                ("success", "authenticated") => out(Update::Welcome),
                ("subscription", _) => {
                    self.asked.pop_front();
                    self.try_next_half(out);
                }
                ("error", _) => {
                    self.take_error(item, out);
                    self.try_next_half(out);
                }
                _ => {}
            }
        })
    }
}

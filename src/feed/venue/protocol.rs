//! What a venue's adapter says, and what it must describe.

use std::time::Duration;

use serde_json::Value;

use crate::market::{Candle, Period, Span, Timestamp, Venue};

/// How a venue numbers its trades.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TradeId {
    /// Ids rise by one, and this trade stands for `count` of them up to `last`.
    Counted {
        last: u64,
        count: u64,
    },
    /// Ids only tell trades apart.
    Opaque(u64),
    None,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) enum Update<'a> {
    /// One that is not `on_book` keeps its place among the ids, but is no market price.
    Trade {
        symbol: &'a str,
        id: TradeId,
        time: Option<Timestamp>,
        price: f64,
        size: f64,
        on_book: bool,
    },
    /// A side that is none is unchanged, and zero is empty. Ids rise, but may skip.
    Quote {
        symbol: &'a str,
        id: Option<u64>,
        time: Option<Timestamp>,
        bid: Option<f64>,
        ask: Option<f64>,
    },
    /// The id of the symbol's latest trade. `is_opening` if it came with the subscription.
    LatestTrade {
        symbol: &'a str,
        id: u64,
        is_opening: bool,
    },
    /// The venue is ready for subscriptions.
    Welcome,
    Reply(String),
    KeepAliveEvery(Duration),
    /// A request was turned down. Without a symbol, the reason may name one.
    Refused {
        symbol: Option<&'a str>,
        reason: &'a str,
    },
    /// This connection is of no more use, but another may be.
    Reconnect(String),
    /// No retry will help.
    Fatal(String),
}

pub(super) type Out<'a> = &'a mut dyn FnMut(Update<'_>);

/// A request to start or stop sending some symbols' trades, and perhaps their quotes.
#[derive(Debug, Clone, Copy)]
pub(super) struct Request<'a> {
    pub(super) symbols: &'a [&'a str],
    pub(super) with_quotes: bool,
    pub(super) cancels: bool,
}

impl Request<'_> {
    pub(super) fn verb(&self) -> &'static str {
        if self.cancels { "unsubscribe" } else { "subscribe" }
    }

    /// `trades`, and `quotes` if they are wanted.
    pub(super) fn channels(&self, trades: &'static str, quotes: &'static str) -> Vec<&'static str> {
        [trades].into_iter().chain(self.with_quotes.then_some(quotes)).collect()
    }
}

/// One connection's side of a protocol.
pub(super) trait Dialect: Send {
    /// Called on connecting. Subscriptions wait for [`Update::Welcome`].
    fn open(&mut self, out: Out) {
        out(Update::Welcome);
    }

    fn requests(&mut self, request: Request) -> Vec<String>;

    /// None for a WebSocket ping.
    fn keep_alive(&mut self) -> Option<String> {
        None
    }

    /// An error is one unreadable frame.
    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()>;
}

/// What users tell a venue about themselves.
#[derive(Clone, Default)]
pub(crate) struct Identity {
    /// An API key's id and secret, or a user and a password.
    pub(crate) login: Option<(String, String)>,
    /// Our company id and theirs.
    pub(crate) fix_ids: (String, String),
}

pub(super) struct Protocol {
    pub(super) venue: Venue,
    /// The address without its path, and the path.
    pub(super) socket: (&'static str, &'static str),
    pub(super) dialect: fn(&Identity) -> anyhow::Result<Box<dyn Dialect>>,
    pub(super) symbols_per_connection: usize,
    pub(super) keep_alive: Duration,
    /// The least time between two connections, and before a retry of one that failed.
    pub(super) spacing: Duration,
    pub(super) first_retry: Duration,
    /// One bad symbol fails the others in its request.
    pub(super) refuses_whole_requests: bool,
    /// The market closes, so silence alone is no outage.
    pub(super) closes: bool,
    pub(super) candles: Option<CandleApi>,
    /// A frame with one trade, for the benchmark.
    pub(super) sample: &'static str,
}

impl Protocol {
    /// The usual limits, for a description to start from.
    pub(super) const fn of(
        venue: Venue,
        socket: (&'static str, &'static str),
        dialect: fn(&Identity) -> anyhow::Result<Box<dyn Dialect>>,
    ) -> Self {
        Self {
            venue,
            socket,
            dialect,
            symbols_per_connection: 200,
            keep_alive: Duration::from_secs(15),
            spacing: Duration::ZERO,
            first_retry: Duration::from_millis(500),
            refuses_whole_requests: false,
            closes: false,
            candles: None,
            sample: "",
        }
    }
}

/// One request for one-minute candles.
pub(super) struct CandlePage<'a> {
    pub(super) symbol: &'a str,
    pub(super) period: Period,
    /// The last part of the socket's path.
    pub(super) stream: &'a str,
}

impl CandlePage<'_> {
    /// The opening times of the first candle and the last, in milliseconds.
    pub(super) fn millis(&self) -> (i64, i64) {
        let [first, last] = [self.period.start, self.period.end - Span::MINUTE]
            .map(|time| time.steps(Span::MILLISECOND));
        (first, last)
    }
}

/// A failure that a venue reports in the body of its answer.
#[derive(Debug)]
pub(super) enum Complaint {
    TooFast,
    Other(String),
}

#[derive(Clone, Copy)]
pub(super) struct CandleApi {
    pub(super) base: &'static str,
    /// The path and the query.
    pub(super) request: fn(&CandlePage) -> String,
    pub(super) read: fn(&Value) -> Result<Vec<Candle>, Complaint>,
    pub(super) page_minutes: i64,
    /// How many pages back the venue serves.
    pub(super) max_pages: i64,
    /// Between requests: well within the limit, which other programs on this address share.
    pub(super) spacing: Duration,
    /// The headers that carry the login.
    pub(super) login_headers: Option<[&'static str; 2]>,
}

//! What a venue's adapter says, and what it must describe.

use std::num::NonZeroU32;
use std::time::Duration;

use url::Url;

use super::candles::CandleApi;
use super::fix;
use crate::market::{Candle, Span, Timestamp, Venue};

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
    /// The symbol's ticks are of this contract from now on.
    Contract {
        symbol: &'a str,
        id: NonZeroU32,
    },
    /// A bar of a replay.
    Candle {
        symbol: &'a str,
        candle: Candle,
        publisher: u16,
    },
    /// A tick that a replay has sent again.
    Duplicate,
    /// A replay has reached the present.
    CaughtUp,
    /// The venue has left out ticks of any of the symbols, as we were slow.
    Skipped,
    /// What was missed before this connection will not be replayed.
    Missed,
    /// The time on the venue's clock.
    Clock(Timestamp),
    /// The venue is ready for subscriptions.
    Welcome,
    Reply(String),
    KeepAliveEvery(Duration),
    /// A request was turned down. Without a symbol, the reason may name one.
    Refused {
        symbol: Option<&'a str>,
        reason: &'a str,
    },
    Warning(String),
    /// The venue will soon close this connection.
    Closing,
    End(Ending, String),
}

/// Why a connection is of no more use, which decides when the next is tried.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Lost,
    /// The venue has no room for another connection.
    Busy,
    /// The counterparty has ended its session, and does not say that its hours are over.
    LoggedOut,
    OutsideHours,
    /// The key, the password or the plan. Fatal unless a login has worked before.
    LoginRefused,
    /// No retry will help.
    Fatal,
    /// Data has stopped on a connection that is otherwise alive.
    Silent,
    /// The same, while another channel flows.
    ChannelSilent,
    /// We replace the connection, though nothing is known to be wrong.
    Renewed,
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

    /// As several requests, each of which `compose` makes into no more than `limit` bytes.
    pub(super) fn split(self, limit: usize, compose: &impl Fn(Self) -> String) -> Vec<Self> {
        if self.symbols.len() < 2 || compose(self).len() <= limit {
            return vec![self];
        }
        let (front, back) = self.symbols.split_at(self.symbols.len() / 2);
        [front, back].map(|symbols| Self { symbols, ..self }.split(limit, compose)).concat()
    }
}

/// What goes out on a connection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Outgoing {
    Text(String),
    /// Only on a WebSocket.
    Ping,
}

/// Our side of a protocol, over one connection after another.
pub(super) trait Dialect: Send {
    /// Called at each new connection. Subscriptions wait for [`Update::Welcome`].
    fn open(&mut self, out: Out) {
        out(Update::Welcome);
    }

    /// Where the first connection's ticks begin, if the venue replays.
    fn replay_from(&mut self, _time: Timestamp) {}

    fn requests(&mut self, request: Request) -> Vec<String>;

    /// What follows a round of requests.
    fn start(&mut self) -> Option<String> {
        None
    }

    fn keep_alive(&mut self) -> Option<Outgoing> {
        Some(Outgoing::Ping)
    }

    /// How long a connection that has just subscribed can serve.
    fn lifetime(&self) -> Option<Duration> {
        None
    }

    /// A last message, which the venue answers with an [`Update::End`].
    fn log_out(&mut self) -> Option<String> {
        None
    }

    /// What the messages may hold that must not be shown, besides the login.
    fn secrets(&self) -> Vec<String> {
        Vec::new()
    }

    /// An error is one unreadable frame.
    fn decode(&mut self, frame: &[u8], out: Out) -> anyhow::Result<()>;
}

/// What users tell a venue about themselves.
#[derive(Clone, Default)]
pub(crate) struct Identity {
    /// An API key's id and secret, a user and a password, or a key and nothing.
    pub(crate) login: Option<(String, String)>,
    /// Databento's.
    pub(crate) dataset: String,
    /// FIX's. Other venues have the defaults, so no certificate and no session hours.
    pub(crate) fix: fix::Options,
}

/// How the bytes of a connection divide into frames.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Framing {
    WebSocket,
    Fix,
    /// The dialect gets the bytes as they come.
    None,
}

pub(super) struct Protocol {
    pub(super) venue: Venue,
    /// The address without its path, and the path.
    pub(super) socket: (&'static str, &'static str),
    pub(super) framing: Framing,
    pub(super) dialect: fn(&Identity) -> anyhow::Result<Box<dyn Dialect>>,
    pub(super) symbols_per_connection: usize,
    pub(super) keep_alive: Duration,
    /// The least time between two connections, and between two messages on one.
    pub(super) spacing: Duration,
    pub(super) message_spacing: Duration,
    /// The wait after a connection that worked, and after the first that did not.
    pub(super) reconnect_after: Duration,
    pub(super) first_retry: Duration,
    /// One bad symbol fails the others in its request.
    pub(super) refuses_whole_requests: bool,
    /// The market closes, so silence alone is no outage.
    pub(super) closes: bool,
    /// Some counterparties have only quotes, and the monitor then follows the mid.
    pub(super) may_lack_trades: bool,
    /// The venue sends again what a connection has missed, and history too.
    pub(super) replays: bool,
    /// How far the stream at this address runs behind the market.
    pub(super) delay: fn(&Url) -> Span,
    pub(super) candles: Option<CandleApi>,
    /// What to try if the venue bars this address, and if it hangs up on a login.
    pub(super) barred_advice: &'static str,
    pub(super) login_advice: &'static str,
    /// For the benchmark: one trade as JSON, if the venue has such an encoding.
    pub(super) sample: &'static str,
}

impl Protocol {
    pub(super) fn has_history(&self) -> bool {
        self.candles.is_some() || self.replays
    }

    /// The usual limits, for a description to start from.
    pub(super) const fn of(
        venue: Venue,
        socket: (&'static str, &'static str),
        dialect: fn(&Identity) -> anyhow::Result<Box<dyn Dialect>>,
    ) -> Self {
        Self {
            venue,
            socket,
            framing: Framing::WebSocket,
            dialect,
            symbols_per_connection: 200,
            keep_alive: Duration::from_secs(15),
            spacing: Duration::ZERO,
            message_spacing: Duration::ZERO,
            reconnect_after: Duration::from_millis(60),
            first_retry: Duration::from_millis(500),
            refuses_whole_requests: false,
            closes: false,
            may_lack_trades: false,
            replays: false,
            delay: |_| Span::ZERO,
            candles: None,
            barred_advice: "--feed-url can name a host for your region",
            login_advice: "",
            sample: "",
        }
    }

    /// For a market that closes, and a plan with one connection whose place is not freed at once.
    pub(super) const fn of_single_session(
        venue: Venue,
        socket: (&'static str, &'static str),
        dialect: fn(&Identity) -> anyhow::Result<Box<dyn Dialect>>,
    ) -> Self {
        Self {
            symbols_per_connection: usize::MAX,
            reconnect_after: Duration::from_secs(1),
            first_retry: Duration::from_secs(1),
            closes: true,
            ..Self::of(venue, socket, dialect)
        }
    }
}

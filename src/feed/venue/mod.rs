//! Live feeds from venues. An adapter says how to subscribe and how to decode; the rest is shared.

mod absence;
mod alpaca;
mod attempt;
mod binance;
mod bybit;
mod candles;
mod coinbase;
mod connection;
pub(crate) mod databento;
mod decoders;
mod downstream;
mod feed;
pub(crate) mod fix;
mod handover;
mod history;
mod json;
mod kraken;
mod listed;
mod massive;
mod normalizer;
mod okx;
mod probe;
mod protocol;
mod queue;
mod retry;
mod sequence;
mod session;
mod shared;
mod silence;
mod socket;
mod subscriber;
#[cfg(test)]
mod tests;
mod trace;
mod warm_up;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};

pub(crate) use decoders::SampleDecoder;
pub(crate) use feed::VenueFeed;
pub(crate) use probe::{CandleSample, Expectations};
pub(crate) use protocol::Identity;
pub(crate) use trace::Trace;

use crate::market::{Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use protocol::Protocol;
use shared::Shared;

/// The longest frame or answer. A venue's opening snapshot can pass a megabyte.
const MAX_FRAME: usize = 16 << 20;

static PROTOCOLS: [&Protocol; 12] = [
    &binance::SPOT,
    &binance::FUTURES,
    &coinbase::PROTOCOL,
    &kraken::PROTOCOL,
    &okx::PROTOCOL,
    &bybit::SPOT,
    &bybit::LINEAR,
    &alpaca::PROTOCOL,
    &massive::STOCKS,
    &massive::FUTURES,
    &databento::PROTOCOL,
    &fix::PROTOCOL,
];

fn protocol(venue: Venue) -> &'static Protocol {
    PROTOCOLS.iter().find(|protocol| protocol.venue == venue).expect("every venue has a protocol")
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Subscription {
    /// As the venue spells it.
    pub(crate) name: String,
    pub(crate) symbol: Symbol,
    pub(crate) with_quotes: bool,
}

#[derive(Clone)]
pub(crate) struct Options {
    /// The feed's place among the inputs.
    pub(crate) input: u32,
    /// In place of the venue's own addresses.
    pub(crate) socket_url: Option<String>,
    pub(crate) rest_url: Option<String>,
    pub(crate) identity: Identity,
    pub(crate) stale_after: Option<Duration>,
    pub(crate) warms_up: bool,
    /// Whether a warm-up may use history that is charged for.
    pub(crate) buys_history: bool,
    /// For symbols restored from a checkpoint, their last tick.
    pub(crate) known_until: Arc<HashMap<Symbol, Timestamp>>,
    pub(crate) metrics: Arc<Metrics>,
    /// Once true, each connection logs out and closes. Its receivers last until then.
    pub(crate) stop: watch::Sender<bool>,
    pub(crate) trace: Option<mpsc::UnboundedSender<Trace>>,
}

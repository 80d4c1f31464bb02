//! Live feeds from venues. An adapter says how to subscribe and how to decode; the rest is shared.

mod alpaca;
mod binance;
mod bybit;
mod coinbase;
mod connection;
mod downstream;
mod fix;
mod history;
mod json;
mod kraken;
mod normalizer;
mod okx;
mod protocol;
mod sequence;
mod session;
mod silence;
mod socket;
#[cfg(test)]
mod tests;
mod warm_up;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use tokio::sync::mpsc;
use url::Url;

#[cfg(any(test, fuzzing))]
pub(crate) use fix::find_message as find_fix_message;
pub(crate) use protocol::Identity;

use crate::market::{Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use crate::runtime::Message;
use crate::wire::Pacer;
use downstream::SessionCommand;
use protocol::{Protocol, Update};
use session::Session;
use warm_up::WarmUp;

/// The longest frame or answer. A venue's opening snapshot can pass a megabyte.
const MAX_FRAME: usize = 16 << 20;
/// Within the strictest venue's limit, of 150 connections in ten minutes.
const CONNECTIONS: (Duration, u32) = (Duration::from_secs(15), 105);

static PROTOCOLS: [&Protocol; 9] = [
    &binance::SPOT,
    &binance::FUTURES,
    &coinbase::PROTOCOL,
    &kraken::PROTOCOL,
    &okx::PROTOCOL,
    &bybit::SPOT,
    &bybit::LINEAR,
    &alpaca::PROTOCOL,
    &fix::PROTOCOL,
];

fn protocol(venue: Venue) -> &'static Protocol {
    PROTOCOLS.iter().find(|protocol| protocol.venue == venue).expect("every venue has a protocol")
}

#[derive(Debug, Clone, PartialEq, Eq)]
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
    /// For symbols restored from a checkpoint, their last tick.
    pub(crate) known_until: Arc<HashMap<Symbol, Timestamp>>,
    pub(crate) metrics: Arc<Metrics>,
}

/// What all connections to one venue share.
struct Shared {
    protocol: &'static Protocol,
    url: Url,
    options: Options,
    attempts: Pacer,
    spacing: Pacer,
    requests: Pacer,
}

struct SessionHandle {
    commands: mpsc::UnboundedSender<SessionCommand>,
    subscriptions: Vec<Subscription>,
    with_quotes: bool,
}

/// One venue's connections. They end when they fail for good, or with the runtime.
pub(crate) struct VenueFeed {
    shared: Arc<Shared>,
    connections: Vec<SessionHandle>,
}

fn socket_url(protocol: &Protocol, given: Option<&str>) -> anyhow::Result<Url> {
    let (base, path) = protocol.socket;
    let schemes: &[&str] =
        if base.is_empty() { &socket::FIX_SCHEMES } else { &socket::WEB_SCHEMES };
    let text = given.unwrap_or(base);
    let text = if text.contains("://") { text.into() } else { format!("{}://{text}", schemes[0]) };
    let advice = || {
        format!(
            "--feed-url must be like {}://HOST:PORT, or {}://HOST:PORT for TLS",
            schemes[0], schemes[1]
        )
    };
    let mut url = Url::parse(&text).with_context(advice)?;
    ensure!(schemes.contains(&url.scheme()) && url.port_or_known_default().is_some(), advice());
    if url.path().len() <= 1 {
        url.set_path(path);
    }
    Ok(url)
}

impl VenueFeed {
    /// Checks the options. Nothing connects before [`subscribe`](Self::subscribe).
    pub(crate) fn new(venue: Venue, options: Options) -> anyhow::Result<Self> {
        let protocol = protocol(venue);
        let url = socket_url(protocol, options.socket_url.as_deref()).context(venue.name())?;
        (protocol.dialect)(&options.identity).context(venue.name())?;
        let shared = Shared {
            attempts: Pacer::new(CONNECTIONS.0, CONNECTIONS.1),
            spacing: Pacer::new(protocol.spacing, 0),
            requests: Pacer::new(protocol.candles.map_or(Duration::ZERO, |api| api.spacing), 0),
            protocol,
            url,
            options,
        };
        Ok(Self { shared: shared.into(), connections: Vec::new() })
    }

    /// Makes `wanted` the venue's symbols. Those that stay are not disturbed.
    pub(crate) fn subscribe(&mut self, wanted: &[Subscription], sender: &mpsc::Sender<Message>) {
        let Shared { protocol, options, .. } = &*self.shared.clone();
        for connection in &mut self.connections {
            let has_ended = connection.commands.is_closed();
            let dropped =
                connection.subscriptions.extract_if(.., |own| has_ended || !wanted.contains(own));
            // A connection that has ended has said why.
            let _ = connection
                .commands
                .send(SessionCommand::Remove(dropped.map(|own| own.name).collect()));
        }
        let is_new = |new: &&Subscription| {
            self.connections.iter().all(|connection| !connection.subscriptions.contains(new))
        };
        let mut added = vec![Vec::new(); self.connections.len()];
        let mut to_warm = Vec::new();
        for new in wanted.iter().filter(is_new).collect::<Vec<_>>() {
            let is_single = protocol.symbols_per_connection == usize::MAX;
            let with_quotes =
                if is_single { wanted.iter().any(|any| any.with_quotes) } else { new.with_quotes };
            let has_room = |connection: &SessionHandle| {
                let fits = is_single || connection.with_quotes == with_quotes;
                fits && !connection.commands.is_closed()
                    && connection.subscriptions.len() < protocol.symbols_per_connection
            };
            let index = self
                .connections
                .iter()
                .position(has_room)
                .unwrap_or_else(|| self.connect(with_quotes, sender));
            self.connections[index].subscriptions.push(new.clone());
            added.resize(self.connections.len(), Vec::new());
            added[index].push(new.clone());
            to_warm.push((new.clone(), self.connections[index].commands.clone()));
        }
        let api = protocol.candles.filter(|_| options.warms_up && !to_warm.is_empty());
        for (connection, subscriptions) in self.connections.iter().zip(added) {
            let _ = connection
                .commands
                .send(SessionCommand::Add { subscriptions, warms_up: api.is_some() });
        }
        if let Some(api) = api {
            tokio::spawn(WarmUp::run(self.shared.clone(), api, to_warm));
        }
    }

    fn connect(&mut self, with_quotes: bool, sender: &mpsc::Sender<Message>) -> usize {
        let venue = self.shared.protocol.venue.name();
        let index = self.connections.len();
        let name = if index == 0 { venue.into() } else { format!("{venue}/{}", index + 1) };
        let (commands, inbox) = mpsc::unbounded_channel();
        tokio::spawn(
            Session::new(name, self.shared.clone(), with_quotes, inbox, sender.clone()).run(),
        );
        self.connections.push(SessionHandle { commands, subscriptions: Vec::new(), with_quotes });
        index
    }
}

/// For each venue: a frame with one trade if it sends JSON, and a function that decodes a frame
/// and returns the sum of its trades' prices.
pub(crate) fn decoders() -> impl Iterator<Item = (Venue, &'static str, impl FnMut(&[u8]) -> f64)> {
    let identity = Identity { login: Some(Default::default()), fix_ids: Default::default() };
    PROTOCOLS.iter().filter_map(move |protocol| {
        let mut dialect = (protocol.dialect)(&identity).ok()?;
        dialect.requests(protocol::Request { symbols: &["A"], with_quotes: true, cancels: false });
        let decode = move |frame: &[u8]| {
            let mut sum = 0.0;
            let mut add = |update: Update| {
                if let Update::Trade { price, .. } = update {
                    sum += price;
                }
            };
            dialect.decode(frame, &mut add).map_or(0.0, |()| sum)
        };
        Some((protocol.venue, protocol.sample, decode))
    })
}

//! The venues of a run, whose symbols can change while they run.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};

use super::FeedOptions;
use super::spec::FeedSpec;
use crate::feed::venue::{self, Identity, Subscription, Trace, VenueFeed};
use crate::market::{Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use crate::runtime::Message;
use crate::settings::{PriceSource, SettingsBySymbol};

/// Time for every connection to log out and close.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);

/// A venue, and the dataset if it has any.
type Key = (Venue, String);

#[derive(Debug, thiserror::Error)]
#[error("every venue has failed")]
pub(crate) struct VenuesFailed {
    pub(crate) exit_code: u8,
}

fn url_for(venue: Venue, urls: &[String]) -> Option<String> {
    let own = urls.iter().find_map(|url| url.strip_prefix(venue.name())?.strip_prefix('='));
    let is_for_all =
        |url: &&str| url.split_once('=').is_none_or(|(name, _)| Venue::named(name).is_none());
    own.or_else(|| urls.iter().map(String::as_str).find(is_for_all)).map(String::from)
}

fn login(venue: Venue) -> Option<(String, String)> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let key = |name| variable(name).map(|key| (key.trim().into(), String::new()));
    match venue {
        Venue::Alpaca => variable("APCA_API_KEY_ID").zip(variable("APCA_API_SECRET_KEY")),
        Venue::Massive | Venue::MassiveFutures => key("MASSIVE_API_KEY"),
        Venue::Databento => key("DATABENTO_API_KEY"),
        Venue::Fix => Some(
            ["WAVEVOL_FIX_USERNAME", "WAVEVOL_FIX_PASSWORD"]
                .map(|name| variable(name).unwrap_or_default())
                .into(),
        ),
        _ => None,
    }
}

pub(crate) struct Venues {
    /// Each venue's place among the inputs counts from here.
    first_input: u32,
    pub(crate) known_until: Arc<HashMap<Symbol, Timestamp>>,
    pub(crate) trace: Option<mpsc::UnboundedSender<Trace>>,
    pub(crate) feeds: HashMap<Key, VenueFeed>,
    stop: watch::Sender<bool>,
}

/// The venues' symbols, checked and ready to be subscribed to.
pub(crate) struct VenueChange {
    new_feeds: Vec<(Key, VenueFeed)>,
    wanted: HashMap<Key, Vec<Subscription>>,
    settings: Arc<SettingsBySymbol>,
    sender: mpsc::Sender<Message>,
}

impl Venues {
    pub(crate) fn new(first_input: u32) -> Self {
        let stop = watch::Sender::new(false);
        Self { first_input, known_until: Arc::default(), trace: None, feeds: HashMap::new(), stop }
    }

    /// Changes nothing.
    pub(crate) fn prepare(
        &self,
        specs: &[FeedSpec],
        options: &FeedOptions,
        settings: &Arc<SettingsBySymbol>,
        metrics: &Arc<Metrics>,
        sender: mpsc::Sender<Message>,
    ) -> anyhow::Result<VenueChange> {
        let mut new_feeds: Vec<(Key, VenueFeed)> = Vec::new();
        let mut wanted = HashMap::<Key, Vec<_>>::new();
        for (feed, spec) in specs.iter().filter_map(|feed| Some((feed, feed.venue()?))) {
            let (venue, key) = (spec.venue, (spec.venue, spec.dataset.clone()));
            if !self.feeds.contains_key(&key) && !wanted.contains_key(&key) {
                let place = Venue::ALL.iter().position(|&own| own == venue).unwrap_or_default();
                let options = venue::Options {
                    input: self.first_input + place as u32,
                    socket_url: url_for(venue, &options.socket_urls),
                    rest_url: url_for(venue, &options.rest_urls),
                    identity: Identity {
                        login: login(venue),
                        dataset: spec.dataset.clone(),
                        fix: if venue == Venue::Fix {
                            options.fix.clone()
                        } else {
                            Default::default()
                        },
                    },
                    stale_after: options.stale_after,
                    warms_up: options.warms_up,
                    buys_history: options.buys_history,
                    known_until: self.known_until.clone(),
                    metrics: metrics.clone(),
                    stop: self.stop.clone(),
                    trace: self.trace.clone(),
                };
                // Only a venue's further datasets need more than its name.
                let is_first = self.feeds.keys().chain(wanted.keys()).all(|own| own.0 != venue);
                let name = if is_first { venue.name().into() } else { feed.to_string() };
                new_feeds.push((key.clone(), VenueFeed::new(venue, name, options)?));
            }
            wanted.entry(key).or_default().extend(spec.symbols.iter().map(|(name, symbol)| {
                Subscription {
                    name: name.clone(),
                    symbol: symbol.clone(),
                    with_quotes: settings.of(symbol).price == PriceSource::Mid,
                }
            }));
        }
        Ok(VenueChange { new_feeds, wanted, settings: settings.clone(), sender })
    }

    /// Symbols that stay are not disturbed.
    pub(crate) fn apply(
        &mut self,
        VenueChange { new_feeds, wanted, settings, sender }: VenueChange,
    ) {
        self.feeds.extend(new_feeds);
        let of = |key: &Key| wanted.get(key).map_or(&[][..], Vec::as_slice);
        // All go before any comes, since a symbol may move from one venue to another.
        for (key, feed) in &mut self.feeds {
            feed.retain(of(key));
        }
        for (key, feed) in &mut self.feeds {
            feed.subscribe(of(key), &settings, &sender);
        }
    }

    /// Does nothing until it is awaited.
    pub(crate) fn closing(&self) -> impl Future<Output = ()> + use<> {
        let stop = self.stop.clone();
        async move {
            stop.send_replace(true);
            let _ = tokio::time::timeout(CLOSE_TIMEOUT, stop.closed()).await;
        }
    }
}

//! Starts live feeds, and changes the venues' symbols while they run.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::spec::FeedSpec;
use crate::feed::venue::{self, Identity, Subscription, VenueFeed};
use crate::feed::{self, MarketDesign, Origin, Progress, Reader, decode, sim};
use crate::market::{Span, Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use crate::runtime::{Message, Source};
use crate::settings::{PriceSource, SettingsBySymbol};
use crate::wire::{Access, ClientLimits, ConnectionLimit, NatsAddress};

/// The simulated market warms up on this many bars, but on no more than two days.
const SIMULATED_BARS: i64 = 3000;
const VENUE_QUEUE: usize = 16;

/// What live feeds need besides their spec.
#[derive(Clone)]
pub(crate) struct FeedOptions {
    pub(crate) decode: decode::Options,
    pub(crate) access: Access,
    pub(crate) nats: Option<NatsAddress>,
    pub(crate) seed: u64,
    pub(crate) warms_up: bool,
    pub(crate) stale_after: Option<Duration>,
    /// Each `URL` or `VENUE=URL`.
    pub(crate) socket_urls: Vec<String>,
    pub(crate) rest_urls: Vec<String>,
    pub(crate) fix_ids: (String, String),
}

fn url_for(venue: Venue, urls: &[String]) -> Option<String> {
    let own = urls.iter().find_map(|url| url.strip_prefix(venue.name())?.strip_prefix('='));
    let is_for_all =
        |url: &&str| url.split_once('=').is_none_or(|(name, _)| Venue::named(name).is_none());
    own.or_else(|| urls.iter().map(String::as_str).find(is_for_all)).map(String::from)
}

fn login(venue: Venue) -> Option<(String, String)> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    match venue {
        Venue::Alpaca => variable("APCA_API_KEY_ID").zip(variable("APCA_API_SECRET_KEY")),
        Venue::Fix => Some(
            ["WAVEVOL_FIX_USERNAME", "WAVEVOL_FIX_PASSWORD"]
                .map(|name| variable(name).unwrap_or_default())
                .into(),
        ),
        _ => None,
    }
}

pub(crate) struct Feeds {
    specs: Vec<FeedSpec>,
    options: FeedOptions,
    /// Among the inputs, the venues come first from here, and then the other feeds.
    first_input: u32,
    pub(super) known_until: Arc<HashMap<Symbol, Timestamp>>,
    venues: HashMap<Venue, VenueFeed>,
    /// Weak, so that the run ends when the last connection has failed.
    venue_sender: Option<mpsc::WeakSender<Message>>,
}

impl Feeds {
    /// Adds the feeds' names to `names`.
    pub(crate) fn new(specs: Vec<FeedSpec>, options: FeedOptions, names: &mut Vec<String>) -> Self {
        let first_input = names.len() as u32;
        names.extend(
            Venue::ALL
                .iter()
                .map(|venue| venue.name().into())
                .chain(specs.iter().map(FeedSpec::to_string)),
        );
        Self {
            specs,
            options,
            first_input,
            known_until: Arc::default(),
            venues: HashMap::new(),
            venue_sender: None,
        }
    }

    pub(super) async fn start(
        &mut self,
        settings: &SettingsBySymbol,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Source> {
        let (sender, receiver) = mpsc::channel(VENUE_QUEUE);
        self.venue_sender = Some(sender.downgrade());
        self.apply(self.prepare(&self.specs, settings, metrics, sender)?);
        let listeners =
            self.specs.iter().filter(|spec| matches!(spec, FeedSpec::Listen(_))).count();
        let mut all: Source = Box::pin(ReceiverStream::new(receiver));
        let FeedOptions { access, nats, seed, warms_up, .. } = &self.options;
        for (input, spec) in (self.first_input + Venue::ALL.len() as u32..).zip(&self.specs) {
            let decode =
                decode::Options { header_is_optional: true, ..self.options.decode.clone() };
            let source = match spec {
                FeedSpec::Venue(..) => continue,
                // Opening waits for the first bytes, so it is left to the reader's thread.
                FeedSpec::Stdin => feed::on_thread(feed::deferred(move || {
                    Ok(Box::new(Reader::stream(
                        &Origin::of(Path::new("-")),
                        input,
                        &decode,
                        &Progress::default(),
                    )?))
                }))?,
                FeedSpec::Listen(address) => {
                    let max_senders = (ClientLimits::get().senders / listeners).max(1);
                    let limit =
                        ConnectionLimit::new("senders of ticks", max_senders, metrics.clone());
                    feed::listen(access.bind(address)?, access.clone(), limit, input, decode)?
                }
                FeedSpec::Nats(subject) => {
                    let address = nats.clone().map_or_else(NatsAddress::usual, Ok)?;
                    feed::from_nats(&address, subject.clone(), input, decode, metrics.clone())
                        .await?
                }
                FeedSpec::Sim(symbols) => {
                    let usual = MarketDesign::new(4, *seed);
                    let design = if symbols.is_empty() {
                        usual
                    } else {
                        MarketDesign { symbols: symbols.clone(), ..usual }
                    };
                    let ticks = settings
                        .common
                        .bar
                        .times(if *warms_up { SIMULATED_BARS } else { 0 })
                        .min(Span::DAY.times(2));
                    feed::on_thread(sim::live(
                        design,
                        sim::Past { ticks, ..Default::default() },
                        None,
                        input,
                    ))?
                }
            };
            all = Box::pin(all.merge(source));
        }
        Ok(all)
    }

    /// Checks new feeds, and changes nothing. None if there is no venue before or after.
    pub(super) fn prepare_reload(
        &self,
        specs: &[FeedSpec],
        settings: &SettingsBySymbol,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Option<VenueChange>> {
        let is_venue = |spec: &&FeedSpec| matches!(spec, FeedSpec::Venue(..));
        let is_fixed = |spec: &&FeedSpec| !is_venue(spec);
        ensure!(
            specs.iter().filter(is_fixed).eq(self.specs.iter().filter(is_fixed)),
            "feeds other than venues change only at a restart"
        );
        let sender = self.venue_sender.as_ref().and_then(mpsc::WeakSender::upgrade);
        ensure!(
            sender.is_some() || !specs.iter().any(|spec| is_venue(&spec)),
            "the first venue can be added only at a restart"
        );
        sender.map(|sender| self.prepare(specs, settings, metrics, sender)).transpose()
    }

    fn prepare(
        &self,
        specs: &[FeedSpec],
        settings: &SettingsBySymbol,
        metrics: &Arc<Metrics>,
        sender: mpsc::Sender<Message>,
    ) -> anyhow::Result<VenueChange> {
        let mut change = VenueChange { new_venues: Vec::new(), wanted: Vec::new(), sender };
        for (input, &venue) in (self.first_input..).zip(Venue::ALL) {
            let pairs = specs.iter().flat_map(|spec| match spec {
                FeedSpec::Venue(own, pairs) if *own == venue => &pairs[..],
                _ => &[],
            });
            let subscription = |(name, symbol): &(String, Symbol)| Subscription {
                name: name.clone(),
                symbol: symbol.clone(),
                with_quotes: settings.of(symbol).price == PriceSource::Mid,
            };
            let wanted: Vec<_> = pairs.map(subscription).collect();
            if !wanted.is_empty() && !self.venues.contains_key(&venue) {
                let options = venue::Options {
                    input,
                    socket_url: url_for(venue, &self.options.socket_urls),
                    rest_url: url_for(venue, &self.options.rest_urls),
                    identity: Identity {
                        login: login(venue),
                        fix_ids: self.options.fix_ids.clone(),
                    },
                    stale_after: self.options.stale_after,
                    warms_up: self.options.warms_up,
                    known_until: self.known_until.clone(),
                    metrics: metrics.clone(),
                };
                change.new_venues.push((venue, VenueFeed::new(venue, options)?));
            }
            change.wanted.push((venue, wanted));
        }
        Ok(change)
    }

    pub(super) fn apply(&mut self, VenueChange { new_venues, wanted, sender }: VenueChange) {
        self.venues.extend(new_venues);
        for (venue, wanted) in wanted {
            self.venues
                .get_mut(&venue)
                .into_iter()
                .for_each(|feed| feed.subscribe(&wanted, &sender));
        }
    }
}

/// The venues' symbols, checked and ready to be subscribed to.
pub(super) struct VenueChange {
    new_venues: Vec<(Venue, VenueFeed)>,
    wanted: Vec<(Venue, Vec<Subscription>)>,
    sender: mpsc::Sender<Message>,
}

//! Starts live feeds, and changes the venues' symbols while they run.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::FeedSpec;
use crate::feed::venue::{self, Identity, Subscription, VenueFeed};
use crate::feed::{self, MarketDesign, Origin, Progress, Reader, decode, sim};
use crate::market::{Span, Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use crate::pipeline::{Message, Source};
use crate::settings::{PriceSource, SettingsBySymbol};
use crate::wire::{Access, NatsAddress};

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
        self.subscribe(&self.specs.clone(), settings, metrics, &sender)?;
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
                    feed::listen(access.bind(address)?, access.clone(), input, decode)?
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

    pub(super) fn reload(
        &mut self,
        specs: &[FeedSpec],
        settings: &SettingsBySymbol,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<()> {
        let fixed = |specs: &[FeedSpec]| {
            specs
                .iter()
                .filter(|spec| !matches!(spec, FeedSpec::Venue(..)))
                .cloned()
                .collect::<Vec<_>>()
        };
        let sender = self.venue_sender.as_ref().and_then(mpsc::WeakSender::upgrade);
        if fixed(specs) != fixed(&self.specs)
            || (sender.is_none() && fixed(specs).len() < specs.len())
        {
            tracing::warn!(
                "feeds other than venues, and the first venue, change only at a restart"
            );
        }
        sender.map_or(Ok(()), |sender| self.subscribe(specs, settings, metrics, &sender))
    }

    fn subscribe(
        &mut self,
        specs: &[FeedSpec],
        settings: &SettingsBySymbol,
        metrics: &Arc<Metrics>,
        sender: &mpsc::Sender<Message>,
    ) -> anyhow::Result<()> {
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
                self.venues.insert(venue, VenueFeed::new(venue, options)?);
            }
            self.venues
                .get_mut(&venue)
                .into_iter()
                .for_each(|feed| feed.subscribe(&wanted, sender));
        }
        Ok(())
    }
}

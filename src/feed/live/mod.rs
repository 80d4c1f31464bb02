//! Starts live feeds, and checks a reload's changes to them.

mod spec;
mod venues;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::ensure;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

pub(crate) use spec::FeedSpec;
pub(crate) use venues::VenuesFailed;
use venues::{VenueChange, Venues};

use crate::engine::MAX_AHEAD;
use crate::feed::venue::fix;
use crate::feed::{self, Origin, Progress, Reader, decode, sim};
use crate::market::{Span, Symbol, Timestamp, Venue};
use crate::metrics::Metrics;
use crate::model::market::MarketDesign;
use crate::resources::ClientLimits;
use crate::runtime::{Message, Source};
use crate::settings::SettingsBySymbol;
use crate::wire::{Access, ConnectionLimit, NatsAddress};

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
    pub(crate) buys_history: bool,
    pub(crate) stale_after: Option<Duration>,
    /// Each `URL` or `VENUE=URL`.
    pub(crate) socket_urls: Vec<String>,
    pub(crate) rest_urls: Vec<String>,
    pub(crate) fix: fix::Options,
    pub(crate) refusal_exit_code: u8,
}

pub(crate) struct Feeds {
    specs: Vec<FeedSpec>,
    pub(crate) options: FeedOptions,
    /// Among the inputs, the venues come first from here, and then the other feeds.
    first_input: u32,
    pub(crate) venues: Venues,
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
        Self { specs, options, first_input, venues: Venues::new(first_input), venue_sender: None }
    }

    /// Asks the venues only for what came after each symbol's last tick.
    pub(crate) fn resume_after(&mut self, last_ticks: impl Iterator<Item = (Symbol, Timestamp)>) {
        let present = Timestamp::now();
        // A time in the future will be taken back to this.
        let bounded = |time| if time > present + MAX_AHEAD { present - MAX_AHEAD } else { time };
        self.venues.known_until = Arc::new(last_ticks.map(|own| (own.0, bounded(own.1))).collect());
    }

    pub(crate) async fn start(
        &mut self,
        settings: &Arc<SettingsBySymbol>,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Source> {
        let (sender, receiver) = mpsc::channel(VENUE_QUEUE);
        self.venue_sender = Some(sender.downgrade());
        let change = self.venues.prepare(&self.specs, &self.options, settings, metrics, sender)?;
        self.venues.apply(change);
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
    pub(crate) fn prepare_reload(
        &self,
        specs: &[FeedSpec],
        settings: &Arc<SettingsBySymbol>,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Option<VenueChange>> {
        let is_fixed = |spec: &&FeedSpec| spec.venue().is_none();
        ensure!(
            specs.iter().filter(is_fixed).eq(self.specs.iter().filter(is_fixed)),
            "feeds other than venues change only at a restart"
        );
        let sender = self.venue_sender.as_ref().and_then(mpsc::WeakSender::upgrade);
        ensure!(
            sender.is_some() || specs.iter().all(|spec| is_fixed(&spec)),
            "the first venue can be added only at a restart"
        );
        sender
            .map(|sender| self.venues.prepare(specs, &self.options, settings, metrics, sender))
            .transpose()
    }
}

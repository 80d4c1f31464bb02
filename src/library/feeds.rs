//! Live feeds for an engine.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::Engine;
use super::stream::{Arrival, EventStream};
use crate::engine::RunCounters;
use crate::error::{Error, ErrorKind, Usage};
use crate::feed::live::{self, FeedOptions, FeedSpec, VenuesFailed};
use crate::market::Venue;
use crate::metrics::Metrics;
use crate::runtime::Message;
use crate::settings::SettingsBySymbol;
use crate::source::ReadOptions;
use crate::wire::{Access, NatsAddress};

/// Messages that may wait for the engine.
const QUEUE: usize = 64;

/// Venues, sockets or NATS subjects to [follow](Engine::follow), written as for `wavevol run --feed`.
/// Keys come from the same variables of the environment. FIX needs the command.
#[derive(Debug, Clone)]
#[must_use]
pub struct Feeds {
    specs: Vec<String>,
    socket_urls: Vec<String>,
    rest_urls: Vec<String>,
    nats: Option<String>,
    warms_up: bool,
    stale_after: Option<Duration>,
}

impl Feeds {
    /// Each such as `binance:BTCUSDT,ETHUSDT`, `listen:9000`, `nats:ticks.>` or `sim`.
    pub fn new(specs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            specs: specs.into_iter().map(Into::into).collect(),
            socket_urls: Vec::new(),
            rest_urls: Vec::new(),
            nats: None,
            warms_up: true,
            stale_after: None,
        }
    }

    /// In place of the venues' WebSocket address, or `VENUE=URL` for one venue's.
    pub fn feed_url(mut self, url: &str) -> Self {
        self.socket_urls.push(url.into());
        self
    }

    /// The same for their REST address.
    pub fn rest_url(mut self, url: &str) -> Self {
        self.rest_urls.push(url.into());
        self
    }

    /// The NATS server. Default: the one on this machine.
    pub fn nats(mut self, url: &str) -> Self {
        self.nats = Some(url.into());
        self
    }

    /// Whether the monitors first learn from the history that a feed offers. Default: yes.
    pub fn warm_up(mut self, is_wanted: bool) -> Self {
        self.warms_up = is_wanted;
        self
    }

    /// The silence of a whole feed that counts as an outage. Default: learned for a venue.
    pub fn stale_after(mut self, silence: Duration) -> Self {
        self.stale_after = Some(silence);
        self
    }

    fn specs(&self) -> Result<Vec<FeedSpec>, String> {
        let specs =
            self.specs.iter().map(|own| own.parse()).collect::<Result<Vec<FeedSpec>, _>>()?;
        if specs.is_empty() {
            return Err("give a feed, such as binance:BTCUSDT or sim".into());
        } else if specs.iter().filter_map(FeedSpec::venue).any(|own| own.venue == Venue::Fix) {
            return Err("a FIX feed needs the options of `wavevol run`".into());
        }
        FeedSpec::check_distinct(&specs).map(|()| specs)
    }
}

impl Engine {
    /// Runs [live](Self::live) on feeds, with their reconnection, their gaps and their warm-up. They
    /// run on a thread of their own until the stream is dropped.
    ///
    /// ```
    /// use tokio_stream::StreamExt;
    /// use wavevol::{Config, Engine, Feeds};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), wavevol::Error> {
    /// let mut engine = Engine::new(&Config::default())?;
    /// let mut events = engine.follow(&Feeds::new(["sim:SPY"]).warm_up(false))?;
    /// let first = events.next().await.expect("a feed has no end")?;
    /// assert_eq!(first.symbol.as_str(), "SPY");
    /// # Ok(())
    /// # }
    /// ```
    ///
    /// # Errors
    ///
    /// If a feed is written wrongly. One that cannot start, or fails for good, ends the stream.
    pub fn follow(&mut self, feeds: &Feeds) -> Result<EventStream<'_>, Error> {
        let invalid = |problem| Error::of(Usage(problem));
        let nats = feeds.nats.as_deref().map(str::parse::<NatsAddress>).transpose();
        let options = FeedOptions {
            decode: ReadOptions::default().suited_to(&self.common()),
            access: Access::from_environment(),
            nats: nats.map_err(|problem| invalid(format!("--nats: {problem}")))?,
            seed: 1,
            warms_up: feeds.warms_up,
            buys_history: false,
            stale_after: feeds.stale_after,
            socket_urls: feeds.socket_urls.clone(),
            rest_urls: feeds.rest_urls.clone(),
            fix: Default::default(),
            refusal_exit_code: 1,
        };
        let mut names = Vec::new();
        let mut running = live::Feeds::new(feeds.specs().map_err(invalid)?, options, &mut names);
        let known =
            self.sequencer.router.downstream.0.stats().map(|own| (own.symbol, own.last_tick));
        running.resume_after(known);
        self.counters = RunCounters::new(names, false);
        let settings = Arc::new(self.sequencer.router.settings().clone());
        let (sender, receiver) = mpsc::channel(QUEUE);
        let run = move || {
            if let Err(error) = forward(running, &settings, &sender) {
                // The stream may have been dropped.
                let _ = sender.blocking_send(Arrival::Failed(ErrorKind::Feed.mark(error)));
            }
        };
        let thread = std::thread::Builder::new().name("feeds".into()).spawn(run);
        thread.context("cannot start a thread").map_err(Error::of)?;
        let stale_after = feeds.stale_after.map(Into::into);
        Ok(self.go_live(Box::pin(ReceiverStream::new(receiver)), stale_after))
    }
}

/// Runs the feeds until they end, or nobody listens.
fn forward(
    mut feeds: live::Feeds,
    settings: &Arc<SettingsBySymbol>,
    sender: &mpsc::Sender<Arrival>,
) -> anyhow::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build_local(Default::default())
        .context("cannot start the runtime")?;
    let metrics = Arc::new(Metrics::default());
    let outcome = runtime.block_on(async {
        let mut source = feeds.start(settings, &metrics).await?;
        loop {
            let message = tokio::select! {
                message = source.next() => message,
                () = sender.closed() => None,
            };
            let arrival = match message {
                Some(Message::Batch(id, batch)) => Arrival::Batch(id, batch),
                Some(Message::Notice(id, symbol, notice)) => Arrival::Notice(id, symbol, notice),
                Some(Message::AwaitReplay(id, is_awaited)) => Arrival::AwaitReplay(id, is_awaited),
                Some(Message::Closed(id)) => Arrival::Closed(id),
                Some(Message::Failed(error)) => return Err(error),
                Some(_) => continue,
                None if metrics.have_all_feeds_failed() => {
                    return Err(anyhow!(VenuesFailed { exit_code: 1 }));
                }
                None => return Ok(()),
            };
            // If the stream has been dropped, the next turn sees it.
            let _ = sender.send(arrival).await;
        }
    });
    runtime.block_on(feeds.venues.closing());
    runtime.shutdown_background();
    outcome
}

//! Tries each feed for a moment, with the sessions that a run would use.

mod steps;

use std::collections::{BTreeMap, HashMap};
use std::io::Write;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::json;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tokio_stream::StreamExt;

pub(crate) use steps::{Outcome, Step};

use crate::engine::{Batch, ConnectionId};
use crate::feed::live::{FeedOptions, FeedSpec, Feeds};
use crate::feed::venue::{CandleSample, Expectations, Trace, VenueFeed};
use crate::lock::locked;
use crate::market::{Observation, Pricing, Span, Symbol, Timestamp, check_price};
use crate::metrics::Metrics;
use crate::runtime::{Message, Source};
use crate::settings::SettingsBySymbol;

/// Longer than a session waits for its connection and its login.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(35);
const POLL: Duration = Duration::from_millis(50);
/// Candles are asked for so many symbols, those without a tick first.
const SAMPLED: usize = 5;
const MAX_WARNINGS: usize = 5;

pub(crate) struct Check {
    pub(crate) specs: Vec<FeedSpec>,
    pub(crate) options: FeedOptions,
    pub(crate) settings: Arc<SettingsBySymbol>,
    /// How long to wait for ticks.
    pub(crate) duration: Duration,
    /// Gets the venues' frames, as JSON lines.
    pub(crate) frames: Option<Mutex<Box<dyn Write>>>,
}

/// The ticks of one kind.
#[derive(Debug, Clone, Copy, Default)]
struct Count {
    ticks: u64,
    /// The least time from a stamp to its arrival.
    least_age: Option<Span>,
}

/// All that one feed has shown.
#[derive(Default)]
struct Seen {
    /// None unless it is a venue.
    expectations: Option<Expectations>,
    /// The venue's name for each symbol, and ours.
    wanted: Vec<(String, Symbol)>,
    connection: Option<String>,
    logged_in: Option<Instant>,
    failure: Option<String>,
    refused: BTreeMap<Symbol, String>,
    names: HashMap<ConnectionId, Vec<Symbol>>,
    ticks: BTreeMap<Symbol, u64>,
    first_tick: Option<(Symbol, Duration)>,
    trades: Count,
    quotes: Count,
    /// Those that set no price, or have none.
    unusable: usize,
    warnings: Vec<String>,
    candles: Vec<(Symbol, CandleSample)>,
}

impl Seen {
    fn warn(&mut self, text: String) {
        if self.warnings.len() < MAX_WARNINGS && !self.warnings.contains(&text) {
            self.warnings.push(text);
        }
    }

    fn take_batch(&mut self, connection: ConnectionId, batch: Batch) {
        self.unusable += batch.set_aside.len();
        batch.unreadable.into_iter().for_each(|(_, problem)| self.warn(problem));
        let names = self.names.entry(connection).or_default();
        names.extend(batch.new_symbols);
        for record in batch.records {
            let (count, price) = match record.observation {
                Observation::Candle(candle) => (&mut self.trades, candle.close),
                Observation::Tick(tick) => match tick.pricing {
                    Pricing::Trade { price, .. } => (&mut self.trades, price),
                    Pricing::Quote { bid, ask } => (&mut self.quotes, bid.min(ask)),
                },
            };
            if check_price(price).is_err() {
                self.unusable += 1;
                continue;
            }
            let age = Timestamp::now().since(record.observation.end());
            count.ticks += 1;
            count.least_age = Some(count.least_age.map_or(age, |least| least.min(age)));
            let symbol = &names[record.symbol as usize];
            *self.ticks.entry(symbol.clone()).or_default() += 1;
            let waited = self.logged_in.map_or(Duration::ZERO, |at| at.elapsed());
            self.first_tick.get_or_insert_with(|| (symbol.clone(), waited));
        }
    }

    /// The symbols that have neither ticked nor been refused.
    fn silent(&self) -> impl Iterator<Item = &(String, Symbol)> {
        let is_silent =
            |symbol| !self.ticks.contains_key(symbol) && !self.refused.contains_key(symbol);
        self.wanted.iter().filter(move |(_, symbol)| is_silent(symbol))
    }

    fn note_refusals(&mut self, metrics: &Metrics) {
        let roster = metrics.roster.all().into_iter();
        self.refused = roster.filter_map(|(symbol, reason)| Some((symbol, reason?))).collect();
    }
}

impl Check {
    /// Each feed's name and steps. Feeds are tried side by side.
    pub(crate) fn run(self) -> anyhow::Result<Vec<(String, Vec<Step>)>> {
        let mut groups: Vec<(String, Vec<FeedSpec>)> = Vec::new();
        for spec in &self.specs {
            match groups.iter_mut().find(|(name, _)| *name == spec.to_string()) {
                Some((_, specs)) => specs.push(spec.clone()),
                None => groups.push((spec.to_string(), vec![spec.clone()])),
            }
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.context("cannot start the runtime")?;
        let each = groups.into_iter().map(async |(name, specs)| {
            let steps = self.try_feed(&name, specs).await?;
            Ok((name, steps))
        });
        let all = runtime.block_on(futures_util::future::try_join_all(each));
        runtime.shutdown_background();
        self.frames
            .iter()
            .try_for_each(|file| locked(file).flush())
            .context("cannot save the frames")?;
        all
    }

    async fn try_feed(&self, name: &str, specs: Vec<FeedSpec>) -> anyhow::Result<Vec<Step>> {
        let venues = specs.iter().filter_map(FeedSpec::venue);
        let mut seen = Seen {
            wanted: venues.flat_map(|own| own.symbols.clone()).collect(),
            ..Seen::default()
        };
        // Other feeds connect as they start.
        let first_step = if seen.wanted.is_empty() { "connection" } else { "settings" };
        let options = FeedOptions { warms_up: false, ..self.options.clone() };
        let mut feeds = Feeds::new(specs, options, &mut Vec::new());
        let (trace, traces) = mpsc::unbounded_channel();
        feeds.venues.trace = Some(trace);
        let metrics = Arc::default();
        let source = match feeds.start(&self.settings, &metrics).await {
            Ok(source) => source,
            Err(error) => {
                return Ok(vec![Step::new(first_step, Outcome::Failed, format!("{error:#}"))]);
            }
        };
        let venue = feeds.venues.feeds.values().next();
        seen.expectations = venue.map(VenueFeed::expectations);
        if venue.is_none() {
            (seen.connection, seen.logged_in) = (Some("open".into()), Some(Instant::now()));
        }
        if seen.expectations.is_none_or(|own| own.takes_logons_in.is_none()) {
            self.watch(name, &mut seen, source, traces, &metrics).await?;
        }
        feeds.venues.closing().await;
        if let Some(venue) = venue.filter(|_| self.options.warms_up) {
            let accepted = seen.wanted.iter().filter(|(_, symbol)| seen.ticks.contains_key(symbol));
            let silent = seen.silent().take(if seen.failure.is_some() { 1 } else { SAMPLED });
            for (name, symbol) in silent.chain(accepted.take(1)).cloned().collect::<Vec<_>>() {
                match venue.sample_candles(&name).await {
                    Some(CandleSample::UnknownSymbol(reason))
                        if !seen.ticks.contains_key(&symbol) =>
                    {
                        seen.refused.insert(symbol, reason);
                    }
                    Some(sample @ CandleSample::Found(..)) => seen.candles.push((symbol, sample)),
                    // The others would fail alike.
                    failure => {
                        seen.candles.extend(failure.map(|sample| (symbol, sample)));
                        break;
                    }
                }
            }
        }
        Ok(steps::of(&seen, self.duration, self.options.warms_up))
    }

    /// Until each symbol has ticked or been refused, unless frames are saved.
    async fn watch(
        &self,
        name: &str,
        seen: &mut Seen,
        mut source: Source,
        mut traces: mpsc::UnboundedReceiver<Trace>,
        metrics: &Metrics,
    ) -> anyhow::Result<()> {
        let began = Instant::now();
        let mut poll_at = began + POLL;
        while seen.failure.is_none() {
            tokio::select! {
                biased;
                () = sleep_until(poll_at) => {
                    seen.note_refusals(metrics);
                    let is_known = seen.silent().next().is_none() && seen.first_tick.is_some();
                    let end = seen.logged_in.map_or(began + LOGIN_TIMEOUT, |at| at + self.duration);
                    if poll_at >= end || (is_known && self.frames.is_none()) {
                        break;
                    }
                    poll_at = Instant::now() + POLL;
                }
                Some(trace) = traces.recv() => self.take_trace(name, trace, seen)?,
                Some(message) = source.next() => match message {
                    Message::Batch(connection, batch) if !batch.is_history => seen.take_batch(connection, batch),
                    Message::Failed(error) => seen.failure = Some(format!("{error:#}")),
                    _ => {}
                },
            }
        }
        seen.note_refusals(metrics);
        Ok(())
    }

    fn take_trace(&self, feed: &str, trace: Trace, seen: &mut Seen) -> anyhow::Result<()> {
        match trace {
            Trace::Connected { address, proxy, took } => {
                let through =
                    proxy.map_or(String::new(), |proxy| format!(" through the proxy {proxy}"));
                seen.connection
                    .get_or_insert(format!("{address}{through}, in {} ms", took.as_millis()));
            }
            Trace::LoggedIn => _ = seen.logged_in.get_or_insert_with(Instant::now),
            Trace::Warning(text) => seen.warn(text),
            Trace::Failed(reason) => seen.failure = Some(reason),
            Trace::Frame { is_sent, bytes } => {
                let Some(file) = &self.frames else { return Ok(()) };
                let direction = if is_sent { "sent" } else { "received" };
                let mut line = json!({"time": Timestamp::now().to_string(), "feed": feed, "direction": direction});
                match String::from_utf8(bytes) {
                    Ok(text) => line["text"] = text.into(),
                    Err(error) => line["base64"] = STANDARD.encode(error.as_bytes()).into(),
                }
                writeln!(locked(file), "{line}").context("cannot save the frames")?;
            }
        }
        Ok(())
    }
}

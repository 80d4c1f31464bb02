//! Fetches each symbol's recent one-minute candles, newest page first.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::candles::{CandleApi, CandleClient, CandlePage, UnknownSymbol};
use super::downstream::SessionCommand;
use super::history::PastBar;
use super::{Shared, Subscription};
use crate::market::{Candle, Period, Span, Timestamp};

pub(super) const WANTED: Span = Span::DAY.times(30);
/// All symbols share this time.
pub(super) const BUDGET: Duration = Duration::from_secs(280);
const CONCURRENT: usize = 6;
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

/// A symbol whose ticks are held until its history has come.
pub(super) struct Pending {
    pub(super) subscription: Subscription,
    /// False if the monitor applies the symbol's splits itself.
    pub(super) is_adjusted: bool,
    pub(super) session: mpsc::UnboundedSender<SessionCommand>,
}

impl Pending {
    /// The history that it lacks. It ends where live ticks begin, so the two never overlap.
    pub(super) fn period(&self, shared: &Shared, until: Timestamp) -> Period {
        let known = shared.options.known_until.get(&self.subscription.symbol).copied();
        let start = known.unwrap_or(Timestamp::MIN).max(until - WANTED).floor(Span::MINUTE);
        Period { start, end: until }
    }

    /// Gives the session the history that was found, and lets the symbol go live.
    pub(super) fn finish(self, shared: &Shared, bars: Vec<PastBar>, outcome: anyhow::Result<()>) {
        let Subscription { name, symbol, .. } = self.subscription;
        let (feed, count) = (&shared.name, bars.len());
        match &outcome {
            Ok(()) => tracing::info!("{feed}: {symbol} goes live after {count} candles"),
            Err(error) if count == 0 => {
                tracing::warn!("{feed}: {symbol} starts cold, as its warm-up failed: {error:#}")
            }
            Err(error) => {
                tracing::warn!("{feed}: {symbol} goes live after only {count} candles: {error:#}")
            }
        }
        let unknown = outcome.err().filter(|error| error.is::<UnknownSymbol>());
        let refusal = unknown.map(|error| error.to_string());
        // A session that has ended has said why.
        let _ = self.session.send(SessionCommand::Warm { name, bars, refusal });
    }
}

pub(super) struct WarmUp<'a> {
    shared: &'a Shared,
    api: CandleApi,
    client: CandleClient<'a>,
    until: Timestamp,
    deadline: Instant,
    pages_each: i64,
    pages_done: AtomicU64,
}

impl<'a> WarmUp<'a> {
    fn new(shared: &'a Shared, api: CandleApi, until: Timestamp, budget: Duration) -> Self {
        let deadline = Instant::now() + budget;
        let client = CandleClient::new(shared, api, deadline);
        Self { shared, api, client, until, deadline, pages_each: 1, pages_done: AtomicU64::new(0) }
    }

    /// Tells each symbol's session when its history is there, or that there is none.
    pub(super) async fn run(
        shared: &'a Shared,
        api: CandleApi,
        until: Timestamp,
        symbols: Vec<Pending>,
    ) {
        let (feed, count) = (&shared.name, symbols.len());
        let affordable =
            (BUDGET.div_duration_f64(api.spacing) as usize / count.max(1)).max(1) as i64;
        let wanted = (WANTED.count(Span::MINUTE) + api.page_minutes - 1) / api.page_minutes;
        let pages_each = wanted.min(affordable).min(api.max_pages);
        let days = Span::MINUTE.times(pages_each * api.page_minutes).min(WANTED).ratio(Span::DAY);
        tracing::info!("{feed}: warming up from {days:.1} days of candles");
        let warm_up = Self { pages_each, ..Self::new(shared, api, until, BUDGET) };
        let mut fetches = Vec::new();
        for (index, pending) in symbols.into_iter().enumerate() {
            fetches.push(warm_up.warm(pending, count - index));
        }
        let all = futures_util::stream::iter(fetches).buffer_unordered(CONCURRENT).count();
        let progress = async {
            loop {
                sleep(PROGRESS_EVERY).await;
                let share = warm_up.pages_done.load(Ordering::Relaxed) * 100
                    / (pages_each as u64 * count as u64).max(1);
                tracing::info!("{feed}: the warm-up is {share}% done");
            }
        };
        tokio::select! {
            _ = all => {}
            () = progress => {}
        }
    }

    /// One symbol's newest page.
    pub(super) async fn sample(
        shared: &'a Shared,
        api: CandleApi,
        name: &str,
        budget: Duration,
    ) -> anyhow::Result<Vec<Candle>> {
        let (until, mut found) = (shared.stream_start(), BTreeMap::new());
        let warm_up = Self::new(shared, api, until, budget);
        let period = Period { start: until - WANTED, end: until };
        warm_up.fetch(name, period, true, warm_up.deadline, &mut found).await?;
        Ok(found.into_values().collect())
    }

    async fn warm(&self, pending: Pending, symbols_left: usize) {
        // A slow venue shortens the histories, not the wait of other symbols.
        let share = CONCURRENT as f64 / symbols_left.max(CONCURRENT) as f64;
        let stop_at =
            Instant::now() + self.deadline.saturating_duration_since(Instant::now()).mul_f64(share);
        let (name, period) = (&pending.subscription.name, pending.period(self.shared, self.until));
        let mut found = BTreeMap::new();
        let outcome = self.fetch(name, period, pending.is_adjusted, stop_at, &mut found).await;
        let bars = found.into_values().map(|candle| PastBar { candle, contract: None });
        pending.finish(self.shared, bars.collect(), outcome);
    }

    async fn fetch(
        &self,
        symbol: &str,
        wanted: Period,
        is_adjusted: bool,
        stop_at: Instant,
        found: &mut BTreeMap<Timestamp, Candle>,
    ) -> anyhow::Result<()> {
        let length = Span::MINUTE.times(self.api.page_minutes);
        let stream = self.shared.url.path();
        let mut last_found = wanted.end;
        for page in 0..self.pages_each {
            let end = wanted.end - length.times(page);
            // A day without a trade on a market that never closes is the time before its listing.
            let is_before_listing =
                !self.shared.protocol.closes && last_found.since(end) > Span::DAY;
            if end <= wanted.start || is_before_listing || (page > 0 && Instant::now() >= stop_at) {
                self.pages_done.fetch_add((self.pages_each - page) as u64, Ordering::Relaxed);
                break;
            }
            let period = Period { start: wanted.start.max(end - length), end };
            let request = (self.api.request)(&CandlePage { symbol, period, stream, is_adjusted });
            let before = found.len();
            let mut next = Some(request.clone());
            while let Some(path) = next.take() {
                let (candles, rest) = self.client.get(&path, &request).await?;
                let had = found.len();
                found.extend(
                    candles
                        .into_iter()
                        .filter(|candle| candle.end() <= wanted.end)
                        .map(|candle| (candle.start, candle)),
                );
                next = rest.filter(|_| found.len() > had);
            }
            last_found = if found.len() > before { period.start } else { last_found };
            self.pages_done.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }
}

//! Fetches each symbol's recent one-minute candles, newest page first.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use futures_util::StreamExt;
use serde_json::Value;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::downstream::SessionCommand;
use super::protocol::{CandleApi, CandlePage, Complaint};
use super::{MAX_FRAME, Shared, Subscription};
use crate::market::{Candle, Period, Span, Timestamp};
use crate::wire::{http_client, retry_after};

const WANTED: Span = Span::DAY.times(30);
/// All symbols share this time.
const BUDGET: Duration = Duration::from_secs(280);
const CONCURRENT: usize = 6;
const ATTEMPTS: u32 = 4;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
const PROGRESS_EVERY: Duration = Duration::from_secs(5);

pub(super) struct WarmUp {
    shared: Arc<Shared>,
    api: CandleApi,
    client: anyhow::Result<reqwest::Client>,
    /// No candle that ends later is used, so live ticks and candles never overlap.
    until: Timestamp,
    deadline: Instant,
    pages_each: i64,
    pages_done: AtomicU64,
}

impl WarmUp {
    /// Tells each symbol's session when its history is there, or that there is none.
    pub(super) async fn run(
        shared: Arc<Shared>,
        api: CandleApi,
        symbols: Vec<(Subscription, mpsc::UnboundedSender<SessionCommand>)>,
    ) {
        let venue = shared.protocol.venue.name();
        let count = symbols.len();
        let affordable =
            (BUDGET.div_duration_f64(api.spacing) as usize / count.max(1)).max(1) as i64;
        let wanted = (WANTED.count(Span::MINUTE) + api.page_minutes - 1) / api.page_minutes;
        let pages_each = wanted.min(affordable).min(api.max_pages);
        let days = Span::MINUTE.times(pages_each * api.page_minutes).min(WANTED).ratio(Span::DAY);
        tracing::info!("{venue}: warming up from {days:.1} days of candles");
        let warm_up = Self {
            client: http_client().timeout(REQUEST_TIMEOUT).build().map_err(Into::into),
            until: Timestamp::now().floor(Span::MINUTE),
            deadline: Instant::now() + BUDGET,
            pages_done: AtomicU64::new(0),
            shared,
            api,
            pages_each,
        };
        let mut fetches = Vec::new();
        for (index, (subscription, session)) in symbols.into_iter().enumerate() {
            fetches.push(warm_up.warm(subscription, session, count - index));
        }
        let all = futures_util::stream::iter(fetches).buffer_unordered(CONCURRENT).count();
        let progress = async {
            loop {
                sleep(PROGRESS_EVERY).await;
                let share = warm_up.pages_done.load(Ordering::Relaxed) * 100
                    / (pages_each as u64 * count as u64).max(1);
                tracing::info!("{venue}: the warm-up is {share}% done");
            }
        };
        tokio::select! {
            _ = all => {}
            () = progress => {}
        }
    }

    async fn warm(
        &self,
        subscription: Subscription,
        session: mpsc::UnboundedSender<SessionCommand>,
        symbols_left: usize,
    ) {
        // A slow venue shortens the histories, not the wait of other symbols.
        let share = CONCURRENT as f64 / symbols_left.max(CONCURRENT) as f64;
        let stop_at =
            Instant::now() + self.deadline.saturating_duration_since(Instant::now()).mul_f64(share);
        let mut found = BTreeMap::new();
        let outcome = self.fetch(&subscription, stop_at, &mut found).await;
        let venue = self.shared.protocol.venue.name();
        let symbol = &subscription.symbol;
        let count = found.len();
        match outcome {
            Ok(()) => tracing::info!("{venue}: {symbol} goes live after {count} candles"),
            Err(error) if count == 0 => {
                tracing::warn!("{venue}: {symbol} starts cold, as its warm-up failed: {error:#}")
            }
            Err(error) => {
                tracing::warn!("{venue}: {symbol} goes live after only {count} candles: {error:#}")
            }
        }
        // A session that has ended has said why.
        let _ =
            session.send(SessionCommand::Warm(subscription.name, found.into_values().collect()));
    }

    async fn fetch(
        &self,
        subscription: &Subscription,
        stop_at: Instant,
        found: &mut BTreeMap<Timestamp, Candle>,
    ) -> anyhow::Result<()> {
        let known = self.shared.options.known_until.get(&subscription.symbol).copied();
        let from = known.unwrap_or(Timestamp::MIN).max(self.until - WANTED).floor(Span::MINUTE);
        let length = Span::MINUTE.times(self.api.page_minutes);
        let stream = self.shared.url.path().rsplit('/').next().unwrap_or_default();
        let mut last_found = self.until;
        for page in 0..self.pages_each {
            let end = self.until - length.times(page);
            // A day without a trade on a market that never closes is the time before its listing.
            let is_before_listing =
                !self.shared.protocol.closes && last_found.since(end) > Span::DAY;
            if end <= from || is_before_listing || (page > 0 && Instant::now() >= stop_at) {
                self.pages_done.fetch_add((self.pages_each - page) as u64, Ordering::Relaxed);
                break;
            }
            let period = Period { start: from.max(end - length), end };
            let request =
                (self.api.request)(&CandlePage { symbol: &subscription.name, period, stream });
            let before = found.len();
            let mut next = Some(request.clone());
            while let Some(url) = next.take() {
                let (candles, token) = self.get(&url).await?;
                let had = found.len();
                found.extend(
                    candles
                        .into_iter()
                        .filter(|candle| candle.end() <= self.until)
                        .map(|candle| (candle.start, candle)),
                );
                next = token
                    .filter(|_| found.len() > had)
                    .map(|token| format!("{request}&page_token={}", super::json::escaped(&token)));
            }
            last_found = if found.len() > before { period.start } else { last_found };
            self.pages_done.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }

    /// One page, with the token of the next if the venue has cut it short.
    async fn get(&self, path: &str) -> anyhow::Result<(Vec<Candle>, Option<String>)> {
        let pacer = &self.shared.requests;
        let mut problem = anyhow!("no attempt was made");
        for attempt in 0..ATTEMPTS {
            ensure!(
                pacer.held_until() <= self.deadline.max(Instant::now()),
                "the venue asks us to wait longer than a warm-up may take"
            );
            pacer.wait().await;
            let pause = Duration::from_millis(250 << attempt);
            let (status, asked, body) = match self.download(path).await {
                Ok(answer) => answer,
                Err(error) if attempt > 0 => return Err(error),
                Err(error) => {
                    problem = error;
                    sleep(pause).await;
                    continue;
                }
            };
            let read = self.api.read;
            let excerpt = String::from_utf8_lossy(&body[..body.len().min(200)])
                .replace(char::is_control, " ");
            problem = anyhow!("the venue answered {status} {excerpt}");
            match status {
                200 => {
                    // Parsing a page takes milliseconds, which live ticks must not wait for.
                    let parse = move || {
                        let body: Value = serde_json::from_slice(&body)
                            .map_err(|error| Complaint::Other(error.to_string()))?;
                        Ok((read(&body)?, body["next_page_token"].as_str().map(String::from)))
                    };
                    match tokio::task::spawn_blocking(parse).await? {
                        Ok(page) => return Ok(page),
                        Err(Complaint::TooFast) => pacer.hold(asked.unwrap_or(4 * pause)),
                        Err(Complaint::Other(text)) => bail!("{}", text.escape_debug()),
                    }
                }
                429 | 500.. => pacer.hold(asked.unwrap_or(4 * pause)),
                // These are bans, which each further request makes longer.
                403 | 418 => pacer.hold(asked.unwrap_or(Duration::from_secs(600))),
                _ => break,
            }
            if pacer.held_until() > self.deadline {
                break;
            }
        }
        Err(problem)
    }

    async fn download(&self, path: &str) -> anyhow::Result<(u16, Option<Duration>, Vec<u8>)> {
        let client = self.client.as_ref().map_err(|error| anyhow!("{error:#}"))?;
        let base = self.shared.options.rest_url.as_deref().unwrap_or(self.api.base);
        let mut request = client.get(format!("{}{path}", base.trim_end_matches('/')));
        if let (Some([id, secret]), Some(login)) =
            (self.api.login_headers, &self.shared.options.identity.login)
        {
            request = request.header(id, &login.0).header(secret, &login.1);
        }
        let mut response = request
            .send()
            .await
            .map_err(reqwest::Error::without_url)
            .context("cannot reach the venue")?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            ensure!(
                body.len() + chunk.len() <= MAX_FRAME,
                "the answer is over the limit of 16 MiB"
            );
            body.extend(chunk);
        }
        Ok((response.status().as_u16(), retry_after(response.headers()), body))
    }
}

//! A venue's REST service for one-minute candles, within its limits on the rate.

use std::time::Duration;

use anyhow::{Context, anyhow, bail, ensure};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::{MAX_FRAME, Shared};
use crate::market::{Candle, Period, Span};
use crate::wire::{http_client, retry_after};

const ATTEMPTS: u32 = 4;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a ban lasts if the venue does not say.
pub(super) const BAN: Duration = Duration::from_secs(600);

/// One request for one-minute candles.
pub(super) struct CandlePage<'a> {
    pub(super) symbol: &'a str,
    pub(super) period: Period,
    /// The path of the socket's address.
    pub(super) stream: &'a str,
    /// False if the monitor applies the symbol's splits itself.
    pub(super) is_adjusted: bool,
}

impl CandlePage<'_> {
    /// The opening times of the first candle and the last, in milliseconds.
    pub(super) fn millis(&self) -> (i64, i64) {
        let [first, last] = [self.period.start, self.period.end - Span::MINUTE]
            .map(|time| time.steps(Span::MILLISECOND));
        (first, last)
    }
}

/// A failure that a venue reports in the body of its answer.
#[derive(Debug)]
pub(super) enum Complaint {
    TooFast,
    Other(String),
}

/// With the venue's answer.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct UnknownSymbol(String);

/// How a request carries the login.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Authorization {
    None,
    Headers([&'static str; 2]),
    Bearer,
}

#[derive(Clone, Copy)]
pub(super) struct CandleApi {
    pub(super) base: &'static str,
    /// The path and the query.
    pub(super) request: fn(&CandlePage) -> String,
    pub(super) read: fn(&Value) -> Result<Vec<Candle>, Complaint>,
    /// Given an answer that was cut short and the page's request, the request for the rest.
    pub(super) next: fn(&Value, &str) -> Option<String>,
    pub(super) page_minutes: i64,
    /// How many pages back the venue serves.
    pub(super) max_pages: i64,
    /// Between requests: well within the limit, which other programs on this address share.
    pub(super) spacing: Duration,
    pub(super) authorization: Authorization,
    /// The venue's words for a symbol that it does not have.
    pub(super) unknown_symbol: Option<&'static str>,
}

impl CandleApi {
    /// A public service that answers each page whole, for a description to start from.
    pub(super) const fn of(
        base: &'static str,
        request: fn(&CandlePage) -> String,
        read: fn(&Value) -> Result<Vec<Candle>, Complaint>,
    ) -> Self {
        Self {
            base,
            request,
            read,
            next: |_, _| None,
            page_minutes: 1000,
            max_pages: i64::MAX,
            spacing: Duration::from_millis(50),
            authorization: Authorization::None,
            unknown_symbol: None,
        }
    }
}

pub(super) struct Answer {
    pub(super) status: u16,
    retry_after: Option<Duration>,
    pub(super) body: Vec<u8>,
}

impl Answer {
    pub(super) async fn to(request: reqwest::RequestBuilder) -> anyhow::Result<Self> {
        let sent = request.send().await.map_err(reqwest::Error::without_url);
        let mut response = sent.context("cannot reach the venue")?;
        let mut body = Vec::new();
        while let Some(chunk) = response.chunk().await? {
            ensure!(
                body.len() + chunk.len() <= MAX_FRAME,
                "the answer is over the limit of 16 MiB"
            );
            body.extend(chunk);
        }
        let (status, retry_after) = (response.status().as_u16(), retry_after(response.headers()));
        Ok(Self { status, retry_after, body })
    }

    pub(super) fn describe(&self, shared: &Shared) -> String {
        let text = String::from_utf8_lossy(&self.body[..self.body.len().min(1000)]);
        format!("the venue answered {} {}", self.status, shared.loggable(&text, &[]))
    }
}

pub(super) struct CandleClient<'a> {
    shared: &'a Shared,
    api: CandleApi,
    client: anyhow::Result<reqwest::Client>,
    /// No wait goes past this.
    deadline: Instant,
}

impl<'a> CandleClient<'a> {
    pub(super) fn new(shared: &'a Shared, api: CandleApi, deadline: Instant) -> Self {
        let client = http_client().timeout(REQUEST_TIMEOUT).build().map_err(Into::into);
        Self { shared, api, client, deadline }
    }

    /// The candles at `path`, and the path of the rest of `page` if the venue has cut it short.
    pub(super) async fn get(
        &self,
        path: &str,
        page: &str,
    ) -> anyhow::Result<(Vec<Candle>, Option<String>)> {
        let (pacer, api) = (&self.shared.requests, self.api);
        let mut problem = anyhow!("no attempt was made");
        for attempt in 0..ATTEMPTS {
            ensure!(
                pacer.held_until() <= self.deadline.max(Instant::now()),
                "the venue asks us to wait longer than a warm-up may take"
            );
            pacer.wait().await;
            let pause = Duration::from_millis(250 << attempt);
            let answer = match Answer::to(self.request(path)?).await {
                Ok(answer) => answer,
                Err(error) if attempt > 0 => return Err(error),
                Err(error) => {
                    problem = error;
                    sleep(pause).await;
                    continue;
                }
            };
            let text = answer.describe(self.shared);
            if api.unknown_symbol.is_some_and(|words| text.contains(words)) {
                bail!(UnknownSymbol(text));
            }
            let Answer { status, retry_after, body } = answer;
            match status {
                200 => {
                    let page = page.to_owned();
                    // Parsing a page takes milliseconds, which live ticks must not wait for.
                    let parse = move || {
                        let body: Value = serde_json::from_slice(&body)
                            .map_err(|error| Complaint::Other(error.to_string()))?;
                        Ok(((api.read)(&body)?, (api.next)(&body, &page)))
                    };
                    match tokio::task::spawn_blocking(parse).await? {
                        Ok(page) => return Ok(page),
                        Err(Complaint::TooFast) => pacer.hold(retry_after.unwrap_or(4 * pause)),
                        Err(Complaint::Other(text)) => bail!(self.shared.loggable(&text, &[])),
                    }
                }
                401 | 403 if api.authorization != Authorization::None => {
                    bail!("the key is wrong, or its plan lacks these candles: {text}")
                }
                429 | 500.. => pacer.hold(retry_after.unwrap_or(4 * pause)),
                // These are bans, which each further request makes longer.
                403 | 418 => pacer.hold(retry_after.unwrap_or(BAN)),
                _ => bail!(text),
            }
            problem = anyhow!(text);
            if pacer.held_until() > self.deadline {
                break;
            }
        }
        Err(problem)
    }

    fn request(&self, path: &str) -> anyhow::Result<reqwest::RequestBuilder> {
        let client = self.client.as_ref().map_err(|error| anyhow!("{error:#}"))?;
        let request = client.get(self.shared.rest_url(self.api.base, path));
        Ok(match (self.api.authorization, &self.shared.options.identity.login) {
            (Authorization::Headers([id, secret]), Some(login)) => {
                request.header(id, &login.0).header(secret, &login.1)
            }
            (Authorization::Bearer, Some((key, _))) => request.bearer_auth(key),
            _ => request,
        })
    }
}

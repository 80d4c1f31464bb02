//! Posts confirmed jumps, bursts, co-jumps, alerts and stale feeds to a web address.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use reqwest::{Client, StatusCode, Url};
use tokio::sync::mpsc;

use crate::market::{BurstState, Event, EventKind, JumpState, Payload, Span, State, Venue, listed};
use crate::metrics::{Counter, Metrics};
use crate::runtime::Sink;
use crate::wire::{Pacer, http_client, retry_after};

const MAX_QUEUED: usize = 256;
const TIMEOUT: Duration = Duration::from_secs(5);
const ATTEMPTS: u32 = 4;
/// So many calls may go at once.
const ALLOWANCE: u32 = 10;
/// A feed's symbols all turn stale together, and one call says so.
const ONE_OUTAGE: Duration = Duration::from_secs(30);

#[derive(Clone)]
pub(crate) struct WebhookOptions {
    /// Often holds a secret, so it is never logged.
    pub(crate) url: String,
    pub(crate) token: Option<String>,
    pub(crate) per_minute: u32,
    pub(crate) events: Vec<EventKind>,
}

impl WebhookOptions {
    /// The types of event that it can take, and those that it takes unless told.
    pub(crate) const EVENTS: &[EventKind] = &[
        EventKind::Jump,
        EventKind::Burst,
        EventKind::Cojump,
        EventKind::Alert,
        EventKind::Status,
    ];
    pub(crate) const DEFAULT_EVENTS: [EventKind; 4] =
        [EventKind::Jump, EventKind::Cojump, EventKind::Alert, EventKind::Status];
}

pub(super) struct WebhookSink {
    queue: mpsc::Sender<Event>,
    kinds: Vec<EventKind>,
    outages: HashMap<Option<Venue>, Instant>,
    metrics: Arc<Metrics>,
}

struct Caller {
    client: Client,
    url: Url,
    token: Option<String>,
    pacer: Pacer,
}

impl Caller {
    async fn call(&self, body: String) -> Result<(), String> {
        let mut problem = String::new();
        for attempt in 0..ATTEMPTS {
            self.pacer.wait().await;
            let request = self
                .client
                .post(self.url.clone())
                .header("content-type", "application/json")
                .body(body.clone());
            let asked;
            (problem, asked) = match self
                .token
                .iter()
                .fold(request, |request, token| request.bearer_auth(token))
                .send()
                .await
            {
                Ok(response) if response.status().is_success() => return Ok(()),
                Ok(response)
                    if response.status().is_server_error()
                        || response.status() == StatusCode::TOO_MANY_REQUESTS =>
                {
                    (response.status().to_string(), retry_after(response.headers()))
                }
                Ok(response) => return Err(response.status().to_string()),
                Err(error) => (format!("{:#}", anyhow::Error::from(error.without_url())), None),
            };
            self.pacer.hold(
                asked
                    .unwrap_or(Duration::from_millis(250 << attempt))
                    .min(Duration::from_secs(300)),
            );
        }
        Err(problem)
    }
}

impl WebhookSink {
    /// The future ends once the sink has been dropped and all is sent.
    pub(super) fn start(
        options: WebhookOptions,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<(Self, impl Future<Output = ()>)> {
        let url = Url::parse(&options.url).context("the webhook's address cannot be read")?;
        ensure!(
            ["http", "https"].contains(&url.scheme()),
            "the webhook's address must begin with http:// or https://"
        );
        let pacer = Pacer::new(
            Duration::from_secs(60) / options.per_minute,
            ALLOWANCE.min(options.per_minute) - 1,
        );
        let caller = Caller {
            client: http_client().timeout(TIMEOUT).build()?,
            url,
            token: options.token,
            pacer,
        };
        let (queue, mut events) = mpsc::channel::<Event>(MAX_QUEUED);
        let counts = metrics.clone();
        let calling = async move {
            while let Some(event) = events.recv().await {
                let mut body = serde_json::json!(event);
                // Chat services show this field, and would obey markup in a symbol's name.
                body["text"] = text(&event).replace(['<', '>', '&', '@'], "_").into();
                let outcome = caller
                    .call(body.to_string())
                    .await
                    .inspect_err(|problem| tracing::warn!("gave up on a webhook call: {problem}"));
                counts.add(
                    if outcome.is_ok() { Counter::Webhooks } else { Counter::WebhookFailures },
                    1,
                );
            }
        };
        Ok((Self { queue, kinds: options.events, outages: HashMap::new(), metrics }, calling))
    }
}

fn text(event: &Event) -> String {
    match event.payload {
        Payload::Jump(jump) => {
            let percent = 100.0 * jump.log_return.exp_m1();
            format!("{} jumped {percent:+.2}%, {:.1} standard deviations", event.symbol, jump.score)
        }
        Payload::Burst(burst) => format!(
            "{} moved {:+.2}% within {}, {:.1} times its typical move",
            event.symbol,
            100.0 * burst.log_return.exp_m1(),
            Span::from(burst.window),
            burst.score
        ),
        Payload::Cojump(ref cojump) => {
            let members: Vec<_> = cojump.members.iter().map(|own| &own.0).collect();
            let moved = cojump.weighted_return;
            format!(
                "{} jumped together, and {} moved by {moved:+.4}",
                listed(&members),
                event.symbol
            )
        }
        Payload::Alert(ref alert) => format!(
            "{} {} for {}: {} is {}, and the threshold {}",
            alert.name(),
            alert.state.name(),
            event.symbol,
            alert.field.name(),
            alert.value as f32,
            alert.threshold as f32
        ),
        Payload::Status(status) => format!("{} is stale: {}", event.symbol, status.detail()),
        _ => String::new(),
    }
}

impl Sink for WebhookSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        let is_new_outage =
            || self.outages.get(&event.venue).is_none_or(|last| last.elapsed() > ONE_OUTAGE);
        match event.payload {
            _ if !self.kinds.contains(&event.kind()) => return Ok(()),
            Payload::Jump(jump) if jump.state == JumpState::Confirmed => {}
            Payload::Burst(burst) if burst.state == BurstState::Started => {}
            Payload::Cojump(_) | Payload::Alert(_) => {}
            Payload::Status(status) if status.state == State::Stale && is_new_outage() => {
                self.outages.insert(event.venue, Instant::now());
            }
            _ => return Ok(()),
        }
        self.metrics
            .add(Counter::UndeliveredEvents, self.queue.try_send(event.clone()).is_err().into());
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

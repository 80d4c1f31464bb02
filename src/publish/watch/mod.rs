//! Follows a running monitor, or a whole cluster, from outside.

use std::io;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::consumer::pull::OrderedConfig;
use futures_util::StreamExt;
use tokio_tungstenite::Connector;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::{self, Message};

use super::subscriber::Subscription;
use crate::market::{Event, EventKind};

use crate::wire::{NatsAddress, Received, Request, client_tls, symbol_token};

/// Heartbeats come each second, so a longer silence is a lost connection.
const SILENCE: Duration = Duration::from_secs(10);

#[derive(Debug, Clone)]
pub(crate) enum Address {
    /// `HOST:PORT` of either the TCP or the HTTP server.
    Port(String),
    /// Up to the path.
    Web(String),
    Nats(NatsAddress),
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let host = |rest: &str| rest.split('/').next().unwrap_or_default().to_owned();
        Ok(match text.split_once("://") {
            Some(("nats" | "tls", _)) => Self::Nats(text.parse()?),
            Some(("http" | "ws", rest)) => Self::Web(format!("ws://{}", host(rest))),
            Some(("https" | "wss", rest)) => Self::Web(format!("wss://{}", host(rest))),
            Some(("tcp", rest)) => Self::Port(host(rest)),
            Some(_) => {
                return Err("expected HOST:PORT, http://HOST:PORT or nats://HOST:PORT".into());
            }
            None => Self::Port(
                text.trim_start_matches(':')
                    .parse::<u16>()
                    .map_or(text.into(), |port| format!("127.0.0.1:{port}")),
            ),
        })
    }
}

pub(crate) struct Watch {
    pub(crate) address: Address,
    pub(crate) request: Request,
    pub(crate) nats_prefix: String,
}

type Take<'a> = &'a mut dyn FnMut(Event) -> io::Result<()>;

impl Watch {
    /// Returns when the monitor ends.
    pub(crate) fn run(&self, take: Take) -> anyhow::Result<()> {
        let runtime = || tokio::runtime::Builder::new_current_thread().enable_all().build();
        match &self.address {
            Address::Web(base) => runtime()?.block_on(self.over_websocket(base, take)),
            Address::Nats(address) => runtime()?.block_on(self.over_nats(address, take)),
            Address::Port(address) => {
                for event in Subscription(self.request.clone())
                    .connect(address)
                    .with_context(|| format!("cannot connect to {address}"))?
                {
                    match event {
                        Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                            return runtime()?
                                .block_on(self.over_websocket(&format!("ws://{address}"), take));
                        }
                        event => take(event.with_context(|| address.clone())?)?,
                    }
                }
                Ok(())
            }
        }
    }

    async fn over_websocket(&self, base: &str, take: Take<'_>) -> anyhow::Result<()> {
        let list = |items: &[String]| {
            items.iter().map(|item| symbol_token(item)).collect::<Vec<_>>().join(",")
        };
        let mut request = format!(
            "{base}/v1/stream?symbols={}&events={}",
            list(&self.request.symbols),
            list(&self.request.events)
        )
        .into_client_request()?;
        if let Some(token) = &self.request.token {
            request.headers_mut().insert("authorization", format!("Bearer {token}").parse()?);
        }
        let connect = tokio_tungstenite::connect_async_tls_with_config(
            request,
            None,
            true,
            Some(Connector::Rustls(client_tls())),
        );
        let (mut socket, _) = tokio::time::timeout(SILENCE, connect)
            .await
            .context("no answer")?
            .map_err(|error| match error {
                tungstenite::Error::Http(answer) => anyhow!(
                    "{base} answered {} {}",
                    answer.status(),
                    String::from_utf8_lossy(answer.body().as_deref().unwrap_or_default())
                ),
                error => anyhow!("cannot connect to {base}: {error}"),
            })?;
        while let Some(message) = tokio::time::timeout(SILENCE, socket.next())
            .await
            .context("the monitor has gone silent")?
        {
            match message? {
                Message::Close(Some(frame)) if frame.code == CloseCode::Policy => {
                    bail!("{}", frame.reason.as_str())
                }
                Message::Close(_) => break,
                message => event_in(&message.into_data()).into_iter().try_for_each(&mut *take)?,
            }
        }
        Ok(())
    }

    /// A cluster keeps its events in a stream, which gives each symbol's latest ones first.
    async fn over_nats(&self, address: &NatsAddress, take: Take<'_>) -> anyhow::Result<()> {
        let client = address.connect().await?;
        let subjects = format!("{}.events.>", self.nats_prefix);
        let filter = self.request.filter(EventKind::ALL).map_err(anyhow::Error::msg)?;
        let jetstream = async_nats::jetstream::new(client.clone());
        let plain = client.subscribe(subjects.clone()).await?;
        let mut payloads = match jetstream.stream_by_subject(&subjects).await {
            Ok(name) => {
                let config = OrderedConfig {
                    filter_subject: subjects,
                    deliver_policy: DeliverPolicy::LastPerSubject,
                    ..Default::default()
                };
                let consumer = jetstream.get_stream(name).await?.create_consumer(config).await?;
                drop(plain);
                let mut latest = 0;
                let is_new = move |message: Result<async_nats::jetstream::Message, _>| {
                    let message = message.ok().filter(|message| {
                        let sequence = message.info().map_or(0, |info| info.stream_sequence);
                        let is_new = sequence > latest;
                        latest = latest.max(sequence);
                        is_new
                    });
                    std::future::ready(message.map(|message| message.payload.clone()))
                };
                consumer.messages().await?.filter_map(is_new).boxed()
            }
            Err(_) => plain.map(|message| message.payload).boxed(),
        };
        while let Some(payload) = payloads.next().await {
            event_in(&payload)
                .into_iter()
                .filter(|event| filter.passes(event))
                .try_for_each(&mut *take)?;
        }
        Ok(())
    }
}

fn event_in(bytes: &[u8]) -> Option<Event> {
    Received::decode(bytes)?.into_event().ok()?
}

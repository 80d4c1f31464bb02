//! Takes ticks from a NATS subject. A message holds one or more, in any form that `listen` takes.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use async_nats::connection::State;
use tokio::sync::mpsc;
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;

use super::QUEUE;
use super::decode::{Decode, Decoder, Options};
use crate::engine::{Batch, ConnectionId, SourcePosition};
use crate::market::{Cause, Notice};
use crate::metrics::{FeedState, Metrics};
use crate::runtime::{Message, Source};
use crate::wire::NatsAddress;

const CHECK_EVERY: Duration = Duration::from_millis(200);

pub(crate) async fn from_nats(
    address: &NatsAddress,
    subject: String,
    input: u32,
    options: Options,
    metrics: Arc<Metrics>,
) -> anyhow::Result<Source> {
    let client = address.connect().await?;
    let name = format!("nats:{subject}");
    let mut messages = client.subscribe(subject).await.with_context(|| name.clone())?;
    client.flush().await?;
    tracing::info!("taking ticks from {name}");
    let (sender, receiver) = mpsc::channel(QUEUE);
    tokio::spawn(async move {
        let connection = ConnectionId::unique();
        let mut decoder = Decoder::new(input, options);
        let connects = || client.statistics().connects.load(std::sync::atomic::Ordering::Relaxed);
        let mut checks = tokio::time::interval(CHECK_EVERY);
        let mut live_on = Some(connects());
        loop {
            let message = tokio::select! {
                Some(message) = messages.next() => Some(message),
                _ = checks.tick() => None,
            };
            // A reconnection between two looks is an outage all the same.
            let now_on = (client.connection_state() == State::Connected).then(connects);
            let mut out = Vec::new();
            if now_on != live_on {
                out.extend(
                    live_on
                        .map(|_| Notice::Outage(Cause::FeedDown))
                        .into_iter()
                        .chain(now_on.map(|_| Notice::Restored))
                        .map(|notice| Message::Notice(connection, None, notice)),
                );
                live_on = now_on;
            }
            match message {
                Some(message) => out.extend(
                    decode(&mut decoder, &message.payload, input)
                        .map(|batch| Message::Batch(connection, batch)),
                ),
                None => metrics.set_feed(
                    &name,
                    Some(if live_on.is_some() { FeedState::Up } else { FeedState::Down }),
                ),
            }
            for message in out {
                if sender.send(message).await.is_err() {
                    return;
                }
            }
        }
    });
    Ok(Box::pin(ReceiverStream::new(receiver)))
}

fn decode<'a>(
    decoder: &'a mut Decoder,
    message: &[u8],
    input: u32,
) -> impl Iterator<Item = Batch> + 'a {
    decoder.begin_message(message);
    let mut has_failed = false;
    std::iter::from_fn(move || match decoder.decode(true) {
        _ if has_failed => None,
        Ok(batch) => (!batch.is_empty()).then_some(batch),
        Err(error) => {
            has_failed = true;
            Some(Batch {
                unreadable: Some((SourcePosition { input, line: 0 }, error.to_string())),
                ..Batch::default()
            })
        }
    })
}

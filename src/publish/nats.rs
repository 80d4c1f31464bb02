//! Publishes events to NATS, and keeps them while the server is away.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use async_nats::Client;
use async_nats::connection::State;
use bytes::Bytes;
use tokio::sync::mpsc;

use crate::market::{Event, EventKind};
use crate::metrics::{Counter, Metrics};
use crate::pipeline::Sink;
use crate::wire::{Encoding, NatsAddress, symbol_token};

/// About 64 MiB. A live monitor drops and counts further events.
const MAX_QUEUED: usize = 100_000;
const CHECK_EVERY: Duration = Duration::from_millis(100);
/// After a restart of the server, its other clients get this long to subscribe again.
const REJOINING: Duration = Duration::from_secs(1);

#[derive(Debug, Clone)]
pub(crate) struct NatsOptions {
    pub(crate) address: NatsAddress,
    pub(crate) prefix: String,
    pub(crate) encoding: Encoding,
}

impl NatsOptions {
    pub(crate) fn payload(&self, event: &Event) -> Bytes {
        let mut bytes = Vec::with_capacity(512);
        // Writing to a `Vec` cannot fail.
        let _ = self.encoding.encode(event, &mut bytes);
        bytes.truncate(bytes.len() - usize::from(self.encoding == Encoding::JsonLines));
        bytes.into()
    }
}

pub(crate) fn event_subject(prefix: &str, event: &Event) -> String {
    format!("{prefix}.events.{}.{}", event.kind().name(), symbol_token(event.symbol.as_str()))
}

pub(super) struct NatsSink {
    options: NatsOptions,
    kinds: Vec<EventKind>,
    queue: mpsc::Sender<(String, Bytes)>,
    may_wait: bool,
    metrics: Arc<Metrics>,
}

impl NatsSink {
    /// The future ends once the sink has been dropped and all is sent.
    pub(super) async fn connect(
        options: NatsOptions,
        kinds: Vec<EventKind>,
        may_wait: bool,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<(Self, impl Future<Output = ()>)> {
        let client = options.address.connect().await?;
        let (queue, events) = mpsc::channel(MAX_QUEUED);
        let sending = send_all(client, events, metrics.clone());
        Ok((Self { options, kinds, queue, may_wait, metrics }, sending))
    }
}

async fn send_all(
    client: Client,
    mut events: mpsc::Receiver<(String, Bytes)>,
    metrics: Arc<Metrics>,
) {
    let mut checks = tokio::time::interval(10 * CHECK_EVERY);
    loop {
        let event = tokio::select! {
            event = events.recv() => Some(event),
            _ = checks.tick() => None,
        };
        if client.connection_state() != State::Connected {
            metrics.report("NATS", Err("the NATS server is away; events are kept for it".into()));
            while client.connection_state() != State::Connected {
                tokio::time::sleep(CHECK_EVERY).await;
            }
            tokio::time::sleep(REJOINING).await;
            metrics.report("NATS", Ok(()));
        }
        match event {
            Some(Some((subject, payload))) => metrics.add(
                Counter::UndeliveredEvents,
                client.publish(subject, payload).await.is_err().into(),
            ),
            Some(None) => return drop(client.flush().await),
            None => {}
        }
    }
}

impl Sink for NatsSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        if self.kinds.contains(&event.kind()) {
            let message = (event_subject(&self.options.prefix, event), self.options.payload(event));
            let is_lost = if self.may_wait {
                self.queue.blocking_send(message).is_err()
            } else {
                self.queue.try_send(message).is_err()
            };
            self.metrics.add(Counter::UndeliveredEvents, is_lost.into());
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn try_flush(&mut self) -> io::Result<bool> {
        Ok(true)
    }
}

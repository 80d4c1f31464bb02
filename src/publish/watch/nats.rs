//! Events from NATS. A cluster keeps them in a stream, which is its history.

use std::sync::Arc;

use anyhow::Context as _;
use async_nats::Client;
use async_nats::jetstream::consumer::DeliverPolicy;
use async_nats::jetstream::consumer::pull::OrderedConfig;
use async_nats::jetstream::stream::Stream;
use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::BoxStream;

use super::{Address, Take, Update, Watch, runtime};
use crate::history::{self, History, HistoryWriter, Location};
use crate::market::{Event, EventKind};
use crate::metrics::Metrics;
use crate::publish::resumption::SILENCE;
use crate::runtime::Sink;
use crate::wire::{Cursor, Filter, NatsAddress, Received};

/// A watcher that serves reads at most so many of the stream's last messages before it begins.
const MAX_LOADED: u64 = 2_000_000;

/// A message's place in the stream, how many follow it so far, and its payload.
type Stored = (u64, u64, Bytes);

fn event_in(bytes: &[u8], filter: &Filter) -> Option<Event> {
    Received::decode(bytes)?.into_event().ok()?.filter(|event| filter.passes(event))
}

impl Watch {
    fn subjects(&self) -> String {
        format!("{}.events.>", self.nats_prefix)
    }

    fn filter(&self) -> anyhow::Result<Filter> {
        self.subscription.request.filter(EventKind::ALL).map_err(anyhow::Error::msg)
    }

    /// None on plain NATS.
    async fn stream(&self, client: &Client) -> anyhow::Result<Option<Stream>> {
        let jetstream = async_nats::jetstream::new(client.clone());
        let Ok(name) = jetstream.stream_by_subject(self.subjects()).await else { return Ok(None) };
        Ok(Some(jetstream.get_stream(name).await?))
    }

    /// Those after a position, or else each subject's latest and all that follow.
    async fn messages(
        &self,
        stream: &Stream,
        after: Option<u64>,
    ) -> anyhow::Result<BoxStream<'static, Stored>> {
        let deliver_policy = after.map_or(DeliverPolicy::LastPerSubject, |position| {
            DeliverPolicy::ByStartSequence { start_sequence: position + 1 }
        });
        let config =
            OrderedConfig { filter_subject: self.subjects(), deliver_policy, ..Default::default() };
        let messages = stream.create_consumer(config).await?.messages().await?;
        let mut latest = after.unwrap_or(0);
        // The client sends some again when it has reconnected.
        let if_new = move |message: Result<async_nats::jetstream::Message, _>| {
            let stored = message.ok().and_then(|message| {
                let info = message.info().ok().filter(|info| info.stream_sequence > latest)?;
                latest = info.stream_sequence;
                Some((latest, info.pending, message.payload.clone()))
            });
            std::future::ready(stored)
        };
        Ok(messages.filter_map(if_new).boxed())
    }

    pub(super) async fn over_nats(
        &self,
        address: &NatsAddress,
        take: Take<'_>,
    ) -> anyhow::Result<()> {
        let client = address.connect().await?;
        let filter = self.filter()?;
        let mut plain = client.subscribe(self.subjects()).await?;
        let Some(stream) = self.stream(&client).await? else {
            while let Some(message) = plain.next().await {
                event_in(&message.payload, &filter)
                    .map_or(Ok(()), |own| take(Update::Event(own)))?;
            }
            return Ok(());
        };
        drop(plain);
        let mut messages = self.messages(&stream, self.stream_position).await?;
        let mut position = self.stream_position;
        while let Some((sequence, _, payload)) = messages.next().await {
            let Some(event) = event_in(&payload, &filter) else { continue };
            if let Some(position) = &mut position {
                take(Update::Skipped(sequence - 1 - std::mem::replace(position, sequence)))?;
            }
            take(Update::Event(event))?;
        }
        Ok(())
    }

    /// Copies a cluster's stream into a history whose positions are the stream's numbers, so that
    /// a cursor is valid at every watcher. None if there is no such stream.
    pub(crate) fn load_stream(
        &mut self,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Option<HistoryWriter>> {
        let Address::Nats(address) = &self.address else { return Ok(None) };
        let load = async {
            let client = address.connect().await?;
            match self.stream(&client).await? {
                Some(stream) => self.copy(&stream, metrics).await.map(Some),
                None => Ok(None),
            }
        };
        let writer = runtime()?.block_on(load)?;
        self.stream_position = writer.as_ref().map(|writer| writer.cursor().position);
        Ok(writer)
    }

    async fn copy(&self, stream: &Stream, metrics: &Arc<Metrics>) -> anyhow::Result<HistoryWriter> {
        let (info, filter) = (stream.cached_info(), self.filter()?);
        let last = info.state.last_sequence;
        let start =
            last.saturating_sub(MAX_LOADED).max(info.state.first_sequence.saturating_sub(1));
        let origin = format!("{} {}", info.config.name, info.created.unix_timestamp_nanos());
        let options = history::Options {
            location: Location::Temporary,
            age: Some(history::DEFAULT_AGE),
            max_bytes: None,
            named: filter.kinds.clone(),
            origin: Some(Cursor { history: crc32fast::hash(origin.as_bytes()), position: 0 }),
        };
        let mut writer = History::open(options, metrics)?;
        writer.note_loss(start);
        if start < last {
            tracing::info!("reading the last {} events of the cluster's stream", last - start);
            let mut messages = self.messages(stream, Some(start)).await?;
            let silent = "the stream of events does not answer";
            while let Some((sequence, pending, payload)) =
                tokio::time::timeout(SILENCE, messages.next()).await.context(silent)?
            {
                let position = writer.cursor().position;
                // A full stream deletes its first messages while they are being asked for.
                match position == start {
                    true => writer.note_loss(sequence - 1 - position),
                    false => writer.skip(sequence - 1 - position),
                }
                match event_in(&payload, &filter) {
                    Some(event) => writer.publish(&event)?,
                    None => writer.skip(1),
                }
                if sequence >= last || pending == 0 {
                    break;
                }
            }
        }
        writer.close()?;
        Ok(writer)
    }
}

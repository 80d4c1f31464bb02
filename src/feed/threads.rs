//! Blocking input as a stream of messages.

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, anyhow};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::Batches;
use crate::engine::ConnectionId;
use crate::runtime::{Message, Source};

/// Batches that may wait between a source and the sequencer.
pub(super) const QUEUE: usize = 8;

pub(crate) fn as_connection(
    batches: Batches,
) -> impl Iterator<Item = anyhow::Result<Message>> + Send {
    let connection = ConnectionId::unique();
    let messages = batches.map(move |batch| Ok(Message::Batch(connection, batch?)));
    messages.chain([Ok(Message::Closed(connection))])
}

/// Reads `batches` as one connection, on a thread of its own.
pub(crate) fn on_thread(batches: Batches) -> anyhow::Result<Source> {
    messages_on_thread(as_connection(batches))
}

/// Reads `batches` as one connection, on the thread that takes them. They must never be long in
/// coming, since a stop is noticed only between two.
pub(crate) fn in_place(batches: Batches) -> Source {
    Box::pin(tokio_stream::iter(until_failure(as_connection(batches))))
}

/// Nobody waits for the thread: it may be stuck reading a pipe when the run stops.
pub(crate) fn messages_on_thread(
    messages: impl Iterator<Item = anyhow::Result<Message>> + Send + 'static,
) -> anyhow::Result<Source> {
    let (sender, receiver) = mpsc::channel(QUEUE);
    // If the sequencer has gone, there is nobody left to tell.
    let read = move || _ = until_failure(messages).all(|own| sender.blocking_send(own).is_ok());
    std::thread::Builder::new()
        .name("reader".into())
        .spawn(read)
        .context("cannot start a thread")?;
    Ok(Box::pin(ReceiverStream::new(receiver)))
}

/// An error or a panic becomes the last message.
fn until_failure(
    messages: impl Iterator<Item = anyhow::Result<Message>>,
) -> impl Iterator<Item = Message> {
    let mut rest = Some(messages);
    std::iter::from_fn(move || {
        let messages = rest.as_mut()?;
        let next = catch_unwind(AssertUnwindSafe(|| messages.next()))
            .unwrap_or_else(|_| Some(Err(anyhow!("internal error: the reader panicked"))))?;
        rest.take_if(|_| next.is_err());
        Some(next.unwrap_or_else(Message::Failed))
    })
}

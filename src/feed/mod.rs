//! Ticks in: files, pipes, sockets and a simulated market.

mod calendar;
pub(crate) mod decode;
mod file;
mod listen;
mod market;
mod merge;
mod pace;
mod returns;
pub(crate) mod sim;

use std::panic::{AssertUnwindSafe, catch_unwind};

use anyhow::{Context, anyhow};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

pub(crate) use calendar::read_calendar;
pub(crate) use file::{Progress, Reader};
pub(crate) use listen::listen;
#[cfg(test)]
pub(crate) use market::SimulatedTick;
pub(crate) use market::{Market, MarketDesign, TradingHours};
pub(crate) use merge::Merged;
pub(crate) use pace::Paced;
pub(crate) use returns::{SeriesFile, open_series};

use crate::pipeline::{Batch, ConnectionId, Message, Source};

/// Batches that may wait between a source and the router.
const QUEUE: usize = 2;

/// Input that is read by blocking calls.
pub(crate) type Batches = Box<dyn Iterator<Item = anyhow::Result<Batch>> + Send>;

/// Reads `batches` as one connection, on a thread of its own.
///
/// Nobody waits for that thread: it may be stuck reading a pipe when the run stops.
pub(crate) fn on_thread(batches: Batches) -> anyhow::Result<Source> {
    let (sender, receiver) = mpsc::channel(QUEUE);
    let connection = ConnectionId::unique();
    let read = move || {
        let pump = AssertUnwindSafe(|| {
            for batch in batches {
                if sender.blocking_send(Message::Batch(connection, batch?)).is_err() {
                    break;
                }
            }
            Ok(())
        });
        let outcome = catch_unwind(pump)
            .unwrap_or_else(|_| Err(anyhow!("internal error: the reader thread panicked")));
        // If the router has gone, there is nobody left to tell.
        let _ = sender
            .blocking_send(outcome.map_or_else(Message::Failed, |()| Message::Closed(connection)));
    };
    std::thread::Builder::new()
        .name("reader".into())
        .spawn(read)
        .context("cannot start a thread")?;
    Ok(Box::pin(ReceiverStream::new(receiver)))
}

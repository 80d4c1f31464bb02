//! Ticks in: files, pipes, sockets, venues and a simulated market.

mod conditions;
pub(crate) mod decode;
mod file;
mod files;
mod guard;
mod listen;
pub(crate) mod live;
mod merge;
mod nats;
mod pace;
mod progress;
mod returns;
pub(crate) mod sim;
mod survey;
mod tables;
mod threads;
mod trace;
pub(crate) mod venue;

#[cfg(any(test, fuzzing))]
pub(crate) use file::Budget;
pub(crate) use file::{Origin, Reader};
pub(crate) use files::Files;
pub(crate) use guard::is_guarded;
pub(crate) use listen::listen;
pub(crate) use merge::Merged;
pub(crate) use nats::from_nats;
pub(crate) use pace::{Pace, Paced};
pub(crate) use progress::Progress;
pub(crate) use returns::open_series;
pub(crate) use survey::{Opened, SeriesFile, Survey};
pub(crate) use tables::{read_adjustments, read_calendar, read_holidays, read_portfolios};
use threads::QUEUE;
pub(crate) use threads::{as_connection, in_place, messages_on_thread, on_thread};

use crate::engine::Batch;

pub(crate) const MAX_BATCH: usize = 4096;

/// Input that is read by blocking calls.
pub(crate) type Batches = Box<dyn Iterator<Item = anyhow::Result<Batch>> + Send>;

/// Input that is opened only when its first batch is wanted.
pub(crate) fn deferred(open: impl FnOnce() -> anyhow::Result<Batches> + Send + 'static) -> Batches {
    let opened = || open().unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
    Box::new(std::iter::once_with(opened).flatten())
}

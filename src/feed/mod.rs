//! Ticks in: files, pipes, sockets, venues and a simulated market.

#[cfg(feature = "files")]
mod conditions;
mod connection_id;
#[cfg(feature = "files")]
pub(crate) mod decode;
#[cfg(feature = "files")]
mod file;
mod files;
#[cfg(feature = "files")]
mod guard;
#[cfg(feature = "feeds")]
mod listen;
#[cfg(feature = "feeds")]
pub(crate) mod live;
mod merge;
#[cfg(feature = "feeds")]
mod nats;
#[cfg(feature = "feeds")]
mod pace;
mod progress;
#[cfg(feature = "files")]
mod returns;
#[cfg(feature = "feeds")]
pub(crate) mod sim;
mod survey;
#[cfg(feature = "files")]
mod tables;
#[cfg(feature = "feeds")]
mod threads;
mod trace;
#[cfg(feature = "feeds")]
pub(crate) mod venue;

#[cfg(any(test, fuzzing))]
pub(crate) use file::Budget;
#[cfg(feature = "files")]
pub(crate) use file::{Origin, Reader};
pub(crate) use files::Files;
#[cfg(feature = "files")]
pub(crate) use guard::is_guarded;
#[cfg(feature = "feeds")]
pub(crate) use listen::listen;
pub(crate) use merge::Merged;
#[cfg(feature = "feeds")]
pub(crate) use nats::from_nats;
#[cfg(feature = "feeds")]
pub(crate) use pace::{Pace, Paced};
pub(crate) use progress::Progress;
#[cfg(feature = "files")]
pub(crate) use returns::open_series;
pub(crate) use survey::{Opened, SeriesFile, Survey};
#[cfg(feature = "files")]
pub(crate) use tables::{read_adjustments, read_calendar, read_holidays, read_portfolios};
#[cfg(feature = "feeds")]
use threads::QUEUE;
#[cfg(feature = "feeds")]
pub(crate) use threads::{as_connection, in_place, messages_on_thread, on_thread};

use crate::engine::Batch;
use crate::market::Span;

pub(crate) const MAX_BATCH: usize = 4096;

/// Input that is read by blocking calls.
pub(crate) type Batches = Box<dyn Iterator<Item = anyhow::Result<Batch>> + Send>;

/// Input that is opened only when its first batch is wanted.
pub(crate) fn deferred(open: impl FnOnce() -> anyhow::Result<Batches> + Send + 'static) -> Batches {
    let opened = || open().unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
    Box::new(std::iter::once_with(opened).flatten())
}

/// The same rows, in batches that each close few bars.
pub(crate) fn in_parts(mut batches: Batches, bar: Span) -> Batches {
    let (mut rest, mut symbols) = (None, 0);
    Box::new(std::iter::from_fn(move || {
        let mut batch = match rest.take().map(Ok).or_else(|| batches.next())? {
            Ok(batch) => batch,
            failure => return Some(failure),
        };
        symbols += batch.new_symbols.len();
        Some(Ok(match batch.split_part(bar, symbols) {
            Some(head) => {
                rest = Some(batch);
                head
            }
            None => batch,
        }))
    }))
}

//! Input in, events out, with no thread, lock, I/O or clock: time is an argument.
//!
//! ```text
//! batches → Sequencer → journal entries → Router → Shard → events, and samples for portfolios
//! ```
//!
//! The [`Sequencer`] orders input and decides what time it is. The router gives each entry to the
//! [`Shard`] that owns its symbol, through a [`Downstream`]. A shard reaches the outside through
//! its [`ShardIo`]. Runtimes, backtests and tests differ only in those two traits.

mod barriers;
mod connection;
mod counters;
mod dedup;
mod event_order;
mod import;
mod input;
mod journal;
mod limit;
mod record_writer;
mod reports;
mod router;
mod sequencer;
mod shard;
mod snapshot;
mod stage_inputs;
mod symbol_table;
mod synchronous;
#[cfg(test)]
mod tests;
mod time;
mod watermark;

pub(crate) use counters::{RejectedRow, RunCounters, StrictError};
pub(crate) use event_order::{EventRun, LAST_RUN, PORTFOLIOS, RecordedOrder, ReorderBuffer};
pub(crate) use import::Imported;
pub(crate) use input::{Batch, ConnectionId, Record, SourcePosition, SymbolIndex};
pub(crate) use journal::{Entry, LateRefits, SymbolId};
pub(crate) use limit::{DEFAULT_FORGET_AFTER, DEFAULT_MAX_SYMBOLS, SymbolLimit};
pub(crate) use reports::{PartJoiner, StageInput, StagePart};
pub(crate) use router::{Downstream, Router};
pub(crate) use sequencer::{Edit, Mode, Sequencer, SequencerOptions};
pub(crate) use shard::{
    ClosePolicy, Item, MergeKey, Output, Shard, ShardIo, ShardOptions, SymbolStats,
};
pub(crate) use snapshot::{Contents, SavedMonitor, Snapshot};
pub(crate) use symbol_table::SymbolTable;
pub(crate) use synchronous::{BufferedShard, BufferedShards, InlineShard};
pub(crate) use time::{MAX_AHEAD, Now};

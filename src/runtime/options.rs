//! What a run is asked to do, and what it reports.

use std::io;
use std::sync::Arc;

use super::queue::Backpressure;
use super::threads::Waiting;
use crate::engine::{DEFAULT_MAX_SYMBOLS, Mode, RunCounters, StrictError, SymbolLimit};
use crate::market::EventKind;
use crate::metrics::{Latencies, Metrics};
use crate::settings::{MAX_MATRIX, SettingsBySymbol};

/// Which threads run the engine. It is chosen once, at the start.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Execution {
    /// Run to completion: one thread has the feeds, the sequencer, one shard and the sink.
    Inline,
    /// Each shard has a thread behind an SPSC ring, and a publisher thread has the sink.
    Threaded { shards: usize, waiting: Waiting },
    /// The journal is all that comes out, and the monitors run elsewhere.
    JournalOnly,
}

#[derive(Debug, Clone)]
pub(crate) struct Pipeline {
    pub(crate) settings: Arc<SettingsBySymbol>,
    pub(crate) mode: Mode,
    pub(crate) execution: Execution,
    pub(crate) refit_workers: usize,
    pub(crate) limit: SymbolLimit,
    /// The types of event that reach the sink.
    pub(crate) events: Vec<EventKind>,
    /// Whether the user has asked for what only portfolios give.
    pub(crate) needs_portfolios: bool,
    /// A portfolio with more members has no `covariance` events.
    pub(crate) max_matrix: usize,
    /// Whether the portfolio stage runs elsewhere, and the sink takes its reports.
    pub(crate) forwards_reports: bool,
    /// Whether the sink also gets what history would have caused.
    pub(crate) keeps_history: bool,
    /// Whether the end of the run closes the last bars, unless the state is kept.
    pub(crate) finishes: bool,
    pub(crate) backpressure: Backpressure,
    pub(crate) metrics: Arc<Metrics>,
}

impl Pipeline {
    /// One shard, and every type of event.
    pub(crate) fn new(settings: impl Into<Arc<SettingsBySymbol>>, mode: Mode) -> Self {
        Self {
            settings: settings.into(),
            mode,
            execution: Execution::choose(mode, 1, false),
            refit_workers: 1,
            limit: SymbolLimit::new(DEFAULT_MAX_SYMBOLS, None),
            events: EventKind::ALL.into(),
            needs_portfolios: false,
            max_matrix: MAX_MATRIX,
            forwards_reports: false,
            keeps_history: false,
            finishes: true,
            backpressure: Backpressure::default(),
            metrics: Arc::default(),
        }
    }
}

impl Execution {
    /// Waking a thread takes longer than all else between a tick and its flag, so a live run with
    /// one shard is inline. A replay wants the reading and the writing on other cores.
    pub(crate) fn choose(mode: Mode, shards: usize, busy_poll: bool) -> Self {
        let waiting = match mode {
            _ if busy_poll => Waiting::Poll,
            Mode::Replay => Waiting::Sleep,
            Mode::Live { .. } if shards == 1 => return Self::Inline,
            Mode::Live { .. } => Waiting::Spin,
        };
        Self::Threaded { shards, waiting }
    }
}

/// What a finished run did.
#[derive(Debug, Default)]
pub(crate) struct Summary {
    /// Ticks, candles and unreadable rows.
    pub(crate) rows: u64,
    /// Of those, the ones that an earlier replay had taken.
    pub(crate) skipped: u64,
    pub(crate) symbols: usize,
    pub(crate) counters: RunCounters,
    /// Refits that a live shard did not wait for.
    pub(crate) late_refits: u64,
    pub(crate) latencies: Latencies,
}

impl Summary {
    pub(super) fn add_shard(&mut self, shard: &Self) {
        self.late_refits += shard.late_refits;
        self.latencies.add(&shard.latencies);
    }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum PipelineError {
    #[error(transparent)]
    Source(anyhow::Error),
    #[error("cannot write events")]
    Sink(#[source] io::Error),
    #[error(transparent)]
    Strict(#[from] StrictError),
    #[error("cannot start a thread")]
    Spawn(#[source] io::Error),
    #[error("internal error: the {0} thread panicked")]
    Panicked(&'static str),
}

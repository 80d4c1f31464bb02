//! What a latency benchmark is asked to measure.

use std::time::Duration;

use crate::engine::Mode;
use crate::market::Span;
use crate::runtime::{Execution, Waiting};

/// How long a move must hold, as in `configs/execution.toml`.
pub(super) const JUMP_CONFIRM: Span = Span::MILLISECOND.times(500);
pub(super) const LIVE: Mode = Mode::Live { stale_after: None };

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Path {
    /// From the source to the sink of one process
    Inproc,
    /// From a listen feed to a TCP subscriber, beside a relay that copies bytes
    Tcp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Setup {
    /// One thread, as a live run has by default
    Inline,
    /// A shard thread and a publisher thread
    Threaded,
    /// Socket to socket with checkpoints, a recording, a polled dashboard, two connections and five subscribers
    Deployed,
}

impl Setup {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Inline => "inline",
            Self::Threaded => "threaded",
            Self::Deployed => "deployed",
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Design {
    pub(crate) path: Path,
    pub(crate) setup: Setup,
    pub(crate) rate: u64,
    pub(crate) symbols: usize,
    pub(crate) bar: Span,
    /// Of each of the two phases: frequent flags, and then rare ones.
    pub(crate) length: Duration,
    pub(crate) busy_poll: bool,
    pub(crate) stall: Option<Duration>,
    pub(crate) seed: u64,
}

impl Design {
    pub(crate) fn has_sockets(&self) -> bool {
        self.path == Path::Tcp || self.setup == Setup::Deployed
    }

    pub(super) fn execution(&self) -> Execution {
        match (self.setup, self.busy_poll) {
            (Setup::Inline, _) => Execution::Inline,
            (Setup::Threaded, false) => Execution::Threaded { shards: 1, waiting: Waiting::Spin },
            (Setup::Threaded | Setup::Deployed, _) => Execution::choose(LIVE, 1, self.busy_poll),
        }
    }
}

//! Requests to a running pipeline.

use std::sync::Arc;
use std::time::Duration;

use crossbeam::channel;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use super::snapshot::{PendingSnapshot, SnapshotRequest, SyncWait};
use crate::engine::{Edit, SymbolStats};
use crate::market::Symbol;
use crate::metrics::Latencies;
use crate::settings::SettingsBySymbol;
use crate::state::v2;

/// A replay whose output is blocked answers nothing.
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) enum Command {
    Reconfigure(Arc<SettingsBySymbol>),
    /// Answers whether there is such a symbol.
    Edit(Symbol, Edit, oneshot::Sender<bool>),
    Warm(Symbol, Arc<v2::Learned>),
    Snapshot(SnapshotRequest, oneshot::Sender<PendingSnapshot>),
    /// Puts a snapshot in the journal. The first one also starts the journal.
    StartSegment(SnapshotRequest),
    Sync(oneshot::Sender<SyncWait>),
    /// Sets the flag, to show that the messages before this one have been taken.
    Acknowledge(watch::Sender<bool>),
    /// Each thread answers for itself.
    Stats {
        by_symbol: bool,
        reply: mpsc::UnboundedSender<ShardStats>,
    },
    /// Asks for the factor of each trading minute of the day.
    DailyPattern(Symbol, oneshot::Sender<Vec<(usize, f64)>>),
}

/// What the shards have done.
#[derive(Debug, Clone)]
pub(crate) struct ShardStats {
    pub(crate) ticks: u64,
    /// Empty unless asked for.
    pub(crate) symbols: Vec<SymbolStats>,
    pub(crate) late_refits: u64,
    /// The items waiting in the shards' rings.
    pub(crate) ring_depth: usize,
    pub(crate) refit_queue: usize,
    pub(crate) latencies: Latencies,
}

impl ShardStats {
    pub(crate) fn with(latencies: Latencies) -> Self {
        Self {
            ticks: 0,
            symbols: Vec::new(),
            late_refits: 0,
            ring_depth: 0,
            refit_queue: 0,
            latencies,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Control {
    commands: mpsc::Sender<Command>,
    checkpoint_requests: (channel::Sender<()>, channel::Receiver<()>),
}

impl Control {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Command>) {
        let (sender, commands) = mpsc::channel(64);
        (Self { commands: sender, checkpoint_requests: channel::bounded(1) }, commands)
    }

    /// For a change that a crash should not undo. One request at most waits.
    pub(crate) fn request_checkpoint(&self) {
        let _ = self.checkpoint_requests.0.try_send(());
    }

    pub(crate) fn checkpoint_requests(&self) -> &channel::Receiver<()> {
        &self.checkpoint_requests.1
    }

    /// Returns once the pipeline has taken the command. None if it has ended.
    pub(crate) async fn tell(&self, command: Command) -> Option<()> {
        self.commands.send(command).await.ok()?;
        let (flag, mut taken) = watch::channel(false);
        self.commands.send(Command::Acknowledge(flag)).await.ok()?;
        taken.wait_for(|&is_taken| is_taken).await.ok().map(drop)
    }

    /// False if the pipeline has ended or is too far behind.
    pub(crate) fn try_send(&self, command: Command) -> bool {
        self.commands.try_send(command).is_ok()
    }

    /// Waits for the answer on this thread. None if the pipeline has ended.
    pub(crate) fn ask_blocking<T>(
        &self,
        command: impl FnOnce(oneshot::Sender<T>) -> Command,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.blocking_send(command(reply)).ok()?;
        answer.blocking_recv().ok()
    }

    /// None if the pipeline has ended.
    pub(crate) async fn ask<T>(
        &self,
        command: impl FnOnce(oneshot::Sender<T>) -> Command,
    ) -> Option<T> {
        let (reply, answer) = oneshot::channel();
        self.commands.send(command(reply)).await.ok()?;
        answer.await.ok()
    }

    /// None if the pipeline does not answer in time. Otherwise the sink has had all earlier events.
    pub(crate) async fn stats(&self, by_symbol: bool) -> Option<ShardStats> {
        let (reply, mut parts) = mpsc::unbounded_channel();
        let gather = async {
            self.commands.send(Command::Stats { by_symbol, reply }).await.ok()?;
            let mut whole = None;
            while let Some(part) = parts.recv().await {
                let whole = whole.get_or_insert_with(|| ShardStats::with(Latencies::default()));
                whole.ticks += part.ticks;
                whole.symbols.extend(part.symbols);
                whole.late_refits += part.late_refits;
                whole.ring_depth += part.ring_depth;
                whole.refit_queue = whole.refit_queue.max(part.refit_queue);
                whole.latencies.add(&part.latencies);
            }
            whole
        };
        timeout(TIMEOUT, gather).await.ok()?
    }

    pub(crate) async fn daily_pattern(&self, symbol: Symbol) -> Option<Vec<(usize, f64)>> {
        timeout(TIMEOUT, self.ask(|reply| Command::DailyPattern(symbol, reply))).await.ok()?
    }
}

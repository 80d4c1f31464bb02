//! Requests to a running pipeline.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use super::{Latencies, PendingSnapshot};
use crate::market::Symbol;
use crate::settings::SettingsBySymbol;

/// A pipeline whose output is blocked answers nothing.
const TIMEOUT: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) enum Command {
    /// Takes new settings, unless they do not fit what has been learned.
    Reconfigure(Arc<SettingsBySymbol>),
    PendingSnapshot(oneshot::Sender<PendingSnapshot>),
    /// Puts a cut in the journal. The first one also starts the journal.
    StartSegment,
    /// Sets the flag, to show that the messages before this one have been taken.
    Flag(Arc<AtomicBool>),
    ShardStats(mpsc::UnboundedSender<ShardStats>),
    /// Asks for the factor of each trading minute of the day.
    DailyPattern(Symbol, oneshot::Sender<Vec<(usize, f64)>>),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct SymbolStats {
    pub(crate) ticks: u64,
    pub(crate) rejected: u64,
}

/// What the shards have done.
#[derive(Debug, Clone, Default)]
pub(crate) struct ShardStats {
    pub(crate) symbols: HashMap<Symbol, SymbolStats>,
    pub(crate) late_refits: u64,
    /// The items waiting in each shard's ring.
    pub(crate) ring_depths: Vec<usize>,
    pub(crate) refit_queue: usize,
    pub(crate) latencies: Latencies,
}

#[derive(Debug, Clone)]
pub(crate) struct Control(mpsc::Sender<Command>);

impl Control {
    pub(crate) fn new() -> (Self, mpsc::Receiver<Command>) {
        let (sender, commands) = mpsc::channel(64);
        (Self(sender), commands)
    }

    /// False if the pipeline has ended or is too far behind.
    pub(crate) fn send(&self, command: Command) -> bool {
        self.0.try_send(command).is_ok()
    }

    /// None if the pipeline does not answer in time.
    pub(crate) async fn stats(&self) -> Option<ShardStats> {
        let (reply, mut parts) = mpsc::unbounded_channel();
        self.send(Command::ShardStats(reply)).then_some(())?;
        let gather = async {
            let mut whole = parts.recv().await?;
            while let Some(part) = parts.recv().await {
                whole.symbols.extend(part.symbols);
                whole.late_refits += part.late_refits;
                whole.ring_depths.extend(part.ring_depths);
                whole.refit_queue = whole.refit_queue.max(part.refit_queue);
                whole.latencies.add(&part.latencies);
            }
            Some(whole)
        };
        timeout(TIMEOUT, gather).await.ok()?
    }

    pub(crate) async fn daily_pattern(&self, symbol: Symbol) -> Option<Vec<(usize, f64)>> {
        let (reply, pattern) = oneshot::channel();
        self.send(Command::DailyPattern(symbol, reply));
        timeout(TIMEOUT, pattern).await.ok()?.ok()
    }
}

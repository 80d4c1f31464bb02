//! Publishes events to NATS, and keeps them while the server is away.

mod refusals;
mod sender;
mod spool;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread::{Builder, JoinHandle};

use bytes::Bytes;
use tokio::runtime::Handle;
use tokio::sync::mpsc;

use crate::market::{Event, EventKind};
use crate::metrics::{Metrics, Probe};
use crate::runtime::{Sink, SyncToken};
use crate::wire::{Encoding, NatsAddress, symbol_token};
use sender::{Job, Sender};

const QUEUE: usize = 1024;

#[derive(Debug, Clone)]
pub(crate) struct NatsOptions {
    pub(crate) address: NatsAddress,
    pub(crate) prefix: String,
    pub(crate) encoding: Encoding,
    /// Where events outlive the process while the server is away.
    pub(crate) spool: Option<PathBuf>,
}

impl NatsOptions {
    pub(crate) fn payload(&self, event: &Event) -> Bytes {
        let mut bytes = Vec::with_capacity(512);
        // Writing to a `Vec` cannot fail.
        let _ = self.encoding.encode(event, &mut bytes);
        bytes.truncate(bytes.len() - usize::from(self.encoding == Encoding::JsonLines));
        bytes.into()
    }
}

pub(crate) fn event_subject(prefix: &str, event: &Event) -> String {
    format!("{prefix}.events.{}.{}", event.kind().name(), symbol_token(event.symbol.as_str()))
}

/// Blocks while the sender is busy, so a live run puts it behind a queue.
pub(super) struct NatsSink {
    options: NatsOptions,
    kinds: Vec<EventKind>,
    jobs: mpsc::Sender<Job>,
    probe: Arc<Probe>,
}

impl NatsSink {
    /// The thread ends once the sink has been dropped, and all is confirmed or spooled.
    pub(super) fn connect(
        options: NatsOptions,
        kinds: Vec<EventKind>,
        may_wait: bool,
        probe: Arc<Probe>,
        metrics: Arc<Metrics>,
        runtime: &Handle,
    ) -> anyhow::Result<(Self, JoinHandle<io::Result<()>>)> {
        let connect = Sender::connect(
            &options.address,
            options.spool.clone(),
            may_wait,
            probe.clone(),
            metrics,
        );
        let sender = runtime.block_on(connect)?;
        let (jobs, queue) = mpsc::channel(QUEUE);
        let runtime = runtime.clone();
        // The spool is a file, so the sender has a thread to itself.
        let thread = Builder::new()
            .name("nats-sender".into())
            .spawn(move || runtime.block_on(sender.run(queue)))?;
        Ok((Self { options, kinds, jobs, probe }, thread))
    }

    fn send(&self, job: Job) -> io::Result<()> {
        self.jobs.blocking_send(job).map_err(|_| io::Error::other("the NATS sender has ended"))
    }
}

impl Sink for NatsSink {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        if !self.kinds.contains(&event.kind()) {
            return Ok(());
        }
        self.probe.count_queued(1);
        let subject = event_subject(&self.options.prefix, event);
        self.send(Job::Publish((subject, self.options.payload(event))))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn sync(&mut self, token: &SyncToken) -> io::Result<()> {
        self.send(Job::Sync(token.clone()))
    }
}

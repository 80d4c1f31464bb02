//! `wavevol subscribe`.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use clap::Args;
use crossbeam::channel::{self, Receiver, RecvTimeoutError};

use super::options::{AccessOptions, ServingOptions, one_of};
use crate::history::{self, History, HistoryWriter, Location};
use crate::market::{EventKind, Span};
use crate::metrics::Metrics;
use crate::publish::watch::{Address, Update, Watch};
use crate::publish::{Origin, Outlets, Policy, Subscription, Writer};
use crate::runtime::Sink;
use crate::service::Signals;
use crate::wire::{Access, Encoding, Request};

const QUEUE: usize = 1024;

/// Which monitor to watch.
#[derive(Args)]
pub(super) struct WatchOptions {
    /// A monitor's --tcp or --http address, or nats://HOST:PORT for all that publish there
    #[arg(value_name = "ADDRESS", default_value = "127.0.0.1:7878")]
    address: Address,
    /// Only these symbols
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    symbols: Vec<String>,
    /// The start of every subject on NATS
    #[arg(long, value_name = "PREFIX", default_value = "wavevol")]
    nats_prefix: String,
}

impl WatchOptions {
    pub(super) fn watch(self, events: &[EventKind], patience: Option<Duration>) -> Watch {
        let events = events.iter().map(|kind| kind.name().into()).collect();
        let request = Request {
            symbols: self.symbols,
            events,
            token: Access::token_from_environment(),
            ..Request::default()
        };
        let subscription = Subscription { request, patience };
        Watch {
            address: self.address,
            subscription,
            nats_prefix: self.nats_prefix,
            stream_position: None,
        }
    }
}

#[derive(Args)]
pub(super) struct Subscribe {
    #[command(flatten)]
    source: WatchOptions,
    /// The types of event [default: the monitor's own]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(EventKind::ALL, EventKind::name))]
    events: Vec<EventKind>,
    /// How long to try to resume after a lost connection or a restart of the monitor [default: 30s]
    #[arg(long, value_name = "DURATION")]
    retry_for: Option<Span>,
    /// Write no events, as when only serving a cluster's dashboard with --http
    #[arg(long)]
    quiet: bool,
    #[command(flatten)]
    serving: ServingOptions,
    #[command(flatten)]
    access: AccessOptions,
}

/// A cluster's stream, or else what this watcher sees from now on.
fn open_history(
    watch: &mut Watch,
    named: &[EventKind],
    metrics: &Arc<Metrics>,
) -> anyhow::Result<HistoryWriter> {
    let options = history::Options {
        location: Location::Memory,
        age: Some(history::DEFAULT_AGE),
        max_bytes: None,
        named: named.into(),
        origin: None,
    };
    watch.load_stream(metrics)?.map_or_else(|| History::open(options, metrics), Ok)
}

/// Passes the updates on until they end.
fn relay(updates: Receiver<Update>, mut sink: Box<dyn Sink>, metrics: &Metrics) -> io::Result<()> {
    const PART: &str = "the connection to the monitor";
    let mut is_away = false;
    loop {
        let update = match sink.next_flush() {
            Some(deadline) => updates.recv_deadline(deadline),
            None => updates.recv().map_err(Into::into),
        };
        let is_back = matches!(update, Ok(Update::Event(_) | Update::Heartbeat));
        if is_back && std::mem::take(&mut is_away) {
            metrics.report(PART, Ok(()));
        }
        match update {
            Ok(Update::Event(event)) => sink.publish(&event)?,
            Ok(Update::Skipped(count)) => sink.skip(count),
            Ok(Update::Away(reason)) if !std::mem::replace(&mut is_away, true) => {
                metrics.report(PART, Err(format!("{reason}; trying to resume")))
            }
            Ok(_) | Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return sink.flush().and_then(|()| sink.close()),
        }
        if updates.is_empty() {
            sink.flush()?;
        }
    }
}

impl Subscribe {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let options = self.serving.outlets(&self.access, false);
        let metrics = Arc::<Metrics>::default();
        let mut watch = self.source.watch(&self.events, self.retry_for.map(Into::into));
        let history = options
            .serves()
            .then(|| open_history(&mut watch, &self.events, &metrics))
            .transpose()?;
        let signals = Signals::watch(false)?;
        let mut lines = Writer::new(io::stdout(), Encoding::JsonLines, EventKind::ALL.into())?;
        // The output begins with the latest events, which a stream that was loaded will not send.
        if let Some(writer) = history.as_ref().filter(|_| !self.quiet) {
            let latest = writer.history.read_blocking(|reader| reader.latest())?;
            latest.iter().try_for_each(|event| lines.publish(event))?;
            lines.flush()?;
        }
        let origin = Origin { history, is_current: Some(&|_| true), ..Origin::default() };
        let mut outlets = Outlets::start(&options, origin, &metrics, Policy::Relay)?;
        let sink = outlets.sink((!self.quiet).then(|| Box::new(lines) as Box<dyn Sink>))?;
        let (queue, updates) = channel::bounded(QUEUE);
        let watching = std::thread::spawn(move || {
            watch
                .run(&mut |update| queue.send(update).map_err(|_| io::ErrorKind::BrokenPipe.into()))
        });
        let (sender, ended) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || {
            let outcome = relay(updates, sink, &metrics).map_err(anyhow::Error::from);
            sender.send(outcome.and_then(|()| watching.join().unwrap_or(Ok(())))).is_ok()
        });
        let has_ended = tokio::runtime::Builder::new_current_thread().build()?.block_on(async {
            tokio::select! {
                outcome = ended => outcome?.map(|()| true),
                () = signals.stopped() => Ok(false),
            }
        })?;
        if has_ended {
            outlets.finish(|| true)?;
        }
        Ok(())
    }
}

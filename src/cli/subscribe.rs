//! `wavevol subscribe`.

use clap::Args;

use super::options::{AccessOptions, ServingOptions, one_of};
use crate::market::EventKind;
use crate::publish::watch::{Address, Watch};
use crate::publish::{Outlets, Policy, Writer};
use crate::runtime::Sink;
use crate::service::Signals;
use crate::wire::{Access, Encoding, Request};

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
    pub(super) fn watch(self, events: &[EventKind]) -> Watch {
        let events = events.iter().map(|kind| kind.name().into()).collect();
        let request =
            Request { symbols: self.symbols, events, token: Access::token_from_environment() };
        Watch { address: self.address, request, nats_prefix: self.nats_prefix }
    }
}

#[derive(Args)]
pub(super) struct Subscribe {
    #[command(flatten)]
    source: WatchOptions,
    /// The types of event [default: the monitor's own]
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = one_of(EventKind::ALL, EventKind::name))]
    events: Vec<EventKind>,
    /// Write no events, as when only serving a cluster's dashboard with --http
    #[arg(long)]
    quiet: bool,
    #[command(flatten)]
    serving: ServingOptions,
    #[command(flatten)]
    access: AccessOptions,
}

impl Subscribe {
    pub(super) fn run(self) -> anyhow::Result<()> {
        let signals = Signals::watch(false)?;
        let options = self.serving.outlets(&self.access, false);
        let mut outlets = Outlets::start(&options, None, &Default::default(), Policy::Relay)?;
        let lines = Writer::new(std::io::stdout(), Encoding::JsonLines, EventKind::ALL.into())?;
        let mut sink = outlets.sink((!self.quiet).then(|| Box::new(lines) as Box<dyn Sink>))?;
        let watch = self.source.watch(&self.events);
        let (sender, ended) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || {
            let outcome = watch.run(&mut |event| sink.publish(&event).and_then(|()| sink.flush()));
            drop(sink);
            sender.send(outcome).is_ok()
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

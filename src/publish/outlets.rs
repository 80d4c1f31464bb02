//! Starts every outlet that is asked for, on one thread, and joins them into one sink.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use super::hub::{Hub, HubSink};
use super::nats::{NatsOptions, NatsSink};
use super::webhook::{WebhookOptions, WebhookSink};
use super::{http, tcp};
use crate::market::{Event, EventKind, Rejection};
use crate::metrics::Metrics;
use crate::pipeline::{Control, Sink};
use crate::wire::Access;

const DEFAULT_HTTP: &str = "127.0.0.1:7878";
/// At the end, what is still on its way gets this long.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub(crate) struct Options {
    pub(crate) events: Vec<EventKind>,
    pub(crate) http: Option<String>,
    /// Without `http`, serve on the usual port, or on any other if that is taken.
    pub(crate) http_by_default: bool,
    pub(crate) tcp: Option<String>,
    pub(crate) nats: Option<NatsOptions>,
    pub(crate) webhook: Option<WebhookOptions>,
    pub(crate) access: Access,
    /// Further names by which browsers may reach the dashboard.
    pub(crate) hosts: Vec<String>,
    pub(crate) max_clients: usize,
    /// How many symbols get metrics of their own.
    pub(crate) metric_symbols: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            events: EventKind::DEFAULT.into(),
            http: None,
            http_by_default: false,
            tcp: None,
            nats: None,
            webhook: None,
            access: Access::default(),
            hosts: Vec::new(),
            max_clients: 1000,
            metric_symbols: 100,
        }
    }
}

#[derive(Default)]
pub(crate) struct Outlets {
    runtime: Option<Runtime>,
    hub: Option<Arc<Hub>>,
    sinks: Vec<Box<dyn Sink>>,
    senders: Vec<JoinHandle<()>>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) tcp: Option<SocketAddr>,
}

impl Outlets {
    /// `control` is that of the pipeline, if the events come from one in this process.
    pub(crate) fn start(
        options: &Options,
        control: Option<Control>,
        metrics: &Arc<Metrics>,
        may_wait: bool,
    ) -> anyhow::Result<Self> {
        let bind = |address: &String| options.access.bind(address);
        let usual = || {
            options.access.bind(DEFAULT_HTTP).or_else(|error| {
                tracing::warn!("{error:#}; taking a free port instead");
                options.access.bind("0")
            })
        };
        let http = options
            .http
            .as_ref()
            .map(bind)
            .or_else(|| options.http_by_default.then(usual))
            .transpose()
            .context("--http")?;
        let tcp = options.tcp.as_ref().map(bind).transpose().context("--tcp")?;
        let mut outlets = Self::default();
        if http.is_none() && tcp.is_none() && options.nats.is_none() && options.webhook.is_none() {
            return Ok(outlets);
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("outlets")
            .enable_all()
            .build()?;
        let _context = runtime.enter();
        if http.is_some() || tcp.is_some() {
            let hub = outlets.hub.insert(Hub::new(
                options.events.clone(),
                options.max_clients,
                metrics.clone(),
            ));
            outlets.sinks.push(Box::new(HubSink::new(hub.clone(), may_wait)));
            if let Some(listener) = http {
                tracing::info!(
                    "dashboard at http://{}",
                    outlets.http.insert(listener.local_addr()?)
                );
                tokio::spawn(http::serve(
                    TcpListener::from_std(listener)?,
                    hub.clone(),
                    control,
                    options.clone(),
                ));
            }
            if let Some(listener) = tcp {
                tracing::info!("publishing on {}", outlets.tcp.insert(listener.local_addr()?));
                tokio::spawn(tcp::serve(
                    TcpListener::from_std(listener)?,
                    hub.clone(),
                    options.access.clone(),
                ));
            }
        }
        if let Some(nats) = options.nats.clone() {
            let (sink, sending) = runtime.block_on(NatsSink::connect(
                nats,
                options.events.clone(),
                may_wait,
                metrics.clone(),
            ))?;
            outlets.sinks.push(Box::new(sink));
            outlets.senders.push(tokio::spawn(sending));
        }
        if let Some(webhook) = options.webhook.clone() {
            let (sink, calling) = WebhookSink::start(webhook, metrics.clone())?;
            outlets.sinks.push(Box::new(sink));
            outlets.senders.push(tokio::spawn(calling));
        }
        Ok(Self { runtime: Some(runtime), ..outlets })
    }

    /// Whether subscribers can ask for any type of event.
    pub(crate) fn has_hub(&self) -> bool {
        self.hub.is_some()
    }

    /// One sink for all outlets, and then `own`, which may be slower.
    pub(crate) fn sink(&mut self, own: Option<Box<dyn Sink>>) -> Box<dyn Sink> {
        let mut sinks: Vec<_> = std::mem::take(&mut self.sinks).into_iter().chain(own).collect();
        if sinks.len() == 1 { sinks.remove(0) } else { Box::new(Each(sinks)) }
    }

    /// Sends what is left. The sink must have been dropped.
    pub(crate) fn finish(self) {
        let Some(runtime) = self.runtime else { return };
        let shutdown = async {
            if let Some(hub) = &self.hub {
                hub.close().await;
            }
            futures_util::future::join_all(self.senders).await
        };
        if runtime.block_on(async { tokio::time::timeout(SHUTDOWN_GRACE, shutdown).await }).is_err()
        {
            tracing::warn!(
                "some events were still on their way to a subscriber, to NATS or to the webhook"
            );
        }
        runtime.shutdown_background();
    }
}

struct Each(Vec<Box<dyn Sink>>);

impl Sink for Each {
    fn publish(&mut self, event: &Event) -> io::Result<()> {
        self.0.iter_mut().try_for_each(|sink| sink.publish(event))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.iter_mut().try_for_each(|sink| sink.flush())
    }

    fn try_flush(&mut self) -> io::Result<bool> {
        self.0.iter_mut().try_fold(true, |all, sink| Ok(sink.try_flush()? && all))
    }

    fn remember(&mut self, event: &Event) {
        self.0.iter_mut().for_each(|sink| sink.remember(event));
    }

    fn note_rejection(&mut self, cause: Rejection) {
        self.0.iter_mut().for_each(|sink| sink.note_rejection(cause));
    }
}

//! Starts every outlet that is asked for, and joins them into one sink.

use std::convert::identity;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio::sync::watch;

use super::hub::{Hub, HubOptions, HubSink};
use super::nats::{NatsOptions, NatsSink};
use super::webhook::{WebhookOptions, WebhookSink};
use super::{direct, http, tcp};
use crate::history::HistoryWriter;
use crate::market::{Event, EventKind};
use crate::metrics::{Load, Metrics, Probe, Role};
use crate::resources::ClientLimits;
use crate::runtime::{Backpressure, Control, ProbedSink, QueuedSink, Sink};
use crate::settings::SettingsBySymbol;
use crate::wire::Access;

const DEFAULT_HTTP: &str = "127.0.0.1:7878";
/// After a stop, what is still on its way gets this long.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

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
    /// Without one, no route changes the monitor.
    pub(crate) admin_token: Option<String>,
    /// Further names by which browsers may reach the dashboard.
    pub(crate) hosts: Vec<String>,
    pub(crate) max_clients: usize,
    /// How many symbols get metrics of their own.
    pub(crate) metric_symbols: usize,
    /// A process in a cluster serves only its health and metrics.
    pub(crate) role: Option<Role>,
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
            admin_token: None,
            hosts: Vec::new(),
            max_clients: 1000,
            metric_symbols: 100,
            role: None,
        }
    }
}

impl Options {
    /// Whether it opens a port.
    pub(crate) fn serves(&self) -> bool {
        self.http.is_some() || self.http_by_default || self.tcp.is_some()
    }
}

/// Where the events come from, and what is known of earlier ones.
#[derive(Default)]
pub(crate) struct Origin<'a> {
    /// Those of the pipeline, if it is in this process.
    pub(crate) control: Option<Control>,
    pub(crate) settings: Option<Arc<SettingsBySymbol>>,
    pub(crate) history: Option<HistoryWriter>,
    /// Picks the stored events of the symbols and portfolios that this run goes on with.
    pub(crate) is_current: Option<&'a dyn Fn(&Event) -> bool>,
    /// If given, HTTP is served only once this says that all the input has been read.
    pub(crate) has_read_all: Option<watch::Receiver<bool>>,
}

/// What becomes of events that an outlet is not ready for.
#[derive(Clone)]
pub(crate) enum Policy {
    /// A replay waits for every outlet and subscriber.
    Wait,
    /// A live run has a bounded queue to each outlet that can block.
    Queue(Backpressure),
    /// A relay waits for its output, and cuts slow subscribers off.
    Relay,
}

type Thread = (JoinHandle<io::Result<()>>, Arc<Probe>);

pub(crate) struct Outlets {
    policy: Policy,
    events: Vec<EventKind>,
    metrics: Arc<Metrics>,
    runtime: Option<Runtime>,
    hub: Option<Arc<Hub>>,
    /// The quickest first.
    sinks: Vec<Box<dyn Sink>>,
    /// Those that empty the queues.
    threads: Vec<Thread>,
    nats: Option<Thread>,
    webhook: Option<tokio::task::JoinHandle<()>>,
    dashboard: Arc<http::Viewers>,
    pub(crate) http: Option<SocketAddr>,
    pub(crate) tcp: Option<SocketAddr>,
}

impl Outlets {
    pub(crate) fn start(
        options: &Options,
        mut origin: Origin,
        metrics: &Arc<Metrics>,
        policy: Policy,
    ) -> anyhow::Result<Self> {
        let bind = |address: &String| options.access.bind(address);
        let default = || {
            options.access.bind(DEFAULT_HTTP).or_else(|error| {
                tracing::warn!("{error:#}; taking a free port instead");
                options.access.bind("0")
            })
        };
        let http =
            options.http.as_ref().map(bind).or_else(|| options.http_by_default.then(default));
        let http = http.transpose().context("--http")?;
        let tcp = options.tcp.as_ref().map(bind).transpose().context("--tcp")?;
        let mut outlets = Self {
            policy,
            events: options.events.clone(),
            metrics: metrics.clone(),
            runtime: None,
            hub: None,
            sinks: Vec::new(),
            threads: Vec::new(),
            nats: None,
            webhook: None,
            dashboard: Arc::default(),
            http: None,
            tcp: None,
        };
        if http.is_none() && tcp.is_none() && options.nats.is_none() && options.webhook.is_none() {
            outlets.store(origin.history)?;
            return Ok(outlets);
        }
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .thread_name("outlets")
            .enable_all()
            .build()?;
        let _context = runtime.enter();
        if http.is_some() || tcp.is_some() {
            outlets.serve(http, tcp, options, &mut origin)?;
        }
        if let Some(nats) = options.nats.clone() {
            let probe = metrics.probe("NATS", "nats", Load::Events);
            let may_wait = matches!(outlets.policy, Policy::Wait);
            let kinds = options.events.clone();
            let (sink, thread) = NatsSink::connect(
                nats,
                kinds.clone(),
                may_wait,
                probe.clone(),
                metrics.clone(),
                runtime.handle(),
            )?;
            outlets.nats = Some((thread, probe.clone()));
            outlets.add(Box::new(sink), Some(kinds), probe, identity)?;
        }
        if let Some(webhook) = options.webhook.clone() {
            let (sink, calling) = WebhookSink::start(webhook, metrics.clone())?;
            outlets.sinks.push(Box::new(sink));
            outlets.webhook = Some(tokio::spawn(calling));
        }
        outlets.store(origin.history)?;
        Ok(Self { runtime: Some(runtime), ..outlets })
    }

    fn store(&mut self, history: Option<HistoryWriter>) -> io::Result<()> {
        let Some(mut writer) = history else { return Ok(()) };
        if let Policy::Queue(backpressure) = &self.policy {
            writer.set_queued(backpressure.clone());
        }
        let (kinds, probe) = (writer.history.kinds.clone(), writer.probe.clone());
        self.add(Box::new(writer), Some(kinds), probe, |queue| {
            queue.lingering_unless(Arc::default()).counting_skipped()
        })
    }

    fn serve(
        &mut self,
        http: Option<std::net::TcpListener>,
        tcp: Option<std::net::TcpListener>,
        options: &Options,
        origin: &mut Origin,
    ) -> io::Result<()> {
        let is_queued = matches!(self.policy, Policy::Queue(_));
        let max_subscribers = options.max_clients.min(ClientLimits::get().subscribers);
        if max_subscribers < options.max_clients {
            tracing::warn!("the limit on open files leaves room for {max_subscribers} subscribers");
        }
        let probe =
            self.metrics.probe("the hub of the dashboard and the subscribers", "hub", Load::Events);
        let queue = is_queued.then(|| probe.clone());
        let hub = Hub::new(HubOptions {
            default_events: options.events.clone(),
            max_subscribers,
            queue,
            history: origin.history.as_ref().map(|own| (own.history.clone(), own.cursor())),
            metrics: self.metrics.clone(),
        });
        origin.is_current.into_iter().for_each(|is_current| hub.restore(is_current));
        origin.settings.take().into_iter().for_each(|settings| hub.set_settings(settings));
        if let Some(listener) = http {
            let address = *self.http.insert(listener.local_addr()?);
            let mode = match self.policy {
                _ if origin.has_read_all.is_some() => http::Mode::View,
                Policy::Wait => http::Mode::Replay,
                Policy::Queue(_) | Policy::Relay => http::Mode::Live,
            };
            let server = http::Server::new(
                hub.clone(),
                origin.control.take(),
                options,
                mode,
                &self.dashboard,
            );
            let listener = TcpListener::from_std(listener)?;
            match origin.has_read_all.take() {
                Some(has_read_all) => {
                    tokio::spawn(server.serve_after(has_read_all, address, listener))
                }
                None => {
                    server.announce(address);
                    tokio::spawn(http::serve(listener, server))
                }
            };
        }
        if let Some(listener) = tcp {
            let address = self.tcp.insert(listener.local_addr()?);
            tracing::info!("publishing on {address}");
            let (sink, port) = is_queued.then(|| direct::connect(hub.origin.position)).unzip();
            self.sinks.extend(sink.map(|sink| Box::new(sink) as Box<dyn Sink>));
            let listener = TcpListener::from_std(listener)?;
            tokio::spawn(tcp::serve(listener, hub.clone(), port, options.access.clone()));
        }
        self.hub = Some(hub.clone());
        let has_readers = hub.has_readers.clone();
        let sink = Box::new(HubSink::new(hub, matches!(self.policy, Policy::Wait)));
        self.add(sink, None, probe, |queue| queue.lingering_unless(has_readers))
    }

    /// Adds a sink that may block. It needs only the events of `kinds`, if that is given.
    fn add(
        &mut self,
        sink: Box<dyn Sink>,
        kinds: Option<Vec<EventKind>>,
        probe: Arc<Probe>,
        configure: impl FnOnce(QueuedSink) -> QueuedSink,
    ) -> io::Result<()> {
        if let Policy::Queue(backpressure) = &self.policy {
            let (queued, thread) =
                QueuedSink::start(sink, kinds, probe.clone(), backpressure.clone())?;
            self.sinks.push(Box::new(configure(queued)));
            self.threads.push((thread, probe));
        } else {
            self.sinks.push(Box::new(ProbedSink { sink, probe }));
        }
        Ok(())
    }

    /// Whether subscribers can ask for any type of event.
    pub(crate) fn has_hub(&self) -> bool {
        self.hub.is_some()
    }

    pub(crate) fn hub(&self) -> Option<Arc<Hub>> {
        self.hub.clone()
    }

    /// One sink for all outlets and for standard output.
    pub(crate) fn sink(&mut self, stdout: Option<Box<dyn Sink>>) -> io::Result<Box<dyn Sink>> {
        if let Some(sink) = stdout {
            let probe = self.metrics.probe("standard output", "stdout", Load::Events);
            self.add(sink, Some(self.events.clone()), probe, identity)?;
        }
        Ok(Box::new(std::mem::take(&mut self.sinks)))
    }

    /// Sends what is left. The sink must have been dropped. Until there is a stop, a queue is
    /// waited for however long it takes.
    pub(crate) fn finish(self, is_stopping: impl Fn() -> bool) -> io::Result<()> {
        let mut stopped = None;
        let mut outcome = Ok(());
        let mut join = |(thread, probe): Thread, is_given_up: &mut dyn FnMut(&Probe) -> bool| {
            if probe.wait_for(&thread, || is_given_up(&probe)) {
                let ended = thread.join().unwrap_or_else(|_| Err(io::Error::other("it panicked")));
                outcome = std::mem::replace(&mut outcome, Ok(())).and(ended);
            } else {
                let problem =
                    format!("{} did not take its last {} events", probe.name, probe.depth());
                match probe.load {
                    Load::History if outcome.is_ok() => outcome = Err(io::Error::other(problem)),
                    _ => tracing::warn!("{problem}"),
                }
            }
        };
        for thread in self.threads {
            join(thread, &mut |probe| {
                is_stopping()
                    && (probe.is_stalled()
                        || stopped.get_or_insert_with(Instant::now).elapsed() > SHUTDOWN_GRACE)
            });
        }
        let deadline = Instant::now() + SHUTDOWN_GRACE;
        if let Some(runtime) = &self.runtime {
            let shutdown = async {
                if let Some(hub) = &self.hub {
                    hub.close().await;
                }
                futures_util::future::join_all(self.webhook).await
            };
            if runtime
                .block_on(async { tokio::time::timeout_at(deadline.into(), shutdown).await })
                .is_err()
            {
                tracing::warn!(
                    "some events were still on their way to a subscriber or the webhook"
                );
            }
        }
        self.nats.into_iter().for_each(|thread| join(thread, &mut |_| Instant::now() > deadline));
        if let Some(runtime) = self.runtime {
            if !is_stopping() {
                self.dashboard.await_last_poll();
            }
            runtime.shutdown_background();
        }
        let probes = [Load::Events, Load::History].map(|load| self.metrics.probes(load)).concat();
        for probe in probes.iter().filter(|probe| probe.lost() > 0) {
            tracing::warn!("dropped {} events that {} could not take", probe.lost(), probe.name);
        }
        outcome
    }
}

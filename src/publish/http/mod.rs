//! The HTTP server: REST routes, the event stream, metrics and the dashboard.

mod admin;
mod dashboard;
mod guard;
mod health;
mod history;
mod metrics;
mod query;
mod stream;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router, middleware};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::{Mutex, watch};

pub(super) use dashboard::Viewers;

use super::hub::WAITING;
use super::{Hub, Options};
use crate::market::{EventKind, Symbol};
use crate::metrics::Latencies;
use crate::resources::ClientLimits;
use crate::runtime::{Command, Control, Delivered, ShardStats};
use crate::wire::{Access, ConnectionLimit};

/// For a request's headers, and between two requests.
const IDLE: Duration = Duration::from_secs(10);
/// Bounds a client that never reads its answer. Event streams outlive it.
const LIFETIME: Duration = Duration::from_secs(300);
/// At the limit, a connection may be evicted this long after it opened, or after a request.
const FIRST_REQUEST: Duration = Duration::from_millis(50);
const ANSWER: Duration = Duration::from_secs(3);
const MAX_HEADER_BYTES: usize = 1 << 16;

/// What the events are.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Mode {
    Live,
    Replay,
    /// A replay that has ended, and is still served.
    View,
}

pub(super) struct Server {
    hub: Arc<Hub>,
    control: Option<Control>,
    options: Options,
    mode: Mode,
    viewers: Arc<Viewers>,
    /// The latest answer of the pipeline, with when it was asked for and whether by symbol.
    stats: Mutex<(Instant, bool, Arc<ShardStats>)>,
}

type Shared = State<Arc<Server>>;
type Parameters = Query<HashMap<String, String>>;

impl Server {
    pub(super) fn new(
        hub: Arc<Hub>,
        control: Option<Control>,
        options: &Options,
        mode: Mode,
        viewers: &Arc<Viewers>,
    ) -> Arc<Self> {
        let stats =
            Mutex::new((Instant::now(), false, ShardStats::with(Latencies::default()).into()));
        Arc::new(Self {
            hub,
            control,
            options: options.clone(),
            mode,
            viewers: viewers.clone(),
            stats,
        })
    }

    pub(super) fn announce(&self, address: SocketAddr) {
        match self.options.role {
            Some(_) => tracing::info!("metrics and readiness at http://{address}"),
            None => tracing::info!("dashboard at http://{address}"),
        }
    }

    /// Connections wait until all the input has been read and stored, so no answer is partial.
    pub(super) async fn serve_after(
        self: Arc<Self>,
        mut has_read_all: watch::Receiver<bool>,
        address: SocketAddr,
        listener: TcpListener,
    ) {
        let Some(control) = &self.control else { return };
        if has_read_all.wait_for(|&is_done| is_done).await.is_ok()
            && let Some(sync) = control.ask(Command::Sync).await
            && let Ok(Delivered::All) =
                tokio::task::spawn_blocking(move || sync.wait(Duration::MAX)).await
        {
            self.announce(address);
            serve(listener, self).await;
        }
    }

    /// Requests that come together share one answer, so that they cost the tick's path little. An
    /// old one stands in while the pipeline does not answer.
    async fn stats(&self, by_symbol: bool) -> Arc<ShardStats> {
        let came = Instant::now();
        let mut latest = self.stats.lock().await;
        if let Some(control) =
            self.control.as_ref().filter(|_| latest.0 <= came || (by_symbol && !latest.1))
        {
            *latest = match (Instant::now(), control.stats(by_symbol).await) {
                (asked, Some(stats)) => (asked, by_symbol, stats.into()),
                (_, None) => (Instant::now(), by_symbol, latest.2.clone()),
            };
        }
        let stats = latest.2.clone();
        drop(latest);
        self.hub.catch_up().await;
        stats
    }
}

fn refusal(status: StatusCode, problem: &str) -> Response {
    (status, Json(json!({"error": problem}))).into_response()
}

fn no_such_route() -> Response {
    refusal(StatusCode::NOT_FOUND, "there is no such route")
}

fn found(value: Option<impl serde::Serialize>) -> Response {
    value.map_or_else(
        || refusal(StatusCode::NOT_FOUND, "nothing has been published for this symbol"),
        |value| Json(value).into_response(),
    )
}

async fn symbols(State(server): Shared) -> Response {
    let stats = server.stats(true).await;
    let mut states = server.hub.states();
    let by_symbol: HashMap<_, _> = stats.symbols.iter().map(|each| (&each.symbol, each)).collect();
    by_symbol
        .keys()
        .copied()
        .for_each(|symbol| _ = states.entry(symbol.clone()).or_insert((WAITING, None)));
    let each = |(symbol, (state, reason)): (&Symbol, &(&str, Option<String>))| {
        // A watcher has no counts, and a symbol that has never ticked has no monitor.
        let counts = by_symbol.get(symbol).map(|own| (own.ticks, own.rejected));
        let (ticks, rejected) = counts.or(server.control.as_ref().map(|_| (0, 0))).unzip();
        let mut row = json!({"symbol": symbol.as_str(), "state": state, "ticks": ticks, "rejected": rejected});
        reason.iter().for_each(|reason| row["reason"] = json!(reason));
        row
    };
    Json(states.iter().map(each).collect::<Vec<_>>()).into_response()
}

async fn forecast(State(server): Shared, Path(name): Path<String>) -> Response {
    found(Symbol::new(&name).ok().and_then(|symbol| server.hub.forecast(&symbol)))
}

async fn outlook(State(server): Shared, Path(name): Path<String>) -> Response {
    server.hub.catch_up().await;
    found(Symbol::new(&name).ok().and_then(|symbol| server.hub.outlook(&symbol)))
}

async fn outlooks(State(server): Shared) -> Response {
    server.hub.catch_up().await;
    Json(server.hub.outlooks()).into_response()
}

async fn portfolio(State(server): Shared, Path(name): Path<String>) -> Response {
    server.hub.catch_up().await;
    found(Symbol::new(&name).ok().and_then(|name| server.hub.portfolio(&name)))
}

async fn portfolios(State(server): Shared) -> Response {
    server.hub.catch_up().await;
    Json(server.hub.portfolios()).into_response()
}

/// The recent events of one type of flag.
fn flags(kind: EventKind) -> MethodRouter<Arc<Server>> {
    get(move |State(server): Shared, Query(query): Parameters| async move {
        let symbol = query.get("symbol").map(String::as_str).filter(|symbol| !symbol.is_empty());
        Json(server.hub.flags(Some(kind), symbol))
    })
}

fn monitor_routes(server: &Arc<Server>) -> Router<Arc<Server>> {
    dashboard::routes()
        .route("/v1/symbols", get(symbols))
        .route(
            "/v1/forecasts",
            get(|State(server): Shared| async move { Json(server.hub.forecasts(usize::MAX)) }),
        )
        .route("/v1/forecasts/{*symbol}", get(forecast))
        .route("/v1/outlooks", get(outlooks))
        .route("/v1/outlooks/{*symbol}", get(outlook))
        .route("/v1/portfolios", get(portfolios))
        .route("/v1/portfolios/{*name}", get(portfolio))
        .route("/v1/jumps", flags(EventKind::Jump))
        .route("/v1/bursts", flags(EventKind::Burst))
        .route("/v1/stream", get(stream::upgrade))
        .route("/v1/alerts", get(|State(server): Shared| async move { Json(server.hub.alerts()) }))
        .route("/v1/history", get(history::page))
        .route("/metrics", get(metrics::exposition))
        .merge(admin::routes(server))
}

pub(super) async fn serve(listener: TcpListener, server: Arc<Server>) {
    let limit = server.options.max_clients.max(64).min(ClientLimits::get().http);
    let mut limit = ConnectionLimit::new("HTTP connections", limit, server.hub.metrics.clone());
    let routes = match server.options.role {
        Some(_) => Router::new().route("/metrics", get(metrics::of_role)),
        None => monitor_routes(&server),
    };
    let routes = routes
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(health::readiness))
        .fallback(|| async { no_such_route() })
        .layer(middleware::from_fn_with_state(server.clone(), guard::check))
        .with_state(server);
    loop {
        let (socket, _) = Access::accept(&listener).await;
        let permit = limit.acquire(FIRST_REQUEST).await;
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(MAX_HEADER_BYTES);
        let routes = TowerToHyperService::new(routes.clone());
        let in_use = permit.clone();
        let service = service_fn(move |request| {
            in_use.keep_for(ANSWER);
            routes.call(request)
        });
        let connection = http.serve_connection(TokioIo::new(socket), service).with_upgrades();
        tokio::spawn(async move {
            let mut connection = std::pin::pin!(connection);
            tokio::select! {
                biased;
                // How a client's connection ends is its own affair.
                _ = &mut connection => return,
                () = permit.evicted() => return,
                () = tokio::time::sleep(LIFETIME) => {}
            }
            connection.as_mut().graceful_shutdown();
            let _ = tokio::time::timeout(IDLE, connection).await;
        });
    }
}

//! The HTTP server: REST routes, the event stream, metrics and the dashboard.

mod admin;
mod guard;
mod health;
mod metrics;
mod stream;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodRouter, get};
use axum::{Json, Router, middleware};
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::Mutex;

use super::{Hub, Options};
use crate::market::{EventKind, Symbol};
use crate::metrics::Latencies;
use crate::runtime::{Control, ShardStats};
use crate::wire::{Access, ClientLimits, ConnectionLimit};

/// For a request's headers, and between two requests.
const IDLE: Duration = Duration::from_secs(10);
/// Bounds a client that never reads its answer. Event streams outlive it.
const LIFETIME: Duration = Duration::from_secs(300);
/// At the limit, a connection may be evicted this long after it opened, or after a request.
const FIRST_REQUEST: Duration = Duration::from_millis(50);
const ANSWER: Duration = Duration::from_secs(3);
const MAX_HEADER_BYTES: usize = 1 << 16;

macro_rules! asset {
    ($route:literal, $file:literal, $kind:literal) => {
        ($route, concat!($kind, "; charset=utf-8"), include_str!(concat!("../dashboard/", $file)))
    };
}

const ASSETS: [(&str, &str, &str); 11] = [
    asset!("/", "index.html", "text/html"),
    asset!("/style.css", "style.css", "text/css"),
    asset!("/icon.svg", "icon.svg", "image/svg+xml"),
    asset!("/app.js", "app.js", "text/javascript"),
    asset!("/api.js", "api.js", "text/javascript"),
    asset!("/format.js", "format.js", "text/javascript"),
    asset!("/chart.js", "chart.js", "text/javascript"),
    asset!("/overview.js", "overview.js", "text/javascript"),
    asset!("/symbol.js", "symbol.js", "text/javascript"),
    asset!("/panels.js", "panels.js", "text/javascript"),
    asset!("/v1/schema", "../events.schema.json", "application/schema+json"),
];

struct Server {
    hub: Arc<Hub>,
    control: Option<Control>,
    options: Options,
    /// The latest answer of the pipeline, with when it was asked for and whether by symbol.
    stats: Mutex<(Instant, bool, Arc<ShardStats>)>,
}

type Shared = State<Arc<Server>>;
type Parameters = Query<HashMap<String, String>>;

impl Server {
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
        .for_each(|symbol| _ = states.entry(symbol.clone()).or_insert("waiting"));
    let each = |(symbol, state): (&Symbol, &&str)| {
        let counts = by_symbol.get(symbol);
        json!({"symbol": symbol.as_str(), "state": state, "ticks": counts.map(|counts| counts.ticks), "rejected": counts.map(|counts| counts.rejected)})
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

/// The recent events of one type of flag, or of both.
fn flags(kind: Option<EventKind>) -> MethodRouter<Arc<Server>> {
    get(move |State(server): Shared, Query(query): Parameters| async move {
        let symbol = query.get("symbol").map(String::as_str).filter(|symbol| !symbol.is_empty());
        Json(server.hub.flags(kind, symbol))
    })
}

async fn history(State(server): Shared, Query(query): Parameters) -> Response {
    let history = async {
        let symbol = Symbol::new(query.get("symbol")?).ok()?;
        let mut history = server.hub.history(&symbol)?;
        history["pattern"] =
            json!(async { server.control.as_ref()?.daily_pattern(symbol).await }.await);
        Some(history)
    };
    found(history.await)
}

fn monitor_routes(server: &Arc<Server>) -> Router<Arc<Server>> {
    let with_asset = |routes: Router<_>, (route, kind, text)| {
        routes.route(route, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    };
    (ASSETS.into_iter().fold(Router::new(), with_asset))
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
        .route("/v1/jumps", flags(Some(EventKind::Jump)))
        .route("/v1/bursts", flags(Some(EventKind::Burst)))
        .route("/v1/stream", get(stream::upgrade))
        .route(
            "/dashboard/overview",
            get(|State(server): Shared| async move { Json(server.hub.rows()) }),
        )
        .route("/dashboard/flags", flags(None))
        .route("/dashboard/history", get(history))
        .route("/dashboard/health", get(health::panel))
        .route("/metrics", get(metrics::exposition))
        .merge(admin::routes(server))
}

pub(super) async fn serve(
    listener: TcpListener,
    hub: Arc<Hub>,
    control: Option<Control>,
    options: Options,
) {
    let limit = options.max_clients.max(64).min(ClientLimits::get().http);
    let mut limit = ConnectionLimit::new("HTTP connections", limit, hub.metrics.clone());
    let stats = Mutex::new((Instant::now(), false, ShardStats::with(Latencies::default()).into()));
    let server = Arc::new(Server { hub, control, options, stats });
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

//! The HTTP server: REST routes, the event stream, metrics and the dashboard.

mod guard;
mod health;
mod metrics;
mod stream;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router, middleware};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use serde_json::json;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use super::{Hub, Options};
use crate::lock::locked;
use crate::market::Symbol;
use crate::pipeline::{Control, ShardStats};
use crate::wire::Access;

/// For a request's headers, and between two requests.
const IDLE: Duration = Duration::from_secs(10);
/// Bounds a client that never reads its answer. Event streams outlive it.
const LIFETIME: Duration = Duration::from_secs(300);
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
    /// Stands in while the pipeline does not answer.
    last_stats: Mutex<Arc<ShardStats>>,
}

type Shared = State<Arc<Server>>;
type Parameters = Query<HashMap<String, String>>;

impl Server {
    async fn stats(&self) -> Arc<ShardStats> {
        if let Some(stats) = async { self.control.as_ref()?.stats().await }.await {
            *locked(&self.last_stats) = stats.into();
        }
        locked(&self.last_stats).clone()
    }
}

fn refusal(status: StatusCode, problem: &str) -> Response {
    (status, Json(json!({"error": problem}))).into_response()
}

fn found(value: Option<impl serde::Serialize>) -> Response {
    value.map_or_else(
        || refusal(StatusCode::NOT_FOUND, "nothing has been published for this symbol"),
        |value| Json(value).into_response(),
    )
}

async fn symbols(State(server): Shared) -> Response {
    let stats = server.stats().await;
    let mut states = server.hub.states();
    stats.symbols.keys().for_each(|symbol| _ = states.entry(symbol.clone()).or_insert("waiting"));
    let each = |(symbol, state): (&Symbol, &&str)| {
        let tally = stats.symbols.get(symbol);
        json!({"symbol": symbol.as_str(), "state": state, "ticks": tally.map(|tally| tally.ticks), "rejected": tally.map(|tally| tally.rejected)})
    };
    Json(states.iter().map(each).collect::<Vec<_>>()).into_response()
}

async fn forecast(State(server): Shared, Path(name): Path<String>) -> Response {
    found(Symbol::new(&name).ok().and_then(|symbol| server.hub.forecast(&symbol)))
}

async fn jumps(State(server): Shared, Query(query): Parameters) -> Response {
    Json(
        server
            .hub
            .jumps(query.get("symbol").map(String::as_str).filter(|symbol| !symbol.is_empty())),
    )
    .into_response()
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

pub(super) async fn serve(
    listener: TcpListener,
    hub: Arc<Hub>,
    control: Option<Control>,
    options: Options,
) {
    let permits = Arc::new(Semaphore::new(options.max_clients.max(64)));
    let server = Arc::new(Server { hub, control, options, last_stats: Mutex::default() });
    let with_asset = |routes: Router<_>, (route, kind, text)| {
        routes.route(route, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    };
    let routes = (ASSETS.into_iter().fold(Router::new(), with_asset))
        .route("/v1/symbols", get(symbols))
        .route(
            "/v1/forecasts",
            get(|State(server): Shared| async move { Json(server.hub.forecasts(usize::MAX)) }),
        )
        .route("/v1/forecasts/{*symbol}", get(forecast))
        .route("/v1/jumps", get(jumps))
        .route("/v1/stream", get(stream::upgrade))
        .route(
            "/dashboard/overview",
            get(|State(server): Shared| async move { Json(server.hub.rows()) }),
        )
        .route("/dashboard/history", get(history))
        .route("/dashboard/health", get(health::panel))
        .route("/metrics", get(metrics::exposition))
        .route("/healthz", get(|| async { "ok\n" }))
        .route("/readyz", get(health::readiness))
        .fallback(|| async { refusal(StatusCode::NOT_FOUND, "there is no such route") })
        .layer(middleware::from_fn_with_state(server.clone(), guard::check))
        .with_state(server);
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let (socket, _) = Access::accept(&listener).await;
        let mut http = hyper::server::conn::http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(MAX_HEADER_BYTES);
        let connection = http
            .serve_connection(TokioIo::new(socket), TowerToHyperService::new(routes.clone()))
            .with_upgrades();
        tokio::spawn(async move {
            let mut connection = std::pin::pin!(connection);
            if tokio::time::timeout(LIFETIME, &mut connection).await.is_err() {
                connection.as_mut().graceful_shutdown();
                // How a client's connection ends is its own affair.
                let _ = tokio::time::timeout(IDLE, connection).await;
            }
            drop(permit);
        });
    }
}

//! The dashboard's files, and the routes that only it reads. Times are in milliseconds.

mod curves;
mod flags;
mod overview;
mod portfolio;
mod symbol;
mod window;

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use serde::Serialize;

use super::{Server, refusal};
use crate::history::Reader;
use crate::lock::locked;

/// An open page polls at least this often, and draws all that it needs within the other.
const POLL_INTERVAL: Duration = Duration::from_secs(3);
const LAST_DRAW: Duration = Duration::from_secs(1);

macro_rules! asset {
    ($route:expr, $file:expr, $kind:literal) => {
        (
            $route,
            concat!($kind, "; charset=utf-8"),
            include_str!(concat!("../../dashboard/", $file)),
        )
    };
    ($script:literal) => {
        asset!(concat!("/", $script), $script, "text/javascript")
    };
}

pub(super) const ASSETS: &[(&str, &str, &str)] = &[
    asset!("/", "index.html", "text/html"),
    asset!("/style.css", "style.css", "text/css"),
    asset!("/icon.svg", "icon.svg", "image/svg+xml"),
    asset!("/v1/schema", "../events.schema.json", "application/schema+json"),
    asset!("address.js"),
    asset!("api.js"),
    asset!("app.js"),
    asset!("axes.js"),
    asset!("chart.js"),
    asset!("clock.js"),
    asset!("flags.js"),
    asset!("format.js"),
    asset!("moment.js"),
    asset!("overview.js"),
    asset!("panels.js"),
    asset!("portfolio.js"),
    asset!("symbol.js"),
    asset!("terms.js"),
    asset!("timeline.js"),
];

/// When a page last polled, and whether it was told that the input had ended.
#[derive(Debug, Default)]
pub(in crate::publish) struct Viewers(Mutex<Option<(Instant, bool)>>);

impl Viewers {
    fn note_poll(&self, has_ended: bool) {
        *locked(&self.0) = Some((Instant::now(), has_ended));
    }

    /// Lets an open page draw the last bars of an input that has ended.
    pub(in crate::publish) fn await_last_poll(&self) {
        let last = || locked(&self.0).filter(|(at, _)| at.elapsed() < POLL_INTERVAL);
        while let Some((_, has_seen_end)) = last() {
            if has_seen_end {
                return std::thread::sleep(LAST_DRAW);
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

impl Server {
    /// Answers with what `query` makes of the history, or without one if that is off.
    async fn answer<T: Serialize + Send + 'static>(
        &self,
        query: impl FnOnce(Option<&Reader>) -> rusqlite::Result<T> + Send + 'static,
    ) -> Response {
        let outcome = match self.history().await {
            Some(history) => history.read(|reader| query(Some(reader))).await,
            None => query(None).map_err(|error| error.to_string()),
        };
        match outcome {
            Ok(value) => Json(value).into_response(),
            Err(problem) => refusal(StatusCode::SERVICE_UNAVAILABLE, &problem),
        }
    }
}

pub(super) fn routes() -> Router<Arc<Server>> {
    let with_asset = |routes: Router<_>, &(route, kind, text)| {
        routes.route(route, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    };
    (ASSETS.iter().fold(Router::new(), with_asset))
        .route("/dashboard/overview", get(overview::rows))
        .route("/dashboard/health", get(overview::health))
        .route("/dashboard/flags", get(flags::page))
        .route("/dashboard/moment", get(flags::moment))
        .route("/dashboard/symbol", get(symbol::charts))
        .route("/dashboard/portfolio", get(portfolio::charts))
}

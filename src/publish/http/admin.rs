//! The routes that change a running monitor. They exist only with an admin token.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::delete;
use axum::{Extension, Json, Router};
use serde_json::json;

use super::guard::IsAdmin;
use super::{Server, Shared, no_such_route, refusal};
use crate::engine::Edit;
use crate::market::Symbol;
use crate::runtime::Command;

pub(super) fn routes(server: &Server) -> Router<Arc<Server>> {
    match server.options.admin_token.is_some() && server.control.is_some() {
        // A symbol may hold slashes.
        true => Router::new().route("/v1/symbols/{*path}", delete(remove).post(reset)),
        false => Router::new(),
    }
}

async fn remove(
    State(server): Shared,
    Extension(is_admin): Extension<IsAdmin>,
    Path(name): Path<String>,
) -> Response {
    edit(&server, is_admin, &name, Edit::Remove).await
}

async fn reset(
    State(server): Shared,
    Extension(is_admin): Extension<IsAdmin>,
    Path(path): Path<String>,
) -> Response {
    match path.strip_suffix("/reset") {
        Some(name) => edit(&server, is_admin, name, Edit::Reset).await,
        None => no_such_route(),
    }
}

async fn edit(server: &Server, IsAdmin(is_admin): IsAdmin, name: &str, edit: Edit) -> Response {
    let unknown = || refusal(StatusCode::NOT_FOUND, "there is no such symbol");
    let Some(control) = server.control.as_ref().filter(|_| is_admin) else {
        return refusal(
            StatusCode::UNAUTHORIZED,
            "send the admin token as Authorization: Bearer TOKEN",
        );
    };
    let Ok(symbol) = Symbol::new(name) else { return unknown() };
    let epoch = server.hub.epoch(&symbol);
    match control.ask(|reply| Command::Edit(symbol.clone(), edit, reply)).await {
        None => refusal(StatusCode::SERVICE_UNAVAILABLE, "the monitor is stopping"),
        Some(false) => unknown(),
        Some(true) => {
            control.request_checkpoint();
            // Later answers must show the change.
            server.stats(true).await;
            server.hub.await_end(&symbol, epoch).await;
            Json(json!({edit.past_tense(): name})).into_response()
        }
    }
}

//! The WebSocket at `/v1/stream`: one JSON event a message.

use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::response::Response;
use futures_util::SinkExt;
use percent_encoding::percent_decode_str;

use super::{Shared, refusal};
use crate::market::Timestamp;
use crate::publish::hub::{Delivery, SubscriberCursor};
use crate::wire::{ControlMessage, Encoding, Filter, Request};

/// Clients have nothing to say but pings.
const MAX_FRAME: usize = 4096;

/// The items of a comma-separated parameter. An escaped comma may part two names or be in one,
/// so for symbols both readings count.
fn list(query: &str, key: &str) -> Vec<String> {
    let values = query.split('&').filter_map(|pair| pair.strip_prefix(key)?.strip_prefix('='));
    let decoded =
        |item: &str| percent_decode_str(&item.replace('+', " ")).decode_utf8_lossy().into_owned();
    let readings = |item: String| {
        let whole = (key == "symbols").then(|| item.clone());
        item.split(',').map(String::from).chain(whole).collect::<Vec<_>>()
    };
    values
        .flat_map(|value| value.split(','))
        .map(decoded)
        .flat_map(readings)
        .filter(|item| !item.is_empty())
        .collect()
}

pub(super) async fn upgrade(
    State(server): Shared,
    RawQuery(query): RawQuery,
    socket: WebSocketUpgrade,
) -> Response {
    let query = query.unwrap_or_default();
    let request =
        Request { symbols: list(&query, "symbols"), events: list(&query, "events"), token: None };
    let filter = match request.filter(&server.hub.default_events) {
        Ok(filter) => filter,
        Err(problem) => return refusal(StatusCode::BAD_REQUEST, &problem),
    };
    let Some(cursor) = server.hub.subscribe() else {
        return refusal(
            StatusCode::SERVICE_UNAVAILABLE,
            "there are as many subscribers as --max-clients allows",
        );
    };
    let socket =
        socket.max_message_size(MAX_FRAME).max_frame_size(MAX_FRAME).read_buffer_size(MAX_FRAME);
    socket.on_upgrade(|socket| async move { _ = deliver(socket, cursor, &filter).await })
}

async fn deliver(
    mut socket: WebSocket,
    mut cursor: SubscriberCursor,
    filter: &Filter,
) -> Option<()> {
    loop {
        let delivery = tokio::select! {
            biased;
            incoming = socket.recv() => match incoming?.ok()? {
                Message::Close(_) => return None,
                _ => continue,
            },
            delivery = cursor.next() => delivery,
        };
        match delivery {
            Delivery::Events(chunks) => {
                for chunk in chunks {
                    for event in chunk.encoded(Encoding::JsonLines, filter, u64::MAX) {
                        cursor
                            .write(socket.feed(Message::Text(event.clone().try_into().ok()?)))
                            .await?;
                    }
                }
            }
            Delivery::Heartbeat => {
                let heartbeat =
                    serde_json::to_string(&ControlMessage::Heartbeat(Timestamp::now())).ok()?;
                cursor.write(socket.feed(Message::text(heartbeat))).await?;
            }
            Delivery::End(reason) => {
                let code = if reason.is_some() { close_code::POLICY } else { close_code::AWAY };
                let reason = reason.unwrap_or("the monitor has stopped").into();
                return cursor
                    .write(socket.send(Message::Close(Some(CloseFrame { code, reason }))))
                    .await;
            }
        }
        cursor.write(socket.flush()).await?;
    }
}

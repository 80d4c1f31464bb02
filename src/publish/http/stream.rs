//! The WebSocket at `/v1/stream`: one JSON event a message.

use axum::extract::ws::{CloseFrame, Message, WebSocket, WebSocketUpgrade, close_code};
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::response::Response;
use futures_util::SinkExt;

use super::query::{list, value};
use super::{Shared, refusal};
use crate::publish::hub::{Delivery, NO_ROOM, SubscriberCursor};
use crate::wire::{ControlMessage, Encoding, Refusal, Request};

/// Clients have nothing to say but pings.
const MAX_FRAME: usize = 4096;
/// What a closing frame has room for.
const MAX_REASON: usize = 123;

pub(super) async fn upgrade(
    State(server): Shared,
    RawQuery(query): RawQuery,
    socket: WebSocketUpgrade,
) -> Response {
    let query = query.unwrap_or_default();
    let request = Request {
        symbols: list(&query, "symbols"),
        events: list(&query, "events"),
        token: None,
        after: value(&query, "after"),
        latest: value(&query, "latest").is_some_and(|text| text == "true"),
    };
    if let Err(problem) = request.filter(&server.hub.default_events) {
        return refusal(StatusCode::BAD_REQUEST, &problem);
    }
    let Some(cursor) = server.hub.subscribe() else {
        return refusal(StatusCode::SERVICE_UNAVAILABLE, NO_ROOM);
    };
    let socket =
        socket.max_message_size(MAX_FRAME).max_frame_size(MAX_FRAME).read_buffer_size(MAX_FRAME);
    socket.on_upgrade(|socket| async move { _ = Client { socket, cursor }.serve(&request).await })
}

struct Client {
    socket: WebSocket,
    cursor: SubscriberCursor,
}

impl Client {
    async fn feed(&mut self, message: Message) -> Option<()> {
        self.cursor.write(self.socket.feed(message)).await
    }

    async fn tell(&mut self, message: ControlMessage<'_>) -> Option<()> {
        self.feed(Message::text(serde_json::to_string(&message).ok()?)).await
    }

    async fn serve(mut self, request: &Request) -> Option<()> {
        let (code, mut reason) = match self.deliver(request).await? {
            Ok(()) => {
                if let Some(heartbeat) = self.cursor.last_heartbeat() {
                    self.tell(heartbeat).await?;
                }
                (close_code::AWAY, "the monitor has stopped".into())
            }
            Err(refusal) => {
                if request.after.is_some() {
                    self.tell(ControlMessage::Error(&refusal)).await?;
                }
                (close_code::POLICY, refusal.detail)
            }
        };
        reason = reason.chars().filter(char::is_ascii).take(MAX_REASON).collect::<String>();
        self.feed(Message::Close(Some(CloseFrame { code, reason: reason.into() }))).await?;
        self.cursor.write(self.socket.flush()).await
    }

    /// None if the client has gone.
    async fn deliver(&mut self, request: &Request) -> Option<Result<(), Refusal>> {
        let filter = match self.cursor.begin(request) {
            Ok(filter) => filter,
            Err(refusal) => return Some(Err(refusal)),
        };
        loop {
            let delivery = tokio::select! {
                biased;
                incoming = self.socket.recv() => match incoming?.ok()? {
                    Message::Close(_) => return None,
                    _ => continue,
                },
                delivery = self.cursor.next() => delivery,
            };
            match delivery {
                Delivery::Events(chunks) => {
                    for chunk in chunks {
                        for event in chunk.encoded(Encoding::JsonLines, &filter, u64::MAX) {
                            self.feed(Message::Text(event.clone().try_into().ok()?)).await?;
                        }
                    }
                }
                Delivery::Heartbeat(heartbeat) => self.tell(heartbeat).await?,
                Delivery::End(refusal) => return Some(refusal.map_or(Ok(()), Err)),
            }
            self.cursor.write(self.socket.flush()).await?;
        }
    }
}

//! Serves MessagePack maps, back to back, over plain TCP.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::OwnedReadHalf;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::hub::{Delivery, Hub, SubscriberCursor};
use crate::market::Timestamp;
use crate::metrics::Counter;
use crate::wire::{Access, ControlMessage, Encoding, Request};

/// A client need not ask for anything, so its request is awaited only briefly.
const REQUEST_TIMEOUT: Duration = Duration::from_millis(100);
const TOKEN_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_REQUEST: usize = 1 << 19;
const MAX_HANDSHAKES: usize = 256;

pub(super) async fn serve(listener: TcpListener, hub: Arc<Hub>, access: Access) {
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    while let Ok(turn) = handshakes.clone().acquire_owned().await {
        let (socket, _) = Access::accept(&listener).await;
        let owner = hub.clone();
        let hub = hub.clone();
        let access = access.clone();
        let work = async move {
            let (mut requests, mut out) = split(socket);
            let outcome = async {
                let (cursor, request) = admit(&hub, &access, &mut requests).await?;
                drop(turn);
                deliver(&hub, cursor, &request, &mut requests, &mut out).await
            };
            if let Err(reason) = outcome.await {
                // The client may have gone, or may never read it.
                let _ = timeout(
                    Duration::from_secs(1),
                    out.write_all(&packed(ControlMessage::Error(&reason))),
                )
                .await;
            }
        };
        tokio::spawn(async move { owner.couriers.carry(work).await });
    }
}

fn split(socket: TcpStream) -> (Requests, tokio::net::tcp::OwnedWriteHalf) {
    let (input, out) = socket.into_split();
    (Requests { input, buffer: Vec::new(), has_ended: false }, out)
}

fn packed(message: ControlMessage) -> Vec<u8> {
    rmp_serde::to_vec(&message).unwrap_or_default()
}

/// What a client sends: maps in JSON or MessagePack.
struct Requests {
    input: OwnedReadHalf,
    buffer: Vec<u8>,
    has_ended: bool,
}

impl Requests {
    /// Loses nothing if it is cancelled. A client may stop sending and still listen.
    async fn next(&mut self) -> Result<Request, String> {
        loop {
            self.buffer.drain(..self.buffer.len() - self.buffer.trim_ascii_start().len());
            if let Some((request, length)) = self.first().map_err(|problem| {
                format!("expected a map with symbols, events and token: {problem}")
            })? {
                self.buffer.drain(..length);
                return Ok(request);
            } else if self.buffer.len() > MAX_REQUEST {
                return Err("the request is over the limit of 512 KiB".into());
            } else if self.has_ended {
                std::future::pending::<()>().await;
            }
            self.has_ended = !matches!(self.input.read_buf(&mut self.buffer).await, Ok(1..));
        }
    }

    fn first(&self) -> Result<Option<(Request, usize)>, String> {
        use rmp_serde::decode::Error::{InvalidDataRead, InvalidMarkerRead};
        if self.buffer.starts_with(b"{") {
            let mut values = serde_json::Deserializer::from_slice(&self.buffer).into_iter();
            return match values.next().transpose() {
                Err(error) if !error.is_eof() => Err(error.to_string()),
                found => Ok(found.ok().flatten().map(|request| (request, values.byte_offset()))),
            };
        }
        let mut reader = rmp_serde::Deserializer::new(std::io::Cursor::new(&self.buffer));
        reader.set_max_depth(8);
        match Request::deserialize(&mut reader) {
            Ok(request) => Ok(Some((request, reader.position() as usize))),
            Err(InvalidDataRead(_) | InvalidMarkerRead(_)) => Ok(None),
            Err(error) => Err(error.to_string()),
        }
    }
}

async fn admit(
    hub: &Arc<Hub>,
    access: &Access,
    requests: &mut Requests,
) -> Result<(SubscriberCursor, Request), String> {
    let subscribe =
        || hub.subscribe().ok_or("there are as many subscribers as --max-clients allows");
    if access.token.is_none() {
        // The cursor comes first, so that nothing is missed while the request is awaited.
        let cursor = subscribe()?;
        return Ok((
            cursor,
            timeout(REQUEST_TIMEOUT, requests.next()).await.unwrap_or(Ok(Request::default()))?,
        ));
    }
    match timeout(TOKEN_TIMEOUT, requests.next()).await {
        Ok(Ok(request)) if access.admits(request.token.as_deref()) => Ok((subscribe()?, request)),
        _ => {
            hub.metrics.add(Counter::RefusedClients, 1);
            Err("send a map with the right token first".into())
        }
    }
}

async fn deliver(
    hub: &Hub,
    mut cursor: SubscriberCursor,
    request: &Request,
    requests: &mut Requests,
    out: &mut (impl AsyncWriteExt + Unpin),
) -> Result<(), String> {
    let mut filter = request.filter(&hub.default_events)?;
    let mut bytes = Vec::new();
    loop {
        bytes.clear();
        bytes.shrink_to(1 << 18);
        tokio::select! {
            biased;
            request = requests.next() => filter = request?.filter(&hub.default_events)?,
            delivery = cursor.next() => match delivery {
                Delivery::Events(chunks) => {
                    chunks.iter().flat_map(|chunk| chunk.encoded(Encoding::MessagePack, &filter)).for_each(|event| bytes.extend_from_slice(event));
                }
                Delivery::Heartbeat => bytes.extend(packed(ControlMessage::Heartbeat(Timestamp::now()))),
                Delivery::End(reason) => return reason.map_or(Ok(()), |reason| Err(reason.into())),
            },
        }
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            // A reason cannot follow half a message.
            let Some(written @ 1..) = cursor.write(out.write(rest)).await else { return Ok(()) };
            rest = &rest[written..];
        }
    }
}

//! Serves MessagePack maps, back to back, over plain TCP.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::time::timeout;

use super::direct::{Attachment, DirectPort, Ending};
use super::hub::{Delivery, Hub, SubscriberCursor};
use super::requests::Requests;
use crate::market::Timestamp;
use crate::metrics::Counter;
use crate::wire::{
    Access, ClientLimits, ConnectionLimit, ControlMessage, Encoding, Permit, Request,
};

/// A client need not ask for anything, so its request is awaited only briefly.
const REQUEST_TIMEOUT: Duration = Duration::from_millis(100);
const TOKEN_TIMEOUT: Duration = Duration::from_secs(5);
/// At the limit on handshakes, one that has taken this long may be evicted.
const HANDSHAKE: Duration = Duration::from_millis(250);

struct Server {
    hub: Arc<Hub>,
    direct: Option<DirectPort>,
    access: Access,
}

struct Client {
    requests: Requests,
    socket: Arc<OwnedWriteHalf>,
}

pub(super) async fn serve(
    listener: TcpListener,
    hub: Arc<Hub>,
    direct: Option<DirectPort>,
    access: Access,
) {
    let limit = ClientLimits::get().handshakes;
    let mut handshakes =
        ConnectionLimit::new("subscribers' handshakes", limit, hub.metrics.clone());
    let server = Arc::new(Server { hub, direct, access });
    loop {
        let (socket, _) = Access::accept(&listener).await;
        let permit = handshakes.acquire(HANDSHAKE).await;
        let server = server.clone();
        tokio::spawn(async move {
            let (input, out) = socket.into_split();
            let mut client = Client { requests: Requests::new(input), socket: out.into() };
            if let Err(reason) = server.serve(&mut client, permit).await {
                // The client may have gone, or may never read it.
                let message = packed(ControlMessage::Error(&reason));
                let _ = timeout(Duration::from_secs(1), write_some(&client.socket, &message)).await;
            }
        });
    }
}

fn packed(message: ControlMessage) -> Vec<u8> {
    rmp_serde::to_vec(&message).unwrap_or_default()
}

async fn write_some(socket: &OwnedWriteHalf, bytes: &[u8]) -> io::Result<usize> {
    loop {
        socket.writable().await?;
        match socket.try_write(bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return outcome,
        }
    }
}

/// False if the subscriber has gone or stalled. A reason cannot then follow half a message.
async fn write_all(
    socket: &OwnedWriteHalf,
    cursor: &mut SubscriberCursor,
    mut bytes: &[u8],
) -> bool {
    while !bytes.is_empty() {
        let Some(written @ 1..) = cursor.write(write_some(socket, bytes)).await else {
            return false;
        };
        bytes = &bytes[written..];
    }
    // Waiting for room costs nothing of the task's budget, and other subscribers need their turn.
    tokio::task::coop::consume_budget().await;
    true
}

impl Server {
    /// The error is what the client is told.
    async fn serve(&self, client: &mut Client, permit: Permit) -> Result<(), String> {
        let (mut cursor, request) = tokio::select! {
            biased;
            admitted = self.admit(&mut client.requests) => admitted?,
            () = permit.evicted() => return Err("there are too many handshakes at once".into()),
        };
        drop(permit);
        match self.follow_log(client, &mut cursor, &request).await? {
            Some(attachment) => self.follow_directly(client, &mut cursor, attachment).await,
            None => Ok(()),
        }
    }

    async fn admit(&self, requests: &mut Requests) -> Result<(SubscriberCursor, Request), String> {
        let subscribe = async || {
            self.hub.catch_up().await;
            self.hub.subscribe().ok_or("there are as many subscribers as --max-clients allows")
        };
        if self.access.token.is_none() {
            // The cursor comes first, so that nothing is missed while the request is awaited.
            let cursor = subscribe().await?;
            let request = timeout(REQUEST_TIMEOUT, requests.next()).await;
            return Ok((cursor, request.unwrap_or(Ok(Request::default()))?));
        }
        match timeout(TOKEN_TIMEOUT, requests.next()).await {
            Ok(Ok(request)) if self.access.admits(request.token.as_deref()) => {
                Ok((subscribe().await?, request))
            }
            _ => {
                self.hub.metrics.add(Counter::RefusedClients, 1);
                Err("send a map with the right token first".into())
            }
        }
    }

    /// Returns an attachment once the direct sink has all further events.
    async fn follow_log(
        &self,
        Client { requests, socket }: &mut Client,
        cursor: &mut SubscriberCursor,
        request: &Request,
    ) -> Result<Option<Attachment>, String> {
        let mut filter = request.filter(&self.hub.default_events)?;
        let attach = |filter: &_| self.direct.as_ref()?.attach(socket, filter);
        let mut attachment = attach(&filter);
        let mut until = None;
        let mut bytes = Vec::new();
        while !until.is_some_and(|until| cursor.has_reached(until)) {
            bytes.clear();
            bytes.shrink_to(1 << 18);
            let position = async { Some((&mut attachment.as_mut()?.position).await) };
            let delivery = tokio::select! {
                biased;
                request = requests.next() => {
                    filter = request?.filter(&self.hub.default_events)?;
                    if let Some(attachment) = &attachment {
                        attachment.set_filter(filter.clone()).await;
                    }
                    continue;
                }
                Some(position) = position, if until.is_none() => {
                    until = position.ok();
                    attachment.take_if(|_| until.is_none());
                    continue;
                }
                delivery = cursor.next() => delivery,
            };
            // The answer is sent before any later event can be in the log.
            until = until.or_else(|| attachment.as_mut()?.position.try_recv().ok());
            match delivery {
                Delivery::Events(chunks) => {
                    let until = until.unwrap_or(u64::MAX);
                    let events = chunks
                        .iter()
                        .flat_map(|chunk| chunk.encoded(Encoding::MessagePack, &filter, until));
                    events.for_each(|event| bytes.extend_from_slice(event));
                }
                Delivery::Heartbeat => {
                    bytes.extend(packed(ControlMessage::Heartbeat(Timestamp::now())));
                    // A place may have become free.
                    attachment = attachment.or_else(|| attach(&filter));
                }
                Delivery::End(None) => return Ok(attachment.filter(|_| until.is_some())),
                Delivery::End(Some(reason)) => return Err(reason.into()),
            }
            if !write_all(socket, cursor, &bytes).await {
                return Ok(None);
            }
        }
        Ok(attachment)
    }

    async fn follow_directly(
        &self,
        Client { requests, socket }: &mut Client,
        cursor: &mut SubscriberCursor,
        mut attachment: Attachment,
    ) -> Result<(), String> {
        cursor.leave_log();
        attachment.start().await;
        let mut outcome = Ok(());
        let ended = loop {
            tokio::select! {
                biased;
                ended = &mut attachment.ended => break ended,
                request = requests.next(), if outcome.is_ok() => {
                    match request.and_then(|request| request.filter(&self.hub.default_events)) {
                        Ok(filter) => attachment.set_filter(filter).await,
                        Err(reason) => {
                            outcome = Err(reason);
                            attachment.detach().await;
                        }
                    }
                }
            }
        };
        let Ok((ending, unwritten)) = ended else { return Ok(()) };
        if matches!(ending, Ending::TooSlow | Ending::Stalled) {
            outcome = Err(cursor.cut_off().into());
        }
        let is_reading = matches!(ending, Ending::TooSlow | Ending::Detached);
        if is_reading && write_all(socket, cursor, &unwritten).await { outcome } else { Ok(()) }
    }
}

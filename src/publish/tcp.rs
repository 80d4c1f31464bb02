//! Serves MessagePack maps, back to back, over plain TCP.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::net::tcp::OwnedWriteHalf;
use tokio::time::timeout;

use super::direct::{Attachment, DirectPort, Ending};
use super::hub::{Delivery, Hub, NO_ROOM, SubscriberCursor};
use super::requests::Requests;
use crate::metrics::Counter;
use crate::resources::ClientLimits;
use crate::wire::{Access, ConnectionLimit, ControlMessage, Encoding, Permit, Refusal, Request};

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
            if let Err(refusal) = server.serve(&mut client, permit).await {
                // The client may have gone, or may never read it.
                let message = packed(ControlMessage::Error(&refusal));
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

/// How following the log or the direct sink has ended, if not by a refusal.
enum Next {
    End,
    /// The direct sink has all further events.
    Direct(Attachment),
    /// A later request has `after`, and so begins the subscription anew.
    Again(Request),
}

impl Server {
    /// The error is what the client is told.
    async fn serve(&self, client: &mut Client, permit: Permit) -> Result<(), Refusal> {
        let (mut cursor, mut request) = tokio::select! {
            biased;
            admitted = self.admit(&mut client.requests) => admitted?,
            () = permit.evicted() => return Err(Refusal::temporary("there are too many handshakes at once")),
        };
        drop(permit);
        loop {
            let next = match self.follow_log(client, &mut cursor, &request).await? {
                Next::Direct(attachment) => {
                    follow_directly(client, &mut cursor, attachment).await?
                }
                other => other,
            };
            let Next::Again(later) = next else { return Ok(()) };
            drop(cursor);
            (cursor, request) = (self.subscribe().await?, later);
        }
    }

    async fn subscribe(&self) -> Result<SubscriberCursor, Refusal> {
        self.hub.catch_up().await;
        self.hub.subscribe().ok_or_else(|| Refusal::temporary(NO_ROOM))
    }

    async fn admit(&self, requests: &mut Requests) -> Result<(SubscriberCursor, Request), Refusal> {
        if self.access.token.is_none() {
            // The cursor comes first, so that nothing is missed while the request is awaited.
            let cursor = self.subscribe().await?;
            let request = timeout(REQUEST_TIMEOUT, requests.next()).await;
            return Ok((cursor, request.unwrap_or(Ok(Request::default()))?));
        }
        match timeout(TOKEN_TIMEOUT, requests.next()).await {
            Ok(Ok(request)) if self.access.admits(request.token.as_deref()) => {
                Ok((self.subscribe().await?, request))
            }
            _ => {
                self.hub.metrics.add(Counter::RefusedClients, 1);
                Err("send a map with the right token first".into())
            }
        }
    }

    async fn follow_log(
        &self,
        Client { requests, socket }: &mut Client,
        cursor: &mut SubscriberCursor,
        request: &Request,
    ) -> Result<Next, Refusal> {
        let mut filter = cursor.begin(request)?;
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
                    let request = request?;
                    if request.after.is_some() {
                        return Ok(Next::Again(request));
                    }
                    filter = cursor.filter(&request)?;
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
                Delivery::Heartbeat(heartbeat) => {
                    bytes.extend(packed(heartbeat));
                    // A place may have become free.
                    attachment = attachment.or_else(|| attach(&filter));
                }
                Delivery::End(None) if until.is_some() => break,
                Delivery::End(None) => {
                    let last = cursor.last_heartbeat().map(packed).unwrap_or_default();
                    write_all(socket, cursor, &last).await;
                    return Ok(Next::End);
                }
                Delivery::End(Some(refusal)) => return Err(refusal),
            }
            if !write_all(socket, cursor, &bytes).await {
                return Ok(Next::End);
            }
        }
        Ok(attachment.map_or(Next::End, Next::Direct))
    }
}

async fn follow_directly(
    Client { requests, socket }: &mut Client,
    cursor: &mut SubscriberCursor,
    mut attachment: Attachment,
) -> Result<Next, Refusal> {
    cursor.leave_log();
    attachment.start().await;
    let mut outcome = None;
    let ended = loop {
        let request = tokio::select! {
            biased;
            ended = &mut attachment.ended => break ended,
            request = requests.next(), if outcome.is_none() => request.map_err(Refusal::from),
        };
        outcome = match request {
            Ok(request) if request.after.is_some() => Some(Ok(Next::Again(request))),
            request => match request.and_then(|request| cursor.filter(&request)) {
                Ok(filter) => {
                    attachment.set_filter(filter).await;
                    continue;
                }
                Err(refusal) => Some(Err(refusal)),
            },
        };
        attachment.detach().await;
    };
    let Ok((ending, unwritten)) = ended else { return Ok(Next::End) };
    if matches!(ending, Ending::TooSlow | Ending::Stalled) {
        outcome = Some(Err(cursor.cut_off()));
    }
    let is_reading = matches!(ending, Ending::TooSlow | Ending::Detached);
    let is_written = is_reading && write_all(socket, cursor, &unwritten).await;
    outcome.filter(|_| is_written).unwrap_or(Ok(Next::End))
}

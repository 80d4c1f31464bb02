//! One connection to a monitor's `/v1/stream`.

use std::io;

use futures_util::StreamExt;
use tokio::time::timeout;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::handshake::client::Request as Handshake;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{Connector, connect_async_tls_with_config};

use super::{Take, Update};
use crate::publish::resumption::{Ending, Resumption, SILENCE};
use crate::wire::{Received, Request, client_tls, symbol_token};

fn handshake(base: &str, request: &Request) -> anyhow::Result<Handshake> {
    let list =
        |items: &[String]| items.iter().map(|own| symbol_token(own)).collect::<Vec<_>>().join(",");
    let mut handshake = format!(
        "{base}/v1/stream?symbols={}&events={}&after={}&latest={}",
        list(&request.symbols),
        list(&request.events),
        symbol_token(request.after.as_deref().unwrap_or_default()),
        request.latest
    )
    .into_client_request()?;
    if let Some(token) = &request.token {
        handshake.headers_mut().insert("authorization", format!("Bearer {token}").parse()?);
    }
    Ok(handshake)
}

fn lost(problem: impl ToString) -> Ending {
    Ending::Lost(io::Error::other(problem.to_string()))
}

fn failure_to_connect(base: &str, error: tungstenite::Error) -> Ending {
    let tungstenite::Error::Http(answer) = error else {
        return lost(format!("cannot connect to {base}: {error}"));
    };
    let body = String::from_utf8_lossy(answer.body().as_deref().unwrap_or_default());
    let problem = format!("{base} answered {} {body}", answer.status());
    // A proxy answers so while the monitor behind it restarts.
    match answer.status().is_server_error() {
        true => lost(problem),
        false => Ending::Refused(io::Error::other(problem)),
    }
}

pub(super) async fn follow(
    base: &str,
    resumption: &mut Resumption,
    take: Take<'_>,
) -> anyhow::Result<Ending> {
    let handshake = handshake(base, &resumption.request())?;
    let tls = Some(Connector::Rustls(client_tls()));
    let mut socket =
        match timeout(SILENCE, connect_async_tls_with_config(handshake, None, true, tls)).await {
            Ok(Ok((socket, _))) => socket,
            Ok(Err(error)) => return Ok(failure_to_connect(base, error)),
            Err(_) => return Ok(lost(format!("{base} does not answer"))),
        };
    resumption.note_connected();
    loop {
        let message = match timeout(SILENCE, socket.next()).await {
            Err(_) => return Ok(lost("the monitor has gone silent")),
            Ok(Some(Err(error))) => return Ok(lost(error)),
            Ok(Some(Ok(Message::Close(Some(frame))))) if frame.code == CloseCode::Policy => {
                return Ok(lost(frame.reason.as_str()));
            }
            Ok(None | Some(Ok(Message::Close(_)))) => return Ok(Ending::Closed),
            Ok(Some(Ok(message))) => message,
        };
        match Received::decode(&message.into_data()).map(|own| resumption.take(own)) {
            Some(Ok(event)) => take(event.map_or(Update::Heartbeat, Update::Event))?,
            Some(Err(ending)) => return Ok(ending),
            None => {}
        }
    }
}

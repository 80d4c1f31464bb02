//! A connection that carries frames: a WebSocket, or FIX over TCP. Either may use TLS.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};
use url::Url;

use super::MAX_FRAME;
use super::fix::find_message;
use crate::wire::{client_tls, connect_tcp, retry_after};

pub(super) const WEB_SCHEMES: [&str; 2] = ["ws", "wss"];
pub(super) const FIX_SCHEMES: [&str; 5] = ["fix", "fixs", "tcp", "tls", "ssl"];
const SECURE_SCHEMES: [&str; 4] = ["wss", "fixs", "tls", "ssl"];

type Stream = MaybeTlsStream<TcpStream>;

pub(super) enum Socket {
    Web(Box<WebSocketStream<Stream>>),
    Fix(Box<Stream>, BytesMut),
}

/// The status with which a server turned the handshake down, and how long it asks us to wait.
pub(super) fn refusal(error: &anyhow::Error) -> Option<(u16, Option<Duration>)> {
    let tungstenite::Error::Http(response) = error.downcast_ref()? else { return None };
    Some((response.status().as_u16(), retry_after(response.headers())))
}

impl Socket {
    pub(super) async fn connect(url: &Url) -> anyhow::Result<Self> {
        let host = url.host_str().context("the address has no host")?;
        let port = url.port_or_known_default().context("the address has no port")?;
        let (tcp, _) = connect_tcp(host, port).await?;
        let host = host.trim_matches(['[', ']']);
        let stream = match SECURE_SCHEMES.contains(&url.scheme()) {
            true => MaybeTlsStream::Rustls(
                TlsConnector::from(client_tls()).connect(host.to_owned().try_into()?, tcp).await?,
            ),
            false => MaybeTlsStream::Plain(tcp),
        };
        if FIX_SCHEMES.contains(&url.scheme()) {
            return Ok(Self::Fix(stream.into(), BytesMut::new()));
        }
        let config =
            WebSocketConfig::default().max_message_size(Some(MAX_FRAME)).read_buffer_size(1 << 14);
        let (socket, _) =
            tokio_tungstenite::client_async_with_config(url.as_str(), stream, Some(config)).await?;
        Ok(Self::Web(socket.into()))
    }

    /// None sends a ping.
    pub(super) async fn send(&mut self, text: Option<String>) -> anyhow::Result<()> {
        match self {
            Self::Web(socket) => {
                socket.send(text.map_or(Message::Ping(Bytes::new()), Message::text)).await?
            }
            Self::Fix(stream, _) => {
                stream.write_all(text.unwrap_or_default().as_bytes()).await?;
                stream.flush().await?;
            }
        }
        Ok(())
    }

    /// The next frame; empty for a ping or a pong. Loses nothing if it is cancelled.
    pub(super) async fn receive(&mut self) -> anyhow::Result<Bytes> {
        match self {
            Self::Web(socket) => match socket.next().await.transpose()? {
                Some(message @ (Message::Text(_) | Message::Binary(_))) => Ok(message.into_data()),
                Some(Message::Close(Some(frame))) => {
                    bail!("the venue closed it: {} {:?}", frame.code, frame.reason.as_str())
                }
                Some(Message::Close(None)) | None => bail!("the venue closed it"),
                Some(_) => Ok(Bytes::new()),
            },
            Self::Fix(stream, buffer) => loop {
                let found = find_message(buffer)?;
                buffer.advance(found.start);
                if !found.is_empty() {
                    return Ok(buffer.split_to(found.len()).freeze());
                }
                buffer.reserve(1 << 14);
                ensure!(stream.read_buf(buffer).await? > 0, "the counterparty closed it");
            },
        }
    }
}

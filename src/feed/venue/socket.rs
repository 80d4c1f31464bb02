//! A connection that carries frames: a WebSocket, FIX or plain bytes. Each may use TLS.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};
use futures_util::{SinkExt, StreamExt};
use rustls::ClientConfig;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, WebSocketConfig};
use tokio_tungstenite::tungstenite::{self, Message};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream};
use url::Url;

use super::MAX_FRAME;
use super::fix::find_message;
use super::protocol::{Framing, Outgoing};
use crate::wire::{connect_tcp, retry_after};

const SECURE_SCHEMES: [&str; 4] = ["wss", "fixs", "tls", "ssl"];
const READ_SIZE: usize = 1 << 14;

type Stream = MaybeTlsStream<TcpStream>;

pub(super) enum Socket {
    Web(Box<WebSocketStream<Stream>>),
    Plain(Box<Stream>, BytesMut, Framing),
}

/// `text` as an address, with `path` unless it has its own.
pub(super) fn address(text: &str, path: &str, framing: Framing) -> anyhow::Result<Url> {
    let schemes: &[&str] = match framing {
        Framing::WebSocket => &["ws", "wss"],
        Framing::Fix => &["fix", "fixs", "tcp", "tls", "ssl"],
        Framing::None => &["tcp", "tls"],
    };
    let text = if text.contains("://") { text.into() } else { format!("{}://{text}", schemes[0]) };
    let advice = || {
        format!(
            "--feed-url must be like {}://HOST:PORT, or {}://HOST:PORT for TLS",
            schemes[0], schemes[1]
        )
    };
    let mut url = Url::parse(&text).with_context(advice)?;
    ensure!(schemes.contains(&url.scheme()) && url.port_or_known_default().is_some(), advice());
    if url.path().len() <= 1 {
        url.set_path(path);
    }
    Ok(url)
}

pub(super) fn is_secure(url: &Url) -> bool {
    SECURE_SCHEMES.contains(&url.scheme())
}

/// Without any login that the address holds.
pub(super) fn host_and_port(url: &Url) -> String {
    let port = url.port_or_known_default().unwrap_or_default();
    format!("{}:{port}", url.host_str().unwrap_or_default())
}

/// The status with which a server turned the handshake down, and how long it asks us to wait.
pub(super) fn refusal(error: &anyhow::Error) -> Option<(u16, Option<Duration>)> {
    let tungstenite::Error::Http(response) = error.downcast_ref()? else { return None };
    Some((response.status().as_u16(), retry_after(response.headers())))
}

impl Socket {
    /// With the address of the proxy, if it goes through one.
    pub(super) async fn connect(
        url: &Url,
        framing: Framing,
        tls: Arc<ClientConfig>,
    ) -> anyhow::Result<(Self, Option<String>)> {
        let host = url.host_str().context("the address has no host")?;
        let port = url.port_or_known_default().context("the address has no port")?;
        let (tcp, proxy) = connect_tcp(host, port).await?;
        let stream = match is_secure(url) {
            true => {
                let name = host.trim_matches(['[', ']']).to_owned().try_into()?;
                let secured = TlsConnector::from(tls).connect(name, tcp).await;
                MaybeTlsStream::Rustls(secured.context("TLS failed")?)
            }
            false => MaybeTlsStream::Plain(tcp),
        };
        if framing != Framing::WebSocket {
            return Ok((Self::Plain(stream.into(), BytesMut::new(), framing), proxy));
        }
        let config = WebSocketConfig::default()
            .max_message_size(Some(MAX_FRAME))
            .read_buffer_size(READ_SIZE);
        let opened =
            tokio_tungstenite::client_async_with_config(url.as_str(), stream, Some(config));
        let (socket, _) = opened.await.context("the WebSocket's handshake failed")?;
        Ok((Self::Web(socket.into()), proxy))
    }

    pub(super) async fn send(&mut self, message: Outgoing) -> anyhow::Result<()> {
        match (self, message) {
            (Self::Web(socket), Outgoing::Text(text)) => socket.send(Message::text(text)).await?,
            (Self::Web(socket), Outgoing::Ping) => socket.send(Message::Ping(Bytes::new())).await?,
            (Self::Plain(stream, ..), Outgoing::Text(text)) => {
                stream.write_all(text.as_bytes()).await?;
                stream.flush().await?;
            }
            (Self::Plain(..), Outgoing::Ping) => {}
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
            Self::Plain(stream, buffer, framing) => loop {
                let found =
                    if *framing == Framing::Fix { find_message(buffer)? } else { 0..buffer.len() };
                buffer.advance(found.start);
                if !found.is_empty() {
                    return Ok(buffer.split_to(found.len()).freeze());
                }
                buffer.reserve(READ_SIZE);
                ensure!(stream.read_buf(buffer).await? > 0, "the counterparty closed it");
            },
        }
    }

    /// Reads to the end, since a socket that is dropped with unread bytes is reset.
    pub(super) async fn close(mut self) {
        // The other end may have gone already.
        match &mut self {
            Self::Web(socket) => {
                let normal = CloseFrame { code: CloseCode::Normal, reason: "".into() };
                let _ = socket.send(Message::Close(Some(normal))).await;
                // The answer to the venue's own close frame.
                let _ = socket.flush().await;
            }
            Self::Plain(stream, ..) => _ = stream.shutdown().await,
        }
        while self.receive().await.is_ok() {}
    }
}

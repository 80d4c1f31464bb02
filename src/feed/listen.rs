//! Accepts ticks over TCP.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;

use super::QUEUE;
use super::decode::{Decode, Decoder, Options};
use crate::engine::ConnectionId;
use crate::runtime::{Message, Source};
use crate::wire::{Access, ConnectionLimit, Permit};

/// At the limit, a sender may be evicted after so long without its first bytes, or without more.
const FIRST_BYTES: Duration = Duration::from_secs(1);
const IDLE: Duration = Duration::from_secs(10);
const TOKEN_TIMEOUT: Duration = Duration::from_secs(5);
/// A web page can make a browser send these to any port.
const HTTP_METHODS: [&[u8]; 4] = [b"POST ", b"GET ", b"HEAD ", b"OPTIONS "];

pub(crate) fn listen(
    listener: std::net::TcpListener,
    access: Access,
    mut limit: ConnectionLimit,
    input: u32,
    options: Options,
) -> anyhow::Result<Source> {
    let listener = TcpListener::from_std(listener)?;
    tracing::info!("listening for ticks on {}", listener.local_addr()?);
    let (sender, receiver) = mpsc::channel(QUEUE);
    tokio::spawn(async move {
        loop {
            let (socket, peer) = Access::accept(&listener).await;
            let permit = limit.acquire(FIRST_BYTES).await;
            let sender = sender.clone();
            let access = access.clone();
            let decoder = Decoder::new(input, options.clone());
            tokio::spawn(async move {
                let connection = ConnectionId::unique();
                let serve = async {
                    let socket = tokio::select! {
                        biased;
                        socket = admit(socket, &access) => socket?,
                        // The limit has logged that it is reached.
                        () = permit.evicted() => return Ok(()),
                    };
                    receive(socket, &permit, decoder, connection, &sender).await
                };
                if let Err(error) = serve.await {
                    tracing::warn!("dropped the sender at {peer}: {error:#}");
                }
                // If the sequencer has gone, there is nobody left to tell.
                let _ = sender.send(Message::Closed(connection)).await;
            });
        }
    });
    Ok(Box::pin(ReceiverStream::new(receiver)))
}

async fn admit(socket: TcpStream, access: &Access) -> anyhow::Result<BufReader<TcpStream>> {
    let mut socket = BufReader::with_capacity(1024, socket);
    let mut line = String::new();
    if access.token.is_some() {
        let mut first = (&mut socket).take(4096);
        tokio::time::timeout(TOKEN_TIMEOUT, first.read_line(&mut line))
            .await
            .context("it sent no token")??;
        ensure!(
            access.admits(line.trim_end().strip_prefix("token ")),
            "its first line is not \"token\" and the right token"
        );
    }
    let start = socket.fill_buf().await?;
    ensure!(!HTTP_METHODS.iter().any(|method| start.starts_with(method)), "it speaks HTTP");
    Ok(socket)
}

async fn receive(
    mut socket: BufReader<TcpStream>,
    permit: &Permit,
    mut decoder: Decoder,
    connection: ConnectionId,
    sender: &mpsc::Sender<Message>,
) -> anyhow::Result<()> {
    let mut is_at_end = false;
    while !is_at_end {
        permit.keep_for(IDLE);
        let count = tokio::select! {
            biased;
            count = socket.read(decoder.space()) => count?,
            () = permit.evicted() => bail!("it was silent, and another waited for its place"),
        };
        decoder.filled(count);
        is_at_end = count == 0;
        loop {
            let batch = decoder.decode(is_at_end)?;
            if batch.is_empty() {
                break;
            } else if sender.send(Message::Batch(connection, batch)).await.is_err() {
                return Ok(());
            }
        }
    }
    Ok(())
}
